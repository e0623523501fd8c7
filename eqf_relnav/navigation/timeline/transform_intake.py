"""Put transforms into the tree, and draw from it the inputs that come only as transforms.

A transform never moves the filter's time, since /tf carries much that is none of its business.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator

from eqf_relnav.common.errors import brief
from eqf_relnav.common.stamps import MAX_STAMP
from eqf_relnav.navigation.inputs.checks import check_transform
from eqf_relnav.navigation.inputs.frames import output_links
from eqf_relnav.navigation.inputs.history import InputHistory
from eqf_relnav.navigation.inputs.series import CAPACITY, duplicate
from eqf_relnav.navigation.inputs.tf_sources import Chain, TfSource, tf_sources
from eqf_relnav.navigation.inputs.transform_tree import Link, tf_name
from eqf_relnav.navigation.inputs.types import TOPICS, Input, StaticTransform, Transform
from eqf_relnav.navigation.results import Finding
from eqf_relnav.navigation.timeline.timeline import Timeline
from eqf_relnav.navigation.timeline.watermark import Watermark
from eqf_relnav.settings.checked import Settings

FRAME_CLASH = "frame_clash"
_SPARE_VALUES = 4000  # that are kept of a link that nothing uses, in case a chain reaches it later


class TransformIntake:
    """`on_change` is given the stamps, both included, for which a mount has changed.

    `kept`, if it is a list, collects the transforms that bear on a mount or a chain, each with
    the stamp from which it holds, less those that inputs were drawn from.
    """

    def __init__(
        self,
        settings: Settings,
        inputs: InputHistory,
        watermark: Watermark,
        timeline: Timeline,
        on_change: Callable[[int, int], None],
    ) -> None:
        self._tree, self._mounts = inputs.tree, inputs.mounts
        self._watermark, self._timeline, self._on_change = watermark, timeline, on_change
        self._body = tf_name(settings["frames.body"])
        self._outputs = output_links(settings)
        self._chains = [Chain(source, self._tree) for source in tf_sources(settings)]
        self.awaited: list[TfSource] = tf_sources(settings)  # that have given nothing yet
        # The user's frames that are named like an output.
        self._clashes = {source.frame for source in self.awaited} & self._outputs.keys()
        self.kept: list[Input] | None = None
        self._mount_links: set[str] = set()

    def take(self, item: StaticTransform | Transform) -> list[Input]:
        """Returns the inputs that it completes. Raises Refused."""
        stamp, version = operator.index(item.stamp), self._tree.version
        child, link = check_transform(item)
        if child == link.parent:
            return []
        if output := self._outputs.get(child):
            if link.parent == output.parent:
                return []  # the node's own
            self._clashes.add(child)
        # Once the tree names a sensor's frame, its mount is no longer assumed.
        names_a_sensor = link.parent not in self._tree.frames and self._mounts.is_needed(
            link.parent
        )
        bore_on_a_mount = names_a_sensor or child in self._mount_links
        may_reshape = isinstance(item, StaticTransform) or not self._tree.moves(child)
        settled = self._mounts.used_by(self._timeline.earliest.stamp) if may_reshape else {}
        if isinstance(item, StaticTransform):
            since = self._tree.add_static(child, stamp, link, self._watermark.newest)
            if since is None:
                return []
            stamp, reach = since, (since, MAX_STAMP)
        elif drawn := self._drawn_directly(child, stamp, link):
            return drawn
        elif self._add_moving(child, stamp, link):
            reach = self._tree.moving[child].reach_of(stamp)
        else:
            return []
        is_reshaped = self._tree.version != version
        if is_reshaped:
            self.follow_the_tree()
            reach = -MAX_STAMP, MAX_STAMP
            now = self._mounts.used_by(self._timeline.earliest.stamp)
            if any(mount and now[frame] != mount for frame, mount in settled.items()):
                self._timeline.start_afresh()
        if bore_on_a_mount or child in self._mount_links:
            self._on_change(*reach)
        is_leading = any(child == chain.leading_link for chain in self._chains)
        if self.kept is not None and not is_leading and (is_reshaped or self._is_used(child)):
            self.kept.append(item._replace(stamp=stamp))
        return self._drawn_from_chains(child, stamp, reach, is_reshaped)

    def findings(self) -> Iterator[Finding]:
        """Each output that would give a frame a second parent, or close a loop."""
        clashes = [self._outputs[child].clash for child in sorted(self._clashes)]
        for child, parent, _ in self._outputs.values():
            if child in self._tree.ancestry(parent):
                clashes.append(
                    f"your transforms hang {brief(parent)} under {brief(child)}, and the filter "
                    "sends them the other way round; turn publish_tf_from_body or publish_tf off"
                )
        if clashes:
            yield Finding(TOPICS[Transform], FRAME_CLASH, ". Also, ".join(clashes))

    def follow_the_tree(self) -> None:
        """After a change in its shape, its static links, or the frames that need a mount."""
        self._mount_links = self._mounts.links()
        for chain in self._chains:
            chain.follow_the_tree()

    def _is_used(self, child: str) -> bool:
        return child in self._mount_links or any(child in chain.links for chain in self._chains)

    def _add_moving(self, child: str, stamp: int, link: Link) -> bool:
        """Returns whether it is news. Only a link that is in use can be refused."""
        samples, is_used = self._tree.moving.get(child), self._is_used(child)
        since, known = (samples and samples.in_force(stamp)) or (None, None)
        if since == stamp:
            if is_used and known != link:
                raise duplicate()
            return False
        if is_used:
            self._watermark.check(stamp)
        self._tree.add_moving(child, stamp, link, CAPACITY if is_used else _SPARE_VALUES)
        return True

    def _drawn_directly(self, child: str, stamp: int, link: Link) -> list[Input]:
        """Such a link stays out of the tree, where a tag seen by two cameras has two parents."""
        for source in (chain.source for chain in self._chains if chain.source.frame != self._body):
            if pose := source.pose_from(child, link):
                self._heard(source)
                return source.inputs_at(stamp, pose)
        return []

    def _drawn_from_chains(
        self, child: str, stamp: int, reach: tuple[int, int], is_reshaped: bool
    ) -> list[Input]:
        drawn: list[Input] = []
        for chain in self._chains:
            if child not in chain.links:
                continue
            is_leading = child == chain.leading_link
            if is_leading:
                chain.expect(stamp)
            start, end = (stamp, stamp) if is_leading and not is_reshaped else reach
            # One detection must not count once for each sensor that looks for that frame.
            is_shared = sum(other.leading_link == chain.leading_link for other in self._chains) > 1
            for item in chain.completed(start, end, own_only=is_shared):
                self._heard(chain.source)
                drawn.append(item)
        return drawn

    def _heard(self, source: TfSource) -> None:
        if source in self.awaited:
            self.awaited.remove(source)
