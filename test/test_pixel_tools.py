"""Images in logs and bags, and through the commands."""

import numpy as np
import pytest
from detector_messages import BOXES, BY_TOPIC, boxes, camera_info, tag_corners, tag_poses
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from tag_flights import fly, inputs_of, near, settings_of, simulated, with_points

from eqf_relnav import Attitude, Keypoints, Settings
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.calibration.runs import read_run
from eqf_relnav.analysis.calibration.whole_fit import calibrate
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.analysis.tuning import tune
from eqf_relnav.logs.bags.typestore import blank_message, typestore
from eqf_relnav.logs.bags.writer import BagWriter
from eqf_relnav.logs.message_readers import message_reader
from eqf_relnav.navigation.sensor_topics import SensorTopic
from eqf_relnav.settings.parameter_files import parameter_file_text
from eqf_relnav.settings.table import CAMERA_INFO_TYPE, NAMED_POSES, TAG_CORNERS
from support import ROOT, cli, estimates, needs_numba, summary

SHORT = "--duration", 15, "--scenario", "chaser.position=[-8,0,0]"
REAL = ROOT.parent / "shared" / "cases" / "keypoints"


def last_state(folder):
    return np.array(estimates(folder)[-1][1:7], dtype=float)


def test_a_log_and_a_bag_of_images_give_the_same_estimates_and_a_report(tmp_path):
    for name in ("log.csv", "bag"):
        log, out = tmp_path / name, tmp_path / f"out_{name}"
        assert cli("simulate", "tags", *SHORT, "--out", log) == 0
        options = "--config", f"{log}.settings.yaml", "--window", 8, 15, "--smooth"
        assert cli("replay", log, *options, "--out", out) == 0
        window, counts = summary(out)["window"], summary(out)["measurements"]
        assert window["tracking"] == window["target_tracking"] == 1.0
        assert counts["pixel"] == {"fused": 76} and 1.5 < window["pixel_nis"] < 2.5
    assert_allclose(last_state(tmp_path / "out_log.csv"), last_state(out), atol=1e-9)
    pytest.importorskip("plotly")
    page = (out / "report.html").read_text()
    assert "Residuals in the image of camera" in page and "tag &#x27;front&#x27;" in page


@pytest.mark.parametrize("kind", [TAG_CORNERS, BOXES])
def test_a_detectors_bag_is_read_with_its_camera_info(kind, tmp_path):
    run, bag, config = simulated(0, near(10.0)), tmp_path / "bag", tmp_path / "nav.yaml"
    settings = settings_of(run, {**BY_TOPIC, "sensors.camera.type": kind})
    config.write_text(parameter_file_text(settings, "a test"))
    topics = {"camera/target": kind, "camera/info": CAMERA_INFO_TYPE}
    with BagWriter(bag, sensors=[SensorTopic(t, k, "", "") for t, k in topics.items()]) as writer:
        for item in inputs_of(run):
            if not isinstance(item, Keypoints):
                writer.write_record(item.stamp, item)
                continue
            image = (tag_corners if kind == TAG_CORNERS else boxes)(blank_message, item)
            lens = camera_info(blank_message, kind == TAG_CORNERS)
            for (topic, type_name), message in zip(topics.items(), (image, lens), strict=True):
                writer.write(topic, item.stamp, typestore().serialize_cdr(message, type_name))
    assert cli("replay", bag, "--config", config, "--no-report", "--out", tmp_path / "out") == 0
    estimate = fly(run).navigator.estimate()
    assert_allclose(last_state(tmp_path / "out"), np.hstack(estimate[1:3]), atol=1e-7)
    assert not summary(tmp_path / "out")["refusals"]


def test_a_detection_that_the_settings_lack_is_named():
    run = simulated(0, near(1.0))
    image = Keypoints(1, (0, 1, 2, 3, 28, 29, 30, 31), ((1.0, 2.0),) * 8)
    read = message_reader("camera/target", settings_of(run, {"sensors.camera.type": TAG_CORNERS}))
    kept, refusal = read(tag_corners(blank_message, image))
    assert kept.ids == (0, 1, 2, 3) and "the tag id 7" in refusal.detail
    read = message_reader("camera/target", settings_of(run, {"sensors.camera.type": BOXES}))
    _, refusal = read(boxes(blank_message, Keypoints(1, ("antenna",), ((1.0, 2.0),))))
    assert refusal.cause == "unknown_id" and "'antenna'" in refusal.detail


def test_the_poses_of_several_tags_are_each_of_their_own_tag():
    run, rng = simulated(0, near(40.0)), np.random.default_rng(0)
    noise = {"bearing.stddev": 1e-3, "range.stddev_fraction": 3e-3, "orientation.stddev": 0.02}
    told = {"sensors.camera.type": NAMED_POSES, **noise}
    read = message_reader("camera/target", settings_of(run, told))
    flown = fly(run, told, lambda image, _: read(tag_poses(blank_message, image, run, rng)))
    assert flown.tracking[flown.times > 10.0].all() and not flown.misleading.any()
    assert not flown.findings and not flown.refusals and flown.errors[-1, 0] < 0.02


def renumbered(change):
    return lambda image, _: with_points(image, lambda number, pixel: (change(number), pixel))


