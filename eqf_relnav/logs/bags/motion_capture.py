"""The truth from motion capture: each body's pose in the room, on a topic or on TF."""

from __future__ import annotations

import contextlib
import math
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError, brief, nearest
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.typestore import UNDECODABLE, typestore
from eqf_relnav.logs.messages import stamp_of, xyz, xyzw
from eqf_relnav.logs.topics import TF_STATIC, output_in
from eqf_relnav.navigation.inputs.transform_tree import tf_name
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import TF_TYPE, is_test_bed
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation

_BODIES = ("truth.chaser", "truth.target")
_OF_A_TRANSFORM = attrgetter("transform.rotation", "transform.translation")
_WITH_COVARIANCE = attrgetter("pose.pose.orientation", "pose.pose.position")
_POSES = {
    "geometry_msgs/msg/PoseStamped": attrgetter("pose.orientation", "pose.position"),
    "geometry_msgs/msg/PoseWithCovarianceStamped": _WITH_COVARIANCE,
    "nav_msgs/msg/Odometry": _WITH_COVARIANCE,
    "geometry_msgs/msg/TransformStamped": _OF_A_TRANSFORM,
}
_FAST_ENOUGH = SECOND // 9
_UNKNOWN = (math.nan,) * 3


def pose_topics(bag: Bag) -> list[str]:
    """Those that could be from motion capture."""
    topics = (topic for topic in bag.topics.values() if topic.messages)
    return sorted(t.name for t in topics if t.type in _POSES and not output_in(t.name))


class _Link(NamedTuple):
    parent: str
    poses: Sampled  # rows of a quaternion and a position
    moves: bool

    def at(self, stamps: np.ndarray) -> tuple[Array, Array]:
        stamps = stamps if self.moves else np.full(len(stamps), self.poses.stamps[0])
        return self.poses.rotations_at(stamps), self.poses.at(stamps)[:, 4:]


def _tracked(stamps: array[int], numbers: array[float]) -> Sampled:
    """A system that has lost sight of a body sends NaN, zeros, or its last pose again."""
    poses = np.array(numbers).reshape(-1, 7)
    is_valid = (np.abs(poses) < 1e9).all(axis=1)
    is_valid[is_valid] = np.abs(np.linalg.norm(poses[is_valid, :4], axis=1) - 1.0) < 0.1
    is_repeat = np.append(False, (poses[1:] == poses[:-1]).all(axis=1))
    for is_lost in (is_repeat, ~poses[:, 4:].any(axis=1)):
        if is_lost.mean() < 0.5:  # or else it is a body at rest, with no noise
            is_valid &= ~is_lost
    return Sampled.of(np.array(stamps)[is_valid], poses[is_valid], 7)


def _read_links(bag: Bag, topics: list[str]) -> dict[str, _Link]:
    """By the child's frame on TF, or by the topic. Those that were never tracked are left out."""
    on_tf = [topic.name for topic in bag.topics.values() if topic.type == TF_TYPE]
    stamps: dict[str, array[int]] = defaultdict(lambda: array("q"))
    numbers: dict[str, array[float]] = defaultdict(lambda: array("d"))
    parents, moving = dict[str, str](), set[str]()

    def note(child: str, message: Any, pose: tuple[Any, Any], moves: bool) -> None:
        parents.setdefault(child, tf_name(message.header.frame_id))
        stamps[child].append(stamp_of(message.header.stamp))
        numbers[child].extend((*xyzw(pose[0]), *xyz(pose[1])))
        if moves:
            moving.add(child)

    for topic, _, data in bag.preview([*topics, *on_tf]):
        kind = bag.topics[topic].type
        with contextlib.suppress(*UNDECODABLE):
            message: Any = typestore().deserialize_cdr(data, kind)
            if kind != TF_TYPE:
                note(topic, message, _POSES[kind](message), True)
                continue
            moves = not f"/{topic}".endswith(TF_STATIC)
            for each in message.transforms:
                note(tf_name(each.child_frame_id), each, _OF_A_TRANSFORM(each), moves)
    poses = {child: _tracked(stamps[child], numbers[child]) for child in parents}
    seen = (child for child in parents if len(poses[child].stamps))
    return {child: _Link(parents[child], poses[child], child in moving) for child in seen}


