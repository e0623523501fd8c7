"""Nodes that do no work, to compare the filter node with: `empty` or `echo`, then ROS arguments."""

import sys

from rclpy.node import Node

from eqf_relnav.logs.messages import set_time
from eqf_relnav.logs.topics import ODOMETRY, POSE, STATE, UPDATE
from eqf_relnav.ros.message_classes import class_of
from eqf_relnav.ros.run import spin
from eqf_relnav.ros.timers import steady_timer


def empty() -> Node:
    node = Node("empty")
    outlets = [
        (node.create_publisher(class_of(t), t, 100), class_of(t)()) for t in (STATE, POSE, ODOMETRY)
    ]

    def tick() -> None:
        now = node.get_clock().now().nanoseconds
        for publisher, message in outlets:
            set_time(message.header.stamp, now)
            publisher.publish(message)

    steady_timer(node, 0.01, tick)
    return node


def echo() -> Node:
    node, update = Node("echo"), class_of(UPDATE)()
    publisher = node.create_publisher(class_of(UPDATE), UPDATE, 100)

    def answer(message: object) -> None:
        update.header = message.header
        publisher.publish(update)

    node.create_subscription(class_of("range_bearing"), "range_bearing", answer, 100)
    return node


if __name__ == "__main__":
    spin({"empty": empty, "echo": echo}[sys.argv[1]], sys.argv[2:])
