"""Tell the Navigator's listeners of each measurement: once early, and once when it is final."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.navigation.inputs.checks import Report
from eqf_relnav.navigation.inputs.mounts import NO_MOUNT
from eqf_relnav.navigation.inputs.thrusts import NO_ATTITUDE
from eqf_relnav.navigation.inputs.transform_tree import NoTransform
from eqf_relnav.navigation.results import Finding, Health, Outcome
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.navigation.timeline.intake import SETTLE_PERIOD, Intake, Refuse
from eqf_relnav.navigation.timeline.timeline import Event
from eqf_relnav.navigation.timeline.unused_thrust import WHY

Listeners = list[Callable[[Epoch], object]]
_WARNING_PERIOD = 3 * SECOND  # of stamps, between looks at the health
_LACKING = (Outcome.NO_EPHEMERIS, Outcome.NO_ATTITUDE)


def _lacks_an_input(event: Event) -> bool:
    """For a measurement that has been computed. That input may yet come, until it settles."""
    assert event.result is not None
    checkpoint, results = event.result
    return bool(checkpoint.unused_now) or any(each in _LACKING for each, _ in results.values())


class NewFindings:
    """A listener that passes on each finding once, and again only if it ends and comes back."""

    def __init__(
        self, health_at: Callable[[Checkpoint], Health], warn: Callable[[Finding], object]
    ) -> None:
        self._health_at, self._warn, self._looked_at = health_at, warn, -MAX_STAMP
        # Topics and causes: of those that held at the last look, and of those not to be told again.
        self._holding, self._told = set[tuple[str, str]](), set[tuple[str, str]]()

    def __call__(self, epoch: Epoch) -> None:
        stamp = epoch._checkpoint.stamp
        if stamp >= self._looked_at + _WARNING_PERIOD:
            self._looked_at, self._told = stamp, self._holding
        if stamp != self._looked_at:  # each measurement with that stamp may add to the picture
            return
        findings = {(f.topic, f.cause): f for f in self._health_at(epoch._checkpoint).findings}
        news = [finding for key, finding in findings.items() if key not in self._told]
        self._holding, self._told = set(findings), self._told | set(findings)
        for finding in news:
            self._warn(finding)


class Announcer:
    def __init__(
        self, intake: Intake, early: Listeners, settled: Listeners, refuse: Refuse
    ) -> None:
        self._intake, self._early, self._settled, self._refuse = intake, early, settled, refuse
        self._inputs, self._timeline = intake.inputs, intake.timeline
        self._watermark, self._next_settling = intake.watermark, -MAX_STAMP + 1
        self._thinned = -MAX_STAMP  # up to this stamp
        self.is_within_a_message = False  # more detections with this stamp may follow
        intake.fresh = [] if early else None

    def after_input(self) -> None:
        if self.is_within_a_message:
            return
        if self._intake.fresh:
            self._announce_early()
        oldest = self._watermark.oldest
        if oldest >= self._next_settling:
            self._next_settling, attitudes = oldest + SETTLE_PERIOD, self._inputs.attitudes
            before = oldest
            if attitudes.stamps:  # a late one reaches back to the one before it
                before -= attitudes.max_gap + self._intake.earliness
            needs_prior = not self._timeline.earliest.filter.prior_spent
            if self._inputs.orbits.may_yet_begin(oldest, attitudes.has_inertial, needs_prior):
                before -= self._intake.config.ephemeris_timeout
            self.settle(before)

    def settle(self, before: int) -> None:
        """Make final all that is stamped before `before`, and free its memory."""
        timeline = self._timeline
        self._announce_early(overdue=before)
        timeline.compute(before - 1, before)
        for event in timeline.retire(before):
            if event.result:
                if _lacks_an_input(event):
                    self._say_what_it_lacks(event)
                self._announce(event, self._settled)
        earliest = timeline.earliest
        self._inputs.forget_before(
            before if earliest.filter.position.track is None else earliest.stamp
        )

    def _announce(self, event: Event, listeners: Listeners) -> None:
        if listeners:
            epoch = self._timeline.epoch_of(event)
            for listener in listeners:
                listener(epoch)

    def _announce_early(self, overdue: int = -MAX_STAMP) -> None:
        """Those that wait for nothing, or have waited enough."""
        events, has_orbit = self._intake.fresh, self._inputs.orbits.has_any_before(MAX_STAMP)
        if not events or (not has_orbit and overdue == -MAX_STAMP):
            return
        newest, waiting = self._watermark.newest or 0, list[Event]()
        self._intake.fresh, ready = waiting, dict[tuple[str, bool], int]()
        for event in events:
            report = event.action
            assert isinstance(report, Report)
            if (kind := (report.frame, report.is_directional)) not in ready:
                ready[kind] = self._ready_until(report, event.stamp, newest)
            if event.stamp < overdue or (has_orbit and event.stamp <= ready[kind]):
                self._timeline.compute(event.stamp, newest)
                self._announce(event, self._early)
                self._release(event, newest)
            else:
                waiting.append(event)

    def _release(self, event: Event, newest: int) -> None:
        """Where nothing more is to be told of it, a burst of measurements need not fill memory."""
        if self._settled or _lacks_an_input(event):
            return
        event.result = None
        if newest - self._thinned > 2 * SECOND:
            self._timeline.thin(self._thinned, newest - SECOND)
            self._thinned = newest - SECOND

    def _ready_until(self, report: Report, stamp: int, newest: int) -> int:
        """The last stamp for which there is all that a measurement like this one needs."""
        attitudes, mounts = self._inputs.attitudes, self._inputs.mounts
        delay = self._intake.config.sensors[report.sensor].delay
        with contextlib.suppress(NoTransform):
            if not self._inputs.mount_for(report, stamp - delay):
                return newest
        if not attitudes.stamps:
            return -MAX_STAMP
        frames = filter(None, (report.frame, attitudes.values[-1].frame))
        ends = (mounts.known_until(frame, newest + attitudes.max_gap) for frame in frames)
        return min(attitudes.stamps[-1], *ends) + delay

    def _say_what_it_lacks(self, event: Event) -> None:
        assert event.result is not None
        (checkpoint, results), stamp, inputs = event.result, event.stamp, self._inputs
        outcomes = [outcome for outcome, _ in results.values()]
        if Outcome.NO_EPHEMERIS in outcomes:
            detail = inputs.orbits.file_problem(stamp) or "no target ephemeris came"
            self._refuse(event.topic, stamp, "no_ephemeris", detail)
        elif Outcome.NO_ATTITUDE in outcomes and not self._only_lacked_a_rate(event):
            self._refuse(event.topic, stamp, *self._why_not_placed(event))
        # For the other causes, the thrust was refused when it came.
        if (unused := checkpoint.unused_now) and unused.cause in (NO_ATTITUDE, NO_MOUNT):
            self._refuse(unused.topic, stamp, unused.cause, WHY[unused.cause])

    def _why_not_placed(self, event: Event) -> tuple[str, str]:
        """The cause and the detail, for a measurement that could not be put in orbital axes."""
        report, inputs = event.action, self._inputs
        assert isinstance(report, Report)
        then = event.stamp - self._intake.config.sensors[report.sensor].delay
        attitude = inputs.attitudes.latest(then)
        for frame in filter(None, (report.frame, attitude.frame)):
            if problem := inputs.mounts.problem(frame, then):
                return NO_MOUNT, problem
        if attitude.is_inertial and inputs.orbits.is_ephemeris_alone:
            needs = "target/orbit, chaser/orbit or ephemeris.file"
            return NO_ATTITUDE, f"an inertial attitude needs {needs}"
        return NO_ATTITUDE, "no sound attitude on both sides of it"

    def _only_lacked_a_rate(self, event: Event) -> bool:
        """As a sensor with an unsure delay must at the very first attitude, which is no fault."""
        assert isinstance(event.action, Report)
        sensor = self._intake.config.sensors[event.action.sensor]
        is_first = self._inputs.attitudes.stamps[:1] == [event.stamp - sensor.delay]
        return sensor.is_delay_unsure and is_first
