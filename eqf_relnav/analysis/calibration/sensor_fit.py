"""Fit one sensor's known parts and its noise together, by generalised least squares."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from eqf_relnav.analysis import first_guess
from eqf_relnav.analysis.calibration import checks
from eqf_relnav.analysis.calibration.attitude_drift import DRIFT_STDDEV, Drift
from eqf_relnav.analysis.calibration.linear_fit import STRETCHES, LinearFit
from eqf_relnav.analysis.calibration.noise import (
    Noise,
    NoiseModel,
    Residuals,
    Terms,
    fit_noise,
    has_noise,
    inliers,
)
from eqf_relnav.analysis.calibration.rough_fit import comparisons, rough_fit
from eqf_relnav.analysis.calibration.runs import Readings, Run
from eqf_relnav.analysis.calibration.sensor_model import (
    BEARING,
    CLOCK,
    DELAY,
    DRIFT,
    LOOKED_FOR,
    MARKER_ROTATION,
    ORIENTATION,
    RANGE,
    ROTATION,
    SETTINGS,
    TARGET,
    TARGET_ROTATION,
    TURN,
    Comparison,
    SensorModel,
)
from eqf_relnav.analysis.calibration.values import Calibration, Fitted, Remainder
from eqf_relnav.analysis.streams import Channel, Quantity
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.settings.checked import Settings, sensor_setting

OFFSET, OFFSET_TIME = "target.offset_stddev", "target.offset_time"
_MOST_READINGS, _BURST = 6000, 100  # of a channel; beyond that, bursts of them are left out
_TAKES_UP = 2.0  # times its σ with the others fixed, from which a part is said to rest on one


def _terms(comparison: Comparison, x: Array, rows: np.ndarray, model: SensorModel) -> Terms:
    """As the filter has them. The ranges are the true ones: a measured one holds its own error."""
    kind, ones, sensor = comparison.quantity.value, np.ones(len(rows)), model.sensor

    def named(key: str) -> str:
        return sensor_setting(sensor, f"{kind}.{key}")

    white, wander = {named("stddev"): ones}, {named("wander_stddev"): ones}
    ranges = np.linalg.norm(comparison.sight(x)[rows], axis=1)
    if comparison.quantity is RANGE:
        white[named("stddev_fraction")] = wander[named("wander_fraction")] = ranges
        biases = {named("bias_stddev"): ones[:, None, None]}
        if first_guess.spans_widely(ranges):
            biases[named("scale_stddev")] = ranges[:, None, None]
    elif comparison.quantity is BEARING:
        # The seen point may wander over the target instead.
        if first_guess.spans_widely(ranges) and OFFSET not in model.fixed:
            wander[sensor_setting(sensor, OFFSET)] = 1.0 / ranges
        by_turn = np.cross(comparison.readings.values[:, None], comparison.across)
        biases = {named("bias_stddev"): by_turn[rows]}
    else:
        biases = {named("bias_stddev"): np.tile(so3.I3, (len(rows), 1, 1))}
    return Terms(white, wander, named("wander_time"), biases)


class _Screened:
    """A channel at one x, without its false detections and outliers."""

    def __init__(
        self, comparison: Comparison, x: Array, free: np.ndarray, model: SensorModel
    ) -> None:
        self.comparison, self.everything = comparison, comparison.residuals(x)
        self.nearest = comparison.nearest_detections(self.everything)
        values, readings = self.everything[self.nearest], comparison.readings
        self.is_inlier = inliers(values)
        if comparison.quantity is RANGE:  # its noise may grow with it
            self.is_inlier |= inliers(values / readings.values[self.nearest])
        self.rows = rows = self.nearest[self.is_inlier]
        self.residuals, self.noisy_axes = Residuals(
            self.everything[rows],
            comparison.jacobian(x, free)[rows],
            readings.stamps[rows],
            comparison.runs[rows],
            _terms(comparison, x, rows, model),
        ).on_principal_axes()

    def normal_equations(self, noise: Noise, edges: Array) -> list[Array]:
        """As LinearFit has them. `edges` are the stamps between the stretches."""
        model = NoiseModel(self.residuals, range(self.everything.shape[1]))
        stretches = np.searchsorted(edges, self.residuals.stamps)
        each = (model.normal_equations(noise.sizes, stretches != n) for n in range(-1, STRETCHES))
        return [np.array(side) for side in zip(*each, strict=True)]

    def with_error_of_fit(self, noise: Noise, covariance: Array) -> Noise:
        """To the filter that error is one more bias."""
        J = self.residuals.jacobian[:, self.noisy_axes]
        name, *_ = self.residuals.terms.biases
        variance = float(np.mean(((J @ covariance) * J).sum(axis=2)))
        size = math.sqrt(noise.sizes[name] ** 2 + variance)
        stddev = math.hypot(noise.stddevs.get(name, size), size - noise.sizes[name])
        return Noise(noise.sizes | {name: size}, noise.stddevs | {name: stddev})

    def remainder(self, x: Array, sensor: str) -> Remainder:
        comparison, rows = self.comparison, self.nearest
        p = so3.applied(so3.transposed(comparison.corrected(x).R), comparison.sight(x))[rows]
        ranges = np.linalg.norm(p, axis=1)
        return Remainder(
            Channel(sensor, comparison.quantity),
            comparison.runs[rows],
            comparison.seconds[rows],
            ranges,
            p / ranges[:, None],
            self.everything[rows],
            self.is_inlier,
        )


def _in_bursts(readings: Readings) -> Readings:
    """Thinning them evenly would make a quick wander look white."""
    stride = math.ceil(len(readings.stamps) / _MOST_READINGS)
    return readings.rows(np.arange(len(readings.stamps)) // _BURST % stride == 0)


class SensorFit:
    """Raises InputError for runs that cannot give a calibration. Parts may be `fixed` as stated."""

    def __init__(
        self, runs: Sequence[Run], sensor: str, settings: Settings, fixed: Sequence[str] = ()
    ) -> None:
        model, self._settings = SensorModel(runs, sensor, settings, fixed), settings
        self._model = model = model.with_readings(
            {quantity: _in_bursts(own) for quantity, own in model.readings.items()}
        )
        checks.check_readings(model, runs)
        self._x = rough_fit(model)
        checks.check_rough_fit(model, self._x)
        self._settable = ~model.among(LOOKED_FOR)
        self._look_for_faults()
        self._fit_what_is_determined()
        for channel in self._channels.values():
            runs_of = channel.comparison.runs[channel.nearest]
            checks.check_outliers(channel.comparison.quantity, runs_of, channel.is_inlier, runs)

    def _look_for_faults(self) -> None:
        """Another clock or other axes are refused, and an attitude that drifts is allowed for."""
        model, everything = self._model, np.ones(len(self._x), dtype=bool)
        linear = self._linearised(everything, with_new_noise=True)

        def with_parts(*names: str) -> tuple[Array, Array]:
            z, covariance = linear.solved(self._settable | model.among(names))
            return model.priors * z, model.priors * np.sqrt(covariance.diagonal())

        x, stddevs = with_parts(CLOCK, DRIFT)
        is_drifting = checks.is_drifting(model.part(x, DRIFT), model.part(stddevs, DRIFT))
        is_drifting |= self._settings[DRIFT_STDDEV] > 0.0
        if is_drifting:  # and it may have begun before the runs
            self._settable |= model.among((DRIFT, TURN))
        x, stddevs = with_parts(CLOCK, TURN)
        checks.check_turn(model.part(x, TURN), model.part(stddevs, TURN), is_drifting)
        checks.check_clock(model.part(x, CLOCK)[0], model.part(stddevs, CLOCK)[0])
        # What little lead the truth has seemed to have belongs to the delay.
        model.part(self._x, DELAY)[:] -= model.part(self._x, CLOCK)
        model.part(self._x, CLOCK)[:] = 0.0

    def _fit_what_is_determined(self) -> None:
        """First all parts, for the noise and their σ. Then only those that the runs determine."""
        model, settable = self._model, self._settable
        self._x = model.priors * self._linearised(settable).solved(settable)[0]
        linear = self._linearised(settable, with_new_noise=True)
        self._free = linear.determined(settable, model.useful / model.priors)
        _, self._covariance_of_all = linear.solved(settable)
        for _ in range(2):
            z, self._covariance = linear.solved(self._free)
            self._x = model.priors * z
            linear = self._linearised(self._free)

    def _linearised(self, free: np.ndarray, with_new_noise: bool = False) -> LinearFit:
        """In z, which is x in units of its prior. Parts that are not `free` must be zero."""
        model, x = self._model, self._x
        compared = comparisons(model, x)
        self._channels = {q: _Screened(c, x, free, model) for q, c in compared.items()}
        if with_new_noise:
            self._noises = {
                quantity: fit_noise(channel.residuals, channel.noisy_axes, self._settings)
                for quantity, channel in self._channels.items()
            }
        stamps = np.concatenate([each.readings.stamps for each in compared.values()])
        edges = np.quantile(stamps, np.arange(1, STRETCHES) / STRETCHES)
        equations = (self._channels[q].normal_equations(n, edges) for q, n in self._noises.items())
        H, b = (sum(each) for each in zip(*equations, strict=True))
        return LinearFit(H + np.eye(len(x)), b + H @ (x / model.priors))

    def with_target_placed(self, runs: Sequence[Run]) -> list[Run]:
        """Those that it was given, with a fixed target where the fit has it."""
        shifts, turns = (self._model.part(self._x, name) for name in (TARGET, TARGET_ROTATION))
        return [
            run.with_target_moved(shift, so3.exp(turn)) if run.truth_errors.is_placed else run
            for run, shift, turn in zip(runs, shifts, turns, strict=True)
        ]

    def add_to(self, calibration: Calibration) -> None:
        model, x = self._model, self._x
        named = functools.partial(sensor_setting, model.sensor)
        calibration.values += self._known_parts()
        for name in (name for name in SETTINGS if self._free[model.among([name])].any()):
            change, stated = x[model.places[name]], model.stated(name)
            if name in (ROTATION, MARKER_ROTATION):
                value = so3.quaternion(so3.from_quaternion(stated) @ so3.exp(change))
            else:
                value = stated + change
            numbers = (value.round(6) + 0.0).tolist()
            calibration.changes[named(name)] = numbers if len(numbers) > 1 else numbers[0]
        if model.frame not in ("", self._settings[named("sensor.frame")]):
            calibration.changes[named("sensor.frame")] = model.frame
            for name in (ROTATION, "sensor.lever_arm"):  # those that were stated were not in use
                calibration.changes.setdefault(named(name), model.stated(name).tolist())
        for quantity, channel in self._channels.items():
            noise = self._noises[quantity]
            if has_noise(channel.residuals, self._settings):
                noise = channel.with_error_of_fit(noise, self._covariance)
            if named(OFFSET) in noise.stddevs:
                for numbers in noise:
                    numbers[named(OFFSET_TIME)] = numbers[named("bearing.wander_time")]
            calibration.add_noise(noise, self._settings)
            calibration.remainders.append(channel.remainder(x, model.sensor))
        calibration.notes += self._notes()
        is_new = DRIFT_STDDEV not in calibration.changes
        if is_new and self._free[model.among([DRIFT])].any():
            stddevs = model.priors * np.sqrt(self._covariance.diagonal())
            channels = self._channels
            directions = (channels.get(BEARING) or channels[ORIENTATION]).comparison
            drift = Drift(
                *(model.part(*pair) for pair in ((x, TURN), (x, DRIFT), (stddevs, DRIFT)))
            )
            drift.add_to(calibration, directions, self._settings)

    def _known_parts(self) -> Iterator[Fitted]:
        model, names = self._model, []
        for name, part in model.parts.items():
            axes = (".x", ".y", ".z") if part.size > 1 else ("",)
            names += [
                sensor_setting(model.sensor, name) + axis for axis in axes if name in SETTINGS
            ]
        stddevs, given = (
            np.sqrt(P.diagonal()) for P in (self._covariance_of_all, self._covariance)
        )
        for name in (name for name in model.parts if name in SETTINGS):
            place, unit = model.places[name], model.parts[name].unit
            stated = np.zeros(3) if name in (ROTATION, MARKER_ROTATION) else model.stated(name)
            for i, before in enumerate(np.atleast_1d(stated).tolist(), place.start):
                stddev, proviso = float(model.priors[i] * stddevs[i]), None
                if self._free[i] and stddevs[i] > _TAKES_UP * given[i]:
                    ties = np.abs(self._covariance_of_all[i]) / np.maximum(stddevs, 1e-100)
                    proviso = (
                        names[np.argmax(ties * ~self._free)],
                        float(model.priors[i] * given[i]),
                    )
                after = before + float(self._x[i])
                yield Fitted(
                    names[i], unit, before, after, stddev if self._free[i] else None, proviso
                )

    def _notes(self) -> Iterator[str]:
        model = self._model
        whose = f"the sensor '{model.sensor}'" if model.sensor else "the sensor"
        if model.has_moving_mount:
            yield f"The mount of {whose} moves, or differs between the runs, so it was not fitted."
        for quantity in model.readings:
            yield from self._notes_on(quantity, Channel(model.sensor, quantity))

    def _notes_on(self, quantity: Quantity, name: Channel) -> Iterator[str]:
        if (channel := self._channels.get(quantity)) is None:
            yield f"Too few {name}s have the truth, so they were not used."
            return
        if count := int((~channel.is_inlier).sum()):
            yield f"{count} of {len(channel.is_inlier)} {name}s were wild, and were left out."
        if not has_noise(channel.residuals, self._settings):
            yield f"The {name}s have no noise to fit, so theirs stays as stated."
        if (channel.comparison.readings.stddevs > 0.0).mean() > 0.5:
            yield (
                f"The {name} messages carry a stddev, which wins over the white noise in this "
                "file. Leave it zero to have the fitted one used."
            )
