"""Keep a node that is paused from going deaf.

Fast DDS takes a reader that has not stirred for a second for dead, and removes its shared-memory
port. Waking, the reader makes a new one while the writers still make and remove theirs, and can be
left with a port that no writer reaches. UDP has no such state. benchmarks/soak.py shows both.
"""

from __future__ import annotations

import os
from pathlib import Path

from eqf_relnav.common.resources import share

_SINCE_KILTED, _BEFORE_KILTED = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
_KILTED_RCLPY = 9
_PROFILE_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")


def receive_by_udp() -> None:
    """Call before rclpy starts. A user's own choice of profile or transports is left alone."""
    chosen = any(map(os.environ.get, (_SINCE_KILTED, _BEFORE_KILTED, "FASTDDS_BUILTIN_TRANSPORTS")))
    if chosen or any(Path(name).exists() for name in _PROFILE_FILES):
        return
    os.environ[_SINCE_KILTED] = profile = str(share() / "config" / "fastdds_udp.xml")
    if _rclpy_major() < _KILTED_RCLPY:  # which warns of the older name
        os.environ[_BEFORE_KILTED] = profile


def _rclpy_major() -> int:
    import importlib.metadata  # too slow to load for --help

    try:
        return int(importlib.metadata.version("rclpy").partition(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return 0
