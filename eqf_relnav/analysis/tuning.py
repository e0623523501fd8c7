"""Fit each sensor's white noise and wander, and the unmodelled acceleration, with no truth."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis import first_guess
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.images import PixelNoise, pixel_noise
from eqf_relnav.analysis.innovations import Innovations, fusing_everything, innovations_of
from eqf_relnav.analysis.likelihood import Likelihood, Values
from eqf_relnav.analysis.screening import Readings
from eqf_relnav.analysis.streams import DEGREES, Channel, Quantity
from eqf_relnav.camera.points import TargetPoints
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.results import Status
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import is_test_bed
from eqf_relnav.target_body.inertia import why_impossible

SHORTEST_LOG, FEWEST_READINGS = 300.0, 200  # s; of the busiest channel
LONGEST_USED = 3 * 3600  # s
_FEWEST_OF_A_CHANNEL = 50
MOST_READINGS, _BURST = 7500, 100  # of a stream; beyond that, bursts of them are left out
_UNDETERMINED = 0.5  # σ of a value's logarithm
_NEEDED = 3.0  # log likelihood that a size must gain over the stated one, if it is that unsure
_HEADROOM = 0.9  # of lost.scatter, that the worst spell of a channel may reach
_NO_NOISE = 1e-4  # of the stated noise
_MOST_MARGIN = 2.0
_ACCELERATION, _ACCELERATION_TIME = "acceleration.stddev", "acceleration.correlation_time"
_PROCESS_NOISE = "process_noise_density"
_ROTATION_NOISE = "target_body.noise_density"
# Of a stream, since each takes ten times as long as a bearing: one for each second of the logs,
# within these bounds. Slow errors show only in a long log, and a short one should be quick to tune.
_FEWEST_ORIENTATIONS, MOST_ORIENTATIONS = 320, 900
_SLOW_RUN = 0.5  # s, from which on other processes repay their start
_STIFF = {_ACCELERATION: 1e-5, _ACCELERATION_TIME: 5000.0}
# Friction and a table's slope are far larger than anything in orbit.
_STIFF_ON_A_TEST_BED = {_ACCELERATION: 1e-3, _ACCELERATION_TIME: 30.0, _PROCESS_NOISE: 3e-4}
# Each time, and the sizes that it belongs to.
_TIMES = {
    "bearing.wander_time": ("bearing.wander_stddev",),
    "range.wander_time": ("range.wander_stddev", "range.wander_fraction"),
    "orientation.wander_time": ("orientation.wander_stddev",),
}


class Fit(NamedTuple):
    name: str
    before: float
    after: float
    uncertainty: float  # σ of its logarithm; infinite where the log has nothing to say
    at_most: float | None = None  # of a size that was not seen, and so was left as stated

    @property
    def is_determined(self) -> bool:
        return self.at_most is None and self.uncertainty < _UNDETERMINED


@dataclass(frozen=True)
class Tuned:
    settings: Settings
    fits: list[Fit]
    before: Mapping[Channel, Innovations]
    after: Mapping[Channel, Innovations]
    overruled: Mapping[Channel, float]  # by stddevs in messages: the scatter over what they state
    margins: Mapping[Channel, float]  # by which unsteady noise was raised above the likeliest
    left_out: int  # wild or repeated readings
    last_used: list[int]  # the stamp up to which each log was


class _Pooled(NamedTuple):
    """The usable readings of all a channel's streams."""

    ranges: Array  # m; zero for bearings alone
    stated: Array
    scatter: Array  # or the stated noise, where the readings are too slow to show it
    in_message: np.ndarray
    axes: int  # that have noise


def _check_length(logs: Sequence[AsRecorded]) -> None:
    seconds = sum(log.seconds(log.span[1]) for log in logs)
    count = sum(
        max(
            [
                0,
                *(int(own.usable.sum()) for own in log.readings.values()),
                *map(len, log.shots.values()),
            ]
        )
        for log in logs
    )
    if seconds < SHORTEST_LOG or count < FEWEST_READINGS:
        raise InputError(
            f"too short to tune: there are {count} different readings over {seconds:.0f} s, "
            f"and tuning needs {FEWEST_READINGS} over {SHORTEST_LOG:.0f} s. Several logs add up"
        )


