"""Starting, losing and regaining the target."""

from __future__ import annotations

from dataclasses import dataclass, field

from eqf_relnav.common.records import Table, blank_table, readable
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.inputs.types import NONE
from eqf_relnav.navigation.integrity import starts
from eqf_relnav.navigation.integrity.alibi import Alibi
from eqf_relnav.navigation.integrity.contest import Contest, calmed_down, has_won
from eqf_relnav.navigation.integrity.exclusion import Exclusion, still_set_aside
from eqf_relnav.navigation.integrity.fallback import Fallback
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.isolation import Inquiry
from eqf_relnav.navigation.integrity.readings import Readings, is_recent, is_stuck
from eqf_relnav.navigation.integrity.record import (
    INHIBIT,
    Record,
    casts_doubt,
    contradicts,
    is_drifting,
)
from eqf_relnav.navigation.integrity.standing import Standing
from eqf_relnav.navigation.integrity.status import CONFIRMATIONS, is_confirmed
from eqf_relnav.navigation.integrity.verdict import Verdict, untested
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.stored import StoredEphemeris


@dataclass(slots=True)
class Tracker:
    """`observe` replaces its members and never changes one, so a shallow copy is its own."""

    readings: Table[Readings]
    track: Hypothesis | None = None
    contest: Contest | None = None
    set_aside: dict[Channel, Exclusion] = field(default_factory=dict)
    last_bearing: Measurement | None = None  # that a start may use
    last_range: Measurement | None = None
    standing: Standing = field(default_factory=Standing)
    fallback: Fallback = field(default_factory=Fallback)
    prior_spent: bool = False
    alibi: Alibi | None = None

    @classmethod
    def fresh(cls, config: Configuration) -> Tracker:
        return cls(blank_table(Readings, len(config.channels)))

    def with_hypotheses(self, track: Hypothesis | None, contest: Contest | None) -> Tracker:
        return Tracker(
            self.readings,
            track,
            contest,
            self.set_aside,
            self.last_bearing,
            self.last_range,
            self.standing,
            self.fallback,
            self.prior_spent,
            self.alibi,
        )

    def restarted(self, track: Hypothesis | None = None) -> Tracker:
        """With nothing of the past but the count of losses and the calibration to fall back on."""
        readings, standing = (
            blank_table(Readings, len(self.readings)),
            Standing(self.standing.losses),
        )
        return Tracker(readings, track, standing=standing, fallback=self.fallback, prior_spent=True)

    def errors(self, stamp: int, config: Configuration) -> Gaussian:
        """What can be trusted of the errors: a doubted track's may have taken up the fault."""
        if self.track is None or self.contest is not None:
            return self.fallback.errors_at(stamp, config)
        return self.track.gaussian(stamp, config)

    def observe(
        self,
        seen: Measurement,
        prior: tuple[Vec3, Vec3] | None,
        target: StoredEphemeris,
        config: Configuration,
    ) -> Verdict:
        """`prior` is the (r, v) to start from, if the settings give one that is not spent."""
        stamp, sensor, given = seen.stamp, seen.sensor, seen.reading
        gates = bearing_gate, range_gate = self._gates(seen) if self.set_aside else sensor.gates
        records = self.track.records if self.track else blank_table(Record, len(self.readings))
        readings, is_new_bearing, is_new_range = kernels.note_readings(
            self.readings,
            records,
            stamp,
            seen.stored,
            given.bearing,
            given.range,
            given.on_range_topic,
        )
        self.readings = readable(Readings, readings)
        if is_new_bearing and bearing_gate != INHIBIT:
            self.last_bearing = seen
        if is_new_range and range_gate != INHIBIT:
            self.last_range = seen
        if self.track is None:
            if prior is None:
                return self._try_to_start(seen, target, config)
            self.track = starts.from_prior(*prior, self.errors(stamp, config), config)
            self.prior_spent = True

        self.track, is_doubted, verdict = self._test(self.track, seen, gates, target, config)
        if self.set_aside:
            self.set_aside = still_set_aside(self.set_aside, self.track, seen)
        if (alibi := self.alibi) is not None:
            inquiry = self._inquiry(alibi.hypothesis, stamp, config)
            self.alibi, fault = alibi.after(seen, gates, target, inquiry)
            if fault:
                self._start_over_without(alibi.accused, fault, self.track, target, config)
                return verdict
        if is_doubted or self.contest is not None:
            self._contest(self.track, seen, target, config)
        elif config.error_states and stamp >= max(self.fallback.due, self.standing.probation_ends):
            self.fallback = self.fallback.after(self.track.gaussian(stamp, config))
        return verdict

    def _gates(self, seen: Measurement) -> tuple[float, float]:
        sensor, (bearing_gate, range_gate) = seen.sensor, seen.sensor.gates
        return (
            INHIBIT if sensor.bearings in self.set_aside else bearing_gate,
            INHIBIT if sensor.ranges in self.set_aside else range_gate,
        )

    def _test(
        self,
        hypothesis: Hypothesis,
        seen: Measurement,
        gates: tuple[float, float],
        target: StoredEphemeris,
        config: Configuration,
    ) -> tuple[Hypothesis, bool, Verdict]:
        """Gate and fuse. Also says if it is now in doubt, after faulty channels are set aside."""
        hypothesis, is_doubted, verdict = hypothesis.tested(
            seen, self.readings, gates, target, config
        )
        if is_doubted:
            hypothesis = self._isolate(hypothesis, seen, config)
            is_doubted = any(casts_doubt(record, config.limits) for record in hypothesis.records)
        return hypothesis, is_doubted, verdict

    def _inquiry(self, hypothesis: Hypothesis, stamp: int, config: Configuration) -> Inquiry:
        doubted, has_held = (
            self.contest.since if self.contest else stamp,
            self.standing.has_held(stamp),
        )
        return Inquiry(hypothesis, self.readings, stamp, doubted, has_held, config)

    def _start_over_without(
        self,
        accused: Channel,
        fault: Exclusion,
        track: Hypothesis,
        target: StoredEphemeris,
        config: Configuration,
    ) -> None:
        """The cause of the losses is found, but the track has taken it up."""
        self.set_aside = {**self.set_aside, accused: fault}
        self.track = self._new_rival(track, fault.since, 0, target, config)
        self.contest, self.standing = None, Standing(self.standing.losses)

    def _isolate(
        self, hypothesis: Hypothesis, seen: Measurement, config: Configuration
    ) -> Hypothesis:
        """Set aside the channels that are at fault, and excuse all that no longer have a say."""
        inquiry = self._inquiry(hypothesis, seen.stamp, config)
        self.readings = self.readings.copy()
        for channel in config.channels:
            record = hypothesis.records[channel.row]
            is_accused = record.is_scattered or contradicts(record, config.limits)
            if inquiry.is_frozen(channel):
                self.readings[channel.row].is_refuted = True
            elif is_accused and channel in seen.channels and (fault := inquiry.fault_of(channel)):
                self.set_aside = {**self.set_aside, channel: fault}
                if is_drifting(record, config.limits):  # so its fault has passed the gate
                    hypothesis = hypothesis.tainted()
        return hypothesis.excusing(self._without_a_say(seen.stamp, config))

    def _has_a_say(self, channel: Channel, then: int, now: int) -> bool:
        own = self.readings[channel.row]
        is_present = own.is_heard and is_recent(own, then, now)
        return is_present and not is_stuck(own) and channel not in self.set_aside

    def _without_a_say(self, stamp: int, config: Configuration) -> list[Channel]:
        """A channel that is silent, stuck or set aside can no longer speak against anyone."""
        return [
            c for c in config.channels if not self._has_a_say(c, self.readings[c.row].stamp, stamp)
        ]

    def _try_to_start(
        self, seen: Measurement, target: StoredEphemeris, config: Configuration
    ) -> Verdict:
        direction, distance, used = self.last_bearing, self.last_range, Outcome.KEPT_FOR_START
        if direction and distance:
            self.track = starts.from_measurements(
                direction,
                distance,
                config.settings["initial.velocity"],
                starts.velocity_stddev(distance.range, target, config),
                self.errors(seen.stamp, config),
                target,
                config,
            )
            self.prior_spent, used = True, Outcome.USED_TO_START
        return untested(
            (used if direction is seen else Outcome.INHIBITED)
            if seen.bearing is not NONE
            else None,
            (used if distance is seen else Outcome.INHIBITED) if seen.range > 0.0 else None,
        )

    def _contest(
        self, track: Hypothesis, seen: Measurement, target: StoredEphemeris, config: Configuration
    ) -> None:
        """One measurement's round between a doubted track and its rival."""
        stamp = seen.stamp
        if self.contest is None:
            self.standing = self.standing._replace(losses=self.standing.losses + 1)
            self.alibi = self.alibi or Alibi.of(self._inquiry(track, stamp, config))
        contest = (self.contest or Contest(stamp)).after(track, seen)
        self.track = track = track.excusing(self._without_a_say(stamp, config))
        self.contest = None
        if contest.restores(track, config.limits):
            return

        since, rival, failed, clean_run, served = contest
        if rival is not None:
            try:
                rival, is_beaten, _ = self._test(rival, seen, self._gates(seen), target, config)
            except kernels.NUMERICAL_FAILURES:
                is_beaten = True
            if is_beaten:
                rival, failed = None, failed + 1
            elif any(fault.since > rival.started for fault in self.set_aside.values()):
                rival = None  # it has fused what has now been set aside
            elif calm := calmed_down(rival, track, config):
                served = min(
                    rival.records[c.row].quiet_readings * self.readings[c.row].period for c in calm
                )
                # This rival may have begun while they still scattered, so the next is to win.
                self.track, rival, failed = track.excusing(calm), None, 0
            elif has_won(rival, track, stamp):
                self._replace(track, rival, contest, stamp, config)
                return
        rival = rival or self._new_rival(track, stamp, failed, target, config)
        self.contest = Contest(since, rival, failed, clean_run, served)

    def _replace(
        self,
        track: Hypothesis,
        rival: Hypothesis,
        contest: Contest,
        stamp: int,
        config: Configuration,
    ) -> None:
        self.track, self.fallback, since = rival, self.fallback.before_fault(), contest.since
        if is_confirmed(track.records, self.readings, stamp):
            self.standing = self.standing.after_replacing(
                since, stamp, contest.served, config.max_probation
            )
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
        r, v = track.motion(config)
        direction = distance = starts.guessed_measurement(stamp, r, config)
        if (seen := self.last_bearing) and self._has_a_say(seen.sensor.bearings, seen.stamp, stamp):
            direction = seen
        if (seen := self.last_range) and self._has_a_say(seen.sensor.ranges, seen.stamp, stamp):
            distance = seen
        # Each failure widens the velocity prior, in case that is what keeps the gate shut. Then it
        # begins again, since near the target the widest is too nonlinear ever to settle.
        stddev = starts.velocity_stddev(distance.range, target, config) * 4.0 ** (failed % 6)
        is_believed = track.agreed >= 2 * CONFIRMATIONS and failed == 0
        velocity = v if is_believed else config.settings["initial.velocity"]
        if not self.standing.has_held(stamp):
            self.fallback = Fallback()  # the calibration itself may be what is wrong
        errors = self.fallback.errors_at(stamp, config)
        return starts.from_measurements(
            direction, distance, velocity, stddev, errors, target, config
        )
