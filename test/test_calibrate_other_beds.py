"""`calibrate` on test beds that are not ours: real ones, a robot arm, and the usual mix-ups."""

from dataclasses import replace

import numpy as np
import pytest
import yaml
from beds import CAMERA, docking_runs, hand_eye_runs, keypoints_run, run_of
from robot_arm import DELAY, LEVER_ARM, SETTINGS, STATED, Arm

from eqf_relnav import InputError, Settings
from eqf_relnav.analysis.calibration import causes, tables
from eqf_relnav.analysis.calibration.scores import Score, performance
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from support import cli, one_line_error, summary


def assert_does_well(scores, error, misleading=0.02, tracking=0.9):
    assert scores.position.error < error
    assert min(each.tracking for each in scores) > tracking
    assert max(each.misleading for each in scores) < misleading


def assert_covered(calibration, lever_arm, delay):
    truth = {f"lever_arm.{axis}": x for axis, x in zip("xyz", lever_arm, strict=True)}
    fitted = {value.name: value for value in calibration.values}
    for name, true in (truth | {"delay": delay}).items():
        assert abs(fitted[CAMERA + name].after - true) < 3.0 * fitted[CAMERA + name].stddev < 0.1


@pytest.mark.long
def test_a_real_hand_held_camera_before_a_fixed_board(cases):
    stated, (first, second) = hand_eye_runs(cases)
    settings, calibration = calibrate([second], stated)
    assert_covered(calibration, (0.072, 0.044, 0.027), -0.014)
    assert_does_well(performance(first, settings).scores, 0.015)
    assert settings[CAMERA + "marker.position"] == stated[CAMERA + "marker.position"]
    assert settings["target_body.motion"] == "controlled"


