"""The backup filter and the protection level, on upsets that are simulated from their causes."""

import csv
import math
import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import chi, norm
from tumbles import inputs_of
from upsets import SENSOR_ERRORS, SLEWS, UPSETS, fly, holding, slewing

from eqf_relnav import Attitude, Navigator, RangeBearing, Settings, Smoother, Status, Thrust
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.navigation import state_file
from eqf_relnav.navigation.protection import sigmas_at
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.target_body.symmetry import Symmetry
from support import S, cli, estimates, summary

STATED = "disturbance.acceleration"
SHORT = {"lead_in": 200.0, "scored": 300.0}


def navigated(scenario, seed=0, change=lambda item: item, listeners=None, **settings):
    run = SimulatedRun(scenario, seed)
    navigator = Navigator({**scenario.filter_settings(seed), **settings}, **(listeners or {}))
    for item in inputs_of(run):
        navigator.add(change(item))
    return navigator, run


def nees(estimate, truth):
    error = np.r_[estimate.position, estimate.velocity] - truth
    return error @ np.linalg.solve(estimate.covariance, error)


def causes(navigator):
    return {finding.cause: finding.detail for finding in navigator.health().findings}


@pytest.mark.parametrize("name", list(UPSETS)[1:])
def test_it_tracks_through_an_upset_inside_its_protection_level(name):
    flown, _ = fly(holding(UPSETS[name], **SHORT), 1)
    assert flown.tracking > 0.99 and flown.beyond == 0.0 and flown.beyond_at_1e3 < 3e-3
    assert flown.misleading * SHORT["scored"] < 90.0  # s
    assert flown.error < flown.sensor_error
    assert flown.causes == {"disturbed"}


@pytest.mark.parametrize(("distance", "rate"), [(3.0, 1.0), (1000.0, 1.0), (30.0, 30.0)])
def test_the_largest_steady_push_is_followed_at_any_range_and_rate(distance, rate):
    times = {"lead_in": 20.0, "scored": 60.0} if rate > 1.0 else SHORT
    flown, _ = fly(holding(UPSETS["leak of 1e-3"], distance, rate, **times), 2)
    assert flown.tracking > 0.99 and flown.beyond == 0.0 and "disturbed" in flown.causes


def test_with_the_sensors_errors_stated_too():
    flown, _ = fly(holding(UPSETS["burns"], **SHORT, **SENSOR_ERRORS), 3)
    assert flown.tracking > 0.99 and flown.beyond == 0.0 and "disturbed" in flown.causes


def test_a_quiet_flight_is_as_it_was_and_its_level_is_under_13_cm():
    scenario = holding(UPSETS["quiet"], **SHORT)
    (stated, _), (alone, _) = fly(scenario, 4), fly(scenario, 4, **{STATED: 0.0})
    assert stated.error == pytest.approx(alone.error, rel=0.01) and not stated.causes
    assert alone.level < stated.level < 0.13


def test_a_target_that_slews_is_followed_and_so_is_the_position():
    position, rotation = fly(slewing(SLEWS["slews at 1e-3"], lead_in=100.0, scored=200.0), 0)
    for flown in (position, rotation):
        assert flown.tracking > 0.99 and flown.beyond == 0.0 and "disturbed" in flown.causes
    assert rotation.error < rotation.sensor_error


def test_a_slew_is_simulated_at_the_stated_acceleration_and_ends_at_rest():
    run = SimulatedRun(slewing(SLEWS["slews at 1e-3"], lead_in=10.0, scored=150.0), 0)
    _, w = run.tumble.at(np.array([10.0, 25.0, 40.0, 100.0, 145.0]))
    assert np.linalg.norm(w, axis=1) == pytest.approx([0.0, 0.015, 0.03, 0.03, 0.0], abs=1e-6)


def test_the_finding_gives_the_size():
    navigator, _ = navigated(holding(UPSETS["leak of 1e-4"], lead_in=200.0, scored=600.0))
    size = float(re.search(r"about (\S+) m/s²", causes(navigator)["disturbed"])[1])
    assert 5e-5 <= size <= 2e-4


def test_an_upset_beyond_what_is_stated_is_a_loss():
    burn = {"burn.time": 200.0, "burn.delta_v": (0.5, 0.0, 0.0)}
    navigator, _ = navigated(holding({}, **SHORT, **burn))
    assert navigator.health().losses > 0
    levels = [navigator.protection(at) for at in range(480 * S, 500 * S, S)]
    assert np.isfinite([each.position for each in levels]).all()


