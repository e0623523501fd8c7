"""The poses that a bag has on topics and on TF, as one tree in time."""

from __future__ import annotations

import contextlib
import heapq
from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any

import numpy as np

from eqf_relnav.common.errors import Refused
from eqf_relnav.common.rotations import unit_quaternion
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.common.stamps import MAX_STAMP
from eqf_relnav.common.vectors import ZERO, Vec3
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.typestore import UNDECODABLE, typestore
from eqf_relnav.logs.messages import stamp_of, xyz, xyzw
from eqf_relnav.logs.topics import TF_STATIC, output_in
from eqf_relnav.navigation.inputs import StaticTransform
from eqf_relnav.navigation.inputs.checks import check_transform
from eqf_relnav.navigation.inputs.frames import OutputLink
from eqf_relnav.navigation.inputs.series import CAPACITY
from eqf_relnav.navigation.inputs.transform_tree import Link, TransformTree, tf_name
from eqf_relnav.settings.table import TF_TYPE

_OF_A_TRANSFORM = attrgetter("transform.rotation", "transform.translation")
_WITH_COVARIANCE = attrgetter("pose.pose.orientation", "pose.pose.position")
_POSES = {
    "geometry_msgs/msg/PoseStamped": attrgetter("pose.orientation", "pose.position"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _WITH_COVARIANCE,
    "nav_msgs/msg/Odometry": _WITH_COVARIANCE,
    "geometry_msgs/msg/TransformStamped": _OF_A_TRANSFORM,
}


def pose_topics(bag: Bag) -> list[str]:
    """Those that could be from motion capture."""
    topics = (topic for topic in bag.topics.values() if topic.messages)
    return sorted(t.name for t in topics if t.type in _POSES and not output_in(t.name))


class RecordedPoses:
    """The poses in a bag, as links by the child's frame on TF or by the topic."""

    def __init__(self, bag: Bag, topics: list[str], outputs: Mapping[str, OutputLink]) -> None:
        self._stamps: dict[str, array[int]] = defaultdict(lambda: array("q"))
        self._numbers: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._static: list[tuple[int | None, str, int, Link]] = []  # the newest stamp then, first
        self._parents: dict[str, int] = {}  # a number for each, to keep with the poses
        self._newest: int | None = None
        on_tf = [topic.name for topic in bag.topics.values() if topic.type == TF_TYPE]
        for topic, _, data in bag.preview([*topics, *on_tf]):
            kind = bag.topics[topic].type
            with contextlib.suppress(*UNDECODABLE):
                message: Any = typestore().deserialize_cdr(data, kind)
                if kind != TF_TYPE:
                    self._note(topic, message, _POSES[kind](message), moves=True)
                    continue
                for each in message.transforms:
                    child, parent = tf_name(each.child_frame_id), tf_name(each.header.frame_id)
                    if child not in outputs or outputs[child].parent != parent:
                        moves = not f"/{topic}".endswith(TF_STATIC)
                        self._note(child, each, _OF_A_TRANSFORM(each), moves)
        tracked = {
            child: _tracked(self._stamps[child], self._numbers[child]) for child in self._stamps
        }
        # Rows of a quaternion, a position and the parent's number.
        self.moving = {child: poses for child, poses in tracked.items() if len(poses.stamps)}

    def _note(self, child: str, message: Any, pose: tuple[Any, Any], moves: bool) -> None:
        stamp, parent = stamp_of(message.header.stamp), tf_name(message.header.frame_id)
        if moves:
            number = self._parents.setdefault(parent, len(self._parents))
            self._stamps[child].append(stamp)
            self._numbers[child].extend((*xyzw(pose[0]), *xyz(pose[1]), number))
            self._newest = max(stamp, self._newest or stamp)
            return
        with contextlib.suppress(Refused):
            item = StaticTransform(stamp, xyz(pose[1]), xyzw(pose[0]), child, parent)
            self._static.append((self._newest, child, stamp, check_transform(item)[1]))

    def usual_tree(self) -> TransformTree:
        """Its shape alone: each frame under the parent that it mostly has."""
        tree, names = TransformTree(0), list(self._parents)
        parents = {child: link.parent for _, child, _, link in self._static}
        for child, poses in self.moving.items():
            parents[child] = names[np.bincount(poses.values[:, 7].astype(int)).argmax()]
        for child, parent in parents.items():
            tree.add_static(child, 0, Link(parent, (0.0, 0.0, 0.0, 1.0), ZERO), None)
        return tree

    def links_above(self, frames: Iterable[str]) -> set[str]:
        """The frames, and every one that any of them has had as an ancestor."""
        names, parents = list(self._parents), defaultdict(set)
        for _, child, _, link in self._static:
            parents[child].add(link.parent)
        for child, poses in self.moving.items():
            parents[child] |= {names[int(number)] for number in np.unique(poses.values[:, 7])}
        found, new = set[str](), set(frames)
        while new:
            found |= new
            new = {parent for child in new for parent in parents[child]} - found
        return found

    def trees_at(self, stamps: list[int], links: set[str]) -> Iterator[TransformTree]:
        """The filter's kind of tree, filled far enough for each stamp in turn."""
        tree, moving = TransformTree(0), {c: self.moving[c] for c in links & self.moving.keys()}
        late_static = deque[tuple[int | None, str, int, Link]]()  # of links that are on /tf too
        for newest, child, stamp, link in (each for each in self._static if each[1] in links):
            if child in moving:
                late_static.append((newest, child, stamp, link))
            else:
                tree.add_static(child, stamp, link, newest)
        samples = heapq.merge(*(self._samples(child) for child in moving))
        lead, reached = max(poses.max_gap for poses in moving.values()), -MAX_STAMP
        for wanted in stamps:
            while reached <= wanted + lead:
                reached, moved, value = next(samples, (MAX_STAMP, "", None))
                while late_static and (late_static[0][0] or -MAX_STAMP) < reached:
                    newest, child, stamp, link = late_static.popleft()
                    tree.add_static(child, stamp, link, newest)
                if value:
                    tree.add_moving(moved, reached, value, CAPACITY)
                    tree.moving[moved].max_gap = moving[moved].max_gap
            yield tree

    def _samples(self, child: str) -> Iterator[tuple[int, str, Link]]:
        poses, names = self.moving[child], list(self._parents)
        for stamp, row in zip(poses.stamps.tolist(), poses.values, strict=True):
            *quaternion, x, y, z, parent = row.tolist()
            yield stamp, child, Link(names[int(parent)], unit_quaternion(quaternion), Vec3(x, y, z))


def _tracked(stamps: array[int], numbers: array[float]) -> Sampled:
    """A system that has lost sight of a body sends NaN, zeros, or its last pose again."""
    poses = np.array(numbers).reshape(-1, 8)
    is_valid = (np.abs(poses) < 1e9).all(axis=1)
    is_valid[is_valid] = np.abs(np.linalg.norm(poses[is_valid, :4], axis=1) - 1.0) < 0.099
    is_repeat = np.append(False, (poses[1:] == poses[:-1]).all(axis=1))
    for is_lost in (is_repeat, ~poses[:, 4:7].any(axis=1)):
        if is_lost.mean() < 0.5:  # or else it is a body at rest, with no noise
            is_valid &= ~is_lost
    return Sampled.of(np.array(stamps)[is_valid], poses[is_valid], 8)
