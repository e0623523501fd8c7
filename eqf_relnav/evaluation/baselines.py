"""Kalman filters to compare with, which differ only in where they linearise, and a smoother.

All carry the errors that the settings state. They get the run's noise and its reported thrust and
ephemeris, but in order, without the wild measurements, and with the true attitude and burns.
"""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.numerical import NumericalFailure, numerical
from eqf_relnav.evaluation.baseline_filter import Baseline, History, filter_baseline
from eqf_relnav.evaluation.baseline_models import MOTION, StateLayout, dynamics_of, sensors_of
from eqf_relnav.settings.checked import Settings
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario_keys import ORBITS

BASELINES = tuple(baseline.name.lower() for baseline in Baseline)
_MOTION = slice(len(MOTION))


def _first(readings: list[Array]) -> Array:
    """The earliest of any sensor's that is not zero, if there is one."""
    in_order = np.stack(readings, axis=1).reshape(len(readings) * len(readings[0]), -1)
    return in_order[np.argmax(in_order.any(axis=1))]


def _start(run: SimulatedRun, settings: Settings, layout: StateLayout) -> tuple[Array, Array]:
    position, velocity_stddev = settings["initial.position"], settings["initial.velocity_stddev"]
    position_stddev, velocity = settings["initial.position_stddev"], settings["initial.velocity"]
    if settings["initial.from_orbits"] and len(run.orbits) == len(ORBITS):
        target, chaser = (run.orbits[name].relative_state[0] for name in ORBITS)
        position, velocity = np.split(chaser - target, 2)
    if position is None or settings["gains"] == "constant":
        # As the EqF starts: at the first bearing and range, with no weight on that guess.
        distance = _first([sensor.ranges.good for sensor in run.sensors]).item()
        position = -distance * _first([sensor.bearings.good for sensor in run.sensors])
        position_stddev = max(distance, 1.0)
        frame_speed = distance * math.tau / run.scenario.orbital_period
        velocity_stddev = math.hypot(np.max(velocity_stddev), 2.0 * frame_speed)
    x, stddevs = np.zeros(len(layout.names)), np.ones(len(layout.names))
    x[_MOTION] = *position, *velocity
    stddevs[_MOTION] = np.ravel([np.broadcast_to(s, 3) for s in (position_stddev, velocity_stddev)])
    return x, np.diag(stddevs**2)


def _filtered(
    baseline: Baseline, run: SimulatedRun, settings: Settings, layout: StateLayout, kept: int
) -> History:
    """With the first `kept` entries of the state."""
    vectors, matrices = (len(run.times), kept), (len(run.times), kept, kept)
    history = History(
        states=np.empty(vectors),
        covariances=np.empty(matrices),
        predicted_states=np.empty(vectors),
        predicted_covariances=np.empty(matrices),
        transitions=np.empty(matrices),
    )
    model, sensors = dynamics_of(run, settings, layout), sensors_of(run, settings, layout)
    x, P = _start(run, settings, layout)
    filter_baseline(baseline, x, P, model, sensors, layout.true_states(run), history)
    return history


def run_baseline(name: str, run: SimulatedRun, settings: Settings) -> tuple[Array, Array]:
    """States and covariances at the run's measurement times; NaN if the filter broke down."""
    baseline, size = list(Baseline)[BASELINES.index(name)], len(MOTION)
    try:
        history = numerical(_filtered)(baseline, run, settings, StateLayout(run, settings), size)
    except NumericalFailure:
        count = int(run.measured.sum())
        return np.full((count, size), np.nan), np.full((count, size, size), np.nan)
    return history.states[run.measured], history.covariances[run.measured]


def run_ideal_smoother(run: SimulatedRun, settings: Settings) -> tuple[Array, Array]:
    """As `run_baseline` for the ideal filter, but from all the data (Rauch-Tung-Striebel)."""
    layout = StateLayout(run, settings)
    history = _filtered(Baseline.IDEAL, run, settings, layout, len(layout.names))
    states, covariances = history.states, history.covariances
    for row in reversed(range(1, len(run.times))):
        predicted = history.predicted_covariances[row]
        # As correlations, since metres and m/s can differ by many orders of magnitude.
        stddev = np.sqrt(np.diag(predicted))[:, None]
        cross_covariance = history.transitions[row] @ covariances[row - 1]
        solved = np.linalg.solve(predicted / (stddev * stddev.T), cross_covariance / stddev)
        gain = (solved / stddev).T
        states[row - 1] += gain @ (states[row] - history.predicted_states[row])
        covariances[row - 1] += gain @ (covariances[row] - predicted) @ gain.T
    return states[run.measured, _MOTION], covariances[run.measured, _MOTION, _MOTION]
