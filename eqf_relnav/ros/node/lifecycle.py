"""A lifecycle node that lives through whatever transition it is asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode


class GuardedLifecycleNode(LifecycleNode):
    """Before Kilted, rclpy raises on a transition that the state lacks (ros2/rclpy#1209)."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        (service,) = (service for service in self.services if service.srv_type is ChangeState)
        self._change_state: Callable[[Any, Any], Any] = service.callback
        service.callback = self._change_state_if_possible

    def _change_state_if_possible(self, request: Any, response: Any) -> Any:
        wanted, machine = request.transition, self._state_machine
        possible = {label: number for number, label, *_ in machine.available_transitions}
        if wanted.label in possible if wanted.label else wanted.id in possible.values():
            return self._change_state(request, response)
        _, state = machine.current_state
        self.get_logger().warning(
            f"there is no transition {wanted.label or wanted.id} from the state {state}; "
            "for a lifecycle manager to start this node, set autostart to false"
        )
        response.success = False
        return response
