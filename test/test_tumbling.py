"""The Navigator with a target that turns."""

import json

import numpy as np
import pytest
from ideal_tumbling import ideal_errors
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from tumbles import errors_of, fly, inputs_of, settings_of, short_flight, with_orientations

from eqf_relnav import InputError, Navigator, Orientation, RangeBearing, Smoother, Status
from eqf_relnav.navigation import state_file
from support import S, navigate, numbers, simulate

HALF_TURN = Rotation.from_rotvec([0.0, 0.0, np.pi])


def calibration(flown, name):
    return np.array([each[2:] for each in flown.navigator.calibration() if name in each.name]).T


@pytest.mark.parametrize("motion", ["rocket_body", "tumbling", "unstable_axis", "at_rest"])
def test_with_the_inertia_unknown_it_is_honest_and_near_the_ideal_filter(motion):
    run = short_flight(400, motion, faults__blackout=(250, 300))
    stated = {"target_body.motion": "free"} if motion == "at_rest" else {}
    position, rotation, findings, _ = fly(run, settings=stated)
    ideal_position, ideal_attitude = ideal_errors(run, settings_of(run))
    assert rotation.size[300:].mean() < 2.0 * ideal_attitude[300:].mean()
    assert position.size[300:].mean() < 2.0 * ideal_position[300:].mean()
    assert (position.misleading | rotation.misleading).mean() < 0.01
    assert rotation.tracking[15:250].all() and rotation.tracking[302:].all()
    assert set(rotation.status[256:300]) == {Status.COASTING}
    assert not findings


def test_a_tumble_shows_the_inertia_and_the_centre_of_mass():
    run = short_flight(250, target_body__centre_of_mass_stddev=0.5)
    flown, J = fly(run), np.array(run.scenario["target_body.inertia"])
    for name, truth in (
        (".inertia.", 3 * J / J[:3].sum()),
        (".centre_of_mass.", run.tumble.centre_of_mass),
    ):
        value, stddev = calibration(flown, name)
        assert np.all(np.abs(value - truth) < 4.0 * stddev) and stddev.max() < 0.03
    assert not flown.position.misleading.any()


def test_what_a_pure_spin_cannot_show_keeps_its_stddev():
    body = {"target_body__inertia": (4, 6.5, 9, 0, 0, 0), "target_body__rate": (0, 0, 0.17)}
    flown = fly(short_flight(200, target_body__centre_of_mass_stddev=0.5, **body))
    assert calibration(flown, ".inertia.")[1][[0, 1, 2, 3]].min() > 0.15
    across, _, along = calibration(flown, ".centre_of_mass.")[1]
    assert across < 0.02 and along > 0.3
    assert not (flown.position.misleading | flown.rotation.misleading).any()


@pytest.mark.parametrize("flipped", [1, 2, 6])
def test_flips_in_the_first_readings_cost_only_those(flipped):
    position, rotation, *_ = fly(short_flight(40, own_orientation__flipped_first=flipped))
    assert rotation.tracking[flipped + 13 :].all() and position.tracking[flipped + 15 :].all()
    assert not (position.misleading | rotation.misleading).any()


def test_a_run_of_flips_is_named_and_left_out():
    run = short_flight(220)
    inputs = with_orientations(inputs_of(run), lambda q: q * HALF_TURN, 120, 190)
    position, rotation, findings, _ = fly(run, inputs)
    assert findings == ["camera_orientation_flipped"]
    assert set(rotation.status[127:190]) == {Status.COASTING} and rotation.tracking[193:].all()
    assert position.tracking[20:].all() and not (position.misleading | rotation.misleading).any()


def test_wild_orientations_do_not_spoil_the_position():
    run, rng = short_flight(200), np.random.default_rng(0)
    inputs = with_orientations(
        inputs_of(run), lambda _: Rotation.from_quat(rng.normal(size=4)), 120, 170
    )
    position, rotation, *_ = fly(run, inputs)
    assert not rotation.tracking[127:170].any() and rotation.tracking[185:].all()
    assert position.tracking[20:].all() and position.size[120:].max() < 0.05
    assert not (position.misleading | rotation.misleading).any()


