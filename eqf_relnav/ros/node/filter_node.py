"""The filter node: its lifecycle, parameters and services."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from rclpy.lifecycle import TransitionCallbackReturn
from std_srvs.srv import Trigger

from eqf_relnav.clocks.clocked import TOLERANCE
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.jit import COMPILED
from eqf_relnav.common.stamps import format_stamp
from eqf_relnav.logs.messages import stamp_of, xyz
from eqf_relnav.navigation.warm_up import warm_up
from eqf_relnav.ros.graph import READY
from eqf_relnav.ros.names import FILTER
from eqf_relnav.ros.node.lifecycle import GuardedLifecycleNode
from eqf_relnav.ros.node.parameters import declare_settings, describe_settings
from eqf_relnav.ros.node.recorded_changes import RecordedChanges
from eqf_relnav.ros.node.running_filter import RunningFilter
from eqf_relnav.settings.notices import calibration_notice
from eqf_relnav.settings.parameter_files import FOLLOWS_RECORDING
from eqf_relnav.srv import SetState

_SUCCESS = TransitionCallbackReturn.SUCCESS


class FilterNode(GuardedLifecycleNode):
    def __init__(self) -> None:
        if COMPILED:
            warm_up()
        # Or a sensor that is named while it is unconfigured could be given no settings.
        super().__init__(FILTER, allow_undeclared_parameters=True)
        self._has_cautioned = False
        self._running: RunningFilter | None = None
        self._settings = declare_settings(self, self._change_settings)
        self._recorded = RecordedChanges(self, self._recorded_topic())
        self._offer(Trigger, "reset", lambda running, _: running.clocked.navigator.reset())
        self._offer(
            Trigger,
            "reset_covariance",
            lambda running, _: running.clocked.navigator.reset_covariance(),
        )
        self._offer(SetState, "set_state", self._set_state)
        if self._settings["autostart"]:
            if self.trigger_configure() != _SUCCESS:
                raise InputError("the node could not be configured")
            self.trigger_activate()

    def _recorded_topic(self) -> str:
        """The parameter exists only in a replay, so that a flight's node has no such input."""
        given = self._parameter_overrides.get(FOLLOWS_RECORDING)
        return str(given.value) if given else ""

    def on_configure(self, state: Any) -> Any:
        try:
            self._running = RunningFilter(self, self._settings)
        except InputError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        self.get_logger().info(describe_settings(self._settings))
        if not self._has_cautioned and (notice := calibration_notice(self._settings)):
            self._has_cautioned = True
            self.get_logger().warning(notice)
        return _SUCCESS

    def on_activate(self, state: Any) -> Any:
        assert self._running
        self._running.active = True
        self.get_logger().info(READY)
        return _SUCCESS

    def on_deactivate(self, state: Any) -> Any:
        assert self._running
        self._running.active = False
        return _SUCCESS

    def on_cleanup(self, state: Any) -> Any:
        self.close()
        return _SUCCESS

    on_shutdown = on_cleanup

    def close(self) -> None:
        if self._running:
            self._running.close()
            self._running = None

    def _change_settings(self, changes: Mapping[str, Any]) -> None:
        if self._running:
            self._running.configure(changes, self._recorded.stamp)
        self._settings = self._settings.replace(changes)

    def _offer(self, service: Any, name: str, action: Callable[[RunningFilter, Any], None]) -> None:
        def serve(request: Any, response: Any) -> Any:
            try:
                if self._running is None:
                    raise InputError("the node is not configured")
                action(self._running, request)
            except InputError as error:
                response.message = str(error)
            else:
                response.success = True
                self.get_logger().info(f"{name} done")
            return response

        self.create_service(service, f"relnav/{name}", serve)

    def _set_state(self, running: RunningFilter, request: Any) -> None:
        state, navigator = request.state, running.clocked.navigator
        if state.header.frame_id not in ("", self._settings["frames.orbital"]):
            frame, orbital = state.header.frame_id, self._settings["frames.orbital"]
            raise InputError(
                f"frame '{frame}' is not the orbital frame, '{orbital}' (frames.orbital)"
            )
        now = max(running.now(), navigator.newest_stamp or 0)
        stamp = stamp_of(state.header.stamp) or now
        if abs(stamp - now) > (TOLERANCE if stamp > now else self._settings["history"] * 1e9):
            raise InputError(f"stamp {format_stamp(stamp)} s is not within the history")
        covariance = np.array(state.covariance)
        navigator.set_state(
            stamp,
            xyz(state.position),
            xyz(state.velocity),
            covariance if covariance.any() else None,
        )