def _last_used(log: AsRecorded, share: float) -> int:
    """The stamp up to which the log is, if it gets this share of the work."""
    seconds = log.seconds(log.span[1])
    most = round(np.clip(seconds, share * _FEWEST_ORIENTATIONS, share * MOST_ORIENTATIONS))
    of_rotation = (own for s, own in log.all_readings.items() if s.quantity is Quantity.ORIENTATION)
    ends = [int(own.stamps[most]) for own in of_rotation if len(own.stamps) > most]
    ends += [shots[most].stamp for shots in log.shots.values() if len(shots) > most]
    return min([log.span[0] + round(share * LONGEST_USED) * SECOND, *ends])


def _with_inertia_as_learnt(log: AsRecorded) -> Settings:
    """A filter that is still learning it has a likelihood that is not smooth."""
    epoch, settings = log.last_orientation, log.settings
    if (
        not (epoch and epoch.target().status is Status.TRACKING)
        or settings["target_body.symmetry_order"] > 1
    ):
        return settings
    learnt = [each.value for each in epoch.calibration() if ".inertia." in each.name]
    elements = np.add(learnt or 0.0, settings["target_body.inertia"] or 0.0).tolist()
    if why_impossible(elements):
        return settings
    return settings.replace({"target_body.inertia": elements, "target_body.inertia_stddev": 0.002})


def _screened(log: AsRecorded, share: float) -> list[Any]:
    """The inputs without wild and repeated readings, and of a long log only a part."""
    end = _last_used(log, share)

    def unwanted(readings: Readings) -> np.ndarray:
        stride = math.ceil((readings.stamps <= end).sum() / (share * MOST_READINGS)) or 1
        between_bursts = np.arange(len(readings.stamps)) // _BURST % stride > 0
        return ~readings.usable | between_bursts

    return [item for item in log.without_readings(unwanted) if item.stamp <= end]


def _has_noise(readings: _Pooled) -> bool:
    return bool(np.median(readings.scatter / readings.stated) > _NO_NOISE)


def _by_channel(logs: Sequence[AsRecorded]) -> Iterator[tuple[Channel, _Pooled]]:
    parts, axes = defaultdict(list), defaultdict[Channel, int](int)
    for log in logs:
        for stream, own in log.all_readings.items():
            ranges = np.array([getattr(log.inputs[i], "range", 0.0) for i in own.indices])
            scatter = np.where(own.scatter > 0.0, own.scatter, own.stated)
            columns = ranges, own.stated, scatter, own.in_message
            parts[stream.channel].append([column[own.usable] for column in columns])
            axes[stream.channel] = max(axes[stream.channel], own.axes)
    for channel, of_streams in parts.items():
        ranges, stated, scatter, in_message = map(np.concatenate, zip(*of_streams, strict=True))
        readings = _Pooled(ranges, stated, scatter, in_message, axes[channel])
        if len(readings.stated) >= _FEWEST_OF_A_CHANNEL and _has_noise(readings):
            yield channel, readings


def _noisy_cameras(logs: Sequence[AsRecorded]) -> Iterator[tuple[str, PixelNoise]]:
    """What the pose of an image leaves shows its white noise far better than the filter can."""
    points = TargetPoints(logs[0].settings)
    for sensor in sorted({sensor for log in logs for sensor in log.shots}):
        noise = pixel_noise([shot for log in logs for shot in log.shots.get(sensor, ())], points)
        if noise.factor > _NO_NOISE:
            yield sensor, noise


def _named(channel: Channel, values: Values) -> Values:
    return {sensor_setting(channel.sensor, name): value for name, value in values.items()}


def _limits(name: str) -> tuple[float, float]:
    declaration = Settings.declaration(name)
    assert declaration is not None
    lowest, highest = (0.05, 1e6) if declaration.unit == "s" else (1e-12, declaration.high)
    return max(declaration.low, lowest), highest


def _within_limits(values: Values) -> Values:
    return {name: value and float(np.clip(value, *_limits(name))) for name, value in values.items()}


def _replayed(
    replays: Sequence[tuple[list[Any], Settings]], axes: Mapping[Channel, int], values: Values
) -> Mapping[Channel, Innovations]:
    """Of all the logs, one after another."""
    joined: dict[Channel, Innovations] = {}
    for inputs, forced in replays:
        for channel, own in innovations_of(inputs, forced.replace(values)).items():
            own = own.on_axes(axes[channel]) if channel in axes else own
            joined[channel] = joined[channel].followed_by(own) if channel in joined else own
    return joined