def test_a_wild_position_at_the_start_is_not_blamed_on_the_rotation():
    periods = {f"sensors__camera__{kind}__period": 0.25 for kind in ("bearing", "range")}
    inputs = inputs_of(run := short_flight(30, **periods))
    second = [k for k, item in enumerate(inputs) if isinstance(item, RangeBearing)][1]
    inputs[second] = inputs[second]._replace(bearing=np.add(inputs[second].bearing, (0, 0.1, 0.1)))
    position, rotation, *_ = fly(run, inputs)
    assert Status.LOST in position.status
    assert position.tracking[40:].all() and rotation.tracking[40:].all()


def test_wild_positions_do_not_spoil_the_rotation():
    run, rng = short_flight(220), np.random.default_rng(0)
    inputs = [
        item._replace(range=item.range * rng.uniform(0.5, 2.0), bearing=rng.normal(size=3))
        if isinstance(item, RangeBearing) and 120 * S < item.stamp < 170 * S
        else item
        for item in inputs_of(run)
    ]
    position, rotation, *_ = fly(run, inputs)
    assert Status.LOST in position.status and position.tracking[-10:].all()
    assert rotation.tracking[15:].all() and not rotation.misleading.any()


def test_an_unreported_burn_does_not_spoil_the_rotation():
    position, rotation, *_ = fly(short_flight(170, burn__time=120, burn__delta_v=(0, 0.03, 0)))
    assert Status.LOST in position.status and position.tracking[-10:].all()
    assert rotation.tracking[15:].all() and not rotation.misleading.any()


def test_a_target_that_fires_a_thruster_is_lost_and_regained():
    run = short_flight(200, target_body__push=(0.05, 0, 0), target_body__push_time=(120, 121))
    position, rotation, *_ = fly(run)
    assert Status.LOST in rotation.status[120:135] and rotation.tracking[150:].all()
    assert not rotation.misleading[135:].any() and not position.misleading[135:].any()


def test_a_marker_that_does_not_move_as_the_orientations_say_is_named():
    run = short_flight(200)
    position, rotation, findings, _ = fly(
        run, settings={"sensors.camera.marker.position": (0, 0, 0.8)}
    )
    assert "marker_misfit" in findings and set(rotation.status[120:]) == {Status.LOST}
    assert not position.misleading[120:].any()


def test_a_driver_that_leaves_the_orientation_blank_gives_no_rotation():
    run = short_flight(40)
    position, rotation, findings, _ = fly(
        run, with_orientations(inputs_of(run), lambda _: Rotation.identity())
    )
    assert findings == ["camera_orientation_stuck"]
    assert not rotation.tracking.any() and not position.misleading.any()


def test_a_declared_symmetry_is_used_and_an_undeclared_one_is_named():
    run, rng = short_flight(150, own_marker__position=(0.0, 0.0, 0.8)), np.random.default_rng(0)
    inputs = with_orientations(
        inputs_of(run), lambda q: q * HALF_TURN if rng.random() < 0.5 else q, 3
    )
    position, rotation, findings, _ = fly(run, inputs, {"target_body.symmetry_order": 2})
    assert rotation.tracking[15:].all() and rotation.size[100:].mean() < 0.03 and not findings
    assert not (position.misleading | rotation.misleading).any()
    _, rotation, findings, _ = fly(run, inputs)
    assert not rotation.tracking.any() and set(findings) == {"ambiguous_orientation"}


def test_a_port_that_the_symmetry_leaves_open_is_never_tracking():
    run = short_flight(30, own_marker__position=(0.0, 0.0, 0.8))
    navigator = fly(run, settings={"target_body.symmetry_order": 2}).navigator
    assert (navigator.target().status, navigator.port().status) == (
        Status.TRACKING,
        Status.CONVERGING,
    )
    assert navigator.port().covariance[:3, :3].trace() > 1.0


def test_two_sensors_with_markers_delays_and_errors_of_their_own():
    errors = {
        "orientation.bias_stddev": 0.02,
        "orientation.wander_stddev": 0.01,
        "orientation.wander_time": 30,
    }
    lidar = {
        "orientation.stddev": 0.01,
        "delay": 0.7,
        "delay_stddev": 0.05,
        "bearing.period": 2,
        "range.period": 2,
        "marker.position": (-0.3, 0.2, 0.9),
        "marker.rotation": (0.5, -0.5, 0.5, 0.5),
        **errors,
    }
    changes = {f"sensors.lidar.{name}": value for name, value in lidar.items()}
    run = short_flight(
        200, sensor_names=("camera", "lidar"), attitude__spin=(0.0, 0.0, 0.001), **changes
    )
    flown = fly(run)
    for each in (flown.position, flown.rotation):
        assert each.tracking[20:].all() and each.nees[20:].mean() < 12.0
    truth = run.true_errors()
    for name, _, value, stddev in flown.navigator.calibration():
        if name in truth:
            assert abs(value - truth[name][-1]) < 4.0 * stddev
    assert calibration(flown, "orientation.bias")[1].max() < 0.012


