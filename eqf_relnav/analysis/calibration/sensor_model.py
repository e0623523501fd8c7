"""What one sensor should have read, from the truth and from changes x to its stated settings.

    p           = r + lever arm − R (marker.position − c)
    bearing     = R_sensorᵀ (−p / ‖p‖)
    range       = ‖p‖ (1 + scale) + bias
    orientation = R_sensorᵀ · R · marker.rotation

All are at the stamp less the delay. A rotation changes by Exp of its part of x, on the right.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.runs import MARGIN, Readings, Run
from eqf_relnav.analysis.streams import SENSED, Channel, Quantity
from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.common.so3 import I3, applied, transposed
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.settings.checked import UNNAMED, Settings
from eqf_relnav.target_body.declarations import ESTIMATE
from eqf_relnav.target_body.symmetry import Symmetry

BEARING, RANGE, ORIENTATION = SENSED
ROTATION, LEVER_ARM, DELAY = "sensor.rotation", "sensor.lever_arm", "sensor.delay"
RANGER, BIAS, SCALE = "range_sensor.lever_arm", "range.bias", "range.scale"
MARKER, MARKER_ROTATION = "marker.position", "marker.rotation"
CLOCK = "clock"  # by which the truth's stamps are ahead. It is only looked for, and is no setting

_RATE_BASELINE = 0.25  # s on each side: long enough that the truth's noise does not pass for motion
_NUDGE = 1e-6  # of a prior's σ, for a derivative


class Part(NamedTuple):
    """Some numbers of x."""

    size: int
    unit: str
    prior: float  # σ of a change: far wider than any that is expected
    useful: float  # the largest σ with which it counts as determined


# Of two that the runs cannot tell apart, that with the narrower prior stays as stated.
_PARTS = {
    ROTATION: Part(3, "rad", 2.0, 0.05),
    LEVER_ARM: Part(3, "m", 1.0, 0.1),
    RANGER: Part(3, "m", 1.0, 0.1),
    DELAY: Part(1, "s", 1.0, 0.2),
    BIAS: Part(1, "m", 0.3, 0.05),
    SCALE: Part(1, "", 0.1, 0.02),
    MARKER: Part(3, "m", 0.5, 0.1),
    MARKER_ROTATION: Part(3, "rad", 1.0, 0.05),
    CLOCK: Part(1, "s", 1.0, 0.0),
}


class Scene(NamedTuple):
    """A row for each reading, in orbital axes, with the stated mount. NaN where it is not known."""

    attitude: Array
    axes: Array  # from the sensor's frame
    sensor: Array  # m, from the target's centre of mass
    R: Array


def _joined(parts: Sequence[Sampled], shifts: Sequence[int]) -> Sampled:
    stamps = np.concatenate(
        [each.stamps + shift for each, shift in zip(parts, shifts, strict=True)]
    )
    values = np.vstack([each.values for each in parts])
    return Sampled.of(stamps, values, values.shape[1], max(each.max_gap for each in parts))


def _near(samples: Sampled, run: Run) -> Sampled:
    rows = slice(*np.searchsorted(samples.stamps, (run.span[0] - MARGIN, run.span[1] + MARGIN)))
    return Sampled(samples.stamps[rows], samples.values[rows], samples.max_gap)


def _across(bearings: Array) -> Array:
    """Two unit rows at right angles to each. For planar data, the second is the plane's normal."""
    normal = np.linalg.eigh(bearings.T @ bearings)[1][:, 0]
    first = np.cross(normal + 1e-9 * np.array([1.0, 2.0, 3.0]), bearings)
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack((first, np.cross(bearings, first)), axis=1)


