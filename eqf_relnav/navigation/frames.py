"""The frame_ids that the filter knows, and where its sensors sit."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Vec3
from eqf_relnav.navigation.settings import Settings


class Mount(NamedTuple):
    rotation: Mat3  # sensor to body
    lever_arm: Vec3  # m, body frame


class Frames:
    """Tables by frame_id, one for each kind of input."""

    def __init__(self, settings: Settings) -> None:
        self.orbital_name: str = settings["frames.orbital"]
        self.orbital: dict[str, None] = {"": None, self.orbital_name: None}
        self.is_body = {**dict.fromkeys(self.orbital, False), settings["frames.body"]: True}
        self.of_bearings: dict[str, Mount | None] = {
            **self.orbital,
            settings["frames.body"]: Mount(IDENTITY, ZERO),
            settings["sensor.frame"]: Mount(
                quaternion_matrix(settings["sensor.rotation"]), Vec3(*settings["sensor.lever_arm"])
            ),
        }
        range_sensor = Mount(IDENTITY, Vec3(*settings["range_sensor.lever_arm"]))
        mounts = {**self.of_bearings, settings["range_sensor.frame"]: range_sensor}
        # A range taken at the centre of mass needs no attitude.
        self.of_ranges = {
            name: mount if mount and mount.lever_arm != ZERO else None
            for name, mount in mounts.items()
        }
