"""The rclpy classes of our topics."""

from __future__ import annotations

import importlib
import importlib.util
from collections.abc import Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from eqf_relnav.logs.topics import TF_STATIC, type_of

DEEP_QUEUE = 5000  # messages: seconds' worth, even of a fast replay
LATCHED = QoSProfile(depth=DEEP_QUEUE, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def message_class(type_name: str) -> Any:
    package, kind, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.{kind}"), name)


def installed_classes(types: Mapping[str, str]) -> dict[str, Any]:
    """By topic. The ROS wheels on PyPI have no tf2_msgs."""
    has_tf = importlib.util.find_spec("tf2_msgs") is not None
    return {t: message_class(name) for t, name in types.items() if has_tf or t != TF_STATIC}


def qos_of(topic: str) -> QoSProfile | int:
    return LATCHED if topic.endswith(TF_STATIC.strip("/")) else DEEP_QUEUE


def class_of(topic: str) -> Any:
    return message_class(type_of(topic))
