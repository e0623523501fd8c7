"""The messages that go out often, each as byte_publisher.py wants it built."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped

from eqf_relnav.common.matrices import Array
from eqf_relnav.logs.messages import (
    Odometry,
    fill_odometry,
    fill_state,
    fill_target,
    fill_transform,
    fill_update,
    set_time,
    set_xyz,
)
from eqf_relnav.logs.topics import ODOMETRY, PORT, POSE, PROTECTION, STATE, TARGET, TF, UPDATE
from eqf_relnav.navigation.inputs import Transform
from eqf_relnav.navigation.results import (
    BearingResult,
    Estimate,
    Outcome,
    RangeResult,
    Status,
    TargetEstimate,
    Update,
)
from eqf_relnav.ros.message_classes import class_of
from eqf_relnav.settings.checked import Settings

UNTURNED = np.array((0.0, 0.0, 0.0, 1.0))
# The output frame has the orbital frame's axes exactly, but some readers need a variance.
_AXES_VARIANCE = 1e-12


class OutputMessages:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def _blank(self, topic: str, frame: str = "frames.orbital") -> Any:
        message = class_of(topic)()
        message.header.frame_id = self._settings[frame]
        return message

    def state(self, stamp: int, numbers: Sequence[Array], status: Status) -> Any:
        r, v, P = numbers
        return fill_state(self._blank(STATE), Estimate(stamp, r, v, P, status))

    def odometry(self, stamp: int, numbers: Sequence[Array]) -> Any:
        (r, v, P), (of_pose, of_twist) = numbers, np.tile(_AXES_VARIANCE * np.eye(6), (2, 1, 1))
        of_pose[:3, :3], of_twist[:3, :3] = P[:3, :3], P[3:, 3:]
        message = self._blank(ODOMETRY)
        message.child_frame_id = self._settings["frames.chaser"]
        odometry = Odometry(r, UNTURNED, of_pose, v, np.zeros(3), of_twist)
        return fill_odometry(message, stamp, odometry)

    def pose(self, stamp: int, numbers: Sequence[Array]) -> Any:
        odometry = self.odometry(stamp, numbers)
        return class_of(POSE)(header=odometry.header, pose=odometry.pose)

    def target(self, stamp: int, numbers: Sequence[Array], status: Status) -> Any:
        q, w, P = numbers
        return fill_target(self._blank(TARGET), TargetEstimate(stamp, q, w, P, status))

    def port(self, stamp: int, numbers: Sequence[Array], child: str) -> Any:
        """`child` is the setting that names that frame."""
        message = self._blank(PORT, "frames.port")
        message.child_frame_id = self._settings[child]
        return fill_odometry(message, stamp, Odometry(*numbers))

    def protection(self, stamp: int, numbers: Sequence[Array]) -> Any:
        (position, velocity, attitude), message = numbers, self._blank(PROTECTION)
        set_time(message.header.stamp, stamp)
        set_xyz(message.position, position.tolist())
        set_xyz(message.velocity, velocity.tolist())
        message.attitude = attitude.item()
        return message

    def update(
        self, stamp: int, numbers: Sequence[Array], status: Status, *outcomes: Outcome
    ) -> Any:
        """After the estimate's numbers come those of the bearing and the range, in one array."""
        r, v, P, innovations = numbers
        x, y, z, *covariance, nis = innovations[:-3].tolist()
        bearing = BearingResult(outcomes[0], (x, y, z), tuple(covariance), nis)
        distance = RangeResult(outcomes[1], *innovations[-3:].tolist())
        message = self._blank(UPDATE)
        message.state.header.frame_id = message.header.frame_id
        return fill_update(message, Update(Estimate(stamp, r, v, P, status), bearing, distance))

    def transforms(self, stamp: int, numbers: Sequence[Array], parent: str, *children: str) -> Any:
        """Each child has an origin and a quaternion. The frames are given by their settings."""
        links = (
            Transform(stamp, origin, rotation, self._settings[child], self._settings[parent])
            for child, origin, rotation in zip(children, numbers[::2], numbers[1::2], strict=True)
        )
        return class_of(TF)(transforms=[fill_transform(TransformStamped(), each) for each in links])
