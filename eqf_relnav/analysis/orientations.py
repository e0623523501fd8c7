"""What is wrong with a log's orientations, if anything.

Wrong ones can describe a plausible tumble, so each mix-up is tried with the positions, which must
follow the marker. That needs every reading, and so takes a short stretch of the log.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

import numpy as np

from eqf_relnav.analysis import mixups, suspects
from eqf_relnav.analysis.as_recorded import AsRecorded, is_overstated
from eqf_relnav.analysis.innovations import OUTLIER_NIS, Collector
from eqf_relnav.analysis.mixups import Context, MixUp
from eqf_relnav.analysis.search import CLEAR_GAIN
from eqf_relnav.analysis.streams import SENSED, Channel, Quantity, Stream
from eqf_relnav.analysis.suspects import Suspect
from eqf_relnav.analysis.trials import Hypothesis, Trial, surroundings
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.measurements import OF_THE_ROTATION
from eqf_relnav.navigation.channel_causes import kind_and_fault
from eqf_relnav.navigation.inputs import MEASUREMENTS
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.results import Finding, Status
from eqf_relnav.navigation.target.assessment import TARGET_TOPIC
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.settings.checked import Settings, sensor_setting

_READINGS, _CLOSEST = 150, SECOND // 2  # of each stream in that stretch, and their spacing
_SCALE, _SCALES = ("scale", "scale_stddev"), (-0.48, -0.4, -0.3, -0.2, 0.25, 0.4, 0.6, 0.8, 1.0)
_ROUGHLY, _FINELY = 0.06, 0.01  # σ of a scale that is tried
_SLIGHT_SCALE = 0.15  # less is a matter of calibration
_OUTLIERS = 0.2  # the share of a channel that may be, as flips are


def is_of_the_rotation(finding: Finding) -> bool:
    return finding.topic == TARGET_TOPIC or kind_and_fault(finding)[0] in OF_THE_ROTATION


def _replayed(
    inputs: Iterable[Any], settings: Settings, on_epoch: Callable[[Epoch], object] | None = None
) -> Navigator:
    navigator = Navigator(settings, on_settled_epoch=on_epoch)
    for item in inputs:
        navigator.add(item)
    navigator.finish()
    return navigator


class _Stretch:
    """From the first trouble on, if there is enough after it."""

    def __init__(self, log: AsRecorded, stream: Stream) -> None:
        self._stream, self._settings = stream, log.settings
        stamps = np.unique(log.all_readings[stream].stamps // _CLOSEST) * _CLOSEST
        first = min(
            np.searchsorted(stamps, log.onset or stamps[0]), max(len(stamps) - _READINGS, 0)
        )
        begin, end = int(stamps[first]), int(stamps[first:][:_READINGS][-1]) + _CLOSEST
        rows = range(*(bisect_left(log.inputs, at, key=attrgetter("stamp")) for at in (begin, end)))
        items, slots = surroundings(log, rows, begin), dict[object, int]()
        for index in rows:
            item: Any = log.inputs[index]
            slot = type(item), getattr(item, "frame", ""), item.stamp // _CLOSEST
            if type(item) in MEASUREMENTS and slots.setdefault(slot, item.stamp) == item.stamp:
                items[index] = item
        own = set(log.streams[stream])
        self._inputs = [
            (items[i], i in own) for i in sorted(items, key=lambda i: (items[i].stamp, i))
        ]
        if begin > log.span[0]:
            self._settings = self._settings.replace({"initial.position": None})

    def trial_of_scale(self) -> Trial | None:
        """The best of some rough scales of the range, which the filter then refines.

        The thrust and the lever arms show it, since those are in true metres.
        """
        name, stddev = (sensor_setting(self._stream.sensor, f"range.{n}") for n in _SCALE)
        costs = [self.trial(mixups.range_scaled(each, _ROUGHLY)).cost for each in _SCALES]
        scale = _SCALES[int(np.argmin(costs))]
        for _ in range(2):
            settings = self._settings.replace({name: scale, stddev: _ROUGHLY})
            errors = _replayed((item for item, _ in self._inputs), settings).calibration()
            scale = min(max(scale + sum(e.value for e in errors if e.name == name), -0.5), 1.0)
        is_large = math.isfinite(min(costs)) and abs(scale - self._settings[name]) > _SLIGHT_SCALE
        return self.trial(mixups.range_scaled(scale, _FINELY)) if is_large else None

    def trial(self, mix_up: MixUp | None) -> Trial:
        sensor, settings = self._stream.sensor, self._settings
        at, undo = Context(settings, sensor, 0.0, 0.0, 1.0), mix_up and mix_up.undo
        if mix_up and mix_up.restate:
            settings = settings.replace(
                {sensor_setting(sensor, n): v for n, v in mix_up.restate(at).items()}
            )
        inputs = [undo(item, at) if undo and is_own else item for item, is_own in self._inputs]
        collector, cost = Collector(), 0.0
        navigator = _replayed(inputs, settings, collector.add)
        channels, health = collector.by_channel(), navigator.health()
        for quantity in SENSED:
            ours = [each for name, each in channels.items() if name.quantity is quantity]
            costs = [np.minimum(each.nis, OUTLIER_NIS) + each.log_determinant for each in ours]
            cost += 0.5 * _READINGS * sum(float(each.mean()) for each in costs)
        hypothesis = Hypothesis(mix_up, (self._stream,)) if mix_up else None
        # A position that has failed goes on without the rotation, and then fits any marker.
        has_held = not mix_up or not (collector.was_lost or health.losses)
        return Trial(
            hypothesis,
            cost if channels and has_held else math.inf,
            {n: c.passed() for n, c in channels.items() if c.rejected.mean() < _OUTLIERS},
        )


def mixed_up(log: AsRecorded) -> list[Suspect]:
    """The mix-ups under which all fits, and clearly better than without. The best first."""
    found = []
    for stream in (each for each in log.streams if each.quantity is Quantity.ORIENTATION):
        stretch = _Stretch(log, stream)
        unchanged = stretch.trial(None)
        trials = [stretch.trial(mix_up) for mix_up in mixups.OF_ORIENTATIONS]
        if not any(trial.fits and trial.score < unchanged.cost - CLEAR_GAIN for trial in trials):
            trials += filter(None, [stretch.trial_of_scale()])
        most = max(len(trial.channels) for trial in (unchanged, *trials))
        better = [
            t
            for t in trials
            if t.score < unchanged.cost - CLEAR_GAIN and t.fits and len(t.channels) == most
        ]
        better.sort(key=attrgetter("score"))
        found += [
            suspects.of_trial(log, trial, trial is not better[0])
            for trial in better
            if trial.cost < better[0].cost + CLEAR_GAIN
        ]
    return found


def at_fault(log: AsRecorded) -> list[Suspect]:
    """What the filter has found of the rotation, or else that it lost it."""
    found = [
        suspects.of_finding(each)
        for each in log.findings
        if is_of_the_rotation(each) and not is_overstated(each)
    ]
    statuses = log.rotation_statuses
    lost = [stamp for stamp, status in statuses if status is Status.LOST]
    if found or not statuses or (not lost and any(s is Status.TRACKING for _, s in statuses)):
        return found
    sensor = log.last_orientation.sensor if log.last_orientation else ""
    topic = log.topic_of(Channel(sensor, Quantity.ORIENTATION))
    evidence = (
        f"Its track was first lost at {log.seconds(lost[0]):.0f} s."
        if lost
        else "It never reached tracking."
    )
    fix = (
        "Check orientation.stddev and target_body.inertia. If the target is under control, raise "
        "target_body.noise_density. `eqf-relnav tune` fits the noise."
    )
    return [
        Suspect(
            topic,
            "rotation_unexplained",
            "The orientations do not fit a free rigid body.",
            evidence,
            fix,
            False,
        )
    ]
