"""Calibrate a camera by the poses of its images, and put the result in the terms of its pixels."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from eqf_relnav.analysis.calibration.noise import Noise
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.sensor_fit import OFFSET, SensorFit
from eqf_relnav.analysis.calibration.sensor_model import (
    BIAS,
    MARKER,
    MARKER_ROTATION,
    PLACEMENT,
    SCALE,
)
from eqf_relnav.analysis.calibration.values import Calibration
from eqf_relnav.analysis.images import pixel_noise, with_marker_at_the_middle
from eqf_relnav.camera.points import KEYPOINTS, TargetPoints
from eqf_relnav.common import so3
from eqf_relnav.settings.checked import Settings, sensor_setting

# What a solved pose has for itself. The filter works that out from the pixels, but for a bias.
_OF_POSES = ("bearing.stddev", "range.", "orientation.", "marker.", "target.")


def _moved_points(settings: Settings, shift: np.ndarray, turn: np.ndarray) -> dict[str, Any]:
    """All of them as one body, which is turned about their mean."""
    points = TargetPoints(settings)
    middle = points.positions.mean(axis=0)

    def moved(positions: Any) -> list[float]:
        there = (np.reshape(positions, (-1, 3)) - middle) @ turn.T + middle + shift
        return (there.ravel().round(6) + 0.0).tolist()

    changes = {KEYPOINTS: moved(settings[KEYPOINTS])} if settings[KEYPOINTS] else {}
    for name, R in zip(points.tags, points.tag_rotations, strict=True):
        changes[f"tags.{name}.position"] = moved(settings[f"tags.{name}.position"])
        changes[f"tags.{name}.rotation"] = (so3.quaternion(turn @ R).round(6) + 0.0).tolist()
    return changes


def fit_camera(
    runs: Sequence[Run], sensor: str, settings: Settings, calibration: Calibration, is_first: bool
) -> tuple[SensorFit, Settings]:
    """The first camera also places the target's points. The settings that it returns have those."""
    named = {name: sensor_setting(sensor, name) for name in (MARKER, MARKER_ROTATION)}
    of_poses, stated = Calibration(), with_marker_at_the_middle(settings, [sensor])
    fixed = [BIAS, SCALE, OFFSET, *PLACEMENT * (not is_first)]
    if calibration.cameras:
        fixed += named
    calibration.cameras.append(sensor)
    fit = SensorFit(runs, sensor, stated, fixed)
    fit.add_to(of_poses)

    def is_wanted(name: str) -> bool:
        of_poses_alone = tuple(sensor_setting(sensor, each) for each in _OF_POSES)
        return name.endswith("bias_stddev") or not name.startswith(of_poses_alone)

    calibration.changes |= {n: v for n, v in of_poses.changes.items() if is_wanted(n)}
    for value in of_poses.values:
        name = value.name.replace(sensor_setting(sensor, "marker."), "points.")
        calibration.values += [value._replace(name=name)] * is_wanted(name)
    calibration.remainders += of_poses.remainders
    calibration.notes += [note for note in of_poses.notes if "carry a stddev" not in note]

    shots = [shot for run in runs for shot in run.shots.get(sensor, ())]
    noise, name = pixel_noise(shots, TargetPoints(settings)), sensor_setting(sensor, "pixel.stddev")
    stddevs = {name: noise.stddev * math.expm1(noise.uncertainty)} if noise.factor > 1e-3 else {}
    calibration.add_noise(
        Noise({name: noise.stddev if stddevs else settings[name]}, stddevs), settings
    )
    if of_poses.changes.keys().isdisjoint(named.values()):
        return fit, settings
    position, rotation = (np.array((dict(stated) | of_poses.changes)[n]) for n in named.values())
    moved = _moved_points(settings, position - stated[named[MARKER]], so3.from_quaternion(rotation))
    calibration.changes |= moved
    calibration.notes.append(
        "The target's points were moved as one body: `points.position` is their mean, in T."
    )
    return fit, settings.replace(moved)
