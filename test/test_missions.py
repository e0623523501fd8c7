"""Monte Carlo on the shipped scenarios. docs/results.md has the same at 100 runs."""

import os
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from eqf_relnav import Settings
from eqf_relnav.evaluation.baselines import run_baseline
from eqf_relnav.evaluation.montecarlo import run_campaign
from eqf_relnav.evaluation.trial import Campaign
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import CLI, N, cli, estimates, needs_numba, summary


def campaign(name, runs, folder, config="default", baselines=("ideal",)):
    plan = Campaign(Scenario(name), Settings.load(config), {}, baselines)
    return run_campaign(plan, range(runs), folder, workers=1, report=False)


def over_ideal(result, figure="position_error"):
    return result["window"][figure] / result["compare"]["ideal"]["window"][figure]


@needs_numba
@pytest.mark.parametrize(
    ("name", "printed"), [("circumnavigation", (0.145, 1.24e-3)), ("rbar", (0.148, 1.19e-3))]
)
@pytest.mark.long(after=1)
def test_the_papers_figures(name, printed, tmp_path):
    result = campaign(name, 8, tmp_path, "paper", ())
    window = result["window"]
    assert_allclose(
        (window["manifold_position_error"], window["manifold_velocity_error"]), printed, 0.1
    )
    assert result["settling_time"] < 0.1 * result["orbital_period"]


@needs_numba
@pytest.mark.parametrize(
    ("name", "runs", "limit"),
    [
        ("rbar_poor_prior", 20, 1.1),
        ("rbar", 30, 1.05),
        ("circumnavigation", 30, 1.05),
        ("circumnavigation_poor_prior", 20, 1.1),
        ("dispersed", 20, 1.1),
        ("separate_sensors", 12, 1.1),
        ("outliers", 20, 1.15),
        ("eccentric", 12, 1.1),
        ("j2", 8, 1.1),
        ("body_frame", 12, 1.1),
        ("docking", 6, 1.2),
        ("pass_through", 20, 1.2),
    ],
)
@pytest.mark.long(after=1)
def test_it_is_as_good_as_the_ideal_filter(name, runs, limit, tmp_path):
    result = campaign(name, runs, tmp_path)
    assert over_ideal(result) < limit
    assert over_ideal(result, "velocity_error") < limit
    # A few runs' mean NEES scatters widely, but the ideal filter's scatters with it.
    assert over_ideal(result, "nees") == pytest.approx(1.0, abs=0.15)
    assert result["window"]["bearing_nis"] == pytest.approx(2.0, rel=0.1)
    assert result["window"]["range_nis"] == pytest.approx(1.0, rel=0.1)
    assert result["lost_runs"] == 0 or name == "outliers"


@needs_numba
@pytest.mark.long
def test_stated_thrust_and_ephemeris_errors_keep_it_consistent(tmp_path):
    assert 4 < campaign("uncertain_inputs", 20, tmp_path)["window"]["nees"] < 8
    untold = dict.fromkeys(Scenario("uncertain_inputs").filter_settings(0), 0.0)
    plan = Campaign(Scenario("uncertain_inputs"), Settings(), untold)
    assert run_campaign(plan, range(3), tmp_path, workers=1, report=False)["window"]["nees"] > 30


@needs_numba
@pytest.mark.long
def test_laser_range_with_a_coarse_camera(tmp_path):
    result = campaign("laser", 20, tmp_path, baselines=("ideal", "ekf"))
    assert over_ideal(result) < 1.5
    assert result["window"]["nees"] < 12 < result["compare"]["ekf"]["window"]["nees"]


@needs_numba
@pytest.mark.long
def test_bearings_alone_find_the_range_only_with_thrust(tmp_path):
    thrusting = campaign("bearing_only", 12, tmp_path)
    assert thrusting["window"]["position_error"] < 1.0
    assert thrusting["window"]["nees"] < 12
    drifting = campaign("bearing_only_drift", 12, tmp_path)
    assert drifting["window"]["position_stddev"] > 30
    assert drifting["window"]["nees"] < 12
    assert set(drifting["status"]) == {"converging"}


