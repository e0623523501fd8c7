"""`environment: test_bed`, and the truth from motion capture."""

import copy

import numpy as np
import pytest
from beds import NAV, Approach, Bed, messages, on_a_table, stated_settings, write_bag
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from stack_messages import TF_TYPE, link, message_of, write_stack_bag

from eqf_relnav import (
    InputError,
    Navigator,
    Settings,
    Status,
    Transform,
    ephemeris_from_inertial,
)
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.logs.bags.bag import Bag
from eqf_relnav.logs.bags.reader import BagLog
from eqf_relnav.logs.bags.typestore import blank_message
from eqf_relnav.logs.messages import stamp_of, xyz, xyzw
from eqf_relnav.navigation import state_file
from eqf_relnav.simulation.truth import Truth
from eqf_relnav.simulation.tumbling import TrueRotation
from support import S, cli, navigate, nees, numbers, one_line_error, summary

BED = {"environment": "test_bed"}
START = 1_800_000_000 * S
MOCAP = ("/mocap/chaser", "/mocap/target")


def test_planar_data_needs_no_ephemeris():
    scores = []
    for seed in range(10):
        inputs, truth = on_a_table(60, seed)
        updates, navigator = navigate(inputs, BED)
        assert not navigator.refusals
        assert not navigator.health().findings
        assert all(update.estimate.status is Status.TRACKING for update in updates[12:])
        scores.append(nees(updates[-1].estimate, truth))
    assert 2.0 < np.mean(scores) < 7.0  # four of the six numbers have errors


def test_an_orbit_changes_nothing_on_a_test_bed():
    inputs, _ = on_a_table(20)
    orbit = ephemeris_from_inertial(0, (7e6, 0, 0), (0, 7546.0, 0))
    with_orbit, without = (navigate(each, BED)[0] for each in ([orbit, *inputs], inputs))
    assert_array_equal(numbers(with_orbit), numbers(without))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({**BED, "initial.from_orbits": True}, "test_bed has no orbit"),
        ({"truth.chaser": "/chaser"}, "go together"),
    ],
)
def test_settings_that_contradict_one_another_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Settings(changes)


def test_a_test_bed_resumes_from_its_state_file(tmp_path):
    inputs, _ = on_a_table(20)
    before, after = navigate(inputs, BED)[1], Navigator(BED)
    state_file.write_atomically(tmp_path / "state.json", state_file.snapshot(before))
    state_file.resume(after, tmp_path / "state.json", 22 * S)
    assert_allclose(after.estimate(22 * S).position, before.estimate(22 * S).position, atol=1e-9)


def test_the_node_tracks_with_no_orbit(stack):
    inputs, _ = on_a_table(15)
    inputs.sort(key=lambda item: item.stamp)
    stack.start_filter(environment="test_bed")
    for topic in ("target/ephemeris", "target/orbit", "chaser/orbit"):
        del stack.writer.types[topic]
    stack.connect()
    published = stack.feed(inputs)[-1]
    assert published.status is Status.TRACKING
    assert_allclose(published.position, navigate(inputs, BED)[0][-1].estimate.position, atol=1e-9)
    assert "orbit" not in stack.diagnostics()["filter"]["message"]


def test_a_log_with_no_orbit_is_told_of_test_beds(tmp_path, capsys):
    (log := tmp_path / "log.csv").write_text("time,range\n1,2.0\n2,2.1\n")
    error = one_line_error(capsys, cli("replay", log, "--out", tmp_path / "out"))
    assert "set environment to test_bed" in error


