"""All that the filter node has between configure and cleanup."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from rclpy.node import Node

from eqf_relnav.clocks.clocked import ClockedNavigator
from eqf_relnav.clocks.reordering import Reordering
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.logs.messages import unstamped
from eqf_relnav.logs.topics import TF_STATIC
from eqf_relnav.navigation.free_drift import FreeDrift
from eqf_relnav.navigation.inputs import Input, Range
from eqf_relnav.navigation.inputs.mounts import NO_MOUNT
from eqf_relnav.navigation.output_predictor import WAIT, OutputPredictor
from eqf_relnav.navigation.results import Finding, Health, Refusal, Status
from eqf_relnav.navigation.timeline.epoch import Epoch
from eqf_relnav.ros.node.clock_check import AwakeTime, ClockCheck
from eqf_relnav.ros.node.diagnostics import Diagnostics
from eqf_relnav.ros.node.drift_watch import DriftWatch
from eqf_relnav.ros.node.frame_clash import FrameClash
from eqf_relnav.ros.node.garbage import GarbageCollection
from eqf_relnav.ros.node.load import Load, UrgentTimer
from eqf_relnav.ros.node.missing_inputs import Missing, MissingInputs
from eqf_relnav.ros.node.node_log import NodeLog
from eqf_relnav.ros.node.publishers import Publishers
from eqf_relnav.ros.node.state_keeper import StateKeeper
from eqf_relnav.ros.node.subscriptions import subscribe_to_inputs
from eqf_relnav.ros.timers import steady_timer
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.notices import why_no_start
from eqf_relnav.settings.table import is_protection_stated
from eqf_relnav.settings.wiring import connections, stated_connections
from eqf_relnav.target_body.declarations import ESTIMATE

_MATCH_PERIOD = 0.5  # s between looks for publishers with other QoS
_REPORT_PERIOD = 1.0  # s between diagnostics, and between calibrations
_PATIENCE = 3  # reports in a row that miss an input, before the log does
_REPORTS_BEFORE_UNUSED = 10  # while tracking, by when each sensor should have been heard
_ALONE = contextlib.nullcontext()


class _Message(NamedTuple):
    topic: str
    items: Sequence[Input | Refusal]
    arrival: int  # by the node's clock


class RunningFilter:
    """It always filters, and publishes estimates only while `active`."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self.active, self._has_rotation = False, settings[ESTIMATE]
        pose_rate = settings["target_body.publish_rate"]
        self._pose_period = nanoseconds(min(1.0 / pose_rate, 1e9)) if pose_rate else 1
        self._node, self._clock, self._log = node, node.get_clock(), NodeLog(node.get_logger())
        self._rotation_log = NodeLog(node.get_logger(), "the target's rotation")
        self.clocked = ClockedNavigator(
            settings, None, self._refused, self._restarted, self._updated, self._found
        )
        self._load = Load(settings)
        self._outputs = Publishers(node, settings)
        self._diagnostics = Diagnostics(node, settings, self._load)
        self._period = 1.0 / settings["publish_rate"]
        self._are_poses_thinned = 0.0 < pose_rate < settings["publish_rate"]
        with_poses = self._has_rotation and not self._are_poses_thinned
        self._predictor = OutputPredictor(self._period, with_poses, self._outputs.needs_attitude)
        self._reordering: Reordering[_Message] = Reordering(WAIT)
        found = connections(settings).values()
        self._sensor_topics = {each.name for each in found if each.has_measurements}
        self._awake, self._clock_check = AwakeTime(), ClockCheck(settings["publish_rate"])
        self._frame_clash = FrameClash(node, self._diagnostics.tf_frame)
        self._last_stamp, self._last_tick, self._last_refusal = 0, 0.0, ""
        self._assumptions: list[Finding] = []  # about messages
        self._latest: Epoch | None = None
        self._has_sim_time: bool = node.get_parameter("use_sim_time").value
        path = settings["state_file.path"]
        self._keeper = StateKeeper(path, node.get_logger()) if path else None
        self._inputs = subscribe_to_inputs(
            node,
            settings,
            self._receive_message,
            self._lost,
            self._assumed,
            self._outputs.sent_on_tf,
        )
        self._missing_inputs = MissingInputs(node, self._inputs)
        self._reports_missing: dict[str, int] = {}
        self._reports_tracking = 0
        self._publish_settings(None)

        self._urgent = [
            UrgentTimer(node, self._period, self._tick, self._load),
            UrgentTimer(node, _REPORT_PERIOD, self._report, self._load),
        ]
        self._match_timer = steady_timer(node, _MATCH_PERIOD, self._match)
        self._timers = [*(each.timer for each in self._urgent), self._match_timer]
        if self._keeper:
            self._timers.append(steady_timer(node, settings["state_file.period"], self._save))
        self._drift_watch: DriftWatch | None = None
        self._follow_demand()
        self._garbage = GarbageCollection()

    def now(self) -> int:
        """The system's time is what the clock would give, at a tenth of the cost."""
        now: int = (
            self._clock.now().nanoseconds if self._clock.ros_time_is_active else time.time_ns()
        )
        if now and self._keeper and self._keeper.is_pending:
            self._keeper.resume(self.clocked.navigator, now)
        return now

    def configure(self, changes: Mapping[str, Any], stamp: int | None) -> None:
        """After a stamp, or else the newest input. Raises InputError."""
        navigator = self.clocked.navigator
        navigator.configure(changes, stamp)
        self._publish_settings((navigator.newest_stamp or 0) if stamp is None else stamp)
        self._follow_demand()

    def _follow_demand(self) -> None:
        """What nobody has asked for costs nothing."""
        settings = self.clocked.navigator.settings
        is_wanted = is_protection_stated(settings) or self._outputs.is_protection_read
        self._predictor.with_protection = is_wanted
        if settings["keep_out.radius"] and self._drift_watch is None:
            self._drift_watch = DriftWatch(
                self._node, self.now, self._drift, self._outputs.publish_drift
            )

    def _drift(self) -> FreeDrift | None:
        if self.active and self.clocked.navigator.settings["keep_out.radius"]:
            with contextlib.suppress(InputError):  # as for the other outputs
                return self.clocked.host.snapshot(now).free_drift() if (now := self.now()) else None
        return None

    def _publish_settings(self, changed_after: int | None) -> None:
        """With each topic as remapped, so that a replay finds it in a bag."""
        settings = self.clocked.navigator.settings
        resolve = self._node.resolve_topic_name
        remapped = {
            connection.setting: resolve(connection.topic)
            for connection in stated_connections(settings)
            if resolve(connection.topic) != resolve(connection.topic, only_expand=True)
        }
        self._outputs.publish_settings({**settings, **remapped}, changed_after)

    def _receive_message(self, topic: str, items: Sequence[Input | Refusal]) -> None:
        message = _Message(topic, items, now := self.now())
        if topic in self._sensor_topics and items and not isinstance(items[0], Refusal):
            self._reordering.add(topic, items[0].stamp, message, now, wall := time.monotonic())
            for released in self._reordering.release(now, wall):
                self._pass_on(released, self.now())
                self._run_timers()
        else:
            self._pass_on(message, now)
            self._run_timers()

    def _run_timers(self) -> None:
        for timer in self._urgent:
            timer.run_if_due()

    def _release(self, now: int, wall: float) -> None:
        for message in self._reordering.release(now, wall):
            self._pass_on(message, now)

    def _pass_on(self, message: _Message, now: int) -> None:
        self.clocked.stamp_watch.is_paused = self._load.is_behind
        is_several = len(message.items) > 1
        with self.clocked.navigator.one_message() if is_several else _ALONE:
            for item in message.items:
                self._receive(message.topic, item, now, message.arrival)

    def _receive(self, topic: str, item: Input | Refusal, now: int, arrival: int) -> None:
        if isinstance(item, Refusal):
            self.clocked.refuse(item)
            return
        is_unstamped = item.stamp == 0 and self.clocked.stamp_watch.watches(item)
        if is_unstamped and (refusal := unstamped(topic, arrival)):
            self.clocked.refuse(refusal)
        else:
            self.clocked.receive(item, now, self._awake(), arrival)
        self._diagnostics.arrivals[topic].note(item.stamp, arrival or self.clocked.present)
        if isinstance(item, Range) and item.range == -math.inf:
            text = f"{topic}: -Inf means that the target is too close to measure (REP 117)"
            self._log.warn_once("too_close", f"{text}; such readings are left out")

    def _tick(self) -> None:
        now, wall, awake = self.now(), time.monotonic(), self._awake()
        if self._last_tick and wall - self._last_tick > 2.0 * self._period:
            self._diagnostics.counts["timer_overruns"] += 1
        self._last_tick = wall
        self._load.note_tick(wall)
        self.clocked.tick(now, awake)
        self._clock_check.tick(now, awake)
        if self._reordering.is_overdue(wall):
            self._release(now, wall)
        if now > self._last_stamp and self.active:
            with contextlib.suppress(InputError):  # a stalled clock has fallen out of the history
                self._publish(now, wall)

    def _publish(self, now: int, wall: float) -> None:
        host = self.clocked.host
        estimate, poses, body, protection = self._predictor.at(
            host, now, wall, self._reordering.held_since
        )
        are_poses_due = now // self._pose_period > self._last_stamp // self._pose_period
        if self._has_rotation and self._are_poses_thinned and are_poses_due:
            poses = host.snapshot(now).poses()
        self._last_stamp = now
        self._outputs.publish_estimate(estimate)
        if poses:
            self._outputs.publish_poses(poses)
            self._diagnostics.target_status = poses.target.status
            self._rotation_log.note_status(poses.target.status)
        if protection:
            self._outputs.publish_protection(protection)
        if body:
            self._outputs.publish_tf_from_body(estimate, body.attitude)
        self._log.note_status(estimate.status)
        self._predictor.look_ahead()

    def _updated(self, epoch: Epoch) -> None:
        self._latest = epoch
        if self.active and epoch.has_update:
            self._outputs.publish_update(epoch.update, epoch.sensor)
        self._diagnostics.note(epoch)
        if epoch.estimate.stamp > self._last_stamp + SECOND:  # the timer is not keeping up
            self._log.note_status(epoch.estimate.status)

    def _refused(self, refusal: Refusal) -> None:
        if refusal.cause != "out_of_limits":  # a rangefinder's way of seeing nothing
            self._last_refusal = str(refusal)
            self._log.warn((refusal.topic, refusal.cause), str(refusal))

    def _found(self, finding: Finding) -> None:
        self._node.get_logger().warning(str(finding))

    def _assumed(self, finding: Finding) -> None:
        self._assumptions.append(finding)
        self._found(finding)

    def _lost(self, topic: str, count: int) -> None:
        self.clocked.refusals[topic, "lost_in_transport"] += count
        self._log.warn(topic, f"{topic}: the middleware lost {count} messages")

    def _restarted(self, why: str) -> None:
        self._node.get_logger().warning(f"starting afresh: {why}")
        self._diagnostics.counts["restarts"] += 1
        self._diagnostics.arrivals.clear()
        self._last_stamp = 0
        self._predictor.forget()
        for topic in self._inputs:
            topic.ask_again()

    def _match(self) -> None:
        self._awake()
        self._load.note_turn(self._match_timer)
        self._garbage.collect()
        self._follow_demand()
        for topic in self._inputs:
            topic.match_publishers()

    def _report(self) -> None:
        self._log.log_settled_status()
        self._rotation_log.log_settled_status()
        if overload := self._load.review():
            self._log.warn("overload", overload)
        navigator, stamp = self.clocked.navigator, self.clocked.present
        if self._load.is_behind:  # what has come but still waits must not count as missing
            stamp = min(stamp, navigator.newest_stamp or stamp)
        try:
            health, calibration = navigator.health(stamp), navigator.calibration(stamp)
        except InputError:  # a stalled clock has fallen out of the history
            stamp = navigator.newest_stamp or 0
            health, calibration = navigator.health(), navigator.calibration()
        if self.active and stamp:
            self._outputs.publish_calibration(stamp, calibration)
        if self._keeper:
            self._diagnostics.state_file = self._keeper.report
        health = health._replace(findings=(*health.findings, *self._assumptions))
        if self._latest and (notice := self._latest.drag_notice()):
            self._log.warn_once("drag", notice)
        self._warn_of_unread_transforms()
        self._reports_tracking += self._log.status is Status.TRACKING
        if self._reports_tracking == _REPORTS_BEFORE_UNUSED:
            self._warn_of_unused_settings()
        wiring = self.clocked.host.wiring()
        missing = self._missing_inputs.find(navigator.settings, wiring, bool(health.orbit_source))
        self._log_missing(missing)
        problems = (
            [overload] * bool(overload)
            + self._problems(health)
            + self._why_waiting(health, missing)
        )
        self._diagnostics.publish(
            self.clocked, self._inputs, self._log.status, health, missing, problems
        )

    def _problems(self, health: Health) -> list[str]:
        """Of the node's place in the graph, each logged as well."""
        is_waiting_for_clock = self._has_sim_time and not self._load.is_behind
        if standstill := self._clock_check.standstill(self._awake()) * is_waiting_for_clock:
            self._log.warn("standstill", standstill)
        lasting = {
            "slow_clock": self._clock_check.slowness,
            "frame_clash": self._frame_clash.problem(),
        }
        for topic in self._inputs:
            if why := topic.unheard_publisher():
                # By its words, since discovery can give a publisher's name later than the rest.
                lasting[f"{topic.name}: {why}"] = f"{topic.name}: {why}"
        for subject, text in lasting.items():
            if text:
                self._log.warn_once(subject, text)
        for finding in health.findings:
            if finding.cause == NO_MOUNT:  # its measurements wait, so no update tells of it
                self._log.warn_once(finding, str(finding))
        return list(filter(None, (standstill, *lasting.values())))

    def _log_missing(self, missing: list[Missing]) -> None:
        """Not at once, since discovery takes a moment."""
        subjects = [item.text.partition(";")[0] for item in missing]
        self._reports_missing = {s: self._reports_missing.get(s, 0) + 1 for s in subjects}
        for subject, item in zip(subjects, missing, strict=True):
            if self._reports_missing[subject] >= _PATIENCE:
                self._log.say_once(subject, item.text, is_warning=not item.has_publisher)

    def _why_waiting(self, health: Health, missing: list[Missing]) -> list[str]:
        """Where no input is missing, and no finding tells."""
        if self._log.status is not Status.WAITING or missing or health.findings:
            return []
        return [self._last_refusal or why_no_start(self.clocked.navigator.settings)]

    def _warn_of_unused_settings(self) -> None:
        navigator = self.clocked.navigator
        given = navigator.settings.changes_from(Settings())
        for text in navigator.unused_settings(given, is_final=False):
            self._log.warn_once(text, text)

    def _warn_of_unread_transforms(self) -> None:
        is_read = any(topic.topic == TF_STATIC for topic in self._inputs)
        if is_read or not self._node.count_publishers(TF_STATIC):
            return
        text = f"{TF_STATIC} is not read, since tf2_msgs is not installed"
        self._log.warn_once("no_tf", f"{text}; only the settings give the sensors' mounts")

    def _save(self) -> None:
        if self._keeper:
            self._keeper.save(self.clocked.navigator)

    def close(self) -> None:
        self._release(self.clocked.now, math.inf)
        for timer in self._timers:
            self._node.destroy_timer(timer)
        if self._drift_watch:
            self._drift_watch.close()
        for topic in self._inputs:
            topic.close()
        if self._reports_tracking < _REPORTS_BEFORE_UNUSED:
            self._warn_of_unused_settings()
        self._log.log_status()
        self._frame_clash.close()
        self._outputs.close()
        self._diagnostics.close()
        if self._keeper:
            self._keeper.close(self.clocked.navigator)
