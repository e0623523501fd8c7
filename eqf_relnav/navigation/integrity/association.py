"""Data association: which of several detections at one stamp is the target.

A track takes the detection that is nearest by its NIS. If another fits nearly as well, and the
choice would move the track, it splits into one hypothesis for each. A hypothesis ends when the
usual tests contradict it. Its likelihood is no guide, since a steady ghost is as likely as the
target until the dynamics give it away.
"""

from __future__ import annotations

import math
from collections.abc import Container, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.numerical import NumericalFailure, numerical
from eqf_relnav.measurements.channel import CLOSED, Fusion, Innovation, Measurement
from eqf_relnav.measurements.position import BEARING, RANGE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.signal_monitor import UNHEARD
from eqf_relnav.navigation.integrity.track import Association, Results, Signals, Track, Trial

Branch = tuple[Track, Trial]  # a track, and the detection that it is to take


class _Fit(NamedTuple):
    place: int  # among the detections
    innovations: Mapping[str, Innovation]
    nis: float
    passes: bool  # its gates


@numerical
def _fit(track: Track, trial: Trial, place: int, excluded: Container[int]) -> _Fit:
    seen = trial.seen.detections[place]
    channels = {kind: each.channel for kind, each in seen.observations.items()}
    compared = Fusion(
        seen, dict.fromkeys(channels, CLOSED), {}, trial.target, trial.config.equations
    )
    assert seen.form.update
    innovations = seen.form.update(track.state, compared, track.agreed).innovations
    in_use = [k for k, c in channels.items() if c.index not in excluded and c.gate != CLOSED]
    innovations = {kind: innovations[kind] for kind in in_use or channels}
    passes = all(each.nis <= channels[kind].gate.largest_nis for kind, each in innovations.items())
    return _Fit(place, innovations, sum(each.nis for each in innovations.values()), passes)


def _squared_distance(one: _Fit, other: _Fit, distance: float) -> float:
    """Between two detections at this range, in m²."""
    metres = {BEARING: distance, RANGE: 1.0}
    return sum(
        (metres.get(kind, 0.0) * math.dist(each.vector, other.innovations[kind].vector)) ** 2
        for kind, each in one.innovations.items()
    )


def branches(track: Track, trial: Trial, excluded: Container[int]) -> list[Branch]:
    """The nearest detection first."""
    seen, stamp = trial.seen, trial.seen.stamp
    if not seen.detections:
        return [(track, trial)]
    places = range(len(seen.detections))
    best, *rest = sorted((_fit(track, trial, p, excluded) for p in places), key=attrgetter("nis"))
    before, miss = track.association or Association(stamp), 0.0
    rest = [fit for fit in rest if fit.passes]
    fits = [best, *(fit for fit in rest if fit.nis < best.nis + thresholds.AGREEING_NIS)]
    if rest and all(each.noise_share > 0.5 for each in best.innovations.values()):
        # The track is surer than the sensor, so one wrong choice hardly moves it. Many would, and
        # while two keep passing the gate it is as likely to follow either.
        *_, distance = trial.config.equations.report(track.state)
        fits, miss = [best], 0.5 * _squared_distance(best, rest[0], distance)
    memory = min(track.confirmations / len(seen.observations) + 1.0, thresholds.LONG_MEAN)
    spread = before.spread_at(stamp) + (miss - before.spread_at(stamp)) / memory
    earlier = before.choices[1 - thresholds.SAME_CHOICES :]
    return [
        (
            replace(track, association=Association(stamp, (*earlier, fit.place), spread)),
            trial._replace(seen=seen.detections[fit.place]),
        )
        for fit in fits
    ]


def nearest(track: Track, trial: Trial, excluded: Container[int]) -> Branch:
    return branches(track, trial, excluded)[0]


def tested(
    hypotheses: list[Branch], signals: Signals, excluded: Container[int]
) -> list[tuple[Track, Results]]:
    """Those that are left, the one to report first. `signals` are those of the first's choices."""
    (first, trial), *others = hypotheses
    config, outcomes = trial.config, [first.tested(trial, signals, excluded)]
    for track, own in others:
        try:
            outcomes.append(track.tested(own, [UNHEARD] * len(signals), excluded))
        except NumericalFailure:
            continue
    sound = [each for each in outcomes if not each[0].is_in_doubt(config.limits)]
    if not sound:
        return outcomes[:1]
    # After a burn they all fail, and the last to do so is no better than the first.
    left = sound if any(track.is_calm(config.limits) for track, _ in sound) else outcomes
    left.sort(key=lambda each: not each[0].is_calm(config.limits))
    distinct: list[tuple[Track, Results]] = []
    for track, results in left[: thresholds.HYPOTHESES]:
        for place, (other, _) in enumerate(distinct):
            if _are_one(track, other, trial.seen, config):
                if _mean_nis(track) < _mean_nis(other):
                    distinct[place] = track, results
                break
        else:
            distinct.append((track, results))
    return distinct


def _mean_nis(track: Track) -> float:
    return sum(monitor.scatter for monitor in track.monitors)


def _are_one(track: Track, other: Track, seen: Measurement, config: Configuration) -> bool:
    ours, theirs = (each.association.choices if each.association else () for each in (track, other))
    if seen.detections and ours[-1] != theirs[-1]:
        return False
    (r, v, P, *_), (r_other, v_other, *_) = (
        config.equations.report(t.state) for t in (track, other)
    )
    apart = np.concatenate((r - r_other, v - v_other))
    is_alike = ours == theirs and len(ours) == thresholds.SAME_CHOICES
    return bool(apart @ np.linalg.solve(P, apart) < (thresholds.SAME_TRACK if is_alike else 1.0))
