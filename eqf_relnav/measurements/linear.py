"""Fuse a measurement by its channel's `model`, in a linear update in metres."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.eqf.equations import PackedState
from eqf_relnav.eqf.innovation import UNDERWEIGHTING
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.measurements.channel import Fusion, Innovation, Observation, Updated
from eqf_relnav.measurements.geometry import Geometry


def _linearised(
    observation: Observation, fusion: Fusion, P: Array, mean: Array
) -> tuple[Array, Array, Array]:
    """The residual, its derivative H by (r, v, errors), and its noise."""
    seen = fusion.measurement
    at = Geometry(mean, P, seen.view, seen.marker, fusion.target, fusion.equations)
    residual, derivatives, noise = observation.channel.model(observation, at)
    return residual, at.by_state(derivatives), noise


def _second_order(
    linearised: Callable[[Array], tuple[Array, Array, Array]], mean: Array, P: Array, H: Array
) -> Array:
    """The σ, per row, of what the derivative H leaves out over the motion's spread."""
    root = np.linalg.cholesky(P)[:, :MOTION_SIZE]
    bends = [(linearised(mean + step)[1] - H) @ root for step in root.T]
    return np.sqrt(0.5 * np.sum(np.square(bends), axis=(0, 2)))


def linear_update(state: PackedState, fusion: Fusion, _: Mapping[str, int]) -> Updated[PackedState]:
    """Gate and fuse each observation in turn."""
    innovations, equations, seen = {}, fusion.equations, fusion.measurement
    needs_rotation = any(each.channel.needs_rotation for each in seen.observations.values())
    if needs_rotation and (seen.marker is None or seen.marker.R is None):
        unknown = Innovation((0.0,), (1.0,), 0.0, 0.0)
        return Updated(state, dict.fromkeys(seen.observations, unknown), is_unusable=True)
    for kind, observation in seen.observations.items():
        mean, P = equations.in_metres(state)
        linearised = functools.partial(_linearised, observation, fusion, P)
        residual, H, noise = linearised(mean)
        noise = noise * fusion.noise_factors.get(kind, 1.0) ** 2
        N = noise + np.diag((UNDERWEIGHTING * _second_order(linearised, mean, P, H)) ** 2)
        innovations[kind] = innovation = Innovation.of(
            residual, H @ P @ H.T + N, noise
        ).with_direction()
        if innovation.passes(fusion.gates[kind]):
            state = equations.fuse_linear(state, H, N, residual)
    return Updated(state, innovations)
