"""The ideal filter and smoother, which everything else is scored against."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from eqf_relnav import Settings
from eqf_relnav.evaluation.baselines import run_baseline, run_ideal_smoother
from eqf_relnav.evaluation.trace import error_figures
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import N

# Spinning, thrusting hard and with fine sensors, so that each error below is far over the noise.
FLIGHT = {
    "duration": 80,
    "chaser.position": (300.0, -200.0, 400.0),
    "chaser.velocity": (-2.0, 3.0, -1.0),
    "chaser.process_noise_density": 1e-6,
    "attitude.period": 1.0,
    "bearing.distribution": "gaussian",
    "bearing.stddev": 1e-5,
    "range.stddev_fraction": 1e-5,
    "prior.position_stddev": 0.1,
    "prior.velocity_stddev": 0.001,
}
ERRORS = [
    {"bearing.bias_stddev": 3e-4},
    {"bearing.wander_stddev": 3e-4, "bearing.wander_time": 30.0},
    {"range.bias_stddev": 0.3, "range.bias": 5.0},
    {"range.scale_stddev": 1e-3, "range.scale": 0.1},
    {"range.wander_stddev": 0.1, "range.wander_fraction": 3e-4, "range.wander_time": 30.0},
    {"sensor.delay_stddev": 0.02, "sensor.delay": 1.5},
    {"target.offset_stddev": 0.2, "target.offset_time": 300.0},
    {"acceleration.stddev": 1e-4, "acceleration.correlation_time": 100.0},
    {"thrust.scale_stddev": 0.02},
    {"thrust.pointing_stddev": 0.01},
    {"ephemeris.position_stddev": 1e5},
    {"ephemeris.omega_stddev": 1e-5},
    {"ephemeris.alpha_stddev": 1e-7},
]
# At rest and close by, where a delay shows only as the swing of the lever arm.
LEVER_SWING = {
    "sensor.delay_stddev": 0.02,
    "chaser.position": (5.0, -3.0, 4.0),
    "chaser.velocity": (0.0, 0.0, 0.0),
    "prior.position_stddev": 0.001,
}


def flight(changes, seed):
    scenario = Scenario("body_frame", {**FLIGHT, **changes})
    return SimulatedRun(scenario, seed), Settings(scenario.filter_settings(seed))


def figures(estimates, run):
    return error_figures(*estimates, run.truth.state[run.measured])


@pytest.mark.parametrize("errors", [*ERRORS, LEVER_SWING], ids=lambda errors: next(iter(errors)))
def test_the_models_and_their_jacobians_fit_the_simulator(errors):
    """The ideal filter is consistent even with a wrong Jacobian, but then the EKF parts from it."""
    run, settings = flight(errors, 0)
    ideal, covariances = run_baseline("ideal", run, settings)
    assert figures((ideal, covariances), run)["nees"].mean() < 20
    ekf, _ = run_baseline("ekf", run, settings)
    assert error_figures(ekf, covariances, ideal)["nees"].max() < 0.3
    unstated = dict.fromkeys(errors.keys() & settings.keys(), 0.0)
    untold = run_baseline("ideal", run, settings.replace(unstated))
    assert figures(untold, run)["nees"][-1] > 30


def test_filter_and_smoother_are_consistent_with_two_sensors_and_every_error():
    errors = {name: value for entry in ERRORS for name, value in entry.items()}
    errors |= {"duration": 30, "sensor_names": ["a", "b"], "sensors.b.lever_arm": (3.0, 0.0, 0.0)}
    runs = [flight(errors, seed) for seed in range(40)]
    filtered = [figures(run_baseline("ideal", *pair), pair[0]) for pair in runs]
    smoothed = [figures(run_ideal_smoother(*pair), pair[0]) for pair in runs]
    for results in (filtered, smoothed):
        assert np.mean([run["nees"] for run in results]) == pytest.approx(6.0, rel=0.25)
    before, after = (np.mean([run["position_error"] for run in r]) for r in (filtered, smoothed))
    assert after < before


def test_without_process_noise_the_smoother_carries_the_last_estimate_back():
    run = SimulatedRun(Scenario("circumnavigation", {"duration": 100}), 0)
    settings = Settings({"process_noise_density": 0.0})
    filtered, filtered_covariances = run_baseline("ideal", run, settings)
    states, covariances = run_ideal_smoother(run, settings)

    F = np.zeros((6, 6))
    F[:3, 3:], F[3, 5], F[5, 3], F[4, 1], F[5, 2] = np.eye(3), 2 * N, -2 * N, -(N**2), 3 * N**2
    back = expm(-100.0 * F)
    assert_allclose(states[0], back @ filtered[-1], atol=1e-3)
    assert_allclose(covariances[0], back @ filtered_covariances[-1] @ back.T, 1e-3, 1e-6)
