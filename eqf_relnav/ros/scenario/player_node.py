"""Publish a bag with /clock, less what an earlier filter published into it."""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message

from eqf_relnav.common.errors import InputError, unknown
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.clock import BagClock
from eqf_relnav.logs.bags.storage import Topic
from eqf_relnav.logs.topics import (
    INPUT_TYPES,
    KNOWN_BY_NAME,
    ODOMETRY,
    RECORDED,
    SOURCE_TYPES,
    TARGET,
    output_in,
)
from eqf_relnav.navigation.inputs.frames import output_frames
from eqf_relnav.ros.filter_frames import OwnTransforms, filter_summary
from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.ros.graph import check_speed
from eqf_relnav.ros.message_classes import class_of, message_class, qos_of
from eqf_relnav.ros.names import PLAYER
from eqf_relnav.ros.scenario.filter_reports import filter_beside
from eqf_relnav.ros.scenario.playback import PlaybackNode, Timed
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import CAMERA_INFO_TYPE
from eqf_relnav.target_body.declarations import ESTIMATE

_OF_RUNNING_NODES = ("/clock", "/rosout", "/parameter_events")
_TF, _DIAGNOSTICS = "tf2_msgs/msg/TFMessage", "diagnostic_msgs/msg/DiagnosticArray"
_REPORT_TIME = 3.0  # s in which a running filter says what frame it sends
_LAST_REPORTS = 2  # the first may have been written before the last messages came
_UNSTAMPED = (_TF, _DIAGNOSTICS, "std_msgs/msg/String", CAMERA_INFO_TYPE)


def _is_a_source(topic: Topic, played_as: str) -> bool:
    """Whether it is an input or the truth, as far as can be told without the filter's settings."""
    return not output_in(topic.name) and any(
        topic.type == type_name and (ours not in KNOWN_BY_NAME or played_as.endswith(f"/{ours}"))
        for ours, type_name in SOURCE_TYPES.items()
    )


