"""Which inputs the filter needs and has not had, with the topic and the type of each."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rclpy.node import Node

from eqf_relnav.common.errors import nearest
from eqf_relnav.logs.topics import TYPES, output_in
from eqf_relnav.navigation.host import Wiring
from eqf_relnav.navigation.inputs.orbits import CHASER, FILE, TARGET, orbit_sources
from eqf_relnav.ros.node.subscriptions import InputTopic
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import TF_TYPE
from eqf_relnav.settings.wiring import ATTITUDE, TF, Connection

_THRUST, _FORCE = "chaser/thrust", "chaser/force"


class Missing(NamedTuple):
    topics: list[InputTopic]  # any one of which would do
    text: str
    has_publisher: bool  # so it may only be yet to send


def _is_configured(topic: InputTopic) -> bool:
    connection = topic.connection
    return (connection.topic, connection.type) != (connection.name, TYPES.get(connection.name))


def _expected(connection: Connection) -> str:
    return ", ".join(filter(None, (connection.type, connection.setting)))


class MissingInputs:
    def __init__(self, node: Node, inputs: Sequence[InputTopic]) -> None:
        self._node, self._inputs = node, {topic.topic: topic for topic in inputs}

    def find(self, settings: Settings, wiring: Wiring, has_orbit: bool) -> list[Missing]:
        return [
            *self._measurements(settings),
            *(
                self._missing("intrinsics", [topic])
                for topic in self._inputs.values()
                if topic.connection.is_of_a_lens and not topic.received
            ),
            *self._orbit(settings, wiring, has_orbit),
            *self._attitude(settings, wiring),
            *self._thrust(settings),
            *(
                self._missing(str(source), [self._inputs[TF]])
                for source in wiring.awaited_transforms
            ),
        ]

    def _measuring(self) -> list[InputTopic]:
        return [topic for topic in self._inputs.values() if topic.connection.has_measurements]

    def _measurements(self, settings: Settings) -> Iterator[Missing]:
        topics = self._measuring()
        own = [
            topic for topic in topics if topic.connection.is_of_a_sensor or _is_configured(topic)
        ]
        yield from (self._missing("measurements", [topic]) for topic in own if not topic.received)
        has_tf = any(settings.is_on_tf(f"sensors.{name}") for name in settings["sensor_names"])
        if not (own or has_tf or any(topic.received for topic in topics)):
            yield self._missing("measurements", topics[:1])

    def _orbit(self, settings: Settings, wiring: Wiring, has_orbit: bool) -> Iterator[Missing]:
        what, sources = "ephemeris", orbit_sources(settings)
        if has_orbit:
            if not wiring.needs_inertial_orbit:
                return
            what, sources = "orbit for the inertial attitude", [CHASER, TARGET]
        topics = [topic for name, topic in self._inputs.items() if name in sources]
        if FILE in sources and not topics:
            yield Missing([], f"no ephemeris in {FILE} for this time", False)
            return
        missing = self._missing(what, list(filter(_is_configured, topics)) or topics)
        hint = f"; nor in {FILE} for this time" if FILE in sources else ""
        if not (hint or has_orbit or any(map(_is_configured, topics))):
            hint = "; on a test bed, set environment to test_bed"
        yield missing._replace(text=missing.text + hint)

    def _attitude(self, settings: Settings, wiring: Wiring) -> Iterator[Missing]:
        topic = self._inputs.get(ATTITUDE)
        if settings.is_on_tf("attitude") or (topic and topic.received):
            return
        is_unheard = not any(each.received for each in self._measuring())
        is_foreseen = is_unheard and settings["sensor_names"]  # their frames turn with the body
        is_needed = wiring.needs_attitude or settings["publish_tf_from_body"]
        if is_needed or is_foreseen or (topic and _is_configured(topic)):
            yield self._missing("attitude", [topic] if topic else [])

    def _thrust(self, settings: Settings) -> Iterator[Missing]:
        """It need not be sent until there is some, so only the want of a publisher tells."""
        topics = [self._inputs[name] for name in (_FORCE, _THRUST) if name in self._inputs]
        configured = list(filter(_is_configured, topics))
        if configured or settings["chaser.mass"]:
            missing = self._missing("thrust", configured or topics)
            if topics and not (missing.has_publisher or any(t.received for t in missing.topics)):
                yield missing._replace(text=f"{missing.text}; it is taken as zero")

    def _missing(self, what: str, topics: list[InputTopic]) -> Missing:
        own = [topic for topic in topics if topic.connection.type != TF_TYPE]  # all send on /tf
        has_publisher = any(self._node.count_publishers(topic.name) for topic in own)
        places = " or ".join(f"{topic.name} ({_expected(topic.connection)})" for topic in topics)
        text = f"no {what} " + (
            f"on {places}" if topics else "can come, since its topic is set to none"
        )
        if not has_publisher and (other := self._unread_of_its_type(own)):
            text += f"; did you mean {other}?"
        return Missing(topics, text, has_publisher)

    def _unread_of_its_type(self, topics: list[InputTopic]) -> str | None:
        read = {topic.name for topic in self._inputs.values()}
        for topic in topics:
            others = [
                name
                for name, types in self._node.get_topic_names_and_types()
                if topic.connection.type in types and name not in read and not output_in(name)
            ]
            if other := nearest(topic.name, filter(self._node.count_publishers, others), 0.0):
                return other
        return None
