"""The truth from motion capture: each body's pose in the room, on a topic or on TF."""

from __future__ import annotations

import contextlib
import math
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator
from operator import attrgetter

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.errors import InputError, brief, nearest
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.recorded_poses import RecordedPoses, pose_topics
from eqf_relnav.logs.fixed_target import Place
from eqf_relnav.logs.truth_errors import TruthErrors, swapped_samples
from eqf_relnav.navigation.inputs.frames import output_links
from eqf_relnav.navigation.inputs.transform_tree import NoTransform, TransformTree, tf_name
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import FIXED, is_test_bed
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation

_BODIES = ("truth.chaser", "truth.target")
_FAST_ENOUGH = SECOND // 9
_MOST_NAMED = 3
_UNKNOWN = (math.nan,) * 3


def _leading(links: list[Sampled]) -> Sampled:
    """Whose stamps the truth takes: the slowest that is fast enough, or else the fastest.

    Noise that is interpolated to a higher rate would pass for motion.
    """
    fast_enough = [link for link in links if 0 < link.period <= _FAST_ENOUGH]
    period = attrgetter("period")
    return max(fast_enough, key=period) if fast_enough else max(links, key=lambda a: len(a.stamps))


class MotionCapture:
    """Raises InputError if the bag does not hold what `truth.chaser` and `truth.target` name.

    A fixed target is at the room's origin until it is placed.
    """

    def __init__(self, bag: Bag, settings: Settings, warn: Callable[[str], object]) -> None:
        known = {topic.lstrip("/"): topic for topic in pose_topics(bag)}
        names = [known.get(settings[key].lstrip("/"), tf_name(settings[key])) for key in _BODIES]
        outputs = output_links(settings)
        recording = RecordedPoses(bag, [name for name in set(names) if name in bag.topics], outputs)
        shape = recording.usual_tree()
        is_fixed = settings["truth.target"] == FIXED and FIXED not in shape.frames
        names = names[:1] if is_fixed else names
        _check_bodies(names, shape.frames, known.values(), settings, warn)
        room = _room(shape, names[0], names[-1], settings, warn)
        lineage = (frame for name in names for frame in shape.ancestry(name))
        moving = [recording.moving[frame] for frame in lineage if frame in recording.moving]
        if not moving:
            raise InputError("truth.chaser and truth.target are both fixed by /tf_static")

        stamps, known_at, rows = _leading(moving).stamps.tolist(), [], array("d")
        trees = recording.trees_at(stamps, recording.links_above((*names, room)))
        bodies = names[0], room if is_fixed else names[1]
        for stamp, tree in zip(stamps, trees, strict=True):
            with contextlib.suppress(NoTransform):
                of_chaser, of_target = (tree.lookup(name, room, stamp) for name in bodies)
                known_at.append(stamp)
                rows.extend((*(of_chaser.origin - of_target.origin), *of_target.rotation))
        poses = Sampled.of(known_at, np.reshape(rows, (-1, 12)), 12)
        poses = poses if is_fixed else _without_swaps(poses, warn)
        self.positions = poses._replace(values=poses.values[:, :3])
        R = poses.values[:, 3:].reshape(-1, 3, 3)
        self._orientations = so3.quaternion(R)
        self._velocities, of_velocity = self.positions.rates()
        turned = so3.log(so3.transposed(np.roll(R, 1, axis=0)) @ R).cumsum(axis=0)
        of_angle = poses._replace(values=turned).white_stddev()
        self.errors = TruthErrors(self.positions.white_stddev(), of_velocity, of_angle, is_fixed)

    def place(self, target: Place) -> None:
        self.positions.values[:] -= target.origin
        self._orientations[:] = so3.quaternion(target.rotation)

    def records(self) -> Iterator[Truth | TrueRotation]:
        """In order of stamp. A truth that is not known marks each gap, so that none is bridged."""
        positions, last = self.positions, MAX_STAMP
        states = np.hstack((positions.values, self._velocities))
        rate = (0.0, 0.0, 0.0) if self.errors.is_placed else _UNKNOWN
        for row, stamp in enumerate(positions.stamps.tolist()):
            if stamp - last > positions.max_gap:
                yield Truth(last + 1, _UNKNOWN * 2)
            yield Truth(last := stamp, tuple(states[row].tolist()))
            yield TrueRotation(stamp, tuple(self._orientations[row].tolist()), rate)


def _check_bodies(
    names: list[str],
    frames: Collection[str],
    topics: Iterable[str],
    settings: Settings,
    warn: Callable[[str], object],
) -> None:
    outputs = output_links(settings)
    for key, name in zip(_BODIES, names, strict=False):
        clash = f"{key}: {outputs[name].clash}" if name in outputs else ""
        if name not in frames:
            near = nearest(name, {*topics, *frames, FIXED} - {name, *names}, 0.4)
            hint = f"; did you mean {brief(near)}?" if near else ""
            raise InputError(
                clash or f"{key}: no topic or frame {brief(name)} has valid poses{hint}"
            )
        if clash:
            warn(clash)
    if len(set(names)) < len(names):
        raise InputError(
            f"truth.chaser and truth.target are the same, {brief(names[0])}, but each body needs "
            f"its own. If the target stands still and is not tracked, set truth.target to {FIXED}"
        )


def _without_swaps(poses: Sampled, warn: Callable[[str], object]) -> Sampled:
    is_swapped = swapped_samples(poses._replace(values=poses.values[:, :3]))
    if is_swapped.any():
        edges = np.flatnonzero(np.diff(is_swapped, prepend=False, append=False)).reshape(-1, 2)
        times = (poses.stamps[edges - (0, 1)] - poses.stamps[0]) / SECOND
        stretches = ", and ".join(f"from {a:.1f} to {b:.1f} s" for a, b in times[:_MOST_NAMED])
        warn(
            f"motion capture has the two bodies swapped {stretches}"
            f"{', and later' * (len(times) > _MOST_NAMED)}. That truth is left out"
        )
    return Sampled(poses.stamps[~is_swapped], poses.values[~is_swapped], poses.max_gap)


def _room(
    tree: TransformTree, chaser: str, target: str, settings: Settings, warn: Callable[[str], object]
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
