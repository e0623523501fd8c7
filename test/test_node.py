"""The filter node in its own process, over DDS."""

import math
import signal
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("rclpy")
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger

from eqf_relnav import Outcome, Range, RangeBearing, Settings, Status
from eqf_relnav.logs.messages import set_xyz, stamp_of, xyz, xyzw
from eqf_relnav.logs.topics import ODOMETRY, POSE, STATE, UPDATE
from eqf_relnav.simulation.scenario import Scenario
from support import CLI, ROOT, S, assert_estimates_agree, navigate, simulate

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


def assert_as_offline(estimates, inputs, settings=None):
    assert_estimates_agree(estimates[-1], navigate(inputs, settings)[0][-1].estimate)


def test_on_the_wall_clock_it_publishes_at_100_hz(stack):
    from visualization_msgs.msg import MarkerArray

    stack.start_filter(sim_time=False)
    stack.start(*CLI, "node", "markers")
    client = stack.start(sys.executable, "-u", ROOT / "docs" / "example_client.py")
    stack.listen(POSE)

    def gaps(last=0):
        return np.diff([stamp_of(message.header.stamp) for message in stack.heard[POSE][-last:]])

    # A busy machine drops ticks, so one stretch at the full rate must do.
    stack.wait(lambda: len(stack.heard[POSE]) > 300 and gaps(last=21).mean() < 1.05 * S / 100)
    assert gaps().mean() > 0.9 * S / 100
    assert gaps().min() > 0
    stack.wait(
        lambda: "tracking: 100." in stack.output(client) or "tracking: 99." in stack.output(client)
    )

    stack.listen("relnav/markers", MarkerArray)
    path, ellipsoid = stack.wait(lambda: stack.heard["relnav/markers"])[0].markers
    assert path.points[-1] == ellipsoid.pose.position
    assert 0 < ellipsoid.scale.x <= ellipsoid.scale.z < 10


