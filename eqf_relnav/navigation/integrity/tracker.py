"""Starting, losing and regaining the target.

When measurements contradict the track, it is kept and a rival is started from them. Whichever
of the two the next measurements bear out goes on. So a gate cannot lock out good data, and a
burst of bad data cannot destroy a good track.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from eqf_relnav.common.records import Table, blank_table, readable
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.inputs.types import NONE
from eqf_relnav.navigation.integrity import starts
from eqf_relnav.navigation.integrity.fallback import Fallback
from eqf_relnav.navigation.integrity.hypothesis import Hypothesis
from eqf_relnav.navigation.integrity.isolation import Exclusion, Inquiry
from eqf_relnav.navigation.integrity.readings import Readings, is_recent, is_stuck
from eqf_relnav.navigation.integrity.record import INHIBIT, Record, contradicts, is_calm
from eqf_relnav.navigation.integrity.standing import Standing
from eqf_relnav.navigation.integrity.status import CONFIRMATIONS, is_confirmed
from eqf_relnav.navigation.integrity.verdict import Verdict, untested
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.stored import StoredEphemeris

TRIAL_TIME = 5 * SECOND  # the least that a rival must last, however fast the sensor
CLEAN_RUN = 5  # measurements in a row that restore a doubted track


class Contest(NamedTuple):
    since: int
    rival: Hypothesis | None = None
    failed_rivals: int = 0
    clean_run: int = 0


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
        stamp, sensor = seen.stamp, seen.sensor
        gates = bearing_gate, range_gate = self._gates(seen) if self.set_aside else sensor.gates
        readings, is_new_bearing, is_new_range = kernels.note_readings(
            self.readings, stamp, seen.stored, seen.reading.bearing, seen.reading.on_range_topic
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

        self.track, is_contradicted, verdict = self._test(self.track, seen, gates, target, config)
        if self.set_aside:
            self._review(self.track, seen)
        if is_contradicted or self.contest is not None:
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
        """Gate and fuse. Also says if it is now contradicted, by a channel that is not at fault."""
        state, records, is_contradicted, verdict = kernels.fuse(
            hypothesis.state,
            hypothesis.records,
            self.readings,
            seen.stamp,
            seen.stored,
            gates,
            seen.sensor.wander,
            target,
            config.constants,
        )
        hypothesis = Hypothesis(state, hypothesis.started, readable(Record, records))
        if is_contradicted:
            hypothesis = hypothesis.excusing(self._isolate(hypothesis, seen, config))
            is_contradicted = any(contradicts(r, config.limits) for r in hypothesis.records)
        return hypothesis, is_contradicted, verdict

    def _isolate(
        self, hypothesis: Hypothesis, seen: Measurement, config: Configuration
    ) -> list[Channel]:
        """Set aside the channels that are at fault, and list all that no longer have a say."""
        has_held = self.standing.has_held(seen.stamp)
        inquiry = Inquiry(hypothesis, self.readings, seen.stamp, has_held, config)
        self.readings = self.readings.copy()
        for channel in config.channels:
            is_accused = contradicts(hypothesis.records[channel.row], config.limits)
            if inquiry.is_frozen(channel):
                self.readings[channel.row].is_refuted = True
            elif is_accused and channel in seen.channels and (fault := inquiry.fault_of(channel)):
                self.set_aside = {**self.set_aside, channel: fault}
        return self._without_a_say(seen.stamp, config)

    def _review(self, track: Hypothesis, seen: Measurement) -> None:
        """Take back the channels that are well again."""
        reviewed = {
            channel: exclusion.after(track.records[channel.row])
            if channel in seen.channels
            else exclusion
            for channel, exclusion in self.set_aside.items()
        }
        self.set_aside = {
            channel: exclusion for channel, exclusion in reviewed.items() if exclusion
        }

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
        since, rival, failed, clean_run = self.contest or Contest(stamp)
        tested = [track.records[channel.row] for channel in seen.channels]
        if any(record.rejections for record in tested):
            clean_run = 0
        elif any(record.agreed and record.last_agreed == stamp for record in tested):
            clean_run += 1
        self.track = track = track.excusing(self._without_a_say(stamp, config))
        self.contest = None
        if clean_run >= CLEAN_RUN and all(is_calm(r, config.limits) for r in track.records):
            return

        if rival is not None:
            try:
                rival, is_beaten, _ = self._test(rival, seen, self._gates(seen), target, config)
            except kernels.NUMERICAL_FAILURES:
                is_beaten = True
            if is_beaten:
                rival, failed = None, failed + 1
            elif _has_won(rival, track, stamp):
                self._replace(track, rival, since, stamp, config)
                return
        rival = rival or self._new_rival(track, stamp, failed, target, config)
        self.contest = Contest(since, rival, failed, clean_run)

    def _replace(
        self, track: Hypothesis, rival: Hypothesis, since: int, stamp: int, config: Configuration
    ) -> None:
        self.track, self.fallback = rival, self.fallback.before_fault()
        if is_confirmed(track.records, self.readings, stamp):
            did_hold = not any(record.is_scattered for record in track.records)
            self.standing = self.standing.after_replacing(
                since, stamp, did_hold, config.max_probation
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
        # Each failure widens the velocity prior, in case that is what keeps the gate shut.
        stddev = starts.velocity_stddev(distance.range, target, config) * 4.0 ** min(failed, 5)
        is_believed = track.agreed >= 2 * CONFIRMATIONS and failed == 0
        velocity = v if is_believed else config.settings["initial.velocity"]
        if not self.standing.has_held(stamp):
            self.fallback = Fallback()  # the calibration itself may be what is wrong
        errors = self.fallback.errors_at(stamp, config)
        return starts.from_measurements(
            direction, distance, velocity, stddev, errors, target, config
        )


def _has_won(rival: Hypothesis, track: Hypothesis, stamp: int) -> bool:
    """It has lasted, and it explains each channel that the track rejects."""
    if rival.agreed < CONFIRMATIONS or stamp - rival.started < TRIAL_TIME:
        return False
    pairs = zip(rival.records, track.records, strict=True)
    return all(new.rejections == 0 and new.agreed >= 2 for new, old in pairs if old.rejections)