class SensorModel:
    """The runs follow one another on one time line, `spacing` apart."""

    def __init__(
        self, runs: Sequence[Run], sensor: str, settings: Settings, fixed: Sequence[str] = ()
    ) -> None:
        self.sensor, self._settings = sensor, settings
        self.spacing = max(run.span[1] - run.span[0] for run in runs) + 10 * MARGIN
        shifts = [k * self.spacing - run.span[0] for k, run in enumerate(runs)]
        self._attitude, self._motion, self._rotation = (
            _joined([_near(getattr(run, name), run) for run in runs], shifts)
            for name in ("attitude", "motion", "rotation")
        )
        self.readings = dict(self._readings(runs, shifts))
        self._mounts = {}
        for frame in {frame for own in self.readings.values() for frame in own.frames}:
            having = [(r, s) for r, s in zip(runs, shifts, strict=True) if frame in r.mounts]
            if having and len(self._attitude.stamps):
                mounts = [_near(run.mounts[frame], run) for run, _ in having]
                self._mounts[frame] = _joined(mounts, [shift for _, shift in having])
        self._orbital = ["", settings["frames.orbital"]]
        self.frame = self._fitted_frame()
        self._marker = self._stated_marker()
        self._symmetry = Symmetry.of(settings)
        self._choose_parts(fixed)

    def stated(self, name: str) -> Any:
        """As the filter has it, so that a mount may be from TF."""
        frame = {ROTATION: self.frame, LEVER_ARM: self.frame}.get(name)
        if frame := self._settings["range_sensor.frame"] if name == RANGER else frame:
            return self._mounts[frame].values[0, slice(4) if name == ROTATION else slice(4, 7)]
        return np.array(self._settings.of_sensor(self.sensor, name))

    def _readings(
        self, runs: Sequence[Run], shifts: Sequence[int]
    ) -> Iterator[tuple[Quantity, Readings]]:
        for quantity in SENSED if len(self._rotation.stamps) else (BEARING, RANGE):
            parts = [
                own._replace(stamps=own.stamps + shift)
                for run, shift in zip(runs, shifts, strict=True)
                if (own := run.readings.get(Channel(self.sensor, quantity))) and len(own.stamps)
            ]
            if parts:
                yield quantity, Readings(*map(np.concatenate, zip(*parts, strict=True)))

    def _is_fixed(self, frame: str) -> bool:
        """Whether it has one mount in all runs and at all times."""
        poses = self._mounts[frame].values if frame in self._mounts else np.zeros((0, 7))
        return len(poses) > 0 and bool(np.abs(poses - poses[0]).max() < 1e-6)

    @property
    def has_moving_mount(self) -> bool:
        return not all(map(self._is_fixed, self._mounts))

    def _fitted_frame(self) -> str:
        """Whose mount is fitted; empty for none."""
        own = self._settings.of_sensor(self.sensor, "sensor.frame")
        may_take_the_body = self.sensor == UNNAMED or len(self._settings["sensor_names"]) == 1
        if own not in self._mounts and may_take_the_body:
            own = self._settings["frames.body"]
        return own if self._is_fixed(own) else ""

    def _stated_marker(self) -> Array:
        """From the centre of mass, in T."""
        lever = self.stated(MARKER) - self._settings["target_body.centre_of_mass"]
        lever = lever * self._settings[ESTIMATE]
        if lever.any() and not len(self._rotation.stamps):
            raise InputError(
                "the marker is off the centre of mass, but the truth has no orientation"
            )
        return lever

    def _choose_parts(self, fixed: Sequence[str]) -> None:
        settings, readings = self._settings, self.readings
        frames = {
            frame for q in (BEARING, ORIENTATION) if q in readings for frame in readings[q].frames
        }
        # The markers of a symmetric body must stay on one axis.
        is_tied = settings["target_body.symmetry_order"] > 1 and len(settings["sensor_names"]) > 1
        wanted = {
            ROTATION: self.frame and self.frame in frames,
            LEVER_ARM: self.frame,
            RANGER: self._is_fixed(settings["range_sensor.frame"]),
            BIAS: RANGE in readings,
            SCALE: RANGE in readings,
            MARKER: settings[ESTIMATE] and len(self._rotation.stamps) and not is_tied,
            MARKER_ROTATION: ORIENTATION in readings,
            **dict.fromkeys(fixed, False),
        }
        self.parts = {name: part for name, part in _PARTS.items() if wanted.get(name, True)}
        if BIAS in self.parts:  # far off, a bias of metres is usual
            times = max(1.0, 0.01 * float(np.median(readings[RANGE].values)) / _PARTS[BIAS].prior)
            self.parts[BIAS] = Part(1, "m", times * _PARTS[BIAS].prior, times * _PARTS[BIAS].useful)
        ends = itertools.accumulate(part.size for part in self.parts.values())
        self.places = {
            name: slice(end - part.size, end)
            for (name, part), end in zip(self.parts.items(), ends, strict=True)
        }
        self.priors = np.array([p.prior for p in self.parts.values() for _ in range(p.size)])

    def part(self, x: Array, name: str) -> Array:
        """Zeros for one that is not fitted."""
        return x[self.places[name]] if name in self.places else np.zeros(_PARTS[name].size)

    def with_readings(self, readings: dict[Quantity, Readings]) -> SensorModel:
        other = copy.copy(self)
        other.readings = readings
        return other

    def scene(self, quantity: Quantity, x: Array, later: float = 0.0, clock: float = 0.0) -> Scene:
        """With `later` seconds more of delay than x has, and `clock` more of the truth's lead."""
        stamps, frames, *_ = self.readings[quantity]
        stamps = stamps - nanoseconds(float(self.stated(DELAY) + self.part(x, DELAY)[0] + later))
        of_truth = stamps + nanoseconds(float(self.part(x, CLOCK)[0] + clock))
        attitude, origin = np.tile(I3, (len(stamps), 1, 1)), self._motion.motion_at(of_truth)[:, :3]
        axes, R = attitude.copy(), attitude.copy()
        if self._settings[ESTIMATE] and len(self._rotation.stamps):
            R = self._rotation.rotations_at(of_truth)
        if quantity is not RANGE:  # with no attitude at all, only a range can be used
            axes[~np.isin(frames, self._orbital)] = np.nan
        for frame, mount in self._mounts.items():
            own = frames == frame
            attitude[own] = self._attitude.rotations_at(stamps[own])
            axes[own] = attitude[own] @ mount.rotations_at(stamps[own])
            origin[own] += applied(attitude[own], mount.at(stamps[own])[:, 4:])
        return Scene(attitude, axes, origin, R)

    def sight(self, quantity: Quantity, x: Array, scene: Scene) -> Array:
        """p."""
        frames = self.readings[quantity].frames[:, None]
        moved = (frames == self.frame) * self.part(x, LEVER_ARM)
        moved = moved + (frames == self._settings["range_sensor.frame"]) * self.part(x, RANGER)
        marker = self._marker + self.part(x, MARKER)
        return scene.sensor + applied(scene.attitude, moved) - scene.R @ marker

    def predicted(self, quantity: Quantity, x: Array, scene: Scene) -> Array:
        """Unit vectors, a column of ranges, or matrices. Those are the nearest that look alike."""
        if quantity is RANGE:
            distance = np.linalg.norm(self.sight(quantity, x, scene), axis=1, keepdims=True)
            scale, bias = (self.stated(name) + self.part(x, name) for name in (SCALE, BIAS))
            return distance * (1.0 + scale) + bias
        is_fitted = (self.readings[quantity].frames == self.frame)[:, None, None]
        axes = scene.axes @ np.where(is_fitted, so3.exp(self.part(x, ROTATION)), I3)
        if quantity is BEARING:
            p = self.sight(quantity, x, scene)
            return applied(transposed(axes), -p / np.linalg.norm(p, axis=1, keepdims=True))
        marker = so3.from_quaternion(self.stated(MARKER_ROTATION))
        marker = marker @ so3.exp(self.part(x, MARKER_ROTATION))
        T = transposed(axes) @ scene.R
        if self._symmetry.order != 1:
            seen = so3.from_quaternion(self.readings[quantity].values)
            T = self._symmetry.nearest(T, seen @ marker.T)
        return T @ marker


