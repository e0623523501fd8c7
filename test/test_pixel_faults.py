"""Images that are ambiguous, far or wrong. Each flight is scored from its first second."""

import numpy as np
import pytest
from tag_flights import fly, near, one_tag, simulated, with_points

from eqf_relnav import Status


def assert_sound(flown, since=15.0):
    assert flown.misleading.mean(axis=0).max() < 0.01
    assert flown.tracking[flown.times >= since].mean(axis=0).min() > 0.95


@pytest.mark.parametrize("seed", range(2))
def test_a_far_tag_keeps_both_poses_and_stays_at_converging(seed):
    flown = fly(simulated(seed, one_tag(0.5, 30.0)))
    assert (flown.statuses[5:, 1] == Status.CONVERGING).all()
    assert not flown.misleading.any() and np.mean(flown.nees[5:] < 27.9) > 0.99
    assert "two attitudes fit" in flown.findings["two_poses"]


@pytest.mark.parametrize("tilt", [0.5, -0.15])
def test_the_approach_decides_between_them(tilt):
    flown = fly(simulated(0, one_tag(tilt, 21.0, 64.0, 0.3)))
    assert not flown.tracking[flown.ranges > 18.0, 1].any() and flown.tracking[-1].all()
    assert not flown.misleading.any() and Status.LOST not in flown.statuses


@pytest.mark.parametrize("seed", [3, 5])
def test_another_tag_decides_between_them(seed):
    """At 30 m, these two begin with one tag that is nearly face-on."""
    flown = fly(simulated(seed, near(25.0, 30.0)))
    assert (flown.statuses[5:40, 1] == Status.CONVERGING).all() and not flown.findings
    assert_sound(flown, 16.0)
    assert Status.LOST not in flown.statuses


def test_tags_of_a_pixel_are_a_bearing_and_a_rough_range():
    flown = fly(simulated(0, near(40.0, 400.0, sensors__camera__pixel__wild_fraction=0.0)))
    estimate = flown.navigator.estimate()
    assert flown.errors[-1, 0] < 0.25 * 400.0 and flown.nees[10:, 0].max() < 27.9
    assert np.sqrt(estimate.covariance[1, 1]) < 1.5 and not flown.misleading.any()


