"""An attitude or a detection that a stack publishes only as a transform on /tf."""

from __future__ import annotations

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from typing import NamedTuple

from eqf_relnav.common.errors import brief
from eqf_relnav.common.stamps import MAX_STAMP
from eqf_relnav.common.vectors import norm
from eqf_relnav.measurements.bearing import RangeBearing
from eqf_relnav.measurements.orientation import Orientation
from eqf_relnav.navigation.inputs.checks import quaternion_of
from eqf_relnav.navigation.inputs.frames import frame_of
from eqf_relnav.navigation.inputs.transform_tree import (
    Link,
    NoTransform,
    Pose,
    TransformTree,
    tf_name,
)
from eqf_relnav.navigation.inputs.types import Attitude, Input
from eqf_relnav.settings.checked import UNNAMED, Settings
from eqf_relnav.target_body.declarations import ESTIMATE

_MOST_WAITING = 4000  # values of a link, for the rest of their chain


class TfSource(NamedTuple):
    """The pose of `frame` in `reference` is an input."""

    kind: type  # Attitude or RangeBearing
    sensor: str
    frame: str
    reference: str
    frame_id: str  # the `frame` of the input
    has_orientation: bool  # a detection gives that too

    def __str__(self) -> str:
        settings = f"sensors.{self.sensor}.frame and .target_frame"
        if self.kind is Attitude:
            settings = "frames.inertial, and frames.body or attitude.frame"
        return f"transform from {brief(self.reference)} to {brief(self.frame)} ({settings})"

    def inputs_at(self, stamp: int, pose: Pose) -> list[Input]:
        if self.kind is Attitude:
            return [Attitude(stamp, quaternion_of(pose.rotation), self.frame_id)]
        position = RangeBearing(stamp, pose.origin[:], norm(pose.origin), frame=self.frame_id)
        if not self.has_orientation:
            return [position]
        return [position, Orientation(stamp, quaternion_of(pose.rotation), frame=self.frame_id)]

    def pose_from(self, child: str, link: Link) -> Pose | None:
        """If that link joins the two frames directly, whichever way round."""
        if (child, link.parent) == (self.frame, self.reference):
            return link.pose
        return link.pose.inverse() if (link.parent, child) == (self.frame, self.reference) else None


def tf_sources(settings: Settings) -> list[TfSource]:
    def source(kind: type, sensor: str, frame: str, reference: str) -> TfSource:
        frame_id = frame_of(settings, sensor) if sensor else reference
        return TfSource(
            kind, sensor, tf_name(frame), tf_name(reference), frame_id, settings[ESTIMATE]
        )

    sources = [
        source(RangeBearing, name, settings[f"{group}.target_frame"], settings[f"{group}.frame"])
        for name in settings["sensor_names"]
        if settings.is_on_tf(group := f"sensors.{name}")
    ]
    if settings.is_on_tf("attitude"):
        whose = settings["attitude.frame"] or settings["frames.body"]
        sources.append(source(Attitude, UNNAMED, whose, settings["frames.inertial"]))
    return sources


class Chain:
    """The links that join a source's two frames.

    The source has a value at each stamp of the *leading* link, which is the moving one nearest to
    its frame. The other links are interpolated to those stamps, which wait until that can be done.
    """

    def __init__(self, source: TfSource, tree: TransformTree) -> None:
        self.source, self._tree = source, tree
        self.leading_link, self.links = "", set[str]()
        self._waiting: list[int] = []  # in order
        self._given = -MAX_STAMP  # the latest stamp for which it has given an input

    def follow_the_tree(self) -> None:
        """After its shape has changed."""
        tree, frame, reference = self._tree, self.source.frame, self.source.reference
        self.links = tree.links_between(frame, reference)
        up, down = tree.ancestry(frame), tree.ancestry(reference)[::-1]
        path = up + down * (up[-1] == down[0])
        leading = next((link for link in path if link in self.links and tree.moves(link)), "")
        if leading != self.leading_link:
            stamps = tree.moving[leading].stamps[-_MOST_WAITING:] if leading else []
            self.leading_link, self._waiting = leading, [s for s in stamps if s > self._given]

    def expect(self, stamp: int) -> None:
        """The leading link has a new value."""
        if stamp not in self._waiting[-1:]:
            insort(self._waiting, stamp)
            del self._waiting[:-_MOST_WAITING]

    def completed(self, start: int, end: int, own_only: bool) -> Iterator[Input]:
        """The inputs that were waiting, from `start` to `end`, and can now be given.

        With `own_only`, the leading link counts only where its parent is the reference.
        """
        tree, source, waiting = self._tree, self.source, self._waiting
        for stamp in waiting[bisect_left(waiting, start) : bisect_right(waiting, end)]:
            try:
                pose = tree.lookup(source.frame, source.reference, stamp)
            except NoTransform:
                continue
            del waiting[bisect_left(waiting, stamp)]
            if not own_only or source.reference in tree.ancestry(self.leading_link, stamp)[1:2]:
                self._given = max(self._given, stamp)
                yield from source.inputs_at(stamp, pose)
