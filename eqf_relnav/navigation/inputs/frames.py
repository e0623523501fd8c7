"""The frame_ids that the filter knows, whose they are, and where its sensors sit."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Vec3, transpose
from eqf_relnav.navigation.results import Refused
from eqf_relnav.navigation.settings import UNNAMED, Settings

MAX_TRANSFORMS = 10_000


class Mount(NamedTuple):
    rotation: Mat3  # sensor to body
    lever_arm: Vec3  # m, body frame


AT_THE_CENTRE = Mount(IDENTITY, ZERO)


class Frames:
    """Tables by frame_id, one for each kind of input."""

    def __init__(self, settings: Settings) -> None:
        self.orbital_name: str = settings["frames.orbital"]
        self._body: str = settings["frames.body"]
        self.orbital: dict[str, None] = {"": None, self.orbital_name: None}
        self.is_body = {**dict.fromkeys(self.orbital, False), self._body: True}
        inertial, earth_fixed = settings["frames.inertial"], settings["frames.earth_fixed"]
        self.is_earth_fixed = {"": False, inertial: False, earth_fixed: True}

        self.sensor_of_bearings = dict.fromkeys(self.is_body, UNNAMED)
        self._stated = {self._body: AT_THE_CENTRE}
        for sensor in settings.sensors:
            frame, rotation, lever_arm = (
                settings.of_sensor(sensor, f"sensor.{key}")
                for key in ("frame", "rotation", "lever_arm")
            )
            self.sensor_of_bearings[frame] = sensor
            self._stated[frame] = Mount(quaternion_matrix(rotation), Vec3(*lever_arm))
        ranger = settings["range_sensor.frame"]
        self.sensor_of_ranges = {**self.sensor_of_bearings, ranger: UNNAMED}
        self._stated[ranger] = Mount(IDENTITY, Vec3(*settings["range_sensor.lever_arm"]))
        self._mounts = self._stated
        self._in_parent: dict[str, tuple[str, Mount]] = {}

    def mount_of(self, frame: str, has_bearing: bool) -> Mount | None:
        """None where no attitude is needed: in orbital axes, or for a range from the centre."""
        mount = self._mounts.get(frame)
        return mount if mount and (has_bearing or mount.lever_arm != ZERO) else None

    def note_transform(self, child: str, parent: str, pose: Mount) -> bool:
        """Take in a static transform. Returns whether that has moved a sensor."""
        if len(self._in_parent) >= MAX_TRANSFORMS:
            raise Refused("overflow", f"there are over {MAX_TRANSFORMS} static frames")
        self._in_parent[child.lstrip("/")] = parent.lstrip("/"), pose
        before, self._mounts = (
            self._mounts,
            {frame: self._completed(frame) for frame in self._stated},
        )
        return self._mounts != before

    def _completed(self, frame: str) -> Mount:
        """The stated mount, with the transforms' rotation and lever arm where none is stated."""
        stated = self._stated[frame]
        (root, body), (sensors_root, sensor) = self._in_root(self._body), self._in_root(frame)
        if root != sensors_root or frame == self._body:
            return stated
        to_body = transpose(body.rotation)
        return Mount(
            to_body @ sensor.rotation if stated.rotation == IDENTITY else stated.rotation,
            to_body @ (sensor.lever_arm - body.lever_arm)
            if stated.lever_arm == ZERO
            else stated.lever_arm,
        )

    def _in_root(self, frame: str) -> tuple[str, Mount]:
        frame, pose, visited = frame.lstrip("/"), AT_THE_CENTRE, set()
        while frame in self._in_parent and frame not in visited:
            visited.add(frame)
            frame, (rotation, origin) = self._in_parent[frame]
            pose = Mount(rotation @ pose.rotation, origin + rotation @ pose.lever_arm)
        return frame, pose
