"""In a launched replay, change the node's parameters as they were changed in the flight."""

from __future__ import annotations

from typing import Any

from rclpy.node import Node
from rclpy.parameter import Parameter

from eqf_relnav.common.errors import InputError
from eqf_relnav.logs.settings_text import changes_in, read_settings_text
from eqf_relnav.logs.topics import SETTINGS
from eqf_relnav.ros.message_classes import LATCHED, class_of


class RecordedChanges:
    """While it sets parameters, `stamp` is that after which they held in the flight."""

    def __init__(self, node: Node, topic: str) -> None:
        self.stamp: int | None = None
        self._node, self._topic = node, topic
        self._known: dict[str, Any] | None = None
        if topic:
            node.create_subscription(class_of(SETTINGS), topic, self._follow, LATCHED)

    def _follow(self, message: Any) -> None:
        try:
            values, self.stamp = read_settings_text(message.data, self._topic)
            # The node was started with the first.
            changes, _ = changes_in(values, values if self._known is None else self._known)
            self._known = {**(self._known or {}), **values}
            parameters = [Parameter(name, value=value) for name, value in changes.items()]
            if (
                parameters
                and not (result := self._node.set_parameters_atomically(parameters)).successful
            ):
                raise InputError(f"{self._topic}: {result.reason}")
        except (InputError, TypeError) as error:
            self._node.get_logger().warning(f"a recorded change is not followed: {error}")
        finally:
            self.stamp = None
