"""The messages of tag and object detectors, and a CameraInfo, as inputs.

Each reader takes rclpy's messages and a bag's alike, so nothing here imports their packages.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from eqf_relnav.camera.points import KEYPOINTS, TAG_NAMES, TargetPoints
from eqf_relnav.common import so3
from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.rotations import unit_quaternion
from eqf_relnav.logs.messages import stamp_of, xyz, xyzw
from eqf_relnav.measurements.pose import PoseWithCovariance
from eqf_relnav.navigation.inputs import CameraInfo, Input, Keypoints, RangeBearing
from eqf_relnav.navigation.inputs.frames import frame_of, with_feature
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import NAMED_POSES, SENSOR_TYPES, TAG_CORNERS, sensor_type

# The apriltag library counts from the corner of the first pixel, and a CameraInfo from its centre.
_APRILTAG_ORIGIN = 0.5


def camera_info(message: Any, settings: Settings, sensor: str) -> CameraInfo:
    """As image_geometry takes it. Like apriltag_ros, it leaves a stereo pair's R and Tx to TF."""
    image = settings.of_sensor(sensor, "camera.image")
    has_tags = sensor_type(settings[f"sensors.{sensor}.type"]) == TAG_CORNERS
    is_rectified = image == "rectified" or (image == "auto" and has_tags)
    (fx, _, cx, *_), (_, fy, cy, *_), _ = np.reshape(
        message.p if is_rectified else message.k, (3, -1)
    ).tolist()
    # The calibration is of the whole sensor, of which the image may be a binned part.
    across, down, part = message.binning_x or 1, message.binning_y or 1, message.roi
    intrinsics = fx / across, fy / down, (cx - part.x_offset) / across, (cy - part.y_offset) / down
    stamp, frame = stamp_of(message.header.stamp), frame_of(settings, sensor)
    if is_rectified:
        return CameraInfo(stamp, intrinsics, frame=frame)
    distortion = tuple(map(float, message.d))
    return CameraInfo(stamp, intrinsics, distortion, message.distortion_model, frame)


def _likeliest(detection: Any) -> Any:
    return max(detection.results, key=lambda result: result.hypothesis.score, default=None)


def _number_in(class_id: str) -> int | None:
    """Of "7", or of "tag36h11:7" as apriltag_ros names a tag."""
    digits = class_id.rpartition(":")[2].strip()
    return int(digits) if digits.isascii() and digits.isdigit() and len(digits) < 12 else None


class DetectionReader:
    """Of one sensor. `tell` is given a remark on each part of a pose that is not measured."""

    def __init__(self, settings: Settings, sensor: str, tell: Callable[[str], object]) -> None:
        self._points, self._tell = TargetPoints(settings), tell
        marker = so3.from_quaternion(np.array(settings.of_sensor(sensor, "marker.rotation")))
        self._to_marker = [R.T @ marker for R in self._points.tag_rotations]
        self.readers: dict[str, Callable[[Any, int, str], Iterator[Input | Refused]]] = {
            TAG_CORNERS: self._tag_corners,
            SENSOR_TYPES["Detection2DArray"]: self._box_centres,
            NAMED_POSES: self._poses,
        }

    def _tag_corners(self, message: Any, stamp: int, frame: str) -> Iterator[Input | Refused]:
        places, ids, pixels = self._points.tag_places, list[int](), list[tuple[float, float]]()
        for tag in (each for each in message.detections if each.id in places):
            ids += self._points.corner_ids(places[tag.id])
            pixels += [(c.x - _APRILTAG_ORIGIN, c.y - _APRILTAG_ORIGIN) for c in tag.corners]
        yield Keypoints(stamp, tuple(ids), tuple(pixels), 0.0, frame)
        for tag in (each for each in message.detections if each.id not in places):
            yield Refused("unknown_id", f"the tag id {tag.id} is that of none of {TAG_NAMES}")

    def _box_centres(self, message: Any, stamp: int, frame: str) -> Iterator[Input | Refused]:
        ids, pixels, unknown = [], [], []
        for detection in message.detections:
            result, centre = _likeliest(detection), detection.bbox.center.position
            class_id = result.hypothesis.class_id if result else ""
            if (number := _number_in(class_id)) is None:
                unknown.append(class_id)
            else:
                ids.append(number)
                pixels.append((centre.x, centre.y))
        yield Keypoints(stamp, tuple(ids), tuple(pixels), 0.0, frame)
        for class_id in unknown:
            detail = f"the class id {brief(class_id)} is not the number of one of {KEYPOINTS}"
            yield Refused("unknown_id", detail)

    def _poses(self, message: Any, stamp: int, frame: str) -> Iterator[Input | Refused]:
        if not message.detections:
            yield RangeBearing(stamp, frame=frame)
        for detection in message.detections:
            try:
                yield from self._pose(detection, stamp, frame)
            except Refused as refused:
                yield refused

    def _pose(self, detection: Any, stamp: int, frame: str) -> Iterator[Input]:
        """A tag's orientation is turned to the one that the sensor's marker would have."""
        result, points = _likeliest(detection), self._points
        class_id = result.hypothesis.class_id if result else ""
        number = _number_in(class_id)
        is_named = class_id in points.tags
        tag = points.tags.index(class_id) if is_named else points.tag_places.get(number)
        if tag is None and not (number is not None and number < points.lone_count):
            detail = f"the class id {brief(class_id)} names none of {TAG_NAMES} or {KEYPOINTS}"
            raise Refused("unknown_id", detail)
        given = result.pose.pose if any(xyz(result.pose.pose.position)) else detection.bbox.center
        pose = PoseWithCovariance(xyz(given.position), result.pose.covariance, self._tell)
        frame = with_feature(frame, str(number) if tag is None else points.tags[tag])
        yield pose.position(stamp, frame)
        if tag is not None and any(xyz(given.position)):
            R = so3.from_quaternion(np.array(unit_quaternion(xyzw(given.orientation))))
            quaternion = tuple(so3.quaternion(R @ self._to_marker[tag]).tolist())
            yield from filter(None, [pose.orientation(stamp, quaternion, frame)])
