"""Check each input and put it in its place in time, or refuse it."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Mapping
from typing import Any

from eqf_relnav.common.errors import InputError, Refused, brief
from eqf_relnav.common.stamps import MAX_STAMP, SECOND, format_stamp, nanoseconds
from eqf_relnav.common.vectors import Triple, cross, norm
from eqf_relnav.measurements import KINDS, input_forms
from eqf_relnav.measurements.channel import InputForm
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs import checks
from eqf_relnav.navigation.inputs.field_types import why_malformed
from eqf_relnav.navigation.inputs.frames import BODY, ORBITAL, SENSOR, unknown_frame
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.orbit_check import OrbitCheck
from eqf_relnav.navigation.inputs.thrusts import DUPLICATE, NO_MASS, HeldThrust
from eqf_relnav.navigation.inputs.types import (
    MEASUREMENTS,
    TOPICS,
    Attitude,
    CameraInfo,
    ChaserOrbit,
    Force,
    Input,
    SensorAttitude,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Transform,
)
from eqf_relnav.navigation.results import Refusal
from eqf_relnav.navigation.sensor_topics import TopicNames
from eqf_relnav.navigation.timeline import commands
from eqf_relnav.navigation.timeline.commands import Command
from eqf_relnav.navigation.timeline.thinning import Thinning
from eqf_relnav.navigation.timeline.timeline import Event, Timeline
from eqf_relnav.navigation.timeline.transform_intake import TransformIntake
from eqf_relnav.navigation.timeline.unused_thrust import WHY
from eqf_relnav.navigation.timeline.watermark import Watermark
from eqf_relnav.settings.table import is_test_bed

SETTLE_PERIOD = 15 * SECOND  # of stamps; settling in batches keeps `add` cheap
_HEAVIEST = 1e9  # kg
_COMMAND = len(KINDS)  # its rank within one stamp, after every form of measurement

Refuse = Callable[[str, int | None, str, str], Refusal]  # topic, stamp, cause, detail


@functools.cache
def _absent_kinds(*present: str) -> tuple[bool, ...]:
    """Within one stamp, measurements with more of the earlier kinds go first."""
    return tuple(kind.kind not in present for kind in KINDS)


class _NotUsable(Refused):
    """For thrust that is refused and yet kept, since the covariance must allow for it."""


class Intake:
    """`fresh` collects the measurements taken in, if it is a list, for whoever reports them."""

    def __init__(self, config: Configuration, refuse: Refuse) -> None:
        settings, delays = config.settings, [sensor.delay for sensor in config.sensors.values()]
        self._refuse, self._history = refuse, nanoseconds(settings["history"])
        self._topics = TopicNames(settings)
        self.config = config  # the newest
        self.earliness = max(0, -min(delays))  # by which a stamp can precede what it saw
        self.inputs = InputHistory(settings, max(0, *delays))
        self._frames, self._orbits = self.inputs.frames, self.inputs.orbits
        self.orbit_checks = {topic: OrbitCheck(settings, topic) for topic in self._orbits.series}
        self.watermark = Watermark(self._history, config.max_gap, self._evict)
        window = self._history + self.inputs.attitudes.max_gap + self.earliness + 2 * SETTLE_PERIOD
        self.timeline = Timeline(config, self.inputs, window)
        self.transforms = TransformIntake(
            settings, self.inputs, self.watermark, self.timeline, self._axes_changed
        )
        self._has_mass_since = -MAX_STAMP if settings["chaser.mass"] else MAX_STAMP
        self._changed_at: dict[str, int] = {}  # the latest stamp, for each setting that has changed
        self.fresh: list[Event] | None = None
        self.heard: dict[tuple[str, str], bool] = {}  # see unused_settings.py
        self._command_numbers, self._thinning = itertools.count(), Thinning()
        self._stores: dict[type, Callable[[Any, int], Any]] = {
            **{
                form.type: functools.partial(self._store_measurement, rank, form)
                for rank, form in enumerate(input_forms())
                if form.is_on(settings) or form.is_reduced  # an image is refused by its ids
            },
            Thrust: self._store_thrust,
            Force: self._store_thrust,
            TargetOrbit: self._store_orbit,
            ChaserOrbit: self._store_orbit,
            Attitude: self._store_attitude,
            SensorAttitude: self._store_attitude,
            TargetEphemeris: self._store_ephemeris,
        }
        if is_test_bed(settings):
            del self._stores[TargetEphemeris], self._stores[TargetOrbit], self._stores[ChaserOrbit]

    def take(self, item: Input) -> Refusal | None:
        store, watermark = self._stores.get(type(item)), self.watermark
        if store is None and type(item) not in (StaticTransform, Transform, CameraInfo):
            if type(item) in (*MEASUREMENTS, TargetEphemeris, TargetOrbit, ChaserOrbit):
                return None  # of a kind that the settings turn off
            raise TypeError(f"not an input of the Navigator: {brief(item)}")
        try:
            if store is None:
                if type(item) is not CameraInfo:
                    return self._take_transform(item)
                self._take_lens(item)
                return None
            stamp = operator.index(item.stamp)
            if not watermark.oldest < stamp < MAX_STAMP:
                # However old, a latched orbit is better than none.
                orbits = self._orbits.series.get(TOPICS[type(item)])
                watermark.check(stamp, may_be_old=orbits is not None and not orbits.stamps)
            token = store(item, stamp)
        except Refused as refused:
            if isinstance(refused, _NotUsable) and stamp != watermark.present:
                watermark.note(stamp, item)
            return self._refuse(self._topics.of(item), item.stamp, *refused.args)
        except (TypeError, ValueError, OverflowError):
            if not (why := why_malformed(item)):
                raise
            detail = f"in a {type(item).__name__}, {why}"
            return self._refuse(self._topics.of(item), None, "invalid", detail)
        if stamp != watermark.present and token is not None:
            watermark.note(stamp, token)
        return None

    def _take_lens(self, item: Any) -> None:
        """It may be latched long before the flight, so its stamp does not move the time."""
        sensors = self._frames.sensor_with_axes
        if item.frame not in sensors:
            raise unknown_frame(item.frame, sensors, SENSOR)
        stamp = min(max(operator.index(item.stamp), -MAX_STAMP), MAX_STAMP)
        changed = self.inputs.cameras.add(sensors[item.frame], stamp, item)
        if changed < MAX_STAMP:
            self.timeline.discard_from(changed)

    def _take_transform(self, item: Any) -> Refusal | None:
        refusal = None
        for drawn in self.transforms.take(item):
            if refused := self.take(drawn):
                refusal = refused
            elif self.transforms.kept is not None:
                self.transforms.kept.append(drawn)
        return refusal

    def reconfigure(self, changes: Mapping[str, Any], stamp: int | None) -> None:
        """For all that follows a stamp, or else the newest input. It does not move the time.

        Only the changes are queued, so that they combine in order of stamp and not of call.
        """
        watermark, command = self.watermark, commands.reconfigure(changes)
        if stamp is None:
            self.command_now(command)
            stamp = -MAX_STAMP if watermark.newest is None else watermark.newest
        else:
            stamp = min(max(stamp, watermark.oldest), MAX_STAMP - 1)
            self.timeline.insert(Event((stamp, _COMMAND, next(self._command_numbers)), "", command))
        if changes.get("chaser.mass"):
            self._has_mass_since = min(stamp, self._has_mass_since)
        latest = {n: v for n, v in changes.items() if stamp >= self._changed_at.get(n, stamp)}
        self._changed_at |= dict.fromkeys(latest, stamp)
        self.config = Configuration(self.config.settings.replace(latest))

    def command_now(self, command: Command) -> None:
        """After all that is stamped up to the newest input."""
        newest = self.watermark.newest
        stamp = -MAX_STAMP if newest is None else newest
        event = Event((stamp, _COMMAND, next(self._command_numbers)), "", command)
        self.timeline.insert(event)
        if newest is not None:
            self.watermark.note(stamp, event)

    def command_at(self, stamp: int, name: str, command: Command) -> None:
        if not self.watermark.oldest <= stamp < MAX_STAMP:
            raise InputError(f"{format_stamp(stamp)} s is outside the history")
        event = Event((stamp, _COMMAND, next(self._command_numbers)), name, command)
        self.timeline.insert(event)
        self.watermark.note(stamp, event)

    def _store_measurement(self, rank: int, form: InputForm, item: Any, stamp: int) -> Event | None:
        """None for one that `max_rate` leaves out."""
        report = checks.check_measurement(item, form, self._frames)
        if form.is_reduced:
            report, faults = self.inputs.cameras.usable(report, stamp)
            for fault in faults:
                self._refuse(self._topics.of(item), stamp, *fault.args)
        frame = report.frame or self._frames.orbital_name
        feature = -1 if report.feature is None else report.feature
        key = stamp, rank, _absent_kinds(*report.readings), frame, report.sensor, feature
        if period := self.config.sensors[report.sensor].least_period:
            earliest = self._thinning.earliest_before(key, period, self.watermark.oldest)
            if earliest < stamp:
                return None
            if earliest > stamp and (later := self.timeline.with_key((earliest, *key[1:]))):
                self._remove(later)
        if event := self.timeline.with_key(key):
            assert isinstance(event.action, checks.Report)
            event.action = event.action.with_detection(report.readings)
            self.timeline.discard_from(stamp)
        else:
            self.timeline.insert(event := Event(key, self._topics.of(item), report))
        self._note_frame(frame, stamp, event.topic)
        for kind, (_, stddev) in report.readings.items():
            if not self.heard.get((report.sensor, kind)):
                self.heard[report.sensor, kind] = not stddev
        if self.fresh is not None and not (report is not event.action and event in self.fresh):
            self.fresh.append(event)
        return event

    def _store_thrust(self, item: Thrust | Force, stamp: int) -> Input:
        is_force, mass, mounts = type(item) is Force, 1.0, self.inputs.mounts
        if is_force:
            mass = self.config.settings["chaser.mass"] if stamp >= self._has_mass_since else 0.0
        vector, frame = checks.check_thrust(item, self._frames, mass or _HEAVIEST)
        is_a_thruster = frame not in self._frames.is_body
        held, is_whole = HeldThrust(vector, frame, is_force), bool(mass) and not is_a_thruster
        is_duplicate = self.inputs.thrusts.insert(stamp, held, is_whole)
        self.timeline.discard_from(stamp + 1)
        if is_a_thruster and frame not in mounts.thrusters:
            mounts.thrusters.add(frame)
            self.transforms.follow_the_tree()
        if not mass:
            raise _NotUsable(NO_MASS, WHY[NO_MASS])
        if is_a_thruster and not mounts.is_mentioned(frame):
            cause, detail = unknown_frame(frame, self._frames.is_body, BODY, ORBITAL).args
            raise _NotUsable(cause, f"{detail}; if a thruster's, publish its mount on /tf_static")
        if is_duplicate:
            raise _NotUsable(DUPLICATE, f"{WHY[DUPLICATE]}. All but the least widen the covariance")
        return item

    def _store_attitude(self, item: Attitude | SensorAttitude, stamp: int) -> Input:
        sample = checks.check_attitude(item, self._frames)
        changed = self.inputs.attitudes.add(stamp, sample)
        if sample.frame:
            self._note_frame(sample.frame, stamp, TOPICS[Attitude])
        self._axes_changed(*changed)
        return item

    def _note_frame(self, frame: str, stamp: int, topic: str) -> None:
        mounts = self.inputs.mounts
        if stamp < mounts.first_stamps.get(frame, MAX_STAMP):
            mounts.first_stamps[frame] = stamp
            if frame not in mounts.topics and frame not in self._frames.orbital:
                mounts.topics[frame] = topic
                self.transforms.follow_the_tree()

    def _axes_changed(self, start: int, end: int) -> None:
        """Those of the body or of a sensor, for these stamps."""
        self.inputs.thrusts.turn_again(start, end)
        self.timeline.discard_from(start - self.earliness)

    def _store_ephemeris(self, item: TargetEphemeris, stamp: int) -> TargetEphemeris:
        omega, _, r_t, _ = target = checks.check_ephemeris(item, self._frames)
        self._insert_orbit(TOPICS[TargetEphemeris], stamp, target, omega, r_t)
        return item

    def _store_orbit(self, item: TargetOrbit | ChaserOrbit, stamp: int) -> Input:
        position, velocity = checks.check_orbit(item, self._frames)
        radius, momentum = norm(position), norm(cross(position, velocity))
        if momentum == 0.0:
            raise Refused(
                "invalid", "position and velocity are zero or parallel, which is no orbit"
            )
        omega, r_t = (0.0, -momentum / radius**2, 0.0), (0.0, 0.0, -radius)
        self._insert_orbit(TOPICS[type(item)], stamp, (position, velocity), omega, r_t)
        self._orbits.is_ephemeris_alone = False
        return item

    def _insert_orbit(self, topic: str, stamp: int, value: Any, omega: Triple, r_t: Triple) -> None:
        orbit_check = self.orbit_checks[topic]
        state = None if topic == TOPICS[TargetEphemeris] else value
        orbit_check.check(omega, r_t, state)
        is_first = self._orbits.series[topic].insert(stamp, value) == 0
        orbit_check.watch(stamp, omega, r_t, state)
        self.timeline.discard_for_orbit(-MAX_STAMP if is_first else stamp)

    def _remove(self, event: Event) -> None:
        self.timeline.remove(event)
        if self.fresh and event in self.fresh:
            self.fresh.remove(event)

    def _evict(self, token: Any, cause: str) -> None:
        """Take back an input whose stamp the others have not borne out."""
        inputs, stamp, topic = self.inputs, token.stamp, TOPICS.get(type(token)) or token.topic
        orbits = self._orbits.series.get(topic)
        if isinstance(token, Event):
            self._remove(token)
            if not token.topic and callable(token.action):
                self.command_now(token.action)  # it only borrowed that stamp
                return
        elif orbits is not None:
            if cause == "too_old" and orbits.stamps == [stamp]:
                return
            orbits.remove(stamp)
            self.orbit_checks[topic].forget()
        elif isinstance(token, (Thrust, Force)):
            inputs.thrusts.remove(stamp)
        else:
            self._axes_changed(*inputs.attitudes.take_back(stamp))
        self.timeline.discard_from(stamp if orbits is None else -MAX_STAMP)
        side = "ahead of" if cause == "future" else "behind"
        self._refuse(topic, stamp, cause, f"far {side} the inputs around it")
