"""What is learnt about the sensors: named ones, known parts, restarts and faults."""

import json

import pytest
from numpy.testing import assert_allclose

from eqf_relnav import Attitude, InputError, Navigator, RangeBearing, Settings, Status
from eqf_relnav.navigation import state_file
from eqf_relnav.settings.notices import calibration_notice
from support import ROOT, S, change_measurements, navigate, nees, numbers, simulate

BIAS = 0.5  # m
TWO = {
    "sensor_names": ["camera", "lidar"],
    "sensors.lidar.range.bias_stddev": 1.0,
    "sensors.camera.bearing.bias_stddev": 1e-3,
}


def two_sensors(duration, changes=None):
    """The camera's range is true, so the lidar's bias can be seen."""
    inputs = [Attitude(t * S, (0, 0, 0, 1)) for t in range(duration + 2)]
    for seed, frame, bias in ((0, "camera", 0.0), (1, "lidar", BIAS)):
        items, truth = simulate(
            "rbar", duration, seed, {"range.stddev_fraction": 1e-3, **(changes or {})}
        )
        for item in items:
            if isinstance(item, RangeBearing):
                inputs.append(item._replace(range=item.range + bias, frame=frame))
            elif seed == 0:
                inputs.append(item)
    return sorted(inputs, key=lambda item: item.stamp), truth


def lidar_bias(navigator):
    return next(e for e in navigator.calibration() if e.name == "sensors.lidar.range.bias")


def running(inputs, settings=TWO, **callbacks):
    navigator = Navigator(settings, **callbacks)
    for item in inputs:
        navigator.add(item)
    return navigator


@pytest.fixture(scope="module")
def flight():
    return two_sensors(100)[0]


def test_each_named_sensor_has_its_own_errors_and_epochs(flight):
    epochs = []
    navigator = running(flight, on_epoch=epochs.append)
    names = [(error.name, error.unit) for error in navigator.calibration()]
    assert names == [
        *((f"sensors.camera.bearing.bias.{axis}", "rad") for axis in "xyz"),
        ("sensors.lidar.range.bias", "m"),
    ]
    assert lidar_bias(navigator).stddev < 0.1
    assert lidar_bias(navigator).value == pytest.approx(BIAS, abs=3 * lidar_bias(navigator).stddev)
    assert [epoch.sensor for epoch in epochs[-2:]] == ["camera", "lidar"]
    assert epochs[-1].calibration() == navigator.calibration()


def test_beside_named_sensors_the_unnamed_one_gets_states_once_it_is_heard(flight):
    navigator = running(flight, {"sensor_names": ["camera", "lidar"], "range.bias_stddev": 1.0})
    assert len(navigator.calibration()) == 2
    navigator.add(RangeBearing(102 * S, range=492.0))
    assert navigator.calibration()[0].name == "range.bias"
    assert navigator.estimate().status is Status.TRACKING


def test_known_range_errors_are_taken_out_as_given():
    inputs, _ = simulate()
    wrong = change_measurements(inputs, lambda m: m._replace(range=1.01 * m.range - 2.0))
    updates = navigate(wrong, {"range.scale": 0.01, "range.bias": -2.0})[0]
    assert_allclose(numbers(updates), numbers(navigate(inputs)[0]), atol=1e-8)


@pytest.mark.parametrize("delay", [18, -3])
def test_a_known_delay_of_either_sign_is_taken_out(delay):
    fine = {"bearing.stddev": 1e-4, "range.stddev_fraction": 1e-5}
    inputs, truth = simulate("rbar", 200, changes=fine)
    late = change_measurements(inputs, lambda m: m._replace(stamp=m.stamp + delay * S))
    late = sorted((item for item in late if S <= item.stamp <= 197 * S), key=lambda i: i.stamp)
    assert nees(navigate(late, {"sensor.delay": delay})[0][-1].estimate, truth) < 20
    assert nees(navigate(late)[0][-1].estimate, truth) > 1000


