"""Save the filter's state, and resume from it. The format is in docs/files.md."""

from __future__ import annotations

import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.error_states import ErrorState, Gaussian
from eqf_relnav.navigation.host import Host
from eqf_relnav.navigation.inputs import TargetEphemeris, Thrust
from eqf_relnav.navigation.integrity.exclusion import Exclusion, Fault
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Status
from eqf_relnav.navigation.saved_backups import SavedBackup
from eqf_relnav.navigation.target import saving
from eqf_relnav.navigation.timeline.commands import SavedState

VERSION = 4
_WITHOUT_ROTATION = 2  # the version of a file that has none, so that earlier releases read it
_MAX_BYTES = 1 << 22


def _checksum(state: Any) -> int:
    return zlib.crc32(json.dumps(state, sort_keys=True).encode())


def _written(gaussian: Gaussian) -> dict[str, Any]:
    """Version 1 has these keys but `errors`."""
    position, velocity, values = np.split(gaussian.mean, [3, MOTION_SIZE])
    errors = zip(gaussian.states, values.tolist(), strict=True)
    return {
        "stamp": gaussian.stamp,
        "position": position.tolist(),
        "velocity": velocity.tolist(),
        "errors": [{**state._asdict(), "value": value} for state, value in errors],
        "covariance": gaussian.covariance.ravel().tolist(),
    }


def _read(written: dict[str, Any]) -> Gaussian:
    errors = written.get("errors", [])
    states = tuple(
        ErrorState(e["name"], e["unit"], e["stddev"], e["time"], tuple(e["known"])) for e in errors
    )
    values = [*written["position"], *written["velocity"], *(error["value"] for error in errors)]
    size = MOTION_SIZE + len(states)
    mean, covariance = np.array(values, dtype=float), np.array(written["covariance"], dtype=float)
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise ValueError
    return Gaussian(written["stamp"], states, mean.reshape(size), covariance.reshape(size, size))


def _read_exclusion(written: dict[str, Any]) -> tuple[tuple[str, str], Exclusion]:
    since, why, size = int(written["since"]), str(written["why"]), float(written["size"])
    exclusion = Exclusion(since, why, Fault(written["fault"]), size)
    return (written["sensor"], written["kind"]), exclusion


def snapshot(navigator: Navigator) -> str | None:
    """The file's text for the state at the newest input; None if there is nothing worth keeping."""
    now = Host(navigator).snapshot()
    estimate, saved = now.estimate(), now.saved()
    ephemeris, thrust = navigator.inputs_in_force(estimate.stamp)
    if saved is None or estimate.status is Status.LOST or ephemeris is None:
        return None
    current, trusted, excluded, rotation, least_stddev, backups = saved
    state = {
        **_written(current),
        "fallback": trusted and _written(trusted),
        "excluded": [
            {
                "sensor": sensor,
                "kind": kind,
                "since": since,
                "why": why,
                "fault": fault.value,
                "size": size,
            }
            for (sensor, kind), (since, why, fault, size, *_) in excluded.items()
        ],
        "frame": navigator.settings["frames.orbital"],
        "ephemeris": (
            ephemeris.stamp,
            ephemeris.omega,
            ephemeris.alpha,
            ephemeris.position,
            ephemeris.pole,
        ),
        "thrust": thrust and (thrust.stamp, thrust.acceleration),
    }
    if least_stddev < math.inf:
        state["least_attitude_stddev"] = least_stddev
    if backups:
        state["backups"] = {name: each.written() for name, each in backups.items()}
    if rotation:
        state["target_body"] = saving.written(rotation)
    version = VERSION if rotation else _WITHOUT_ROTATION
    return json.dumps({"version": version, "crc32": _checksum(state), "state": state}) + "\n"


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
        if content["version"] not in range(1, VERSION + 1):
            raise InputError(
                f"has version {brief(content['version'])}; this release reads 1 to {VERSION}"
            )
        state = content["state"]
        if content["crc32"] != _checksum(state):
            raise InputError("is damaged: its checksum is wrong")
        if state["frame"] != settings["frames.orbital"]:
            raise InputError(f"is in the frame {brief(state['frame'])}, not that of frames.orbital")
        age = (now - state["stamp"]) / SECOND
        if age > settings["state_file.max_age"]:
            raise InputError(f"is too old: {age:.1f} s, over state_file.max_age")
        if age < -1.0:
            raise InputError(f"is {-age:.1f} s ahead of the clock")
        ephemeris = TargetEphemeris(*state["ephemeris"])
        thrust = state["thrust"] and Thrust(*state["thrust"])
        trusted = state.get("fallback")
        excluded = dict(map(_read_exclusion, state.get("excluded", [])))
        target = (
            saving.read(state["target_body"], content["version"])
            if "target_body" in state
            else None
        )
        least_stddev = float(state.get("least_attitude_stddev", math.inf))
        backups = {name: SavedBackup.read(each) for name, each in state.get("backups", {}).items()}
        saved = SavedState(
            _read(state), trusted and _read(trusted), excluded, target, least_stddev, backups
        )
        Host(navigator).restore(saved, ephemeris, thrust)
    except InputError as error:
        raise InputError(f"state file {path} {error}") from None
    except OSError as error:
        raise InputError(f"state file {path} cannot be read: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError(f"state file {path} is damaged") from None
    return age
