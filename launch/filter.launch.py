"""The filter alone, to wire into your own stack."""

from launch import LaunchDescription

from eqf_relnav.ros.launching import filter_launch


def generate_launch_description() -> LaunchDescription:
    return filter_launch()
