"""The camera's geometry, by its properties and against OpenCV."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqf_relnav.camera.lens import Lens
from eqf_relnav.camera.points import CORNERS
from eqf_relnav.camera.projection import Image, Pose, fit_near, linearised
from eqf_relnav.camera.reduction import Reduction
from eqf_relnav.camera.solver import solved
from eqf_relnav.common import so3
from eqf_relnav.common.errors import Refused
from support import derivative

INTRINSICS = (900.0, 880.0, 640.0, 400.0)
PINHOLE = Lens.of(INTRINSICS, (), "")
LENSES = {
    "plumb_bob": (-0.28, 0.07, 2e-3, -1e-3, 0.01),
    "rational_polynomial": (0.5, -0.1, 1e-3, 2e-3, 0.02, 0.8, -0.05, 0.01, 1e-3, 0.0, -2e-3, 1e-3),
    "equidistant": (-0.02, 0.01, -0.005, 0.001),
}
GATE = 18.4


def scene(rng, count, distance=3.0, noise=0.3, is_flat=False):
    """An image of random points, and the true pose."""
    points = rng.uniform(-0.5, 0.5, (count, 3)) * (1.0, 1.0, not is_flat)
    points -= points.mean(axis=0)
    R = so3.exp(rng.normal(size=3) * (0.4 if is_flat else 2.0))
    pose = Pose(distance * np.append(rng.uniform(-0.3, 0.3, 2), 1.0), R)
    X = pose.t + points @ R.T
    pixels = PINHOLE.pixels(X[:, :2] / X[:, 2:]) + noise * rng.normal(size=(count, 2))
    return Image.of(points, pixels, np.full(count, 0.3), PINHOLE, 0.0), pose


def angle(pose, other):
    return np.linalg.norm(so3.log(pose.R.T @ other.R))


@pytest.mark.parametrize("model", LENSES)
def test_a_lens_agrees_with_opencv_both_ways(model):
    cv2 = pytest.importorskip("cv2")
    directions = np.random.default_rng(0).uniform(-0.6, 0.6, (50, 2))
    K, d = np.array([[900.0, 0, 640], [0, 880, 400], [0, 0, 1]]), np.array(LENSES[model])
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    rays = np.pad(directions, ((0, 0), (0, 1)), constant_values=1.0)[None]
    pixels = project(rays, np.zeros(3), np.zeros(3), K, d)[0].reshape(-1, 2)
    lens = Lens.of(INTRINSICS, d, model)
    found, by_direction = lens.directions(pixels)
    assert_allclose(lens.pixels(directions), pixels, atol=1e-8)
    assert_allclose(found, directions, atol=1e-8)
    for axis, step in enumerate(np.eye(2)):
        slope = derivative(lambda h, step=step: lens.pixels(directions + h * step))
        assert_allclose(by_direction[:, :, axis], slope, atol=1e-2)


def test_a_pixel_that_no_direction_gives_has_none():
    found, _ = Lens.of(INTRINSICS, (-0.4,), "plumb_bob").directions(
        np.array([[700, 400.0], [2e3, 0]])
    )
    assert np.isfinite(found[0]).all() and np.isnan(found[1]).all()


@pytest.mark.parametrize(
    ("intrinsics", "distortion", "model", "words"),
    [
        (INTRINSICS, (0.1,), "double_sphere", "'double_sphere' is not one of plumb_bob"),
        (INTRINSICS, (0.1,) * 14, "rational_polynomial", "up to 12"),
        (INTRINSICS, (0.1,) * 5, "equidistant", "up to 4"),
        ((0.0,) * 4, (), "", "not calibrated"),
        (INTRINSICS, (np.nan,), "plumb_bob", "not calibrated"),
    ],
)
def test_other_lenses_are_refused_by_name(intrinsics, distortion, model, words):
    with pytest.raises(Refused, match=words):
        Lens.of(intrinsics, distortion, model)


@pytest.mark.parametrize("seed", range(5))
def test_the_derivative_is_that_of_the_projection(seed):
    image, pose = scene(np.random.default_rng(seed), 6)
    for axis, step in enumerate(np.eye(6)):
        slope = derivative(lambda h, step=step: linearised(image, pose.plus(h * step)).residuals)
        assert_allclose(linearised(image, pose).J[..., axis], -slope, atol=1e-3)


@pytest.mark.parametrize("count", [2, 3, 4, 12])
def test_the_two_readings_hold_what_the_pixels_hold(count):
    """A Kalman update by them, and one by every pixel, end at the same pose and covariance."""
    rng = np.random.default_rng(count)
    image, truth = scene(rng, count)
    P = np.diag(np.repeat((2e-3, 1e-3), 3) ** 2)
    prior = truth.plus(rng.multivariate_normal(np.zeros(6), P))
    fit = fit_near(image, prior, P, np.inf, np.ones(count, bool), 1)
    reduction = Reduction(image, fit)
    position, attitude = reduction.position(), reduction.attitude()

    sight = prior.t + prior.R @ position.arm
    along = np.outer(sight, sight) / (sight @ sight)
    N = position.along**2 * along + position.across**2 * (sight @ sight) * (np.eye(3) - along)
    H = np.hstack((np.eye(3), position.by_turn - so3.skew(prior.R @ position.arm)))
    information, pull = (
        H.T @ np.linalg.solve(N, H),
        H.T @ np.linalg.solve(N, position.position - sight),
    )
    measured = np.eye(3) - attitude.unmeasured_axes.T @ attitude.unmeasured_axes
    of_turn = measured @ np.linalg.inv(attitude.covariance) @ measured
    information[3:, 3:] += of_turn
    pull[3:] += of_turn @ so3.log(attitude.R @ prior.R.T)
    after = np.linalg.inv(information + np.linalg.inv(P))

    assert len(attitude.unmeasured_axes) == (2 if count == 2 else 0)
    assert_allclose(np.sqrt(after.diagonal()), np.sqrt(fit.covariance.diagonal()), rtol=0.08)
    apart = after @ pull - fit.step
    assert apart @ np.linalg.solve(after, apart) < 0.1


def test_a_point_that_is_off_moves_the_readings_as_their_derivative_says():
    image, pose = scene(np.random.default_rng(0), 8, noise=0.0)

    def readings(error):
        X = pose.t + (image.arms + error) @ pose.R.T
        seen = image._replace(directions=X[:, :2] / X[:, 2:])
        reduction = Reduction(seen, fit_near(seen, pose, np.eye(6), np.inf, np.ones(8, bool), 1))
        turn = so3.log(reduction.attitude().R @ pose.R.T)
        return np.array((reduction.position().position, turn)), np.array(
            reduction.by_model_errors()
        )

    error = np.random.default_rng(1).normal(size=(8, 3))
    expected = np.einsum("knij,nj->ki", readings(0.0)[1], error)
    assert_allclose(derivative(lambda h: readings(h * error)[0]), expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("distance", [1.2, 3.0, 15.0])
@pytest.mark.parametrize("is_flat", [False, True])
def test_the_true_pose_is_found_in_spite_of_wild_points(distance, is_flat):
    rng = np.random.default_rng(0)
    for _ in range(15):
        image, truth = scene(rng, 12, distance, is_flat=is_flat)
        image.directions[:3] += rng.choice((-1, 1), (3, 2)) * rng.uniform(0.01, 0.1, (3, 2))
        fits = [fit for fit, _ in solved(image, GATE, np.ones(12, bool))]
        fit = min(fits, key=lambda each: angle(each.best, truth))
        assert angle(fit.best, truth) < 5.0 * np.sqrt(fit.covariance[3:, 3:].trace())
        assert not fit.is_used[:3].any() and fit.is_used.sum() >= 8


def test_a_far_flat_target_has_the_two_poses_that_opencv_gives():
    cv2 = pytest.importorskip("cv2")
    corners, t = 0.3 * CORNERS, np.array([3.0, -2.0, 20.0])
    X = t + corners @ so3.exp(np.array([0.3, 0.6, 0.2])).T
    image = Image.of(corners, PINHOLE.pixels(X[:, :2] / X[:, 2:]), np.full(4, 0.3), PINHOLE, 0.0)
    _, turns, *_ = cv2.solvePnPGeneric(
        image.arms, image.directions, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE
    )
    ours = [fit.best for fit, _ in solved(image, GATE, np.ones(4, bool))]
    assert len(ours) == 2 and angle(*ours) > 0.5
    for turn in turns:
        assert min(angle(pose, Pose(None, so3.exp(turn.ravel()))) for pose in ours) < 0.03


def test_points_in_a_line_or_in_one_place_give_no_pose():
    image, _ = scene(np.random.default_rng(0), 5)
    for arms in (np.outer(np.arange(5.0) - 2.0, (0.1, 0.0, 0.0)), np.zeros((5, 3))):
        assert not solved(image._replace(arms=arms), GATE, np.ones(5, bool))
