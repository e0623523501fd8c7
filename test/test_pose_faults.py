"""Errors that several sensors share, targets under control, and a pose's whole covariance."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pose_faults import FAULTS, Fault, PoseFlight, scored
from scipy.spatial.transform import Rotation
from tumbles import errors_of, inputs_of, settings_of, short_flight

from eqf_relnav import (
    InputError,
    Navigator,
    Orientation,
    RangeBearing,
    Smoother,
    Status,
    inputs_from_pose,
)
from eqf_relnav.navigation import state_file
from eqf_relnav.navigation.inputs.attitude_stddev import SplitStddev
from support import ROOT, S

NAMED = {
    "dead_band": "assumed_control",
    "one_of_three_steps": "cam2_orientation_set_aside",
    "one_of_three_scatters": "cam2_orientation_set_aside",
}
# Large enough to show within a short flight.
BLIND = Fault(noise=1e-3, blind_for=100.0, gyro_drift=5e-4)
SHARED_ERRORS = {
    "blind": BLIND,
    "drift": Fault(gyro_drift=2e-4),
    "bias": FAULTS["biased_attitude"],
    "misalignment": FAULTS["misaligned_camera"],
}


@pytest.mark.parametrize("name", FAULTS)
def test_each_fault_is_tracked_through_and_does_not_mislead(name):
    period = FAULTS[name].period
    *parts, findings, _ = scored(FAULTS[name], 0, 200 + 10 * period)
    for errors in parts:
        assert errors.misleading.mean() < 0.02
        assert errors.tracking[10 + 5 * period :].mean() > 0.9
    assert name not in NAMED or NAMED[name] in findings


def test_a_target_under_control_misleads_if_it_is_said_to_be_free():
    free, controlled = (
        scored(FAULTS["dead_band"], 0, 300, {"target_body.motion": motion})
        for motion in ("free", "controlled")
    )
    assert np.mean(free.rotation.tracking & ~free.rotation.misleading) < 0.9
    assert np.mean(controlled.rotation.tracking & ~controlled.rotation.misleading) > 0.95
    assert not controlled.findings


def test_orientations_that_are_too_slow_for_the_tumble_are_named():
    _, rotation, _, findings, _ = scored(Fault(rate=10.0, period=20), 0, 600)
    assert "slow_orientations" in findings and not rotation.misleading.any()


@pytest.mark.parametrize("name", ["blind", "bias"])
def test_a_wrong_attitude_does_not_spoil_the_pose_in_the_port(name):
    fault = SHARED_ERRORS[name]
    sound, wrong = (scored(each, 0, 200) for each in (Fault(noise=fault.noise), fault))
    late = slice(-120, None)
    assert wrong.position.size[late].mean() > 2 * sound.position.size[late].mean()
    assert wrong.port.size[late].mean() < 2 * sound.port.size[late].mean()
    assert not wrong.port.misleading.any()


@pytest.mark.parametrize("name", SHARED_ERRORS)
@pytest.mark.long
def test_the_smoother_takes_the_shared_errors(name):
    smoother, fault = Smoother(), SHARED_ERRORS[name]
    filtered = scored(fault, 0, 200, on_settled_epoch=smoother.add)
    filtered.navigator.finish()
    smoothed, targets = zip(*smoother.results_with_target(), strict=True)
    both = PoseFlight(fault, 0, 200).errors([each.estimate for each in smoothed], targets)
    assert all(each.misleading.mean() < 0.02 and each.tracking[20:].all() for each in both)
    assert smoothed[100].estimate.covariance.trace() < filtered_trace(fault, 100)
    names = {each.name.rsplit(".", 1)[0] for each in smoothed[-1].calibration}
    expected = {
        "drift": "attitude.drift",
        "bias": "attitude.bias",
        "misalignment": "sensors.cam0.bearing.bias",
    }
    assert name not in expected or expected[name] in names


def filtered_trace(fault, seconds):
    flight = PoseFlight(fault, 0, 200)
    navigator = Navigator(flight.settings)
    for _, items in list(flight.inputs())[: seconds + 1]:
        list(map(navigator.add, items))
    return navigator.estimate().covariance.trace()


@pytest.mark.parametrize("name", SHARED_ERRORS)
def test_a_state_file_keeps_the_shared_errors(name, tmp_path):
    flight, path = PoseFlight(SHARED_ERRORS[name], 0, 200), tmp_path / "state.json"
    first, second = Navigator(flight.settings), Navigator(flight.settings)
    for row, (stamp, items) in enumerate(flight.inputs()):
        for navigator in (first, second)[: 1 + (row > 100)]:
            list(map(navigator.add, items))
        if row == 100:
            path.write_text(state_file.snapshot(first))
            state_file.resume(second, path, stamp)
            assert_allclose(second.target().covariance, first.target().covariance, atol=1e-12)
            ours, theirs = ([each[2:] for each in n.calibration()] for n in (second, first))
            assert_allclose(ours, theirs, atol=1e-9)
        if row == 160:
            break
    assert second.target().status is second.estimate().status is Status.TRACKING
    apart = second.estimate().position - first.estimate().position
    assert apart @ np.linalg.solve(first.estimate().covariance[:3, :3], apart) < 3.0
    ours, theirs = (each.chaser_in_port().covariance[:3, :3].trace() for each in (second, first))
    assert ours == pytest.approx(theirs, rel=0.5)


def test_a_version_3_file_goes_on_with_the_rotation_that_it_has():
    """Release 79456aa wrote it, where the misalignment did not turn the orientations."""
    run, path = short_flight(60, own_bearing__bias_stddev=0.002), ROOT / "test/data/state_v3.json"
    saved, navigator = json.loads(path.read_text()), Navigator(settings_of(run))
    stamp = saved["state"]["stamp"]
    state_file.resume(navigator, path, stamp)
    assert saved["version"] == 3
    assert_allclose(navigator.target().rate, saved["state"]["target_body"]["x"][3:6])
    rows = []
    for item in (item for item in inputs_of(run) if item.stamp > stamp):
        navigator.add(item)
        if isinstance(item, Orientation):
            rows.append((navigator.estimate(item.stamp), navigator.target(item.stamp)))
    for errors in errors_of(run, *zip(*rows, strict=True)):
        assert errors.tracking[12:].all() and not errors.misleading.any()


def test_a_pose_is_weighted_by_its_whole_covariance():
    """Against least squares: at rest in a room, the estimate is the poses' weighted mean."""
    rng, R = np.random.default_rng(0), Rotation.from_rotvec([0.3, -1.0, 0.5])
    settings = {
        "target_body.estimate": True,
        "target_body.motion": "free",
        "environment": "test_bed",
    }
    navigator = Navigator(
        {
            **settings,
            "process_noise_density": 1e-9,
            "target_body.noise_density": 0.0,
            "target_body.inertia": [1, 1, 1, 0, 0, 0],
        }
    )
    position, times = np.array([1.0, -2.0, 5.0]), np.arange(-199.0, 1.0)
    information, weighted = np.zeros((12, 12)), np.zeros(12)
    for step, time in enumerate(times):
        root = 1e-3 * (0.2 * np.eye(6) + rng.normal(size=(6, 6)) / 2)
        error, covariance = root @ rng.normal(size=6), root @ root.T
        seen = position + error[:3], (Rotation.from_rotvec(error[3:]) * R).as_quat()
        list(map(navigator.add, inputs_from_pose(S + step * S, *seen, covariance)))
        H = np.hstack((np.eye(6), time * np.eye(6)))
        information += H.T @ np.linalg.solve(covariance, H)
        weighted += H.T @ np.linalg.solve(covariance, error)
    best, P = np.linalg.solve(information, weighted), np.linalg.inv(information)
    estimate, target = navigator.estimate(), navigator.target()
    turn = (Rotation.from_quat(target.orientation) * R.inv()).as_rotvec()
    ours = np.r_[-estimate.position - position, turn]
    assert np.all(np.abs(ours - best[:6]) < np.sqrt(P.diagonal()[:6]))
    assert estimate.covariance[:3, :3].trace() == pytest.approx(P[:3, :3].trace(), rel=0.3)
    assert target.covariance[:3, :3].trace() == pytest.approx(P[3:6, 3:6].trace(), rel=0.3)