def test_a_sensor_whose_orientation_fails_is_outvoted_by_another():
    run = short_flight(
        120, sensor_names=("camera", "lidar"), **{"sensors.lidar.orientation.stddev": 0.03}
    )
    rng = np.random.default_rng(0)
    inputs = [
        item._replace(quaternion=Rotation.from_quat(rng.normal(size=4)).as_quat())
        if isinstance(item, Orientation) and item.frame == "lidar" and item.stamp > 60 * S
        else item
        for item in inputs_of(run)
    ]
    _, rotation, findings, _ = fly(run, inputs)
    assert rotation.tracking[15:].all() and not rotation.misleading.any()
    assert "lidar_orientation_flipped" in findings


def test_a_second_orientation_in_each_message_is_told_from_the_true_one():
    run, rng = short_flight(60), np.random.default_rng(0)
    inputs = []
    for item in inputs_of(run):
        inputs += [
            item,
            *with_orientations([item], lambda _: Rotation.from_quat(rng.normal(size=4))),
        ][: 1 + isinstance(item, Orientation)]
    rotation = fly(run, inputs).rotation
    assert rotation.tracking[20:].all() and not rotation.misleading.any()


def test_neither_the_order_of_arrival_nor_queries_change_the_result():
    run = short_flight(90, own_delay=0.3)
    late = inputs_of(short_flight(90, own_delay=0.3, faults__max_delay=4.0))
    navigator = Navigator(settings_of(run))
    for number, item in enumerate(late):
        navigator.add(item)
        if number % 25 == 24:
            navigator.port(navigator.newest_stamp + 7 * S)
    in_order = fly(run).navigator
    for query in (Navigator.target, Navigator.chaser_in_port):
        for ours, theirs in zip(query(navigator), query(in_order), strict=True):
            assert_array_equal(ours, theirs)


def test_with_the_setting_off_orientations_leave_no_trace():
    inputs, _ = simulate("tumbling", 30)
    settings = {"sensor_names": ["camera"]}
    (ours, navigator), (theirs, _) = (
        navigate(each, settings)
        for each in (inputs, [i for i in inputs if not isinstance(i, Orientation)])
    )
    assert_array_equal(numbers(ours), numbers(theirs))
    assert not navigator.refusals and navigator.target().status is Status.WAITING
    with pytest.raises(InputError, match=r"target_body\.estimate"):
        navigator.port()


@pytest.mark.parametrize("quaternion", [(0, 0, 0, 0), (0, 0, 0, 2), (0, 0, np.nan, 1)])
def test_a_quaternion_that_is_no_rotation_is_refused_by_name(quaternion):
    refusal = Navigator({"target_body.estimate": True}).add(Orientation(S, quaternion))
    assert refusal[:2] == ("orientation", "invalid") and "quaternion has length" in refusal.detail


def relative_pose(run, second, port_position, port_rotation):
    """Of the chaser's body in the port's frame."""
    R, _ = run.tumble.at(np.array([second]))
    r = run.flight.position_at(np.array([second]))[0]
    position = port_rotation.inv().apply(
        R[0].inv().apply(r) - port_position + run.tumble.centre_of_mass
    )
    return position, (R[0] * port_rotation).inv() * Rotation.from_rotvec(second * run.scenario.spin)


