"""A setting that a user gave, and that has had no effect, is named with the reason."""

import pytest

from eqf_relnav import Navigator, RangeBearing
from support import S, cli, summary

CAMERA = {"sensor_names": ["camera", "lidar"]}
STATED = RangeBearing(S, (0.0, 0.0, 1.0), 0.0, 0.001, frame="camera")


def reasons(changes, others=None, item=STATED):
    navigator = Navigator({**CAMERA, **(others or {}), **changes})
    assert navigator.add(item) is None
    return [text.partition("no effect: ")[2] for text in navigator.unused_settings(changes)]


@pytest.mark.parametrize(
    ("changes", "others", "why"),
    [
        ({"sensors.camera.bearing.stddev": 0.002}, {}, "each bearing states its own noise"),
        ({"bearing.stddev": 0.002}, {}, "each bearing states its own noise"),
        (
            {"bearing.gate": 0.9},
            {"sensors.camera.bearing.gate": 0.99},
            "sensors.camera.bearing.gate",
        ),
        ({"sensors.lidar.delay": 0.1}, {}, "no measurement that it applies to"),
        ({"range.bias": 0.1}, {}, "no range that it applies to"),
        ({"sensors.camera.marker.position": [1, 0, 0]}, {}, "target_body.estimate is off"),
        ({"constant.state_gain": 1.0}, {}, "gains is not constant"),
        ({"acceleration.stddev": 1e-6}, {"gains": "constant"}, "constant gains"),
        ({"acceleration.correlation_time": 9.0}, {}, "it needs acceleration.stddev"),
        ({"attitude.wander_time": 9.0}, {}, "it needs attitude.wander_stddev"),
        (
            {"target_body.dead_band": 0.1},
            {"target_body.estimate": True, "target_body.motion": "free"},
            "target_body.motion is free",
        ),
        ({"gravity.j2": 0.0}, {"environment": "test_bed"}, "a test bed"),
    ],
)
def test_it_is_named(changes, others, why):
    (reason,) = reasons(changes, others)
    assert reason.startswith(why)


def test_in_flight_a_sensor_may_still_come():
    navigator = Navigator(CAMERA)
    navigator.add(STATED)
    names = ["sensors.lidar.delay", "bearing.stddev", "sensors.camera.bearing.stddev"]
    assert [text.split()[0] for text in navigator.unused_settings(names, is_final=False)] == names[
        2:
    ]


def test_those_that_count_are_not():
    changes = {"bearing.stddev": 0.002, "sensors.camera.delay": 0.1, "history": 9.0}
    changes |= {"bearing.wander_time": 9.0, "sensors.camera.bearing.wander_stddev": 0.001}
    assert reasons(changes, item=STATED._replace(bearing_stddev=0.0)) == []


def test_montecarlo_and_replay_say_when_the_messages_own_noise_wins(tmp_path, capsys):
    config = tmp_path / "nav.yaml"
    name, short = "sensors.camera.bearing.stddev", ("--duration", 10)
    options = ("--set", f"{name}=0.002", "--no-report", "--out")
    assert cli("montecarlo", "rendezvous", "--runs", 1, *short, *options, tmp_path / "a") == 0
    assert cli("simulate", "rendezvous", *short, "--out", tmp_path / "bag") == 0
    assert cli("replay", tmp_path / "bag", *options, tmp_path / "b") == 0
    assert "".join(capsys.readouterr()).count(f"{name} has had no effect") == 2
    assert [name in note for note in summary(tmp_path / "a")["notes"]] == [True]

    config.write_text("/**:\n  ros__parameters:\n    acceleration.stddev: 0.001\n")
    options = ("--config", config, "--no-report", "--out", tmp_path / "c")
    assert cli("montecarlo", "rendezvous", "--runs", 1, *short, *options) == 0
    assert "acceleration.stddev in --config has no effect" in capsys.readouterr().err
