"""The rclpy classes of our topics."""

from __future__ import annotations

import importlib
from typing import Any

from eqf_relnav.logs.topics import type_of

DEEP_QUEUE = 5000  # messages: seconds' worth, even of a fast replay


def message_class(type_name: str) -> Any:
    package, kind, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.{kind}"), name)


def class_of(topic: str) -> Any:
    return message_class(type_of(topic))