class PlayerNode(PlaybackNode):
    """With no `bag` it takes that and the rate from its parameters, as replay.launch.py gives
    them, and plays the earlier outputs too, under `recorded/`. It then fails if the filter never
    starts."""

    def __init__(
        self,
        bag: Bag | None = None,
        rate: float = 1.0,
        wait: float = 30.0,
        remaps: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(PLAYER)
        self._plays_outputs, self.failure = bag is None, ""
        if bag is None:
            path = fixed_parameter(self, "bag", "bag", "A bag's folder or file")
            rate = fixed_parameter(self, "rate", rate, "Seconds of the bag per second")
            bag = Bag(Path(path), self.get_logger().warning)
        remaps = {"/" + old.strip("/"): new for old, new in (remaps or {}).items()}
        for name in remaps.keys() - {"/" + name.strip("/") for name in bag.topics}:
            raise InputError(f"{bag.path}: {unknown('topic', name, bag.topics)}")
        self._bag = bag
        self._outlets: dict[str, tuple[Topic, Any]] = {}
        for topic in bag.topics.values():
            self._advertise(topic, remaps.get("/" + topic.name.strip("/"), topic.name))
        if not self._outlets:
            raise InputError(f"{bag.path}: nothing to play. It has {bag.listing()}")
        self._sources = {
            topic.name: publisher
            for topic, publisher in self._outlets.values()
            if _is_a_source(topic, publisher.topic_name)
        }
        self._own_transforms = self._recorded_transforms()
        self._filters: dict[str, Any] = {}  # the latest report of each, by its full name
        self._has_started, self._reports, self._ending = False, 0, (0, 0.0)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_report, 10, raw=True)
        self._created, self._wait = time.monotonic(), wait
        self.begin(check_speed(rate, name="rate"), publish_clock=True)

    def _advertise(self, topic: Topic, name: str) -> None:
        if not topic.messages or not name:
            return
        output = output_in(name)
        if output and self._plays_outputs:
            name = f"{name.removesuffix(output)}{RECORDED}{output}"
        elif output or f"/{name}".endswith(_OF_RUNNING_NODES):
            self.get_logger().info(
                f"not playing {topic.name}: running nodes publish that themselves"
            )
            return
        try:
            publisher = self.create_publisher(message_class(topic.type), name, qos_of(name))
        except (ImportError, AttributeError, ValueError):
            self.get_logger().warning(f"not playing {topic.name}: {topic.type} is not installed")
        else:
            self._outlets[topic.name] = (topic, publisher)

    def _publishers_of(self, *types: str) -> list[Any]:
        return [publisher for topic, publisher in self._outlets.values() if topic.type in types]

    def _recorded_transforms(self) -> OwnTransforms:
        """The usual outputs, and any other that an earlier filter's odometry names."""
        has_target = any(output_in(name) == TARGET for name in self._bag.topics)
        usual = Settings({ESTIMATE: has_target})
        own = OwnTransforms(output_frames(usual), usual["frames.orbital"])
        for name, topic in self._bag.topics.items():
            if output_in(name) == ODOMETRY and topic.messages and self._publishers_of(_TF):
                for _, _, data in itertools.islice(self._bag.preview([name]), 1):
                    odometry = deserialize_message(data, class_of(ODOMETRY))
                    own.children.add(odometry.child_frame_id)
                    own.orbital.add(odometry.header.frame_id)
        return own

    def _on_report(self, data: bytes) -> None:
        if summary := filter_summary(data):
            self._own_transforms.note(summary)
            if self._plays_outputs and summary.hardware_id != filter_beside(self):
                return
            self._filters[summary.hardware_id], self._reports = summary, self._reports + 1
            self._has_started |= not summary.message.startswith("waiting")

    def _read_by_a_filter(self) -> dict[str, Any]:
        """The publishers of the topics that one has subscribed to, by their names in the bag."""
        return {
            name: publisher
            for name, (_, publisher) in self._outlets.items()
            if any(
                f"{reader.node_namespace.rstrip('/')}/{reader.node_name}" in self._filters
                for reader in self.get_subscriptions_info_by_topic(publisher.topic_name)
            )
        }

    def is_ready(self) -> bool:
        waited = time.monotonic() - self._created
        if not self._filters and waited < (self._wait if self._plays_outputs else _REPORT_TIME):
            return False
        read = self._read_by_a_filter().values()
        if (read or self._plays_outputs) and all(p.get_subscription_count() for p in read):
            return True
        inputs = self._publishers_of(INPUT_TYPES["range_bearing"], INPUT_TYPES["target/ephemeris"])
        is_heard = any(publisher.get_subscription_count() for publisher in self._sources.values())
        if (is_heard or not self._sources) and all(p.get_subscription_count() for p in inputs):
            return True
        if waited < self._wait:
            return False
        self.get_logger().warning("no filter has subscribed; playing anyway")
        return True

    def may_end(self) -> bool:
        """Once the filter has started, or has reported after the end that it still has not."""
        if self._has_started or not self._filters:
            return True
        if not any(self._ending):
            self._ending = self._reports + _LAST_REPORTS, time.monotonic() + 2 * _REPORT_TIME
        if self._reports < self._ending[0] and time.monotonic() < self._ending[1]:
            return False
        causes = (s.message.removeprefix("waiting; ") for s in self._filters.values())
        problem = f"{self._bag.path}: the filter never started: {'; '.join(causes)}"
        if self._plays_outputs:
            self.failure = problem
        else:
            self.get_logger().warning(problem)
        return True

    def _bag_clock(self) -> BagClock:
        read = (
            name
            for name in self._read_by_a_filter()
            if self._bag.topics[name].type not in _UNSTAMPED
        )
        clock = BagClock(self._bag, {*self._sources, *read})
        if clock.is_rebuilt:
            self.get_logger().info("the bag was recorded on another clock; /clock follows stamps")
        return clock

    def messages(self) -> Iterator[Timed]:
        clock = self._bag_clock()
        for (topic, publisher), received, data in self._bag.messages(self._outlets):
            if (message := self._to_play(topic, data)) is not None:
                yield clock.time_at(received), publisher, message

    def _to_play(self, topic: Topic, data: bytes) -> Any:
        if topic.type == INPUT_TYPES["range"]:
            return data + bytes(4)  # Humble's lacks the last field, and readers ignore spare bytes
        if topic.type == _DIAGNOSTICS and (summary := filter_summary(data)):
            self._own_transforms.note(summary)
            return None
        if topic.type == _TF:
            message = deserialize_message(data, message_class(_TF))
            theirs = [t for t in message.transforms if t not in self._own_transforms]
            message.transforms = theirs
            return message if theirs else None
        return data
