"""Each camera's lens over time, and the points of an image that can be used at all."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from eqf_relnav.camera.lens import Lens
from eqf_relnav.camera.points import TargetPoints, stated_lens
from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.stamps import MAX_STAMP
from eqf_relnav.measurements.pixel import as_reading, fault_of, rows_in
from eqf_relnav.navigation.inputs.checks import Report
from eqf_relnav.navigation.inputs.series import Series
from eqf_relnav.navigation.inputs.types import CameraInfo
from eqf_relnav.settings.checked import Settings, sensor_setting

NO_INTRINSICS = "no_intrinsics"


class Cameras:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._point_count = settings, len(TargetPoints(settings))
        self._stated = {s: stated_lens(settings, sensor_setting(s, "")) for s in settings.sensors}
        self._given = defaultdict[str, Series[Lens]](Series)

    def add(self, sensor: str, stamp: int, item: CameraInfo) -> int:
        """Returns the stamp from which that changes the lens. Raises Refused."""
        try:
            lens = Lens.of(item.intrinsics, item.distortion, item.distortion_model)
        except (TypeError, ValueError):
            detail = "intrinsics must be 4 numbers, and distortion a list of numbers, not"
            raise Refused("invalid", f"{detail} {brief(item[1:3])}") from None
        given, before = self._given[sensor], self.lens_at(sensor, stamp)
        if self._stated[sensor] or (given.has(stamp) and lens == before):
            return MAX_STAMP
        given.remove(stamp)  # a driver that stamps none gives each new one the same stamp
        is_first = given.insert(stamp, lens) == 0
        return MAX_STAMP if lens == before else -MAX_STAMP if is_first else stamp

    def lens_at(self, sensor: str, stamp: int) -> Lens | None:
        stated, given = self._stated[sensor], self._given[sensor]
        return stated or (given.in_force_or_first(stamp)[1] if given.stamps else None)

    def forget_before(self, stamp: int) -> None:
        for given in self._given.values():
            given.forget_before(stamp)

    def _topic_of(self, sensor: str) -> str:
        return sensor and self._settings[f"sensors.{sensor}.camera_info"]

    def why_no_lens(self, sensor: str) -> str:
        setting = sensor_setting(sensor, "camera.intrinsics")
        if topic := self._topic_of(sensor):
            return (
                f"no CameraInfo that can be used has come on {topic}; publish it, or set {setting}"
            )
        also = f" or sensors.{sensor}.camera_info" * bool(sensor)
        return f"the camera's intrinsics are missing: set {setting}{also}"

    def usable(self, image: Report, stamp: int) -> tuple[Report, list[Refused]]:
        """Without the points that cannot be used; and why each cannot. Raises Refused for none."""
        rows = rows_in(image.readings)
        faults = [fault_of(row, self._point_count) for row in rows]
        if refused := list(filter(None, faults)):
            if len(refused) == len(rows):
                raise refused[0]
            sound = [row for row, fault in zip(rows, faults, strict=True) if not fault]
            image = replace(image, readings=as_reading(sound))
        if rows and not (self.lens_at(image.sensor, stamp) or self._topic_of(image.sensor)):
            raise Refused(NO_INTRINSICS, self.why_no_lens(image.sensor))
        return image, refused