def test_a_pose_that_cannot_be_is_named():
    with pytest.raises(InputError, match="covariance 6×6"):
        inputs_from_pose(S, (1, 0, 0), (0, 0, 0, 1), np.eye(3))
    with pytest.raises(InputError, match="negative"):
        inputs_from_pose(S, (1, 0, 0), (0, 0, 0, 1), -2 * np.eye(6))
    (only,) = inputs_from_pose(S, (1, 0, 0), (0, 0, 0, 1), np.diag([1e-4] * 3 + [1e6] * 3))
    assert type(only) is RangeBearing


@pytest.mark.parametrize("is_white", [False, True])
def test_a_stated_stddev_that_grows_is_white_only_if_the_samples_scatter(is_white, rng):
    split = SplitStddev().after(1e-4, 0.0, False)
    noise, whites = (1e-2 if is_white else 1e-4) * rng.normal(size=(80, 3)), []
    for zigzag in np.linalg.norm(np.diff(noise, 2, axis=0), axis=1):
        split = split.after(1e-2, zigzag, False)
        whites.append(split.white)
    assert np.mean(whites[-20:]) == pytest.approx(1e-2 if is_white else 1e-4, rel=0.6)
    assert split.passing == pytest.approx(1e-2, rel=1e-3)


@pytest.mark.parametrize("cameras", [1, 2])
def test_mirror_images_end_tracking_unless_another_camera_decides(cameras):
    flight, rng = PoseFlight(Fault(noise=0.01, cameras=cameras), 0, 150), np.random.default_rng(0)
    findings, statuses = set(), []
    navigator = Navigator(flight.settings, on_warning=lambda finding: findings.add(finding.cause))
    for row, (stamp, (*others, position, orientation)) in enumerate(flight.inputs()):
        if row > 40 and rng.random() < 0.3:
            # The tag's normal is reflected about the line of sight, which keeps its picture.
            sight = np.divide(position.bearing, np.linalg.norm(position.bearing))
            R = Rotation.from_quat(orientation.quaternion).as_matrix()
            image = (np.eye(3) - 2 * np.outer(sight, sight)) @ R @ np.diag([1, 1, -1])
            orientation = orientation._replace(quaternion=Rotation.from_matrix(image).as_quat())
        list(map(navigator.add, (*others, position, orientation)))
        statuses.append(navigator.target(stamp).status)
    assert set(statuses[100:]) == {Status.CONVERGING if cameras == 1 else Status.TRACKING}
    assert ("cam0_orientation_mirrored" in findings) == (cameras == 1)
