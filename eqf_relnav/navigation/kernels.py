"""The calls from the Navigator into the maths, and the only place where compiled code begins.

A kernel raises one of NUMERICAL_FAILURES rather than return a state that is not finite or a
covariance that is not positive definite.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from eqf_relnav.common.jit import kernel, maths
from eqf_relnav.common.matrices import Array, symmetrised, vec3_at
from eqf_relnav.common.records import Table
from eqf_relnav.common.vectors import (
    IDENTITY,
    ZERO,
    Triple,
    Vec3,
    make,
    norm,
)
from eqf_relnav.eqf import measure
from eqf_relnav.eqf.chart import estimate, in_chart, in_metres, reported_covariance
from eqf_relnav.eqf.far_noise import Circumstances, far_noise
from eqf_relnav.eqf.innovation import Sighting, bearing_innovation, range_innovation
from eqf_relnav.eqf.predict import Leg, flow, predict, predict_stepwise
from eqf_relnav.eqf.state import FilterState
from eqf_relnav.eqf.symmetry import Output, State
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.integrity.readings import (
    Evidence,
    Readings,
    never_came_alive,
    noise_factor,
    note,
)
from eqf_relnav.navigation.integrity.record import (
    INHIBIT,
    Gate,
    Record,
    casts_doubt,
    gate,
    show_noise,
)
from eqf_relnav.navigation.integrity.status import BEARING, KINDS, RANGE, agreed, status_of
from eqf_relnav.navigation.results import Outcome
from eqf_relnav.navigation.stored import (
    Constants,
    StoredEphemeris,
    StoredMeasurement,
    StoredState,
    open_ephemeris,
    open_measurement,
    open_state,
    store_checked,
    store_ephemeris,
    store_state,
)
from eqf_relnav.orbit.ephemeris import carry, lvlh_axes
from eqf_relnav.orbit.gravity import Gravity
from eqf_relnav.orbit.inertial import coast, ephemeris_of, target_of
from eqf_relnav.orbit.thrust import ThrustTable

NUMERICAL_FAILURES = (ArithmeticError, ValueError, np.linalg.LinAlgError)
_MAX_RANGES_PER_BEARING = 100.0


@maths
def _joined(xi: State, errors: Array) -> Array:
    return np.concatenate((np.array(xi.r[:] + xi.v[:]), errors))


@kernel
def start(mean: Array, P: Array, riccati: float, gamma: float) -> StoredState:
    """From a mean and covariance of (r, v, errors). A `riccati` above zero makes Σ that times I."""
    xi = State(vec3_at(mean, 0), vec3_at(mean, 3))
    state = in_chart(xi, mean[MOTION_SIZE:].copy(), P, IDENTITY, gamma)
    if riccati > 0.0:
        state = FilterState(state.X, state.errors, riccati * np.eye(len(P)))
    return store_checked(state)


@kernel
def describe(
    stored: StoredState,
    records: Table[Record],
    readings: Table[Readings],
    stamp: int,
    age: int,
    constants: Constants,
) -> tuple[Array, Array, Array, int]:
    """Position, velocity, their covariance, and the Status that it has if it is not in doubt."""
    (model,), (limits,), _ = constants
    state = open_state(stored)
    (r, v), P = estimate(state.X, model.gamma), reported_covariance(state, model.gamma)
    stddev = math.sqrt(P[0, 0] + P[1, 1] + P[2, 2])
    status = status_of(records, readings, stamp, age, stddev, norm(r), limits)
    return np.array(r[:]), np.array(v[:]), P, status


@kernel
def motion(stored: StoredState, gamma: float) -> tuple[Triple, Triple]:
    r, v = estimate(open_state(stored).X, gamma)
    return r[:], v[:]


@kernel
def describe_whole(stored: StoredState, gamma: float) -> tuple[Array, Array]:
    """The mean and covariance of (r, v, errors)."""
    state = open_state(stored)
    return _joined(estimate(state.X, gamma), state.errors), symmetrised(in_metres(state, gamma))


@kernel
def carry_ephemeris(
    target: StoredEphemeris, duration: float, constants: Constants
) -> StoredEphemeris:
    (model,), _, _ = constants
    gravity = Gravity(model.mu, model.oblateness)
    return store_ephemeris(carry(open_ephemeris(target), gravity, duration))


@kernel
def carry_orbit(
    position: Triple, velocity: Triple, duration: float, constants: Constants
) -> tuple[Triple, Triple]:
    (model,), _, _ = constants
    gravity = Gravity(model.mu, model.oblateness)
    there, speed = coast(make(Vec3, position), make(Vec3, velocity), gravity, duration)
    return there[:], speed[:]


@kernel
def orbital_frame(
    position: Triple, velocity: Triple, r: Triple, v: Triple, constants: Constants
) -> tuple[StoredEphemeris, tuple[float, ...]]:
    """The target's ephemeris and the rotation into its LVLH, from the orbit of a body at (r, v)."""
    (model,), _, _ = constants
    gravity = Gravity(model.mu, model.oblateness)
    there, speed = target_of(
        make(Vec3, position), make(Vec3, velocity), make(Vec3, r), make(Vec3, v), gravity
    )
    return store_ephemeris(ephemeris_of(there, speed, gravity)), lvlh_axes(there, speed)[:]