def test_every_tick_of_a_simulated_clock_at_100_hz_gives_one_output(stack):
    stack.start_filter()
    stack.listen(POSE)
    stack.connect()
    stack.feed(simulate(duration=2)[0])
    ticks = [3 * S + k * S // 100 for k in range(1, 101)]
    for tick in ticks:
        stack.set_clock(tick)
    stack.wait(lambda: stamp_of(stack.heard[POSE][-1].header.stamp) == ticks[-1])
    for topic in (STATE, POSE):
        stamps = [stamp_of(message.header.stamp) for message in stack.heard[topic]]
        assert [stamp for stamp in stamps if stamp > 3 * S] == ticks


def test_the_outputs_agree_with_each_other_and_with_the_library(stack):
    settings = Scenario("body_frame").filter_settings(0)
    stack.start_filter(**{name: list(value) for name, value in settings.items()})
    for topic in (POSE, ODOMETRY):
        stack.listen(topic)
    stack.connect()
    assert stack.set_clock(S // 2).status is Status.WAITING
    inputs, _ = simulate("body_frame", 12, changes={"range.topic": "range", "attitude.period": 1})
    assert_as_offline(stack.feed(inputs), inputs, settings)

    state = stack.set_clock(15 * S)
    assert_allclose(state.position, navigate(inputs, settings)[1].estimate(15 * S).position)
    stack.wait(
        lambda: all(
            stack.heard[t] and stack.heard[t][-1].header.stamp.sec == 15 for t in (POSE, ODOMETRY)
        )
    )
    pose, odometry = stack.heard[POSE][-1], stack.heard[ODOMETRY][-1]
    assert stamp_of(stack.heard[POSE][0].header.stamp) >= S  # none while waiting
    assert pose.pose == odometry.pose
    assert (pose.header.frame_id, odometry.child_frame_id) == ("target_lvlh", "chaser_lvlh")
    assert [*xyz(pose.pose.pose.position), *xyz(odometry.twist.twist.linear)] == [
        *state.position,
        *state.velocity,
    ]
    assert_allclose(pose.pose.covariance.reshape(6, 6)[:3, :3], state.covariance[:3, :3])
    assert_allclose(odometry.twist.covariance.reshape(6, 6)[:3, :3], state.covariance[3:, 3:])
    update = stack.heard[UPDATE][-1]
    assert update.range_nis == pytest.approx(
        update.range_innovation**2 / update.range_innovation_variance
    )
    assert all(getattr(update, outcome.name) == outcome for outcome in Outcome)
    assert all(getattr(update.state, status.name) == status for status in Status)


def test_tf(stack):
    tf = pytest.importorskip("tf2_msgs.msg")
    stack.start_filter()
    stack.listen("/tf", tf.TFMessage)
    stack.connect()
    stack.feed(simulate(duration=2)[0])
    state = stack.set_clock(4 * S)
    stack.wait(lambda: stack.heard["/tf"][-1].transforms[0].header.stamp.sec == 4)
    (transform,) = stack.heard["/tf"][-1].transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("target_lvlh", "chaser_lvlh")
    assert list(xyz(transform.transform.translation)) == list(state.position)


def test_the_orbital_frame_may_hang_under_the_body(stack):
    tf = pytest.importorskip("tf2_msgs.msg")
    stack.start_filter(publish_tf_from_body=True)
    stack.listen("/tf", tf.TFMessage)
    stack.connect()
    spin = (0.1, 0.0, 0.2)
    stack.feed(simulate(duration=8, changes={"attitude.period": 1.0, "attitude.spin": spin})[0])
    state = stack.set_clock(9 * S + S // 2)

    def under_the_body():
        links = (link for message in stack.heard["/tf"] for link in message.transforms)
        links = [link for link in links if link.header.frame_id == "chaser_body"]
        return links and stamp_of(links[-1].header.stamp) == state.stamp and links[-1]

    stack.wait(under_the_body)
    link, to_body = under_the_body(), Rotation.from_rotvec(8.5 * np.array(spin)).inv()
    assert link.child_frame_id == "target_lvlh"
    assert (Rotation.from_quat(xyzw(link.transform.rotation)) * to_body.inv()).magnitude() < 1e-6
    assert xyz(link.transform.translation) == pytest.approx(
        to_body.apply(-state.position), abs=1e-3
    )
    assert "clash" not in stack.diagnostics()["filter"]["message"]


def test_when_the_clock_goes_back_it_starts_afresh(stack):
    stack.start_filter()
    stack.connect()
    inputs, _ = simulate(duration=45)
    assert_as_offline(stack.feed(inputs), inputs)
    stack.send(RangeBearing(2 * S + 1, (0.0, 0.0, -1.0), 500.0))
    stack.diagnosed(lambda report: "refused_too_old" in report["range_bearing"])
    assert stack.set_clock(47 * S).status is Status.TRACKING

    assert stack.set_clock(S).status is Status.WAITING
    for leftover in inputs[-6:]:
        stack.send(leftover)
    assert_as_offline(stack.feed(inputs[:30]), inputs[:30])
    assert stack.diagnostics()["filter"]["restarts"] == "1"


def test_no_clock_then_a_first_tick_far_from_zero_then_a_slow_one(stack):
    node = stack.start_filter()
    stack.connect()
    inputs = [item._replace(stamp=item.stamp + 10**9 * S) for item in simulate(duration=20)[0]]
    assert_as_offline(stack.feed(inputs[:30], clock=False), inputs[:30])
    stack.diagnosed(lambda report: "no /clock" in report["filter"]["message"])
    assert "no /clock" in stack.output(node)
    assert stack.heard[STATE] == []
    last_tick = time.monotonic()
    assert stack.set_clock(inputs[29].stamp).status is Status.TRACKING
    assert_as_offline(stack.feed(inputs[30:], clock=False), inputs)
    stack.diagnosed(lambda report: "/clock stands still" in report["filter"]["message"])
    assert time.monotonic() - last_tick > 4.5  # a player's wait at its end must not raise it


def test_bad_stamps_and_values_are_refused_and_counted(stack):
    node = stack.start_filter()
    stack.connect()
    inputs = [item._replace(stamp=item.stamp + 10**6 * S) for item in simulate(duration=12)[0]]
    stack.feed(inputs[:15])
    target, thrust, seen = inputs[12:15]
    now = seen.stamp + 1
    for bad in (
        seen,
        *(seen._replace(stamp=stamp) for stamp in (0, 5 * S, 2 * 10**9 * S)),
        *(seen._replace(stamp=now, range=value) for value in (math.nan, math.inf, 1e300, -1.0)),
        seen._replace(stamp=now, bearing_stddev=-1.0),
        seen._replace(stamp=now, frame="camera"),
        thrust._replace(stamp=now, acceleration=(math.nan, 0.0, 0.0)),
        target._replace(stamp=now, position=(0.0, 0.0, 0.0)),
        Range(now, math.inf, 0.0, 1.0, 1000.0),
    ):
        stack.send(bad)
    report = stack.diagnosed(lambda report: report["filter"]["refused"] == "13")
    refused = {
        k.removeprefix("refused_"): v for k, v in report["range_bearing"].items() if "refused" in k
    }
    assert refused == dict.fromkeys(
        ("duplicate", "zero_stamp", "other_clock", "future", "unknown_frame"), "1"
    ) | {"invalid": "5"}
    assert_as_offline(stack.feed(inputs[15:]), inputs)
    assert "range_bearing refused (other_clock)" in stack.output(node)
    assert "frame 'camera'" in stack.output(node)
    assert all(np.isfinite(message.covariance).all() for message in stack.heard[STATE])


def test_best_effort_and_latched_publishers_are_received(stack):
    from eqf_relnav.msg import TargetEphemeris as Message

    inputs, _ = simulate(duration=10, changes={"ephemeris.period": 1000})
    stack.publishers["target/ephemeris"] = latched = stack.node.create_publisher(
        Message, "target/ephemeris", LATCHED
    )
    stack.send(inputs[0])
    stack.publishers.clear()
    stack.start_filter()
    stack.connect({"range_bearing": BEST_EFFORT})
    for _ in range(2):  # and again when the clock has gone back
        assert_as_offline(stack.feed(inputs[1:]), inputs)
    assert latched.get_subscription_count() == 2

    # A reliable publisher beside it now reaches both readers, and must count once.
    stack.publishers["range_bearing"] = reliable = stack.node.create_publisher(
        stack.publishers["range_bearing"].msg_type, "range_bearing", 10
    )
    stack.wait(lambda: reliable.get_subscription_count() == 2)
    stack.feed([inputs[-1]._replace(stamp=12 * S)])
    stack.diagnostics()  # this one may have been on its way already
    assert stack.diagnostics()["range_bearing"]["received"] == "23"


def test_qos_can_be_overridden(stack):
    key = "qos_overrides./range_bearing.subscription.reliability"
    (stack.folder / "c.yaml").write_text(f"/**:\n  ros__parameters:\n    {key}: best_effort\n")
    stack.start_filter(config=stack.folder / "c.yaml")
    stack.connect()
    (reader,) = stack.node.get_subscriptions_info_by_topic("/range_bearing")
    assert reader.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT


def test_silent_inputs_are_named_and_their_policies_apply(stack):
    settings = {
        "thrust.stale_policy": "zero",
        "ephemeris.stale_policy": "lost",
        "ephemeris.timeout": 20,
    }
    stack.start_filter(**settings, publish_rate=5)  # or it may rightly find our clock too slow
    stack.connect()
    inputs, _ = simulate(duration=10)
    stack.feed(inputs)
    stack.set_clock(11 * S + 1)
    healthy = stack.diagnosed(lambda report: report["filter"]["level"] == 0)["filter"]
    assert 0 < float(healthy["bearing_nis"]) < 10
    assert "timer_overruns" in healthy
    state = stack.set_clock(21 * S)
    assert state.status is Status.COASTING
    assert_allclose(state.velocity, navigate(inputs, settings)[1].estimate(21 * S).velocity)
    message = stack.diagnosed(lambda r: "silent" in r["filter"]["message"])["filter"]["message"]
    assert "/range_bearing: silent for 10 s" in message
    assert "/chaser/thrust: silent for 10 s (stale policy: zero)" in message
    assert stack.set_clock(32 * S).status is Status.LOST
    assert (
        "silent"
        in stack.diagnosed(lambda r: r["filter"]["level"] == 2)["target/ephemeris"]["message"]
    )


def test_a_renamed_node_takes_the_shipped_config_and_integers(stack):
    names = (
        "-r",
        "__node:=nav",
        "-r",
        "__ns:=/sat",
        "--params-file",
        ROOT / "config" / "paper.yaml",
    )
    stack.start_filter(*names, history=10, sensor__lever_arm=[0, 0, 0])
    stack.prefix = "/sat/"
    stack.connect()
    inputs, _ = simulate(duration=5)
    assert_as_offline(stack.feed(inputs[:-3]), inputs[:-3], Settings.load("paper"))

    assert stack.set_parameter("range.stddev", 2, "/sat/nav").successful
    assert (
        "range.gate must be a number from 0.5 to 1"
        in stack.set_parameter("range.gate", 7.0, "/sat/nav").reason
    )
    assert "cannot change" in stack.set_parameter("history", 5.0, "/sat/nav").reason
    assert stack.set_parameter("range.mode", "inhibit", "/sat/nav").successful
    stack.feed(inputs[-3:])
    assert stack.heard[UPDATE][-1].range_outcome == Outcome.INHIBITED


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"history": -1}, "history must be a number from 0.1 to 3600"),
        ({"histroy": 1}, "did you mean 'history'"),
    ],
)
def test_a_bad_parameter_stops_it_with_its_name(stack, parameters, cause):
    node = stack.start_filter(**parameters)
    assert stack.finish(node) == 2
    assert cause in stack.output(node)
    assert "Traceback" not in stack.output(node)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_quietly(stack, number):
    node = stack.start_filter(sim_time=False)
    stack.listen(STATE)
    stack.wait(lambda: stack.heard[STATE])
    node.send_signal(number)
    time.sleep(0.15)
    node.send_signal(number)
    assert stack.finish(node) == 0
    assert "Traceback" not in stack.output(node)