def test_the_chaser_in_the_ports_frame_and_the_port_ahead_are_as_good_as_they_say():
    run = short_flight(
        260, attitude__spin=(0.002, 0.0, 0.001), target_body__centre_of_mass_stddev=0.1
    )
    place, turn = np.array([1.0, -0.5, 0.2]), Rotation.from_rotvec([0.3, 1.0, -0.4])
    port = {"target_body.port.position": place, "target_body.port.rotation": turn.as_quat()}
    navigator = fly(run, [i for i in inputs_of(run) if i.stamp <= 201 * S], port).navigator

    pose = navigator.chaser_in_port()
    (before, was), (now, R), (after, will) = (
        relative_pose(run, 200.0 + step, place, turn) for step in (-0.01, 0.0, 0.01)
    )
    errors = [now - pose.position, (R * Rotation.from_quat(pose.orientation).inv()).as_rotvec()]
    errors += [
        (after - before) / 0.02 - pose.velocity,
        (will * was.inv()).as_rotvec() / 0.02 - pose.rate,
    ]
    error = np.concatenate(errors)
    assert error @ np.linalg.solve(pose.covariance, error) < 35.0
    assert np.linalg.norm(errors[0]) < 0.3 and pose.status is Status.TRACKING

    ahead, (R, _) = navigator.port(261 * S), run.tumble.at(np.array([260.0]))
    error = R[0].apply(place - run.tumble.centre_of_mass) - ahead.position
    error = np.concatenate(
        (error, (R[0] * turn * Rotation.from_quat(ahead.orientation).inv()).as_rotvec())
    )
    assert error @ np.linalg.solve(ahead.covariance[:6, :6], error) < 27.9
    assert np.linalg.norm(error[:3]) < 0.1 and ahead.status is Status.COASTING


def test_the_smoother_is_better_than_the_filter_and_honest():
    run, smoother = short_flight(250, faults__blackout=(150, 190)), Smoother()
    navigator = Navigator(settings_of(run), on_settled_epoch=smoother.add)
    for item in inputs_of(run):
        navigator.add(item)
    navigator.finish()
    rows, targets = zip(*smoother.results_with_target(), strict=True)
    position, rotation = errors_of(run, [row.estimate for row in rows], targets)
    filtered = fly(run)
    assert rotation.size[20:200].mean() < 0.7 * filtered.rotation.size[20:200].mean()
    assert position.size.mean() < 0.5 * filtered.position.size.mean()
    assert (position.misleading | rotation.misleading).mean() < 0.01


def test_a_restart_goes_on_from_the_state_file(tmp_path):
    run, path = short_flight(150), tmp_path / "state.json"
    inputs = inputs_of(run)
    before = fly(run, [item for item in inputs if item.stamp <= 101 * S]).navigator
    path.write_text(state_file.snapshot(before))
    assert json.loads(path.read_text())["version"] == 4

    resumed = Navigator(settings_of(run))
    state_file.resume(resumed, path, 104 * S)
    assert_allclose(
        resumed.target(101 * S).covariance, before.target().covariance, rtol=1e-6, atol=1e-12
    )
    for item in (item for item in inputs if item.stamp > 103 * S):
        resumed.add(item)
    ours, whole = resumed.target(), fly(run).navigator.target()
    assert ours.status is Status.TRACKING
    assert ours.covariance.trace() < 1.5 * whole.covariance.trace()
    assert (
        Rotation.from_quat(ours.orientation) * Rotation.from_quat(whole.orientation).inv()
    ).magnitude() < 0.01


@pytest.mark.parametrize("is_saved_with_it", [False, True])
def test_a_state_file_opens_when_the_setting_has_changed_since(tmp_path, is_saved_with_it):
    run, path = short_flight(60, own_marker__position=(0, 0, 0)), tmp_path / "state.json"
    inputs, off = inputs_of(run), {"target_body.estimate": False}
    before = fly(
        run, [i for i in inputs if i.stamp <= 31 * S], {} if is_saved_with_it else off
    ).navigator
    path.write_text(state_file.snapshot(before))
    resumed = Navigator(settings_of(run, off if is_saved_with_it else {}))
    state_file.resume(resumed, path, 31 * S)
    for item in (item for item in inputs if item.stamp > 31 * S):
        resumed.add(item)
    assert resumed.estimate().status is Status.TRACKING
    assert resumed.target().status is (Status.WAITING if is_saved_with_it else Status.TRACKING)


def test_the_known_part_of_the_thrusts_error_is_allowed_for():
    inputs, _ = simulate("rbar", 60)
    doubled = [
        i._replace(acceleration=np.multiply(2.0, i.acceleration))
        if hasattr(i, "acceleration")
        else i
        for i in inputs
    ]
    assert_allclose(
        numbers(navigate(doubled, {"thrust.scale": -0.5})[0]), numbers(navigate(inputs)[0])
    )
