"""The known points of the target, and their settings.

A point's id is its place among `target_body.keypoints`, which four corners for each of `tag_names`
follow. A *feature* is what is mounted as one piece: a tag, or a lone keypoint.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from eqf_relnav.camera.lens import MODELS, Lens
from eqf_relnav.common import so3
from eqf_relnav.common.declarations import Declaration as D
from eqf_relnav.common.declarations import by_name
from eqf_relnav.common.errors import InputError, Refused
from eqf_relnav.common.matrices import Array
from eqf_relnav.target_body.declarations import ESTIMATE, check_unit_quaternion

KEYPOINTS, TAG_NAMES, MODEL_STDDEV = (
    "target_body.keypoints",
    "tag_names",
    "target_body.model_stddev",
)
_EDGE_ON = 0.2  # the sine of the angle within which a tag may face either way
MOST_UNSURE_POINTS = 64  # each adds three states
# As apriltag_ros has them. With the tag upright, x is right, y is up and z comes out of it. Its
# corners go anticlockwise from the bottom left.
CORNERS = 0.5 * np.array([[-1.0, -1.0, 0.0], [1.0, -1.0, 0.0], [1.0, 1.0, 0.0], [-1.0, 1.0, 0.0]])

# fmt: off
POINTS = (
    D(KEYPOINTS, None, "m", "x, y, z in T of each point that a camera sees. A point's id is its place in the list", -1e3, 1e3, multiple_of=3),
    D(TAG_NAMES, (), "", "Names of square tags, each with settings under tags.NAME", high=250),
    D(MODEL_STDDEV, 0.0, "m", "How far the true points and corners may be from those, per axis", 0, 1),
)
TAG_KEYS = by_name(
    D("id", -1, "", "The number that the detector gives it. It must be set", -1, 2**31 - 1),
    D("size", 0.0, "m", "The edge between the corners that the detector reports. It must be set", 0, 100),
    D("position", (0.0, 0.0, 0.0), "m", "Of its centre, in T", -1e3, 1e3, length=3),
    D("rotation", (0.0, 0.0, 0.0, 1.0), "", "Its quaternion x, y, z, w, tag to T. The tag has x right, y up and z out of it", -1.001, 1.001, length=4),
)
LENS = (
    D("camera.intrinsics", None, "px", "fx, fy, cx, cy of the pixels as they come. Unset: from camera_info", -1e7, 1e7, length=4),
    D("camera.distortion", None, "", "OpenCV's coefficients that go with them", -1e6, 1e6, multiple_of=1),
    D("camera.distortion_model", MODELS[0], "", "Of those, by its name in a CameraInfo", choices=MODELS),
)
IMAGE = D("camera.image", "auto", "", "Which part of a CameraInfo applies. auto: rectified for AprilTags, and otherwise raw", choices=("auto", "raw", "rectified"))
# fmt: on


def has_points(settings: Mapping[str, Any]) -> bool:
    return bool(settings[KEYPOINTS] or settings[TAG_NAMES])


def stated_lens(settings: Mapping[str, Any], prefix: str) -> Lens | None:
    """`prefix` begins the names of one sensor's settings. Raises InputError."""
    intrinsics, distortion, model = (settings[prefix + entry.name] for entry in LENS)
    if distortion and not intrinsics:
        raise InputError(f"{prefix}camera.distortion needs {prefix}camera.intrinsics")
    try:
        return intrinsics and Lens.of(intrinsics, distortion or (), model)
    except Refused as refused:
        raise InputError(f"{prefix}camera.intrinsics: {refused.args[1]}") from None


def check_tags(settings: Mapping[str, Any]) -> None:
    """Raises InputError."""
    owners: dict[int, str] = {}
    for tag in (f"tags.{name}" for name in settings[TAG_NAMES]):
        for key in ("id", "size"):
            if settings[f"{tag}.{key}"] == TAG_KEYS[key].default:
                raise InputError(f"{tag}.{key} must be set")
        check_unit_quaternion(settings, f"{tag}.rotation")
        if (owner := owners.setdefault(number := settings[f"{tag}.id"], tag)) != tag:
            raise InputError(f"{owner}.id and {tag}.id are both {number}")


def check_points(settings: Mapping[str, Any]) -> None:
    """Raises InputError."""
    check_tags(settings)
    if has_points(settings) and not settings[ESTIMATE]:
        name = KEYPOINTS if settings[KEYPOINTS] else TAG_NAMES
        raise InputError(f"{name} needs {ESTIMATE}, since the points turn with the target")
    if settings[MODEL_STDDEV] and (count := len(TargetPoints(settings))) > MOST_UNSURE_POINTS:
        raise InputError(
            f"{MODEL_STDDEV} is for up to {MOST_UNSURE_POINTS} points, and there are {count}. For "
            "so many, state what they share: target_body.centre_of_mass_stddev, "
            "orientation.bias_stddev and range.scale_stddev"
        )


class TargetPoints:
    def __init__(self, settings: Mapping[str, Any]) -> None:
        lone = np.reshape(settings[KEYPOINTS] or (), (-1, 3))
        self.stddev: float = settings[MODEL_STDDEV]
        self.lone_count, self.tags = len(lone), list[str](settings[TAG_NAMES])
        tags = [{key: settings[f"tags.{name}.{key}"] for key in TAG_KEYS} for name in self.tags]
        self.tag_rotations = [so3.from_quaternion(np.array(tag["rotation"])) for tag in tags]
        corners = (
            tag["position"] + tag["size"] * CORNERS @ R.T
            for tag, R in zip(tags, self.tag_rotations, strict=True)
        )
        self.positions: Array = np.vstack((lone, *corners))  # m, in T; by id
        self.tag_places = {tag["id"]: place for place, tag in enumerate(tags)}  # in `tags`
        self.feature_names = [f"keypoint {number}" for number in range(len(lone))]
        self.feature_names += [f"tag '{name}'" for name in self.tags]
        sizes = [1] * len(lone) + [len(CORNERS)] * len(tags)
        self.features = np.repeat(np.arange(len(sizes)), sizes)  # each point's
        self.centres: Array = np.vstack(
            (lone, *(tag["position"] for tag in tags))
        )  # each feature's

    def __len__(self) -> int:
        return len(self.positions)

    def corner_ids(self, place: int) -> range:
        """Of the tag at that place in `tags`."""
        first = self.lone_count + len(CORNERS) * place
        return range(first, first + len(CORNERS))

    def is_from_behind(self, ids: np.ndarray, t: Array, R: Array) -> bool:
        """Whether these points are all of tags that face away, at t and R in an optical frame."""
        tags = np.unique(self.features[ids]) - self.lone_count
        edge_on = _EDGE_ON * np.linalg.norm(t)
        return all(tag >= 0 and t @ R @ self.tag_rotations[tag][:, 2] > edge_on for tag in tags)

    def name_of(self, point: int) -> str:
        feature = self.feature_names[self.features[point]]
        if point < self.lone_count:
            return feature
        return f"corner {(point - self.lone_count) % len(CORNERS)} of {feature}"