@pytest.mark.long
def test_real_pixels_calibrated_on_their_first_half(cases):
    stated, run = keypoints_run(cases)
    settings, _ = calibrate([run.within(run.span[0], sum(run.span) // 2)], stated)
    assert_does_well(performance(run, settings).scores, 0.025, 0.03, 0.85)


@pytest.mark.long
def test_real_docking_runs_that_were_left_out(cases):
    stated, runs = docking_runs(cases)
    scores = []
    for run in runs:
        settings, calibration = calibrate([other for other in runs if other is not run], stated)
        scores.append(performance(run, settings).scores)
        rows = {row[0]: row[-1] for row in tables.value_table(calibration)}
        assert rows["marker.position.z"].startswith("not determined")  # out of the plane
        assert settings["sensor.delay"] == pytest.approx(0.7, abs=0.15)
    position, rotation = map(Score.mean_of, zip(*scores, strict=True))
    assert position.error < 0.030
    assert rotation.error < np.radians(1.1)
    assert min(position.tracking, rotation.tracking) > 0.94
    assert max(position.misleading, rotation.misleading) < 0.002


@pytest.mark.long
def test_three_unlike_dockings_do_not_give_biases_that_bar_all_tracking(cases):
    stated, runs = docking_runs(cases)
    settings, _ = calibrate(runs[3:], stated)
    for run in runs[:3]:
        assert_does_well(performance(run, settings).scores, 0.03)


@pytest.fixture
def arm_options(tmp_path):
    (tmp_path / "nav.yaml").write_text(
        yaml.safe_dump({"/**": {"ros__parameters": SETTINGS}}, default_flow_style=None)
    )
    return "--config", tmp_path / "nav.yaml", "--out", tmp_path / "fit" / "fit.yaml"


def test_one_short_run_of_a_robot_arm_gives_a_file_that_tracks_another(
    tmp_path, arm_options, capsys
):
    assert cli("calibrate", Arm(1).write(tmp_path / "one"), *arm_options) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("Setting")  # and not a warning
    foretold = float(next(r for r in printed.splitlines() if r.startswith("Mean")).split()[3]) / 100
    settings, other = Settings.load(arm_options[-1]), Arm(2)
    assert settings[CAMERA + "lever_arm"] == pytest.approx(LEVER_ARM, abs=0.01)
    assert settings[CAMERA + "delay"] == pytest.approx(DELAY, abs=0.003)

    out = tmp_path / "out"
    options = "--config", arm_options[-1], "--out", out, "--no-report"
    assert cli("replay", other.write(tmp_path / "other"), *options) == 0
    figures = summary(out)["window"]
    rows = np.loadtxt(out / "estimates.csv", delimiter=",", skiprows=1, usecols=range(4))[100:]
    true = other.flange(rows[:, 0] - 1.8e9)[0] - other.board
    error = np.linalg.norm(rows[:, 1:] - true, axis=1).mean()
    assert error < 0.02
    assert figures["position_error"] == pytest.approx(error, rel=0.5)
    assert foretold == pytest.approx(error, rel=1.0)
    assert min(figures["tracking"], figures["target_tracking"]) > 0.95
    assert max(figures["misleading"], figures["target_misleading"]) < 0.01


@pytest.mark.long
def test_quaternions_in_another_order_get_no_file(tmp_path, arm_options, capsys):
    status = cli("calibrate", Arm(3).write(tmp_path / "bag", (3, 0, 1, 2)), *arm_options)
    assert "attitude's quaternions seem to be in w, x, y, z" in one_line_error(capsys, status)
    assert not (tmp_path / "fit").exists()


@pytest.mark.parametrize(("scale", "unit"), [(1e3, "millimetres"), (1e2, "centimetres")])
def test_the_unit_of_a_path_about_a_fixed_target_is_named(tmp_path, scale, unit):
    run = run_of(Arm(4, 10.0).write(tmp_path / "bag"), STATED)
    causes.check_scale(run)
    with pytest.raises(InputError, match=f"Is the truth in {unit}"):
        causes.check_scale(replace(run, motion=run.motion._replace(values=scale * run.motion[1])))


def calibrate_case(cases, name, folder, *options):
    case = cases / "poses" / name
    files = "--config", case / "nav.yaml", "--out", folder / "fit.yaml"
    return cli("calibrate", case / "bag", *files, *options)


@pytest.mark.parametrize(
    ("case", "bodies", "words"),
    [
        ("mocap_mm", (), "Is the truth in millimetres?"),
        ("control", ("/mocap/target", "/mocap/chaser"), "truth.chaser and truth.target swapped"),
        ("control", ("/mocap/chaser", "mocap/chaser"), "and truth.target are the same"),
        ("yaw_offset", (), "turned by 90° to one another, as if the attitude's yaw has another"),
        ("mocap_y_up", (), "as if the truth has y up"),
    ],
)
@pytest.mark.long(after=3)
def test_a_truth_that_is_mixed_up_is_named(cases, tmp_path, capsys, case, bodies, words):
    changes = zip(("truth.chaser", "truth.target"), bodies, strict=False)
    options = [f"--set={name}={topic}" for name, topic in changes]
    assert calibrate_case(cases, case, tmp_path, *options) == 2
    assert words in capsys.readouterr().err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_a_drifting_attitude_is_named_and_sized(cases):
    stated = Settings.load(cases / "poses" / "yaw_drift" / "nav.yaml")
    run = run_of(cases / "poses" / "yaw_drift" / "bag", stated)
    settings, calibration = calibrate([run], stated)
    assert settings["attitude.drift_stddev"] == pytest.approx(np.radians(3.0) / 60.0, rel=0.2)
    assert abs(settings["sensors.cam.range.scale"]) < 0.006
    assert "drifts from the truth" in " ".join(calibration.notes)
    assert_does_well(performance(run, settings).scores, 0.06)


@pytest.mark.parametrize("case", ["mocap_slow", "mocap_swapped"])
def test_a_sound_estimate_is_not_blamed_for_the_truths_errors(cases, tmp_path, capsys, case):
    folder = cases / "poses" / case
    options = "--config", folder / "nav.yaml", "--out", tmp_path, "--no-report"
    assert cli("replay", folder / "bag", *options) == 0
    figures = summary(tmp_path)["window"]
    assert figures["misleading"] == figures["target_misleading"] == 0.0
    assert 3.0 < figures["nees"] < 9.0
    assert 3.0 < figures["target_nees"] < 9.0
    assert ("swapped from 21.0 to 26.9 s" in capsys.readouterr().err) == (case == "mocap_swapped")


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("tag_size", "they are 1.8"),
        ("tag_z_inwards", "a half turn about their x"),
        ("mocap_mm", "the estimates do not fit the truth"),  # as the verdict of `replay` says
    ],
)
@pytest.mark.long
def test_diagnose_names_the_cause_first(cases, capsys, case, words):
    folder = cases / "poses" / case
    assert cli("diagnose", folder / "bag", "--config", folder / "nav.yaml") == 1
    assert words in " ".join(capsys.readouterr().out.split("\n\n")[1].split())
