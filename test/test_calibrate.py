"""`calibrate`. test_tutorial.py runs the whole command on the simulated bed."""

import copy

import numpy as np
import pytest
from beds import (
    CAMERA,
    NAV,
    Approach,
    Bed,
    known_parts,
    messages,
    record,
    run_of,
    stated_settings,
    write_bag,
)
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from eqf_relnav import InputError, Settings
from eqf_relnav.analysis.calibration import held_out, tables
from eqf_relnav.analysis.calibration.linear_fit import STRETCHES, LinearFit
from eqf_relnav.analysis.calibration.noise import NoiseModel, Residuals, Terms
from eqf_relnav.analysis.calibration.residual_page import render_residuals
from eqf_relnav.analysis.calibration.runs import read_run
from eqf_relnav.analysis.calibration.scores import Score, Scores
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import S, cli, one_line_error


def test_the_likelihood_is_that_of_the_whole_covariance(rng):
    runs, stamps = np.repeat([0, 1], 12), np.cumsum(rng.integers(S // 2, 2 * S, 24))
    shape, J, Z = rng.uniform(1, 2, 24), rng.normal(size=(24, 2, 3)), rng.normal(size=(24, 2, 2))
    terms = Terms({"white": np.ones(24)}, {"wander": shape}, "time", {"bias": Z})
    values = rng.normal(size=(24, 2))
    model = NoiseModel(Residuals(values, J, stamps, runs, terms), (0, 1))

    def of_the_whole(white, wander, time, bias):
        memory = np.exp(-np.abs(stamps - stamps[:, None]) / S / time) * (runs == runs[:, None])
        of_an_axis = white**2 * np.eye(24) + wander**2 * np.outer(shape, shape) * memory
        shared = np.hstack((J.reshape(48, 3), bias * block_diag(*Z.reshape(2, 24, 2))))
        covariance = np.kron(of_an_axis, np.eye(2)) + shared @ shared.T
        return -multivariate_normal(cov=covariance).logpdf(values.ravel()) - 24 * np.log(2 * np.pi)

    first = {"white": 0.5, "wander": 0.8, "time": 3.0, "bias": 0.3}
    # One size changes at a time, since the model keeps what it has worked out for the last ones.
    for sizes in (first, *(first | {name: 2.0 * size} for name, size in first.items())):
        assert model.cost(sizes) == pytest.approx(of_the_whole(**sizes))


def assert_within_their_sigmas(calibration, truth):
    fitted = {value.name: value for value in calibration.values}
    errors = [(fitted[name].after - true) / fitted[name].stddev for name, true in truth.items()]
    assert np.abs(errors).max() < 4.0
    assert 0.3 < np.mean(np.square(errors)) ** 0.5 < 2.0


@pytest.fixture(scope="module")
def turned_bed(tmp_path_factory):
    """Whose mount and marker are nothing like the stated ones."""
    mount, marker = Rotation.from_rotvec([[2.0, -1.0, 0.5], [0.3, 1.5, -1.0]])
    bed, stated = Bed.drawn(2)._replace(mount=mount, marker_rotation=marker), stated_settings()
    paths = record(tmp_path_factory.mktemp("bed"), bed, 2, 3, 40.0)
    return bed, *calibrate([run_of(path, stated) for path in paths], stated)


@pytest.mark.long
def test_a_mount_at_any_angle_is_found_in_spite_of_flips(turned_bed):
    bed, settings, calibration = turned_bed
    turn = Rotation.from_quat(settings[CAMERA + "rotation"]).inv() * bed.mount
    assert turn.magnitude() < 0.01
    assert_within_their_sigmas(calibration, known_parts(bed, stated_settings()))
    assert settings[CAMERA + "orientation.stddev"] == pytest.approx(bed.orientation.white, rel=0.1)


def test_the_names_of_runs_stay_text_on_the_page(turned_bed):
    pytest.importorskip("plotly")
    markup = "</script><img src=x onerror=alert(1)>"
    scores = [held_out.HeldOut(markup, Scores(), Scores(), markup)]
    page = render_residuals(turned_bed[2], scores, [markup] * 3)
    assert "<img src=x" not in page
    assert page.count("Residuals against viewing angle") == 3


GOOD = Score(0.01, 0.01, 6.0, 1.0, 0.0)


@pytest.mark.parametrize(
    ("after", "words"),
    [
        (Scores(GOOD, GOOD), ""),
        (Scores(GOOD._replace(misleading=0.3)), "the position misleads in 30%"),
        (Scores(GOOD._replace(error=0.2)), "The settings that you started from did better"),
        (Scores(GOOD, GOOD._replace(tracking=0.7)), "the rotation tracks for only 70%"),
    ],
)
def test_a_fit_that_does_badly_on_a_run_left_out_says_so(after, words):
    before = Scores(GOOD._replace(error=0.05))
    rows = [held_out.HeldOut("run", before, each) for each in (after, Scores(GOOD))]
    warnings = " ".join(tables.warnings(rows))
    assert words in warnings
    assert bool(warnings) == bool(words)


def test_a_fit_that_nothing_has_checked_is_refused():
    rows = [held_out.HeldOut(name, Scores(GOOD), Scores(), "it is too short") for name in "ab"]
    with pytest.raises(InputError, match=r"cannot be checked.*without a, it is too short"):
        held_out.check_something_was_scored(rows)
    rows[1] = held_out.HeldOut("b", Scores(GOOD), Scores(GOOD))
    held_out.check_something_was_scored(rows)
    assert "only partly checked" in next(tables.warnings(rows))


def test_the_jackknife_widens_a_sigma_that_the_noises_model_understates(rng):
    """A mean, of errors that are taken for white but keep each value for 50 readings."""
    errors = []
    for _ in range(200):
        values = np.repeat(rng.standard_t(4, 4 * STRETCHES), 50).reshape(STRETCHES, -1)
        sums, counts = np.append(0.0, values.sum(axis=1)), np.append(0, [200] * STRETCHES)
        fit = LinearFit((1600.0 - counts)[:, None, None], (values.sum() - sums)[:, None])
        (z,), ((variance,),) = fit.solved(np.array([True]))
        errors.append(z / variance**0.5)
    assert 0.9 < np.std(errors) < 1.4


def test_in_orbit_each_sensor_is_fitted_and_what_cannot_be_stays_as_stated():
    changes = {
        "duration": 300,
        "attitude.period": 1.0,
        "attitude.spin": (0.004, 0.01, 0.02),
        "chaser.position": (0.0, 0.0, 30.0),
        "chaser.velocity": (0.0, 0.0, -0.05),
        "bearing.distribution": "gaussian",
        "sensor_names": ["camera", "lidar"],
        "sensors.lidar.lever_arm": (0.5, -0.3, 0.2),
    }
    scenario = Scenario("circumnavigation", changes)
    stated = Settings(scenario.filter_settings(0) | {"sensors.lidar.lever_arm": (0.4, 0.0, 0.0)})
    records = (record for _, record in SimulatedRun(scenario, 0).records())
    settings, calibration = calibrate([read_run("orbit", records, stated, "")], stated)
    truth = {"lidar.lever_arm.x": 0.5, "lidar.lever_arm.y": -0.3, "lidar.lever_arm.z": 0.2}
    fitted = {value.name: value for value in calibration.values}
    for name, true in truth.items():
        assert (
            abs(fitted[f"sensors.{name}"].after - true) < 4 * fitted[f"sensors.{name}"].stddev < 0.2
        )
    assert np.abs(settings["sensors.camera.lever_arm"]).max() < 0.1
    assert "no noise to fit" not in " ".join(calibration.notes)
    assert settings["sensors.lidar.range.bias_stddev"] > 0.0  # for the error of the fit
    assert (fitted["thrust.scale"].stddev, settings["thrust.scale"]) == (None, 0.0)  # no thrust


def without_truth(topic, message):
    return [] if topic.startswith("/mocap") else [(topic, message)]


def truth_later_by(seconds):
    def change(topic, message):
        if topic.startswith("/mocap"):
            message = copy.deepcopy(message)
            message.header.stamp.sec += seconds
        return [(topic, message)]

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (without_truth, "there is no truth to calibrate against"),
        (truth_later_by(3600), "another clock"),
        (truth_later_by(5), "another clock, about 4.8 s ahead"),  # less the delay
    ],
)
@pytest.mark.long(after=2)
def test_a_truth_that_cannot_be_used_gets_no_file(tmp_path, capsys, change, message):
    entries = messages(Approach(Bed.drawn(3), np.random.default_rng(3), 40.0))
    bag = write_bag(tmp_path / "bag", [new for entry in entries for new in change(*entry)])
    status = cli("calibrate", bag, "--config", NAV, "--out", tmp_path / "out" / "fit.yaml")
    assert message in one_line_error(capsys, status)
    assert not (tmp_path / "out").exists()


def test_too_little_motion_gets_no_file(tmp_path, capsys, monkeypatch):
    noise, log = np.random.default_rng(0).normal(0.0, 0.005, (100, 3)), tmp_path / "log.csv"
    rows = (f"{t},1,{y},{z},{2 + d},-2,0,0" for t, (y, z, d) in enumerate(noise))
    header = "time,bearing_x,bearing_y,bearing_z,range,true_x,true_y,true_z"
    log.write_text("\n".join((header, *rows)))
    monkeypatch.chdir(tmp_path)
    options = ("--set", "environment=test_bed", "--out", "fit.yaml")
    assert "too little motion" in one_line_error(capsys, cli("calibrate", log, *options))
    assert "given twice" in one_line_error(capsys, cli("calibrate", log, "log.csv", *options))
    assert list(tmp_path.iterdir()) == [log]


def test_bags_with_different_settings_are_not_fitted_together(tmp_path, capsys):
    for name in ("rbar", "body_frame"):
        assert cli("simulate", name, "--duration", 5, "--out", tmp_path / name) == 0
    status = cli("calibrate", tmp_path / "rbar", tmp_path / "body_frame", "--out", tmp_path / "f")
    assert "recorded with different settings (sensor.rotation" in one_line_error(capsys, status)
