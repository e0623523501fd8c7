"""The target's rotation: its equations against SciPy, the simulator and their own differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from tumbles import short_flight

from eqf_relnav import InputError, Settings
from eqf_relnav.common import so3
from eqf_relnav.error_models.motion import Interval
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.target.coupling import _with_gain, _with_marginal
from eqf_relnav.target_body import inertia
from eqf_relnav.target_body.dynamics import turned
from eqf_relnav.target_body.filter import Rotation as State
from eqf_relnav.target_body.filter import compared, kept_physical, propagated
from eqf_relnav.target_body.marker import MarkerView
from support import N

ON = {"target_body.estimate": True}


def random_inertia(rng):
    M = rng.normal(size=(3, 5))
    M = M @ M.T
    return inertia.coordinates(M.trace() * np.eye(3) - M)


def differences(function, size, step=1e-6):
    return np.column_stack([(function(e) - function(-e)) / (2 * step) for e in step * np.eye(size)])


def random_covariance(rng, size):
    root = rng.normal(size=(size, 2 * size))
    return root @ root.T


def test_so3_agrees_with_scipy_up_to_half_a_turn(rng):
    turns = rng.normal(size=(4, 3))
    turns *= (
        np.array([[0.0], [1e-9], [1.0], [np.pi - 1e-9]]) / np.linalg.norm(turns, axis=1)[:, None]
    )
    R = Rotation.from_rotvec(turns)
    assert_allclose(so3.exp(turns), R.as_matrix(), atol=1e-14)
    assert_allclose(so3.log(R.as_matrix()), turns, atol=1e-12)
    assert_allclose(
        so3.from_quaternion(3.0 * so3.quaternion(R.as_matrix())), R.as_matrix(), atol=1e-14
    )


@pytest.mark.parametrize("motion", ["at_rest", "rocket_body", "nearly_symmetric"])
def test_the_dynamics_follow_the_simulator_which_shares_no_equation_with_them(motion):
    run = short_flight(200, motion)
    (first, last), (w, last_w) = run.tumble.at(np.array([0.0, 200.0]))
    R = first.as_matrix()
    k = inertia.coordinates(inertia.from_elements(run.scenario["target_body.inertia"]))
    for second in range(200):
        down = Rotation.from_rotvec([0.0, -N * (second + 0.5), 0.0]).apply([0.0, 0.0, 1.0])
        R, w, _ = turned(R, w, k, np.sqrt(3.0) * N * down, 1.0)
    assert_allclose(so3.exp(np.array([0.0, 200 * N, 0.0])) @ R, last.as_matrix(), atol=3e-4)
    assert_allclose(w, last_w, atol=1e-5)
    assert np.linalg.norm(last_w) > 3e-5  # at rest, the gravity gradient has set it turning


def test_the_transition_matrix_is_the_derivative_of_the_error(rng):
    R = so3.exp(rng.normal(size=3))
    w = 0.1 * rng.normal(size=3)
    k = random_inertia(rng)
    g = 0.01 * rng.normal(size=3)
    end = turned(R, w, k, g, 3.0)

    def error(e):
        other = turned(R @ so3.exp(e[:3]), w + e[3:6], k + e[6:], g, 3.0)
        return np.concatenate((so3.log(end.R.T @ other.R), other.w - end.w, e[6:]))

    assert_allclose(end.Phi, differences(error, 11), atol=0.01, rtol=0.01)


def test_a_stack_moves_as_its_members_do(rng):
    R = so3.exp(rng.normal(size=(3, 3)))
    w = 0.02 * rng.normal(size=(3, 3))
    g = 1e-3 * rng.normal(size=(3, 3))
    k, seconds = np.array([random_inertia(rng) for _ in range(3)]), np.array([1.0, -0.5, 0.0])
    alone = [turned(*each) for each in zip(R, w, k, g, seconds, strict=True)]
    for stack, members in zip(turned(R, w, k, g, seconds), zip(*alone, strict=True), strict=True):
        assert_allclose(stack, members, atol=1e-12)


def layout_with_every_error(rng):
    stated = {
        "orientation.bias_stddev": 0.01,
        "sensor.delay_stddev": 0.1,
        "bearing.bias_stddev": 0.01,
        "target_body.centre_of_mass_stddev": 0.1,
    }
    marker = {
        "marker.position": rng.normal(size=3),
        "marker.rotation": so3.quaternion(so3.exp(rng.normal(size=3))),
    }
    return Configuration(Settings({**ON, **stated, **marker})).target, marker


def test_an_orientation_is_compared_as_the_equation_has_it(rng):
    layout, marker = layout_with_every_error(rng)
    x = np.concatenate(
        ([0, 0, 0], 0.1 * rng.normal(size=3), np.zeros(5), 1e-3 * rng.normal(size=7))
    )
    state, M = State(so3.exp(rng.normal(size=3)), x), so3.from_quaternion(marker["marker.rotation"])
    names, camera = [each.name for each in layout.states], so3.exp(rng.normal(size=3))
    bias, turn = (
        slice(at := names.index(f"{n}.bias.x"), at + 3) for n in ("orientation", "bearing")
    )
    by_turn = camera @ np.eye(18)[turn]

    def residual(step):
        R, true = state.plus(step)
        then = R @ so3.exp(-true[names.index("sensor.delay")] * true[3:6])
        seen = camera @ so3.exp(true[turn]) @ camera.T @ then @ M @ so3.exp(true[bias]) @ M.T
        return compared(state, seen, 0, by_turn, layout.model)[0]

    assert_allclose(residual(np.zeros(18)), 0.0, atol=1e-6)
    H = compared(state, state.R, 0, by_turn, layout.model)[1]
    assert_allclose(H, differences(residual, 18), atol=5e-3)


def test_a_roll_of_a_round_body_is_no_error_of_its_estimate(rng):
    axis = rng.normal(size=3)
    settings = {**ON, "target_body.symmetry_order": 0, "target_body.symmetry_axis": axis}
    model = Configuration(Settings(settings)).target.model
    state = State(
        so3.exp(rng.normal(size=3)), np.r_[0, 0, 0, 0.1 * rng.normal(size=3), model.mean[6:]]
    )
    roll = so3.exp(1e-6 * axis)
    rolled = State(state.R @ roll, np.r_[0, 0, 0, roll.T @ state.w, model.mean[6:]])
    end, Phi, _ = propagated(state, np.zeros(3), Interval(0.0), model, 0.0)
    assert np.abs(Phi @ rolled.minus(state)).max() < 1e-4 * np.abs(rolled.minus(end)).max()


def test_the_markers_offset_and_its_derivative(rng):
    layout, marker = layout_with_every_error(rng)
    R, size, (own,) = so3.exp(rng.normal(size=3)), layout.size, layout.markers.values()
    view, mean = MarkerView(own, R, np.eye(3, 11), np.zeros(11)), 1e-3 * rng.normal(size=size)
    mean[own.centre : own.centre + 3], mean[own.body + 3 : own.body + 6] = (
        rng.normal(size=(2, 3)) * 0.2
    )

    def exact(step):
        x = mean + step
        turn = so3.exp(x[own.body : own.body + 3]) @ so3.exp(
            -x[own.delay] * x[own.body + 3 : own.body + 6]
        )
        return -R @ turn @ (marker["marker.position"] - x[own.centre : own.centre + 3])

    offset, G = view.offset(mean[6:], np.zeros((size, size)))
    assert_allclose(offset + G @ mean, exact(0.0), atol=1e-5)
    assert_allclose(G, differences(exact, size), atol=0.01)


def test_a_step_is_shortened_to_an_inertia_that_a_body_can_have(rng):
    step = np.concatenate((np.zeros(6), 2.0 * rng.normal(size=5)))
    J = inertia.matrix(kept_physical(np.zeros(11), step, np.eye(11))[6:])
    assert inertia.why_impossible(inertia.elements_of(inertia.matrix(step[6:])))
    assert not inertia.why_impossible(inertia.elements_of(J))


def test_a_new_marginal_and_its_gain_are_what_a_measurement_of_those_states_gives(rng):
    P, mean, places = random_covariance(rng, 7), rng.normal(size=7), np.array([1, 4, 5])
    H = rng.normal(size=(2, 3)) @ np.eye(7)[places]
    gain = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.eye(2))
    after = mean + gain @ rng.normal(size=2), P - gain @ H @ P
    prior, posterior = ((m[places], C[np.ix_(places, places)]) for m, C in ((mean, P), after))
    for ours in (
        _with_marginal((mean, P), places, posterior),
        _with_gain((mean, P), places, prior, posterior),
    ):
        assert_allclose(ours[0], after[0], atol=1e-9)
        assert_allclose(ours[1], after[1], atol=1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"target_body.inertia": [1, 1, 3, 0, 0, 0]},
            "target_body.inertia .* sum of the other two",
        ),
        ({"target_body.inertia": [1, 1, 1, 2, 0, 0]}, "target_body.inertia .* must be positive"),
        ({"target_body.inertia": [0] * 6}, "target_body.inertia .* must be positive"),
        ({"target_body.inertia_stddev": 0.1}, "needs target_body.inertia"),
        ({"marker.rotation": [0, 0, 0, 0]}, "marker.rotation must be a unit quaternion"),
        ({"target_body.port.rotation": [0, 0, 1, 1]}, "port.rotation must be a unit quaternion"),
        ({"target_body.symmetry_axis": [0, 0, 0]}, "symmetry_axis cannot be zero"),
        ({"orientation.wander_stddev": 0.1}, "needs orientation.wander_time"),
        ({"gains": "constant"}, "needs a true covariance"),
        ({"frames.port": "chaser_body"}, "frames.port"),
    ],
)
def test_a_setting_that_cannot_be_is_named(changes, words):
    with pytest.raises(InputError, match=words):
        Settings({**ON, **changes})
