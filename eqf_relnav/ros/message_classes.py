"""The rclpy classes of our topics."""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from eqf_relnav.logs.topics import LATCHED_TOPICS, type_of

DEEP_QUEUE = 5000  # messages: seconds' worth, even of a fast replay
LATCHED = QoSProfile(depth=DEEP_QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def message_class(type_name: str) -> Any:
    package, kind, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.{kind}"), name)


def is_installed(type_name: str) -> bool:
    """Only those who use tf2_msgs, apriltag_msgs or vision_msgs need have them."""
    return importlib.util.find_spec(type_name.partition("/")[0]) is not None


def installed_classes(types: Mapping[str, str]) -> dict[str, Any]:
    """By topic."""
    return {topic: message_class(name) for topic, name in types.items() if is_installed(name)}


def qos_of(topic: str) -> QoSProfile | int:
    is_latched = topic.endswith(tuple(name.strip("/") for name in LATCHED_TOPICS))
    return LATCHED if is_latched else DEEP_QUEUE


def class_of(topic: str) -> Any:
    return message_class(type_of(topic))
