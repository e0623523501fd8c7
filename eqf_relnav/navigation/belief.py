"""Starting, losing and regaining the target.

When measurements contradict the track, it is kept and a rival is started from them. Whichever
of the two the next measurements bear out goes on. So a gate cannot lock out good data, and a
burst of bad data cannot destroy a good track.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.inputs import NONE
from eqf_relnav.navigation.results import BearingResult, Estimate, Outcome, RangeResult, Status
from eqf_relnav.navigation.track import (
    CONFIRMATIONS,
    SILENCE,
    Observation,
    Record,
    Track,
    prior_covariance,
    track_at,
    track_from_measurements,
)
from eqf_relnav.navigation.tuning import Tuning

TRIAL_TIME = 5 * SECOND  # the least that a rival must last, however fast the sensor
CLEAN_RUN = 5  # measurements in a row that restore a doubted track
UNKNOWN_VARIANCE = 1e18  # reported while there is no estimate
_GUESSED_NOISE = (0.3, 0.0, 0.5)  # of a bearing or range that a rival takes from the old track


class Doubt(NamedTuple):
    rival: Track | None = None
    failed_rivals: int = 0
    clean_run: int = 0


class Belief(NamedTuple):
    track: Track | None = None
    doubt: Doubt | None = None
    last_bearing: Observation | None = None
    last_range: Observation | None = None
    prior_spent: bool = False

    def estimate(self, stamp: int, tuning: Tuning, unsupported: bool = False) -> Estimate:
        """`unsupported`: an input that the prediction needs is missing."""
        track, doubt = self.track, self.doubt
        if track is None:
            unknown = UNKNOWN_VARIANCE * np.eye(6)
            return Estimate(stamp, np.zeros(3), np.zeros(3), unknown, Status.WAITING)
        r, v, P = kernels.describe(track.X, track.Sigma, tuning.gamma)
        if doubt is None:
            return Estimate(
                stamp, r, v, P, Status.LOST if unsupported else track.status(stamp, tuning)
            )
        if doubt.rival:
            # Pose and odometry carry no status, so the covariance must cover the rival too.
            other_r, other_v, other_P = kernels.describe(*doubt.rival[:2], tuning.gamma)
            apart = np.concatenate((other_r - r, other_v - v))
            P = P + other_P + np.outer(apart, apart) + 1e-9 * np.diag(apart**2)
        return Estimate(stamp, r, v, P, Status.LOST)

    def observe(
        self, seen: Observation, orbit_rate: float, tuning: Tuning
    ) -> tuple[Belief, BearingResult, RangeResult]:
        track, doubt, last_bearing, last_range, _ = self
        if seen.bearing != NONE and tuning.bearing_gate > 0.0:
            last_bearing = seen
        if seen.range > 0.0 and tuning.range_gate > 0.0:
            last_range = seen
        if track is None:
            prior = tuning.settings["initial.position"]
            if prior is None or self.prior_spent:
                waiting = Belief(None, None, last_bearing, last_range, self.prior_spent)
                return _try_to_start(waiting, seen, orbit_rate, tuning)
            velocity = tuning.settings["initial.velocity"]
            track = track_at(seen.stamp, prior, velocity, prior_covariance(tuning), tuning)

        track, bearing, distance = track.fuse(seen, tuning)
        belief = Belief(track, doubt, last_bearing, last_range, True)
        if doubt is not None or track.is_contradicted(tuning):
            outcomes = (bearing.outcome, distance.outcome)
            belief = _contest(belief, track, seen, outcomes, orbit_rate, tuning)
        return belief, bearing, distance


def _velocity_stddev(distance: float, orbit_rate: float, tuning: Tuning) -> float:
    # Neighbouring orbits drift at up to about 2ω times their separation.
    return math.hypot(tuning.settings["initial.velocity_stddev"], 2.0 * orbit_rate * distance)


def _try_to_start(
    belief: Belief, seen: Observation, orbit_rate: float, tuning: Tuning
) -> tuple[Belief, BearingResult, RangeResult]:
    direction, distance, used = belief.last_bearing, belief.last_range, Outcome.KEPT_FOR_START
    if direction and distance:
        stddev = _velocity_stddev(distance.range, orbit_rate, tuning)
        velocity = tuning.settings["initial.velocity"]
        track = track_from_measurements(direction, distance, velocity, stddev, tuning)
        belief, used = belief._replace(track=track, prior_spent=True), Outcome.USED_TO_START

    def outcome(measured: bool, kept: Observation | None) -> Outcome:
        if not measured:
            return Outcome.NOT_MEASURED
        return used if kept is seen else Outcome.INHIBITED

    return (
        belief,
        BearingResult(outcome(seen.bearing != NONE, direction)),
        RangeResult(outcome(seen.range > 0.0, distance)),
    )


def _is_recent(seen: Observation | None, stamp: int) -> bool:
    return seen is not None and stamp - seen.stamp <= SILENCE


def _contest(
    belief: Belief,
    track: Track,
    seen: Observation,
    outcomes: tuple[Outcome, Outcome],
    orbit_rate: float,
    tuning: Tuning,
) -> Belief:
    """One measurement's round between a doubted track and its rival."""
    rival, failed, clean_run = belief.doubt or Doubt()
    if Outcome.REJECTED in outcomes:
        clean_run = 0
    elif Outcome.FUSED in outcomes:
        clean_run += 1
    # A sensor that has gone silent can no longer speak against anyone.
    if not _is_recent(belief.last_bearing, seen.stamp):
        track = track._replace(bearings=track.bearings._replace(rejections=0))
    if not _is_recent(belief.last_range, seen.stamp):
        track = track._replace(ranges=track.ranges._replace(rejections=0))
    undisputed = track.bearings.rejections == track.ranges.rejections == 0
    if clean_run >= CLEAN_RUN and undisputed and track.drift[2][2] < 0.5 * tuning.max_drift:
        return belief._replace(track=track, doubt=None)

    if rival is not None:
        try:
            rival = rival.fuse(seen, tuning)[0]
            beaten = rival.is_contradicted(tuning)
        except kernels.NUMERICAL_FAILURES:
            beaten = True
        if beaten:
            rival, failed = None, failed + 1
        elif _has_won(rival, track, seen.stamp):
            return belief._replace(track=rival, doubt=None)
    if rival is None:
        rival = _new_rival(belief, track, seen.stamp, orbit_rate, failed, tuning)
    return belief._replace(track=track, doubt=Doubt(rival, failed, clean_run))


