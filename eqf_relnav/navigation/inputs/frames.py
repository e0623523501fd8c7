"""The frame_ids that the filter knows, whose they are, and where its sensors sit."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Vec3
from eqf_relnav.navigation.settings import UNNAMED, Settings


class Mount(NamedTuple):
    rotation: Mat3  # sensor to body
    lever_arm: Vec3  # m, body frame


class SensorFrame(NamedTuple):
    sensor: str
    mount: Mount | None  # None where no attitude is needed


class Frames:
    """Tables by frame_id, one for each kind of input."""

    def __init__(self, settings: Settings) -> None:
        self.orbital_name: str = settings["frames.orbital"]
        self.orbital: dict[str, None] = {"": None, self.orbital_name: None}
        self.is_body = {**dict.fromkeys(self.orbital, False), settings["frames.body"]: True}
        self.of_bearings = dict.fromkeys(self.orbital, SensorFrame(UNNAMED, None))
        self.of_bearings[settings["frames.body"]] = SensorFrame(UNNAMED, Mount(IDENTITY, ZERO))
        for sensor in settings.sensors:
            frame, rotation, lever_arm = (
                settings.of_sensor(sensor, f"sensor.{key}")
                for key in ("frame", "rotation", "lever_arm")
            )
            mount = Mount(quaternion_matrix(rotation), Vec3(*lever_arm))
            self.of_bearings[frame] = SensorFrame(sensor, mount)
        ranger = SensorFrame(UNNAMED, Mount(IDENTITY, Vec3(*settings["range_sensor.lever_arm"])))
        frames = {**self.of_bearings, settings["range_sensor.frame"]: ranger}
        # A range taken at the centre of mass needs no attitude.
        self.of_ranges = {
            name: SensorFrame(sensor, mount if mount and mount.lever_arm != ZERO else None)
            for name, (sensor, mount) in frames.items()
        }
