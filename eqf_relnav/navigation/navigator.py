"""The filter as users drive it: stamped inputs in, estimates out."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import MAX_STAMP, SECOND, format_stamp
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.inputs.checks import Reading
from eqf_relnav.navigation.inputs.orbits import EPHEMERIS
from eqf_relnav.navigation.inputs.types import (
    NONE,
    TOPICS,
    ChaserOrbit,
    Force,
    Input,
    RangeBearing,
    TargetEphemeris,
    Thrust,
    Vector,
)
from eqf_relnav.navigation.integrity.assessment import health_of
from eqf_relnav.navigation.integrity.verdict import results_of
from eqf_relnav.navigation.results import (
    ErrorEstimate,
    Estimate,
    Finding,
    Health,
    Outcome,
    Refusal,
    Update,
)
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.navigation.timeline import commands
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.navigation.timeline.intake import SETTLE_PERIOD, Intake
from eqf_relnav.navigation.timeline.timeline import Event

_FUSED = Outcome.FUSED.value


class Navigator:
    """Relative navigation from stamped inputs, in any order within the history.

    `on_update` is called for each measurement as soon as it can be fused. `on_settled` is called
    for each measurement in order of stamp, once no late input can change the result any more.
    `on_epoch` and `on_settled_epoch` are their twins that also tell the sensor and calibration.
    `on_refusal` is called for each input that is left out, and `on_warning` for each finding as
    it arises. Not thread-safe.
    """

    def __init__(
        self,
        settings: Settings | Mapping[str, Any] | None = None,
        *,
        on_update: Callable[[Update], object] | None = None,
        on_settled: Callable[[Update], object] | None = None,
        on_refusal: Callable[[Refusal], object] | None = None,
        on_epoch: Callable[[Epoch], object] | None = None,
        on_settled_epoch: Callable[[Epoch], object] | None = None,
        on_warning: Callable[[Finding], object] | None = None,
    ) -> None:
        self.settings = settings if isinstance(settings, Settings) else Settings(settings)
        self.refusals: Counter[tuple[str, str]] = Counter()  # by topic and cause
        self._on_refusal, self._on_warning = on_refusal, on_warning
        self._early = _listeners(on_update, on_epoch)
        self._settled = _listeners(on_settled, on_settled_epoch)
        if on_warning:
            (self._early or self._settled).append(self._warn_of_news)
        self._config = Configuration(self.settings)
        self._intake = intake = Intake(self._config, self._refuse)
        self._inputs, self._timeline, self._watermark = (
            intake.inputs,
            intake.timeline,
            intake.watermark,
        )
        intake.fresh = [] if self._early else None
        self._next_settling = -MAX_STAMP + 1
        self._warned: set[tuple[str, str]] = set()  # the topic and cause of what still holds
        self._next_warnings = -MAX_STAMP

    @property
    def newest_stamp(self) -> int | None:
        """The stamp of the newest input, or None before the first."""
        return self._watermark.newest

    def add(self, item: Input) -> Refusal | None:
        """Take one input. Returns why, if it is refused; it then leaves no trace but the count."""
        intake = self._intake
        if refusal := intake.take(item):
            return refusal
        if intake.fresh:
            self._report()
        oldest = self._watermark.oldest
        if oldest >= self._next_settling:
            self._next_settling = oldest + SETTLE_PERIOD
            # A late attitude reaches back to the one before it.
            attitudes = self._inputs.attitudes
            self._settle(oldest - (attitudes.max_gap + intake.earliness if attitudes.stamps else 0))
        return None

    def vouch_until(self, stamp: int) -> None:
        """A clock has reached `stamp`, so no input up to it is refused as `future`."""
        self._watermark.vouched = stamp

    def estimate(self, stamp: int | None = None) -> Estimate:
        """The estimate at `stamp` (default: the newest input's), from what is stamped up to then.

        Any stamp from the start of the history on will do. Asking changes no later result.
        """
        return self._checkpoint_at(stamp).estimate(self._inputs)

    def calibration(self, stamp: int | None = None) -> list[ErrorEstimate]:
        """Each number of each error that the settings state, at a stamp as for `estimate`."""
        checkpoint = self._checkpoint_at(stamp)
        return checkpoint.tracker.errors(checkpoint.stamp, checkpoint.config).calibration()

    def health(self, stamp: int | None = None) -> Health:
        """Losses, each sensor's state, and what is wrong, at a stamp as for `estimate`."""
        return self._health_at(self._checkpoint_at(stamp))

    def inputs_in_force(self, stamp: int) -> tuple[TargetEphemeris | None, Thrust | None]:
        """The latest ephemeris and thrust up to `stamp`, in the orbital frame.

        An ephemeris that comes from an inertial orbit has been carried to `stamp`.
        """
        inputs, ephemeris, thrust = self._inputs, None, None
        checkpoint = self._checkpoint_at(max(stamp, self._timeline.earliest.stamp))
        frame = checkpoint.orbital_frame(inputs)
        if frame and frame.source != EPHEMERIS:
            ephemeris = TargetEphemeris(frame.stamp, *frame.target)
        elif found := inputs.orbits.ephemerides.in_force(stamp):
            since, fields = found
            ephemeris = TargetEphemeris(since, *fields)
        if in_force := inputs.thrusts.in_force(stamp):
            since, held = in_force
            thrust = Thrust(
                since, inputs.thrusts.acceleration(held, since, stamp, frame, checkpoint.config)[:]
            )
        return ephemeris, thrust

    def finish(self) -> None:
        """At the end of a log: settle all that is left. Only later stamps are taken after this."""
        self._watermark.close()
        newest = self._watermark.newest
        if newest is not None:
            self._watermark.oldest = newest + 1
            self._settle(newest + 1, final=True)

    def reset(self) -> None:
        """Start over as at start-up, but keep the ephemeris, thrust and attitude."""
        self._intake.command_now(commands.reset)

    def reset_covariance(self) -> None:
        """Keep the estimate, and set its covariance to that of the `initial` settings."""
        self._intake.command_now(commands.reset_covariance)

    def set_state(
        self, stamp: int, position: Vector, velocity: Vector, covariance: Array | None = None
    ) -> None:
        """Replace the estimate at `stamp`. Without a covariance, that of the `initial` settings."""
        motion, P = commands.checked_motion(position, velocity, covariance, self._config)
        self._intake.command_at(stamp, "set_state", commands.set_state(motion, P))

    def configure(self, changes: Mapping[str, Any]) -> None:
        """Change gates, modes, noise or timeouts, for all stamps after the newest input."""
        settings = self.settings.replace(changes)
        for name in changes:
            entry = Settings.declaration(name)
            if not (entry and entry.live) and settings[name] != self.settings.get(name):
                raise InputError(f"{name} cannot change while the filter runs")
        self.settings, self._config = settings, Configuration(settings)
        self._intake.mass = settings["chaser.mass"]
        self._intake.command_now(commands.reconfigure(settings))

    def whole_state(self) -> tuple[Gaussian, Gaussian | None] | None:
        """For the state file: the newest track, and the calibration to fall back on."""
        checkpoint = self._checkpoint_at(None)
        track, fallback = checkpoint.tracker.track, checkpoint.tracker.fallback
        if track is None:
            return None
        return track.gaussian(checkpoint.stamp, checkpoint.config), fallback.trusted

    def restore(self, saved: Gaussian, trusted: Gaussian | None) -> None:
        """For the state file: go on from what `whole_state` gave."""
        for gaussian in filter(None, (saved, trusted)):
            commands.check_covariance(gaussian, self._config)
        self._intake.command_at(saved.stamp, "set_state", commands.restore(saved, trusted))

    def _checkpoint_at(self, stamp: int | None) -> Checkpoint:
        newest = self._watermark.newest or 0
        return self._timeline.checkpoint_at(
            newest if stamp is None else operator.index(stamp), newest
        )

    def _health_at(self, checkpoint: Checkpoint) -> Health:
        stamp, config, inputs = checkpoint.stamp, checkpoint.config, self._inputs
        of_orbits = (check.finding for check in self._intake.orbit_checks.values())
        health = health_of(
            checkpoint.tracker,
            stamp,
            config,
            inputs.thrusts.staleness(stamp - inputs.longest_delay, config),
            *of_orbits,
        )
        return health._replace(orbit_source=inputs.orbits.source_at(stamp, config) or "")

    def _warn_of_news(self, epoch: Epoch) -> None:
        if epoch.checkpoint.stamp < self._next_warnings or not self._on_warning:
            return
        self._next_warnings = epoch.checkpoint.stamp + SECOND
        findings = {(f.topic, f.cause): f for f in self._health_at(epoch.checkpoint).findings}
        news, self._warned = (
            [f for key, f in findings.items() if key not in self._warned],
            set(findings),
        )
        for finding in news:
            self._on_warning(finding)

    def _refuse(self, topic: str, stamp: int | None, cause: str, detail: str) -> Refusal:
        if stamp is not None and abs(stamp) < MAX_STAMP:
            detail = f"at {format_stamp(stamp)} s, {detail}"
        refusal = Refusal(topic, cause, detail)
        self.refusals[topic, cause] += 1
        if self._on_refusal:
            self._on_refusal(refusal)
        return refusal

    def _report(self, overdue: int = -MAX_STAMP) -> None:
        """Announce the measurements that wait for nothing, or have waited enough."""
        has_ephemeris, newest = (
            self._inputs.orbits.has_any_before(MAX_STAMP),
            self._watermark.newest or 0,
        )
        events = self._intake.fresh
        if not events or (not has_ephemeris and overdue == -MAX_STAMP):
            return
        attitudes = self._inputs.attitudes.stamps
        attitude_until = attitudes[-1] if attitudes else -MAX_STAMP
        waiting = self._intake.fresh = []
        for event in events:
            reading, until = event.action, newest
            if isinstance(reading, Reading) and self._inputs.frames.mount_of(
                reading.frame, reading.bearing is not NONE
            ):
                until = attitude_until + self._config.sensors[reading.sensor].delay
            if (has_ephemeris and event.stamp <= until) or event.stamp < overdue:
                self._timeline.compute(event.stamp, newest)
                self._announce(event, self._early)
            else:
                waiting.append(event)

    def _announce(self, event: Event, listeners: list[Callable[[Epoch], object]]) -> None:
        epoch = self._timeline.epoch_of(event)
        for listener in listeners:
            listener(epoch)

    def _settle(self, before: int, final: bool = False) -> None:
        """Make final all that is stamped before `before`, and free its memory."""
        timeline = self._timeline
        if not final and not self._inputs.orbits.has_any_before(self._watermark.oldest):
            before -= self._config.ephemeris_timeout  # the first ephemeris may be yet to come
        self._report(overdue=before)
        timeline.compute(before - 1, before)
        for event in timeline.retire(before):
            if event.result:
                checkpoint, ((of_bearing, *_), _) = event.result
                if of_bearing != _FUSED or checkpoint.thrust_unknown:
                    self._count_unused(event)
                if self._settled:
                    self._announce(event, self._settled)
        earliest = timeline.earliest
        self._inputs.forget_before(before if earliest.tracker.track is None else earliest.stamp)

    def _count_unused(self, event: Event) -> None:
        assert event.result is not None
        checkpoint, verdict = event.result
        outcomes = [result.outcome for result in results_of(verdict)]
        stamp, inputs = event.stamp, self._inputs
        no_attitude = "no attitude on both sides of it"
        if inputs.attitudes.is_inertial(stamp) and inputs.orbits.is_ephemeris_alone:
            no_attitude = "an inertial attitude needs target/orbit, chaser/orbit or ephemeris.file"
        if Outcome.NO_EPHEMERIS in outcomes:
            detail = inputs.orbits.file_problem(stamp) or "no target ephemeris came"
            self._refuse(event.topic, stamp, "no_ephemeris", detail)
        elif Outcome.NO_ATTITUDE in outcomes and not self._only_lacked_a_rate(event):
            self._refuse(event.topic, stamp, "no_attitude", no_attitude)
        if checkpoint.thrust_unknown:
            _, held = inputs.thrusts.in_force(stamp - 1) or (None, None)
            topic = TOPICS[Force if held and held.is_force else Thrust]
            self._refuse(topic, stamp, "no_attitude", "thrust in the body frame had no attitude")

    def _only_lacked_a_rate(self, event: Event) -> bool:
        """As a sensor with an unsure delay must at the very first attitude, which is no fault."""
        assert isinstance(event.action, Reading)
        sensor = self._config.sensors[event.action.sensor]
        return sensor.is_delay_unsure and self._inputs.attitudes.stamps[:1] == [
            event.stamp - sensor.delay
        ]


def _listeners(
    of_update: Callable[[Update], object] | None, of_epoch: Callable[[Epoch], object] | None
) -> list[Callable[[Epoch], object]]:
    listeners = [of_epoch] if of_epoch else []
    if of_update:
        listeners.append(lambda epoch: of_update(epoch.update))
    return listeners


def warm_up() -> None:
    """Load or compile all the maths that flies now, so that none is compiled in flight."""
    navigator = Navigator({"range.bias_stddev": 1.0})
    navigator.add(TargetEphemeris(0, (0.0, -1e-3, 0.0), NONE, (0.0, 0.0, -7.36e6)))
    for stamp in (SECOND, 2 * SECOND):
        navigator.add(RangeBearing(stamp, np.array([0.0, 0.0, -1.0]), 100.0))
    navigator.estimate()
    navigator.calibration()
    navigator.add(ChaserOrbit(2 * SECOND, (7.36e6, 0.0, 0.0), (0.0, 7360.0, 0.0)))
    navigator.estimate(3 * SECOND)
