"""Publish a scenario's inputs and truth, then end."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.sources import MessageWriter
from eqf_relnav.logs.topics import TF_STATIC
from eqf_relnav.navigation.inputs import StaticTransform
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.ros.graph import SIMULATED_FRAMES, check_speed
from eqf_relnav.ros.message_classes import installed_classes, message_class, qos_of
from eqf_relnav.ros.names import SIMULATOR
from eqf_relnav.ros.scenario.pacing import Pacer
from eqf_relnav.ros.scenario.parameters import scenario_of, sensor_topics_of
from eqf_relnav.ros.scenario.playback import PlaybackNode, Timed
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.run import Record, SimulatedRun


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
        settings = Settings(self._run.scenario.filter_settings(seed))
        sensors = sensor_topics_of(self) or sensor_topics(settings)
        usual = Settings()
        self._frames = {
            usual[name]: fixed_parameter(self, name, usual[name], "As the filter has it")
            for name in SIMULATED_FRAMES
        }
        self._writer = MessageWriter(
            sensors, lambda name: message_class(name)(), self._frames[usual["frames.orbital"]]
        )
        self._outlets = {
            topic: self.create_publisher(kind, topic, qos_of(topic))
            for topic, kind in installed_classes(self._writer.types).items()
        }
        self._measured_on = ["range_bearing", *(sensor.topic for sensor in sensors)]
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
            is_heard = any(self._outlets[t].get_subscription_count() for t in self._measured_on)
            missing = set() if is_heard else {"anyone"}
        if missing:
            text = f"waiting for {', '.join(sorted(missing))} to subscribe"
            self.get_logger().info(text, throttle_duration_sec=10.0, skip_first=True)
        return not missing

    def messages(self) -> Iterator[Timed]:
        run = self._run
        self.get_logger().info(
            f"{run.scenario.name}: {run.scenario.duration:.0f} s, seed {run.seed}"
        )
        soon = self.get_clock().now().nanoseconds + SECOND // 10
        start = run.scenario.start if self._on_clock else soon
        self._pacer.start()
        for arrival, record, topic, message in self._writer.messages(self._sendable(start)):
            yield arrival, self._outlets[topic], message
            self._pacer.sent(topic, arrival, record)

    def _sendable(self, start: int) -> Iterator[tuple[int, Record]]:
        for arrival, record in self._run.records(start):
            if isinstance(record, StaticTransform) and TF_STATIC not in self._outlets:
                raise InputError(f"the scenario publishes {TF_STATIC}, which needs tf2_msgs")
            fields = zip(record._fields, record, strict=True)
            renamed: dict[str, Any] = {
                field: self._frames.get(value, value)
                for field, value in fields
                if isinstance(value, str)
            }
            yield arrival, record._replace(**renamed)

    def headroom(self) -> int:
        return self._pacer.headroom(self.now)

    def may_end(self) -> bool:
        return self._pacer.is_confirmed()
