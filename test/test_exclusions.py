"""No sound sensor is excluded for good, at any rate, and an exclusion outlives the track."""

import numpy as np
import pytest

from eqf_relnav import Navigator, Status
from eqf_relnav.navigation import state_file
from eqf_relnav.navigation.integrity.exclusion import Exclusion, Fault
from eqf_relnav.navigation.integrity.innovation_monitor import InnovationMonitor
from mistakes import DRIFTING, START, changed, fly, run, two_sensors
from support import S, needs_numba

CLOSE = {"chaser.position": (0.0, 0.0, 50.0), "chaser.velocity": (0.0, 0.0, 0.0)}


def states(navigator):
    return {f"{c.sensor} {c.kind}".strip(): c.state for c in navigator.health().channels}


@needs_numba
@pytest.mark.parametrize("rate", [15, 30])
@pytest.mark.parametrize("seed", range(3))
def test_a_burn_is_not_blamed_on_a_fast_camera(rate, seed):
    burn = {**CLOSE, "burn.time": 60.0, "burn.delta_v": (0.5, 0.0, 0.0)}
    flight = fly(None, "rbar", seed, 100, changes=burn, rate=rate)
    estimates, causes = run(flight)
    assert causes == []
    assert flight.score(estimates, after=75) == (0, 1)


@pytest.mark.parametrize("fault", ["a step", "garbage"])
def test_a_lone_sensor_returns_though_the_track_has_drifted_without_it(fault):
    burn = {"burn.time": 250.0, "burn.delta_v": (0.0, 0.3, 0.0)}  # which no range can see
    flight, rng = fly(None, "vbar", 0, 500, changes=burn), np.random.default_rng(0)

    def faulty(item, seconds):
        bearing = (0.6, 0.0, 0.8) + 0.01 * rng.normal(size=3) * (1 if fault == "a step" else 1e3)
        return [item._replace(bearing=tuple(bearing)) if 150 <= seconds < 400 else item]

    flight = changed(flight, faulty)
    estimates, causes = run(flight, **{"lost.probation": 0})
    assert "bearing_set_aside" in causes
    assert flight.score(estimates, after=450) == (0, 1)


def test_outliers_do_not_bring_back_a_sensor_whose_fault_goes_on():
    def faulty(item, seconds):
        return [
            item._replace(
                range=item.range + 60.0 * (seconds > 100) + 99.0 * (seconds in range(120, 300, 7))
            )
        ]

    flight = changed(fly(None, "vbar", 0, 300), faulty)
    estimates, _, health = flight.watch()
    assert ([channel.state for channel in health.channels], health.losses) == (
        ["ok", "set_aside"],
        0,
    )
    assert flight.score(estimates).misleading == 0


def restart(navigator, folder):
    path, new = folder / "state.json", Navigator(navigator.settings)
    path.write_text(state_file.snapshot(navigator))
    state_file.resume(new, path, navigator.newest_stamp)
    return new


def set_state(navigator, _):
    stamp, position, velocity, *_ = navigator.estimate()
    navigator.set_state(stamp, position + 3.0, velocity)


@pytest.mark.parametrize(
    "command", [lambda navigator, _: navigator.reset_covariance(), set_state, restart]
)
def test_an_exclusion_outlives_a_command(command, tmp_path):
    flight = two_sensors(300, lambda t: 8.0 * (100 <= t < 260))
    navigator, before = Navigator(flight.settings), START + 150 * S
    for item in flight.inputs:
        if item.stamp > before:
            assert states(navigator)["lidar range"] == "set_aside"
            navigator, before = command(navigator, tmp_path) or navigator, np.inf
        navigator.add(item)
        if item.stamp == START + 250 * S:
            assert states(navigator)["lidar range"] == "set_aside"
            assert flight.score([navigator.estimate()]) == (0, 1)
    assert (navigator.estimate().status, navigator.health().findings) == (Status.TRACKING, ())


def test_an_exclusion_outlives_a_burn():
    burn = {"burn.time": 150, "burn.delta_v": (0.0, 0.5, 0.0)}
    flight = two_sensors(300, lambda t: 8.0 * (t >= 100), burn)
    estimates, causes = run(flight)
    assert (causes, flight.score(estimates, after=200)) == (["lidar_range_set_aside"], (0, 1))


def test_reset_forgets_an_exclusion():
    flight = two_sensors(150, lambda t: 8.0 * (t >= 100))
    navigator = Navigator(flight.settings)
    for item in flight.inputs:
        navigator.add(item)
    assert navigator.health().findings
    navigator.reset()
    assert not navigator.health().findings


def test_a_start_does_not_wait_for_ever_on_an_excluded_lone_sensor():
    flight = changed(
        fly(None, "vbar", 0, 400),
        lambda m, t: [m._replace(range=m.range + 60.0 * (100 < t < 150))] * (not 150 <= t < 250),
    )
    estimates, causes = run(flight, max_gap=60)
    assert (causes, flight.score(estimates, after=330)) == (["range_set_aside"], (0, 1))


@pytest.mark.parametrize("seed", [3, 19, 23, 27, 33, 35])  # those of 36 on which it once misled
def test_a_track_that_went_wide_on_ranges_alone_is_not_believed_again(seed):
    flight = fly("stuck_bearing", DRIFTING[seed % 3], seed, 3300, 300, 2700, rate=0.1)
    estimates = flight.navigate()
    assert flight.score(estimates, after=900).misleading < 0.02
    assert flight.score(estimates, after=2900).tracking == 1


@pytest.mark.parametrize(("noise_share", "returns"), [(1.0, True), (0.01, False)])
def test_a_miss_within_the_sensors_own_noise_ends_a_small_fault(noise_share, returns):
    monitor = InnovationMonitor(miss=1.5, variance=1.0, noise_share=noise_share, nis=2.25)
    exclusion = Exclusion(0, "it jumped", Fault.GROSS, size=2.0)
    for _ in range(10):
        exclusion = exclusion.after(monitor, has_redundant=False)
    assert (exclusion is None) == returns


@needs_numba
def test_a_reversed_bearing_stays_out_though_its_innovation_points_anywhere():
    flight = fly("bearing_reversed", "oblique", 17, 1000, 300, changes={"ephemeris.period": 10.0})
    estimates, causes = run(flight)
    assert (causes, flight.score(estimates, after=20)) == (["bearing_set_aside"], (0, 1))


def test_a_run_of_understated_noise_is_not_taken_for_a_jump():
    flight = fly(
        "bearing_noise_understated", "rbar", 21, 600, 300, changes={"ephemeris.period": 10}
    )
    assert flight.score(flight.navigate(), after=450).tracking == 0


def test_a_fast_camera_does_not_confirm_a_wild_first_range():
    flight = fly("slow_range_lockout", "hold_behind", 0, 110, rate=10.0)
    assert flight.score(flight.navigate()) == (0, 0)
