"""The estimate depends only on the stamped inputs: not on their order, on queries or listeners.

Each seed draws a flight, the forms of its inputs, when each topic begins, settings and commands.
"""

import functools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from eqf_relnav import Attitude, Force, Navigator, RangeBearing, StaticTransform, Thrust
from eqf_relnav.navigation.inputs import SettingsChange
from mistakes import with_clutter
from support import S, numbers, simulate

DURATION, HISTORY = 130, 10


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def drawn_scenario(rng):
    changes = {"range.topic": one_of(rng, "range_bearing", "range")}
    changes["range.period"] = one_of(rng, 1.0, 0.7, 4.0)
    changes["ephemeris.period"] = one_of(rng, 0.0, 1.0, 25.0)
    changes["chaser_orbit.period"] = one_of(rng, 0.0, 1.0, 3.0)
    changes["target_orbit.period"] = one_of(
        rng, 1.0, 40.0, 1.0 * (not changes["chaser_orbit.period"])
    )
    changes["faults.wild_fraction"] = one_of(rng, 0.0, 0.2)
    changes["faults.blackout"] = one_of(rng, (0.0, 0.0), (40.0, 65.0))
    changes |= one_of(rng, {}, {"burn.time": 50.0, "burn.delta_v": (1.0, 0.0, 0.0)})
    if rng.random() < 0.7:
        changes |= {"attitude.period": one_of(rng, 1.0, 2.5), "attitude.spin": (0.01, 0.0, 0.02)}
        changes["attitude.frame"] = one_of(rng, "orbital", "inertial", "inertial")
        changes |= {"sensor.lever_arm": (0.3, 0.0, 0.1), "chaser.mass": one_of(rng, 0.0, 100.0)}
        changes["tf_static"] = one_of(rng, False, True)
    return changes


def drawn_settings(rng, scenario):
    settings = {"history": HISTORY, "ephemeris.timeout": one_of(rng, 5.0, 30.0, 600.0)}
    settings |= {"chaser.mass": scenario.get("chaser.mass", 0.0), "max_gap": one_of(rng, 60, 1e4)}
    settings |= one_of(rng, {}, {"initial.from_orbits": True}, {"initial.position": (0, 0, 490)})
    settings |= one_of(rng, {}, {"bearing.bias_stddev": 1e-3, "thrust.scale_stddev": 0.02})
    settings |= one_of(rng, {}, {}, {"sensor.delay": 0.4}, {"sensor.delay": -0.3})
    settings |= one_of(rng, {}, {"sensor.delay_stddev": 0.05})
    settings |= one_of(rng, {}, {"thrust.stale_policy": "zero", "ephemeris.stale_policy": "lost"})
    return settings


def with_late_beginnings(rng, inputs):
    """A topic may begin long after the rest. The measurements keep the time going."""
    kinds = dict.fromkeys(map(type, inputs))
    begins = {kind: one_of(rng, 0, 0, 8, 25, 50) * S for kind in kinds}
    begins[RangeBearing] = begins[StaticTransform] = 0
    return [item for item in inputs if item.stamp >= begins[type(item)]]


def drawn_commands(rng, inputs):
    """Each is given just after the input that is its key has come, on time."""
    measurements = [item for item in inputs if type(item) is RangeBearing][15:]
    commands = {}
    for index in rng.choice(len(measurements), rng.integers(4), replace=False):
        stamp = measurements[index].stamp
        commands[measurements[index]] = one_of(
            rng,
            Navigator.reset,
            Navigator.reset_covariance,
            functools.partial(Navigator.configure, changes={"range.mode": "inhibit"}),
            lambda n, stamp=stamp: n.add(SettingsChange(stamp - S, {"thrust.scale_stddev": 0.1})),
            lambda n, stamp=stamp: n.set_state(stamp - 2 * S, (0, 0, 495), (0, 0, -0.08)),
        )
    return commands


def settled(inputs, settings, commands, listeners=None, between=lambda navigator: None):
    updates = []
    navigator = Navigator(settings, on_settled=updates.append, **(listeners or {}))
    for item in inputs:
        navigator.add(item)
        commands.get(item, lambda _: None)(navigator)
        between(navigator)
    navigator.finish()
    return numbers(updates), navigator.health()


def with_oddities(rng, inputs):
    """False detections, flips of the attitude, and thrust in parts that may not be usable."""
    frame = one_of(rng, "thruster", "elsewhere", None)
    yield StaticTransform(0, (0, 0, 0), (0, 0.6, 0, 0.8), "thruster", "chaser_body")
    for item in inputs:
        if type(item) is RangeBearing and item.range and rng.random() < 0.8:
            yield from with_clutter(item)[:-1]
        if type(item) in (Thrust, Force) and rng.random() < 0.1:
            part = tuple(np.multiply(item[1], rng.integers(2) * rng.random()).tolist())
            yield type(item)(item.stamp, part, frame or item.frame)
        if type(item) is Attitude and rng.random() < 0.05:
            item = item._replace(quaternion=tuple(np.roll(item.quaternion, 1).tolist()))
        yield item


FOUND_FAULTS, WITH_ODDITIES = (58, 206, 208, 242, 348, 381), range(1000, 1012)


@pytest.mark.parametrize("seed", [*FOUND_FAULTS, *WITH_ODDITIES, *range(40)])
@pytest.mark.long(after=len(FOUND_FAULTS) + len(WITH_ODDITIES) + 5)
def test_order_queries_and_listeners_change_nothing(seed):
    rng = np.random.default_rng(seed)
    scenario = drawn_scenario(rng)
    settings = drawn_settings(rng, scenario)
    inputs = with_late_beginnings(rng, simulate("rbar", DURATION, seed, scenario)[0])
    commands = drawn_commands(rng, inputs)
    if seed >= WITH_ODDITIES.start:
        inputs = list(with_oddities(rng, inputs))
    # With a command last at its stamp, the newest input is the same in every order.
    inputs.sort(key=lambda item: (item.stamp, item in commands))
    expected, health = settled(inputs, settings, commands)
    assert len(expected) > 90

    delays = {kind: one_of(rng, 0.0, 0.95, 0.95) * HISTORY * S for kind in map(type, inputs)}

    def arrival(item):
        lateness = one_of(rng, 1.0, rng.random()) * delays[type(item)]
        return item.stamp + (item not in commands) * lateness

    def query(navigator):
        if navigator.newest_stamp is not None and rng.random() < 0.3:
            ask = one_of(rng, Navigator.estimate, Navigator.health, Navigator.calibration)
            ask(navigator, navigator.newest_stamp + one_of(rng, 0, 0, 1, -3 * S, 20 * S, 99 * S))

    for order, listeners, between in (
        (inputs, {"on_update": id, "on_warning": id}, lambda _: None),
        (inputs, None, query),
        (sorted(inputs, key=arrival), None, lambda _: None),
        (sorted(inputs, key=arrival), {"on_update": id}, query),
    ):
        ours, our_health = settled(order, settings, commands, listeners, between)
        assert_array_equal(ours, expected)
        assert our_health == health