def test_with_nothing_stated_a_hold_off_names_the_setting_and_a_size_that_follows_it():
    scenario = holding(UPSETS["leak of 1e-4"], lead_in=200.0, scored=400.0)
    navigator, _ = navigated(scenario, **{STATED: 0.0})
    assert navigator.health().on_probation
    assert navigator.protection().position.tolist() == [math.inf] * 3
    size = float(re.search(f"set {STATED}, starting from (\\S+) m/s²", str(causes(navigator)))[1])
    assert 1e-4 <= size <= 1e-2
    assert fly(scenario, 0, **{STATED: size})[0].tracking > 0.99


@pytest.mark.parametrize("risk", [1e-15, 1e-7, 1e-3, 0.1])
def test_without_a_backup_the_level_is_k_sigma(risk):
    navigator, _ = navigated(
        holding({}, lead_in=0.0, scored=40.0), **{STATED: 0.0, "protection.risk": risk}
    )
    K, (_, position, velocity, attitude) = norm.isf(risk / 2), navigator.protection()
    expected = K * np.sqrt(navigator.estimate().covariance.diagonal())
    assert np.r_[position, velocity] == pytest.approx(expected, rel=1e-6)
    assert attitude == math.inf
    assert chi.isf(risk, 3) < sigmas_at(risk) + 1.0  # as the attitude's level takes it to be


def test_the_level_holds_through_a_blackout_with_the_largest_push():
    scenario = holding(
        UPSETS["leak of 1e-3"], lead_in=200.0, scored=120.0, **{"faults.blackout": (200.0, 300.0)}
    )
    run, navigator = SimulatedRun(scenario, 0), Navigator(scenario.filter_settings(0))
    for item in inputs_of(run):
        navigator.add(item)
        if isinstance(item, Thrust) and item.stamp > 200 * S:
            estimate, levels = navigator.estimate(), navigator.protection()
            truth = run.truth.state[np.searchsorted(run.offsets, item.stamp - scenario.start)]
            assert estimate.status in (Status.TRACKING, Status.COASTING)
            assert np.all(np.abs(estimate.position - truth[:3]) < levels.position)
    assert nees(navigator.estimate(), truth) < 27.9


def test_the_order_of_arrival_changes_nothing():
    times, results = {"lead_in": 60.0, "scored": 120.0}, []
    for delay in (0.0, 8.0):
        navigator, _ = navigated(holding(UPSETS["burns"], **times, **{"faults.max_delay": delay}))
        results.append(
            (*navigator.protection().position, *navigator.estimate().position, causes(navigator))
        )
    assert results[0] == results[1]


BURNS = {
    "chaser.guidance": "none",
    "manoeuvres.count": 2,
    "manoeuvres.start": 300.0,
    "manoeuvres.interval": 400.0,
    "manoeuvres.delta_v": (0.0, 0.1, 0.05),
    "manoeuvres.ratio": -1.0,
}


def scaled_thrust(item):
    is_thrust = isinstance(item, Thrust)
    return (
        item._replace(acceleration=tuple(0.7 * np.array(item.acceleration))) if is_thrust else item
    )


def test_a_disturbance_that_follows_the_thrust_is_named_and_diagnosed():
    scenario = holding({}, **BURNS)
    navigator, run = navigated(scenario, change=scaled_thrust)
    assert causes(navigator).keys() == {"disturbed", "disturbance_follows_thrust"}
    assert navigator.health().losses == 0
    log = AsRecorded(map(scaled_thrust, inputs_of(run)), Settings(scenario.filter_settings(0)))
    assert diagnose(log).suspects[0].cause == "thrust_scale"


def test_a_leak_between_burns_is_not_and_its_log_fits():
    scenario = holding(UPSETS["leak of 1e-4"], lead_in=900.0, scored=400.0, **BURNS)
    navigator, run = navigated(scenario)
    assert causes(navigator).keys() == {"disturbed"}
    found = diagnose(AsRecorded(inputs_of(run), Settings(scenario.filter_settings(0))))
    assert found.fits and [each.cause for each in found.remarks] == ["disturbed"]


