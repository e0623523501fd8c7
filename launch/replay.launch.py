"""The filter on a bag, played by `ros2 bag play`."""

from launch import LaunchDescription

from eqf_relnav.ros.launching import replay_launch


def generate_launch_description() -> LaunchDescription:
    return replay_launch()
