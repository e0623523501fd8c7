"""The filter's outputs, and when each is sent."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.logs.messages import Odometry, fill_calibration
from eqf_relnav.logs.settings_text import settings_text
from eqf_relnav.logs.topics import (
    CALIBRATION,
    DRIFT_PATH,
    FREE_DRIFT,
    ODOMETRY,
    OUTPUT_TYPES,
    PORT,
    POSE,
    PROTECTION,
    SETTINGS,
    STATE,
    TARGET,
    TF,
    UPDATE,
    update_topic,
)
from eqf_relnav.navigation.results import ErrorEstimate, Estimate, Protection, Status, Update
from eqf_relnav.navigation.target.poses import Poses
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of, is_installed
from eqf_relnav.ros.node.byte_publisher import Build, BytePublisher
from eqf_relnav.ros.node.output_messages import UNTURNED, OutputMessages
from eqf_relnav.ros.node.subscriptions import BAD_OVERRIDE, OVERRIDABLE
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import TF_TYPE
from eqf_relnav.target_body.declarations import ESTIMATE

_UNUSABLE = (Status.WAITING, Status.LOST)  # what has no status to say so is then not sent
_TF_MEMORY = 32  # messages, which come back to the node within a few ticks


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
        self.sent_on_tf: deque[bytes] = deque(maxlen=_TF_MEMORY)  # the latest first
        messages = OutputMessages(settings)
        builds: dict[str, Build] = {
            STATE: messages.state,
            POSE: messages.pose,
            ODOMETRY: messages.odometry,
            PROTECTION: messages.protection,
            TARGET: messages.target,
            PORT: messages.port,
            **{topic: messages.update for topic in self._publishers if topic.startswith(UPDATE)},
        }
        self._outlets = {
            topic: BytePublisher(self._publishers[topic].publish, build)
            for topic, build in builds.items()
            if topic in self._publishers
        }
        self._outlets[TF] = BytePublisher(self._send_on_tf, messages.transforms)
        self._calibration = class_of(CALIBRATION)()
        self._calibration.header.frame_id = settings["frames.orbital"]

    def _send_on_tf(self, data: bytes) -> None:
        self.sent_on_tf.appendleft(data)
        self._publishers[TF].publish(data)

    def publish_estimate(self, estimate: Estimate) -> None:
        stamp, numbers, status, outlets = (
            estimate.stamp,
            estimate[1:4],
            estimate.status,
            self._outlets,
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
        target, outlets = poses.target, self._outlets
        outlets[TARGET].publish(target.stamp, target[1:4], target.status)
        if target.status in _UNUSABLE:
            return
        if (chaser := poses.chaser_in_port()).status not in _UNUSABLE:
            child = "frames.body" if poses.has_attitude else "frames.chaser"
            outlets[PORT].publish(target.stamp, Odometry.of(chaser), child)
        if self._has_tf:
            frames = "frames.orbital", "frames.target", "frames.port"
            outlets[TF].publish(target.stamp, poses.frames(), *frames)

    @property
    def is_protection_read(self) -> bool:
        return bool(self._publishers[PROTECTION].get_subscription_count())

    def publish_protection(self, protection: Protection) -> None:
        stamp, position, velocity, attitude = protection
        self._outlets[PROTECTION].publish(stamp, (position, velocity, np.array([attitude])))

    def publish_drift(self, drift: Any, path: Any) -> None:
        self._publishers[FREE_DRIFT].publish(drift)
        self._publishers[DRIFT_PATH].publish(path)

    def publish_tf_from_body(self, estimate: Estimate, attitude: Array) -> None:
        """`attitude` turns from the body to the orbital frame."""
        if estimate.status not in _UNUSABLE:
            link = -attitude.T @ estimate.position, so3.quaternion(attitude.T)
            self._outlets[TF].publish(estimate.stamp, link, "frames.body", "frames.orbital")

    def publish_update(self, update: Update, sensor: str = "") -> None:
        estimate, bearing, distance = update
        innovations = np.array(
            (*bearing.innovation, *bearing.covariance, bearing.nis, *distance[1:])
        )
        numbers, outcomes = (*estimate[1:4], innovations), (bearing.outcome, distance.outcome)
        for topic in (UPDATE, update_topic(sensor)) if sensor else (UPDATE,):
            self._outlets[topic].publish(estimate.stamp, numbers, estimate.status, *outcomes)

    def publish_calibration(self, stamp: int, errors: Sequence[ErrorEstimate]) -> None:
        self._publishers[CALIBRATION].publish(fill_calibration(self._calibration, stamp, errors))

    def publish_settings(self, values: Mapping[str, Any], changed_after: int | None) -> None:
        message = class_of(SETTINGS)(data=settings_text(values, changed_after))
        self._publishers[SETTINGS].publish(message)

    def close(self) -> None:
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)
