"""/tf and /tf_static as one tree: mounts that move, and inputs that come only as transforms."""

import itertools

import numpy as np
import pytest
from inertial_flight import LEVER_ARM, MASS, MOUNT, START, InertialFlight
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation, Slerp
from stack_messages import in_order, link, sightings, surroundings

from eqf_relnav import (
    Attitude,
    Navigator,
    Outcome,
    RangeBearing,
    SensorAttitude,
    Settings,
    StaticTransform,
    Status,
    Transform,
)
from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.diagnosis import diagnose
from eqf_relnav.common.matrices import as_array
from eqf_relnav.navigation.inputs.checks import check_transform
from eqf_relnav.navigation.inputs.transform_tree import NoChain, NoTransform, TransformTree
from support import S, cli, navigate, nees, numbers, summary

SECONDS, BODY = 90, "chaser_body"
EYE = {
    "chaser.mass": MASS,
    "thrust.timeout": 60.0,
    "sensor_names": ["eye"],
    "bearing.stddev": 1e-4,
    "range.stddev": 0.02,
    "range.stddev_fraction": 0.0,
}
ON_TF = {**EYE, "sensors.eye.type": "TF", "sensors.eye.target_frame": "tag"}
FIXED = link(StaticTransform, 0, BODY, "eye", MOUNT, LEVER_ARM)
TRACKER = Rotation.from_rotvec([1.0, 0.4, -0.7])


@pytest.fixture(scope="module")
def flight():
    return InertialFlight([-300.0, 20.0, 40.0], duration=SECONDS)


@pytest.fixture(scope="module")
def plain(flight):
    """The inputs with a fixed mount, less that mount."""
    seen = sightings(flight, SECONDS, "eye", lambda _: (MOUNT, LEVER_ARM))
    return in_order(surroundings(flight, SECONDS), seen)


@pytest.fixture(scope="module")
def expected(plain):
    """With the mount in the settings, so with no transform at all."""
    mount = {"sensors.eye.rotation": MOUNT.as_quat(), "sensors.eye.lever_arm": LEVER_ARM}
    return numbers(navigate(plain, {**EYE, **mount})[0])


def assert_as_expected(inputs, settings, expected):
    updates, navigator = navigate(inputs, settings)
    assert (dict(navigator.refusals), navigator.health().findings) == ({}, ())
    assert_allclose(numbers(updates), expected, rtol=0, atol=1e-7)
    assert updates[-1].estimate.status is Status.TRACKING


def shuffled(inputs, rng):
    """Each arrives up to 10 s late."""
    return sorted(inputs, key=lambda item: max(item.stamp, START) + rng.uniform(0, 10 * S))


def test_a_lookup_is_the_product_of_scipys_interpolated_links(rng):
    tree, in_root = TransformTree(20 * S), {"0": np.eye(4)}
    for child in map(str, range(1, 9)):
        parent, moves = str(rng.integers(int(child))), rng.random() < 0.5
        turns, origins = Rotation.random(2, random_state=rng), rng.normal(size=(2, 3))
        for stamp, turn, origin in zip((2 * S, 6 * S), turns, origins, strict=True):
            _, value = check_transform(link(Transform, stamp, parent, child, turn, origin))
            if moves:
                tree.add_moving(child, stamp, value, 100)
            else:
                tree.add_static(child, stamp, value, None)
        pose, fraction = np.eye(4), 0.25 * moves
        pose[:3, :3] = Slerp([0, 1], turns)(fraction).as_matrix()
        pose[:3, 3] = origins[0] + fraction * (origins[1] - origins[0])
        in_root[child] = in_root[parent] @ pose
    for frame, reference in rng.choice(list(in_root), (10, 2)):
        found = tree.lookup(frame, reference, 3 * S)
        pose = np.linalg.solve(in_root[reference], in_root[frame])
        assert_allclose(as_array(found.rotation), pose[:3, :3], atol=1e-12)
        assert_allclose(found.origin, pose[:3, 3], atol=1e-12)
    with pytest.raises(NoChain):
        tree.lookup("8", "elsewhere", 3 * S)


@pytest.mark.parametrize("seconds", [1, 7, 20, 31])
def test_a_moving_link_is_neither_extrapolated_nor_carried_over_a_gap(seconds):
    tree = TransformTree(20 * S)
    for stamp in (2 * S, 6 * S, 30 * S):
        tree.add_moving("b", stamp, check_transform(link(Transform, 0, "a", "b"))[1], 100)
    with pytest.raises(NoTransform, match="from 'a' to 'b'"):
        tree.lookup("b", "a", seconds * S)


def pan(t):
    return Rotation.from_rotvec([0.0, 0.0, 0.03 * t])


