"""The node is given far more work than it can do, as a burst of poses that are costly to fuse."""

import gc
import signal
import time
import weakref

import pytest

pytest.importorskip("rclpy")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Pose, PoseArray
from rosgraph_msgs.msg import Clock

from eqf_relnav import Settings, Status
from eqf_relnav.logs.messages import set_time, stamp_of
from eqf_relnav.logs.topics import STATE, TARGET, UPDATE
from eqf_relnav.ros.message_classes import DEEP_QUEUE
from eqf_relnav.ros.node import garbage
from eqf_relnav.ros.node.load import Load
from support import S

SETTINGS = {
    "environment": "test_bed",
    "sensor_names": "[eye]",
    "sensors__eye__topic": "/tags",
    "sensors__eye__type": "PoseArray",
    "target_body__estimate": True,
    "status__coast_after": 1.0,
}


def poses(count):
    message = PoseArray(poses=[Pose() for _ in range(count)])
    message.header.frame_id = "chaser_lvlh"
    for number, pose in enumerate(message.poses):
        pose.position.x, pose.position.y = 5.0, 0.3 * number
    return message


def started(stack, **parameters):
    process = stack.start_filter(**SETTINGS, **parameters)
    outlet = stack.node.create_publisher(PoseArray, "/tags", DEEP_QUEUE)
    stack.wait(outlet.get_subscription_count)
    stack.listen(STATE)
    stack.listen(UPDATE, depth=DEEP_QUEUE)
    return process, outlet


def burst(outlet, count):
    """Each is stamped before the others, so that each output must fuse all of those again."""
    message, now = poses(1), time.time_ns()
    for number in range(count):
        set_time(message.header.stamp, now - number * 100_000)
        message.poses[0].position.x = 5.0 + 1e-3 * (number % 7)
        outlet.publish(message)


def overloaded(stack):
    process, outlet = started(stack, sim_time=False)
    stack.listen("/diagnostics", DiagnosticArray)
    stack.diagnostics()
    burst(outlet, 5000)
    return process, stack.diagnosed(lambda report: float(report["filter"]["backlog"]) > 2.0)


def test_it_says_so_ahead_of_its_backlog_blames_nobody_and_stops_when_told(stack):
    process, report = overloaded(stack)
    received = int(report["/tags"]["received"])
    assert received < 5000
    words = report["filter"]["message"]
    assert "overloaded" in words and "sensors.eye.max_rate" in words
    for word in ("late by", "s late", "/clock", "silent"):
        assert word not in words + stack.output(process)
    assert "overloaded" in stack.output(process)

    count = len(stack.heard[STATE])
    stack.wait(lambda: len(stack.heard[STATE]) > count + 2)
    assert stack.heard[STATE][-1].status != Status.TRACKING
    process.send_signal(signal.SIGINT)
    assert stack.finish(process) == 0
    assert len(stack.heard[UPDATE]) < 4500  # so it has not worked off its backlog first


def test_the_backlog_counts_from_when_the_timer_is_due_and_not_from_its_last_turn(stack):
    load, timer = Load(Settings({})), stack.node.create_timer(2.0, lambda: None)
    time.sleep(1.5)
    load.note_turn(timer)
    time.sleep(1.1)
    assert load.is_behind
    assert load.backlog >= 0.6


def test_a_long_array_is_cut_and_the_target_may_be_published_less_often(stack):
    _, outlet = started(stack, target_body__publish_rate=10.0)
    reader, _ = stack.listen(TARGET), stack.listen("/diagnostics", DiagnosticArray)
    stack.clock = stack.node.create_publisher(Clock, "/clock", 10)
    stack.set_clock(S)
    stack.wait(lambda: stack.node.count_publishers(reader.topic_name))
    stack.diagnostics()
    stack.diagnostics()
    set_time((message := poses(1000)).header.stamp, S)
    outlet.publish(message)
    assert (
        stack.diagnosed(lambda r: r["/tags"]["received"] == "1")["/tags"]["refused_overflow"] == "1"
    )
    for step in range(13):
        stack.set_clock(2 * S + step * S // 40)
    stack.wait(
        lambda: stack.heard[TARGET] and stamp_of(stack.heard[TARGET][-1].header.stamp) == stack.now
    )
    stamps = [stamp_of(each.header.stamp) for each in stack.heard[TARGET]]
    assert stamps[-4:] == [2 * S + step * S // 10 for step in range(4)]


def test_garbage_that_dies_after_it_was_frozen_is_still_freed(monkeypatch):
    class Ring:
        def __init__(self):
            self.ring = self

    monkeypatch.setattr(garbage, "_MOST_GROWTH", 10_000)
    try:
        collection, rings = garbage.GarbageCollection(), [Ring() for _ in range(30_000)]
        first = weakref.ref(rings[0])
        collection.collect()
        del rings
        collection.collect()
        assert first()
        for _ in range(100):
            collection.collect()
        assert first() is None
    finally:
        gc.unfreeze()
