"""The filter on a bag. It ends when the bag does."""

from launch import LaunchDescription

from eqf_relnav.ros.launching import replay_launch


def generate_launch_description() -> LaunchDescription:
    return replay_launch()
