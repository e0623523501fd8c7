"""One running filter, with its record for each channel: gating, fusing and its own status."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import INHIBIT, Channel, Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.inputs.types import NONE
from eqf_relnav.navigation.integrity.readings import SILENT_PERIODS, Evidence, Readings
from eqf_relnav.navigation.integrity.record import NO_RECORD, Record, Residual
from eqf_relnav.navigation.kernels import StoredEphemeris, StoredMeasurement, StoredState
from eqf_relnav.navigation.results import BearingResult, Outcome, RangeResult, Status

CONFIRMATIONS = 10  # bearings and ranges that must agree before a hypothesis is believed
_MAX_RANGES_PER_BEARING = 100.0
_CONFIRMATION_WAIT = 600 * SECOND  # for a second reading, from a channel whose rate is not known
NO_BEARING, NO_RANGE = BearingResult(Outcome.NOT_MEASURED), RangeResult(Outcome.NOT_MEASURED)

ReadingsByChannel = Mapping[Channel, Readings]


class Verdict(NamedTuple):
    """What a hypothesis made of a measurement."""

    bearing: BearingResult
    range: RangeResult
    residuals: dict[Channel, Residual]


def for_kernels(
    seen: Measurement, ranges_per_bearing: float = 1.0, bearing: bool = True, distance: bool = True
) -> StoredMeasurement:
    noise = (seen.bearing_stddev, *seen.range_noise, ranges_per_bearing)
    return seen.bearing if bearing else NONE, seen.range * distance, noise, seen.view


@dataclass(slots=True)
class Hypothesis:
    """Never changed: `tested` gives the next."""

    state: StoredState
    started: int
    records: dict[Channel, Record]
    founders: tuple[Channel, ...] = ()  # it started from one reading of each

    @classmethod
    def of(cls, start: Gaussian, config: Configuration, *founders: Channel) -> Hypothesis:
        state = kernels.start(start.mean, start.covariance, config.initial_riccati, config.gamma)
        return cls(state, start.stamp, {}, founders)

    def with_state(self, state: StoredState) -> Hypothesis:
        return Hypothesis(state, self.started, self.records, self.founders)

    def with_records(self, changed: Mapping[Channel, Record]) -> Hypothesis:
        return Hypothesis(self.state, self.started, {**self.records, **changed}, self.founders)

    def gaussian(self, stamp: int, config: Configuration) -> Gaussian:
        return Gaussian(
            stamp, config.error_states, *kernels.describe_whole(self.state, config.gamma)
        )

    def agreed(self, kind: str = "") -> int:
        return sum(r.agreed for channel, r in self.records.items() if kind in ("", channel.kind))

    def tested(
        self,
        seen: Measurement,
        gates: Mapping[Channel, float],
        readings: ReadingsByChannel,
        target: StoredEphemeris,
        config: Configuration,
    ) -> tuple[Hypothesis, Verdict]:
        """Gate the bearing and the range, and fuse what passes."""
        records, sensor, residuals = dict(self.records), seen.sensor, {}
        bearings = ranges = 1.0
        for channel, record in records.items():
            if channel.kind == "bearing":
                bearings += record.agreed
            else:
                ranges += record.agreed
        ratio = min(ranges / bearings, _MAX_RANGES_PER_BEARING) if ranges > bearings else 1.0
        stored, state, constants = for_kernels(seen, ratio), self.state, config.constants
        of_bearing, of_range = kernels.innovations(state, stored, target, constants)

        def gate(channel: Channel, residual: Residual) -> Outcome:
            residuals[channel], record = residual, records.get(channel, NO_RECORD)
            records[channel], outcome = _gated(
                record, residual, gates[channel], readings[channel], seen.stamp, config
            )
            return outcome

        bearing, distance = NO_BEARING, NO_RANGE
        if seen.bearing is not NONE:
            arc, covariance, nis, noise_share = of_bearing
            per_axis = 0.5 * sum(covariance[::4])  # half the trace, since it has rank 2
            outcome = gate(sensor.bearings, Residual(arc, nis, 2, noise_share, per_axis))
            bearing = BearingResult(outcome, arc, covariance, nis)
        if seen.range > 0.0:
            miss, variance, nis, noise_share = of_range
            outcome = gate(sensor.ranges, Residual((miss, 0.0, 0.0), nis, 1, noise_share, variance))
            distance = RangeResult(outcome, miss, variance, nis)

        fused = bearing.outcome is Outcome.FUSED, distance.outcome is Outcome.FUSED
        if any(fused):
            stored = stored if all(fused) else for_kernels(seen, ratio, *fused)
            state = kernels.correct(state, stored, target, constants)
        tested = Hypothesis(state, self.started, records, self.founders)
        return tested, Verdict(bearing, distance, residuals)

    def is_contradicted(self, config: Configuration) -> bool:
        return any(record.contradicts(config) for record in self.records.values())

    def status(
        self,
        stamp: int,
        stddev: float,
        distance: float,
        readings: ReadingsByChannel,
        config: Configuration,
    ) -> Status:
        """For one that is not in doubt, with this position σ at this range."""
        is_fed, agreed, kinds = stamp - self.started <= config.coast_after, 0, set()
        for channel, record in self.records.items():
            own, waited = readings[channel], stamp - record.last_agreed
            if waited <= config.coast_after or waited <= config.coast_periods * own.period:
                is_fed = True
            elif not own.is_recent(record.last_agreed, stamp):
                agreed += record.agreed
                continue
            if record.is_scattered:
                return Status.LOST
            agreed += record.agreed
            kinds.add(channel.kind)
        if not is_fed:
            return Status.COASTING
        if agreed < CONFIRMATIONS or (
            len(kinds) < 2 and self._rests_on_one_reading(stamp, readings)
        ):
            return Status.CONVERGING
        # On one kind alone, a fair prior must not pass for knowledge of what is not measured.
        limit = config.tracking_fraction / (1.0 if len(kinds) == 2 else 5.0)
        is_tight = stddev <= limit * distance or stddev <= config.tracking_stddev
        return Status.TRACKING if is_tight else Status.CONVERGING

    def _rests_on_one_reading(self, stamp: int, readings: ReadingsByChannel) -> bool:
        """Whether a reading that it started from may yet turn out to be wild."""
        return any(
            self.agreed(channel.kind) == 0
            and stamp - readings[channel].stamp
            <= max(_CONFIRMATION_WAIT, SILENT_PERIODS * readings[channel].period)
            for channel in self.founders
        )


def _gated(
    record: Record,
    residual: Residual,
    gate: float,
    readings: Readings,
    stamp: int,
    config: Configuration,
) -> tuple[Record, Outcome]:
    if gate == INHIBIT:
        return record.excused(), Outcome.INHIBITED
    # `force` fuses everything, repeats too.
    evidence = Evidence.NEW if gate == math.inf else readings.evidence
    if evidence is Evidence.REPEAT:
        return record.excused() if readings.is_stuck else record, Outcome.INHIBITED
    if not residual.nis <= gate:
        is_sudden = stamp - record.last_agreed <= SILENT_PERIODS * readings.period
        return record.after_rejecting(residual, is_sudden), Outcome.REJECTED
    if evidence is Evidence.BOUND and residual.noise_share > 0.5:
        return record.after_agreeing(stamp), Outcome.INHIBITED
    return record.after_fusing(residual, stamp, config.max_scatter), Outcome.FUSED
