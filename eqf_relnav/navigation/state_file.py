"""Save the filter's state, and resume from it. The format is in docs/files.md."""

from __future__ import annotations

import json
import os
import zlib
from pathlib import Path
from typing import Any

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.inputs import TargetEphemeris, Thrust
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Status

VERSION = 1
_MAX_BYTES = 1 << 16


def _checksum(state: Any) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())


def snapshot(navigator: Navigator) -> str | None:
    """The file's text for the state at the newest input; None if there is nothing worth keeping."""
    estimate = navigator.estimate()
    ephemeris, thrust = navigator.inputs_in_force(estimate.stamp)
    if estimate.status in (Status.WAITING, Status.LOST) or ephemeris is None:
        return None
    state = {
        "stamp": estimate.stamp,
        "frame": navigator.settings["frames.orbital"],
        "position": estimate.position.tolist(),
        "velocity": estimate.velocity.tolist(),
        "covariance": estimate.covariance.ravel().tolist(),
        "ephemeris": ephemeris[:5],
        "thrust": thrust and thrust[:2],
    }
    return json.dumps({"version": VERSION, "crc32": _checksum(state), "state": state}) + "\n"


def write_atomically(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    with partial.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)


def resume(navigator: Navigator, path: Path, now: int) -> float:
    """Load the file and return its age in seconds, or raise InputError and change nothing."""
    settings = navigator.settings
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_MAX_BYTES))
        if content["version"] != VERSION:
            raise InputError(
                f"has version {brief(content['version'])}; this release reads {VERSION}"
            )
        state = content["state"]
        if content["crc32"] != _checksum(state):
            raise InputError("is damaged: its checksum is wrong")
        if state["frame"] != settings["frames.orbital"]:
            raise InputError(f"is in the frame {brief(state['frame'])}")
        age = (now - state["stamp"]) / SECOND
        if age > settings["state_file.max_age"]:
            raise InputError(f"is too old: {age:.1f} s, over state_file.max_age")
        if age < -1.0:
            raise InputError(f"is {-age:.1f} s ahead of the clock")
        ephemeris = TargetEphemeris(*state["ephemeris"])
        thrust = state["thrust"] and Thrust(*state["thrust"])
        navigator.set_state(
            state["stamp"], state["position"], state["velocity"], state["covariance"]
        )
    except InputError as error:
        raise InputError(f"state file {path} {error}") from None
    except OSError as error:
        raise InputError(f"state file {path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"state file {path} is damaged") from None
    navigator.add(ephemeris)
    if thrust:
        # However old, it was still in force then; with its own stamp it might be refused as late.
        navigator.add(thrust._replace(stamp=max(thrust.stamp, state["stamp"] - SECOND)))
    return age
