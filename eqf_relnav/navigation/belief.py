"""Starting, losing and regaining the target.

When measurements contradict the track, it is kept and a rival is started from them. Whichever
of the two the next measurements bear out goes on. So a gate cannot lock out good data, and a
burst of bad data cannot destroy a good track.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.results import Estimate, Outcome, Report, Status, plain_report
from eqf_relnav.navigation.starts import (
    Observation,
    prior_covariance,
    track_at,
    track_from_measurements,
)
from eqf_relnav.navigation.track import (
    CONFIRMATIONS,
    SILENCE,
    PackedTrack,
    Record,
    Track,
    drift,
    pack,
    unpack,
)
from eqf_relnav.navigation.tuning import Tuning
from eqf_relnav.orbit.ephemeris import PackedEphemeris

TRIAL_TIME = 5.0  # s: the least that a rival must last, however fast the sensor
CLEAN_RUN = 5  # measurements in a row that restore a doubted track
UNKNOWN_VARIANCE = 1e18  # reported while there is no estimate
_GUESSED_NOISE = (0.3, 0.0, 0.5)  # of a bearing or range that a rival takes from the old track
_STATUSES = tuple(Status)


class Doubt(NamedTuple):
    rival: PackedTrack | None = None
    failed_rivals: int = 0
    clean_run: int = 0


@dataclass(slots=True)
class Belief:
    """`observe` changes it in place, so each moment has its own."""

    track: PackedTrack | None = None
    doubt: Doubt | None = None
    last_bearing: Observation | None = None
    last_range: Observation | None = None
    prior_spent: bool = False

    def with_tracks(self, track: PackedTrack | None, doubt: Doubt | None) -> Belief:
        return Belief(track, doubt, self.last_bearing, self.last_range, self.prior_spent)

    def estimate(self, stamp: int, tuning: Tuning, unsupported: bool) -> Estimate:
        """`unsupported`: an input that the prediction needs is missing."""
        if self.track is None:
            unknown = UNKNOWN_VARIANCE * np.eye(6)
            return Estimate(stamp, np.zeros(3), np.zeros(3), unknown, Status.WAITING)
        rows, status = kernels.describe(self.track, tuning.packed)
        doubt = self.doubt
        if doubt is not None and doubt.rival is not None:
            # Pose and odometry carry no status, so the covariance must cover the rival too.
            other = kernels.describe(doubt.rival, tuning.packed)[0]
            apart = other[6] - rows[6]
            rows[:6] += other[:6] + np.outer(apart, apart) + 1e-9 * np.diag(apart**2)
        if unsupported or doubt is not None:
            status = Status.LOST
        state = rows[6]
        return tuple.__new__(Estimate, (stamp, state[:3], state[3:], rows[:6], _STATUSES[status]))

    def observe(self, seen: Observation, target: PackedEphemeris, tuning: Tuning) -> Report:
        if seen.has_bearing and tuning.uses_bearings:
            self.last_bearing = seen
        if seen.range > 0.0 and tuning.uses_ranges:
            self.last_range = seen
        if self.track is None:
            prior = tuning.settings["initial.position"]
            if prior is None or self.prior_spent:
                return self._try_to_start(seen, target, tuning)
            velocity = tuning.settings["initial.velocity"]
            self.track = track_at(prior, velocity, prior_covariance(tuning), tuning)
            self.prior_spent = True
        self.track, contradicted, report = kernels.fuse(self.track, seen.numbers, tuning.packed)
        if contradicted or self.doubt is not None:
            self._contest(seen, report, target, tuning)
        return report

    def _try_to_start(self, seen: Observation, target: PackedEphemeris, tuning: Tuning) -> Report:
        direction, distance, used = self.last_bearing, self.last_range, Outcome.KEPT_FOR_START
        if direction and distance:
            stddev = _velocity_stddev(distance.range, target, tuning)
            velocity = tuning.settings["initial.velocity"]
            self.track = track_from_measurements(
                direction, distance, seen.stamp, velocity, stddev, tuning
            )
            self.prior_spent, used = True, Outcome.USED_TO_START
        return plain_report(
            (used if direction is seen else Outcome.INHIBITED) * seen.has_bearing,
            (used if distance is seen else Outcome.INHIBITED) * (seen.range > 0.0),
        )

    def _contest(
        self, seen: Observation, report: Report, target: PackedEphemeris, tuning: Tuning
    ) -> None:
        """One measurement's round between a doubted track and its rival."""
        rival, failed, clean_run = self.doubt or Doubt()
        if Outcome.REJECTED in report[:2]:
            clean_run = 0
        elif Outcome.FUSED in report[:2]:
            clean_run += 1
        # A sensor that has gone silent can no longer speak against anyone.
        track, stamp = unpack(self.track), seen.stamp
        if not _is_recent(self.last_bearing, stamp):
            track = track._replace(bearings=track.bearings._replace(rejections=0.0))
        if not _is_recent(self.last_range, stamp):
            track = track._replace(ranges=track.ranges._replace(rejections=0.0))
        self.track, self.doubt = pack(track), None
        if clean_run >= CLEAN_RUN and all(
            record.rejections == 0 and drift(record) < 0.5 * tuning.parameters.max_drift
            for record in (track.bearings, track.ranges)
        ):
            return

        if rival is not None:
            try:
                rival, beaten, _ = kernels.fuse(rival, seen.numbers, tuning.packed)
            except kernels.NUMERICAL_FAILURES:
                beaten = True
            if beaten:
                rival, failed = None, failed + 1
            elif _has_won(unpack(rival), track):
                self.track = rival
                return
        if rival is None:
            rival = self._new_rival(stamp, failed, target, tuning)
        self.doubt = Doubt(rival, failed, clean_run)

    def _new_rival(
        self, stamp: int, failed: int, target: PackedEphemeris, tuning: Tuning
    ) -> PackedTrack:
        r, v = kernels.describe(self.track, tuning.packed)[0][6].reshape(2, 3)
        length = float(np.linalg.norm(r))
        numbers = (*(-r / length), length, 0.0, 0.0, 0.0, *_GUESSED_NOISE)
        direction, distance = (
            seen if seen and _is_recent(seen, stamp) else Observation(stamp, True, length, numbers)
            for seen in (self.last_bearing, self.last_range)
        )
        # Each failure widens the velocity prior, in case that is what keeps the gate shut.
        stddev = _velocity_stddev(distance.range, target, tuning) * 4.0 ** min(failed, 5)
        believed = _fused(unpack(self.track)) >= 2 * CONFIRMATIONS and failed == 0
        velocity = v if believed else tuning.settings["initial.velocity"]
        return track_from_measurements(direction, distance, stamp, velocity, stddev, tuning)


def _velocity_stddev(distance: float, target: PackedEphemeris, tuning: Tuning) -> float:
    # Neighbouring orbits drift at up to about 2ω times their separation.
    drift_speed = 2.0 * math.hypot(*target[:3]) * distance
    return math.hypot(tuning.settings["initial.velocity_stddev"], drift_speed)


def _is_recent(seen: Observation | None, stamp: int) -> bool:
    return seen is not None and stamp - seen.stamp <= SILENCE * SECOND


def _fused(track: Track) -> float:
    return track.bearings.fused + track.ranges.fused


def _has_won(rival: Track, track: Track) -> bool:
    def explains(new: Record, old: Record) -> bool:
        return old.rejections == 0 or (new.rejections == 0 and new.fused >= 2)

    return (
        _fused(rival) >= CONFIRMATIONS
        and rival.age >= TRIAL_TIME
        and explains(rival.bearings, track.bearings)
        and explains(rival.ranges, track.ranges)
    )
