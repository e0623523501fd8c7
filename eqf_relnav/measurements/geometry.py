"""The state as a measurement model sees it: named blocks, each with its derivative by the whole."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.eqf.equations import Equations, PackedEphemeris
from eqf_relnav.eqf.innovation import ROUND
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.error_models.kind import Term
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.target_body.marker import NO_MARKER, MarkerView


class Geometry(Mapping[str, Array]):
    """By name, for one sensor when it looked. Vectors are in orbital axes.

    position, velocity       r and v
    sight                    from the sensor to the point that it sees, which is −p (m)
    turn                     by which the errors turn all that it sees (rad)
    range_bias, range_scale  one number each
    attitude                 R, from T. Its derivative is by δ, with R_true = R Exp(δ)

    The attitude is there only while the position is coupled to the target's rotation.
    """

    def __init__(
        self,
        mean: Array,
        P: Array,
        view: Sequence[Viewpoint],
        marker: MarkerView | None,
        target: PackedEphemeris,
        equations: Equations,
    ) -> None:
        """`mean` and `P` are of (r, v, errors)."""
        of_marker = marker.offset(mean[MOTION_SIZE:], P) if marker else NO_MARKER
        output = (0.0, 0.0, 0.0), 0.0, (0.0, 0.0, 0.0, 1.0, ROUND), view, of_marker
        terms, (offset, by_offset), (turn, by_turn) = equations.sight_of(mean, output, target)
        by_position, by_velocity = np.eye(3, len(mean)), np.eye(3, len(mean), 3)
        self._blocks = {
            "position": (mean[:3], by_position),
            "velocity": (mean[3:MOTION_SIZE], by_velocity),
            "sight": (-mean[:3] - offset[:], -by_position - by_offset),
            "turn": (np.array(turn), by_turn),
            "range_bias": (np.array([terms.excess]), terms.G[Term.RANGE][:1]),
            "range_scale": (np.array([terms.scale]), terms.G[Term.RANGE_SCALE][:1]),
        }
        if marker and marker.R is not None:
            self._blocks["attitude"] = marker.attitude(mean)

    def __getitem__(self, name: str) -> Array:
        return self._blocks[name][0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def by_state(self, derivatives: Mapping[str, Array]) -> Array:
        """The derivative by (r, v, errors), from those by some of the blocks."""
        return np.sum([D @ self._blocks[name][1] for name, D in derivatives.items()], axis=0)