@pytest.mark.parametrize("command", ["reset_covariance", "set_state", "reset"])
def test_only_a_reset_forgets_the_calibration(flight, command):
    navigator = running(flight)
    before = lidar_bias(navigator)
    arguments = (101 * S, (0, 0, 490), (0, 0, 0)) if command == "set_state" else ()
    getattr(navigator, command)(*arguments)
    expected = (0.0, 1.0) if command == "reset" else (before.value, before.stddev)
    assert_allclose((lidar_bias(navigator).value, lidar_bias(navigator).stddev), expected)


def test_a_fault_that_loses_the_track_leaves_the_calibration_as_it_was_before():
    settings = {**TWO, "acceleration.stddev": 1e-5}
    inputs, truth = two_sensors(800, {"burn.time": 650, "burn.delta_v": (0.05, 0, 0.05)})
    epochs = []
    navigator = running(inputs, settings, on_epoch=epochs.append)
    statuses = [epoch.update.estimate.status for epoch in epochs]
    before_the_burn = [e.calibration() for e in epochs if e.update.estimate.stamp == 301 * S]
    while_lost = epochs[statuses.index(Status.LOST)].calibration()
    assert while_lost in before_the_burn
    assert lidar_bias(navigator).value == pytest.approx(BIAS, abs=3 * lidar_bias(navigator).stddev)
    assert lidar_bias(navigator).stddev < 0.04
    assert statuses[-1] is Status.TRACKING
    assert nees(navigator.estimate(), truth) < 25


@pytest.fixture
def saved(flight, tmp_path):
    navigator = running(flight)
    state_file.write_atomically(tmp_path / "state.json", state_file.snapshot(navigator))
    return tmp_path / "state.json", navigator


def test_the_calibration_survives_a_restart(saved):
    navigator = Navigator(TWO)
    state_file.resume(navigator, saved[0], 110 * S)
    assert json.loads(saved[0].read_text())["version"] == 2
    assert_allclose(
        [e[2:] for e in navigator.calibration()], [e[2:] for e in saved[1].calibration()]
    )
    ours, theirs = (each.estimate(400 * S).covariance for each in (navigator, saved[1]))
    assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12)


def test_what_was_learnt_is_dropped_once_it_is_given_as_known(saved):
    navigator = Navigator({**TWO, "sensors.lidar.range.bias": BIAS})
    state_file.resume(navigator, saved[0], 110 * S)
    assert lidar_bias(navigator)[2:] == pytest.approx((0.0, 1.0))


def test_a_version_1_file_does_not_pass_for_knowledge_of_errors_stated_since():
    navigator = Navigator({"range.bias_stddev": 5.0})
    state_file.resume(navigator, ROOT / "test" / "data" / "state_v1.json", 11 * S)
    assert navigator.estimate().covariance[2, 2] > 25


def test_a_named_sensors_noise_can_change_and_its_errors_cannot(flight):
    navigator = running(flight)
    navigator.configure({"sensors.lidar.range.mode": "inhibit"})
    with pytest.raises(InputError, match="cannot change"):
        navigator.configure({"sensors.camera.range.bias_stddev": 2.0})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"bearing.wander_stddev": 1e-3}, "bearing.wander_stddev needs bearing.wander_time"),
        (
            {**TWO, "sensors.lidar.range.wander_fraction": 0.1},
            "needs sensors.lidar.range.wander_time",
        ),
        ({"sensors.radar.delay": 0.1}, "'radar' is not in sensor_names"),
        (
            {
                **TWO,
                "sensors.lidar.frame": "camera",
                **{f"sensors.{n}.lever_arm": [0, 0, len(n)] for n in ("camera", "lidar")},
            },
            "one device, and must have the same lever_arm",
        ),
        ({"attitude.wander_stddev": 1e-3}, "attitude.wander_stddev needs attitude.wander_time"),
        ({**TWO, "sensors.lidar.lever": 1}, "did you mean 'sensors.lidar.lever_arm'"),
        ({"sensor_names": list("abcdefghi")}, "up to 8 different names"),
        ({"sensor_names": ["a/b"]}, "letters, digits"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        Settings(settings)


def test_the_notice_of_perfect_calibration():
    assert "perfect calibration" in calibration_notice(Settings())
    assert calibration_notice(Settings(TWO)) is None
    assert calibration_notice(Settings.load("paper")) is None
