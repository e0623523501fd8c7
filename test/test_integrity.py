"""The hold-off, each sensor's health, repeated readings, and inputs that cannot be true."""

import math
import re

import numpy as np
import pytest

from eqf_relnav import (
    Attitude,
    Navigator,
    Range,
    RangeBearing,
    Status,
    TargetEphemeris,
    Thrust,
    ephemeris_from_inertial,
)
from mistakes import START, Flight, changed, fly, run
from support import RADIUS, N, S, cli, navigate, needs_numba, one_line_error, simulate, summary


@needs_numba
@pytest.mark.parametrize("kind", ["bearing_reversed", "quaternion_inverse", "thrust_reversed"])
def test_a_wiring_mistake_stays_out_of_tracking_until_it_has_gone(kind):
    flight = fly(kind, duration=2500, end=1500)
    estimates, causes = run(flight)
    assert flight.score(estimates, after=600, before=1500).tracking == 0
    assert "repeated_losses" in causes
    assert flight.score(estimates, after=2400) == (0, 1)
    without = run(flight, **{"lost.probation": 0})[0]
    assert flight.score(without, after=600, before=1500).misleading > 0.2


@needs_numba
def test_unreported_burns_20_minutes_apart_recover_at_once():
    flight = fly(None, "ellipse", duration=4000)
    # A burn that is reported and not made is as wrong as one that is made and not reported.
    burns = {START + t * S for t in (300, 1500, 2700, 3900)}
    inputs = [
        i._replace(acceleration=(0.1, 0, 0.1)) if type(i) is Thrust and i.stamp in burns else i
        for i in flight.inputs
    ]
    updates, navigator = navigate(inputs)
    assert navigator.health().losses == 4
    assert sum(update.estimate.status is Status.LOST for update in updates) <= 4 * 6


@pytest.mark.parametrize(
    ("kind", "cause"),
    [
        ("stuck_range", "range_stuck"),
        ("stuck_bearing", "bearing_stuck"),
        ("range_feet", "range_set_aside"),
        ("bearing_rtn", "bearing_set_aside"),
    ],
)
def test_a_channel_that_fails_is_set_aside_named_and_taken_back(kind, cause):
    flight = fly(kind, duration=420, begin=250, end=350)
    estimates, causes = run(flight)
    assert causes == [cause]
    assert flight.score(estimates, after=250) == (0, 1)
    health = navigate(flight.inputs)[1].health()
    assert ([channel.state for channel in health.channels], health.losses) == (["ok", "ok"], 0)