@kernel
def advance(
    stored: StoredState,
    ephemeris: StoredEphemeris,
    thrust: ThrustTable,
    duration: float,
    is_anchored: bool,
    circumstances: tuple[float, float],
    constants: Constants,
) -> tuple[StoredState, StoredEphemeris, float]:
    """Predict by `duration` seconds. Also gives the leg's extra noise."""
    (model,), _, blocks = constants
    state, target = open_state(stored), open_ephemeris(ephemeris)
    extra_noise = far_noise(state, target, Circumstances(*circumstances), model)
    leg = Leg(target, thrust, duration, is_anchored, extra_noise)
    if model.constant_gains:
        state, target = predict_stepwise(state, leg, model)
    else:
        state, target = predict(state, leg, model, blocks)
    return store_state(state), store_ephemeris(target), extra_noise


@kernel
def transition(
    mean: Array,
    ephemeris: StoredEphemeris,
    thrust: ThrustTable,
    duration: float,
    is_anchored: bool,
    extra_noise: float,
    constants: Constants,
) -> tuple[Array, Array, Array]:
    """For the smoother: where (r, v, errors) goes in `duration` seconds, with its Φ and Q."""
    (model,), _, blocks = constants
    xi, errors = State(vec3_at(mean, 0), vec3_at(mean, 3)), mean[MOTION_SIZE:].copy()
    leg = Leg(open_ephemeris(ephemeris), thrust, duration, is_anchored, extra_noise)
    end = flow(xi, errors, leg, model, blocks)
    return _joined(end.xi, end.errors), end.Phi, end.Q


@kernel
def note_readings(
    before: Table[Readings],
    records: Table[Record],
    stamp: int,
    seen: StoredMeasurement,
    given_bearing: Triple,
    given_range: float,
    on_range_topic: bool,
) -> tuple[Table[Readings], bool, bool]:
    """The table after a measurement, and whether it has a bearing and a range that are no repeats.

    What is `given` is as in the message: in its frame, and with the known errors still on it.
    """
    bearing, distance, (angle, fixed, fraction), (view,) = seen
    readings, has_bearing = before.copy(), norm(make(Vec3, bearing)) > 0.0
    bearings, ranges = (
        readings[KINDS * view.sensor + BEARING],
        readings[KINDS * view.sensor + RANGE],
    )
    if has_bearing:
        note(bearings, stamp, make(Vec3, given_bearing), angle)
    if distance > 0.0:
        stddev = math.hypot(fixed, fraction * distance)
        note(ranges, stamp, Vec3(given_range, 0.0, 0.0), stddev)
        ranges.on_range_topic = on_range_topic
        if never_came_alive(ranges, stddev) and show_noise(records):
            ranges.is_refuted = True
    repeat = Evidence.REPEAT.value
    return (
        readings,
        has_bearing and bearings.evidence != repeat,
        distance > 0.0 and ranges.evidence != repeat,
    )