def test_it_resumes_after_being_killed_and_ignores_a_damaged_file(stack):
    path = stack.folder / "state.json"
    node = stack.start_filter(state_file__path=path)
    stack.connect()
    inputs, _ = simulate(duration=20)
    stack.feed(inputs)
    stack.wait(lambda: path.exists() and f'"stamp": {21 * S}' in path.read_text())
    stack.diagnostics()
    stack.diagnostics()
    node.kill()
    node.wait()

    # The state for a time is published once, so it is lost if the node has not yet found us.
    node = stack.start_filter(state_file__path=path)
    stack.connect()
    state, expected = stack.set_clock(50 * S), navigate(inputs)[1].estimate(50 * S)
    assert state.status is Status.COASTING
    assert_allclose(state.position, expected.position, atol=1e-6)
    assert_allclose(state.covariance, expected.covariance, atol=1e-6)
    node.kill()
    node.wait()

    path.write_text(path.read_text()[:-50])
    node = stack.start_filter(state_file__path=path)
    stack.connect()
    assert stack.set_clock(51 * S).status is Status.WAITING
    assert "is damaged; ignored" in stack.output(node)


def test_the_lifecycle(stack):
    def change(transition):
        request = Transition(id=getattr(Transition, f"TRANSITION_{transition}"))
        assert stack.call(ChangeState, "eqf_relnav/change_state", transition=request).success

    stack.start_filter(autostart=False)
    assert stack.call(GetState, "eqf_relnav/get_state").current_state.label == "unconfigured"
    assert not stack.call(Trigger, "relnav/reset").success
    assert stack.set_parameter("history", 5).successful
    inputs, _ = simulate(duration=6)
    for _ in range(2):
        change("CONFIGURE")
        stack.connect()
        count = len(stack.heard[UPDATE])
        for item in inputs[:3]:
            stack.send(item)
        stack.diagnosed(lambda report: report["range_bearing"]["received"] == "1")
        assert len(stack.heard[UPDATE]) == count
        change("ACTIVATE")
        assert_as_offline(stack.feed(inputs[3:]), inputs)
        stack.set_clock(S)
        change("DEACTIVATE")
        change("CLEANUP")
    change("UNCONFIGURED_SHUTDOWN")


