"""The outside test-bed bags, each with one oddity. Scores are from 10 s on."""

from typing import NamedTuple

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp
from tumbles import Errors

from eqf_relnav import Navigator, Refusal, Settings
from eqf_relnav.simulation.run import TRUTHS
from support import S, cli, summary

pytest.importorskip("rosbags")
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog


class Replayed(NamedTuple):
    position: Errors
    rotation: Errors
    findings: dict  # each one's detail, by its cause


def replayed(folder, changes=None):
    settings, epochs, findings = Settings.load(folder / "nav.yaml", changes), {}, []
    navigator = Navigator(
        settings,
        on_settled_epoch=lambda epoch: epochs.update({epoch.estimate.stamp: epoch}),
        on_settled_warning=findings.append,
    )
    with Bag(folder / "bag", pytest.fail) as bag:
        log = BagLog(bag, None, {}, print, settings)
        for record in log:
            if not isinstance(record, (Refusal, *TRUTHS)):
                navigator.add(record)
    navigator.finish()

    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)
    start, known = round(truth[0, 0]) * S, truth[:, 0] - truth[0, 0]
    scored = [epoch for stamp, epoch in epochs.items() if 10 <= (stamp - start) / S <= known[-1]]
    estimates, targets = [each.estimate for each in scored], [each.target() for each in scored]
    times = [(each.stamp - start) / S for each in estimates]
    true = np.column_stack([np.interp(times, known, column) for column in truth[:, 1:].T])
    turns = Rotation.from_quat([each.orientation for each in targets]).inv() * Slerp(
        known, Rotation.from_quat(truth[:, 7:11])
    )(times)
    of_position = np.array([(*each.position, *each.velocity) for each in estimates]) - true[:, :6]
    of_rotation = np.hstack((turns.as_rotvec(), true[:, 10:] - [each.rate for each in targets]))
    return Replayed(
        Errors.of(of_position, estimates),
        Errors.of(of_rotation, targets),
        {finding.cause: finding.detail for finding in (*findings, *log.findings)},
    )


@pytest.mark.parametrize(
    "case", ["control", "tag_in_body_frame", "two_tags", "attitude_occluded", "attitude_bursts"]
)
def test_it_does_as_well_as_the_control(cases, case):
    position, rotation, findings = replayed(cases / "poses" / case)
    assert ("bunched" in findings) == (case == "attitude_bursts")
    for errors, largest in ((position, 0.004), (rotation, 0.01)):
        assert (errors.tracking.mean(), errors.misleading.mean()) == (1.0, 0.0)
        assert errors.size.mean() < largest


@pytest.mark.parametrize(
    ("case", "changes"), [("degenerate_axis", {}), ("cylinder", {"target_body.symmetry_order": 0})]
)
def test_an_axis_that_is_not_measured_leaves_the_others_in_use(cases, case, changes):
    position, rotation, _ = replayed(cases / "poses" / case, changes)
    for errors in (position, rotation):
        assert (errors.tracking.mean(), errors.misleading.mean()) == (1.0, 0.0)
    assert position.size.mean() < 0.01


def test_mirror_images_end_tracking_and_are_named(cases):
    position, rotation, findings = replayed(cases / "poses" / "mirror_flips")
    assert max(position.misleading.mean(), rotation.misleading.mean()) < 0.02
    assert "cam_orientation_mirrored" in findings


def test_messages_that_understate_their_noise_are_named(cases):
    position, rotation, findings = replayed(cases / "poses" / "tiny_covariance")
    assert not (position.misleading.any() or rotation.misleading.any())
    assert "its messages understate" in findings["cam_orientation_scattered"]
    assert not [cause for cause in findings if "overstated" in cause]


def test_an_allowance_for_the_markers_unknown_turn_is_not_taken_for_overstated_noise(cases):
    _, _, findings = replayed(cases / "poses" / "control", {"orientation.mode": "inhibit"})
    assert not findings


@pytest.mark.long
def test_calibrate_fits_a_mount_for_poses_in_the_body_frame(cases, tmp_path):
    case, out = cases / "poses" / "tag_in_body_frame", tmp_path / "fitted.yaml"
    assert cli("calibrate", case / "bag", "--config", case / "nav.yaml", "--out", out) == 0
    assert Settings.load(out)["sensors.cam.frame"] == "base_link"
    assert cli("replay", case / "bag", "--config", out, "--out", tmp_path, "--no-report") == 0
    assert summary(tmp_path)["window"]["position_error"] < 0.02