def test_grace(cases, tmp_path):
    # This noise stands for the field beyond J2, which must not count twice.
    noise = ("--set", "process_noise_density=3e-4", "--set", "gravity.unmodelled=off")
    assert (
        cli("replay", cases / "grace_2010.csv", "--out", tmp_path, *noise, "--window", 3600, "inf")
        == 0
    )
    result = summary(tmp_path)
    assert result["window"]["position_error"] < 4.0
    assert 3 < result["window"]["nees"] < 9
    assert "lost" not in result["status"]


@needs_numba
@pytest.mark.parametrize(
    "options",
    [
        "uncertain_inputs",
        "body_frame",
        "wild_start",
        "j2",
        "bearing_only",
        "rbar --config paper --duration 5",
    ],
)
def test_plain_python_gives_the_compiled_answers(options, tmp_path):
    arguments = f"montecarlo --duration 60 {options} --runs 1 --no-report --out".split()
    assert cli(*arguments, tmp_path / "compiled") == 0
    environment = {**os.environ, "EQF_RELNAV_NUMBA": "0"}
    subprocess.run([*CLI, *arguments, tmp_path / "plain"], env=environment, check=True)
    plain, compiled = (np.array(estimates(tmp_path / name)) for name in ("plain", "compiled"))
    assert_allclose(plain[:, :-1].astype(float), compiled[:, :-1].astype(float), 1e-7, 1e-8)
    assert list(plain[:, -1]) == list(compiled[:, -1])


@pytest.mark.parametrize("name", ["ideal", "ekf", "cw"])
def test_the_baselines_agree_with_a_textbook_filter(name):
    run = SimulatedRun(Scenario("circumnavigation", {"duration": 100}), 0)
    prior = {
        "initial.position": (501, 1, -1),
        "initial.position_stddev": 2,
        "initial.velocity_stddev": 0.3,
    }
    states, covariances = run_baseline(name, run, Settings(prior))

    F = np.zeros((6, 6))
    F[:3, 3:], F[3, 5], F[5, 3], F[4, 1], F[5, 2] = np.eye(3), 2 * N, -2 * N, -(N**2), 3 * N**2
    x, P, Phi = np.array([501.0, 1, -1, 0, 0, 0]), np.diag([4.0] * 3 + [0.09] * 3), expm(F)
    for k, (bearing, distance) in enumerate(zip(run.bearings.good, run.ranges.good, strict=True)):
        if k:
            x, P = Phi @ x, Phi @ P @ Phi.T
        along = np.outer(bearing, bearing)
        R = (distance / 300) ** 2 * along + (distance * 0.01) ** 2 / 3 * (np.eye(3) - along)
        K = P[:, :3] @ np.linalg.inv(P[:3, :3] + R)
        x, P = x + K @ (-distance * bearing - x[:3]), P - K @ P[:3]
    assert_allclose((states[-1] - x) / np.sqrt(np.diag(P)), 0, atol=0.15)
    assert_allclose(np.diag(covariances[-1]), np.diag(P), rtol=0.01)


def test_the_papers_scenarios_and_noise():
    run = SimulatedRun(Scenario("circumnavigation"), 0)
    r = run.truth.state[:, :3]
    assert_allclose(
        r[:, [0, 2]], np.c_[500 * np.cos(N * run.times), -250 * np.sin(N * run.times)], atol=0.2
    )
    distance = np.linalg.norm(r, axis=1)
    assert np.std(run.ranges.good / distance) == pytest.approx(0.01 / 3, rel=0.06)
    across = np.linalg.norm(np.cross(run.bearings.good, r), axis=1) / distance
    assert np.mean(across**2) == pytest.approx(2 / 3 * 0.01**2, rel=0.12)
    run = SimulatedRun(Scenario("rbar"), 0)
    line = np.outer(500 * (1 - run.times / run.scenario.orbital_period), (0, 0, 1))
    assert_allclose(run.truth.state[:, :3], line, atol=1e-3)
