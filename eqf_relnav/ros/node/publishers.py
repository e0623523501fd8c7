"""The filter's outputs. Messages are reused, since building one costs more than the estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.logs.messages import (
    fill_calibration,
    fill_odometry,
    fill_state,
    fill_target,
    fill_update,
    set_xyz,
    set_xyzw,
    xyz,
)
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
    UPDATE,
    update_topic,
)
from eqf_relnav.navigation.results import ErrorEstimate, Estimate, Status, Update
from eqf_relnav.navigation.target.poses import Poses
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of
from eqf_relnav.ros.node.subscriptions import BAD_OVERRIDE, OVERRIDABLE
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

# The output frame has the orbital frame's axes exactly, but some readers need a variance.
_AXES_VARIANCE = 1e-12
_UNUSABLE = (Status.WAITING, Status.LOST)  # what has no status to say so is then not sent


class Outputs:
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
        state, pose, odometry, update = (class_of(t)() for t in (STATE, POSE, ODOMETRY, UPDATE))
        state.header.frame_id = update.header.frame_id = settings["frames.orbital"]
        update.state.header = update.header
        # Shared parts are filled once for all.
        pose.header = odometry.header = state.header
        pose.pose.pose.position, odometry.pose = state.position, pose.pose
        odometry.twist.twist.linear = state.velocity
        odometry.child_frame_id = settings["frames.chaser"]
        self._messages = {STATE: state, POSE: pose, ODOMETRY: odometry, UPDATE: update}
        self._messages[CALIBRATION] = calibration = class_of(CALIBRATION)()
        calibration.header.frame_id = settings["frames.orbital"]
        self._blocks = []
        for part in (pose.pose, odometry.twist):
            covariance = part.covariance.reshape(6, 6)
            covariance[3:, 3:] = _AXES_VARIANCE * np.eye(3)
            self._blocks.append(covariance[:3, :3])

        self._translation: Any = None
        if TFMessage and settings["publish_tf"]:
            transform = TransformStamped(
                header=state.header, child_frame_id=odometry.child_frame_id
            )
            self._translation = transform.transform.translation
            self._messages["/tf"] = TFMessage(transforms=[transform])
            self._publishers["/tf"] = node.create_publisher(TFMessage, "/tf", 100)
            self._from_body = TransformStamped(child_frame_id=settings["frames.orbital"])
            self._from_body.header.frame_id = settings["frames.body"]
            self._from_body.header.stamp = state.header.stamp
        self.needs_attitude = self._translation is not None and settings["publish_tf_from_body"]

        if settings[ESTIMATE]:
            self._prepare_poses(settings)

    def _prepare_poses(self, settings: Settings) -> None:
        self._messages |= {topic: class_of(topic)() for topic in (TARGET, PORT)}
        self._messages[TARGET].header.frame_id = settings["frames.orbital"]
        self._messages[PORT].header.frame_id = settings["frames.port"]
        self._chaser_frames = settings["frames.chaser"], settings["frames.body"]
        if self._translation is not None:
            header, frames = self._messages[TARGET].header, ("frames.target", "frames.port")
            links = [TransformStamped(header=header, child_frame_id=settings[f]) for f in frames]
            self._target_transforms = TFMessage(transforms=links)

    def _publish(self, topic: str) -> None:
        self._publishers[topic].publish(self._messages[topic])

    def publish_estimate(self, estimate: Estimate) -> None:
        state = fill_state(self._messages[STATE], estimate)
        self._publish(STATE)
        if estimate.status is Status.WAITING:
            return  # the others have no way to say so
        self._blocks[0][:] = estimate.covariance[:3, :3]
        self._blocks[1][:] = estimate.covariance[3:, 3:]
        self._publish(POSE)
        self._publish(ODOMETRY)
        if self._translation is not None and estimate.status is not Status.LOST:
            set_xyz(self._translation, xyz(state.position))
            self._publish("/tf")

    def publish_poses(self, poses: Poses) -> None:
        self.publish_estimate(poses.estimate)
        fill_target(self._messages[TARGET], poses.target)
        self._publish(TARGET)
        if poses.target.status in _UNUSABLE:
            return
        if (chaser := poses.chaser_in_port()).status not in _UNUSABLE:
            fill_odometry(self._messages[PORT], chaser).child_frame_id = self._chaser_frames[
                poses.has_attitude
            ]
            self._publish(PORT)
        if self._translation is not None:
            for link, (origin, orientation) in zip(
                self._target_transforms.transforms, poses.frames(), strict=True
            ):
                set_xyz(link.transform.translation, origin.tolist())
                set_xyzw(link.transform.rotation, orientation.tolist())
            self._publishers["/tf"].publish(self._target_transforms)

    def publish_tf_from_body(self, estimate: Estimate, attitude: Array) -> None:
        """After that estimate. `attitude` turns from the body to the orbital frame."""
        if estimate.status not in _UNUSABLE:
            transform = self._from_body.transform
            set_xyz(transform.translation, (-attitude.T @ estimate.position).tolist())
            set_xyzw(transform.rotation, so3.quaternion(attitude.T).tolist())
            self._publishers["/tf"].publish(TFMessage(transforms=[self._from_body]))

    def publish_update(self, update: Update, sensor: str = "") -> None:
        message = fill_update(self._messages[UPDATE], update)
        self._publish(UPDATE)
        if sensor:
            self._publishers[update_topic(sensor)].publish(message)

    def publish_calibration(self, stamp: int, errors: Sequence[ErrorEstimate]) -> None:
        fill_calibration(self._messages[CALIBRATION], stamp, errors)
        self._publish(CALIBRATION)

    def publish_settings(self, values: Mapping[str, Any], changed_after: int | None) -> None:
        message = class_of(SETTINGS)(data=settings_text(values, changed_after))
        self._publishers[SETTINGS].publish(message)

    def close(self) -> None:
        for publisher in self._publishers.values():
            self._node.destroy_publisher(publisher)
