"""The filter's outputs, and when each is sent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.logs.messages import Odometry, fill_calibration, fill_update
from eqf_relnav.logs.settings_text import settings_text
from eqf_relnav.logs.topics import (
    CALIBRATION,
    ODOMETRY,
    OUTPUT_TYPES,
    PORT,
    POSE,
    SETTINGS,
    STATE,
    TARGET,
    TF,
    UPDATE,
    update_topic,
)
from eqf_relnav.navigation.results import ErrorEstimate, Estimate, Status, Update
from eqf_relnav.navigation.target.poses import Poses
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of, is_installed
from eqf_relnav.ros.node.byte_publisher import Build, BytePublisher
from eqf_relnav.ros.node.output_messages import UNTURNED, OutputMessages
from eqf_relnav.ros.node.subscriptions import BAD_OVERRIDE, OVERRIDABLE
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import TF_TYPE
from eqf_relnav.target_body.declarations import ESTIMATE

_UNUSABLE = (Status.WAITING, Status.LOST)  # what has no status to say so is then not sent


class Publishers:
    def __init__(self, node: Node, settings: Settings) -> None:
        self._node = node
        try:
            self._publishers = {
                topic: node.create_publisher(
                    class_of(topic),
                    topic,
                    DEEP_QUEUE if topic.startswith(UPDATE) else 100,
                    qos_overriding_options=OVERRIDABLE,
                )
                for topic in (*OUTPUT_TYPES, *map(update_topic, settings["sensor_names"]))
                if topic != SETTINGS and (settings[ESTIMATE] or topic not in (TARGET, PORT))
            }
        except BAD_OVERRIDE as error:
            raise InputError(f"qos_overrides for an output: {error}") from None
        latest = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers[SETTINGS] = node.create_publisher(class_of(SETTINGS), SETTINGS, latest)
        self._has_tf = settings["publish_tf"] and is_installed(TF_TYPE)
        self.needs_attitude = self._has_tf and settings["publish_tf_from_body"]
        if self._has_tf:
            self._publishers[TF] = node.create_publisher(class_of(TF), TF, 100)
        messages = OutputMessages(settings)
        builds: dict[str, Build] = {
            STATE: messages.state,
            POSE: messages.pose,
            ODOMETRY: messages.odometry,
            TARGET: messages.target,
            PORT: messages.port,
            TF: messages.transforms,
        }
        self._each_tick = {
            topic: BytePublisher(self._publishers[topic], build)
            for topic, build in builds.items()
            if topic in self._publishers
        }
        # These are used again, since a new message costs more than its numbers do.
        self._update, self._calibration = class_of(UPDATE)(), class_of(CALIBRATION)()
        for message in (self._update, self._update.state, self._calibration):
            message.header.frame_id = settings["frames.orbital"]

    def publish_estimate(self, estimate: Estimate) -> None:
        stamp, numbers, status, outlets = (
            estimate.stamp,
            estimate[1:4],
            estimate.status,
            self._each_tick,
        )
        outlets[STATE].publish(stamp, numbers, status)
        if status is Status.WAITING:
            return  # the others have no way to say so
        outlets[POSE].publish(stamp, numbers)
        outlets[ODOMETRY].publish(stamp, numbers)
        if self._has_tf and status is not Status.LOST:
            link = estimate.position, UNTURNED
            outlets[TF].publish(stamp, link, "frames.orbital", "frames.chaser")

    def publish_poses(self, poses: Poses) -> None:
        """After their estimate."""
        target, outlets = poses.target, self._each_tick
        outlets[TARGET].publish(target.stamp, target[1:4], target.status)
        if target.status in _UNUSABLE:
            return
        if (chaser := poses.chaser_in_port()).status not in _UNUSABLE:
            child = "frames.body" if poses.has_attitude else "frames.chaser"
            outlets[PORT].publish(target.stamp, Odometry.of(chaser), child)
        if self._has_tf:
            frames = "frames.orbital", "frames.target", "frames.port"
            outlets[TF].publish(target.stamp, poses.frames(), *frames)

    def publish_tf_from_body(self, estimate: Estimate, attitude: Array) -> None:
        """`attitude` turns from the body to the orbital frame."""
        if estimate.status not in _UNUSABLE:
            link = -attitude.T @ estimate.position, so3.quaternion(attitude.T)
            self._each_tick[TF].publish(estimate.stamp, link, "frames.body", "frames.orbital")

    def publish_update(self, update: Update, sensor: str = "") -> None:
        message = fill_update(self._update, update)
        self._publishers[UPDATE].publish(message)
        if sensor:
            self._publishers[update_topic(sensor)].publish(message)

    def publish_calibration(self, stamp: int, errors: Sequence[ErrorEstimate]) -> None:
        self._publishers[CALIBRATION].publish(fill_calibration(self._calibration, stamp, errors))

    def publish_settings(self, values: Mapping[str, Any], changed_after: int | None) -> None:
        message = class_of(SETTINGS)(data=settings_text(values, changed_after))
        self._publishers[SETTINGS].publish(message)

    def close(self) -> None:
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)