def test_a_disturbance_that_follows_a_slew_is_named():
    """The sensor is 1 m from where it is said to be, which shows only when the body turns."""
    run = SimulatedRun(scenario := holding({}, scored=200.0), 0)
    navigator = Navigator(scenario.filter_settings(0))
    for item in inputs_of(run):
        if isinstance(item, RangeBearing):
            share = np.clip((item.stamp / S - 600.0) / 100.0, 0.0, 1.0)
            body = Rotation.from_rotvec((0.0, 0.0, 0.5 - 0.5 * math.cos(math.pi * share)))
            sight = body.inv().apply(item.range * np.array(item.bearing)) - (1.0, 0.0, 0.0)
            navigator.add(Attitude(item.stamp, tuple(body.as_quat())))
            item = item._replace(bearing=sight, range=np.linalg.norm(sight), frame="chaser_body")
        navigator.add(item)
    assert causes(navigator).keys() >= {"disturbed", "disturbance_follows_slews"}


@pytest.mark.parametrize("name", ["leak of 2e-5", "pulses"])
def test_the_smoother_is_honest_before_a_handover_and_better_than_the_sensor(name):
    smoother = Smoother()
    navigator, run = navigated(holding(UPSETS[name]), listeners={"on_settled_epoch": smoother.add})
    navigator.finish()
    rows = [each.estimate for each in smoother.results()][20:]
    truths = run.truth.state[run.measured][20:]
    assert {each.status for each in rows} == {Status.TRACKING}
    assert np.mean([nees(*pair) > 27.9 for pair in zip(rows, truths, strict=True)]) < 0.01
    assert np.linalg.norm([each.position for each in rows] - truths[:, :3], axis=1).mean() < 0.015


def test_so_is_the_smoothed_rotation():
    smoother, scenario = Smoother(), slewing(SLEWS["slews at 1e-4"], lead_in=250.0, scored=150.0)
    navigator, run = navigated(scenario, listeners={"on_settled_epoch": smoother.add})
    navigator.finish()
    rows = list(smoother.results_with_target())[30:]
    targets, truth = [target for _, target in rows], run.true_rotation[run.measured][30:]
    figures = TargetTrace.of(targets, truth, Symmetry.of(navigator.settings)).figures()
    assert figures["target_tracking"].mean() > 0.99 and figures["target_misleading"].mean() < 0.01
    pairs = zip(rows, run.truth.state[run.measured][30:], strict=True)
    assert np.mean([nees(row.estimate, true) > 27.9 for (row, _), true in pairs]) < 0.01


@pytest.mark.parametrize(
    "scenario",
    [
        holding(UPSETS["burns"], lead_in=60.0, scored=60.0),
        slewing(SLEWS["slews at 1e-3"], lead_in=60.0, scored=60.0),
    ],
)
def test_a_restart_keeps_the_backup_and_the_allowance(scenario, tmp_path):
    navigator, _ = navigated(scenario)
    (path := tmp_path / "state.json").write_text(state_file.snapshot(navigator))
    resumed, now = Navigator(navigator.settings), navigator.newest_stamp
    state_file.resume(resumed, path, now)
    later = now + 20 * S
    assert np.hstack(resumed.protection(later)[1:]) == pytest.approx(
        np.hstack(navigator.protection(later)[1:]), rel=1e-3
    )
    assert resumed.estimate(later).covariance == pytest.approx(
        navigator.estimate(later).covariance, rel=1e-3, abs=1e-9
    )
    assert causes(resumed)["disturbed"] == causes(navigator)["disturbed"]
    undisturbed = Navigator(
        navigator.settings.replace({STATED: 0.0, "disturbance.angular_acceleration": 0.0})
    )
    state_file.resume(undisturbed, path, now)
    assert undisturbed.estimate(later).status is Status.COASTING


def test_a_campaign_and_a_replay_give_the_levels_only_where_they_are_asked_for(tmp_path):
    pytest.importorskip("plotly")
    options = "--duration", 800, "--runs", 2, "--workers", 1, "--out", tmp_path
    assert cli("montecarlo", "leak", *options) == 0
    window = summary(tmp_path)["window"]
    assert window["beyond_protection"] == 0.0 and 0.1 < window["position_protection"] < 0.14
    with (tmp_path / "protection.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(estimates(tmp_path))
    assert rows[0]["x"] == rows[-1]["attitude"] == "inf" and 0.05 < float(rows[-1]["x"]) < 0.2
    assert "Protection level" in (tmp_path / "report.html").read_text()
    assert cli("montecarlo", "rbar", *options, "--force", "--no-report") == 0
    assert not (tmp_path / "protection.csv").exists()
