"""The filter on a simulated camera that sees tags. It prints its error and ends by itself."""

from launch import LaunchDescription

from eqf_relnav.ros.launching import scenario_launch


def generate_launch_description() -> LaunchDescription:
    return scenario_launch("tags")
