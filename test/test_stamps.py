"""Topics on another clock and stamps with an offset, under a node's clock and in bags."""

import pytest
from numpy.testing import assert_array_equal

from eqf_relnav import RangeBearing, Settings, Status, TargetEphemeris, Thrust
from eqf_relnav.clocks.clocked import ClockedNavigator
from support import S, cli, estimates, navigate, numbers, simulate, summary

UTC = 1_800_000_000 * S


def flight(name="rbar", start=UTC, duration=60, **changes):
    """Each input with its time of receipt."""
    inputs, _ = simulate(name, duration, changes={"thrust.period": 0.25, **changes})
    return [(start + item.stamp, item._replace(stamp=start + item.stamp)) for item in inputs]


def restamped(timed, kind, seconds, frame=None):
    def is_hit(item):
        return isinstance(item, kind) and frame in (None, item.frame)

    shift = round(seconds * S)
    return [(at, i._replace(stamp=i.stamp + shift) if is_hit(i) else i) for at, i in timed]


def delayed(timed, kind, seconds):
    shift = round(seconds * S)
    return sorted(((at + shift * isinstance(i, kind), i) for at, i in timed), key=lambda p: p[0])


def in_a_node(timed, settings=None):
    updates, findings = [], []
    clocked = ClockedNavigator(
        Settings(settings), updates.append, lambda _: None, pytest.fail, on_warning=findings.append
    )
    for at, item in timed:
        clocked.receive(item, at, (at - timed[0][0]) / S)
    return updates, findings, clocked


@pytest.fixture
def in_a_bag(tmp_path):
    pytest.importorskip("rosbags")
    from eqf_relnav.logs.bags.bag import Bag
    from eqf_relnav.logs.bags.reader import BagLog
    from eqf_relnav.logs.bags.writer import BagWriter
    from eqf_relnav.navigation.results import Refusal

    def read(timed, settings=None):
        path = tmp_path / f"bag{len(list(tmp_path.iterdir()))}"
        with BagWriter(path) as writer:
            for at, item in timed:
                writer.write_record(at, item)
        with Bag(path, pytest.fail) as bag:
            log = BagLog(bag, None, {}, lambda _: None, Settings(settings))
            inputs = [record for record in log if not isinstance(record, Refusal)]
        updates, navigator = navigate(inputs, settings)
        return updates, log.findings, navigator

    return read


@pytest.fixture(params=["node", "bag"])
def run(request):
    return in_a_node if request.param == "node" else request.getfixturevalue("in_a_bag")


@pytest.mark.parametrize(
    ("start", "seconds", "cause"),
    [
        (UTC, -1_799_999_000, "since boot"),
        (0, 1_800_000_000, "use_sim_time"),
        (1000 * S, -700, "since boot"),
        (0, 700, "since boot"),
        (UTC, 37, "TAI for UTC"),
        (UTC, 7200, "local time"),
    ],
)
def test_the_odd_clock_is_named_and_the_rest_runs(run, start, seconds, cause):
    timed = restamped(flight("circumnavigation", start), Thrust, seconds)
    first = next(item for _, item in timed if isinstance(item, Thrust))
    timed[:0] = [(timed[0][0], first._replace(stamp=first.stamp - k)) for k in (2, 1)]
    updates, (finding,), clocked = run(timed)
    assert (finding.topic, finding.cause) == ("chaser/thrust", "other_clock")
    assert cause in finding.detail
    assert {topic for topic, _ in clocked.refusals} <= {"chaser/thrust"}
    assert len(updates) == 61
    assert updates[-1].estimate.status.name == "TRACKING"


@pytest.mark.parametrize(
    ("seconds", "words"), [(18, "GPS time for UTC"), (-18, "leap seconds"), (6.5, "synchronised")]
)
def test_a_steady_offset_is_named_and_its_fix_silences_it(run, seconds, words):
    timed = restamped(delayed(flight(), RangeBearing, 0.02), RangeBearing, seconds)
    _, (finding,), _ = run(timed)
    assert (finding.topic, finding.cause) == ("range_bearing", "stamp_offset")
    assert words in finding.detail
    assert f"sensor.delay to {seconds:.1f}" in finding.detail
    updates, findings, _ = run(timed, {"sensor.delay": seconds})
    assert len(updates) == 61
    assert not [finding for finding in findings if finding.topic == "range_bearing"]


