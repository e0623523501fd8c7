"""The protection level and the free drift, from the real node."""

import math

import pytest

pytest.importorskip("rclpy")

from visualization_msgs.msg import MarkerArray

from eqf_relnav import Navigator
from eqf_relnav.logs.messages import stamp_of, xyz
from eqf_relnav.logs.topics import DRIFT_PATH, FREE_DRIFT, PROTECTION
from support import CLI, S, simulate

SETTINGS = {"disturbance.acceleration": 1e-3, "keep_out.radius": 20.0, "keep_out.horizon": 900.0}


def at(stack, topic, stamp):
    return stack.wait(lambda: [m for m in stack.heard[topic] if stamp_of(m.header.stamp) == stamp])[
        0
    ]


def test_it_publishes_what_the_library_gives_and_the_markers_show_the_drift(stack):
    stack.start_filter(**SETTINGS)
    stack.start(*CLI, "node", "markers")
    for topic in (PROTECTION, FREE_DRIFT, DRIFT_PATH):
        stack.listen(topic)
    stack.listen("relnav/markers", MarkerArray)
    stack.connect()
    inputs, navigator = simulate(duration=20)[0], Navigator(SETTINGS)
    stack.feed(inputs)
    for item in inputs:
        navigator.add(item)

    at(stack, DRIFT_PATH, stack.now)
    expected = navigator.keep_out()
    at(stack, FREE_DRIFT, stack.now)
    drift = stack.wait(
        lambda: (
            (last := stack.heard[FREE_DRIFT][-1]).closest_distance
            == pytest.approx(expected.closest_distance)
            and last
        )
    )
    for name in expected._fields[1:-2]:
        assert getattr(drift, name) == pytest.approx(getattr(expected, name))
    end = stack.wait(
        lambda: (
            xyz((last := stack.heard[DRIFT_PATH][-1].poses[-1]).pose.position)
            == pytest.approx(expected.path[-1])
            and last
        )
    )
    assert stamp_of(end.header.stamp) == pytest.approx(stack.now + 900 * S, abs=1000)

    stack.set_clock(stack.now + S // 2)
    levels, expected = at(stack, PROTECTION, stack.now), navigator.protection(stack.now)
    assert (*xyz(levels.position), *xyz(levels.velocity)) == pytest.approx(
        (*expected.position, *expected.velocity), rel=0.02
    )
    assert levels.attitude == math.inf and levels.position.x < math.inf
    shown = stack.wait(
        lambda: [
            m for each in stack.heard["relnav/markers"] for m in each.markers if m.ns == "keep_out"
        ]
    )
    assert shown[0].scale.x == 40.0


def test_with_nothing_stated_the_level_comes_to_a_subscriber_and_a_sphere_can_be_set_later(stack):
    stack.start_filter()
    stack.listen(PROTECTION)
    stack.listen(FREE_DRIFT)
    stack.connect()
    stack.feed(simulate(duration=20)[0])
    stack.set_clock(stack.now + S)
    stack.set_clock(stack.now + S)
    assert 0.0 < at(stack, PROTECTION, stack.now).position.x < math.inf
    assert not stack.heard[FREE_DRIFT]
    assert stack.set_parameter("keep_out.radius", 600.0).successful
    stack.set_clock(stack.now + S)
    assert at(stack, FREE_DRIFT, stack.now).entry_chance == 1.0
