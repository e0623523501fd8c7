"""One running filter, with its record for each channel."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from eqf_relnav.common.records import Table, blank_table, readable
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.configuration import Channel, Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.history import Measurement
from eqf_relnav.navigation.integrity.readings import Readings
from eqf_relnav.navigation.integrity.record import Record, excuse
from eqf_relnav.navigation.integrity.verdict import Verdict
from eqf_relnav.navigation.stored import StoredEphemeris, StoredState


@dataclass(slots=True)
class Hypothesis:
    """Never changed, and neither is its table."""

    state: StoredState
    started: int
    records: Table[Record]

    @classmethod
    def of(cls, start: Gaussian, config: Configuration, *founders: Channel) -> Hypothesis:
        state = kernels.start(start.mean, start.covariance, config.initial_riccati, config.gamma)
        records = blank_table(Record, len(config.channels))
        for channel in founders:
            records[channel.row].is_founder = True
        return cls(state, start.stamp, records)

    def with_state(self, state: StoredState) -> Hypothesis:
        return Hypothesis(state, self.started, self.records)

    def tested(
        self,
        seen: Measurement,
        readings: Table[Readings],
        gates: tuple[float, float],
        target: StoredEphemeris,
        config: Configuration,
    ) -> tuple[Hypothesis, bool, Verdict]:
        """Gate and fuse. Also says whether any channel now casts doubt on it."""
        state, records, is_doubted, verdict = kernels.fuse(
            self.state,
            self.records,
            readings,
            seen.stamp,
            seen.stored,
            gates,
            seen.sensor.wander,
            target,
            config.constants,
        )
        return Hypothesis(state, self.started, readable(Record, records)), is_doubted, verdict

    def tainted(self) -> Hypothesis:
        records = self.records.copy()
        for record in records:
            record.is_tainted = True
        return Hypothesis(self.state, self.started, records)

    def excusing(self, channels: Iterable[Channel]) -> Hypothesis:
        records = self.records.copy()
        for channel in channels:
            excuse(records[channel.row])
        return Hypothesis(self.state, self.started, records)

    def motion(self, config: Configuration) -> tuple[Vec3, Vec3]:
        r, v = kernels.motion(self.state, config.gamma)
        return Vec3(*r), Vec3(*v)

    def gaussian(self, stamp: int, config: Configuration) -> Gaussian:
        return Gaussian(
            stamp, config.error_states, *kernels.describe_whole(self.state, config.gamma)
        )

    @property
    def agreed(self) -> int:
        return sum(record.agreed for record in self.records)