def test_one_sensor_of_two_on_a_topic_is_named(run):
    timed = flight("body_frame")
    lidar = [(at, i._replace(frame="lidar")) for at, i in timed if isinstance(i, RangeBearing)]
    timed = sorted(timed + restamped(lidar, RangeBearing, -18), key=lambda pair: pair[0])
    findings = [f for f in run(timed, {"sensor_names": ["lidar"]})[1] if f.cause == "stamp_offset"]
    assert [str(f).startswith("range_bearing: lidar has stamps") for f in findings] == [True]
    assert "sensors.lidar.delay to -18.0" in findings[0].detail


@pytest.mark.parametrize("seconds", [0.5, 8, 25])
def test_what_is_merely_late_is_called_that(run, seconds):
    updates, findings, _ = run(delayed(flight(), RangeBearing, seconds))
    assert len(updates) == 61
    assert [finding.cause for finding in findings] == ["late"] * (seconds > 2)


def test_an_ephemeris_may_be_old(run):
    timed = restamped(flight(**{"ephemeris.period": 1}), TargetEphemeris, -400)
    updates, findings, _ = run(timed)
    assert updates[-1].estimate.status.name != "WAITING"
    assert not [finding for finding in findings if finding.cause in ("other_clock", "late")]


@pytest.mark.parametrize("start", [-S, 0, UTC])
@pytest.mark.parametrize("pace", [0.5, 0.9, 1, 50])
def test_a_simulation_recorded_on_wall_time_is_not_accused(in_a_bag, start, pace):
    timed = flight(start=start, duration=250)
    on_wall = [(UTC + S + round((at - timed[0][0]) / pace), item) for at, item in timed]
    updates, findings, _ = in_a_bag(on_wall)
    assert findings == []
    assert_array_equal(numbers(updates), numbers(navigate([item for _, item in timed])[0]))


def test_in_such_a_bag_the_one_topic_on_wall_time_is_the_odd_one(in_a_bag):
    timed = [(UTC + at // 10, item) for at, item in flight("circumnavigation", 0, duration=100)]
    timed = [(at, i._replace(stamp=at) if isinstance(i, Thrust) else i) for at, i in timed]
    updates, (finding,), _ = in_a_bag(timed)
    assert (finding.topic, finding.cause, len(updates)) == ("chaser/thrust", "other_clock", 101)


def test_a_bag_whose_inputs_are_all_on_gps_time_is_told_so_once(in_a_bag):
    updates, (finding,), _ = in_a_bag(restamped(flight(), tuple, 18))
    assert (finding.topic, len(updates)) == ("all inputs", 61)
    assert "GPS time" in finding.detail


def test_a_backlog_is_not_refused_as_future():
    """After a deaf minute the newest thrusts come first, and then the measurements in order."""
    timed = flight(duration=100)
    before = [pair for pair in timed if pair[0] <= UTC + 20 * S]
    missed = [item for at, item in timed if at > UTC + 20 * S]
    newest = [item for item in missed if isinstance(item, Thrust)][-20:]
    backlog = [item for item in missed if not isinstance(item, Thrust)]
    updates, findings, clocked = in_a_node(before + [(timed[-1][0], i) for i in newest + backlog])
    assert (len(updates), clocked.refusals) == (101, {})
    assert not [finding for finding in findings if finding.cause in ("other_clock", "stamp_offset")]


@pytest.mark.parametrize(
    ("name", "words", "rows"),
    [
        ("thrust_on_uptime_clock", "chaser/thrust: it is on another clock", 61),
        ("stamps_18s_off", "range_bearing: it has stamps a steady 18.0 s behind", 201),
    ],
)
def test_the_outside_cases(cases, tmp_path, capsys, name, words, rows):
    pytest.importorskip("rosbags")
    assert cli("replay", cases / "mistakes" / f"{name}.mcap", "--out", tmp_path, "--no-report") == 0
    assert words in capsys.readouterr().err
    assert any(
        f"{f['topic']}: {f['detail']}".startswith(words) for f in summary(tmp_path)["findings"]
    )
    assert len(estimates(tmp_path)) == rows


@pytest.mark.parametrize("seconds", [18, -18])
def test_with_all_stamps_off_a_replay_is_lost_as_the_node_is(seconds, tmp_path):
    pytest.importorskip("rosbags")
    from eqf_relnav.logs.bags.writer import BagWriter

    timed = restamped(flight(), tuple, seconds)
    with BagWriter(tmp_path / "bag") as writer:
        for at, item in timed:
            writer.write_record(at, item)
    assert in_a_node(timed)[2].navigator.estimate().status is not Status.TRACKING
    for is_watched, status in (("true", "lost"), ("false", "tracking")):
        options = "--no-report", "--set", f"lost.on_clock_faults={is_watched}"
        assert cli("replay", tmp_path / "bag", "--out", tmp_path / status, *options) == 0
        assert summary(tmp_path / status)["status"][status] > 40
