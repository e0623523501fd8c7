"""Subscribe to an input with whatever QoS its publishers offer.

No one profile will do: a reliable reader misses best-effort publishers, a best-effort one loses
messages, and only a transient-local one gets what was latched. So there is a reliable reader
from the start, and another for each kind of publisher that needs it.
"""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable, Container, Sequence
from typing import Any

from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.qos import (
    DurabilityPolicy,
    QoSCompatibility,
    QoSPolicyKind,
    QoSProfile,
    ReliabilityPolicy,
    qos_check_compatible,
)
from rclpy.qos_overriding_options import InvalidQosOverridesError, QoSOverridingOptions
from rclpy.serialization import deserialize_message

from eqf_relnav.common.errors import InputError
from eqf_relnav.logs.message_readers import Reader, message_reader
from eqf_relnav.navigation.inputs.tf_sources import tf_sources
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.ros.message_classes import DEEP_QUEUE, is_installed, message_class
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import TF_TYPE
from eqf_relnav.settings.wiring import TF, TF_STATIC, Connection, connections

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_USUAL = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE)
_LATCHED = (ReliabilityPolicy.RELIABLE, DurabilityPolicy.TRANSIENT_LOCAL)
OVERRIDABLE = QoSOverridingOptions([
    QoSPolicyKind.HISTORY, QoSPolicyKind.DEPTH, QoSPolicyKind.RELIABILITY, QoSPolicyKind.DURABILITY,
])  # fmt: skip
BAD_OVERRIDE = (InvalidQosOverridesError, ParameterException, KeyError, RuntimeError)

Deliver = Callable[[str, Sequence[Any]], None]  # a connection's name; one message's records


def subscribe_to_inputs(
    node: Node,
    settings: Settings,
    deliver: Deliver,
    on_lost: Callable[[str, int], None],
    on_finding: Callable[[Finding], object],
    sent_on_tf: Container[bytes],
) -> list[InputTopic]:
    if tf_sources(settings) and not is_installed(TF_TYPE):
        raise InputError("a type is set to TF, which needs the ROS package tf2_msgs")
    # A sensor's own topic may be a usual one by another name, and must not be read twice.
    sharing: dict[tuple[str, object], list[Connection]] = {}
    for each in connections(settings).values():
        if is_installed(each.type):
            key = node.resolve_topic_name(each.topic), each.has_measurements or each.name
            sharing.setdefault(key, []).append(each)
        elif each.setting:
            package = each.type.partition("/")[0]
            raise InputError(f"{each.setting} is of {each.type}: install the ROS package {package}")
    topics = []
    for *others, connection in sharing.values():
        read = message_reader(connection.name, settings, on_finding, [c.name for c in others])
        own = sent_on_tf if connection.name == TF else None
        topics.append(InputTopic(node, connection, read, deliver, on_lost, own))
    return topics


class InputTopic:
    """`topic` is the name of its connection, and `name` the topic's full name in the graph.

    `own` holds the node's latest messages on that topic, which are dropped unread.
    """

    def __init__(
        self,
        node: Node,
        connection: Connection,
        read: Reader,
        deliver: Deliver,
        on_lost: Callable[[str, int], None],
        own: Container[bytes] | None,
    ) -> None:
        self.connection, self.received, self._own = connection, 0, own
        self.topic = topic = connection.name
        self.last_stamp: int | None = None
        self._node, self._type, self._read, self._deliver = node, connection.type, read, deliver
        self._usual = _LATCHED if topic == TF_STATIC else _USUAL
        self._seen: OrderedDict[str, list[Any]] = OrderedDict()
        self._extra: dict[tuple[Any, Any], Any] = {}
        try:
            self._main = self._subscribe(
                self._usual, OVERRIDABLE, lambda event: on_lost(topic, event.total_count_change)
            )
        except BAD_OVERRIDE as error:
            raise InputError(f"qos_overrides for {topic}: {error}") from None
        self.name: str = self._main.topic_name
        profile = self._main.qos_profile
        # A dump states the usual QoS too, and must change nothing.
        self._is_overridden = (profile.reliability, profile.durability) != self._usual

    def _subscribe(self, kind: tuple[Any, Any], options: Any = None, on_lost: Any = None) -> Any:
        return self._node.create_subscription(
            message_class(self._type),
            self.connection.topic,
            lambda message: self._receive(message, kind),
            QoSProfile(depth=DEEP_QUEUE, reliability=kind[0], durability=kind[1]),
            raw=self._own is not None,
            qos_overriding_options=options,
            event_callbacks=SubscriptionEventCallbacks(
                message_lost=on_lost, use_default_callbacks=options is None
            ),
        )

    def match_publishers(self) -> None:
        if self._is_overridden:
            return
        for publisher in self._node.get_publishers_info_by_topic(self.name):
            kind = (publisher.qos_profile.reliability, publisher.qos_profile.durability)
            if kind != self._usual and kind not in self._extra:
                self._extra[kind] = self._subscribe(kind)

    def unheard_publisher(self) -> str:
        """One of another type, or that an overridden QoS shuts out, in words."""
        if self.received and not self._is_overridden:
            return ""
        for publisher in self._node.get_publishers_info_by_topic(self.name):
            if publisher.topic_type != self._type:
                return f"{publisher.node_name} publishes {publisher.topic_type}, not {self._type}"
            verdict, why = qos_check_compatible(publisher.qos_profile, self._main.qos_profile)
            if self._is_overridden and verdict == QoSCompatibility.ERROR:
                why = why.removeprefix("ERROR: ").rstrip(";")
                return f"qos_overrides shut out the publisher {publisher.node_name}: {why}"
        return ""

    def ask_again(self) -> None:
        """Have latched messages delivered once more."""
        self._seen.clear()
        for kind in [k for k in self._extra if k[1] == DurabilityPolicy.TRANSIENT_LOCAL]:
            self._node.destroy_subscription(self._extra.pop(kind))

    def close(self) -> None:
        for subscription in (self._main, *self._extra.values()):
            self._node.destroy_subscription(subscription)

    def _receive(self, message: Any, kind: tuple[Any, Any]) -> None:
        if self._own is not None:
            if message in self._own:
                return
            message = deserialize_message(message, message_class(self._type))
        records = self._read(message)
        if self._extra and self._came_another_way(repr(records), kind):
            return
        self.received += 1
        for record in records:
            if not isinstance(record, Refusal) and self._type != TF_TYPE:
                self.last_stamp = record.stamp
        self._deliver(self.topic, records)

    def _came_another_way(self, content: str, kind: tuple[Any, Any]) -> bool:
        ways = self._seen.setdefault(content, [])
        if len(self._seen) > DEEP_QUEUE:
            self._seen.popitem(last=False)
        if kind in ways:
            ways.clear()  # published twice, which is for the filter to refuse and count
        ways.append(kind)
        return len(ways) > 1
