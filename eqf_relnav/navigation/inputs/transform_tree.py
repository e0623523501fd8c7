"""/tf and /tf_static as one tree in time."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.rotations import quaternion_matrix, slerp
from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.common.vectors import IDENTITY, ZERO, Mat3, Quaternion, Vec3, transpose
from eqf_relnav.navigation.inputs.series import Samples, Series

MAX_FRAMES = 10_000
MAX_CHAIN = 100  # links from a frame towards the root
_MOST_STATEMENTS = 100  # that are kept of one static link
_OTHER_CLOCK = 3600 * SECOND  # a static transform this far ahead is not on the inputs' clock


class Pose(NamedTuple):
    """Of one frame in another, its reference."""

    rotation: Mat3  # from the frame to the reference
    origin: Vec3  # m, in the reference

    def __matmul__(self, inner: Pose) -> Pose:
        """The pose, in this one's reference, of a frame that has the pose `inner` in this one."""
        return Pose(self.rotation @ inner.rotation, self.origin + self.rotation @ inner.origin)

    def inverse(self) -> Pose:
        back = transpose(self.rotation)
        return Pose(back, -(back @ self.origin))


COINCIDENT = Pose(IDENTITY, ZERO)


class Link(NamedTuple):
    """Where a frame is in its parent."""

    parent: str
    quaternion: Quaternion
    origin: Vec3

    @property
    def pose(self) -> Pose:
        return Pose(quaternion_matrix(self.quaternion), self.origin)


class NoTransform(Exception):
    """Its argument says what is missing."""


class NoChain(NoTransform):
    """The two frames are in different trees."""


def tf_name(frame: str) -> str:
    """tf2 takes no notice of a leading slash."""
    return frame.lstrip("/")


