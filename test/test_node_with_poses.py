"""The node with a target that turns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")
pytest.importorskip("rosbags")

from tumbles import fly, inputs_of, settings_of, short_flight

from eqf_relnav import Orientation, RangeBearing, Status
from eqf_relnav.logs.messages import read_target, stamp_of, xyz, xyzw
from eqf_relnav.logs.topics import PORT, TARGET, UPDATE
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.ros.message_classes import is_installed, message_class
from eqf_relnav.settings.parameter_files import parameter_file_text
from eqf_relnav.settings.table import TF_TYPE
from support import CLI, S, assert_same, estimates, recorded_updates, summary


def test_the_node_publishes_the_rotation_and_the_port_as_the_navigator_has_them(stack):
    run = short_flight(25, attitude__spin=(0.0, 0.0, 0.01))
    inputs, settings, config = inputs_of(run), settings_of(run), stack.folder / "nav.yaml"
    config.write_text(parameter_file_text(settings, "a test"))
    stack.use_sensor_topics(sensor_topics(settings))
    stack.start_filter(config=config)
    readers = [stack.listen(TARGET), stack.listen(PORT)]
    readers += [stack.listen("/tf", message_class(TF_TYPE))] if is_installed(TF_TYPE) else []
    stack.connect()
    stack.wait(lambda: all(stack.node.count_publishers(each.topic_name) for each in readers))
    for _, record, topic, message in stack.writer.messages((0, item) for item in inputs):
        if record.stamp != stack.now:
            stack.set_clock(record.stamp)
        count = len(stack.heard[UPDATE])
        stack.publishers[topic].publish(message)
        if isinstance(record, RangeBearing):
            stack.wait(lambda count=count: len(stack.heard[UPDATE]) > count)
    end = stack.now + S // 2
    stack.set_clock(end)
    stack.wait(
        lambda: all(
            stack.heard[t] and stamp_of(stack.heard[t][-1].header.stamp) == end
            for t in (TARGET, PORT)
        )
    )

    navigator = fly(run).navigator
    target, ours = read_target(stack.heard[TARGET][-1]), navigator.target(end)
    assert target.status is Status.TRACKING
    for published, own in zip(target[1:4], ours[1:4], strict=True):
        assert_allclose(published, own, atol=1e-7)
    assert len(stack.heard[UPDATE]) == sum(isinstance(item, Orientation) for item in inputs)

    port, pose = stack.heard[PORT][-1], navigator.chaser_in_port(end)
    assert (port.header.frame_id, port.child_frame_id) == ("target_port", "chaser_body")
    assert_allclose(xyz(port.pose.pose.position), pose.position, atol=1e-6)
    assert_allclose(np.reshape(port.pose.covariance, (6, 6)), pose.covariance[:6, :6], atol=1e-7)
    to_port = Rotation.from_quat(xyzw(port.pose.pose.orientation))
    assert_allclose(to_port.apply(xyz(port.twist.twist.linear)), pose.velocity, atol=1e-6)
    assert_allclose(to_port.apply(xyz(port.twist.twist.angular)), pose.rate, atol=1e-6)
    assert np.linalg.eigvalsh(np.reshape(port.twist.covariance, (6, 6)))[0] > 0.0
    if is_installed(TF_TYPE):
        stack.diagnostics()
        links = {t.child_frame_id: t.transform for m in stack.heard["/tf"] for t in m.transforms}
        assert_allclose(
            xyz(links["target_port"].translation), navigator.port(end).position, atol=1e-6
        )
        assert_allclose(xyzw(links["target_body"].rotation), ours.orientation, atol=1e-6)


def test_tumbling_runs_live_and_its_bag_replays_to_what_was_published(stack):
    out = stack.folder / "out"
    options = ("--speed", 20, "--duration", 40, "--no-report", "--out", out)
    live = stack.start(*CLI, "live", "tumbling", *options)
    assert stack.finish(live) == 0
    assert "the target's rotation: tracking" in stack.output(live)
    assert summary(out)["whole"]["attitude_error"] < 0.06
    assert summary(out)["topics"]["truth/target"] == "/truth/target"
    # The first update of each stamp comes before its orientation, which the bag's rows include.
    assert_same(recorded_updates(out / "bag")[:5], estimates(out)[:5])
    assert len(recorded_updates(out / "bag")) == len(estimates(out)) == 41
