"""Starting, losing and regaining the target.

When measurements contradict the track, it is kept and a rival is started from them. Whichever
of the two the next measurements bear out goes on. So a gate cannot lock out good data, and a
burst of bad data cannot destroy a good track.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import INHIBIT, Channel, Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.inputs.types import NONE
from eqf_relnav.navigation.integrity import starts
from eqf_relnav.navigation.integrity.fallback import Fallback
from eqf_relnav.navigation.integrity.hypothesis import CONFIRMATIONS, Hypothesis, Verdict
from eqf_relnav.navigation.integrity.isolation import Exclusion, fault_of
from eqf_relnav.navigation.integrity.readings import Evidence, Readings
from eqf_relnav.navigation.integrity.record import NO_RECORD
from eqf_relnav.navigation.integrity.standing import Standing
from eqf_relnav.navigation.kernels import StoredEphemeris
from eqf_relnav.navigation.results import BearingResult, Outcome, RangeResult

TRIAL_TIME = 5 * SECOND  # the least that a rival must last, however fast the sensor
CLEAN_RUN = 5  # measurements in a row that restore a doubted track


class Contest(NamedTuple):
    since: int
    rival: Hypothesis | None = None
    failed_rivals: int = 0
    clean_run: int = 0


def unused(seen_bearing: bool, seen_range: bool, why: Outcome) -> Verdict:
    of_bearing, of_range = (
        why if seen else Outcome.NOT_MEASURED for seen in (seen_bearing, seen_range)
    )
    return Verdict(BearingResult(of_bearing), RangeResult(of_range), {})


@dataclass(slots=True)
class Tracker:
    """`observe` replaces its members and never changes one, so a shallow copy is its own."""

    track: Hypothesis | None = None
    contest: Contest | None = None
    readings: dict[Channel, Readings] = field(default_factory=dict)
    set_aside: dict[Channel, Exclusion] = field(default_factory=dict)
    last_bearing: Measurement | None = None  # that a start may use
    last_range: Measurement | None = None
    standing: Standing = field(default_factory=Standing)
    fallback: Fallback = field(default_factory=Fallback)
    prior_spent: bool = False

    def with_hypotheses(self, track: Hypothesis | None, contest: Contest | None) -> Tracker:
        return Tracker(
            track,
            contest,
            self.readings,
            self.set_aside,
            self.last_bearing,
            self.last_range,
            self.standing,
            self.fallback,
            self.prior_spent,
        )

    def restarted(self, track: Hypothesis | None = None) -> Tracker:
        """With no more of the past than the count of losses and the calibration to fall back on."""
        standing = Standing(self.standing.losses)
        return Tracker(track, standing=standing, fallback=self.fallback, prior_spent=True)

    def errors(self, stamp: int, config: Configuration) -> Gaussian:
        """What can be trusted of the errors: a doubted track's may have taken up the fault."""
        if self.track is None or self.contest is not None:
            return self.fallback.errors_at(stamp, config)
        return self.track.gaussian(stamp, config)

    def observe(self, seen: Measurement, target: StoredEphemeris, config: Configuration) -> Verdict:
        gates, stamp = self._take_in(seen), seen.stamp
        if self.track is None:
            if config.settings["initial.position"] is None or self.prior_spent:
                return self._try_to_start(seen, target, config)
            self.track, self.prior_spent = (
                starts.from_prior(self.errors(stamp, config), config),
                True,
            )
        self.track, verdict = self.track.tested(seen, gates, self.readings, target, config)
        if self.set_aside:
            self._review(verdict)
        is_contradicted = self.track.is_contradicted(config)
        if is_contradicted:
            self.track = self._isolated(self.track, verdict, stamp, config)
            is_contradicted = self.track.is_contradicted(config)
        if is_contradicted or self.contest is not None:
            self._contest(self.track, seen, gates, verdict, target, config)
        elif config.error_states and stamp >= max(self.fallback.due, self.standing.probation_ends):
            self.fallback = self.fallback.after(self.track.gaussian(stamp, config))
        return verdict

    def _take_in(self, seen: Measurement) -> dict[Channel, float]:
        """Note the readings, and return the gates that are in force for them."""
        sensor, gates = seen.sensor, seen.sensor.gates
        if self.set_aside:
            gates = {c: INHIBIT if c in self.set_aside else gate for c, gate in gates.items()}
        self.readings = dict(self.readings)
        if seen.bearing is not NONE:
            is_news = self._note(sensor.bearings, seen, seen.reading.bearing, seen.bearing_stddev)
            if is_news and gates[sensor.bearings] != INHIBIT:
                self.last_bearing = seen
        if seen.range > 0.0:
            fixed, fraction = seen.range_noise
            stddev = math.hypot(fixed, fraction * seen.range)
            is_news = self._note(sensor.ranges, seen, (seen.reading.range,), stddev)
            if is_news and gates[sensor.ranges] != INHIBIT:
                self.last_range = seen
        return gates

    def _note(
        self, channel: Channel, seen: Measurement, value: tuple[float, ...], stddev: float
    ) -> bool:
        before = self.readings.get(channel)
        now = (
            before.after(seen.stamp, value, stddev)
            if before
            else Readings(seen.reading.topic, seen.stamp, value)
        )
        self.readings[channel] = now
        return now.evidence is not Evidence.REPEAT

    def _try_to_start(
        self, seen: Measurement, target: StoredEphemeris, config: Configuration
    ) -> Verdict:
        direction, distance, used = self.last_bearing, self.last_range, Outcome.KEPT_FOR_START
        if direction and distance:
            start = starts.from_measurements(
                direction,
                distance,
                config.settings["initial.velocity"],
                starts.velocity_stddev(distance.range, target, config),
                self.errors(seen.stamp, config),
                target,
                config,
            )
            self.track = Hypothesis.of(
                start, config, direction.sensor.bearings, distance.sensor.ranges
            )
            self.prior_spent, used = True, Outcome.USED_TO_START
        of_bearing = unused(
            seen.bearing is not NONE, False, used if direction is seen else Outcome.INHIBITED
        )
        of_range = unused(False, seen.range > 0.0, used if distance is seen else Outcome.INHIBITED)
        return Verdict(of_bearing.bearing, of_range.range, {})

    def _review(self, verdict: Verdict) -> None:
        """Take back the channels that are well again."""
        reviewed = {
            channel: exclusion.after(verdict.residuals[channel])
            if channel in verdict.residuals
            else exclusion
            for channel, exclusion in self.set_aside.items()
        }
        self.set_aside = {
            channel: exclusion for channel, exclusion in reviewed.items() if exclusion
        }

    def _isolated(
        self, hypothesis: Hypothesis, verdict: Verdict, stamp: int, config: Configuration
    ) -> Hypothesis:
        """The hypothesis, rid of the channels whose contradiction of it is their own fault."""
        has_held = self.standing.has_held(stamp)
        for channel, residual in verdict.residuals.items():
            record, own = hypothesis.records[channel], self.readings[channel]
            if not record.contradicts(config):
                continue
            if own.changes and own.repeats >= record.rejections > 0:
                self.readings[channel] = replace(own, refuted=True, evidence=Evidence.REPEAT)
            elif fault := fault_of(
                hypothesis, channel, residual, stamp, has_held, self.readings, config
            ):
                self.set_aside = {**self.set_aside, channel: fault}
            else:
                continue
            hypothesis = hypothesis.with_records({channel: record.excused()})
        return hypothesis

    def _contest(
        self,
        track: Hypothesis,
        seen: Measurement,
        gates: dict[Channel, float],
        verdict: Verdict,
        target: StoredEphemeris,
        config: Configuration,
    ) -> None:
        """One measurement's round between a doubted track and its rival."""
        stamp, outcomes = seen.stamp, (verdict.bearing.outcome, verdict.range.outcome)
        if self.contest is None:
            self.standing = self.standing._replace(losses=self.standing.losses + 1)
        since, rival, failed, clean_run = self.contest or Contest(stamp)
        if Outcome.REJECTED in outcomes:
            clean_run = 0
        elif any(track.records[channel].last_agreed == stamp for channel in verdict.residuals):
            clean_run += 1
        self.track, self.contest = (track := self._without_absent(track, stamp)), None
        if clean_run >= CLEAN_RUN and all(r.is_calm(config) for r in track.records.values()):
            return

        if rival is not None:
            try:
                rival, verdict = rival.tested(seen, gates, self.readings, target, config)
                rival = self._isolated(self._without_absent(rival, stamp), verdict, stamp, config)
                is_beaten = rival.is_contradicted(config)
            except kernels.NUMERICAL_FAILURES:
                is_beaten = True
            if is_beaten:
                rival, failed = None, failed + 1
            elif _has_won(rival, track, stamp):
                self._replace(track, rival, since, stamp, config)
                return
        rival = rival or self._new_rival(track, stamp, failed, target, config)
        self.contest = Contest(since, rival, failed, clean_run)

    def _without_absent(self, hypothesis: Hypothesis, stamp: int) -> Hypothesis:
        """A channel that is silent or set aside can no longer speak against anyone."""
        return hypothesis.with_records({
            channel: record.excused()
            for channel, record in hypothesis.records.items()
            if not self._has_a_say(channel, self.readings[channel].stamp, stamp)
        })  # fmt: skip

    def _has_a_say(self, channel: Channel, then: int, now: int) -> bool:
        own = self.readings[channel]
        return own.is_recent(then, now) and not own.is_stuck and channel not in self.set_aside

    def _replace(
        self, track: Hypothesis, rival: Hypothesis, since: int, stamp: int, config: Configuration
    ) -> None:
        self.track, self.fallback = rival, self.fallback.before_fault()
        if track.agreed() >= CONFIRMATIONS and all(track.agreed(c.kind) for c in track.founders):
            self.standing = self.standing.after_replacing(since, stamp, config.max_probation)
        # Those set aside earlier were judged by a track that has turned out wrong.
        self.set_aside = {c: why for c, why in self.set_aside.items() if why.since >= since}

    def _new_rival(
        self,
        track: Hypothesis,
        stamp: int,
        failed: int,
        target: StoredEphemeris,
        config: Configuration,
    ) -> Hypothesis:
        motion, *_ = kernels.describe(track.state, config.gamma)
        r, v = np.split(motion, 2)
        direction = distance = starts.guessed_measurement(stamp, r, config)
        founders = []
        if (seen := self.last_bearing) and self._has_a_say(seen.sensor.bearings, seen.stamp, stamp):
            direction, founders = seen, [seen.sensor.bearings]
        if (seen := self.last_range) and self._has_a_say(seen.sensor.ranges, seen.stamp, stamp):
            distance, founders = seen, [*founders, seen.sensor.ranges]
        # Each failure widens the velocity prior, in case that is what keeps the gate shut.
        stddev = starts.velocity_stddev(distance.range, target, config) * 4.0 ** min(failed, 5)
        is_believed = track.agreed() >= 2 * CONFIRMATIONS and failed == 0
        velocity = v if is_believed else config.settings["initial.velocity"]
        if not self.standing.has_held(stamp):
            self.fallback = Fallback()  # the calibration itself may be what is wrong
        errors = self.fallback.errors_at(stamp, config)
        start = starts.from_measurements(
            direction, distance, velocity, stddev, errors, target, config
        )
        return Hypothesis.of(start, config, *founders)


def _has_won(rival: Hypothesis, track: Hypothesis, stamp: int) -> bool:
    """It has lasted, and it explains each channel that the track rejects."""
    if rival.agreed() < CONFIRMATIONS or stamp - rival.started < TRIAL_TIME:
        return False
    rejected = (channel for channel, record in track.records.items() if record.rejections)
    answers = (rival.records.get(channel, NO_RECORD) for channel in rejected)
    return all(record.rejections == 0 and record.agreed >= 2 for record in answers)
