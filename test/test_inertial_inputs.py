"""Orbits, attitude, force and mounts as stacks publish them, in the library."""

import numpy as np
import pytest
from inertial_flight import LEVER_ARM, MOUNT, SETTINGS, START, InertialFlight
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from eqf_relnav import (
    Attitude,
    ChaserOrbit,
    Force,
    InputError,
    Navigator,
    RangeBearing,
    Settings,
    StaticTransform,
    Status,
    TargetEphemeris,
    TargetOrbit,
)
from eqf_relnav.navigation import state_file
from support import RADIUS, N, S, navigate, nees, numbers


@pytest.fixture(scope="module")
def near():
    return InertialFlight((-300.0, 50.0, 80.0))


@pytest.fixture(scope="module")
def far():
    return InertialFlight((-30e3, 200.0, 500.0))


def assert_as_good(updates, reference, truth, sigmas=0.3):
    ours, theirs = updates[-1].estimate, reference[-1].estimate
    stddev = np.sqrt(theirs.covariance.diagonal())
    apart = np.r_[ours.position - theirs.position, ours.velocity - theirs.velocity]
    assert ours.status is Status.TRACKING
    assert_allclose(apart / stddev, 0, atol=sigmas)
    assert_allclose(np.sqrt(ours.covariance.diagonal()), stddev, rtol=0.05)
    assert max(nees(update.estimate, truth) for update in updates) < 27.9


@pytest.mark.parametrize("orbit", ["target", "chaser"])
@pytest.mark.parametrize("flight", ["near", "far"])
def test_each_form_gives_the_estimate_of_the_lvlh_form(flight, orbit, request):
    flight = request.getfixturevalue(flight)
    updates, navigator = navigate(flight.inputs(orbit), SETTINGS)
    assert not navigator.refusals
    assert navigator.health().orbit_source == f"{orbit}/orbit"
    assert_as_good(updates, navigate(flight.inputs(), SETTINGS)[0], flight.truth)


def test_a_sparse_orbit_of_the_chaser_is_carried_through_its_burn(far):
    inputs = [i for i in far.inputs("chaser") if type(i) is not ChaserOrbit or i.stamp == START]
    assert_as_good(navigate(inputs, SETTINGS)[0], navigate(far.inputs(), SETTINGS)[0], far.truth)


def test_earth_fixed_inputs_give_the_same(near):
    pytest.importorskip("erfa")
    from eqf_relnav.orbit_files.earth_frames import earth_fixed_axes

    def to_earth(stamp):
        return Rotation.from_matrix(np.reshape(earth_fixed_axes(stamp), (3, 3))).inv()

    def earth_fixed(item):
        if type(item) is Attitude:
            turned = to_earth(item.stamp) * Rotation.from_quat(item.quaternion)
            return Attitude(item.stamp, turned.as_quat(), "ecef")
        if type(item) is TargetOrbit:
            position, velocity = to_earth(item.stamp).apply([item.position, item.velocity])
            velocity -= np.cross([0, 0, 7.292115e-5], position)
            return TargetOrbit(item.stamp, position, velocity, "ecef")
        return item

    updates = navigate(map(earth_fixed, near.inputs("target")), SETTINGS)[0]
    assert_as_good(updates, navigate(near.inputs("target"), SETTINGS)[0], near.truth, 0.02)


def test_a_file_gives_the_same_and_names_a_stamp_outside_it(near, tmp_path):
    pytest.importorskip("erfa")
    dates = np.datetime64(START, "ns") + (near.times[:141:10] * S).astype("m8[ns]")
    rows = [
        " ".join(map(str, (date, *state / 1e3)))
        for date, state in zip(dates, near.target[::10], strict=False)
    ]
    head = "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2023-01-01T00:00:00\nORIGINATOR = TEST\n"
    meta = (
        "OBJECT_NAME = T\nOBJECT_ID = 1\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\nTIME_SYSTEM = UTC\n"
    )
    span = f"START_TIME = {dates[0]}\nSTOP_TIME = {dates[-1]}\n"
    (tmp_path / "t.oem").write_text(f"{head}META_START\n{meta}{span}META_STOP\n" + "\n".join(rows))
    refusals, updates = [], []
    settings = {**SETTINGS, "ephemeris.file": str(tmp_path / "t.oem")}
    navigator = Navigator(settings, on_settled=updates.append, on_refusal=refusals.append)
    for item in near.inputs("target"):
        if type(item) is not TargetOrbit:
            navigator.add(item)
    navigator.finish()
    assert_as_good(
        updates[:141], navigate(near.inputs("target"), SETTINGS)[0][:141], near.truth, 0.1
    )
    assert updates[-1].estimate.status is Status.WAITING
    assert "t.oem" in refusals[0].detail


def test_the_chasers_own_orbit_wins_over_a_poor_one_of_the_target(far):
    position, velocity = np.split(far.target[0], 2)
    along = Rotation.from_rotvec(3e3 / 6.9e6 * np.cross(position, velocity) / (6.9e6 * 7606))
    inputs = [TargetOrbit(START, *along.apply([position, velocity])), *far.inputs("chaser")]
    prior = {"initial.from_orbits": True, "initial.position_stddev": (3e3, 100, 100)}
    updates = navigate(inputs, {**SETTINGS, **prior, "range.mode": "inhibit"})[0]
    untouched = navigate(
        inputs[:9], {**SETTINGS, **prior, "range.mode": "inhibit", "bearing.mode": "inhibit"}
    )
    assert untouched[0][0].estimate.position[0] == pytest.approx(-33e3, abs=10)
    assert max(nees(update.estimate, far.truth) for update in updates) < 27.9

    updates, navigator = navigate(inputs, {**SETTINGS, **prior, "ephemeris.source": "target_orbit"})
    assert navigator.health().orbit_source == "target/orbit"
    assert nees(updates[-1].estimate, far.truth) > 100


