"""A bearing and a range together: the paper's output, which is fused on the group.

The two also fix the position, and so start a track.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, congruent
from eqf_relnav.common.records import as_records
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.vectors import IDENTITY, ZERO, Triple, Vec3, norm
from eqf_relnav.eqf.equations import Equations, PackedEphemeris, PackedState
from eqf_relnav.eqf.innovation import ROUND, SensorNoise, bearing_variance, log_range_variance
from eqf_relnav.eqf.kernels import PackedOutput
from eqf_relnav.error_models.anchoring import NO_ANCHOR
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.measurements.channel import (
    CLOSED,
    NONE,
    Fusion,
    Innovation,
    Latest,
    Measurement,
    Updated,
)
from eqf_relnav.measurements.covariances import PoseNoise
from eqf_relnav.measurements.geometry import Geometry
from eqf_relnav.target_body.marker import NO_MARKER, MarkerView

POSITION_KINDS = BEARING, RANGE = "bearing", "range"
MAX_RANGE = 1e9  # m
_MAX_RANGES_PER_BEARING = 100.0
_GUESSED_NOISE = (0.3, 0.0, 0.5, 1.0, ROUND)  # of a bearing and a range from an old track
_AT_THE_CENTRE = as_records(Viewpoint, [Viewpoint(0, IDENTITY, ZERO, ZERO, 0.0, ZERO, NO_ANCHOR)])


def _shape(noise: PoseNoise) -> Array:
    """As `SensorNoise.shape`."""
    assert noise.of_position is not None
    P, distance = noise.of_position, math.hypot(*noise.position)
    sight = np.divide(noise.position, distance)
    across = np.eye(3) - np.outer(sight, sight)
    sideways = across @ P @ across / distance**2
    with_range = across @ P @ sight / (distance * math.sqrt(sight @ P @ sight))
    return np.vstack((sideways - np.linalg.eigvalsh(sideways)[-1] * across, with_range))


def _output(
    seen: Measurement,
    factors: Mapping[str, float],
    repeats: float,
    marker: tuple[Triple, Array] = NO_MARKER,
) -> PackedOutput:
    (x, y, z), distance, angle, fixed, fraction = NONE, 0.0, 1.0, 1.0, 0.0
    shape = ROUND
    if observed := seen.observations.get(BEARING):
        (x, y, z), angle = observed.value, observed.stddev * factors.get(BEARING, 1.0)
        shape = _shape(observed.whole) if observed.whole else ROUND
    if observed := seen.observations.get(RANGE):
        (distance,) = observed.value
        fixed, fraction = observed.noise
        factor = factors.get(RANGE, 1.0)
        fixed, fraction = factor * fixed, factor * fraction
    return (x, y, z), distance, (angle, fixed, fraction, repeats, shape), seen.view, marker


def output_update(
    state: PackedState, fusion: Fusion, agreed: Mapping[str, int]
) -> Updated[PackedState]:
    ranges_per_bearing = (agreed.get(RANGE, 0) + 1.0) / (agreed.get(BEARING, 0) + 1.0)
    repeats = min(max(ranges_per_bearing, 1.0), _MAX_RANGES_PER_BEARING)
    seen = fusion.measurement
    marker = seen.marker.offset(*fusion.equations.errors(state)) if seen.marker else NO_MARKER
    output = _output(seen, fusion.noise_factors, repeats, marker)
    gates = fusion.gates.get(BEARING, CLOSED), fusion.gates.get(RANGE, CLOSED)
    state, of_bearing, of_range, is_too_close = fusion.equations.fuse_output(
        state, output, gates, fusion.target
    )
    innovations = {BEARING: Innovation(*of_bearing), RANGE: Innovation(*of_range)}
    if len(output[2][-1]):
        innovations[BEARING] = innovations[BEARING].with_direction()
    return Updated(state, innovations, is_too_close)


def position_model(measured: Array, at: Geometry) -> tuple[Array, Array]:
    """The same output as one vector in metres: its residual, and its derivative by the state."""
    sight, (bias,), (scale,) = at["sight"], at["range_bias"], at["range_scale"]
    distance = np.linalg.norm(sight)
    turn, along, length = so3.exp(at["turn"]), sight / distance, (distance + bias) * (1.0 + scale)
    predicted, growth = length * turn @ along, length / distance
    derivatives = {
        "sight": turn @ (growth * so3.I3 + (1.0 + scale - growth) * np.outer(along, along)),
        "turn": -so3.skew(predicted),
        "range_bias": (1.0 + scale) * turn @ along[:, None],
        "range_scale": (distance + bias) * turn @ along[:, None],
    }
    return measured - predicted, at.by_state(derivatives)


def seconds_since_direction(latest: Latest, stamp: int) -> float:
    return (stamp - latest[BEARING].stamp) / SECOND if BEARING in latest else math.inf


class _Source(NamedTuple):
    """Of one half of a fix."""

    age: float  # s
    lever_arm: Vec3
    output: PackedOutput
    marker: MarkerView | None = None


class PositionFix:
    """From the latest bearing and range. The position `guess` stands in for one that is missing."""

    def __init__(self, latest: Latest, stamp: int, guess: Vec3 | None = None) -> None:
        self._direction, self._distance = (
            _measured(latest[kind], stamp) if kind in latest or guess is None else _guessed(guess)
            for kind in POSITION_KINDS
        )
        _, self.range, *_ = self._distance.output

    def start(
        self, mean: Array, P: Array, speed: float, target: PackedEphemeris, equations: Equations
    ) -> tuple[Array, Array]:
        """Put the position into a prior of (r, v, errors), correlated with the sensors' errors.

        The chaser may have moved at `speed` since each reading.
        """
        mean, P = mean.copy(), P.copy()
        mean[:3], P[:3, :3] = self._apparent(speed)
        views = (view for source in (self._direction, self._distance) for view in source.output[3])
        if len(mean) == MOTION_SIZE and not any(v.delay or v.anchor.is_set for v in views):
            return mean, P
        # The bearing's sensor sets the position across the line of sight, and the range's along it.
        bearing, *_ = self._direction.output
        along, position, T = np.outer(bearing, bearing), np.zeros(3), np.zeros((3, len(mean)))
        for source, share in ((self._direction, np.eye(3) - along), (self._distance, along)):
            marker = source.marker.offset(mean[MOTION_SIZE:], P) if source.marker else NO_MARKER
            r, derivative = equations.without_errors(mean, (*source.output[:4], marker), target)
            position, T = position + share @ np.array(r), T + share @ derivative
        mean[:3] = position
        return mean, congruent(T, P)

    def _apparent(self, speed: float) -> tuple[Array, Array]:
        """The position and its covariance if the sensors have no errors."""
        direction, distance = self._direction, self._distance
        sight, _, (angle, *_), *_ = direction.output
        _, _, (_, fixed, fraction, *_), *_ = distance.output
        bearing, camera = np.array(sight), np.array(direction.lever_arm)
        baseline = np.array(distance.lever_arm) - camera
        ahead = float(bearing @ baseline)
        aside2 = max(float(baseline @ baseline) - ahead**2, 0.0)
        reach = max(ahead + math.sqrt(max(self.range**2 - aside2, 0.0)), 1e-3 * self.range)

        noise = SensorNoise(angle, fixed, fraction, 1.0)
        angle2 = bearing_variance(noise, reach)
        across = reach**2 * angle2 + (speed * direction.age) ** 2
        along = reach**2 * log_range_variance(noise, reach, 2.0 * angle2)
        along += (speed * distance.age) ** 2 + aside2 * across / reach**2
        P = across * np.eye(3) + (along - across + 1e-12 * across) * np.outer(bearing, bearing)
        return -reach * bearing - camera, P


def _measured(seen: Measurement, stamp: int) -> _Source:
    return _Source(
        (stamp - seen.stamp) / SECOND, seen.lever_arm, _output(seen, {}, 1.0), seen.marker
    )


def _guessed(r: Vec3) -> _Source:
    x, y, z = -r / norm(r)
    return _Source(0.0, ZERO, ((x, y, z), norm(r), _GUESSED_NOISE, _AT_THE_CENTRE, NO_MARKER))
