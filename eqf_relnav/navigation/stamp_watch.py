"""Compare each topic's stamps with the clock on which they were received, in a node or a bag.

Lateness cannot be told from a stamp that is too early. So an offset is blamed on the stamps only
if it is steady and no latency explains it: they are ahead, or behind by more than the history, or
off by just what lies between two time scales.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.navigation.inputs import Input, Range, RangeBearing, TargetEphemeris, TargetOrbit
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.navigation.sensor_topics import measurement_topic
from eqf_relnav.navigation.settings import UNNAMED, Settings, sensor_setting

OTHER_CLOCK = 3600 * SECOND  # a stamp further from the clock than this is not on it
ON_TIME = 2 * SECOND  # what ordinary latency and a coarse clock add up to
MAY_BE_OLD = (TargetEphemeris, TargetOrbit)  # or a prediction: it is carried along the orbit
_SAMPLE_PERIOD = SECOND
_SAMPLES = 8  # in a row, that a finding rests on
_FAR_SAMPLES = 3  # for another clock, which no stall can look like
_STEADY = SECOND // 2  # the spread of a steady offset, and the latency allowed on a time scale's
_TIME_SCALES = {  # s by which stamps lead the clock
    18.0: "GPS time for UTC",
    37.0: "TAI for UTC",
    69.184: "TT for UTC",
    19.0: "TAI for GPS time",
    -18.0: "UTC where the clock is on GPS time, or leap seconds taken off twice",
    -37.0: "UTC where the clock is on TAI, or leap seconds taken off twice",
    -69.184: "UTC where the clock is on TT",
    -19.0: "GPS time where the clock is on TAI",
}


def time_scale(offset: int) -> str | None:
    """The mix-up that puts stamps this many nanoseconds ahead of the clock, if there is one."""
    zones = {1800.0 * k: "local time for UTC" for k in range(-24, 29) if abs(k) > 1}
    for seconds, name in (_TIME_SCALES | zones).items():
        if -_STEADY // 5 <= nanoseconds(seconds) - offset <= _STEADY:
            return name
    return None


def describe_offset(offset: int) -> str:
    return f"{abs(offset) / SECOND:.1f} s {'ahead of' if offset > 0 else 'behind'}"


@dataclass
class _Source:
    """A topic, or one named sensor on it. An offset is a stamp less the clock, in nanoseconds."""

    kind: type
    topic: str
    sensor: str
    delay: int  # the part of its offset that the settings account for
    offsets: deque[int] = field(default_factory=lambda: deque(maxlen=_SAMPLES))
    times: deque[int] = field(default_factory=lambda: deque(maxlen=_SAMPLES))
    first_offset: int = 0
    next_sample: int = 0
    finding: Finding | None = None


class StampWatch:
    """`on_finding` is called once for each source and cause."""

    def __init__(self, settings: Settings, on_finding: Callable[[Finding], object]) -> None:
        self._settings, self._on_finding = settings, on_finding
        self._history = nanoseconds(settings["history"])
        self._max_gap = nanoseconds(settings["max_gap"])
        self._sensors = {settings.of_sensor(s, "sensor.frame"): s for s in settings["sensor_names"]}
        self._sources: dict[tuple[type, str], _Source] = {}
        self._told: set[tuple[str, str, str]] = set()

    @property
    def findings(self) -> list[Finding]:
        """Those that hold now."""
        return [source.finding for source in self._sources.values() if source.finding]

    def delay_of(self, item: Input) -> int:
        """By which its stamp is stated to be late."""
        return self._source_of(item).delay

    def rewind(self) -> None:
        """The clock has gone back. A finding stands until newer stamps refute it."""
        for source in self._sources.values():
            source.next_sample = 0
            source.offsets.clear()
            source.times.clear()

    def check(self, item: Input, now: int) -> Refusal | None:
        """Refuses what is on another clock, before it can carry the filter's time with it."""
        source = self._source_of(item)
        offset = item.stamp - source.delay - now
        if now >= source.next_sample:
            self._sample(source, offset, now)
        if source.finding and self._is_left_out(source, offset):
            return Refusal(source.topic, "other_clock", f"{describe_offset(offset)} the others")
        return None

    def _is_left_out(self, source: _Source, offset: int) -> bool:
        is_known = source.finding is not None and source.finding.cause == "other_clock"
        return is_known and abs(offset) > self._history

    def _source_of(self, item: Input) -> _Source:
        kind = type(item)
        is_measurement = kind is RangeBearing or kind is Range
        sensor = self._sensors.get(item.frame, UNNAMED) if is_measurement else UNNAMED
        if (source := self._sources.get((kind, sensor))) is None:
            delay = self._settings.of_sensor(sensor, "sensor.delay") if is_measurement else 0.0
            topic = measurement_topic(self._settings, sensor, kind)
            source = self._sources[kind, sensor] = _Source(kind, topic, sensor, nanoseconds(delay))
        return source

    def _sample(self, source: _Source, offset: int, now: int) -> None:
        if not source.offsets:
            source.first_offset = offset
        source.next_sample = now + _SAMPLE_PERIOD
        source.offsets.append(offset)
        source.times.append(now)
        if abs(offset) <= ON_TIME:
            source.finding = None
            return
        if self._is_left_out(source, offset):
            return  # even while the others are silent
        finding = self._judge(source)
        if finding or len(source.offsets) == _SAMPLES:
            source.finding = finding
        if finding and (key := (source.topic, source.sensor, finding.cause)) not in self._told:
            self._told.add(key)
            self._on_finding(finding)

    def _others_are_on_time(self, source: _Source) -> bool:
        """If none is, the fault may as well be the clock's: a simulation's need not keep pace."""
        return any(
            other.offsets
            and other.times[-1] >= source.times[0]
            and all(abs(offset) <= ON_TIME for offset in other.offsets)
            for other in self._sources.values()
        )

    def _judge(self, source: _Source) -> Finding | None:
        offsets, is_odd_one = list(source.offsets), self._others_are_on_time(source)
        is_ephemeris = source.kind in MAY_BE_OLD
        latest, far = offsets[-_FAR_SAMPLES:], self._max_gap if is_ephemeris else OTHER_CLOCK
        if is_odd_one and len(latest) == _FAR_SAMPLES and min(map(abs, latest)) > far:
            return _on_another_clock(source, max(latest))
        if len(offsets) < _SAMPLES or min(map(abs, offsets)) <= ON_TIME:
            return None

        offset = max(offsets)  # that of the message with the least latency
        is_steady = offset - min(offsets) <= max(_STEADY, abs(offset) // 100)
        was_always_so = is_steady and abs(offset - source.first_offset) <= _STEADY
        if not (is_odd_one or was_always_so):
            return None
        if is_steady and is_odd_one and abs(offset) > self._history and not is_ephemeris:
            return _on_another_clock(source, offset)
        if is_steady and time_scale(offset):
            return _with_an_offset(source, offset)
        if is_ephemeris:
            return None
        if is_steady and is_odd_one and offset > 0:
            return _with_an_offset(source, offset)
        if -self._history <= offset < 0:
            late = f"arrives {-offset / SECOND:.1f} s late, and is used at its stamps"
            return _finding(source, "late", late)
        return None


def _on_another_clock(source: _Source, offset: int) -> Finding:
    cause = time_scale(offset) or "time since boot, or a use_sim_time unlike the others'"
    if -OTHER_CLOCK < offset < 0:
        cause += ", unless it is truly that late (then raise history)"
    return _finding(
        source,
        "other_clock",
        f"is on another clock than the other inputs, {describe_offset(offset)} them, and is "
        f"left out. Likely cause: {cause}. Stamp it with the clock that the others use",
    )


def _with_an_offset(source: _Source, offset: int) -> Finding:
    cause = time_scale(offset) or "a clock that is not synchronised"
    fix = "Correct the stamps"
    name, delay = sensor_setting(source.sensor, "sensor.delay"), source.delay + offset
    entry = Settings.declaration(name)
    is_measurement = source.kind in (RangeBearing, Range)
    if is_measurement and entry and entry.low <= delay / SECOND <= entry.high:
        fix += f", or set {name} to {delay / SECOND:.1f} plus its latency"
    return _finding(
        source,
        "stamp_offset",
        f"has stamps a steady {describe_offset(offset)} the receive times. Likely cause: "
        f"{cause}. If so the estimate can be wrong, whatever its status. {fix}",
    )


def _finding(source: _Source, cause: str, detail: str) -> Finding:
    return Finding(source.topic, cause, f"{source.sensor or 'it'} {detail}")