class _Tree:
    def __init__(self, links: dict[str, _Link]) -> None:
        self.links, self.frames = links, {*links, *(link.parent for link in links.values())}

    def ancestry(self, frame: str) -> list[str]:
        frames = [frame]
        while (link := self.links.get(frames[-1])) and link.parent not in frames:
            frames.append(link.parent)
        return frames

    def pose(self, frame: str, stamps: np.ndarray) -> tuple[Array, Array]:
        """In the root."""
        R, origin = np.tile(so3.I3, (len(stamps), 1, 1)), np.zeros((len(stamps), 3))
        for child in self.ancestry(frame)[:-1]:
            turn, shift = self.links[child].at(stamps)
            R, origin = turn @ R, shift + so3.applied(turn, origin)
        return R, origin


def _leading(links: list[Sampled]) -> Sampled:
    """Whose stamps the truth takes: the slowest that is fast enough, or else the fastest.

    Noise that is interpolated to a higher rate would pass for motion.
    """
    fast_enough = [link for link in links if 0 < link.period <= _FAST_ENOUGH]
    period = attrgetter("period")
    return max(fast_enough, key=period) if fast_enough else max(links, key=lambda a: len(a.stamps))


class MotionCapture:
    """Raises InputError if the bag does not hold what `truth.chaser` and `truth.target` name."""

    def __init__(self, bag: Bag, settings: Settings, warn: Callable[[str], object]) -> None:
        known = {topic.lstrip("/"): topic for topic in pose_topics(bag)}
        names = [known.get(settings[key].lstrip("/"), tf_name(settings[key])) for key in _BODIES]
        tree = _Tree(_read_links(bag, [name for name in names if name in bag.topics]))
        for key, name in zip(_BODIES, names, strict=True):
            if name not in tree.frames:
                near = nearest(name, {*known.values(), *tree.frames} - {name}, 0.4)
                hint = f"; did you mean {brief(near)}?" if near else ""
                raise InputError(f"{key}: no topic or frame {brief(name)} has valid poses{hint}")
        chaser, target = names
        room = _room(tree, chaser, target, settings, warn)
        lineage = (frame for name in names for frame in tree.ancestry(name)[:-1])
        moving = [tree.links[frame].poses for frame in lineage if tree.links[frame].moves]
        if not moving:
            raise InputError("truth.chaser and truth.target are both fixed by /tf_static")

        stamps = _leading(moving).stamps
        to_room = so3.transposed(tree.pose(room, stamps)[0])
        (_, of_chaser), (R, of_target) = tree.pose(chaser, stamps), tree.pose(target, stamps)
        r = so3.applied(to_room, of_chaser - of_target)
        is_known = np.isfinite(r).all(axis=1)
        self._positions = Sampled.of(stamps[is_known], r[is_known], 3)
        self._orientations = so3.quaternion((to_room @ R)[is_known])

    def records(self) -> Iterator[Truth | TrueRotation]:
        """In order of stamp. A truth that is not known marks each gap, so that none is bridged."""
        positions, last = self._positions, MAX_STAMP
        states = np.hstack((positions.values, positions.rates()))
        for row, stamp in enumerate(positions.stamps.tolist()):
            if stamp - last > positions.max_gap:
                yield Truth(last + 1, _UNKNOWN * 2)
            yield Truth(last := stamp, tuple(states[row].tolist()))
            yield TrueRotation(stamp, tuple(self._orientations[row].tolist()), _UNKNOWN)


def _room(
    tree: _Tree, chaser: str, target: str, settings: Settings, warn: Callable[[str], object]
) -> str:
    """The frame whose axes the filter works in."""
    root, other = (tree.ancestry(name)[-1] for name in (chaser, target))
    if root != other:
        raise InputError(
            f"truth.chaser is given in {brief(root)} and truth.target in {brief(other)}, "
            "and no transform joins the two"
        )
    for setting in ("frames.inertial", "frames.orbital")[not is_test_bed(settings) :]:
        if tree.ancestry(frame := tf_name(settings[setting]))[-1] == root:
            return frame
    if not is_test_bed(settings):
        raise InputError(
            f"the truth is given in {brief(root)}; if that has the orbital frame's axes, set "
            "frames.orbital to it, and on a test bed set environment to test_bed"
        )
    if root:
        warn(f"the truth is in {brief(root)}, which is taken for the room; set frames.inertial")
    return root
