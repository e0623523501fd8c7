"""A target that turns, in logs and bags, and through the commands."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from tumbles import fly, inputs_of, settings_of, short_flight, with_orientations

from eqf_relnav import Orientation, RangeBearing, Transform
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.analysis.tuning import tune
from support import cli, needs_numba, summary


def rows_of(path):
    with path.open() as file:
        return list(csv.reader(file))


def replayed(folder, name, *options):
    log, out = folder / name, folder / f"out_{name}"
    assert cli("simulate", "tumbling", "--duration", 80, "--out", log) == 0
    config = ("--config", f"{log}.settings.yaml")
    assert cli("replay", log, *config, "--window", 20, 80, "--out", out, *options) == 0
    return out


def test_a_log_and_a_bag_of_poses_give_the_same_files(tmp_path):
    of_log = replayed(tmp_path, "log.csv", "--smooth")
    of_bag = replayed(tmp_path, "bag", "--no-report", "--write-bag")
    (header, *ours), (_, *theirs) = (rows_of(each / "target.csv") for each in (of_log, of_bag))
    assert header[:9] == ["time", "qx", "qy", "qz", "qw", "wx", "wy", "wz", "p00"]
    assert header[-2:] == ["p55", "status"] and len(header) == 30 and len(ours) == 81
    assert_allclose(*(np.array(rows)[:, :-1].astype(float) for rows in (ours, theirs)), atol=1e-6)
    assert rows_of(of_log / "smoothed_target.csv")[0] == header

    for figures in (summary(of_log), summary(of_bag), summary(of_log)["smoothed"]):
        window = figures["window"]
        assert window["attitude_error"] < 0.035 and window["target_nees"] < 12.0
        assert (window["target_tracking"], window["target_misleading"]) == (1.0, 0.0)
    assert "target_body.inertia.xy" in summary(of_log)["calibration"]
    pytest.importorskip("plotly")
    page = (of_log / "report.html").read_text()
    assert 'id="target"' in page and "rotation was tracking for" in page


def test_with_the_setting_off_the_columns_are_ignored_and_that_is_said(tmp_path, capsys):
    out = replayed(tmp_path, "log.csv", "--no-report", "--set", "target_body.estimate=false")
    assert "since target_body.estimate is off" in capsys.readouterr().err
    assert not (out / "target.csv").exists() and "orientation" not in str(
        summary(out)["measurements"]
    )
    assert "orientation_nis" not in summary(out)["whole"]


def test_a_campaign_scores_the_rotation(tmp_path):
    assert (
        cli(
            "montecarlo",
            "tumbling",
            "--runs",
            2,
            "--duration",
            40,
            "--workers",
            1,
            "--out",
            tmp_path,
        )
        == 0
    )
    assert 0.0 < summary(tmp_path)["whole"]["attitude_error"] < 0.06


def test_a_pose_on_tf_gives_the_orientation_too():
    run = short_flight(40, own_orientation__flip_fraction=0.0)
    inputs = inputs_of(run)
    seen = {item.stamp: item.quaternion for item in inputs if isinstance(item, Orientation)}
    on_tf = [
        Transform(
            item.stamp, np.multiply(item.range, item.bearing), seen[item.stamp], "tag", "camera"
        )
        if isinstance(item, RangeBearing)
        else item
        for item in inputs
        if not isinstance(item, Orientation)
    ]
    wiring = {"type": "TF", "topic": "", "target_frame": "tag"}
    flown = fly(run, on_tf, {f"sensors.camera.{name}": value for name, value in wiring.items()})
    assert_allclose(flown.rotation.size, fly(run).rotation.size, atol=1e-6)


MIX_UPS = {
    "orientation_inverted": lambda q: q.inv(),
    "orientation_wxyz": lambda q: Rotation.from_quat(np.roll(q.as_quat(), 1)),
    "orientation_optical": lambda q: Rotation.from_matrix([[0, -1, 0], [0, 0, -1], [1, 0, 0]]) * q,
}


@needs_numba
@pytest.mark.parametrize("cause", [*MIX_UPS, None])
@pytest.mark.long
def test_diagnose_names_a_mix_up_in_the_orientations(cause):
    run = short_flight(90)
    inputs = with_orientations(inputs_of(run), MIX_UPS.get(cause, lambda q: q))
    found = diagnose(AsRecorded(inputs, settings_of(run))).suspects
    assert [(each.topic, each.cause) for each in found[:1]] == [("camera/target", cause)] * bool(
        cause
    )


@needs_numba
@pytest.mark.long
def test_tune_finds_the_noise_of_the_orientations():
    run = short_flight(305, "rocket_body")
    tuned = tune(
        AsRecorded(inputs_of(run), settings_of(run, {"sensors.camera.orientation.stddev": 0.08}))
    )
    assert tuned.settings["sensors.camera.orientation.stddev"] == pytest.approx(0.0349, rel=0.12)
    assert tuned.settings["sensors.camera.bearing.stddev"] == pytest.approx(3e-3, rel=0.2)
    assert tuned.settings["target_body.inertia"] is None


def test_the_attitudes_errors_are_in_the_calibration_files_and_the_report(tmp_path):
    stated = "attitude.bias_stddev=1e-3", "attitude.drift_stddev=1e-5"
    out = replayed(tmp_path, "log.csv", "--smooth", *(w for s in stated for w in ("--set", s)))
    assert summary(out)["window"]["target_misleading"] == 0.0
    assert summary(out)["calibration"]["attitude.drift.z"]["unit"] == "rad/s"
    for name in ("calibration.csv", "smoothed_calibration.csv"):
        assert "attitude.bias.x" in (out / name).read_text()
    pytest.importorskip("plotly")
    assert "attitude.drifted" in (out / "report.html").read_text()
