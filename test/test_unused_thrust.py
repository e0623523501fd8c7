"""Thrusters' own frames, and thrust that cannot be used."""

import json

import numpy as np
import pytest
from inertial_flight import MASS, SETTINGS, START, InertialFlight
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from stack_messages import link

from eqf_relnav import Attitude, Force, Navigator, RangeBearing, StaticTransform, Status, Thrust
from eqf_relnav.navigation import state_file
from support import S, navigate, nees, numbers, simulate

MOUNTS = {"left": Rotation.from_rotvec([0, 0, 0.4]), "right": Rotation.from_rotvec([1, 0, -0.4])}
TRANSFORMS = [link(StaticTransform, 0, "chaser_body", name, turn) for name, turn in MOUNTS.items()]


@pytest.fixture(scope="module")
def flight():
    """It fires from 40 s to 70 s."""
    return InertialFlight([-60.0, 5.0, 8.0], duration=110)


def with_forces(flight, change):
    inputs = flight.inputs("chaser")
    return [new for item in inputs for new in (change(item) if type(item) is Force else [item])]


def by_thrusters(item):
    half = 0.5 * np.array(item.force)
    return [Force(item.stamp, turn.inv().apply(half), name) for name, turn in MOUNTS.items()]


def misleading(updates, truth):
    estimates = (update.estimate for update in updates)
    return sum(e.status is Status.TRACKING and nees(e, truth) > 27.9 for e in estimates)


@pytest.mark.parametrize("place", [0, 150])
def test_forces_in_thrusters_frames_add_up_whenever_their_mounts_come(flight, place):
    inputs = with_forces(flight, by_thrusters)
    updates, _ = navigate([*inputs[:place], *TRANSFORMS, *inputs[place:]], SETTINGS)
    expected, _ = navigate(flight.inputs("chaser"), SETTINGS)
    assert_allclose(numbers(updates), numbers(expected), rtol=0, atol=1e-9)


def halves(item):
    x, y, z = 0.5 * np.array(item.force)
    return [item._replace(force=(x, y + side * z, z)) for side in (-1, 1)]


@pytest.mark.parametrize(
    ("change", "cause", "delta_v"),
    [
        (halves, "duplicate", 0.065),
        (lambda item: [item._replace(force=0.5 * item.force)] * 2, "duplicate", 0.047),
        (by_thrusters, "no_mount", 0.094),
    ],
)
@pytest.mark.parametrize("is_blind", [False, True])
def test_a_known_size_widens_the_covariance(flight, change, cause, delta_v, is_blind):
    inputs = [
        item
        for item in with_forces(flight, change)
        if not (is_blind and type(item) is RangeBearing and 35 < (item.stamp - START) / S < 90)
    ]
    updates, navigator = navigate(inputs, SETTINGS)
    assert max(nees(update.estimate, flight.truth) for update in updates) < 27.9
    assert (updates[-1].estimate.status, navigator.health().losses) == (Status.TRACKING, 0)
    assert navigator.refusals["chaser/force", cause] or is_blind
    (finding,) = navigator.health().findings
    assert finding[:2] == ("chaser/force", "unused_thrust")
    assert float(finding.detail.split("Δv, ")[1].split()[0]) == pytest.approx(delta_v, rel=0.15)


def test_which_duplicate_came_first_changes_nothing(flight):
    one, other = (
        navigate(with_forces(flight, lambda item, order=order: halves(item)[::order]), SETTINGS)[0]
        for order in (1, -1)
    )
    assert_array_equal(numbers(one), numbers(other))


def test_a_burn_with_no_attitude_widens_the_covariance(flight):
    inputs = [
        item
        for item in flight.inputs("chaser")
        if not (type(item) is Attitude and 25 < (item.stamp - START) / S < 75)
    ]
    updates, navigator = navigate(inputs, SETTINGS)
    assert max(nees(update.estimate, flight.truth) for update in updates) < 27.9
    assert navigator.refusals["chaser/force", "no_attitude"] == 30
    assert navigator.health().losses == 0


def test_body_thrust_without_attitude_is_not_passed_over_in_silence():
    inputs, truth = simulate(duration=300)
    inputs = [i._replace(frame="chaser_body") if isinstance(i, Thrust) else i for i in inputs]
    updates, navigator = navigate(inputs)
    assert (misleading(updates, truth), navigator.health().losses) == (0, 0)
    assert navigator.refusals["chaser/thrust", "no_attitude"] == 300
    constant_gains, _ = navigate(inputs[:30], {"gains": "constant"})
    assert constant_gains[-1].estimate.status is Status.LOST


def test_a_force_with_no_mass_ends_tracking_until_a_new_track_follows(flight):
    updates, navigator = navigate(flight.inputs("chaser"), SETTINGS | {"chaser.mass": 0.0})
    statuses = [update.estimate.status for update in updates]
    assert set(statuses[20:41]) == set(statuses[85:]) == {Status.TRACKING}
    assert set(statuses[41:72]) == {Status.LOST}
    assert misleading(updates, flight.truth) == 0
    assert navigator.refusals == {("chaser/force", "no_mass"): 2}


def test_a_force_with_no_mass_beside_the_same_thrust_costs_nothing():
    inputs = simulate(duration=30)[0]
    forces = [Force(i.stamp, MASS * np.array(i.acceleration)) for i in inputs if type(i) is Thrust]
    for settings in ({}, {"chaser.mass": MASS}):
        both = navigate(sorted(inputs + forces, key=lambda item: item.stamp), settings)[0]
        assert_allclose(numbers(both), numbers(navigate(inputs)[0]), rtol=0, atol=1e-9)


def test_the_saved_sum_of_thrusters_gives_way_to_their_next_messages(flight, tmp_path):
    inputs, path, stop = with_forces(flight, by_thrusters), tmp_path / "state", START + 69 * S
    _, before = navigate([*TRANSFORMS, *(i for i in inputs if i.stamp <= stop)], SETTINGS)
    path.write_text(state_file.snapshot(before))
    saved = json.loads(path.read_text())["state"]["thrust"][1]
    assert np.linalg.norm(saved) == pytest.approx(np.linalg.norm([0.3, 0.1, 0.2]) / MASS)
    after = Navigator(SETTINGS)
    state_file.resume(after, path, stop)
    for item in (*TRANSFORMS, *(i for i in inputs if i.stamp >= stop)):
        after.add(item)
    assert after.inputs_in_force(after.newest_stamp)[1].acceleration == (0, 0, 0)
    assert (nees(after.estimate(), flight.truth) < 27.9, after.health().losses) == (True, 0)
