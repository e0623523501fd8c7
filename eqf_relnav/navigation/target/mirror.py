"""A flat marker has two poses that look nearly alike: each is the other's mirror image about the
line of sight. They meet where it is seen face-on, so a track can pass from one to the other there.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.measurements.channel import Channel
from eqf_relnav.navigation.integrity import thresholds
from eqf_relnav.navigation.target.reference import OrientationReading, ReferenceFilter


def mirror_image(R: Array, sight: Array, normal: Array) -> Array:
    """The attitude whose marker looks the same. `sight` is in R's outer axes, and `normal` in T."""
    return so3.exp(math.pi * sight / np.linalg.norm(sight)) @ R @ so3.exp(math.pi * normal)


class MirrorWatch(NamedTuple):
    """Of one channel that has given a mirror image."""

    channel: Channel
    images: float = 0.0  # of such readings, among about the last LONG_MEAN
    readings: float = 0.0  # all of those, from the first mirrored one on
    turn: Array | None = None  # from the estimate to its image, in T, while either may be true

    def after(self, is_mirrored: bool, turn: Array, stddev: float) -> MirrorWatch | None:
        """`stddev` is the reading's. None once it has long been without one."""
        memory = 1.0 - 1.0 / thresholds.LONG_MEAN
        images, readings = memory * self.images + is_mirrored, memory * self.readings + 1.0
        is_near = np.linalg.norm(turn) < thresholds.FACE_ON * stddev
        is_likely = is_near or images > thresholds.MIRROR_SHARE * readings
        is_open = is_likely and images > thresholds.MIRROR_READINGS - 0.5
        return (
            MirrorWatch(self.channel, images, readings, turn if is_open else None)
            if images > 0.1
            else None
        )


class Mirrors(NamedTuple):
    watches: Mapping[int, MirrorWatch]  # by the channels' index
    open: Sequence[MirrorWatch] = ()  # all channels in use, if each of them has a `turn`

    def after(
        self,
        channel: Channel,
        is_off: bool,
        reading: OrientationReading,
        state: ReferenceFilter,
        sight: Array,
        normal: Array,
        g: Array,
    ) -> Mirrors:
        """`is_off`: the reading's NIS was over MIRROR_NIS. `sight` is in fixed axes."""
        image = reading._replace(seen=mirror_image(reading.seen, sight, normal))
        is_mirrored = is_off and state.compared(image, g).innovation.nis < thresholds.MIRROR_NIS
        R, watches = state.belief.state.R, dict(self.watches)
        turn = so3.log(R.T @ mirror_image(R, sight, normal))
        watch = watches.pop(channel.index, MirrorWatch(channel))
        if new := watch.after(is_mirrored, turn, math.sqrt(reading.variance)):
            watches[channel.index] = new
        return Mirrors(watches)

    def among(self, in_use: Sequence[int]) -> Mirrors:
        """One channel in use that gives no mirror images decides between the two."""
        unsure = [
            each for index in in_use if (each := self.watches.get(index)) and each.turn is not None
        ]
        return Mirrors(self.watches, unsure if len(unsure) == len(in_use) else ())
