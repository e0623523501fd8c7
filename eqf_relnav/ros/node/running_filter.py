"""All that the filter node has between configure and cleanup."""

from __future__ import annotations

import time

from rclpy.node import Node

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.messages import unstamped
from eqf_relnav.logs.topics import INPUT_TYPES
from eqf_relnav.navigation.clocked import ClockedNavigator
from eqf_relnav.navigation.inputs import TOPICS, Input
from eqf_relnav.navigation.results import Refusal, Status, Update
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.ros.node.diagnostics import Diagnostics
from eqf_relnav.ros.node.publishers import Outputs
from eqf_relnav.ros.node.state_keeper import StateKeeper
from eqf_relnav.ros.node.subscriptions import InputTopic
from eqf_relnav.ros.timers import steady_timer

_MATCH_PERIOD = 0.5  # s between looks for publishers with other QoS
_LOG_PERIOD = 10.0  # s between repeats of one warning


class RunningFilter:
    """It always filters, and publishes estimates only while `active`."""

    def __init__(self, node: Node, settings: Settings) -> None:
        self.active = False
        self.clocked = ClockedNavigator(settings, self._updated, self._refused, self._restarted)
        self._node, self._clock, self._log = node, node.get_clock(), node.get_logger()
        self._outputs, self._diagnostics = Outputs(node, settings), Diagnostics(node)
        self._status, self._last_stamp, self._last_tick = Status.WAITING, 0, 0.0
        self._warned: dict[object, float] = {}
        path = settings["state_file.path"]
        self._keeper = StateKeeper(path, self._log) if path else None
        self._inputs = [InputTopic(node, t, self._receive, self._lost) for t in INPUT_TYPES]

        self._period = 1.0 / settings["publish_rate"]
        timers = {self._tick: self._period, self._match: _MATCH_PERIOD, self._report: 1.0}
        if self._keeper:
            timers[self._save] = settings["state_file.period"]
        self._timers = [steady_timer(node, period, call) for call, period in timers.items()]

    def now(self) -> int:
        now: int = self._clock.now().nanoseconds
        if now and self._keeper and self._keeper.is_pending:
            self._keeper.resume(self.clocked.navigator, now)
        return now

    def _receive(self, item: Input) -> None:
        now = self.now()
        if item.stamp == 0 and (refusal := unstamped(TOPICS[type(item)], now)):
            self.clocked.refuse(refusal)
        else:
            self.clocked.receive(item, now, time.monotonic())

    def _tick(self) -> None:
        now, wall = self.now(), time.monotonic()
        if self._last_tick and wall - self._last_tick > 2.0 * self._period:
            self._diagnostics.counts["timer_overruns"] += 1
        self._last_tick = wall
        self.clocked.tick(now, wall)
        if now <= self._last_stamp or not self.active:
            return
        try:
            estimate = self.clocked.navigator.estimate(now)
        except InputError:
            return  # a stalled clock has fallen out of the history
        self._last_stamp = now
        self._outputs.publish_estimate(estimate)
        self._note_status(estimate.status)

    def _updated(self, update: Update) -> None:
        if self.active:
            self._outputs.publish_update(update)
        self._diagnostics.note(update)
        if update.estimate.stamp > self._last_stamp + SECOND:  # the timer is not keeping up
            self._note_status(update.estimate.status)

    def _note_status(self, status: Status) -> None:
        if status is not self._status:
            self._status = status
            if status is Status.LOST:
                self._warn(status, "status: lost")
            elif self._is_due(status):
                self._log.info(f"status: {status.name.lower()}")

    def _is_due(self, subject: object) -> bool:
        wall = time.monotonic()
        if subject in self._warned and wall - self._warned[subject] < _LOG_PERIOD:
            return False
        self._warned[subject] = wall
        return True

    def _warn(self, subject: object, text: str) -> None:
        if self._is_due(subject):
            self._log.warning(text)

    def _refused(self, refusal: Refusal) -> None:
        if refusal.cause != "out_of_limits":  # a rangefinder's way of seeing nothing
            self._warn(refusal[:2], str(refusal))

    def _lost(self, topic: str, count: int) -> None:
        self.clocked.refusals[topic, "lost_in_transport"] += count
        self._warn(topic, f"{topic}: the middleware lost {count} messages")

    def _restarted(self, why: str) -> None:
        self._log.warning(f"starting afresh: {why}")
        self._diagnostics.counts["restarts"] += 1
        self._last_stamp = 0
        for topic in self._inputs:
            topic.ask_again()

    def _match(self) -> None:
        for topic in self._inputs:
            topic.match_publishers()

    def _report(self) -> None:
        if problem := self._diagnostics.clock_problem(self.clocked):
            self._warn("clock", problem)
        if self._keeper:
            self._diagnostics.state_file = self._keeper.report
        self._diagnostics.publish(self.clocked, self._inputs, self._status)

    def _save(self) -> None:
        if self._keeper:
            self._keeper.save(self.clocked.navigator)

    def close(self) -> None:
        for timer in self._timers:
            self._node.destroy_timer(timer)
        for topic in self._inputs:
            topic.close()
        self._outputs.close()
        self._diagnostics.close()
        if self._keeper:
            self._keeper.close(self.clocked.navigator)