def test_a_reading_sent_again_under_fresh_stamps_is_not_new_evidence():
    flight = fly(None, "ellipse", duration=200)
    again = changed(flight, lambda m, _: [m._replace(stamp=m.stamp + k * S // 5) for k in range(5)])
    (once, _), (often, causes) = run(flight), run(again)
    assert (causes, again.score(often, after=30)) == ([], (0, 1))
    assert np.trace(often[-5].covariance) == pytest.approx(np.trace(once[-1].covariance), rel=0.1)


@pytest.mark.parametrize("geometry", ["hold_behind", "hold_aside", "rbar", "ellipse"])
def test_a_rounded_range_keeps_an_honest_track(geometry):
    flight = fly("quantised_range", geometry, duration=500)
    estimates, causes = run(flight)
    assert (causes, flight.score(estimates, after=30)) == ([], (0, 1))


@pytest.mark.parametrize("geometry", ["hold_behind", "rbar", "ellipse"])
def test_a_simulation_without_noise_tracks(geometry):
    flight = fly(None, geometry, duration=400)

    def exact(item, _):
        r = np.round(flight.truth[item.stamp][:3], 2 if geometry == "hold_behind" else 12)
        r[np.abs(r) < 1e-2] = 0.0
        return [RangeBearing(item.stamp, -r, np.linalg.norm(r))]

    estimates, causes = run(changed(flight, exact))
    assert (causes, flight.score(estimates, after=10)) == ([], (0, 1))


def test_an_exact_hold_tracks_while_the_body_slews_unevenly():
    navigator = Navigator()
    navigator.add(ephemeris_from_inertial(0, (LOW, 0, 0), (0, 7612.6, 0), (0, 0, 0)))
    for second in range(60):
        yaw = 0.3 * math.sin(0.4 * second)
        navigator.add(Attitude(second * S, (0, 0, math.sin(yaw / 2), math.cos(yaw / 2))))
        bearing = (math.cos(yaw), -math.sin(yaw), 0)
        navigator.add(RangeBearing(second * S, bearing, 123.4567, frame="chaser_body"))
    assert (navigator.estimate().status, navigator.health().losses) == (Status.TRACKING, 0)


def test_a_slow_range_whose_first_value_is_wrong_recovers_within_a_few():
    flight = fly("slow_range_lockout", duration=600)
    estimates, _ = run(flight)
    assert flight.score(estimates).misleading == 0
    assert flight.score(estimates, after=490).tracking == 1


def test_coasting_follows_the_sensors_own_rate():
    navigator = navigate(
        simulate(duration=300, changes={"bearing.period": 20, "range.period": 20})[0]
    )[1]
    assert [navigator.estimate(t * S).status for t in (330, 332)] == [
        Status.TRACKING,
        Status.COASTING,
    ]
    assert navigator.health().channels[0].period == 20


def test_noise_that_is_stated_too_small_is_named_and_not_widened():
    flight = changed(
        fly(None, duration=300), lambda m, _: [m._replace(range_stddev=m.range_stddev / 1.8)]
    )
    estimates, causes = run(flight)
    assert "range_scattered" in causes
    assert flight.score(estimates, after=150).tracking == 0


@needs_numba
@pytest.mark.parametrize("kind", ["bearing_noise_understated", "range_noise_understated"])
@pytest.mark.parametrize("begin", [0, 200])
@pytest.mark.long(after=1)
def test_a_track_that_was_fed_understated_noise_is_never_believed_again(kind, begin):
    for geometry in ("vbar", "tilted"):
        flight = fly(kind, geometry, 7, 2000, begin, 1000, {"ephemeris.period": 10.0})
        estimates = flight.navigate()
        assert flight.score(estimates, after=begin + 300, before=1000).tracking == 0
        assert flight.seconds_to_recover(estimates, 1000) < 900
        assert flight.score(estimates, after=1000).misleading < 0.02


def test_a_slow_sensor_earns_tracking_back_within_15_minutes_of_its_noise_coming_right():
    slow = {"bearing.period": 10.0, "range.period": 10.0, "ephemeris.period": 60.0}
    flights = [
        fly("range_noise_understated", "rbar", seed, 3000, 0, 1500, slow) for seed in range(5)
    ]
    assert (
        np.median([flight.seconds_to_recover(flight.navigate(), 1500) for flight in flights]) < 900
    )


@pytest.mark.parametrize(("wander", "is_lost"), [(0.0, True), (0.02, False)])
def test_a_spell_of_noise_is_borne_beside_a_stated_wander(wander, is_lost):
    errors = {"bearing.wander_stddev": wander, "bearing.wander_time": 3000.0}
    flight = fly(None, duration=600, changes={**errors, "bearing.distribution": "gaussian"})
    spell = changed(
        flight,
        lambda m, t: [m._replace(bearing_stddev=m.bearing_stddev / 1.55)] if t > 100 else [m],
    )
    assert ("bearing_scattered" in run(spell)[1]) == is_lost


def test_constant_gains_give_no_scatter_to_judge_by():
    """As in the `paper` config that was released, which does not turn lost.scatter off."""
    sure = {"gains": "constant", "constant.output_gain": (1e-6,) * 4, "constant.state_gain": 1e-12}
    sure |= {"bearing.mode": "force", "range.mode": "force", "lost.drift_sigmas": 0}
    assert run(fly(None, duration=100), **sure)[1] == []


def test_a_range_that_never_came_alive_is_set_aside_at_once():
    flight = fly("stuck_range", "vbar", duration=200, end=150)
    estimates, causes = run(flight)
    assert causes == ["range_stuck"]
    assert flight.score(estimates, after=12, before=150).tracking == 0
    assert flight.score(estimates, after=170) == (0, 1)


@needs_numba
@pytest.mark.parametrize("geometry", ["rbar", "vbar", "flyby"])
def test_the_track_goes_with_a_round_value_that_turns_out_to_be_stuck(geometry):
    flight = fly("stuck_range", geometry, duration=1200)
    flight = changed(flight, lambda m, _: [m._replace(range=float(round(m.range)))])
    estimates, causes = run(flight)
    assert causes == ["range_stuck"]
    assert flight.score(estimates, after=600).misleading == 0


@pytest.mark.parametrize("reading", [1.0, 400.0])
def test_a_range_at_its_limit_is_no_detection(reading):
    assert Navigator().add(Range(S, reading, 0.0, 1.0, 400.0)).cause == "out_of_limits"


def test_stale_thrust_is_named_unless_it_is_zero_or_dropped():
    flight = fly("thrust_never_zeroed", duration=40)
    assert run(flight)[1] == ["stale"]
    assert run(flight, **{"thrust.stale_policy": "zero"})[1] == []
    zeroed = [
        (t, i) for t, i in flight.arrivals if type(i) is not Thrust or i.stamp < START + 9 * S
    ]
    assert run(Flight(zeroed, flight.truth, {}))[1] == []


def test_stamps_that_are_known_to_be_late_do_not_make_thrust_look_stale():
    warnings = []
    navigator = Navigator({"sensor.delay": 18}, on_update=id, on_warning=warnings.append)
    for item in simulate()[0]:
        navigator.add(item._replace(stamp=item.stamp + 18 * S * (type(item) is RangeBearing)))
    assert (warnings, navigator.estimate().status) == ([], Status.TRACKING)


LOW, MARS = 6878137.0, {"gravity.mu": 4.2828e13}
TABLE = TargetEphemeris(S, (0, 0, 0), (0, 0, 0), (0, 0, -RADIUS))
ABOUT_MARS = ephemeris_from_inertial(S, (3796e3, 0, 0), (0, 3359, 0), (0, 0, 0), mu=4.2828e13)


@pytest.mark.parametrize(
    ("ephemeris", "cause"),
    [
        (ephemeris_from_inertial(S, (LOW, 0, 0), (0, 7.6, 0)), "km/s"),
        (ephemeris_from_inertial(S, (LOW, 0, 0), (0, 7613 - 502, 0)), "Earth-fixed"),
        (TABLE._replace(omega=(0, 0, N)), "not at right angles"),
        (TABLE._replace(omega=(0, -math.degrees(N), 0)), "degrees"),
        (ABOUT_MARS, "inside the central body.*gravity.mu"),
        (TABLE, "ephemeris.check"),
    ],
)
def test_an_ephemeris_that_is_no_orbit_is_refused_with_the_likely_cause(ephemeris, cause):
    assert re.search(cause, Navigator().add(ephemeris).detail)


@pytest.mark.parametrize(
    ("ephemeris", "settings"),
    [(TABLE, {"gravity.mu": 1e-3}), (TABLE, {"ephemeris.check": False}), (ABOUT_MARS, MARS)],
)
def test_another_body_or_none_stays_possible(ephemeris, settings):
    assert Navigator(settings).add(ephemeris) is None


@pytest.mark.parametrize("excess", [0.0, 0.01])
def test_a_radius_that_does_not_follow_the_speed_is_named(excess):
    """In a retrograde orbit an Earth-fixed velocity is too fast, as that of a perigee is."""
    navigator = Navigator()
    for t in range(400):
        navigator.add(TargetEphemeris(t * S, (0, -N * (1 + excess), 0), (0, 0, 0), (0, 0, -RADIUS)))
    assert [finding.cause for finding in navigator.health().findings] == ["not_an_orbit"] * bool(
        excess
    )


@pytest.mark.parametrize("name", ["eccentric", "j2", "uncertain_inputs"])
def test_real_orbits_pass(name):
    inputs, _ = simulate(name, 3000)
    navigator = Navigator({"ephemeris.omega_stddev": 2e-6 * (name == "uncertain_inputs")})
    for item in inputs:
        if type(item) is TargetEphemeris:
            assert navigator.add(item) is None
            assert item.stamp % (30 * S) > S or not navigator.health().findings


@pytest.mark.parametrize(
    ("name", "said", "tracks"),
    [
        ("bearing_reversed.csv", "diagnose", False),
        ("quaternion_inverse.csv", "diagnose", False),
        ("rtn_bearings.csv", "diagnose", False),
        ("thrust_never_zeroed.csv", "thrust.stale_policy", False),
        ("stuck_range.csv", "the range is stuck", True),
        ("quantised_range.csv", "", True),
        ("slow_range_lockout.csv", "", True),
    ],
)
def test_the_outside_cases(cases, name, said, tracks, tmp_path, capsys):
    noise = ("range.stddev=0.29", "range.stddev_fraction=0") * ("quantised" in name)
    options = ["--no-report", "--window", 600, "inf", *(f"--set={each}" for each in noise)]
    assert cli("replay", cases / "mistakes" / name, "--out", tmp_path, *options) == 0
    window = summary(tmp_path)["window"]
    assert said in capsys.readouterr().err
    assert window["misleading"] < 0.02
    assert window["tracking"] == tracks


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("range_at_max.mcap", "out_of_limits"),
        ("velocity_km_per_s.csv", "km/s"),
        ("omega_along_position.csv", "not at right angles"),
        ("mars_orbit_earth_mu.csv", "gravity.mu"),
    ],
)
def test_the_outside_cases_that_must_not_start(cases, name, said, tmp_path, capsys):
    assert said in one_line_error(
        capsys, cli("replay", cases / "mistakes" / name, "--out", tmp_path)
    )
