"""Free drifts beside an independent Monte Carlo, for the tests and benchmarks/free_drift.py."""

import math

import numpy as np
from tumbles import inputs_of

from eqf_relnav import Navigator, TargetEphemeris, Thrust
from eqf_relnav.orbit.gravity import EARTH_MU
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import RADIUS, N, S, nees

PERIOD = math.tau / N
# The position and the velocity, their σ, the drag's σ, the sphere's radius, and the horizon.
CASES = {
    "drifting in, with drag": ((-200, 0, 10), (15 * N, 0, 0), 0.3, 3e-4, 2e-6, 25.0, PERIOD),
    "a fast pass": ((-66.0, 5.6, 0), (2.0, 0, 0), 0.25, 2e-3, 0.0, 5.5, 600.0),
    "a fast pass by a small sphere": ((-131.0, 0.5, 0), (5.0, 0, 0), 3.0, 1e-2, 0.0, 0.5, 300.0),
    "a cloud far wider than the sphere": ((-400, 0, 0), (0, 0, 0), 30.0, 0.03, 0.0, 15.0, PERIOD),
    "circling just outside": ((43, 0, 0), (0, 0, -21.5 * N), 0.15, 1e-4, 0.0, 20.0, PERIOD),
    "passing safely below": ((-500, 0, 60), (90 * N, 0, 0), 0.1, 1e-4, 1e-7, 20.0, PERIOD),
}


def navigator_in(case):
    r, v, of_r, of_v, drag, radius, horizon = case
    settings = {"keep_out.radius": radius, "keep_out.horizon": horizon, "acceleration.stddev": drag}
    navigator = Navigator({**settings, "process_noise_density": 0.0})
    navigator.add(TargetEphemeris(S, (0.0, -N, 0.0), (0.0, 0.0, 0.0), (0.0, 0.0, -RADIUS)))
    navigator.set_state(S, r, v, np.diag(np.repeat((of_r, of_v), 3) ** 2))
    return navigator


def true_chance(case, count, seed=0):
    """Each sample is flown in the turning frame under the whole of gravity, by Runge and Kutta."""
    (r, v, of_r, of_v, drag, radius, horizon), rng = case, np.random.default_rng(seed)
    state = np.array([r, v], float)[..., None] + [[[of_r]], [[of_v]]] * rng.normal(
        size=(2, 3, count)
    )
    push, dt, nearest = drag * rng.normal(size=(3, count)), horizon / 600, np.full(count, np.inf)

    def rates(state):
        (x, y, z), v = state
        pull = -EARTH_MU / (x * x + y * y + (z - RADIUS) ** 2) ** 1.5
        a = (
            (pull + N * N) * x + 2 * N * v[2],
            pull * y,
            (pull + N * N) * (z - RADIUS) - 2 * N * v[0],
        )
        return np.array((v, a + push))

    for _ in range(600):
        a = rates(state)
        b = rates(state + dt / 2 * a)
        c = rates(state + dt / 2 * b)
        step = dt / 6 * (a + 2 * b + 2 * c + rates(state + dt * c))
        s = np.clip(-(state[0] * step[0]).sum(axis=0) / (step[0] ** 2).sum(axis=0), 0.0, 1.0)
        nearest = np.minimum(nearest, np.linalg.norm(state[0] + s * step[0], axis=0))
        state = state + step
    return float(np.mean(nearest < radius))


def nees_half_an_orbit_ahead(seed):
    """The thrust stops in the middle of a burn, under drag and thrust errors that are stated."""
    stop, errors = 1000.0, {"thrust.scale_stddev": 0.02, "thrust.pointing_stddev": 0.01}
    burn = {"count": 1, "start": stop - 100.0, "duration": 100.0, "delta_v": (0.05, 0.02, -0.05)}
    changes = {
        "duration": stop + round(PERIOD / 2),
        "sensor.active": (0.0, stop),
        "acceleration.stddev": 2e-6,
        "acceleration.correlation_time": 3000.0,
        "chaser.process_noise_density": 1e-6,
        **{f"manoeuvres.{name}": value for name, value in burn.items()},
    }
    scenario = Scenario("circumnavigation", {**changes, **errors})
    run, navigator = SimulatedRun(scenario, seed), Navigator(scenario.filter_settings(seed))
    for item in inputs_of(run):
        since = item.stamp - scenario.start
        if since < stop * S or (since == stop * S and not isinstance(item, Thrust)):
            navigator.add(item)
    last = navigator.free_drift(round(PERIOD / 2), 500.0)[-1]
    return nees(last, {scenario.start + run.offsets[-1]: run.truth.state[-1]})
