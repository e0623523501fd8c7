"""Check each input and put it in its place in time, or refuse it and leave no trace."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable
from typing import Any

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.stamps import MAX_STAMP, SECOND, format_stamp, nanoseconds
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs import checks
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.orbit_check import OrbitCheck
from eqf_relnav.navigation.inputs.series import HeldThrust
from eqf_relnav.navigation.inputs.types import (
    NONE,
    TOPICS,
    Attitude,
    Input,
    Range,
    RangeBearing,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.navigation.results import Refusal, Refused
from eqf_relnav.navigation.timeline.commands import Command
from eqf_relnav.navigation.timeline.timeline import Event, Timeline
from eqf_relnav.navigation.timeline.watermark import Watermark

SETTLE_PERIOD = 15 * SECOND  # of stamps; settling in batches keeps `add` cheap
_RANGE_BEARING, _RANGE, _COMMAND = range(3)  # their order within one stamp

Refuse = Callable[[str, int | None, str, str], Refusal]  # topic, stamp, cause, detail


class Intake:
    """`fresh` collects the measurements taken in, if it is a list, for whoever reports them."""

    def __init__(self, config: Configuration, refuse: Refuse) -> None:
        settings, delays = config.settings, [sensor.delay for sensor in config.sensors.values()]
        self._refuse, self._history = refuse, nanoseconds(settings["history"])
        self._frames, self.orbit_check = Frames(settings), OrbitCheck(settings)
        self.earliness = max(0, -min(delays))  # by which a stamp can precede what it saw
        attitude_gap = nanoseconds(settings["attitude.max_gap"])
        self.inputs = InputHistory(attitude_gap, max(0, *delays))
        self.watermark = Watermark(self._history, config.max_gap, self._evict)
        window = self._history + attitude_gap + self.earliness + 2 * SETTLE_PERIOD
        self.timeline = Timeline(config, self.inputs, window)
        self.fresh: list[Event] | None = None
        self._command_numbers = itertools.count()
        self._stores: dict[type, Callable[[Any, int], Any]] = {
            RangeBearing: self._store_measurement,
            Range: self._store_measurement,
            Thrust: self._store_thrust,
            Attitude: self._store_attitude,
            TargetEphemeris: self._store_ephemeris,
        }

    def take(self, item: Input) -> Refusal | None:
        store, watermark = self._stores.get(type(item)), self.watermark
        if store is None:
            raise TypeError(f"not an input of the Navigator: {brief(item)}")
        try:
            stamp = operator.index(item.stamp)
            if not watermark.oldest < stamp < MAX_STAMP:
                self._check_stamp(item, stamp)
            token = store(item, stamp)
        except Refused as refused:
            return self._refuse(TOPICS[type(item)], item.stamp, *refused.args)
        except (TypeError, ValueError, OverflowError) as error:
            return self._refuse(TOPICS[type(item)], None, "invalid", f"{brief(item)}: {error}")
        if stamp != watermark.present:
            watermark.note(stamp, token)
        return None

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

    def _check_stamp(self, item: Input, stamp: int) -> None:
        if not -MAX_STAMP < stamp < MAX_STAMP:
            raise Refused("invalid", "the stamp does not fit in 64 bits")
        # However old, a latched ephemeris is better than none.
        first_ephemeris = type(item) is TargetEphemeris and not self.inputs.ephemerides.stamps
        if stamp < self.watermark.oldest and not first_ephemeris:
            late, history = ((self.watermark.present or 0) - stamp) / SECOND, self._history / SECOND
            raise Refused(
                "too_old", f"{late:.6g} s behind the newest input; history is {history:g} s"
            )

    def _store_measurement(self, item: RangeBearing | Range, stamp: int) -> Event:
        if isinstance(item, RangeBearing):
            rank, reading = _RANGE_BEARING, checks.check_range_bearing(item, self._frames)
        else:
            rank, reading = _RANGE, checks.check_range(item, self._frames)
        frame = item.frame or self._frames.orbital_name
        key = (stamp, rank, reading.bearing is NONE, reading.range == 0.0, frame)
        event = Event(key, TOPICS[type(item)], reading)
        self.timeline.insert(event)
        if self.fresh is not None:
            self.fresh.append(event)
        return event

    def _store_thrust(self, item: Thrust, stamp: int) -> Thrust:
        acceleration, in_body = checks.check_thrust(item, self._frames)
        if in_body:
            self.inputs.thrusts.insert_in_body(stamp, acceleration)
        else:
            self.inputs.thrusts.insert(stamp, HeldThrust(acceleration))
        self.timeline.discard_from(stamp + 1)
        return item

    def _store_attitude(self, item: Attitude, stamp: int) -> Attitude:
        self.inputs.attitudes.insert(stamp, checks.check_attitude(item, self._frames))
        self._attitude_changed(stamp)
        return item

    def _attitude_changed(self, stamp: int) -> None:
        start, end = self.inputs.attitudes.reach_of(stamp)
        self.inputs.thrusts.turn_again(start, end)
        self.timeline.discard_from(start - self.earliness)

    def _store_ephemeris(self, item: TargetEphemeris, stamp: int) -> TargetEphemeris:
        omega, _, r_t, _ = target = checks.check_ephemeris(item, self._frames)
        self.orbit_check.check(omega, r_t)
        is_first = self.inputs.ephemerides.insert(stamp, target) == 0
        self.orbit_check.watch(stamp, omega, r_t)
        self.timeline.discard_from(-MAX_STAMP if is_first else stamp + 1)
        return item

    def _evict(self, token: Any, cause: str) -> None:
        """Take back an input whose stamp the others have not borne out."""
        inputs, stamp = self.inputs, token.stamp
        if isinstance(token, Event):
            self.timeline.remove(token)
            if self.fresh and token in self.fresh:
                self.fresh.remove(token)
            if not token.topic and callable(token.action):
                self.command_now(token.action)  # it only borrowed that stamp
                return
        elif isinstance(token, TargetEphemeris):
            if cause == "too_old" and inputs.ephemerides.stamps == [stamp]:
                return
            inputs.ephemerides.remove(stamp)
            self.orbit_check.forget()
        elif isinstance(token, Thrust):
            inputs.thrusts.remove(stamp)
        else:
            inputs.attitudes.remove(stamp)
            self._attitude_changed(stamp)
        self.timeline.discard_from(-MAX_STAMP if isinstance(token, TargetEphemeris) else stamp)
        side = "ahead of" if cause == "future" else "behind"
        topic = TOPICS.get(type(token)) or token.topic
        self._refuse(topic, stamp, cause, f"far {side} the inputs around it")
