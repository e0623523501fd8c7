"""Settings in the forms that a ROS parameter can take."""

from __future__ import annotations

from typing import Any


def as_parameter(value: Any) -> Any:
    """A parameter file cannot hold an empty list, so no names are written as one empty name."""
    return (list(value) or [""]) if isinstance(value, tuple) else value