def test_wild_points_and_wrong_ids_cost_only_themselves():
    rng = np.random.default_rng(0)

    def misread(image, _):
        wrong = rng.integers(6) if rng.random() < 0.3 and len(image.ids) == 12 else None
        return with_points(image, lambda n, p: ((n + 8) % 24 if n // 4 == wrong else n, p))

    run = simulated(0, near(30.0, sensors__camera__pixel__wild_fraction=0.1))
    flown, clean = fly(run, change=misread), fly(simulated(0, near(30.0)))
    assert_sound(flown)
    variances = (each.navigator.estimate().covariance[0, 0] for each in (flown, clean))
    assert next(variances) < 1.5 * next(variances) and not flown.findings


@pytest.mark.parametrize("offset", [0.01, 0.1])
@pytest.mark.parametrize("tag", ["front", "left", "top"])
@pytest.mark.long(after=2)
def test_a_tag_that_is_mounted_elsewhere_is_named_and_left_out(tag, offset):
    run = simulated(2, near(60.0, 10.0, target_body__random_rate=0.17))
    stated = np.add(run.scenario[f"tags.{tag}.position"], offset).tolist()
    flown = fly(run, {f"tags.{tag}.position": stated})
    assert [cause for cause in flown.findings if "misplaced" in cause] == [f"tag_{tag}_misplaced"]
    place = run.scenario["tag_names"].index(tag)
    unseen = fly(
        run, change=lambda image, _: with_points(image, lambda n, p: n // 4 != place and (n, p))
    )
    assert flown.tracking[-1].all()
    assert (flown.nees[150:].mean(axis=0) < unseen.nees[150:].mean(axis=0) + 6.0).all()


def test_a_tag_that_moves_in_flight_is_left_out_until_it_is_back():
    run = simulated(0, near(40.0))
    (camera,) = (sensor.camera for sensor in run.sensors)
    tag = np.argmax(camera.is_seen[(run.times > 12.0) & (run.times < 35.0)].sum(axis=0)) // 4

    def moved(image, t):
        shift = 6.0 * (12.0 < t < 18.0)
        return with_points(image, lambda n, p: (n, np.add(p, shift * (n // 4 == tag))))

    flown = fly(run, change=moved)
    assert_sound(flown, 10.0)
    assert len(flown.findings) == 1 and not flown.navigator.health().findings


def test_points_that_are_2_mm_off_do_not_mislead_where_that_is_stated():
    run = simulated(0, near(40.0, 5.0, target_body__model_stddev=0.002))
    stated, unstated = fly(run), fly(run, {"target_body.model_stddev": 0.0})
    assert_sound(stated)
    assert not stated.findings and unstated.statuses[-1, 0] == Status.LOST


def test_the_points_of_an_image_do_not_average_away_what_they_share():
    shared = {
        "bearing.bias_stddev": 5e-3,
        "bearing.wander_stddev": 2e-3,
        "bearing.wander_time": 3.0,
    }
    shared |= {"delay": 0.1, "delay_stddev": 0.02}
    changes = {f"sensors.camera.{name}": value for name, value in shared.items()}
    for seed in range(2):
        run = simulated(seed, {**near(40.0, target_body__centre_of_mass_stddev=0.03), **changes})
        flown = fly(run)
        assert_sound(flown)
        assert np.sqrt(flown.navigator.target().covariance.diagonal()[:3].min()) > 3e-4
        assert not flown.findings


@pytest.mark.parametrize("factor", [2.5, 10.0])
def test_understated_noise_is_named_and_does_not_track(factor):
    flown = fly(simulated(0, near(20.0)), {"sensors.camera.pixel.stddev": 0.3 / factor})
    assert any("sensors.camera.pixel.stddev" in detail for detail in flown.findings.values())
    assert not flown.tracking[flown.times > 5.0].any()


def test_corners_that_go_clockwise_never_start_a_track():
    def mirrored(image, _):
        return with_points(image, lambda number, pixel: (number ^ 3, pixel))

    flown = fly(simulated(0, one_tag(0.5, 3.0, 10.0)), change=mirrored)
    assert not flown.tracking.any() and "clockwise" in flown.findings["seen_from_behind"]


def test_a_frozen_camera_is_stuck():
    kept = []

    def frozen(image, t):
        kept[:] = [image] if t < 10.0 else kept
        return kept[0]._replace(stamp=image.stamp)

    flown = fly(simulated(0, near(20.0)), change=frozen)
    assert list(flown.findings) == ["camera_pixel_stuck"] and not flown.misleading.any()
    assert (flown.statuses[-1] == Status.COASTING).all()


def test_it_comes_back_from_a_burn_and_from_a_blackout():
    upsets = {"burn.time": 70.0, "burn.delta_v": [0.0, 0.02, 0.0], "faults.blackout": [20.0, 50.0]}
    flown = fly(simulated(0, {**near(90.0, 14.0), **upsets}))
    assert flown.misleading.mean(axis=0).max() < 0.02 and Status.LOST in flown.statuses[:, 0]
    assert flown.tracking[(flown.times > 52.0) & (flown.times < 70.0)].all()
    assert flown.tracking[flown.times > 80.0].all()


def test_a_stated_disturbance_is_followed_within_the_protection_level():
    leak = {"upset.kind": "leak", "upset.acceleration": 5e-4, "upset.time": [20.0, 1e6]}
    run = simulated(0, {**near(50.0), **leak})
    flown = fly(run, {"disturbance.acceleration": 1e-3})
    assert flown.tracking[flown.times > 10.0].all() and "disturbed" in flown.findings
    level, estimate = flown.navigator.protection(), flown.navigator.estimate()
    assert (np.abs(estimate.position - run.truth.state[-1, :3]) < level.position).all()
    assert level.position.max() < 0.03 and flown.errors[-1, 1] < level.attitude < 0.02
