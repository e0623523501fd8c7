"""A camera on a robot arm, before a board that stands still. The arm moves in short strokes."""

import numpy as np
from scipy.spatial.transform import Rotation
from stack_messages import write_stack_bag

from eqf_relnav import Settings
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.bags.typestore import blank_message

START = 1_800_000_000 * SECOND
LEVER_ARM, MOUNT = np.array([0.06, -0.03, 0.11]), Rotation.from_rotvec([1.2, -1.2, 1.25])
DELAY = 0.04  # s
SETTINGS = {
    "environment": "test_bed",
    "frames.inertial": "base",
    "topics.attitude": "/flange",
    "attitude.type": "PoseStamped",
    "truth.chaser": "/flange",
    "truth.target": "fixed",
    "target_body.estimate": True,
    "sensor_names": ["camera"],
    "sensors.camera.topic": "/board",
    "sensors.camera.type": "PoseStamped",
    "sensors.camera.lever_arm": (0.0, 0.0, 0.0),
}
STATED = Settings(SETTINGS)


class Arm:
    """It rests for a second, and then moves to the next pose in half a second."""

    def __init__(self, seed, seconds=30.0):
        self.rng, self.seconds = np.random.default_rng(seed), seconds
        self.board = self.rng.uniform(-2.0, 2.0, 3)
        self.board_rotation = Rotation.from_rotvec(self.rng.normal(size=3))
        self._poses = self.rng.uniform(-1.0, 1.0, (int(seconds), 6)) * np.repeat([0.2, 0.25], 3)

    def flange(self, times):
        stroke, within = np.divmod(np.maximum(times, 0.0), 1.5)
        s = np.clip(2.0 * (within - 1.0), 0.0, 1.0)[:, None]
        a, b = (self._poses[stroke.astype(int) + k] for k in (0, 1))
        pose = a + (b - a) * s**3 * (10.0 - 15.0 * s + 6.0 * s**2)  # of least jerk
        facing = self.board_rotation * Rotation.from_rotvec([np.pi - 0.5, 0.0, 0.0])
        rotation = facing * Rotation.from_rotvec(pose[:, 3:]) * MOUNT.inv()
        return self.board - facing.apply([0.0, 0.0, 1.2]) + pose[:, :3], rotation

    def write(self, path, order=(0, 1, 2, 3)):
        """`order` is that of the flange's quaternions."""
        times, noise = np.arange(0.0, self.seconds, 0.02), self.rng.normal
        origins, rotations = self.flange(times)
        origins += noise(0.0, 2e-5, origins.shape)
        entries = list(_poses("/flange", "base", times, origins, rotations.as_quat()[:, order]))
        times = np.arange(0.1, self.seconds - 0.1, 0.1)
        origins, rotations = self.flange(times - DELAY)
        to_camera = (rotations * MOUNT).inv()
        sights = to_camera.apply(self.board - origins - rotations.apply(LEVER_ARM))
        sights += noise(0.0, (1e-3, 1e-3, 3e-3), sights.shape)
        seen = to_camera * self.board_rotation * Rotation.from_rotvec(noise(0, 0.01, sights.shape))
        entries += _poses("/board", "camera", times, sights, seen.as_quat())
        return write_stack_bag(path, sorted(entries, key=lambda entry: entry[0]))


def _poses(topic, frame, times, origins, quaternions):
    for time, origin, quaternion in zip(times, origins, quaternions, strict=True):
        message, stamp = blank_message("geometry_msgs/msg/PoseStamped"), START + round(time * 1e9)
        message.header.frame_id = frame
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, SECOND)
        vars(message.pose.position).update(zip("xyz", origin.tolist(), strict=True))
        vars(message.pose.orientation).update(zip("xyzw", quaternion.tolist(), strict=True))
        yield stamp, topic, message
