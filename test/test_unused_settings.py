"""A setting that a user gave, and that has had no effect, is named with the reason."""

import pytest

from eqf_relnav import Navigator, RangeBearing
from support import S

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
        ({"gravity.j2": 0.0}, {"environment": "test_bed"}, "a test bed"),
    ],
)
def test_it_is_named(changes, others, why):
    (reason,) = reasons(changes, others)
    assert reason.startswith(why)


def test_those_that_count_are_not():
    changes = {"bearing.stddev": 0.002, "sensors.camera.delay": 0.1, "history": 9.0}
    changes |= {"bearing.wander_time": 9.0, "sensors.camera.bearing.wander_stddev": 0.001}
    assert reasons(changes, item=STATED._replace(bearing_stddev=0.0)) == []
