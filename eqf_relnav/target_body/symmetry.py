"""The turns of the target that its sensors cannot tell apart."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array

_SAMPLES = 12  # that stand for every turn, in a mean or a spread


class Symmetry(NamedTuple):
    axis: Array  # a unit vector in T
    order: int  # how many turns about it look alike; 0 for all

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> Symmetry:
        axis = np.array(settings["target_body.symmetry_axis"])
        return cls(axis / np.linalg.norm(axis), settings["target_body.symmetry_order"])

    @property
    def turns(self) -> Array:
        """As matrices, the identity first."""
        count = self.order or _SAMPLES
        return so3.exp(np.outer(np.arange(count) * (math.tau / count), self.axis))

    def nearest(self, R: Array, to: Array) -> Array:
        """Of the attitudes that look like R, the one that is nearest `to` another. Takes stacks."""
        if self.order == 1:
            return R
        angle = so3.twist(so3.transposed(R) @ to, self.axis)
        if self.order:
            angle = np.round(angle * (self.order / math.tau)) * (math.tau / self.order)
        return R @ so3.exp(angle[..., None] * self.axis)
