"""Keep a node that is paused from going deaf.

Fast DDS takes a reader that has not stirred for a second for dead, and removes its shared-memory
port. Waking, the reader makes a new one while the writers still make and remove theirs, and can be
left with a port that no writer reaches. UDP has no such state. benchmarks/soak.py shows both.
"""

from __future__ import annotations

import os
from pathlib import Path

from eqf_relnav.common.resources import share

_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")  # 3.x, 2.x
_PROFILE_FILES = ("DEFAULT_FASTDDS_PROFILES.xml", "DEFAULT_FASTRTPS_PROFILES.xml")


def receive_by_udp() -> None:
    """Call before rclpy starts. A user's own choice of profile or transports is left alone."""
    chosen = any(map(os.environ.get, (*_PROFILE_VARIABLES, "FASTDDS_BUILTIN_TRANSPORTS")))
    if not chosen and not any(Path(name).exists() for name in _PROFILE_FILES):
        profile = str(share() / "config" / "fastdds_udp.xml")
        os.environ.update(dict.fromkeys(_PROFILE_VARIABLES, profile))
