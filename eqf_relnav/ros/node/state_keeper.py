"""The node's state file: resume once the clock is known, then save without blocking."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.navigation import state_file
from eqf_relnav.navigation.navigator import Navigator


class StateKeeper:
    def __init__(self, path: str, logger: Any) -> None:
        self.report = "waiting for the clock"
        self.is_pending = True
        self._path, self._logger = Path(path).expanduser(), logger
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None

    def resume(self, navigator: Navigator, now: int) -> None:
        self.is_pending = False
        self.report = "none to resume from"
        if not self._path.exists():
            return
        try:
            age = state_file.resume(navigator, self._path, now)
        except InputError as error:
            self.report = f"{error}; ignored"
            self._logger.warning(self.report)
            self._set_aside()
        else:
            self.report = f"resumed from {self._path}, {age:.1f} s old"
            self._logger.info(self.report)

    def _set_aside(self) -> None:
        """The next save would overwrite it, and it may be wanted."""
        try:
            if self._path.is_file():
                self._path.replace(f"{self._path}.ignored")
        except OSError as error:
            self._logger.warning(f"cannot set {self._path} aside: {error.strerror}")

    def save(self, navigator: Navigator) -> None:
        if self.is_pending or (self._writing and not self._writing.done()):
            return
        if text := state_file.snapshot(navigator):
            self._writing = self._writer.submit(self._write, text)

    def _write(self, text: str) -> None:
        try:
            state_file.write_atomically(self._path, text)
        except OSError as error:
            self.report = f"cannot write {self._path}: {error.strerror}"
            self._logger.warning(self.report, throttle_duration_sec=60.0)

    def close(self, navigator: Navigator) -> None:
        self._writing = None  # the last save waits its turn
        self.save(navigator)
        self._writer.shutdown()
