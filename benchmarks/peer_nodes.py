"""Nodes that do no work, to compare the filter node with: one of PEERS, then ROS arguments."""

import functools
import sys
from collections.abc import Sequence

from rclpy.node import Node
from rclpy.publisher import Publisher

from eqf_relnav.logs.messages import set_time
from eqf_relnav.logs.topics import ODOMETRY, PORT, POSE, STATE, TARGET, TF, UPDATE, update_topic
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of, message_class
from eqf_relnav.ros.run import spin
from eqf_relnav.ros.timers import steady_timer


def empty(topics: Sequence[str] = (STATE, POSE, ODOMETRY)) -> Node:
    node = Node("empty")
    outlets = [(node.create_publisher(class_of(t), t, 100), class_of(t)()) for t in topics]

    def tick() -> None:
        now = node.get_clock().now().nanoseconds
        for publisher, message in outlets:
            set_time(message.header.stamp, now)
            publisher.publish(message)

    steady_timer(node, 0.01, tick)
    return node


def empty_in_stack() -> Node:
    """It has the topics that the filter has in busy_stack.py, and as many messages on each."""
    import busy_stack

    node, update = empty((STATE, POSE, ODOMETRY, TARGET, PORT)), class_of(UPDATE)()
    for topic, type_name in busy_stack.input_types().items():
        sensor, _, kind = topic.partition("/")
        answers = (UPDATE, update_topic(sensor)) if kind == "target" else ()
        outlets = [node.create_publisher(class_of(UPDATE), each, 100) for each in answers]
        node.create_subscription(
            message_class(type_name),
            topic,
            functools.partial(_publish_on, outlets, update),
            DEEP_QUEUE,
        )
    if busy_stack.HAS_TF:
        link, outlet = message_class("geometry_msgs/msg/TransformStamped"), class_of(TF)
        publisher = node.create_publisher(outlet, TF, 100)
        messages = [outlet(transforms=[link() for _ in range(count)]) for count in (1, 2)]
        steady_timer(node, 0.01, lambda: [publisher.publish(each) for each in messages])
    return node


def _publish_on(publishers: Sequence[Publisher], message: object, _: object) -> None:
    for publisher in publishers:
        publisher.publish(message)


def echo() -> Node:
    node, update = Node("echo"), class_of(UPDATE)()
    publisher = node.create_publisher(class_of(UPDATE), UPDATE, 100)

    def answer(message: object) -> None:
        update.header = message.header
        publisher.publish(update)

    node.create_subscription(class_of("range_bearing"), "range_bearing", answer, 100)
    return node


PEERS = {"empty": empty, "empty_in_stack": empty_in_stack, "echo": echo}

if __name__ == "__main__":
    spin(PEERS[sys.argv[1]], sys.argv[2:])
