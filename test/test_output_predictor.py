"""The outputs at 100 Hz, against the full prediction from the same inputs."""

import numpy as np
import pytest
import scipy.linalg
from scipy.spatial.transform import Rotation
from tumbles import inputs_of, short_flight

from eqf_relnav import Navigator, RangeBearing, Status, Thrust
from eqf_relnav.clocks.reordering import Reordering
from eqf_relnav.logs.messages import Odometry
from eqf_relnav.navigation.host import Host
from eqf_relnav.navigation.output_predictor import OutputPredictor
from eqf_relnav.simulation.run import SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from support import S

TICK = S // 100


def turn(a, b):
    return Rotation.from_quat(a).inv() * Rotation.from_quat(b)


def differences(estimate, poses, exact, exact_poses):
    """For each message: what it is off by, its covariance, and that of the full prediction."""
    assert (estimate.stamp, estimate.status) == (exact.stamp, exact.status)
    off = np.concatenate((estimate.position - exact.position, estimate.velocity - exact.velocity))
    yield off, estimate.covariance, exact.covariance
    if poses is None or exact_poses.status is Status.WAITING:
        return
    ours, theirs = poses.target, exact_poses.target
    off = np.r_[turn(ours.orientation, theirs.orientation).as_rotvec(), ours.rate - theirs.rate]
    yield off, ours.covariance, theirs.covariance
    ports = poses.chaser_in_port(), exact_poses.chaser_in_port()
    assert (ours.status, ports[0].status) == (theirs.status, ports[1].status)
    ours, theirs = map(Odometry.of, ports)
    twist = Rotation.from_quat(ours.orientation) * Rotation.from_quat(theirs.orientation).inv()
    off = np.r_[ours.position - theirs.position, twist.as_rotvec()]
    yield off, ours.pose_covariance, theirs.pose_covariance
    off = np.r_[ours.linear - theirs.linear, ours.angular - theirs.angular]
    yield off, ours.twist_covariance, theirs.twist_covariance


def flown(inputs, settings, seconds, with_poses=False):
    """Ticks through each of those seconds. Gives the worst of them, and the share interpolated."""
    host = Host(navigator := Navigator(settings))
    predictor, inputs = OutputPredictor(0.01, with_poses, False), list(inputs)
    start, sigmas, shares = inputs[0].stamp, [], []
    ticks = [start + second * S + k * TICK for second in seconds for k in range(100)]
    interpolated, predictor.with_protection = 0, True
    for stamp in ticks:
        while inputs and inputs[0].stamp <= stamp:
            navigator.add(inputs.pop(0))
        estimate, poses, _, levels = predictor.at(host, stamp, stamp / S)
        predictor.look_ahead()
        exact = host.snapshot(stamp)
        interpolated += not np.array_equal(estimate.covariance, exact.estimate().covariance)
        least = exact.protection(exact.estimate())
        assert np.all(np.hstack(levels[1:]) >= np.hstack(least[1:]))
        exact_poses = with_poses and exact.poses()
        for off, P, least in differences(estimate, poses, exact.estimate(), exact_poses):
            sigmas.append(np.sqrt(off @ np.linalg.solve(least, off)))
            shares.append(scipy.linalg.eigvalsh(P, least)[0])
    assert max(sigmas) < 0.01
    assert min(shares) > 1.0 - 1e-6
    return interpolated / len(ticks)


@pytest.mark.parametrize("name", ["rbar", "rendezvous", "bearing_only", "circumnavigation"])
def test_the_state_is_within_a_hundredth_of_a_sigma_and_no_surer(name):
    scenario = Scenario(name, {"duration": 62.0})
    inputs = inputs_of(SimulatedRun(scenario, 0))
    assert (
        flown(
            inputs,
            scenario.filter_settings(0),
            (0, 1, 2, 60),
        )
        > 0.8
    )


@pytest.mark.parametrize(
    ("motion", "changes", "settings"),
    [
        ("tumbling", {}, {}),
        ("nearly_symmetric", {"own_orientation__stddev": 1e-3, "own_bearing__stddev": 1e-4}, {}),
        ("slow", {}, {"attitude.bias_stddev": 1e-3, "attitude.drift_stddev": 1e-5}),
        ("spinning", {}, {"target_body.symmetry_order": 0}),
        ("at_rest", {}, {}),
        ("slow", {}, {"disturbance.acceleration": 1e-3, "disturbance.angular_acceleration": 1e-3}),
    ],
)
@pytest.mark.long(after=3)
def test_so_are_the_target_and_the_port(motion, changes, settings):
    run = short_flight(62.0, motion, **changes)
    settings = {**run.scenario.filter_settings(0), **settings}
    assert flown(inputs_of(run), settings, (0, 1, 2, 8, 60), with_poses=True) > 0.6