def test_a_transition_that_its_state_lacks_is_refused_and_it_lives(stack):
    def change(**fields):
        request = Transition(**fields)
        return stack.call(ChangeState, "eqf_relnav/change_state", transition=request).success

    node = stack.start_filter()
    assert not change(id=Transition.TRANSITION_CONFIGURE)
    assert not change(label="activate")
    assert change(label="shutdown")
    assert not change(id=200)
    assert stack.call(GetState, "eqf_relnav/get_state").current_state.label == "finalized"
    assert "set autostart to false" in stack.output(node)


def test_the_services(stack):
    from eqf_relnav.msg import RelativeState
    from eqf_relnav.srv import SetState

    stack.start_filter()
    stack.connect()
    last = stack.feed(simulate(duration=8)[0])[-1]
    assert stack.call(Trigger, "relnav/reset_covariance").success
    state = stack.set_clock(9 * S + 1)
    assert_allclose(state.position, last.position)
    assert state.covariance[0, 0] == pytest.approx(100.0**2)

    wanted = RelativeState(covariance=-np.eye(6).ravel())
    set_xyz(wanted.position, (1.0, 2.0, 3.0))
    assert "positive definite" in stack.call(SetState, "relnav/set_state", state=wanted).message
    wanted.covariance *= -1
    assert stack.call(SetState, "relnav/set_state", state=wanted).success
    assert_allclose(stack.set_clock(9 * S + 2).position, (1, 2, 3))

    assert stack.call(Trigger, "relnav/reset").success
    assert stack.set_clock(9 * S + 3).status is Status.WAITING
