"""Where each sensor sits in the body: from the settings, and from TF where they leave it open."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator

from eqf_relnav.common.errors import brief
from eqf_relnav.common.rotations import quaternion_matrix
from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Vec3
from eqf_relnav.measurements.bearing import RangeBearing
from eqf_relnav.navigation.inputs.transform_tree import (
    COINCIDENT,
    NoChain,
    NoTransform,
    Pose,
    TransformTree,
    tf_name,
)
from eqf_relnav.navigation.inputs.types import TOPICS
from eqf_relnav.navigation.results import Finding
from eqf_relnav.settings.checked import Settings, sensor_setting

ASSUMED_MOUNT, NO_MOUNT, UNUSED_MOUNT = "assumed_mount", "no_mount", "unused_mount"
_PATIENCE = 10 * SECOND  # by which one sensor may begin after another


class Mounts:
    """A mount is the pose of a sensor's frame in the body."""

    def __init__(self, settings: Settings, tree: TransformTree) -> None:
        self._tree, self.body = tree, settings["frames.body"]
        self.topics: dict[str, str] = {}  # of the frames that inputs have come in
        self.first_stamps: dict[str, int] = {}  # of those, and of the orbital frame
        self.thrusters: set[str] = set()  # the frames of their own that thrust has come in
        self._stated = {self.body: COINCIDENT}
        self._settings_of: dict[str, str] = {}  # that could state a frame's mount
        for sensor in settings.sensors:
            frame = settings.of_sensor(sensor, "sensor.frame")
            names = [sensor_setting(sensor, f"sensor.{key}") for key in ("rotation", "lever_arm")]
            mount = Pose(quaternion_matrix(settings[names[0]]), Vec3(*settings[names[1]]))
            # Only a named sensor's settings show whether a default was written out.
            if mount != COINCIDENT or (sensor and not set(settings).isdisjoint(names)):
                self._stated[frame] = mount
            self._settings_of.setdefault(frame, " and ".join(names))
        ranger, lever_arm = settings["range_sensor.frame"], settings["range_sensor.lever_arm"]
        self._settings_of[ranger] = "range_sensor.lever_arm"
        if any(lever_arm):
            self._stated[ranger] = Pose(IDENTITY, Vec3(*lever_arm))
        self._named = {
            settings.of_sensor(name, "sensor.frame") for name in settings["sensor_names"]
        }
        self._unnamed = {settings["frames.orbital"], self.body, settings["sensor.frame"], ranger}
        self._fixed: dict[str, Pose] = {}  # those that hold at all stamps
        self._version = tree.version  # of the tree that they came from

    def links(self) -> set[str]:
        """Those of the tree that a mount may depend on."""
        frames = {*self._settings_of, *self.topics, *self.thrusters}
        return {link for frame in frames for link in self._links_of(frame)}

    def is_needed(self, name: str) -> bool:
        """Whether an input has come in the frame that has this name on TF."""
        return name in map(tf_name, (*self.topics, *self.thrusters))

    def is_mentioned(self, frame: str) -> bool:
        """By the settings, with a mount, or by a transform."""
        return frame in self._stated or tf_name(frame) in self._tree.frames

    def thruster_axes(self, frame: str, stamp: int) -> Mat3 | None:
        """From that frame to the body. Unlike a sensor's, they are never assumed."""
        if frame == self.body:
            return IDENTITY
        mount = self.at_or_none(frame, stamp) if self.is_mentioned(frame) else None
        return mount and mount.rotation

    def at_or_none(self, frame: str, stamp: int) -> Pose | None:
        try:
            return self.at(frame, stamp)
        except NoTransform:
            return None

    def used_by(self, stamp: int) -> dict[str, Pose | None]:
        """At that stamp, those of the frames that inputs had come in by then."""
        used = (frame for frame in self.topics if self.first_stamps[frame] <= stamp)
        return {frame: self.at_or_none(frame, stamp) for frame in used}

    def _links_of(self, frame: str) -> set[str]:
        if tf_name(frame) not in self._tree.frames or self._is_wholly_stated(frame):
            return set()
        return self._tree.links_between(tf_name(frame), tf_name(self.body))

    def _is_wholly_stated(self, frame: str) -> bool:
        rotation, lever_arm = self._stated.get(frame, COINCIDENT)
        return rotation != IDENTITY and lever_arm != ZERO

    def at(self, frame: str, stamp: int) -> Pose:
        """Raises NoTransform. A frame that nothing mentions is taken to be the body's."""
        if self._version != self._tree.version:
            self._version, self._fixed = self._tree.version, {}
        if frame in self._fixed:
            return self._fixed[frame]
        mount = self._completed(frame, stamp)
        if self._tree.never_changes(tf_name(frame), tf_name(self.body)):
            self._fixed[frame] = mount
        return mount

    def _completed(self, frame: str, stamp: int) -> Pose:
        """The stated mount, with the tree's rotation and lever arm where none is stated."""
        stated = self._stated.get(frame, COINCIDENT)
        if tf_name(frame) not in self._tree.frames or self._is_wholly_stated(frame):
            return stated
        try:
            on_tf = self._tree.lookup(tf_name(frame), tf_name(self.body), stamp)
        except NoChain as error:
            if frame in self._stated:
                return stated
            fix = f"if the body has another name, set frames.body to it; or {self._fix(frame)}"
            raise NoChain(f"{error}; {fix}") from None
        return Pose(
            on_tf.rotation if stated.rotation == IDENTITY else stated.rotation,
            on_tf.origin if stated.origin == ZERO else stated.origin,
        )

    def moves(self, frame: str) -> bool:
        return any(map(self._tree.moves, self._links_of(frame)))

    def is_unsure(self, frame: str) -> bool:
        """Whether it is assumed, or may change in flight."""
        return frame in self.topics and (not self.is_mentioned(frame) or self.moves(frame))

    def known_until(self, frame: str, horizon: int) -> int:
        """The last stamp that its moving links have reached. Those beyond `horizon` are wild."""
        if frame in self._fixed and self._version == self._tree.version:
            return MAX_STAMP
        if self.problem(frame, horizon, NoChain):
            return -MAX_STAMP
        ends = [MAX_STAMP]
        for link in filter(self._tree.moves, self._links_of(frame)):
            stamps = self._tree.moving[link].stamps
            count = bisect_right(stamps, horizon)
            ends.append(stamps[count - 1] if count else -MAX_STAMP)
        return min(ends)

    def problem(self, frame: str, stamp: int, kind: type[NoTransform] = NoTransform) -> str:
        """Why there is no mount, if it is for this `kind` of reason."""
        try:
            self.at(frame, stamp)
        except NoTransform as error:
            return str(error) * isinstance(error, kind)
        return ""

    def findings(self, stamp: int) -> Iterator[Finding]:
        for frame, topic in sorted(self.topics.items()):
            if problem := self.problem(frame, stamp, NoChain):
                yield Finding(topic, NO_MOUNT, problem)
            elif not self.is_mentioned(frame):
                detail = (
                    f"nothing gives the mount of {brief(frame)}, so it is taken to sit at the "
                    f"centre of mass, on the body's axes; {self._fix(frame)}"
                )
                yield Finding(topic, ASSUMED_MOUNT, detail)
        yield from self._unused(stamp)

    def _unused(self, stamp: int) -> Iterator[Finding]:
        """A stated mount with no measurement, beside some that may have been meant for it."""
        heard = {frame for frame, first in self.first_stamps.items() if first <= stamp}
        others = sorted(
            f for f in heard & self._unnamed if self.first_stamps[f] < stamp - _PATIENCE
        )
        for frame, mount in self._stated.items():
            is_inherited = frame not in self._named and not heard.isdisjoint(self._named)
            if others and mount != COINCIDENT and frame not in heard and not is_inherited:
                detail = (
                    f"no measurement has the frame_id {brief(frame)}, so the mount in "
                    f"{self._settings_of[frame]} is not used; they come in {brief(others[0])}"
                )
                topic = self.topics.get(others[0], TOPICS[RangeBearing])
                yield Finding(topic, UNUSED_MOUNT, detail)

    def _fix(self, frame: str) -> str:
        names = self._settings_of.get(frame)
        other = names or f"attitude.frame to {brief(self.body)} if it has the body's axes"
        return f"publish its mount on /tf_static, or set {other}"