def _has_won(rival: Track, track: Track, stamp: int) -> bool:
    def explains(new: Record, old: Record) -> bool:
        return old.rejections == 0 or (new.rejections == 0 and new.fused >= 2)

    return (
        rival.fused >= CONFIRMATIONS
        and stamp - rival.started >= TRIAL_TIME
        and explains(rival.bearings, track.bearings)
        and explains(rival.ranges, track.ranges)
    )


def _new_rival(
    belief: Belief, track: Track, stamp: int, orbit_rate: float, failed: int, tuning: Tuning
) -> Track:
    r, v, _ = kernels.describe(track.X, track.Sigma, tuning.gamma)
    length = float(np.linalg.norm(r))
    guess = Observation(stamp, tuple((-r / length).tolist()), length, NONE, _GUESSED_NOISE)
    direction, distance = (
        seen if seen and _is_recent(seen, stamp) else guess
        for seen in (belief.last_bearing, belief.last_range)
    )
    # Each failure widens the velocity prior, in case that is what keeps the gate shut.
    stddev = _velocity_stddev(distance.range, orbit_rate, tuning) * 4.0 ** min(failed, 5)
    believed = track.fused >= 2 * CONFIRMATIONS and failed == 0
    velocity = v if believed else tuning.settings["initial.velocity"]
    return track_from_measurements(direction, distance, velocity, stddev, tuning)