def test_samples_are_interpolated_but_not_across_a_gap():
    stamps = np.r_[0:20, 60:80] * (S // 10)
    times = stamps / S
    samples = Sampled.of(stamps, times[:, None] ** 2, 1)
    values = samples.at(np.array([-1, S // 4, 4 * S, 7 * S, 9 * S]))[:, 0]
    assert_allclose(values, [np.nan, 0.065, np.nan, 49.0, np.nan])
    rates = samples.rates()[0][:, 0]
    assert np.isnan(rates[[0, 19, 20, -1]]).all()
    assert_allclose(rates[5:15], 2.0 * times[5:15])


@pytest.fixture(scope="module")
def approach():
    run = Approach(Bed.drawn(1), np.random.default_rng(1), 15.0)
    return run, list(messages(run))


def as_odometry(topic, message):
    odometry = blank_message("nav_msgs/msg/Odometry")
    odometry.header, odometry.pose.pose = message.header, message.pose
    return topic, odometry


def on_tf(topic, message):
    link, tree = map(
        blank_message, ("geometry_msgs/msg/TransformStamped", "tf2_msgs/msg/TFMessage")
    )
    link.header, link.child_frame_id, tree.transforms = message.header, topic[1:], [link]
    link.transform.translation = blank_message("geometry_msgs/msg/Vector3")
    vars(link.transform.translation).update({a: getattr(message.pose.position, a) for a in "xyz"})
    link.transform.rotation = message.pose.orientation
    return "/tf", tree


def with_mocap(entries, change):
    return [change(t, copy.deepcopy(m)) if t in MOCAP else (t, m) for t, m in entries]


def truths_in(path, changes=None):
    with Bag(path, pytest.fail) as bag:
        records = list(BagLog(bag, None, {}, (warnings := []).append, stated_settings(changes)))
    kinds = ([r for r in records if type(r) is kind] for kind in (Truth, TrueRotation))
    return *kinds, warnings


@pytest.mark.parametrize("form", [lambda *same: same, as_odometry, on_tf])
def test_motion_capture_gives_the_relative_motion(tmp_path, approach, form):
    run, entries = approach
    truths, rotations, warnings = truths_in(write_bag(tmp_path / "bag", with_mocap(entries, form)))
    times, states = np.array([(t.stamp - START) / S for t in truths]), [t.state for t in truths]
    errors = states - np.hstack((run.position(times), run.position(times, 1)))
    assert 0.5 < np.isfinite(errors).all(axis=1).mean() < 1.0  # it has gaps
    assert np.nanmax(np.abs(errors[:, :3])) < 2e-3
    assert np.nanmax(np.abs(errors[:, 3:])) < 3e-3
    true = run.target_rotation(np.array([(each.stamp - START) / S for each in rotations]))
    turns = true.inv() * Rotation.from_quat([each.orientation for each in rotations])
    assert turns.magnitude().max() < 6e-3
    assert not warnings


def transform(message, parent, child, rotation, origin):
    stamp = stamp_of(message.header.stamp) if message else 0
    return message_of(
        blank_message, TF_TYPE, link(Transform, stamp, parent, child, rotation, origin)
    )


def pose_of(message):
    return Rotation.from_quat(xyzw(message.pose.orientation)), np.array(xyz(message.pose.position))


def in_a_rig(entries, change):
    """Until 8 s the chaser is tracked in the room, and then in a rig that is moved at 12 s."""
    rigs = [(Rotation.from_rotvec([0.0, 0.0, turn]), np.array([turn, 2.0, 0.0])) for turn in (1, 2)]
    sent = set()
    for topic, message in entries:
        seconds = message.header.stamp.sec - START // S
        if topic != MOCAP[0] or seconds < 8:
            yield on_tf(topic, message) if topic in MOCAP else (topic, message)
            continue
        (turn, shift), (rotation, origin) = rigs[seconds >= 12], pose_of(message)
        if (seconds >= 12) not in sent:
            sent.add(seconds >= 12)
            room = message.header.frame_id
            yield "/tf_static", transform(message if change else None, room, "rig", turn, shift)
        in_rig = turn.inv() * rotation, turn.inv().apply(origin - shift)
        yield "/tf", transform(message, "rig", topic[1:], *in_rig)


def assert_same_truth(ours, theirs):
    known = {each.stamp: each.state[:3] for each in theirs if np.isfinite(each.state[0])}
    ours = [each for each in ours if np.isfinite(each.state[0])]
    assert len(ours) >= len(known) - 2
    errors = [np.subtract(each.state[:3], known[each.stamp]) for each in ours]
    assert np.sort(np.abs(errors).max(axis=1))[-2] < 1e-9  # but between two parents' samples


def write_as_received(path, entries):
    return write_stack_bag(path, [(START + n, *entry) for n, entry in enumerate(entries)])


@pytest.mark.parametrize("is_stamped", [True, False])
def test_motion_capture_follows_a_new_parent_and_a_static_link_that_changes(
    tmp_path, approach, is_stamped
):
    plain, _, _ = truths_in(write_bag(tmp_path / "plain", approach[1]))
    entries = in_a_rig(approach[1], is_stamped)
    assert_same_truth(truths_in(write_as_received(tmp_path / "bag", entries))[0], plain)


def test_the_truth_is_not_mixed_with_the_filters_own_frame_of_that_name(tmp_path, approach):
    entries = []
    for topic, message in approach[1]:
        if topic == MOCAP[1]:
            own = transform(message, "target_lvlh", "target_body", None, (1.0, 0.0, 0.0))
            entries += [("/tf", own), on_tf("/target_body", message)]
        else:
            entries.append((topic, message))
    bag = write_as_received(tmp_path / "bag", entries)
    truths, _, warnings = truths_in(bag, {"truth.target": "target_body"})
    assert_same_truth(truths, truths_in(write_bag(tmp_path / "plain", approach[1]))[0])
    assert any("truth.target: your frame 'target_body'" in text for text in warnings)


@pytest.mark.parametrize("lost_as", [np.nan, 0.0])
def test_a_body_that_is_out_of_sight_gives_no_truth(tmp_path, approach, lost_as):
    def hidden(topic, message):
        if 5 <= message.header.stamp.sec - START // S < 8:
            vars(message.pose.position).update(dict.fromkeys("xyz", lost_as))
        return topic, message

    truths, _, _ = truths_in(write_bag(tmp_path / "bag", with_mocap(approach[1], hidden)))
    known = [(t.stamp - START) / S for t in truths if np.isfinite(t.state[0])]
    assert known
    assert not [time for time in known if 5 <= time < 8]


def test_replay_scores_against_motion_capture(tmp_path, approach, capsys):
    bag = write_bag(tmp_path / "bag", approach[1])
    options = ("replay", bag, "--config", NAV, "--out", tmp_path, "--no-report", "--force")
    assert cli(*options) == 0
    assert 0.03 < summary(tmp_path)["window"]["position_error"] < 0.4  # it is not calibrated
    assert cli(*options, "--set", "truth.target=/mocap/taget") == 0
    assert "did you mean '/mocap/target'" in capsys.readouterr().err
    assert summary(tmp_path)["window"]["position_error"] is None
