"""Data association: which of several detections at one stamp is the target.

A track takes the detection that is nearest by its NIS. If another fits nearly as well, and the
choice would move the track, it splits into one hypothesis for each. A hypothesis ends when the
usual tests contradict it. Its likelihood is no guide, since a steady ghost is as likely as the
target until the dynamics give it away.
"""

from __future__ import annotations

import itertools
from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.numerical import NumericalFailure
from eqf_relnav.measurements.channel import CLOSED, Innovation, Latest, Measurement
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.integrity.estimator import State
from eqf_relnav.navigation.integrity.innovation_monitor import Limits
from eqf_relnav.navigation.integrity.signal_monitor import UNHEARD
from eqf_relnav.navigation.integrity.track import Association, Evaluation, Results, Signals, Track

Branch = tuple[Track[State], Evaluation[State]]  # a track, and the detection that it is to take


def combinations(latest: Latest) -> list[Latest]:
    """Each way to take one detection from each of these measurements."""
    distinct = list({id(seen): seen for seen in latest.values()}.values())
    choices = itertools.product(*(seen.detections or [seen] for seen in distinct))
    places = {kind: [*map(id, distinct)].index(id(seen)) for kind, seen in latest.items()}
    limited = itertools.islice(choices, thresholds.HYPOTHESES)
    return [{kind: chosen[place] for kind, place in places.items()} for chosen in limited]


class _Fit(NamedTuple):
    place: int  # among the detections
    innovations: Mapping[str, Innovation]
    nis: float
    passes: bool  # its gates


def _fit(
    track: Track[State], evaluation: Evaluation[State], place: int, excluded: Container[int]
) -> _Fit:
    seen = evaluation.seen.detections[place]
    channels = {kind: each.channel for kind, each in seen.observations.items()}
    innovations = track.compared(seen, evaluation.estimator)
    in_use = [k for k, c in channels.items() if c.index not in excluded and c.gate != CLOSED]
    innovations = {kind: innovations[kind] for kind in in_use or channels}
    passes = all(each.nis <= channels[kind].gate.largest_nis for kind, each in innovations.items())
    return _Fit(place, innovations, sum(each.nis for each in innovations.values()), passes)


def branches(
    track: Track[State], evaluation: Evaluation[State], excluded: Container[int]
) -> list[Branch[State]]:
    """The nearest detection first."""
    seen, stamp = evaluation.seen, evaluation.seen.stamp
    if not seen.detections:
        return [(track, evaluation)]
    fits = [_fit(track, evaluation, place, excluded) for place in range(len(seen.detections))]
    best, *rest = sorted(fits, key=attrgetter("nis"))
    before, miss = track.association or Association(stamp), 0.0
    rest = [fit for fit in rest if fit.passes]
    fits = [best, *(fit for fit in rest if fit.nis < best.nis + thresholds.AGREEING_NIS)]
    if rest and all(each.noise_share > 0.5 for each in best.innovations.values()):
        # The track is surer than the sensor, so one wrong choice hardly moves it. Many would, and
        # while two keep passing the gate it is as likely to follow either.
        both = best.innovations, rest[0].innovations
        fits, miss = [best], 0.5 * evaluation.estimator.squared_distance(track.state, *both)
    memory = min(track.confirmations / len(seen.observations) + 1.0, thresholds.LONG_MEAN)
    spread = before.spread_at(stamp) + (miss - before.spread_at(stamp)) / memory
    earlier = before.choices[1 - thresholds.SAME_CHOICES :]
    return [
        (
            replace(track, association=Association(stamp, (*earlier, fit.place), spread)),
            replace(evaluation, seen=seen.detections[fit.place]),
        )
        for fit in fits
    ]


def nearest(
    track: Track[State], evaluation: Evaluation[State], excluded: Container[int]
) -> Branch[State]:
    return branches(track, evaluation, excluded)[0]


def tested(
    hypotheses: list[Branch[State]], signals: Signals, excluded: Container[int], limits: Limits
) -> list[tuple[Track[State], Results]]:
    """Those that are left, the one to report first. `signals` are those of the first's choices."""
    (first, evaluation), *others = hypotheses
    outcomes = [first.tested(evaluation, signals, excluded)]
    for track, own in others:
        try:
            outcomes.append(track.tested(own, [UNHEARD] * len(signals), excluded))
        except NumericalFailure:
            continue
    sound = [each for each in outcomes if not each[0].is_in_doubt(limits)]
    if not sound:
        return outcomes[:1]
    # After a burn they all fail, and the last to do so is no better than the first.
    left = sound if any(track.is_calm(limits) for track, _ in sound) else outcomes
    left.sort(key=lambda each: not each[0].is_calm(limits))
    distinct: list[tuple[Track[State], Results]] = []
    for track, results in left[: thresholds.HYPOTHESES]:
        for place, (other, _) in enumerate(distinct):
            if _are_one(track, other, evaluation):
                if _mean_nis(track) < _mean_nis(other):
                    distinct[place] = track, results
                break
        else:
            distinct.append((track, results))
    return distinct


def _mean_nis(track: Track[State]) -> float:
    return sum(monitor.scatter for monitor in track.monitors)


def _choices(track: Track[State]) -> tuple[int, ...]:
    return track.association.choices if track.association else ()


def _are_one(track: Track[State], other: Track[State], evaluation: Evaluation[State]) -> bool:
    ours, theirs = _choices(track), _choices(other)
    if evaluation.seen.detections and ours[-1] != theirs[-1]:
        return False
    apart, P = evaluation.estimator.difference(track.state, other.state)
    is_alike = ours == theirs and len(ours) == thresholds.SAME_CHOICES
    return bool(apart @ np.linalg.solve(P, apart) < (thresholds.SAME_TRACK if is_alike else 1.0))


def _standing(track: Track[State]) -> tuple[bool, int]:
    """One that began on a wild reading may fit several more, but then rejects all that follow."""
    return all(monitor.rejections < 2 for monitor in track.monitors), track.confirmations


def contenders(
    tracks: Sequence[Track[State]], seen: Measurement, limits: Limits
) -> list[Track[State]]:
    """The hypotheses of a contested start that are still in the running, the best first."""
    kept, taken = [], set[tuple[int, ...]]()
    for track in sorted(tracks, key=_standing, reverse=True):
        has_agreed, choice = track.has_agreed_with(seen), _choices(track)[-1:]
        # One that takes the same reading as a better one is on its way to being that one.
        is_copy = has_agreed and choice in taken and track.confirmations > 2
        if has_agreed:
            taken.add(choice)
        if not (is_copy or track.is_in_doubt(limits)):
            kept.append(track)
    return kept
