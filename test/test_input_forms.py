"""The simulator in a stack's forms, and far_approach. benchmarks/input_forms.py has more runs."""

import shlex

import numpy as np
import pytest
from input_forms import FAR_VARIANTS, FORMS, LVLH, OWN_TYPES, measure
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from eqf_relnav import Attitude, ChaserOrbit, Force, InputError, RangeBearing, TargetOrbit
from eqf_relnav.orbit.gravity import EARTH_RADIUS
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import S, cli, estimates, needs_numba, one_line_error, simulate

# With these exact, nothing hides a fault in how the filter treats the orbits.
NO_BIASES = {
    "bearing.bias_stddev": 0,
    "thrust.scale_stddev": 0,
    "thrust.pointing_stddev": 0,
    "drag.density": 0,
    "filter.acceleration.stddev": 0,
}


def sent(kind, name, changes, duration=600):
    return [item for item in simulate(name, duration, 0, changes)[0] if type(item) is kind]


def short(name, changes):
    return measure(Scenario(name, {"duration": 120, "score": (30, 120), **changes}), 1, 1)


@pytest.mark.parametrize("form", [form for form in FORMS if form != "LVLH"])
def test_a_form_gives_the_errors_of_the_lvlh_form(form):
    changes = FORMS[form]
    if "filter.ephemeris.file" in changes or changes.get("attitude.frame") == "earth_fixed":
        pytest.importorskip("erfa")
    ours, reference = short("body_frame", changes), short("body_frame", LVLH)
    for figure in ("position_error", "velocity_error", "nees"):
        assert ours[figure] == pytest.approx(reference[figure], rel=0.05)


def test_types_with_no_field_for_noise_have_it_told_as_settings():
    # A fixed σ, since a fraction is of the reading in a message but of the estimate in a setting.
    fixed = {"sensors.camera.range.stddev": 50, "sensors.camera.range.stddev_fraction": 0}
    assert not any(m.bearing_stddev for m in sent(RangeBearing, "rendezvous", OWN_TYPES, 10))
    ours, reference = short("rendezvous", fixed | OWN_TYPES), short("rendezvous", fixed)
    assert ours["nees"] == pytest.approx(reference["nees"])


def test_orbits_and_attitude_have_their_stated_noise():
    def states(kind, changes):
        return np.array([[m.position, m.velocity] for m in sent(kind, "rbar", changes)])

    exact = {"target_orbit.period": 1, "chaser_orbit.period": 1}
    noisy = exact | {
        "target_orbit.position_stddev": (300, 20, 5),
        "chaser_orbit.velocity_stddev": 2,
    }
    target = states(TargetOrbit, exact)
    position, velocity = target.transpose(1, 0, 2)
    error = states(TargetOrbit, noisy)[:, 0] - position
    for axis, stddev in ((velocity, 300), (np.cross(position, velocity), 20), (position, 5)):
        along = np.sum(error * axis, axis=1) / np.linalg.norm(axis, axis=1)
        assert along.std() == pytest.approx(stddev, rel=0.1)
    error = states(ChaserOrbit, noisy) - states(ChaserOrbit, exact)
    assert_allclose(error.std(axis=0), [[0, 0, 0], [2, 2, 2]], rtol=0.1)

    true, tracked = (
        Rotation.from_quat([m.quaternion for m in sent(Attitude, "body_frame", changes)])
        for changes in ({}, {"attitude.stddev": 1e-3})
    )
    assert_allclose((true.inv() * tracked).as_rotvec().std(axis=0), 1e-3, rtol=0.1)


def test_manoeuvres_give_their_whole_delta_v_whatever_their_timing():
    series = {"count": 2, "start": 13, "interval": 101, "duration": 24, "ratio": -0.5}
    changes = {f"manoeuvres.{key}": value for key, value in series.items()}
    forces = sent(Force, "far_approach", changes | NO_BIASES, 200)
    first, second = np.split(np.array([m.force for m in forces]) * 10 / 150, [10])
    assert_allclose(first.sum(axis=0), (0.05, 0.1, 0), atol=1e-12)
    assert_allclose(second.sum(axis=0), (-0.025, -0.05, 0), atol=1e-12)


@pytest.mark.parametrize("beta", [0, 50, 80])
def test_the_eclipse_lasts_as_long_as_geometry_says(beta):
    changes = {"orbit.sun_beta_deg": beta, "orbit.j2": False}
    period = Scenario("far_approach").orbital_period
    dark = [not any(m.bearing) for m in sent(RangeBearing, "far_approach", changes, period)]
    horizon = np.sqrt(1 - (EARTH_RADIUS / (EARTH_RADIUS + 550e3)) ** 2)
    expected = np.arccos(min(horizon / np.cos(np.radians(beta)), 1)) / np.pi
    assert np.mean(dark) == pytest.approx(expected, abs=0.005)