class TransformTree:
    """Links are known by their child. `version` counts changes of shape and of static links."""

    def __init__(self, max_gap: int) -> None:
        self.static: dict[str, Series[Link]] = {}
        self.moving: dict[str, Samples[Link]] = {}
        self.frames: set[str] = set()  # that any transform has named
        self.version = 0
        self._max_gap = max_gap
        self._static_stamps: dict[str, int] = {}  # as each link last stated it
        self._statements: dict[str, list[int]] = {}  # when /tf_static stated each link, in order

    def add_static(self, child: str, stamp: int, link: Link, newest: int | None) -> int | None:
        """Returns the stamp from which it holds, or None if it is no news.

        Where its own stamp cannot place a change, that holds after the `newest` input.
        """
        self._note_frames(child, link.parent)
        series = self.static.setdefault(child, Series())
        before, self._static_stamps[child] = self._static_stamps.get(child), stamp
        horizon = MAX_STAMP if newest is None else newest + _OTHER_CLOCK
        is_placed = stamp not in (0, before, *series.stamps) and stamp <= horizon
        arrival = -MAX_STAMP if newest is None else newest + 1
        taken_over = self._take_over(child, stamp if is_placed else None, arrival)
        if series.stamps:
            if link == series.in_force_or_first(stamp if is_placed else MAX_STAMP)[1]:
                return taken_over
            if not is_placed:
                stamp = arrival
            if not is_placed or series.stamps[0] > horizon:
                series.stamps[0] = -MAX_STAMP  # so that it stays the first
            series.remove(stamp)
        self.version += 1
        if series.insert(stamp, link):
            return stamp
        return -MAX_STAMP if taken_over is None else taken_over

    def _take_over(self, child: str, stamp: int | None, arrival: int) -> int | None:
        """Note that /tf_static has stated a link. Returns from when that replaces /tf, if ever."""
        was_moving, moving = self.moves(child), self.moving.get(child)
        stamps = [] if stamp is None else [stamp]
        if moving and (stamp is None or stamp < moving.stamps[-1]):
            stamps.append(max(arrival, moving.stamps[-1]))
        if stamps:
            known = self._statements.get(child, [])
            self._statements[child] = sorted(known + stamps)[-_MOST_STATEMENTS:]
        self.version += was_moving
        return min(stamps) if was_moving else None

    def add_moving(self, child: str, stamp: int, link: Link, most: int) -> None:
        """Keeps about the `most` latest values of the link."""
        samples = self.moving.get(child)
        if samples is None or samples.values[-1].parent != link.parent or not self.moves(child):
            self._note_frames(child, link.parent)
            samples = self.moving.setdefault(child, Samples(self._max_gap))
            self.version += 1
        if len(samples.stamps) >= most:
            samples.forget_before(samples.stamps[-most * 9 // 10])
        samples.insert(stamp, link)

    def moves(self, child: str) -> bool:
        """Whether /tf, and not /tf_static, has the last word on this link."""
        moving = self.moving.get(child)
        return moving is not None and (
            child not in self._statements or self._statements[child][-1] < moving.stamps[-1]
        )

    def _note_frames(self, *frames: str) -> None:
        if len(self.frames) >= MAX_FRAMES and not self.frames.issuperset(frames):
            raise Refused("overflow", f"there are over {MAX_FRAMES} frames")
        self.frames.update(frames)

    def forget_before(self, stamp: int) -> None:
        for series in (*self.static.values(), *self.moving.values()):
            series.forget_before(stamp)

    def _values_of(self, child: str, stamp: int) -> Series[Link] | None:
        """A link that is on both topics follows /tf while that runs, and else the later word."""
        moving, static = self.moving.get(child), self.static.get(child)
        if moving is None or static is None:
            return moving or static
        if moving.around(stamp):
            return moving
        since, _ = moving.in_force(stamp) or (None, None)
        if since is None or any(since <= s <= stamp for s in self._statements.get(child, ())):
            return static
        return moving

    def ancestry(self, frame: str, stamp: int = MAX_STAMP) -> list[str]:
        """The frame, its parent, and so on to the root, for at most MAX_CHAIN links."""
        frames = [frame]
        while len(frames) <= MAX_CHAIN and (series := self._values_of(frames[-1], stamp)):
            _, link = series.in_force_or_first(stamp)
            if link.parent in frames:
                break  # a loop
            frames.append(link.parent)
        return frames

    def links_between(self, frame: str, reference: str) -> set[str]:
        """As the tree is now. For frames in different trees, all their links."""
        links = set(self.ancestry(frame)) ^ set(self.ancestry(reference))
        return {child for child in links if child in self.static or child in self.moving}

    def never_changes(self, frame: str, reference: str) -> bool:
        """Whether one lookup will do for all stamps, until the `version` changes."""
        lineage = {*self.ancestry(frame), *self.ancestry(reference)}
        has_changed = any(len(self.static[f].stamps) > 1 for f in lineage if f in self.static)
        return not has_changed and self.links_between(frame, reference).isdisjoint(self.moving)

    def lookup(self, frame: str, reference: str, stamp: int) -> Pose:
        """Raises NoTransform."""
        ours, theirs = self.ancestry(frame, stamp), self.ancestry(reference, stamp)
        common = next((ancestor for ancestor in ours if ancestor in theirs), None)
        if common is None and max(len(ours), len(theirs)) > MAX_CHAIN:
            raise NoChain(
                f"no chain of up to {MAX_CHAIN} transforms, which is the limit, leads from "
                f"{brief(frame)} to {brief(reference)}"
            )
        if common is None:
            raise NoChain(
                f"no chain of transforms leads from {brief(frame)} to {brief(reference)}"
                + f", only to {brief(ours[-1])}" * (len(ours) > 1)
            )
        pose, of_reference = (
            self._composed(frames[: frames.index(common)], stamp) for frames in (ours, theirs)
        )
        return pose if common == reference else of_reference.inverse() @ pose

    def _composed(self, children: list[str], stamp: int) -> Pose:
        pose = COINCIDENT
        for child in children:
            pose = self._in_parent(child, stamp) @ pose
        return pose

    def _in_parent(self, child: str, stamp: int) -> Pose:
        series = self._values_of(child, stamp)
        assert series is not None
        _, link = series.in_force_or_first(stamp)
        if not isinstance(series, Samples):
            return link.pose
        match series.around(stamp):
            case first, second, fraction if first.parent == second.parent:
                rotation = slerp(first.quaternion, second.quaternion, fraction)
                return Pose(rotation, first.origin + fraction * (second.origin - first.origin))
        raise NoTransform(
            f"/tf has no transform from {brief(link.parent)} to {brief(child)} on both sides of "
            "it, within attitude.max_gap"
        )
