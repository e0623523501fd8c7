"""What is known of one topic's stamps, and how a fault in them is put to the user."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field

from eqf_relnav.clocks.time_scales import describe_offset, time_scale
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.navigation.inputs import (
    MEASUREMENTS,
    Attitude,
    Force,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.navigation.integrity.thresholds import SILENCE, SILENT_PERIODS
from eqf_relnav.navigation.results import Finding
from eqf_relnav.settings.checked import Settings, sensor_setting

OTHER_CLOCK = 3600 * SECOND  # a stamp further from the clock than this is not on it
STAMP_OFFSET = "stamp_offset"
SAMPLES = 8  # in a row, that a finding rests on
THRUSTS = (Thrust, Force)
_SENSED = (*MEASUREMENTS, Attitude)


def _is_harmful(kind: type, offset: int) -> bool:
    """Of a steady offset. Thrust and orbits may be sent ahead, and an ephemeris hardly changes."""
    return kind in _SENSED or (kind is not TargetEphemeris and bool(time_scale(offset)))


@dataclass
class Source:
    """A topic, or one named sensor on it. An offset is a stamp less the clock, in nanoseconds."""

    kind: type
    topic: str
    sensor: str
    delay: int  # the part of its offset that the settings account for
    offsets: deque[int] = field(default_factory=lambda: deque(maxlen=SAMPLES))
    times: deque[int] = field(default_factory=lambda: deque(maxlen=SAMPLES))
    first_offset: int = 0
    next_sample: int = 0
    finding: Finding | None = None
    steady_offset: int = 0  # that a finding of one rests on

    def has_offset(self) -> bool:
        return self.finding is not None and self.finding.cause == STAMP_OFFSET

    def is_on_another_clock(self) -> bool:
        return self.finding is not None and self.finding.cause == "other_clock"

    def spoils_estimate(self, now: int) -> bool:
        """Whether the filter is still taking inputs from it at stamps that must be wrong."""
        if not (self.has_offset() and self.times and _is_harmful(self.kind, self.steady_offset)):
            return False
        period = (self.times[-1] - self.times[0]) / max(len(self.times) - 1, 1)
        return now - self.times[-1] <= max(SILENCE, SILENT_PERIODS * period)


def on_another_clock(source: Source, offset: int) -> Finding:
    cause = time_scale(offset) or "time since boot, or a use_sim_time unlike the others'"
    if -OTHER_CLOCK < offset < 0:
        cause += ", unless it is truly that late (then raise history)"
    fix = "Stamp it with the clock that the others use"
    if source.kind in THRUSTS:
        fix += ". The status turns to lost once the missing thrust matters"
    return finding_on(
        source,
        "other_clock",
        f"is on another clock than the other inputs, {describe_offset(offset)} them, and is "
        f"left out. Likely cause: {cause}. {fix}",
    )


def with_an_offset(source: Source, offset: int) -> Finding:
    cause = time_scale(offset) or "a clock that is not synchronised"
    fix = "Correct the stamps"
    name, delay = sensor_setting(source.sensor, "sensor.delay"), source.delay + offset
    entry = Settings.declaration(name)
    is_measurement = source.kind in MEASUREMENTS
    if is_measurement and entry and entry.low <= delay / SECOND <= entry.high:
        fix += f", or set {name} to {delay / SECOND:.1f} plus its latency"
    if _is_harmful(source.kind, offset):
        fix += ". Until then the status is lost, unless lost.on_clock_faults is off"
    return finding_on(
        source,
        STAMP_OFFSET,
        f"has stamps a steady {describe_offset(offset)} the receive times. Likely cause: "
        f"{cause}. {fix}",
    )


def finding_on(source: Source, cause: str, detail: str) -> Finding:
    return Finding(source.topic, cause, f"{source.sensor or 'it'} {detail}")