class Comparison:
    """One channel's readings less their predictions, near the times that an x gives.

    Those times act through smoothed rates, since the truth's noise would make the fit rough.
    Readings that lack the truth or an attitude are left out.
    """

    def __init__(self, model: SensorModel, quantity: Quantity, x: Array) -> None:
        everything = model.readings[quantity]
        whole = model.scene(quantity, x)
        is_known = np.isfinite(sum(each.reshape(len(each), -1).sum(axis=1) for each in whole))
        self.readings, self.scene = everything.rows(is_known), Scene(*(a[is_known] for a in whole))
        self._model = model.with_readings({quantity: self.readings})
        self.quantity, self._start, values = quantity, x.copy(), self.readings.values
        if quantity is BEARING:
            self.across = _across(values)
        self._seen = so3.from_quaternion(values) if quantity is ORIENTATION else values
        self._rates = {
            DELAY: self._rate(x, _RATE_BASELINE, 0.0),
            CLOCK: self._rate(x, 0.0, _RATE_BASELINE),
        }

    def _rate(self, x: Array, later: float, clock: float) -> Array:
        scenes = (self._model.scene(self.quantity, x, s * later, s * clock) for s in (1.0, -1.0))
        ahead, behind = (self._in_scene(x, scene) for scene in scenes)
        return np.nan_to_num((ahead - behind) / (2.0 * _RATE_BASELINE))

    def _in_scene(self, x: Array, scene: Scene) -> Array:
        predicted = self._model.predicted(self.quantity, x, scene)
        if self.quantity is RANGE:
            return self._seen - predicted
        if self.quantity is BEARING:
            aside = applied(self.across, predicted)
            sine = np.linalg.norm(aside, axis=1) + 1e-100
            return -aside * (np.arctan2(sine, (self._seen * predicted).sum(axis=1)) / sine)[:, None]
        return so3.log(transposed(predicted) @ self._seen)

    def residuals(self, x: Array) -> Array:
        """A row for each reading, in radians or metres."""
        step, part = x - self._start, self._model.part
        shifts = (part(step, name) * rate for name, rate in self._rates.items())
        return self._in_scene(x, self.scene) + sum(shifts)

    def jacobian(self, x: Array) -> Array:
        """Of the predictions, by x in units of its prior."""
        here, steps = self.residuals(x), _NUDGE * np.diag(self._model.priors)
        return np.stack([here - self.residuals(x + step) for step in steps], axis=2) / _NUDGE

    def predicted(self, x: Array) -> Array:
        return self._model.predicted(self.quantity, x, self.scene)

    def sight(self, x: Array) -> Array:
        return self._model.sight(self.quantity, x, self.scene)

    @property
    def runs(self) -> np.ndarray:
        return self.readings.stamps // self._model.spacing

    @property
    def seconds(self) -> Array:
        """From the first reading of each one's run."""
        return self.readings.stamps % self._model.spacing / SECOND

    def nearest_detections(self, residuals: Array) -> np.ndarray:
        """The rows of the one that fits best at each stamp."""
        stamps = self.readings.stamps
        order = np.lexsort((np.linalg.norm(residuals, axis=1), stamps))
        return order[np.diff(stamps[order], prepend=-1) > 0]
