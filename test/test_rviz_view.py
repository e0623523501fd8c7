"""The config that RViz is given. test_launch.py has how the launch files choose it."""

import pytest
import yaml

from eqf_relnav import Settings
from eqf_relnav.ros.rviz_view import view_text


@pytest.mark.parametrize(
    ("settings", "distance", "size"),
    [
        ({"environment": "test_bed"}, None, 3.0),
        ({"environment": "test_bed"}, 0.0, 1.0),
        ({"target_body.estimate": True}, None, 10.0),
        ({"initial.position": [0, 600, 800]}, None, 1000.0),
        ({"target_body.estimate": True}, 3000.0, 3000.0),
    ],
)
def test_the_view_has_the_scenes_frame_and_size(settings, distance, size):
    text = view_text(Settings({**settings, "frames.orbital": "a/lvlh"}), distance)
    manager = yaml.safe_load(text)["Visualization Manager"]
    view = manager["Views"]["Current"]
    assert manager["Global Options"]["Fixed Frame"] == "a/lvlh"
    assert view["Distance"] == pytest.approx(2.8 * size)  # RViz shows 0.41 of that either way
    assert manager["Displays"][0]["Length"] == pytest.approx(0.06 * size)
    assert view["Invert Z Axis"] == ("environment" not in settings)
