"""Publish a scenario's inputs and truth, then end."""

from __future__ import annotations

from collections.abc import Iterator

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.messages import fill_record, topic_of
from eqf_relnav.logs.topics import SOURCE_TYPES
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.ros.graph import check_speed
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of
from eqf_relnav.ros.names import SIMULATOR
from eqf_relnav.ros.scenario.pacing import Pacer
from eqf_relnav.ros.scenario.parameters import scenario_of
from eqf_relnav.ros.scenario.playback import PlaybackNode, Timed
from eqf_relnav.simulation.run import START, SimulatedRun


class SimulatorNode(PlaybackNode):
    def __init__(self) -> None:
        super().__init__(SIMULATOR)
        seed = fixed_parameter(self, "seed", 0, "Of the noise")
        speed = fixed_parameter(self, "speed", 1.0, "Simulated seconds per second")
        self._awaited = fixed_parameter(
            self, "wait_for", None, "Nodes that must subscribe first; unset: any one"
        )
        self._on_clock: bool = self.get_parameter("use_sim_time").value
        self._run = SimulatedRun(scenario_of(self), seed)
        self._outlets = {t: self.create_publisher(class_of(t), t, DEEP_QUEUE) for t in SOURCE_TYPES}
        self._pacer = Pacer(self)
        self.begin(check_speed(speed, self._on_clock), self._on_clock)

    def is_ready(self) -> bool:
        names = set()
        for publisher in self._outlets.values():
            readers = self.get_subscriptions_info_by_topic(publisher.topic_name)
            awaited = [r.node_name for r in readers if r.node_name in (self._awaited or ())]
            if publisher.get_subscription_count() < len(awaited):
                return False
            names.update(awaited)
        if self._awaited:
            missing = set(self._awaited) - names
        else:
            missing = (
                set() if self._outlets["range_bearing"].get_subscription_count() else {"anyone"}
            )
        if missing:
            text = f"waiting for {', '.join(sorted(missing))} to subscribe"
            self.get_logger().info(text, throttle_duration_sec=10.0, skip_first=True)
        return not missing

    def messages(self) -> Iterator[Timed]:
        run, frame = self._run, Settings()["frames.orbital"]
        self.get_logger().info(
            f"{run.scenario.name}: {run.scenario.duration:.0f} s, seed {run.seed}"
        )
        start = START if self._on_clock else self.get_clock().now().nanoseconds + SECOND // 10
        blanks = {topic: class_of(topic)() for topic in self._outlets}
        self._pacer.start()
        for arrival, record in run.records(start):
            topic = topic_of(record)
            yield arrival, self._outlets[topic], fill_record(blanks[topic], record, frame)
            self._pacer.sent(topic, arrival, record.stamp)

    def headroom(self) -> int:
        return self._pacer.headroom(self.now)

    def may_end(self) -> bool:
        return self._pacer.is_confirmed()
