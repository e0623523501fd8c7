"""How values cross between Python and the kernels.

Named tuples are slow to cross. So values go as plain tuples or as records (see common/records.py),
and get their names back on the first line of the other side.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NewType, TypeAlias

import numpy as np

from eqf_relnav.common.jit import maths
from eqf_relnav.common.matrices import symmetrised
from eqf_relnav.common.vectors import (
    Mat3,
    Triple,
    Vec3,
    dot,
    make,
    mat3,
    vec3,
)
from eqf_relnav.eqf import measure
from eqf_relnav.eqf.group import Sim3
from eqf_relnav.eqf.innovation import SensorNoise
from eqf_relnav.eqf.state import FilterState, Model
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.error_models.anchoring import Anchor
from eqf_relnav.error_models.blocks import Blocks
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.navigation.integrity.record import Limits
from eqf_relnav.orbit.dynamics import free_acceleration
from eqf_relnav.orbit.ephemeris import Ephemeris
from eqf_relnav.orbit.gravity import Gravity

_LARGEST = 1e100

StoredState = NewType("StoredState", tuple[Any, ...])  # a FilterState, for kernels alone to open
StoredEphemeris: TypeAlias = tuple[Triple, Triple, Triple, Triple]  # the fields of an Ephemeris
# Bearing, range, their three stddevs as in SensorNoise, and one Viewpoint whose acceleration is
# the thrust alone.
StoredMeasurement: TypeAlias = tuple[Triple, float, Triple, Sequence[Viewpoint]]
Constants: TypeAlias = tuple[Sequence[Model], Sequence[Limits], Blocks]  # one of the first two


@maths
def open_state(stored: StoredState) -> FilterState:
    R, s, z, errors, Sigma = stored
    return FilterState(Sim3(make(Mat3, R), s, make(Vec3, z)), errors, Sigma)


@maths
def store_state(state: FilterState) -> Any:
    (R, s, z), errors, Sigma = state
    if not (
        float(Sigma[-1, -1] + Sigma[0, 0]) + R.xx + dot(z, z) < _LARGEST and 1e-20 < s < _LARGEST
    ):
        raise FloatingPointError("the filter's state is no longer finite")
    return R[:], s, z[:], errors, Sigma


@maths
def store_checked(state: FilterState) -> StoredState:
    Sigma = symmetrised(state.Sigma)
    np.linalg.cholesky(Sigma)
    return store_state(FilterState(state.X, state.errors, Sigma))


@maths
def open_ephemeris(stored: StoredEphemeris) -> Ephemeris:
    omega, alpha, r_t, pole = stored
    return Ephemeris(make(Vec3, omega), make(Vec3, alpha), make(Vec3, r_t), make(Vec3, pole))


@maths
def store_ephemeris(target: Ephemeris) -> StoredEphemeris:
    return target.omega[:], target.alpha[:], target.r_t[:], target.pole[:]


@maths
def open_measurement(
    stored: StoredMeasurement,
    ephemeris: StoredEphemeris,
    xi: State,
    model: Model,
    ranges_per_bearing: float,
) -> measure.Measurement:
    bearing, distance, (angle, fixed, fraction), views = stored
    view, target = views[0], open_ephemeris(ephemeris)
    gravity = Gravity(model.mu, model.oblateness)
    acceleration = vec3(view.acceleration) + free_acceleration(xi.r, xi.v, target, gravity)
    anchor = Anchor(view.anchor.is_set, vec3(view.anchor.r), vec3(view.anchor.v))
    lever_arm, rate = vec3(view.lever_arm), vec3(view.rate)
    view = Viewpoint(
        view.sensor, mat3(view.axes), lever_arm, rate, view.delay, acceleration, anchor
    )
    y = Output(make(Vec3, bearing), distance)
    return measure.Measurement(
        y, SensorNoise(angle, fixed, fraction, ranges_per_bearing), view, target
    )