def tilt(t):
    return Rotation.from_rotvec([0.0, -0.01 * t, 0.0])


def pan_tilt(flight):
    """The joints report between the camera's stamps, and the camera is at their centre."""
    seen = sightings(flight, SECONDS, "eye", lambda t: (pan(t) * tilt(t) * MOUNT, LEVER_ARM))
    joints = [
        link(Transform, START + round(t * S), parent, child, turn(t))
        for t in np.arange(-0.3, SECONDS + 0.5, 0.4).tolist()
        for parent, child, turn in (("mast", "pan", pan), ("pan", "tilt", tilt))
    ]
    fixed = [
        link(StaticTransform, 0, BODY, "mast", origin=LEVER_ARM),
        link(StaticTransform, 0, "/tilt", "eye", MOUNT),
    ]
    return in_order(fixed, surroundings(flight, SECONDS), seen, joints)


def test_a_pan_tilt_camera_does_as_a_fixed_one_in_any_order(flight, expected, rng):
    assert_as_expected(shuffled(pan_tilt(flight), rng), EYE, expected)


def test_an_update_waits_for_the_joints(flight, expected):
    updates = []
    navigator = Navigator(EYE, on_update=updates.append)
    for item in pan_tilt(flight):
        navigator.add(item)
    assert_allclose(numbers(updates), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("first", "second"),
    [(START, START + 50 * S), (0, START + 50 * S), (0, 0), (5, 5), (2 * START, 2 * START + S)],
)
def test_a_static_link_changes_from_then_on(flight, expected, first, second):
    """Stamps of zero, or on another clock, cannot place the change, so its arrival does."""
    turned = pan(20) * MOUNT
    seen = sightings(flight, SECONDS, "eye", lambda t: (MOUNT if t < 50 else turned, LEVER_ARM))
    inputs = in_order(surroundings(flight, SECONDS), seen)
    split = next(i for i, item in enumerate(inputs) if item.stamp == START + 50 * S)
    before = FIXED._replace(stamp=first)
    after = link(StaticTransform, second, BODY, "eye", turned, LEVER_ARM)
    inputs = [*inputs[:9], before, *inputs[9:split], before, after, *inputs[split:], after]
    assert_as_expected(inputs, EYE, expected)
    log = AsRecorded(inputs, Settings(EYE))
    assert diagnose(log).fits
    assert_allclose(numbers(navigate(log.inputs, EYE)[0]), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("static_stamp", [0, 5, START + 40 * S, 2 * START])
@pytest.mark.parametrize("is_back", [False, True])
def test_a_link_may_move_from_tf_to_tf_static_and_back(flight, expected, static_stamp, is_back):
    def mount_at(t):
        return pan(min(t, 40) + is_back * max(t - 70, 0)) * MOUNT, LEVER_ARM

    times = [*range(41), *range(70, SECONDS + 1)][: None if is_back else 41]
    moving = [link(Transform, START + t * S, BODY, "eye", *mount_at(t)) for t in times]
    inputs = in_order(
        moving, surroundings(flight, SECONDS), sightings(flight, SECONDS, "eye", mount_at)
    )
    parked = link(StaticTransform, static_stamp, BODY, "eye", *mount_at(40))
    split = next(i for i, item in enumerate(inputs) if item.stamp > START + 40 * S)
    inputs, updates = [parked, *inputs[:split], parked, *inputs[split:]], []
    assert_as_expected(inputs, EYE, expected)
    navigator = Navigator(EYE, on_update=updates.append)
    for item in inputs:
        navigator.add(item)
    assert len(updates) == SECONDS + 1  # none waits for /tf any more


@pytest.mark.parametrize("links", [100, 101, 1000])
def test_a_chain_may_have_a_hundred_links(plain, expected, links):
    names = [BODY, *map(str, range(1, links))]
    chain = [link(StaticTransform, 0, *pair) for pair in itertools.pairwise(names)]
    inputs = [*chain, FIXED._replace(frame=names[-1]), *plain]
    if links == 100:
        assert_as_expected(inputs, EYE, expected)
    else:
        (finding,) = navigate(inputs, EYE)[1].health().findings
        assert (finding.cause, "up to 100 transforms" in finding.detail) == ("no_mount", True)


def test_a_frame_with_no_chain_to_the_body_is_refused_by_name(plain):
    refusals, updates = [], []
    navigator = Navigator(EYE, on_refusal=refusals.append, on_settled=updates.append)
    for item in (FIXED._replace(frame="base_link"), *plain):
        navigator.add(item)
    navigator.finish()
    assert {update.bearing.outcome for update in updates} == {Outcome.NO_ATTITUDE}
    assert dict(navigator.refusals) == {("range_bearing", "no_mount"): SECONDS + 1}
    for text in (refusals[0].detail, navigator.health().findings[0].detail):
        assert "'eye' to 'chaser_body', only to 'base_link'" in text
        assert "set frames.body" in text


def test_a_mount_that_nothing_mentions_is_assumed_with_a_finding(flight):
    seen = sightings(flight, 20, "eye", lambda _: (Rotation.identity(), np.zeros(3)))
    inputs = [link(StaticTransform, 0, "eye", "eye"), *in_order(surroundings(flight, 20), seen)]
    updates, navigator = navigate(inputs, EYE)
    (finding,) = navigator.health().findings
    assert (finding.cause, updates[-1].estimate.status) == ("assumed_mount", Status.TRACKING)
    assert "sensors.eye.lever_arm" in finding.detail
    assert [s.cause for s in diagnose(AsRecorded(inputs, Settings(EYE))).remarks] == [finding.cause]
    assert not navigate(inputs, {**EYE, "sensors.eye.lever_arm": [0, 0, 0]})[1].health().findings


def test_the_rest_of_tf_changes_nothing_and_is_not_kept_for_ever(plain, expected):
    others = [link(Transform, n * S, "map", "arm") for n in range(9000)]
    others += [link(Transform, stamp, "map", BODY) for stamp in (5, 5, 3 * START)]
    others.append(link(Transform, START, "target_lvlh", "chaser_lvlh"))
    inputs = [FIXED, *plain[:200], *others, *plain[200:]]
    assert_as_expected(inputs, EYE, expected)
    tree = navigate(others, EYE)[1]._inputs.tree
    assert len(tree.moving["arm"].stamps) <= 4000
    assert "chaser_lvlh" not in tree.frames


def _turn(item):
    return Rotation.from_quat(item.quaternion)


ATTITUDE_LAYOUTS = {
    "direct": ({}, [], lambda a: link(Transform, a.stamp, "eci", BODY, _turn(a), (7e6, 0, 0))),
    "inverse": ({}, [], lambda a: link(Transform, a.stamp, BODY, "eci", _turn(a).inv())),
    "through odom": (
        {},
        [link(StaticTransform, 0, "eci", "odom", TRACKER)],
        lambda a: link(Transform, a.stamp, "odom", BODY, TRACKER.inv() * _turn(a)),
    ),
    "under a star tracker": (
        {},
        [link(StaticTransform, 0, BODY, "tracker", TRACKER)],
        lambda a: link(Transform, a.stamp, "tracker", "eci", (_turn(a) * TRACKER).inv()),
    ),
    "of a star tracker": (
        {"attitude.frame": "tracker"},
        [link(StaticTransform, 0, BODY, "tracker", TRACKER)],
        lambda a: link(Transform, a.stamp, "eci", "tracker", _turn(a) * TRACKER),
    ),
}


@pytest.mark.parametrize("layout", ATTITUDE_LAYOUTS)
def test_an_attitude_on_tf(plain, expected, layout):
    settings, fixed, as_transform = ATTITUDE_LAYOUTS[layout]
    inputs = [as_transform(item) if type(item) is Attitude else item for item in plain]
    inputs = shuffled([FIXED, *fixed, *inputs], np.random.default_rng(1))
    assert_as_expected(inputs, {**EYE, **settings, "attitude.type": "TF"}, expected)


@pytest.mark.parametrize(("setting", "named"), [("tracker", ""), ("", "tracker"), ("tracker", "x")])
def test_a_star_trackers_attitude_is_turned_through_its_mount(plain, expected, setting, named):
    inputs = [
        SensorAttitude(i.stamp, (_turn(i) * TRACKER).as_quat(), 0.0, named, "eci")
        if type(i) is Attitude
        else i
        for i in plain
    ]
    mount = link(StaticTransform, 0, BODY, "tracker", TRACKER)
    settings = {"attitude.frame": setting}
    assert_as_expected([FIXED, *inputs[:50], mount, *inputs[50:]], EYE | settings, expected)
    findings = navigate([FIXED, *inputs[:50]], EYE | settings)[1].health().findings
    assert ("chaser/attitude", "assumed_mount") in [finding[:2] for finding in findings]


def test_an_attitudes_noise_adds_to_the_bearings(flight, plain, rng):
    def noisy(item):
        turn = _turn(item) * Rotation.from_rotvec(2e-3 * rng.normal(size=3))
        return SensorAttitude(item.stamp, turn.as_quat(), 2e-3, frame="eci")

    inputs = [noisy(item) if type(item) is Attitude else item for item in plain]
    updates, navigator = navigate([FIXED, *inputs], EYE)
    assert 1.3 < np.mean([update.bearing.nis for update in updates[5:]]) < 2.8
    assert nees(navigator.estimate(), flight.truth) < 27.9


OFFSET = np.array([0.3, 0.0, -0.1])
DETECTION_LAYOUTS = {
    "direct": ([], lambda m: link(Transform, m.stamp, "eye", "tag", TRACKER, m.bearing)),
    "inverse": (
        [],
        lambda m: link(Transform, m.stamp, "tag", "eye", TRACKER, -TRACKER.apply(m.bearing)),
    ),
    "from the body": (
        [],
        lambda m: link(Transform, m.stamp, BODY, "tag", None, MOUNT.apply(m.bearing) + LEVER_ARM),
    ),
    "beside a marker": (
        [link(StaticTransform, 0, "marker", "tag", None, OFFSET)],
        lambda m: link(
            Transform, m.stamp, "eye", "marker", TRACKER, m.bearing - TRACKER.apply(OFFSET)
        ),
    ),
}


def detected_on_tf(plain, layout):
    fixed, as_transform = DETECTION_LAYOUTS[layout]
    return [FIXED, *fixed, *(as_transform(i) if type(i) is RangeBearing else i for i in plain)]


@pytest.mark.parametrize("layout", DETECTION_LAYOUTS)
def test_a_fiducial_on_tf(plain, expected, layout):
    inputs = shuffled(detected_on_tf(plain, layout), np.random.default_rng(2))
    assert_as_expected(inputs, ON_TF, expected)


@pytest.mark.parametrize("layout", ["direct", "beside a marker"])
def test_a_second_camera_does_not_take_the_firsts_detections(plain, expected, layout):
    settings = {**ON_TF, "sensor_names": ["eye", "ear"]}
    settings |= {"sensors.ear.type": "TF", "sensors.ear.target_frame": "tag"}
    inputs = [link(StaticTransform, 0, BODY, "ear"), *detected_on_tf(plain, layout)]
    assert_as_expected(inputs, settings, expected)


@pytest.mark.parametrize("layout", ["direct", "beside a marker"])
def test_a_frame_that_is_named_like_an_output_is_used_and_the_clash_is_named(
    plain, expected, layout
):
    inputs = [
        item._replace(child_frame="chaser_lvlh")
        if getattr(item, "child_frame", "") == "tag"
        else item
        for item in detected_on_tf(plain, layout)
    ]
    own = [link(Transform, START + t * S, "target_lvlh", "chaser_lvlh") for t in range(SECONDS)]
    settings = {**ON_TF, "sensors.eye.target_frame": "chaser_lvlh"}
    updates, navigator = navigate(in_order(inputs, own), settings)
    assert_allclose(numbers(updates), expected, rtol=0, atol=1e-7)
    (finding,) = navigator.health().findings
    assert (finding.cause, "set frames.chaser" in finding.detail) == ("frame_clash", True)
    assert_as_expected(inputs, {**settings, "publish_tf": False}, expected)


def test_hanging_the_orbital_frame_under_the_body_must_not_close_a_loop():
    settings, theirs = {"publish_tf_from_body": True}, link(Transform, S, "target_lvlh", BODY)
    ours = link(Transform, S, BODY, "target_lvlh")
    assert not navigate([ours], settings)[1].health().findings
    (finding,) = navigate([ours, theirs], settings)[1].health().findings
    assert "turn publish_tf_from_body" in finding.detail


def test_diagnose_tries_mix_ups_on_what_was_drawn_from_tf(plain):
    wrong = [
        i._replace(bearing=tuple(-np.array(i.bearing))) if type(i) is RangeBearing else i
        for i in plain
    ]
    log = AsRecorded(detected_on_tf(wrong, "direct"), Settings(ON_TF))
    assert diagnose(log).suspects[0].topic == "/tf"
    assert diagnose(AsRecorded(detected_on_tf(plain, "beside a marker"), Settings(ON_TF))).fits


@pytest.mark.parametrize("case", ["mount_on_tf", "gimbal", "repointed", "pose_with_covariance"])
def test_the_outside_stacks_do_as_their_control(cases, tmp_path, case):
    pytest.importorskip("rosbags")
    results = []
    for name in ("control", case):
        options = (
            cases / "stacks" / name / "bag",
            "--config",
            cases / "stacks" / name / "nav.yaml",
        )
        assert cli("replay", *options, "--out", tmp_path / name, "--no-report") == 0
        results.append(summary(tmp_path / name))
    control, ours = results
    assert (ours["status"], ours["refusals"], ours["findings"]) == (control["status"], {}, [])
    assert ours["whole"]["misleading"] == 0.0
    assert ours["whole"]["position_error"] < 2.0 * control["whole"]["position_error"]
    assert cli("diagnose", *options) == 0