def steady(seconds):
    scenario = Scenario("rbar", {"duration": float(seconds)})
    return inputs_of(SimulatedRun(scenario, 0)), scenario.filter_settings(0)


@pytest.mark.parametrize("timeout", [0.05, 0.13, 0.31])
def test_thrust_that_times_out_between_two_predictions_is_followed(timeout, monkeypatch):
    inputs, settings = steady(31)
    burn = inputs[0].stamp + 30 * S + 20 * TICK
    inputs = [*(each for each in inputs if each.stamp < burn), Thrust(burn, (0.05, 0.0, 0.0))]
    settings = {**settings, "thrust.stale_policy": "zero", "thrust.timeout": timeout}
    monkeypatch.setattr("eqf_relnav.navigation.output_predictor.WAIT", 0.0)
    assert (
        flown(
            inputs,
            settings,
            (30,),
        )
        > 0.4
    )


def test_a_pulse_that_is_stamped_ahead_is_followed():
    inputs, settings = steady(30)
    host, now = Host(navigator := Navigator(settings)), inputs[-1].stamp + TICK
    pulse = Thrust(now + 8 * TICK, (0.5, 0.0, 0.0)), Thrust(now + 12 * TICK, (0.0, 0.0, 0.0))
    for item in (*inputs, *pulse):
        navigator.add(item)
    predictor = OutputPredictor(0.01, False, False)
    for stamp in range(now - TICK, now + 20 * TICK, TICK):
        estimate, *_ = predictor.at(host, stamp, stamp / S)
        predictor.look_ahead()
        assert estimate.velocity == pytest.approx(navigator.estimate(stamp).velocity, abs=1e-6)


def test_each_of_a_stream_of_inputs_shows_within_four_ticks_and_most_ticks_predict_nothing():
    inputs, settings = steady(30)
    host, now = Host(navigator := Navigator(settings)), inputs[-1].stamp
    for item in inputs:
        navigator.add(item)
    reading = next(each for each in reversed(inputs) if isinstance(each, RangeBearing))
    predictor, rng = OutputPredictor(0.01, False, False), np.random.default_rng(0)
    shown, fused = [], []
    for stamp in range(now + TICK, now + 40 * TICK, TICK):
        distance, bearing = reading.range + 0.01 * rng.normal(), rng.normal(reading.bearing, 1e-5)
        navigator.add(reading._replace(stamp=stamp, bearing=bearing, range=distance))
        shown.append(predictor.at(host, stamp, stamp / S).estimate.covariance.trace())
        predictor.look_ahead()
        fused.append(navigator.estimate(stamp).covariance.trace())
    is_full = np.equal(shown, fused)
    assert np.diff(np.flatnonzero(is_full)).max() == 4
    assert is_full.mean() < 0.35


def passed_on(lateness, periods):
    """Stamps, in the order in which they leave; and the longest wait, in ms. Each is in ms."""
    arrivals = sorted(
        (round(k * period) + late, round(k * period), topic)
        for topic, (late, period) in enumerate(zip(lateness, periods, strict=True))
        for k in range(300)
    )
    reordering, order, waits = Reordering(0.032), [], []
    for now in range(arrivals[-1][0] + 50):
        while arrivals and arrivals[0][0] == now:
            _, stamp, topic = arrivals.pop(0)
            reordering.add(str(topic), stamp * 10**6, (stamp, now), now * 10**6, now / 1e3)
        for stamp, arrival in reordering.release(now * 10**6, now / 1e3):
            order.append(stamp)
            waits.append(now - arrival)
    assert len(order) == 300 * len(periods)
    return order[10:], max(waits)


def test_two_cameras_that_are_unequally_late_are_fused_in_order():
    order, wait = passed_on((50, 80), (33.3, 33.0))
    assert order == sorted(order)
    assert wait <= 33


@pytest.mark.parametrize(("lateness", "periods"), [((50,), (10,)), ((0, 400), (100, 100))])
def test_nothing_waits_where_that_would_not_help(lateness, periods):
    assert passed_on(lateness, periods)[1] == 0