TAGS = "front", "back", "left", "right", "top", "bottom"
MIX_UPS = {
    "tag_size": ({f"tags.{name}.size": 0.375 for name in TAGS}, None, "0.80"),
    "focal_length": ({"sensors.camera.camera.intrinsics": [900, 900, 959.5, 599.5]}, None, "1.3"),
    "corner_order": ({}, renumbered(lambda n: n ^ 3), "clockwise from its top left"),
    "swapped_ids": ({}, renumbered(lambda n: n ^ 4 if n < 8 else n), "'front' and tag 'back'"),
    "noise_understated": ({"sensors.camera.pixel.stddev": 0.1}, None, "stated too small"),
}


@pytest.fixture(scope="module")
def tumbling():
    return simulated(0, near(30.0, 5.0, target_body__random_rate=0.2))


@pytest.mark.parametrize("cause", MIX_UPS)
@pytest.mark.long(after=1)
def test_diagnose_names_a_cameras_mix_up(cause, tumbling):
    told, change, words = MIX_UPS[cause]
    log = AsRecorded(inputs_of(tumbling, change), settings_of(tumbling, told))
    best = diagnose(log).suspects[0]
    assert (best.topic, best.cause) == ("camera/target", cause) and words in best.finding


def test_diagnose_passes_a_sound_log_of_images(tumbling):
    assert diagnose(AsRecorded(inputs_of(tumbling), settings_of(tumbling))).fits


@needs_numba
@pytest.mark.long
def test_diagnose_finds_a_wrong_attitude_behind_the_images():
    run = simulated(0, near(60.0, 10.0, attitude__spin=[0.0, 0.002, 0.003]))

    def inverted(item):
        is_attitude = isinstance(item, Attitude)
        return (
            item._replace(quaternion=np.multiply(item[1], (-1, -1, -1, 1))) if is_attitude else item
        )

    found = diagnose(AsRecorded(map(inverted, inputs_of(run)), settings_of(run)))
    assert found.suspects[0].cause == "quaternion_inverted"


@needs_numba
@pytest.mark.long
def test_tune_finds_the_noise_of_the_pixels_and_the_wander_that_they_share():
    wander = {
        "sensors.camera.bearing.wander_stddev": 5e-4,
        "sensors.camera.bearing.wander_time": 5.0,
    }
    slow = {"sensors.camera.bearing.period": 1.5, "chaser.velocity": [0.0, 0.0, 0.0]}
    run = simulated(0, {**near(310.0, target_body__inertia_is_known=True), **slow, **wander})
    told = {"sensors.camera.pixel.stddev": 1.0, **dict.fromkeys(wander, 0.0)}
    tuned = tune(AsRecorded(inputs_of(run), settings_of(run, told))).settings
    assert tuned["sensors.camera.pixel.stddev"] == pytest.approx(0.3, rel=0.1)
    assert tuned["sensors.camera.bearing.wander_stddev"] == pytest.approx(5e-4, rel=0.35)


def test_calibrate_finds_a_cameras_mount_and_its_delay():
    turn = Rotation.from_quat([0.5] * 4) * Rotation.from_rotvec([0.02, -0.01, 0.015])
    true = {"sensors.camera.rotation": turn.as_quat().tolist(), "sensors.camera.delay": 0.08}
    turning = {"attitude.spin": [0.05, 0.0, 0.0], "target_body.random_rate": 0.25}  # shows a delay
    run = simulated(0, {**near(50.0, 7.0), **turning, **true})
    told = {"sensors.camera.rotation": [0.5] * 4, "sensors.camera.lever_arm": [0.0] * 3}
    stated = settings_of(
        run, {**told, "sensors.camera.delay": 0.0, "sensors.camera.pixel.stddev": 1}
    )
    records = [record for _, record in run.records()]
    fitted, calibration = calibrate([read_run("run", records, stated, "")], stated)
    assert (Rotation.from_quat(fitted["sensors.camera.rotation"]).inv() * turn).magnitude() < 2e-3
    assert_allclose(fitted["sensors.camera.lever_arm"], (0.0, 0.05, 0.0), atol=0.005)
    (delay,) = (each for each in calibration.values if each.name == "sensors.camera.delay")
    assert abs(delay.after - 0.08) < 3.0 * delay.stddev < 0.06
    assert fitted["sensors.camera.pixel.stddev"] == pytest.approx(0.3, rel=0.1)
    assert not fly(run, dict(fitted)).misleading.any()


@pytest.mark.skipif(not REAL.is_dir(), reason=f"{REAL} is missing")
def test_real_pixels_are_tracked_through_images_with_too_few_points_for_a_pose(tmp_path):
    noise = {"pixel.stddev": 2.0, "bearing.wander_stddev": 0.02, "bearing.wander_time": 0.5}
    noise |= {"process_noise_density": 0.3, "target_body.motion": "controlled"}
    options = [f"--set={name}={value}" for name, value in noise.items()]
    log, config = REAL / "starry_night.csv", REAL / "nav.yaml"
    assert cli("replay", log, "--config", config, *options, "--no-report", "--out", tmp_path) == 0
    figures = summary(tmp_path)
    assert figures["measurements"]["pixel"]["fused"] > 700
    assert figures["window"]["misleading"] < 0.05


def test_the_preset_loads():
    assert Settings.load("apriltag")["sensors.camera.camera_info"] == "camera_info"