def test_stamps_are_in_unix_time_where_a_form_needs_that():
    changes = {"chaser_orbit.frame": "earth_fixed", "duration": 20}
    assert Scenario("far_approach").start == S
    assert Scenario("far_approach", changes).start > 1.7e9 * S
    run = SimulatedRun(Scenario("far_approach", {"duration": 20, "start_time": 1.8e9}), 0)
    assert next(run.records())[0] == 1_800_000_000 * S


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ephemeris.period": 0}, "needs target_orbit.period"),
        ({"attitude.period": 1, "attitude.frame": "inertial"}, "attitude.frame, the filter needs"),
        ({"tf_static": True}, "tf_static needs attitude.period"),
        ({"prior.from_orbits": True, "chaser_orbit.period": 1}, "needs target_orbit.period"),
        ({"sensor.type": "PointStamped"}, "needs sensor_names"),
        ({"manoeuvres.count": 1}, "chaser.guidance"),
    ],
)
def test_forms_that_cannot_work_are_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scenario("rbar", changes)


STACK_SCENARIO = """
duration: 40
chaser: {position: [-300, 0, 0], velocity: [0.1, 0, 0], guidance: line, mass: 80}
ephemeris: {period: 0}
chaser_orbit: {period: 2, frame: earth_fixed, position_stddev: 3, velocity_stddev: 0.02}
target_orbit: {period: 1000, position_stddev: [30, 10, 10], velocity_stddev: 0.05}
prior: {from_orbits: true}
attitude: {period: 1, frame: earth_fixed, spin: [0.01, 0, 0.02], stddev: 1.0e-4}
tf_static: true
sensor_names: [camera, lidar]
sensor: {rotation: [0.5, 0.5, 0.5, 0.5], lever_arm: [1, 0.2, 0]}
sensors:
  camera: {type: Vector3Stamped, range: {period: 0}}
  lidar: {type: PointStamped, lever_arm: [0, 2, 0]}
"""


@pytest.mark.parametrize("log", ["bag", "log.csv"])
def test_a_log_in_a_stacks_forms_replays_to_the_montecarlo_run(log, tmp_path, capsys):
    pytest.importorskip("erfa")
    pytest.importorskip("rosbags")
    (scenario := tmp_path / "stack.yaml").write_text(STACK_SCENARIO)
    assert cli("montecarlo", scenario, "--runs", 1, "--out", tmp_path / "mc", "--no-report") == 0
    assert cli("simulate", scenario, "--out", tmp_path / log) == 0
    advice = shlex.split(capsys.readouterr().out.partition("replay it with:")[2])
    assert advice == ["--config", str(config := tmp_path / f"{log}.settings.yaml")]
    assert ("lever_arm" in config.read_text()) == (log == "log.csv")
    assert cli("replay", tmp_path / log, *advice, "--out", tmp_path / "out", "--no-report") == 0
    ours, theirs = (np.array(estimates(tmp_path / name)) for name in ("out", "mc"))
    assert ours[-1, -1] == "tracking"
    assert_allclose(ours[:, :7].astype(float), theirs[:, :7].astype(float), rtol=0, atol=1e-6)


def test_simulate_replaces_no_settings_file_unasked(tmp_path, capsys):
    (config := tmp_path / "log.csv.settings.yaml").write_text("mine")
    status = cli("simulate", "rendezvous", "--duration", 5, "--out", tmp_path / "log.csv")
    assert "exists already" in one_line_error(capsys, status)
    assert list(tmp_path.iterdir()) == [config] and config.read_text() == "mine"


@needs_numba
@pytest.mark.long
def test_far_approach_finds_the_range():
    ours = measure(Scenario("far_approach"), 4, 1)
    assert ours["of_range"] < 0.005
    assert ours["nees"] < 9 and ours["misleading_throughout"] < 0.01
    assert ours["tracking"] > 0.5  # the rest is eclipse


@needs_numba
@pytest.mark.parametrize("variant", ["From 100 km", "GNSS 10 m, 0.1 m/s"])
@pytest.mark.long
def test_a_frame_that_hangs_on_the_estimate_misleads_nobody(variant):
    ours = measure(Scenario("far_approach", FAR_VARIANTS[variant] | NO_BIASES), 3, 1)
    assert ours["nees"] < 9 and ours["misleading_throughout"] < 0.01


@needs_numba
@pytest.mark.long
def test_at_rest_with_no_burn_it_does_not_claim_to_know_the_range():
    changes = FAR_VARIANTS["No burn, at rest on the V-bar"] | NO_BIASES
    ours = measure(Scenario("far_approach", changes), 3, 1)
    assert ours["tracking"] == 0 and ours["nees"] < 9


@needs_numba
@pytest.mark.long
def test_a_range_that_starts_kilometres_off_leaves_no_bias():
    """Each correction of the range changes how far an error in it turns the anchored frame."""
    ours = measure(Scenario("far_approach", NO_BIASES), 10, 1)
    assert ours["of_range"] < 0.003
    assert ours["nees"] < 9 and ours["misleading"] < 0.01
