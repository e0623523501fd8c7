"""Compare each topic's stamps with the clock on which they were received, in a node or a bag.

Lateness cannot be told from a stamp that is too early. So an offset is blamed on the stamps only
if it is steady and no latency explains it: they are ahead, or behind by more than the history, or
off by just what lies between two time scales.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from eqf_relnav.clocks.missed_thrust import MissedThrust
from eqf_relnav.clocks.source import (
    OTHER_CLOCK,
    SAMPLES,
    THRUSTS,
    Source,
    finding_on,
    on_another_clock,
    with_an_offset,
)
from eqf_relnav.clocks.time_scales import STEADY, describe_offset, time_scale
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.navigation.inputs import (
    MEASUREMENTS,
    Attitude,
    CameraInfo,
    Input,
    SensorAttitude,
    SettingsChange,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Transform,
)
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.inputs.tf_sources import TfSource, tf_sources
from eqf_relnav.navigation.inputs.transform_tree import tf_name
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.navigation.sensor_topics import measurement_topic
from eqf_relnav.settings.checked import UNNAMED, Settings

ON_TIME = 2 * SECOND  # what ordinary latency and a coarse clock add up to
MAY_BE_OLD = (TargetEphemeris, TargetOrbit)  # or a prediction: it is carried along the orbit
_SAMPLE_PERIOD = SECOND
_FAR_SAMPLES = 3  # for another clock, which no stall can look like


class StampWatch:
    """`on_finding` is called once for each source and cause.

    `on_fault` is told about once a second what `Host.note_clock_fault` is to know.
    """

    def __init__(self, settings: Settings, on_finding: Callable[[Finding], object]) -> None:
        self._settings, self._on_finding = settings, on_finding
        self.on_fault: Callable[[float], object] | None = None
        self._missed_thrust = MissedThrust(settings)
        self._history = nanoseconds(settings["history"])
        self._max_gap = nanoseconds(settings["max_gap"])
        self._sensors = Frames(settings).sensor_of
        self._on_tf = tf_sources(settings)
        self._sources: dict[tuple[type, str], Source] = {}
        self.is_paused = False  # while the node is behind, an input's age says nothing of its clock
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
        self._missed_thrust.forget()
        for source in self._sources.values():
            source.next_sample = 0
            source.offsets.clear()
            source.times.clear()

    def check(self, item: Input, now: int) -> Refusal | None:
        """Refuses what is on another clock, before it can carry the filter's time with it."""
        source = self._source_of(item)
        offset = item.stamp - source.delay - now
        if isinstance(item, THRUSTS):
            self._missed_thrust.note(item, now, is_used=abs(offset) <= self._history)
        if now >= source.next_sample and not self.is_paused:
            self._sample(source, offset, now)
            if self.on_fault and self._settings["lost.on_clock_faults"]:
                self.on_fault(self._velocity_error(now))
        if source.finding and self._is_left_out(source, offset):
            return Refusal(source.topic, "other_clock", f"{describe_offset(offset)} the others")
        return None

    def _is_left_out(self, source: Source, offset: int) -> bool:
        return source.is_on_another_clock() and abs(offset) > self._history

    def _velocity_error(self, now: int) -> float:
        error = 0.0
        for source in self._sources.values():
            if source.spoils_estimate(now):
                return math.inf
            if source.kind in THRUSTS and source.is_on_another_clock():
                error = self._missed_thrust.delta_v(now)
        return error

    def watches(self, item: Input) -> bool:
        """Of the transforms, only those that are plainly an attitude or a detection."""
        if isinstance(item, Transform):
            return self._drawn_from(item) is not None
        return not isinstance(item, (StaticTransform, SettingsChange, CameraInfo))

    def _drawn_from(self, item: Transform) -> TfSource | None:
        frames = {tf_name(item.frame), tf_name(item.child_frame)}
        return next((s for s in self._on_tf if frames == {s.frame, s.reference}), None)

    def _source_of(self, item: Any) -> Source:
        kind, sensor = type(item), UNNAMED
        if kind in MEASUREMENTS:
            sensor = self._sensors.get(item.frame, UNNAMED)
        elif kind is SensorAttitude:
            kind = Attitude
        elif kind is Transform and (drawn := self._drawn_from(item)):
            kind, sensor = drawn.kind, drawn.sensor
        if (source := self._sources.get((kind, sensor))) is None:
            is_measurement = kind in MEASUREMENTS
            delay = self._settings.of_sensor(sensor, "sensor.delay") if is_measurement else 0.0
            topic = measurement_topic(self._settings, sensor, kind)
            source = self._sources[kind, sensor] = Source(kind, topic, sensor, nanoseconds(delay))
        return source

    def _sample(self, source: Source, offset: int, now: int) -> None:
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
        if source.has_offset() and abs(max(source.offsets) - source.steady_offset) <= ON_TIME:
            return  # a spell of latency does not put it right
        finding = self._judge(source)
        if finding or len(source.offsets) == SAMPLES:
            source.finding, source.steady_offset = finding, max(source.offsets)
        if finding and (key := (source.topic, source.sensor, finding.cause)) not in self._told:
            self._told.add(key)
            self._on_finding(finding)

    def _others_are_on_time(self, source: Source) -> bool:
        """If none is, the fault may as well be the clock's: a simulation's need not keep pace."""
        return any(
            other.offsets
            and other.times[-1] >= source.times[0]
            and all(abs(offset) <= ON_TIME for offset in other.offsets)
            for other in self._sources.values()
        )

    def _judge(self, source: Source) -> Finding | None:
        offsets, is_odd_one = list(source.offsets), self._others_are_on_time(source)
        is_ephemeris = source.kind in MAY_BE_OLD
        latest, far = offsets[-_FAR_SAMPLES:], self._max_gap if is_ephemeris else OTHER_CLOCK
        if is_odd_one and len(latest) == _FAR_SAMPLES and min(map(abs, latest)) > far:
            return on_another_clock(source, max(latest))
        if len(offsets) < SAMPLES or min(map(abs, offsets)) <= ON_TIME:
            return None

        offset = max(offsets)  # that of the message with the least latency
        is_steady = offset - min(offsets) <= max(STEADY, abs(offset) // 100)
        was_always_so = is_steady and abs(offset - source.first_offset) <= STEADY
        if not (is_odd_one or was_always_so):
            return None
        if is_steady and is_odd_one and abs(offset) > self._history and not is_ephemeris:
            return on_another_clock(source, offset)
        if is_steady and time_scale(offset):
            return with_an_offset(source, offset)
        if is_ephemeris:
            return None
        if is_steady and is_odd_one and offset > 0:
            return with_an_offset(source, offset)
        if -self._history <= offset < 0:
            late = f"arrives {-offset / SECOND:.1f} s late, and is used at its stamps"
            return finding_on(source, "late", late)
        return None
