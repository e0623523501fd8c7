"""The filter as users drive it: stamped inputs in, estimates out."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import MAX_STAMP, format_stamp
from eqf_relnav.measurements.channel import Vector
from eqf_relnav.measurements.pixel import PIXEL, Keypoints
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs.cameras import NO_INTRINSICS
from eqf_relnav.navigation.inputs.field_types import checked_stamp
from eqf_relnav.navigation.inputs.orbits import EPHEMERIS
from eqf_relnav.navigation.inputs.types import (
    TOPICS,
    Input,
    SettingsChange,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.navigation.keep_out import finished, keep_out
from eqf_relnav.navigation.position.attitude_health import attitude_finding
from eqf_relnav.navigation.results import (
    ErrorEstimate,
    Estimate,
    Finding,
    Health,
    KeepOut,
    PoseEstimate,
    Protection,
    Refusal,
    TargetEstimate,
    Update,
)
from eqf_relnav.navigation.sensor_topics import measurement_topic
from eqf_relnav.navigation.target.poses import Poses
from eqf_relnav.navigation.timeline import commands
from eqf_relnav.navigation.timeline.announcer import Announcer, Listeners, NewFindings
from eqf_relnav.navigation.timeline.checkpoint import Checkpoint
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.navigation.timeline.intake import Intake
from eqf_relnav.navigation.timeline.snapshot import Snapshot
from eqf_relnav.navigation.unused_settings import unused_settings
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE


class Navigator:
    """Relative navigation from stamped inputs, in any order within the history.

    `on_update` is called for each measurement as soon as it can be fused. `on_settled` is called
    for each measurement in order of stamp, once no late input can change the result any more.
    `on_epoch` and `on_settled_epoch` are their twins that also tell the sensor and calibration.
    `on_refusal` is called for each input that is left out, and `on_warning` for each finding as
    it arises. `on_settled_warning` is its twin for findings that no late input can change.
    Not thread-safe.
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
        on_settled_warning: Callable[[Finding], object] | None = None,
    ) -> None:
        self.settings = settings if isinstance(settings, Settings) else Settings(settings)
        self.refusals: Counter[tuple[str, str]] = Counter()  # by topic and cause
        self._on_refusal = on_refusal
        early, settled = _listeners(on_update, on_epoch), _listeners(on_settled, on_settled_epoch)
        for listeners, warn in ((early, on_warning), (settled, on_settled_warning)):
            if warn:
                listeners.append(NewFindings(self._health_at, warn))
        self._intake = intake = Intake(Configuration(self.settings), self._refuse)
        self._inputs, self._timeline = intake.inputs, intake.timeline
        self._watermark = intake.watermark
        self._announcer = Announcer(intake, early, settled, self._refuse)

    @property
    def newest_stamp(self) -> int | None:
        """The stamp of the newest input, or None before the first."""
        return self._watermark.newest

    def add(self, item: Input) -> Refusal | None:
        """Take one input. Returns why, if it is refused.

        It then leaves no trace but the count, unless it is thrust that must have acted.
        """
        if type(item) is SettingsChange:
            return self._take_change(item)
        refusal = self._intake.take(item)
        if refusal is None:
            self._announcer.after_input()
        return refusal

    @contextlib.contextmanager
    def one_message(self) -> Iterator[None]:
        """Detections that are added within this block give one update between them."""
        self._announcer.is_within_a_message = True
        try:
            yield
        finally:
            self._announcer.is_within_a_message = False
        self._announcer.after_input()

    def _take_change(self, item: SettingsChange) -> Refusal | None:
        try:
            self.configure(item.changes, item.stamp)
        except InputError as error:
            return self._refuse(TOPICS[SettingsChange], item.stamp, "invalid", str(error))
        return None

    def estimate(self, stamp: int | None = None) -> Estimate:
        """The estimate at `stamp` (default: the newest input's), from what is stamped up to then.

        Any stamp from the start of the history on will do. Asking changes no later result.
        """
        return self._checkpoint_at(stamp).estimate(self._inputs)

    def protection(self, stamp: int | None = None) -> Protection:
        """Bounds on the errors of the estimates, at a stamp as for `estimate`."""
        checkpoint = self._checkpoint_at(stamp)
        return checkpoint.protection(checkpoint.estimate(self._inputs))

    def free_drift(self, seconds: float, step: float = 10.0) -> list[Estimate]:
        """With the thrust off: from the newest input to exactly so many seconds later.

        They are `step` seconds apart, but for the last. Asking changes no later result.
        """
        return self._snapshot(None).free_drift().estimates(seconds, step)

    def keep_out(self) -> KeepOut:
        """That drift against the sphere of the settings."""
        if not self.settings["keep_out.radius"]:
            raise InputError("there is no sphere: set keep_out.radius")
        return finished(keep_out(self._snapshot(None).free_drift()))

    def target(self, stamp: int | None = None) -> TargetEstimate:
        """The target's attitude and rate, at a stamp as for `estimate`."""
        return self._checkpoint_at(stamp).target()

    def port(self, stamp: int | None = None) -> PoseEstimate:
        """The docking port in the orbital frame. A stamp ahead of the inputs gives a prediction."""
        return self._poses(stamp).port()

    def chaser_in_port(self, stamp: int | None = None) -> PoseEstimate:
        """The chaser's body in the port's frame, at a stamp as for `estimate`."""
        return self._poses(stamp).chaser_in_port()

    def _poses(self, stamp: int | None) -> Poses:
        if not self.settings[ESTIMATE]:
            raise InputError(f"the port's pose needs the setting {ESTIMATE}")
        return self._snapshot(stamp).poses()

    def _snapshot(self, stamp: int | None) -> Snapshot:
        return Snapshot(self._checkpoint_at(stamp), self._inputs)

    def calibration(self, stamp: int | None = None) -> list[ErrorEstimate]:
        """Each number of each error that the settings state, at a stamp as for `estimate`."""
        return self._checkpoint_at(stamp).calibration()

    def health(self, stamp: int | None = None) -> Health:
        """Losses, each sensor's state, and what is wrong, at a stamp as for `estimate`."""
        return self._health_at(self._checkpoint_at(stamp))

    def unused_settings(self, names: Iterable[str], is_final: bool = True) -> list[str]:
        """A sentence for each of these settings that has had no effect, with the reason.

        Unless it `is_final`, those of a sensor that may yet be heard are left out.
        """
        return unused_settings(self.settings, names, self._intake.heard, is_final)

    def inputs_in_force(self, stamp: int) -> tuple[TargetEphemeris | None, Thrust | None]:
        """The latest ephemeris and thrust up to `stamp`, in the orbital frame.

        An ephemeris that comes from an inertial orbit has been carried to `stamp`.
        """
        inputs, ephemeris, stamp = self._inputs, None, checked_stamp(stamp)
        checkpoint = self._checkpoint_at(max(stamp, self._timeline.earliest.stamp))
        frame = checkpoint.orbital_frame(inputs)
        if frame and frame.source != EPHEMERIS:
            ephemeris = TargetEphemeris(frame.stamp, *frame.target)
        elif found := inputs.orbits.ephemerides.in_force(stamp):
            since, fields = found
            ephemeris = TargetEphemeris(since, *fields)
        return ephemeris, inputs.thrusts.in_force(stamp, frame, checkpoint.config)

    def finish(self) -> None:
        """At the end of a log: settle all that is left. Only later stamps are taken after this."""
        self._watermark.close()
        newest = self._watermark.newest
        if newest is not None:
            self._watermark.oldest = newest + 1
            self._announcer.settle(newest + 1)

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
        motion, P = commands.checked_motion(position, velocity, covariance, self._intake.config)
        self._intake.command_at(checked_stamp(stamp), "set_state", commands.set_state(motion, P))

    def configure(self, changes: Mapping[str, Any], stamp: int | None = None) -> None:
        """Change gates, modes, noise or timeouts, after `stamp` (default: the newest input's)."""
        settings = self.settings.replace(changes)
        for name in changes:
            entry = Settings.declaration(name)
            if not (entry and entry.live) and settings[name] != self.settings.get(name):
                raise InputError(f"{name} cannot change while the filter runs")
        if self.settings["chaser.mass"] and not settings["chaser.mass"]:
            raise InputError(
                "chaser.mass cannot go back to 0, which would drop a force that is held"
            )
        # A mass of 0 changes nothing here, and must not undo one that is given for earlier.
        checked = {n: settings[n] for n in changes if settings[n] or n != "chaser.mass"}
        self._intake.reconfigure(checked, None if stamp is None else checked_stamp(stamp))
        self.settings = self._intake.config.settings

    def _checkpoint_at(self, stamp: int | None) -> Checkpoint:
        newest = self._watermark.newest or 0
        return self._timeline.checkpoint_at(
            newest if stamp is None else checked_stamp(stamp), newest
        )

    def _health_at(self, checkpoint: Checkpoint) -> Health:
        stamp, config, inputs = checkpoint.stamp, checkpoint.config, self._inputs
        of_orbits = (check.finding for check in self._intake.orbit_checks.values())
        health = checkpoint.filter.health(stamp, config)
        of_inputs = (
            inputs.thrusts.staleness(stamp - inputs.longest_delay, config),
            checkpoint.unused_thrust and checkpoint.unused_thrust.finding(stamp),
            self._attitude_finding(checkpoint),
            *of_orbits,
            *inputs.mounts.findings(stamp),
            *self._missing_lenses(),
            *self._intake.transforms.findings(),
        )
        findings = (*health.findings, *filter(None, of_inputs))
        source = inputs.orbits.source_at(stamp, config) or ""
        return health._replace(findings=findings, orbit_source=source)

    def _missing_lenses(self) -> Iterator[Finding]:
        cameras = self._inputs.cameras
        for sensor, kind in self._intake.heard:
            if kind == PIXEL and not cameras.lens_at(sensor, MAX_STAMP):
                topic = measurement_topic(self.settings, sensor, Keypoints)
                yield Finding(topic, NO_INTRINSICS, cameras.why_no_lens(sensor))

    def _attitude_finding(self, checkpoint: Checkpoint) -> Finding | None:
        attitudes, stuck_since = self._inputs.attitudes, checkpoint.filter.position.stuck_attitude
        monitor = attitudes.monitor_at(checkpoint.stamp)
        if monitor is None or not self._inputs.needs_attitude:
            return None
        return attitude_finding(monitor, stuck_since, checkpoint.last_fed, attitudes.max_gap)

    def _refuse(self, topic: str, stamp: int | None, cause: str, detail: str) -> Refusal:
        if isinstance(stamp, Integral) and abs(stamp) < MAX_STAMP:
            detail = f"at {format_stamp(stamp)} s, {detail}"
        refusal = Refusal(topic, cause, detail)
        self.refusals[topic, cause] += 1
        if self._on_refusal:
            self._on_refusal(refusal)
        return refusal


def _listeners(
    of_update: Callable[[Update], object] | None, of_epoch: Callable[[Epoch], object] | None
) -> Listeners:
    listeners = [of_epoch] if of_epoch else []
    if of_update:
        listeners.append(lambda epoch: epoch.has_update and of_update(epoch.update))
    return listeners
