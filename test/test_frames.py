"""Axes, attitude and sensor mounts."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation, Slerp

from eqf_relnav import (
    Attitude,
    Navigator,
    Outcome,
    Range,
    RangeBearing,
    Status,
    TargetEphemeris,
    Thrust,
)
from eqf_relnav.common.rotations import slerp
from support import S, change_measurements, navigate, nees, numbers, simulate


def rotated(item, turn):
    if isinstance(item, TargetEphemeris):
        return TargetEphemeris(item.stamp, *turn.apply(item[1:5]))
    return type(item)(item.stamp, turn.apply(item[1]), *item[2:])


def test_slerp_agrees_with_scipy(rng):
    ends = Rotation.from_quat(rng.normal(size=(2, 4)))
    computed = slerp(*map(tuple, ends.as_quat()), 0.3)
    assert_allclose(np.reshape(computed, (3, 3)), Slerp([0, 1], ends)(0.3).as_matrix(), atol=1e-12)


@pytest.mark.parametrize(
    "axes",
    [[[0, 0, -1], [1, 0, 0], [0, -1, 0]], Rotation.from_rotvec([1, 2, 3]).as_matrix()],
    ids=["RTN", "any"],
)
def test_other_axes_give_the_same_estimate(axes):
    inputs, _ = simulate("j2", 100, changes={"orbit.eccentricity": 0.1, "chaser.guidance": "line"})
    turn = Rotation.from_matrix(axes)
    lvlh, other = (
        navigate(i)[0][-1].estimate for i in (inputs, [rotated(i, turn) for i in inputs])
    )
    both = np.kron(np.eye(2), axes)
    assert_allclose(other.position, turn.apply(lvlh.position), atol=1e-8)
    assert_allclose(other.covariance, both @ lvlh.covariance @ both.T, atol=1e-10)


@pytest.mark.parametrize("origin_range", [0.1, 3e5])
def test_the_charts_origin_has_no_effect(origin_range):
    inputs, _ = simulate()
    moved = navigate(inputs, {"origin_range": origin_range})[0]
    assert_allclose(numbers(moved), numbers(navigate(inputs)[0]), atol=1e-8)


@pytest.mark.parametrize("distance", [0.1, 3e5])
def test_it_works_at_any_range_with_the_same_settings(distance):
    inputs, truth = simulate(
        "circumnavigation",
        200,
        changes={"chaser.position": (distance, 0, 0), "chaser.velocity": (0, 0, -5e-4 * distance)},
    )
    updates = navigate(inputs)[0]
    assert updates[-1].estimate.status is Status.TRACKING
    assert max(nees(update.estimate, truth) for update in updates) < 30


def test_body_and_sensor_frames_give_the_estimate_of_the_orbital_frame():
    inputs, _ = simulate()
    mount = Rotation.from_rotvec([0.3, -1.0, 0.5])

    def attitude(stamp):
        return Rotation.from_rotvec(np.array([0.02, 0.05, -0.03]) * stamp / S)

    turned = [Attitude(t, attitude(t).as_quat()) for t in range(0, 64 * S, 17 * S // 10)]
    for item in inputs:
        if isinstance(item, Thrust):
            item = rotated(item, attitude(item.stamp).inv())._replace(frame="chaser_body")
        elif isinstance(item, RangeBearing):
            item = rotated(item, (attitude(item.stamp) * mount).inv())._replace(
                frame="chaser_sensor"
            )
        turned.append(item)
    updates = []
    navigator = Navigator({"sensor.rotation": mount.as_quat()}, on_update=updates.append)
    for item in sorted(turned, key=lambda item: item.stamp):
        navigator.add(item)
    assert_allclose(numbers(updates), numbers(navigate(inputs)[0]), atol=1e-8)


def test_lever_arms_are_taken_out():
    _, truth = simulate(duration=40)
    turn, camera, ranger = Rotation.from_rotvec([1.0, 0.2, 0.0]), [2.0, 0.0, 1.0], [0.0, -3.0, 2.0]
    inputs = [item for item in simulate(duration=40)[0] if not isinstance(item, RangeBearing)]
    for stamp, state in truth.items():
        sight = -state[:3] - turn.apply(camera)
        distance = np.linalg.norm(state[:3] + turn.apply(ranger))
        inputs += [
            Attitude(stamp, turn.as_quat()),
            RangeBearing(stamp, turn.inv().apply(sight), frame="chaser_sensor"),
            Range(stamp, distance, frame="chaser_range_sensor"),
        ]
    settings = {"sensor.lever_arm": camera, "range_sensor.lever_arm": ranger, "history": 60}
    updates = navigate(inputs, settings)[0]
    assert_allclose(updates[1].estimate.position, truth[S][:3], atol=1e-9)
    assert_allclose(updates[-1].estimate.position, truth[41 * S][:3], atol=0.005)


def test_without_attitude_a_body_bearing_is_counted_and_its_range_is_used():
    inputs = change_measurements(
        simulate(duration=20)[0],
        lambda m: m._replace(frame="chaser_body") if m.stamp > 18 * S else m,
    )
    updates, navigator = navigate(inputs)
    assert (updates[-1].bearing.outcome, updates[-1].range.outcome) == (
        Outcome.NO_ATTITUDE,
        Outcome.FUSED,
    )
    assert navigator.refusals == {("range_bearing", "no_attitude"): 3}
