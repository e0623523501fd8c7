"""What one sensor should have read, from the truth and from changes x to its stated settings.

    p           = r + lever arm − R (marker.position − c)
    bearing     = R_sensorᵀ (−p / ‖p‖)
    range       = ‖p‖ (1 + scale) + bias
    orientation = R_sensorᵀ · R · marker.rotation

All are at the stamp less the delay. A rotation changes by Exp of its part of x, on the right,
but the attitude by Exp(turn + drift · t) on the left.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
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
# These are no settings.
TARGET, TARGET_ROTATION = "target", "target's rotation"  # of one that nobody has measured
CLOCK = "clock"  # by which the truth's stamps are ahead
TURN = "turn"  # from the axes that the attitude is given in, to the truth's
DRIFT = "drift"  # the rate at which that grows, from the start of each run

_RATE_BASELINE = 0.25  # s on each side, at most, so that the truth's noise does not pass for motion
_NUDGE = 1e-6  # of a prior's σ, for a derivative


class Part(NamedTuple):
    """Some numbers of x."""

    size: int
    unit: str
    prior: float  # σ of a change: far wider than any that is expected
    useful: float = math.inf  # the largest σ with which a setting counts as determined
    is_of_each_run: bool = False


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
    TARGET: Part(3, "m", 100.0, is_of_each_run=True),
    TARGET_ROTATION: Part(3, "rad", 10.0, is_of_each_run=True),
    CLOCK: Part(1, "s", 1.0),
    TURN: Part(3, "rad", 0.5),
    DRIFT: Part(3, "rad/s", 0.003, is_of_each_run=True),
}
SETTINGS = (ROTATION, LEVER_ARM, RANGER, DELAY, BIAS, SCALE, MARKER, MARKER_ROTATION)
PLACEMENT = (TARGET, TARGET_ROTATION)
LOOKED_FOR = (CLOCK, TURN, DRIFT)  # each is zero, unless the runs clearly show it


class Scene(NamedTuple):
    """A row for each reading, in orbital axes, with the stated mount. NaN where it is not known."""

    attitude: Array
    axes: Array  # from the sensor's frame
    r: Array  # m
    lever_arm: Array  # m
    R: Array


def _joined(parts: Sequence[Sampled], shifts: Sequence[int]) -> Sampled:
    stamps = np.concatenate(
        [each.stamps + shift for each, shift in zip(parts, shifts, strict=True)]
    )
    values = np.vstack([each.values for each in parts])
    return Sampled.of(stamps, values, values.shape[1], max(each.max_gap for each in parts))


def _near(samples: Sampled, run: Run) -> Sampled:
    return samples.between(run.span[0] - MARGIN, run.span[1] + MARGIN)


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
        self.sensor, self._settings, self.run_count = sensor, settings, len(runs)
        self._is_placed = TARGET not in fixed and any(run.truth_errors.is_placed for run in runs)
        spans = (run.motion._replace(values=run.motion.values[:, :3]).best_span() for run in runs)
        self.rate_baseline = min(_RATE_BASELINE, min(spans)[0] / SECOND)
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
        self.fixed = fixed
        self._choose_parts()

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

    def _choose_parts(self) -> None:
        settings, readings, is_placed = self._settings, self.readings, self._is_placed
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
            # Where nothing else gives the target's pose, the marker defines it.
            MARKER: settings[ESTIMATE]
            and len(self._rotation.stamps)
            and not (is_tied or is_placed),
            MARKER_ROTATION: ORIENTATION in readings and not is_placed,
            TARGET: is_placed,
            TARGET_ROTATION: ORIENTATION in readings and is_placed,
            **dict.fromkeys((TURN, DRIFT), bool(frames & self._mounts.keys())),
            **dict.fromkeys(self.fixed, False),
        }
        self.parts = {name: part for name, part in _PARTS.items() if wanted.get(name, True)}
        if BIAS in self.parts:  # far off, a bias of metres is usual
            times = max(1.0, 0.01 * float(np.median(readings[RANGE].values)) / _PARTS[BIAS].prior)
            self.parts[BIAS] = Part(1, "m", times * _PARTS[BIAS].prior, times * _PARTS[BIAS].useful)
        sizes = [p.size * (self.run_count if p.is_of_each_run else 1) for p in self.parts.values()]
        ends = itertools.accumulate(sizes)
        self.places = {
            name: slice(end - size, end)
            for name, size, end in zip(self.parts, sizes, ends, strict=True)
        }
        self.priors = np.repeat([part.prior for part in self.parts.values()], sizes)
        self.useful = np.repeat([part.useful for part in self.parts.values()], sizes)

    def part(self, x: Array, name: str) -> Array:
        """Zeros for one that is not fitted. One that each run has for itself has a row for each."""
        shape = (self.run_count, 3) if _PARTS[name].is_of_each_run else _PARTS[name].size
        return x[self.places[name]].reshape(shape) if name in self.places else np.zeros(shape)

    def among(self, names: Iterable[str]) -> np.ndarray:
        """Which numbers of x belong to those parts."""
        chosen = np.zeros(len(self.priors), dtype=bool)
        for name in self.places.keys() & names:
            chosen[self.places[name]] = True
        return chosen

    def runs_of(self, quantity: Quantity) -> np.ndarray:
        return self.readings[quantity].stamps // self.spacing

    def seconds_of(self, quantity: Quantity) -> Array:
        """From the first reading of each one's run."""
        return self.readings[quantity].stamps % self.spacing / SECOND

    def with_readings(self, readings: dict[Quantity, Readings]) -> SensorModel:
        other = copy.copy(self)
        other.readings = readings
        return other

    def scene(self, quantity: Quantity, x: Array, later: float = 0.0, clock: float = 0.0) -> Scene:
        """With `later` seconds more of delay than x has, and `clock` more of the truth's lead."""
        stamps, frames, *_ = self.readings[quantity]
        stamps = stamps - nanoseconds(float(self.stated(DELAY) + self.part(x, DELAY)[0] + later))
        of_truth = stamps + nanoseconds(float(self.part(x, CLOCK)[0] + clock))
        attitude, lever_arm = np.tile(I3, (len(stamps), 1, 1)), np.zeros((len(stamps), 3))
        axes, R = attitude.copy(), attitude.copy()
        if self._settings[ESTIMATE] and len(self._rotation.stamps):
            R = self._rotation.rotations_at(of_truth)
        if quantity is not RANGE:  # with no attitude at all, only a range can be used
            axes[~np.isin(frames, self._orbital)] = np.nan
        for frame, mount in self._mounts.items():
            own = frames == frame
            attitude[own] = self._attitude.rotations_at(stamps[own])
            axes[own] = attitude[own] @ mount.rotations_at(stamps[own])
            lever_arm[own] = applied(attitude[own], mount.at(stamps[own])[:, 4:])
        return Scene(attitude, axes, self._motion.motion_at(of_truth)[:, :3], lever_arm, R)

    def corrected(self, quantity: Quantity, x: Array, scene: Scene) -> Scene:
        """With the mount, the attitude and the target as x has them."""
        (attitude, axes, r, lever_arm, R), runs = scene, self.runs_of(quantity)
        frames = self.readings[quantity].frames[:, None]
        is_fitted = frames == self.frame
        moved = is_fitted * self.part(x, LEVER_ARM)
        moved = moved + (frames == self._settings["range_sensor.frame"]) * self.part(x, RANGER)
        lever_arm = lever_arm + applied(attitude, moved)
        axes = axes @ np.where(is_fitted[..., None], so3.exp(self.part(x, ROTATION)), I3)
        if x[self.among((TURN, DRIFT))].any():
            drifted = self.part(x, DRIFT)[runs] * self.seconds_of(quantity)[:, None]
            error = so3.exp((self.part(x, TURN) + drifted) * ~np.isin(frames, self._orbital))
            attitude, axes, lever_arm = error @ attitude, error @ axes, applied(error, lever_arm)
        if TARGET in self.parts:
            r, R = r - self.part(x, TARGET)[runs], R @ so3.exp(self.part(x, TARGET_ROTATION))[runs]
        return Scene(attitude, axes, r, lever_arm, R)

    def sight(self, x: Array, corrected: Scene) -> Array:
        """p."""
        marker = self._marker + self.part(x, MARKER)
        return corrected.r + corrected.lever_arm - corrected.R @ marker

    def marker_rotation(self, x: Array) -> Array:
        stated = so3.from_quaternion(self.stated(MARKER_ROTATION))
        return stated @ so3.exp(self.part(x, MARKER_ROTATION))

    def predicted(self, quantity: Quantity, x: Array, scene: Scene) -> Array:
        """Unit vectors, a column of ranges, or matrices. Those are the nearest that look alike."""
        scene = self.corrected(quantity, x, scene)
        if quantity is ORIENTATION:
            T, marker = transposed(scene.axes) @ scene.R, self.marker_rotation(x)
            if self._symmetry.order != 1:
                seen = so3.from_quaternion(self.readings[quantity].values)
                T = self._symmetry.nearest(T, seen @ marker.T)
            return T @ marker
        p = self.sight(x, scene)
        distance = np.linalg.norm(p, axis=1, keepdims=True)
        if quantity is BEARING:
            return applied(transposed(scene.axes), -p / (distance + 1e-100))
        scale, bias = (self.stated(name) + self.part(x, name) for name in (SCALE, BIAS))
        return distance * (1.0 + scale) + bias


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
            DELAY: self._rate(x, model.rate_baseline, 0.0),
            CLOCK: self._rate(x, 0.0, model.rate_baseline),
        }
        self.runs, self.seconds = self._model.runs_of(quantity), self._model.seconds_of(quantity)

    def _rate(self, x: Array, later: float, clock: float) -> Array:
        scenes = (self._model.scene(self.quantity, x, s * later, s * clock) for s in (1.0, -1.0))
        ahead, behind = (self._in_scene(x, scene) for scene in scenes)
        return np.nan_to_num((ahead - behind) / (2.0 * (later + clock)))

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

    def jacobian(self, x: Array, wanted: np.ndarray | None = None) -> Array:
        """Of the predictions, by x in units of its prior. Zero by what is not `wanted`."""
        model, here = self._model, self.residuals(x)
        J = np.zeros((*here.shape, len(x)))
        for name, part in model.parts.items():
            place = model.places[name]
            for first in range(place.start, place.start + part.size):
                if wanted is None or wanted[first]:
                    step = np.zeros(len(x))  # one nudge serves all runs
                    step[first : place.stop : part.size] = _NUDGE * part.prior
                    columns = first + part.size * part.is_of_each_run * self.runs
                    J[np.arange(len(J)), :, columns] = (here - self.residuals(x + step)) / _NUDGE
        return J

    def predicted(self, x: Array) -> Array:
        return self._model.predicted(self.quantity, x, self.scene)

    def corrected(self, x: Array) -> Scene:
        return self._model.corrected(self.quantity, x, self.scene)

    def sight(self, x: Array) -> Array:
        return self._model.sight(x, self.corrected(x))

    def nearest_detections(self, residuals: Array) -> np.ndarray:
        """The rows of the one that fits best at each stamp."""
        stamps = self.readings.stamps
        order = np.lexsort((np.linalg.norm(residuals, axis=1), stamps))
        return order[np.diff(stamps[order], prepend=-1) > 0]
