"""What the node says in its log: nothing twice in a hurry, and the true status last."""

from __future__ import annotations

import time
from typing import Any

from eqf_relnav.navigation.results import Status

_REPEAT_PERIOD = 10.0  # s between repeats of one line
_SETTLED = 2.0  # s after which a status that has held is logged, however recent its last line


class NodeLog:
    def __init__(self, logger: Any, label: str = "status") -> None:
        self._label = label
        self.status = self._logged_status = Status.WAITING
        self._logger, self._status_since = logger, 0.0
        self._last_said: dict[object, float] = {}

    def warn(self, subject: object, text: str) -> None:
        if self._is_due(subject):
            self._logger.warning(text)

    def warn_once(self, subject: object, text: str) -> None:
        if subject not in self._last_said:
            self.warn(subject, text)

    def say_once(self, subject: object, text: str, is_warning: bool) -> None:
        if is_warning:
            self.warn_once(subject, text)
        elif subject not in self._last_said and self._is_due(subject):
            self._logger.info(text)

    def note_status(self, status: Status) -> None:
        if status is not self.status:
            self.status, self._status_since = status, time.monotonic()
            if status is not self._logged_status and self._is_due(status):
                self.log_status()

    def log_settled_status(self) -> None:
        if time.monotonic() - self._status_since >= _SETTLED:
            self.log_status()

    def log_status(self) -> None:
        """Unless it is the last one logged."""
        if self.status is self._logged_status:
            return
        self._logged_status = self.status
        # Two calls, since rclpy ties a severity to the place of the call.
        if self.status is Status.LOST:
            self._logger.warning(f"{self._label}: lost")
        else:
            self._logger.info(f"{self._label}: {self.status.name.lower()}")

    def _is_due(self, subject: object) -> bool:
        wall = time.monotonic()
        if subject in self._last_said and wall - self._last_said[subject] < _REPEAT_PERIOD:
            return False
        self._last_said[subject] = wall
        return True
