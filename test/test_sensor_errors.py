"""The filter under sensor and force errors. benchmarks/sensor_errors.py has these at 100 runs."""

import numpy as np
import pytest
from laser_errors import LaserErrors, Statistics
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sensor_errors import ALL_ERRORS, ERRORS, Case, flight, measure

from eqf_relnav import Navigator, Settings
from eqf_relnav.evaluation.baselines import run_baseline
from eqf_relnav.evaluation.trial import score_run
from eqf_relnav.simulation.run import START, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth
from support import needs_numba

SHORT = {"duration": 800, "score": (300, 800)}


def assert_as_good_as_ideal(scenario, runs):
    figures = measure(Case("", scenario), runs, baselines=("ideal",))
    ours, ideal = figures["eqf"], figures["ideal"]
    assert ours["position_error"] < 1.1 * ideal["position_error"]
    assert ours["velocity_error"] < 1.1 * ideal["velocity_error"]
    assert ours["nees"] == pytest.approx(ideal["nees"], rel=0.2)
    assert ours["misleading"] < 0.005
    assert ours["tracking"] > 0.97


def last_calibration(run):
    navigator = Navigator(run.scenario.filter_settings(run.seed))
    for _, record in run.records():
        if not isinstance(record, Truth):
            navigator.add(record)
    return {error.name: error for error in navigator.calibration(START + int(run.offsets[-1]))}


@needs_numba
@pytest.mark.parametrize("error", ERRORS)
def test_each_error_alone(error):
    scenario = flight("rbar" if error == "thrust" else "circumnavigation", ERRORS[error] | SHORT)
    assert_as_good_as_ideal(scenario, 3)
    untold = score_run(SimulatedRun(scenario, 0), Settings())
    assert untold.means["eqf"].summary()["window"]["nees"] > 15


@needs_numba
def test_all_errors_with_their_known_parts_on_a_spinning_chaser():
    known = {"sensor.delay": 0.4, "range.bias": 2.0, "range.scale": -0.01}
    assert_as_good_as_ideal(flight("body_frame", ALL_ERRORS | SHORT | known), 3)


@needs_numba
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long(after=1)
def test_rendezvous(seed):
    """A run's error is mostly one draw, the camera's scale, so its ratio to the ideal's scatters.

    But what parts the two estimates adds to the ideal's mean square error, and may add 1.1² − 1.
    """
    run = SimulatedRun(Scenario("rendezvous"), seed)
    settings = Settings(run.scenario.filter_settings(seed))
    trial, (ideal, covariances) = score_run(run, settings), run_baseline("ideal", run, settings)
    ours, scored = trial.trace_times >= 120.0, trial.times >= 120.0
    variances = np.einsum("nii->ni", covariances[scored])
    added = (trial.trace.state[ours] - ideal[scored]) ** 2 / variances
    assert added.mean(axis=0).max() < 1.1**2 - 1.0
    assert_allclose(trial.trace.stddev[ours] ** 2, variances, rtol=0.2)
    figures = trial.means["eqf"].summary()["window"]
    assert figures["misleading"] < 0.005
    assert figures["tracking"] > 0.97


@needs_numba
@pytest.mark.parametrize(
    ("geometry", "error"),
    [
        ("circumnavigation", {"range.bias_stddev": 5.0}),
        ("circumnavigation", {"bearing.bias_stddev": 0.005}),
        ("body_frame", {"sensor.delay_stddev": 0.2, "attitude.period": 5.0}),
    ],
)
def test_errors_far_over_the_noise_do_not_pass_for_information(geometry, error):
    sparse = dict.fromkeys(("bearing.period", "range.period", "thrust.period"), 5.0)
    fine = {"bearing.stddev": 4.5e-4, "range.stddev": 0.045}
    figures = measure(Case("", flight(geometry, sparse | fine | error)), 6, baselines=("ideal",))
    assert figures["eqf"]["nees"] == pytest.approx(figures["ideal"]["nees"], rel=0.2)
    assert figures["eqf"]["misleading"] < 0.005


@needs_numba
def test_errors_stated_twice_too_large_do_not_mislead():
    ours = measure(Case("", flight("rbar", ALL_ERRORS | SHORT), 2.0), 4, baselines=())["eqf"]
    assert ours["nees"] < 4
    assert ours["misleading"] < 0.005
    assert ours["tracking"] > 0.97


@needs_numba
def test_the_calibration_finds_the_true_errors():
    run = SimulatedRun(Scenario("rendezvous"), 0)
    calibration, true = last_calibration(run), run.true_errors()
    assert calibration.keys() == true.keys()
    misses = [(error.value - true[name][-1]) / error.stddev for name, error in calibration.items()]
    assert np.max(np.abs(misses)) < 4.0
    assert calibration["thrust.scale"].stddev < 0.2 * run.scenario["thrust.scale_stddev"]
    assert calibration["sensors.camera.range.scale"].stddev < 0.2 * 0.02


@pytest.mark.parametrize(
    ("geometry", "least", "most"), [("circumnavigation", 0.99, 1.0), ("rbar", 0.0, 0.1)]
)
def test_a_range_scale_is_learnt_from_thrust_and_keeps_its_stddev_without(geometry, least, most):
    run = SimulatedRun(flight(geometry, {"range.scale_stddev": 0.02, "duration": 1000}), 0)
    assert least < last_calibration(run)["range.scale"].stddev / 0.02 <= most


@needs_numba
def test_real_laser_errors(cases):
    laser = LaserErrors(cases / "laser_errors.csv")
    case = Case("", laser.scenario("circumnavigation"), simulate=laser.run)
    ours = measure(case, 5, baselines=())["eqf"]
    assert ours["nees"] < 10
    assert ours["misleading"] < 0.005
    assert ours["tracking"] > 0.97


def test_the_statistics_of_a_known_series():
    draws, white = np.random.default_rng(0).normal(size=(2, 200_000))
    memory = np.exp(-1 / 20)
    wander = lfilter([np.sqrt(1 - memory**2)], [1, -memory], draws)
    found = Statistics.of(5.0 + 2.0 * white + 3.0 * wander, 10_000)
    assert found == pytest.approx(Statistics(2.0, 3.0, 20.0, 5.0), rel=0.11)


@needs_numba
@pytest.mark.parametrize(
    "changes",
    [
        {"chaser.position": (0, 0, 40.01)},
        {"sensor.delay_stddev": 0.2},
        {"range.bias_stddev": 0.05},
        {"range.wander_stddev": 0.1, "range.wander_time": 60.0},
    ],
)
@pytest.mark.long(after=1)
def test_a_pass_within_centimetres_of_the_target_stays_honest(changes):
    scenario = Scenario("pass_through", changes | {"score": (430, 600)})
    ours = measure(Case("", scenario), 8, baselines=())["eqf"]
    assert ours["misleading"] < 0.005
    assert ours["nees"] < 9