@kernel
def fuse(
    stored: StoredState,
    before: Table[Record],
    readings: Table[Readings],
    stamp: int,
    measurement: StoredMeasurement,
    gates: tuple[float, float],
    wander: Triple,
    target: StoredEphemeris,
    constants: Constants,
) -> tuple[StoredState, Table[Record], bool, Any]:
    """Gate and fuse. Gives the state, the records, whether any casts doubt, and the Verdict.

    `wander` has the stated sizes of that, in the order of the measurement's noise.
    """
    (model,), (limits,), blocks = constants
    state, records = open_state(stored), before.copy()
    ratio = (agreed(records, RANGE) + 1.0) / (agreed(records, BEARING) + 1.0)
    ratio = min(max(ratio, 1.0), _MAX_RANGES_PER_BEARING)
    bearing, distance, (angle, fixed, fraction), views = measurement
    (view,) = views
    bearings, ranges = KINDS * view.sensor + BEARING, KINDS * view.sensor + RANGE
    angle, factor = angle * noise_factor(readings, bearings), noise_factor(readings, ranges)
    measurement = bearing, distance, (angle, factor * fixed, factor * fraction), views
    m = open_measurement(measurement, target, estimate(state.X, model.gamma), model, ratio)
    there, is_too_close = measure.at_sensor(state, m, model, blocks)
    seen = measure.sighting(there, m, model, blocks)
    bearing_gate, range_gate = (INHIBIT, INHIBIT) if is_too_close else gates

    arc, reach = (
        bearing_innovation(there, seen, model.gamma),
        range_innovation(there, seen, model.gamma),
    )
    of_bearing = of_range = Outcome.NOT_MEASURED.value
    of_angle, of_metres, of_fraction = wander
    if arc.rank:
        limit = Gate(bearing_gate, of_angle)
        of_bearing = gate(records[bearings], arc, limit, readings[bearings], stamp, limits)
    if reach.rank:
        limit = Gate(range_gate, math.hypot(of_metres, of_fraction * distance))
        of_range = gate(records[ranges], reach, limit, readings[ranges], stamp, limits)

    fused = Outcome.FUSED.value
    if of_bearing == fused or of_range == fused:
        y = Output(
            seen.y.bearing if of_bearing == fused else ZERO,
            seen.y.range if of_range == fused else 0.0,
        )
        passed = Sighting(y, seen.noise, seen.by_turn, seen.by_scale, seen.is_plain)
        state = measure.corrected(there, passed, m, model, blocks)
    is_doubted = False
    for record in records:
        is_doubted = is_doubted or casts_doubt(record, limits)
    verdict = (
        (of_bearing, arc.miss[:], arc.covariance[:], arc.nis),
        (of_range, reach.miss.x, reach.covariance.xx, reach.nis),
    )
    return store_checked(state), records, is_doubted, verdict


@kernel
def remove_errors(
    mean: Array, seen: StoredMeasurement, target: StoredEphemeris, constants: Constants
) -> tuple[Triple, Array]:
    """`measure.without_errors`, for an apparent (r, v, errors)."""
    (model,), _, blocks = constants
    xi, errors = State(vec3_at(mean, 0), vec3_at(mean, 3)), mean[MOTION_SIZE:].copy()
    m = open_measurement(seen, target, xi, model, 1.0)
    r, derivative = measure.without_errors(xi, errors, m, model, blocks)
    return r[:], derivative
