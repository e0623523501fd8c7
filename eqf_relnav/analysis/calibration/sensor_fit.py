"""Fit one sensor's known parts and its noise together, by generalised least squares."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.analysis import first_guess
from eqf_relnav.analysis.calibration import checks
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
    MARKER_ROTATION,
    RANGE,
    ROTATION,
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
_CLEAR = 3.0  # σ by which a part must differ from the stated one, if it is not known usefully well
_TAKES_UP = 2.0  # times its σ with the others fixed, from which a part is said to rest on one


def _terms(comparison: Comparison, x: Array, rows: np.ndarray, sensor: str) -> Terms:
    """As the filter has them. The ranges are the true ones: a measured one holds its own error."""
    kind, ones = comparison.quantity.value, np.ones(len(rows))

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
        if first_guess.spans_widely(ranges):  # the seen point may wander over the target instead
            wander[sensor_setting(sensor, OFFSET)] = 1.0 / ranges
        by_turn = np.cross(comparison.readings.values[:, None], comparison.across)
        biases = {named("bias_stddev"): by_turn[rows]}
    else:
        biases = {named("bias_stddev"): np.tile(so3.I3, (len(rows), 1, 1))}
    return Terms(white, wander, named("wander_time"), biases)


class _Screened:
    """A channel at one x, without its false detections and outliers."""

    def __init__(self, comparison: Comparison, x: Array, sensor: str) -> None:
        self.comparison, self.everything = comparison, comparison.residuals(x)
        self.nearest = comparison.nearest_detections(self.everything)
        values, readings = self.everything[self.nearest], comparison.readings
        self.is_inlier = inliers(values)
        if comparison.quantity is RANGE:  # its noise may grow with it
            self.is_inlier |= inliers(values / readings.values[self.nearest])
        self.rows = rows = self.nearest[self.is_inlier]
        self.residuals, self.noisy_axes = Residuals(
            self.everything[rows],
            comparison.jacobian(x)[rows],
            readings.stamps[rows],
            comparison.runs[rows],
            _terms(comparison, x, rows, sensor),
        ).on_principal_axes()

    def normal_equations(self, noise: Noise) -> tuple[Array, Array]:
        axes = range(self.everything.shape[1])
        return NoiseModel(self.residuals, axes).normal_equations(noise.sizes)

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
        p = so3.applied(so3.transposed(comparison.scene.R), comparison.sight(x))[rows]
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


class _Linear(NamedTuple):
    """The fit near one z, which is x in units of its prior."""

    information: Array
    pull: Array  # `information` times the best z

    def solved(self, free: np.ndarray) -> tuple[Array, Array]:
        """z and its covariance, with the others as stated."""
        covariance = np.zeros_like(self.information)
        covariance[np.ix_(free, free)] = np.linalg.inv(self.information[np.ix_(free, free)])
        return covariance @ self.pull, covariance

    def determined(self, free: np.ndarray, useful: Array) -> np.ndarray:
        """One by one, the worst first, since fixing one may determine another."""
        free = free.copy()
        while True:
            z, covariance = self.solved(free)
            stddevs = np.sqrt(covariance.diagonal())
            is_vague = (stddevs > useful) & (np.abs(z) < _CLEAR * stddevs)
            if not is_vague.any():
                return free
            free[np.argmax(stddevs * is_vague)] = False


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
        self._rule_out_another_clock()
        self._fit_what_is_determined()
        for channel in self._channels.values():
            runs_of = channel.comparison.runs[channel.nearest]
            checks.check_outliers(channel.comparison.quantity, runs_of, channel.is_inlier, runs)

    def _rule_out_another_clock(self) -> None:
        """What little lead the truth then seems to have belongs to the delay."""
        model, clock = self._model, self._model.places[CLOCK].start
        everything = np.ones(len(self._x), dtype=bool)
        z, covariance = self._linearised(with_new_noise=True).solved(everything)
        prior = model.priors[clock]
        checks.check_clock(prior * z[clock], prior * math.sqrt(covariance[clock, clock]))
        self._x[model.places[DELAY]] -= self._x[clock]
        self._x[clock] = 0.0

    def _fit_what_is_determined(self) -> None:
        """First all parts, for the noise and their σ. Then only those that the runs determine."""
        model = self._model
        settable = np.arange(len(self._x)) != model.places[CLOCK].start
        self._x = model.priors * self._linearised().solved(settable)[0]
        linear = self._linearised(with_new_noise=True)
        parts = model.parts.values()
        useful = np.array([part.useful / part.prior for part in parts for _ in range(part.size)])
        self._free = linear.determined(settable, useful)
        _, self._covariance_of_all = linear.solved(settable)
        for _ in range(2):
            z, self._covariance = linear.solved(self._free)
            self._x = model.priors * z
            linear = self._linearised()

    def _linearised(self, with_new_noise: bool = False) -> _Linear:
        model, x = self._model, self._x
        self._channels = {
            q: _Screened(c, x, model.sensor) for q, c in comparisons(model, x).items()
        }
        if with_new_noise:
            self._noises = {
                quantity: fit_noise(channel.residuals, channel.noisy_axes, self._settings)
                for quantity, channel in self._channels.items()
            }
        equations = (self._channels[q].normal_equations(noise) for q, noise in self._noises.items())
        H, b = (sum(each) for each in zip(*equations, strict=True))
        return _Linear(H + np.eye(len(x)), b + H @ (x / model.priors))

    def add_to(self, calibration: Calibration) -> None:
        model, x = self._model, self._x
        named = functools.partial(sensor_setting, model.sensor)
        calibration.values += self._known_parts()
        for name in (name for name, place in model.places.items() if self._free[place].any()):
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

    def _known_parts(self) -> Iterator[Fitted]:
        model, names = self._model, []
        for name, part in model.parts.items():
            axes = (".x", ".y", ".z") if part.size > 1 else ("",)
            names += [sensor_setting(model.sensor, name) + axis for axis in axes]
        stddevs, given = (
            np.sqrt(P.diagonal()) for P in (self._covariance_of_all, self._covariance)
        )
        for name in (name for name in model.parts if name != CLOCK):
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