@pytest.mark.parametrize("orbit", ["target", "chaser"])
def test_any_order_within_the_history_gives_exactly_the_same(near, orbit):
    rng, inputs, settled = np.random.default_rng(0), list(near.inputs(orbit)), []
    inputs = [
        i for i in inputs if type(i) not in (TargetOrbit, ChaserOrbit) or i.stamp % (7 * S) == 0
    ]
    navigator = Navigator(SETTINGS, on_settled=settled.append, on_update=id)
    for item in sorted(inputs, key=lambda item: item.stamp + rng.uniform(0, 29 * S)):
        assert navigator.add(item) is None
        navigator.estimate(navigator.newest_stamp + int(rng.choice([-9, 0, 6])) * S)
    navigator.finish()
    assert_array_equal(numbers(settled), numbers(navigate(inputs, SETTINGS)[0]))


def test_a_mount_comes_from_static_transforms_where_no_setting_gives_it(near):
    bracket, shift = Rotation.from_rotvec([1.0, 0.0, 0.2]), np.array([0.1, 0.2, 0.3])
    inner = bracket.inv().apply(LEVER_ARM - shift), (bracket.inv() * MOUNT).as_quat()
    chain = [
        StaticTransform(0, *inner, "chaser_sensor", "bracket"),
        StaticTransform(0, shift, bracket.as_quat(), "bracket", "chaser_body"),
    ]
    inputs, expected = list(near.inputs()), numbers(navigate(near.inputs(), SETTINGS)[0])
    unstated = {name: value for name, value in SETTINGS.items() if not name.startswith("sensor.")}
    assert_allclose(
        numbers(navigate([*inputs[:40], *chain, *inputs[40:]], unstated)[0]), expected, atol=1e-8
    )
    wrong = StaticTransform(0, (9, 9, 9), (1, 0, 0, 0), "chaser_sensor", "chaser_body")
    assert_array_equal(numbers(navigate([wrong, *inputs], SETTINGS)[0]), expected)


def test_the_mass_can_change_while_a_force_is_held():
    navigator = Navigator({"chaser.mass": 100})
    navigator.add(TargetEphemeris(0, (0, -N, 0), (0, 0, 0), (0, 0, -RADIUS)))
    navigator.set_state(0, (100, 0, 0), (0, 0, 0))
    navigator.add(Force(0, (0, 1.0, 0)))
    navigator.add(RangeBearing(10 * S))
    navigator.configure({"chaser.mass": 50})
    assert navigator.estimate(20 * S).velocity[1] == pytest.approx(0.3, rel=1e-3)
    with pytest.raises(InputError, match="cannot go back to 0"):
        navigator.configure({"chaser.mass": 0})


def test_a_state_file_carries_on_from_inertial_inputs(near, tmp_path):
    navigator = navigate([i for i in near.inputs("chaser") if i.stamp <= START + 50 * S], SETTINGS)[
        1
    ]
    state_file.write_atomically(tmp_path / "state", state_file.snapshot(navigator))
    resumed = Navigator(SETTINGS)
    state_file.resume(resumed, tmp_path / "state", START + 51 * S)
    ours, theirs = (each.estimate(START + 51 * S) for each in (resumed, navigator))
    assert_allclose(ours.velocity, theirs.velocity, atol=1e-5)


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        (Force(S, (1, 0, 0)), "chaser.mass"),
        (TargetOrbit(S, (7000, 0, 0), (0, 7.5, 0)), "use metres"),
        (TargetOrbit(S, (7e6, 0, 0), (0, 7.5, 0)), "km/s"),
        (ChaserOrbit(S, (7e6, 0, 0), (0, 0, 0)), "no orbit"),
        (ChaserOrbit(S, (7e6, 0, np.nan), (0, 7500, 0)), "position"),
        (ChaserOrbit(S, (7e6, 0, 0), (0, 7500, 0), "map"), "'map' is not one of eci, ecef"),
        (ChaserOrbit(S, (7e6, 0, 0), (0, 7500, 0), "ecef"), "Unix UTC"),
        (StaticTransform(0, (0, 0, 0), (0, 0, 0, 0), "a", "b"), "quaternion"),
    ],
)
def test_what_cannot_be_is_refused_with_its_cause(item, cause):
    assert cause in Navigator().add(item).detail


def test_an_inertial_attitude_says_that_it_needs_an_inertial_orbit(near):
    refusals, inputs = [], list(near.inputs())[:40]
    navigator = Navigator(SETTINGS, on_refusal=refusals.append)
    for item in inputs:
        navigator.add(item._replace(frame="eci") if type(item) is Attitude else item)
    navigator.finish()
    assert "needs target/orbit" in refusals[0].detail


def test_settings_that_exclude_each_other():
    with pytest.raises(InputError, match="cannot both"):
        Settings({"initial.from_orbits": True, "initial.position": (1, 2, 3)})
    with pytest.raises(InputError, match="a number or a list of 3"):
        Settings({"initial.position_stddev": (1, 2)})