class _Tuner:
    def __init__(
        self, logs: Sequence[AsRecorded], on_run: Callable[[], object], pool: Executor | None
    ) -> None:
        self._stated, self._on_run, self._pool = logs[0].settings, on_run, pool
        self._are_runs_slow = False
        total = sum(len(log.estimates) for log in logs)
        shares = [(log, max(len(log.estimates), 1) / total) for log in logs]
        self._last_used = [_last_used(log, share) for log, share in shares]
        self._replays = [
            (_screened(log, share), fusing_everything(_with_inertia_as_learnt(log)))
            for log, share in shares
        ]
        self._channels = dict(_by_channel(logs))
        self._cameras = dict(_noisy_cameras(logs))
        if not (self._channels or self._cameras):
            raise InputError(
                "there is no noise to fit: the readings hardly scatter, as a simulator's without "
                "noise do. State the real sensors' noise from their data sheets"
            )
        readings = (own for log in logs for own in log.all_readings.values())
        self._left_out = sum(int((~own.usable).sum()) for own in readings)
        has_rotation = any(log.rotation_statuses for log in logs)
        self._noises = [_PROCESS_NOISE] + [_ROTATION_NOISE] * has_rotation
        self._sizes_of = {_ACCELERATION_TIME: [_ACCELERATION]} | {
            sensor_setting(sensor, time): [sensor_setting(sensor, size) for size in sizes]
            for sensor in self._stated.sensors
            for time, sizes in _TIMES.items()
        }

    def _runs(self, values: Sequence[Values]) -> list[Mapping[Channel, Innovations]]:
        axes = {channel: readings.axes for channel, readings in self._channels.items()}
        replay, results = functools.partial(_replayed, self._replays, axes), []
        pool, began = self._are_runs_slow and len(values) > 1 and self._pool, monotonic()
        for result in pool.map(replay, values) if pool else map(replay, values):
            self._on_run()
            results.append(result)
        if len(values) == 1:
            self._are_runs_slow = monotonic() - began > _SLOW_RUN
        return results

    def _white_noise(self, channel: Channel) -> Values:
        readings = self._channels[channel]
        if channel.quantity is not Quantity.RANGE:
            scatter = float(np.mean(readings.scatter**2) ** 0.5)
            return _named(channel, {f"{channel.quantity.value}.stddev": scatter})
        fixed, fraction = (
            self._stated.of_sensor(channel.sensor, name)
            for name in ("range.stddev", "range.stddev_fraction")
        )
        prefer_fixed = fixed > fraction * np.median(readings.ranges)
        forms = first_guess.range_noise(readings.ranges, readings.scatter, bool(prefer_fixed))
        return _named(channel, {"range.stddev": 0.0, "range.stddev_fraction": 0.0, **forms})

    def _wander(self, channel: Channel, innovations: Innovations, white: Values) -> Values:
        readings = self._channels[channel]
        size, time = first_guess.wander(innovations, float(np.median(readings.scatter)))
        if (kind := channel.quantity.value) != Quantity.RANGE.value:
            return _named(channel, {f"{kind}.wander_stddev": size, f"{kind}.wander_time": time})
        is_fixed = bool(white[sensor_setting(channel.sensor, "range.stddev")])
        share = 0.5 if first_guess.spans_widely(readings.ranges) else float(is_fixed)
        values = {
            "range.wander_stddev": size * math.sqrt(share) * float(np.median(readings.ranges)),
            "range.wander_fraction": size * math.sqrt(1.0 - share),
            "range.wander_time": time,
        }
        return _named(channel, values)

    def _start(self, white: Values) -> Likelihood:
        no_wander = {size: 0.0 for sizes in self._sizes_of.values() for size in sizes}
        forces = _STIFF_ON_A_TEST_BED if is_test_bed(self._stated) else _STIFF
        (stiff,) = self._runs([{**white, **no_wander, **forces}])
        values = dict(white)
        for channel in self._channels.keys() & stiff.keys():
            values |= self._wander(channel, stiff[channel], white)
        for channel in {
            Channel(sensor, Quantity.BEARING) for sensor in self._cameras
        } & stiff.keys():
            own = stiff[channel]  # all points of an image share the wander of its bearing
            size, time = first_guess.wander(own, math.exp(np.median(own.log_determinant) / 4.0))
            values |= _named(channel, {"bearing.wander_stddev": size, "bearing.wander_time": time})
        values |= {name: self._stated[name] for name in self._noises} | forces
        likelihood = Likelihood(self._runs, _within_limits(values))
        # Accelerations differ by powers of ten between missions.
        for name, factor in (
            (_ACCELERATION, 0.2),
            (_ACCELERATION, 5.0),
            *((n, 30.0) for n in self._noises),
        ):
            while likelihood.adopt(_within_limits({name: factor * likelihood.values[name]}), -1.0):
                pass
        return likelihood

    def _leave_unseen_as_stated(self, likelihood: Likelihood, unsure: Values) -> Values:
        """Returns how large each of those sizes could be. A time goes back with its last size."""
        at_most = {}
        sizes = [size for sizes in self._sizes_of.values() for size in sizes] + self._noises
        for size in sorted(unsure.keys() & set(sizes), key=unsure.__getitem__, reverse=True):
            if unsure[size] < _UNDETERMINED:
                break
            fitted, changes = likelihood.values[size], {size: self._stated[size]}
            for time, own in self._sizes_of.items():
                if size in own and not any(likelihood.values[s] for s in own if s != size):
                    changes[time] = self._stated[time]
            if likelihood.adopt(changes, _NEEDED):
                # Its variance, and twice the σ of that.
                at_most[size] = fitted * math.sqrt(1.0 + 4.0 * unsure[size])
                unsure |= dict.fromkeys(changes, math.inf)
        return at_most

    def _with_margins(self, likeliest: Values) -> tuple[Values, dict[Channel, float]]:
        """Noise that comes in spells is stated so that the filter keeps its track through them."""
        values, margins = dict(likeliest), {}
        tolerated = _HEADROOM * (self._stated["lost.scatter"] or math.inf)
        for channel, innovations in self._runs([likeliest])[0].items():
            worst = innovations.on_axes(DEGREES[channel.quantity]).nis_of_worst_spell
            margin = min(math.sqrt(worst / tolerated), _MOST_MARGIN)
            if channel in self._channels and margin > 1.05:
                margins[channel] = margin
                prefix = sensor_setting(channel.sensor, f"{channel.quantity.value}.")
                sizes = [n for n in values if n.startswith(prefix) and n not in self._sizes_of]
                values |= _within_limits({name: margin * values[name] for name in sizes})
        return {name: float(f"{value:.4g}") for name, value in values.items()}, margins

    def tune(self) -> Tuned:
        white: Values = {}
        by_scatter: Values = {}
        overruled = {}
        for channel, readings in self._channels.items():
            own = _within_limits(self._white_noise(channel))
            white |= own
            if readings.in_message.mean() > 0.5:
                overruled[channel] = float(
                    np.mean((readings.scatter / readings.stated) ** 2) ** 0.5
                )
            if readings.in_message.mean() > 0.9:  # so the likelihood cannot see these settings
                by_scatter |= dict.fromkeys(own, len(readings.scatter) ** -0.5)
        for sensor, noise in self._cameras.items():
            white |= _within_limits(
                {(name := sensor_setting(sensor, "pixel.stddev")): noise.stddev}
            )
            by_scatter[name] = noise.uncertainty
            if noise.is_stated:
                overruled[Channel(sensor, Quantity.PIXEL)] = noise.factor
        likelihood = self._start(white)
        free = [n for n, value in likelihood.values.items() if value and n not in by_scatter]
        likelihood.maximise({name: _limits(name) for name in free})
        unsure = likelihood.uncertainties() | {n: u for n, u in by_scatter.items() if white[n]}
        at_most = self._leave_unseen_as_stated(likelihood, unsure)
        values, margins = self._with_margins(likelihood.values)
        fits = [
            Fit(name, self._stated[name], value, unsure.get(name, math.inf), at_most.get(name))
            for name, value in values.items()
            if value or self._stated[name] or name in unsure
        ]
        fits.sort(key=lambda fit: ("." not in fit.name or fit.name in _STIFF, fit.name))
        before, after = self._runs([{}, values])
        settings = self._stated.replace(values)
        return Tuned(
            settings, fits, before, after, overruled, margins, self._left_out, self._last_used
        )


def tune(
    logs: AsRecorded | Sequence[AsRecorded],
    on_run: Callable[[], object] = lambda: None,
    pool: Executor | None = None,
) -> Tuned:
    """Every other setting is kept, the constant biases too: innovations barely show those."""
    logs = [logs] if isinstance(logs, AsRecorded) else logs
    _check_length(logs)
    return _Tuner(logs, on_run, pool).tune()
