"""The filter as users drive it: stamped inputs in, estimates out."""

from __future__ import annotations

import itertools
import operator
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import MAX_STAMP, SECOND, format_stamp, nanoseconds
from eqf_relnav.navigation import checks, commands
from eqf_relnav.navigation.checks import Refused
from eqf_relnav.navigation.frames import Frames
from eqf_relnav.navigation.horizon import Horizon
from eqf_relnav.navigation.inputs import (
    NONE,
    TOPICS,
    Attitude,
    Input,
    Range,
    RangeBearing,
    TargetEphemeris,
    Thrust,
    Vector,
)
from eqf_relnav.navigation.moment import Surroundings
from eqf_relnav.navigation.results import Estimate, Outcome, Refusal, Update
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.navigation.timeline import Command, Event, Timeline
from eqf_relnav.navigation.track import FUSED
from eqf_relnav.navigation.tuning import Tuning
from eqf_relnav.orbit.ephemeris import unpack_ephemeris

_SETTLE_PERIOD = 15 * SECOND  # of stamps; settling in batches keeps `add` cheap
_COMMAND = 9  # sorts after the measurements of the same stamp


class Navigator:
    """Relative navigation from stamped inputs, in any order within the history.

    `on_update` is called for each measurement as soon as it can be fused. `on_settled` is called
    for each measurement in order of stamp, once no late input can change the result any more.
    `on_refusal` is called for each input that is left out. Not thread-safe.
    """

    def __init__(
        self,
        settings: Settings | Mapping[str, Any] | None = None,
        *,
        on_update: Callable[[Update], object] | None = None,
        on_settled: Callable[[Update], object] | None = None,
        on_refusal: Callable[[Refusal], object] | None = None,
    ) -> None:
        self.settings = settings if isinstance(settings, Settings) else Settings(settings)
        self.refusals: Counter[tuple[str, str]] = Counter()  # by topic and cause
        self._on_update, self._on_settled, self._on_refusal = on_update, on_settled, on_refusal
        self._tuning = Tuning(self.settings)
        self._mu: float = self.settings["gravity.mu"]
        self._frames = Frames(self.settings)
        history = nanoseconds(self.settings["history"])
        attitude_gap = nanoseconds(self.settings["attitude.max_gap"])
        self._horizon = Horizon(history, self._tuning.max_gap, self._evict)
        self._surroundings = Surroundings(attitude_gap)
        window = history + attitude_gap + 2 * _SETTLE_PERIOD
        self._timeline = Timeline(self._tuning, self._surroundings, window)
        self._unreported: list[Event] = []
        self._next_settling = -MAX_STAMP + 1
        self._command_numbers = itertools.count()
        self._stores: dict[type, Callable[[Any, int], Any]] = {
            RangeBearing: self._store_measurement,
            Range: self._store_measurement,
            Thrust: self._store_thrust,
            Attitude: self._store_attitude,
            TargetEphemeris: self._store_ephemeris,
        }

    @property
    def newest_stamp(self) -> int | None:
        """The stamp of the newest input, or None before the first."""
        return self._horizon.newest

    def add(self, item: Input) -> Refusal | None:
        """Take one input. Returns why, if it is refused; it then leaves no trace but the count."""
        store, horizon = self._stores.get(type(item)), self._horizon
        if store is None:
            raise TypeError(f"not an input of the Navigator: {brief(item)}")
        try:
            stamp = operator.index(item[0])
            if not horizon.oldest < stamp < MAX_STAMP:
                self._check_stamp(item, stamp)
            token = store(item, stamp)
        except Refused as refused:
            return self._refuse(TOPICS[type(item)], item[0], *refused.args)
        except (TypeError, ValueError, OverflowError) as error:
            return self._refuse(TOPICS[type(item)], None, "invalid", f"{brief(item)}: {error}")
        if stamp != horizon.present:
            horizon.note(stamp, token)
        if self._unreported:
            self._report()
        if horizon.oldest >= self._next_settling:
            self._next_settling = horizon.oldest + _SETTLE_PERIOD
            # A late attitude reaches back to the one before it.
            attitudes = self._surroundings.attitudes
            self._settle(horizon.oldest - (attitudes.max_gap if attitudes.stamps else 0))
        return None

    def estimate(self, stamp: int | None = None) -> Estimate:
        """The estimate at `stamp` (default: the newest input's), from what is stamped up to then.

        Any stamp from the start of the history on will do. Asking changes no later result.
        """
        newest = self._horizon.newest or 0
        stamp = newest if stamp is None else operator.index(stamp)
        return self._surroundings.estimate(self._timeline.moment_at(stamp, newest))

    def inputs_in_force(self, stamp: int) -> tuple[TargetEphemeris | None, Thrust | None]:
        """The latest ephemeris and thrust up to `stamp`, in the orbital frame."""
        target = self._surroundings.ephemerides.in_force(stamp)
        thrust = self._surroundings.thrusts.in_force(stamp)
        return (
            TargetEphemeris(target[0], *unpack_ephemeris(target[1])) if target else None,
            Thrust(thrust[0], thrust[1] or NONE) if thrust else None,
        )

    def finish(self) -> None:
        """At the end of a log: settle all that is left. Only later stamps are taken after this."""
        self._horizon.close()
        newest = self._horizon.newest
        if newest is not None:
            self._horizon.oldest = newest + 1
            self._settle(newest + 1, final=True)

    def reset(self) -> None:
        """Start over as at start-up, but keep the ephemeris, thrust and attitude."""
        self._command(commands.reset)

    def reset_covariance(self) -> None:
        """Keep the estimate, and set its covariance to that of the `initial` settings."""
        self._command(commands.reset_covariance)

    def set_state(
        self, stamp: int, position: Vector, velocity: Vector, covariance: Array | None = None
    ) -> None:
        """Replace the estimate at `stamp`. Without a covariance, that of the `initial` settings."""
        command = commands.set_state(position, velocity, covariance, self._tuning)
        if not self._horizon.oldest <= stamp < MAX_STAMP:
            raise InputError(f"{format_stamp(stamp)} s is outside the history")
        event = Event((stamp, _COMMAND, next(self._command_numbers)), "set_state", command)
        self._timeline.insert(event)
        self._horizon.note(stamp, event)

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change gates, modes, noise or timeouts, for all stamps after the newest input."""
        settings = self.settings.replace(changes)
        for name in changes:
            if settings[name] != self.settings[name] and not Settings.DECLARATIONS[name].live:
                raise InputError(f"{name} cannot change while the filter runs")
        self.settings, self._tuning = settings, Tuning(settings)
        self._command(commands.retune(self._tuning))

    def _command(self, command: Command) -> None:
        newest = self._horizon.newest
        stamp = -MAX_STAMP if newest is None else newest
        event = Event((stamp, _COMMAND, next(self._command_numbers)), "", command)
        self._timeline.insert(event)
        if newest is not None:
            self._horizon.note(stamp, event)

    def _check_stamp(self, item: Input, stamp: int) -> None:
        if not -MAX_STAMP < stamp < MAX_STAMP:
            raise Refused("invalid", "the stamp does not fit in 64 bits")
        # However old, a latched ephemeris is better than none.
        first_ephemeris = (
            type(item) is TargetEphemeris and not self._surroundings.ephemerides.stamps
        )
        if stamp < self._horizon.oldest and not first_ephemeris:
            late = ((self._horizon.present or 0) - stamp) / SECOND
            history = self.settings["history"]
            raise Refused(
                "too_old", f"{late:.6g} s behind the newest input; history is {history:g} s"
            )

    def _store_measurement(self, item: RangeBearing | Range, stamp: int) -> Event:
        if isinstance(item, RangeBearing):
            rank, topic, taken = 0, "range_bearing", checks.check_range_bearing(item, self._frames)
        else:
            rank, topic, taken = 1, "range", checks.check_range(item, self._frames)
        frame = item.frame or self._frames.orbital_name
        event = Event((stamp, rank, taken[0] is NONE, taken[1] == 0.0, frame), topic, taken)
        self._timeline.insert(event)
        if self._on_update:
            self._unreported.append(event)
        return event

    def _store_thrust(self, item: Thrust, stamp: int) -> Thrust:
        acceleration, in_body = checks.check_thrust(item, self._frames)
        if in_body:
            self._surroundings.thrusts.insert_in_body(stamp, acceleration)
        else:
            self._surroundings.thrusts.insert(stamp, acceleration)
        self._timeline.discard_from(stamp + 1)
        return item

    def _store_attitude(self, item: Attitude, stamp: int) -> Attitude:
        self._surroundings.attitudes.insert(stamp, checks.check_attitude(item, self._frames))
        self._attitude_changed(stamp)
        return item

    def _attitude_changed(self, stamp: int) -> None:
        start, end = self._surroundings.attitudes.reach_of(stamp)
        self._surroundings.thrusts.turn_again(start, end)
        self._timeline.discard_from(start)

    def _store_ephemeris(self, item: TargetEphemeris, stamp: int) -> TargetEphemeris:
        target = checks.check_ephemeris(item, self._frames, self._mu)
        is_first = self._surroundings.ephemerides.insert(stamp, target) == 0
        self._timeline.discard_from(-MAX_STAMP if is_first else stamp + 1)
        return item

    def _evict(self, token: Any, cause: str) -> None:
        """Take back an input whose stamp the others have not borne out."""
        surroundings, stamp = self._surroundings, token.stamp
        if isinstance(token, Event):
            self._timeline.remove(token)
            self._unreported = [event for event in self._unreported if event is not token]
            if not token.topic and callable(token.action):
                self._command(token.action)  # it only borrowed that stamp
                return
        elif isinstance(token, TargetEphemeris):
            if cause == "too_old" and surroundings.ephemerides.stamps == [stamp]:
                return
            surroundings.ephemerides.remove(stamp)
        elif isinstance(token, Thrust):
            surroundings.thrusts.remove(stamp)
        else:
            surroundings.attitudes.remove(stamp)
            self._attitude_changed(stamp)
        self._timeline.discard_from(-MAX_STAMP if isinstance(token, TargetEphemeris) else stamp)
        side = "ahead of" if cause == "future" else "behind"
        topic = TOPICS.get(type(token)) or token.topic
        self._refuse(topic, stamp, cause, f"far {side} the inputs around it")

    def _refuse(self, topic: str, stamp: int | None, cause: str, detail: str) -> Refusal:
        if stamp is not None and abs(stamp) < MAX_STAMP:
            detail = f"at {format_stamp(stamp)} s, {detail}"
        refusal = Refusal(topic, cause, detail)
        self.refusals[topic, cause] += 1
        if self._on_refusal:
            self._on_refusal(refusal)
        return refusal

    def _report(self, overdue: int = -MAX_STAMP) -> None:
        """Call `on_update` for the measurements that wait for nothing, or have waited enough."""
        has_ephemeris, newest = self._surroundings.ephemerides.stamps, self._horizon.newest or 0
        if not has_ephemeris and overdue == -MAX_STAMP:
            return
        attitudes = self._surroundings.attitudes.stamps
        attitude_until = attitudes[-1] if attitudes else -MAX_STAMP
        events, self._unreported = self._unreported, []
        for event in events:
            mounted = isinstance(event.action, tuple) and event.action[4] is not None
            ready = has_ephemeris and event.stamp <= (attitude_until if mounted else newest)
            if self._on_update and (ready or event.stamp < overdue):
                self._timeline.compute(event.stamp, newest)
                self._on_update(self._timeline.update_of(event))
            else:
                self._unreported.append(event)

    def _settle(self, before: int, final: bool = False) -> None:
        """Make final all that is stamped before `before`, and free its memory."""
        timeline, ephemerides = self._timeline, self._surroundings.ephemerides.stamps
        if not final and not (ephemerides and ephemerides[0] < self._horizon.oldest):
            before -= self._tuning.ephemeris_timeout  # the first ephemeris may be yet to come
        self._report(overdue=before)
        timeline.compute(before - 1, before)
        for event in timeline.retire(before):
            if event.result:
                moment, report = event.result
                if report[0] != FUSED or moment.thrust_unknown:
                    self._count_unused(event)
                if self._on_settled:
                    self._on_settled(timeline.update_of(event))
        earliest = timeline.earliest
        self._surroundings.forget_before(
            before if earliest.belief.track is None else earliest.stamp
        )

    def _count_unused(self, event: Event) -> None:
        assert event.result is not None
        moment, report = event.result
        if Outcome.NO_EPHEMERIS in report[:2]:
            self._refuse(event.topic, event.stamp, "no_ephemeris", "no target ephemeris came")
        elif Outcome.NO_ATTITUDE in report[:2]:
            self._refuse(event.topic, event.stamp, "no_attitude", "no attitude on both sides of it")
        if moment.thrust_unknown:
            detail = "thrust in the body frame had no attitude"
            self._refuse(TOPICS[Thrust], event.stamp, "no_attitude", detail)


def warm_up() -> None:
    """Load or compile all the maths now, so that none is compiled in flight."""
    navigator = Navigator()
    navigator.add(TargetEphemeris(0, (0.0, -1e-3, 0.0), NONE, (0.0, 0.0, -7.36e6)))
    for stamp in (SECOND, 2 * SECOND):
        navigator.add(RangeBearing(stamp, np.array([0.0, 0.0, -1.0]), 100.0))
    navigator.estimate()
