"""RViz's config for a scene: its fixed frame, and a view of its size."""

from __future__ import annotations

import math
import re

import yaml

from eqf_relnav.common.resources import share
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import is_test_bed
from eqf_relnav.target_body.declarations import ESTIMATE

# The markers node logs this, for a launch file to read.
FIRST_RANGE = "the first estimate is {:.3f} m from the target"
_LEAST_SIZE = 1.0  # m; at contact there is still a target to see
_SHIPPED_SIZE = 500.0  # m, for which config/relnav.rviz is drawn


def first_range(log: str) -> float | None:
    found = re.search(FIRST_RANGE.replace("{:.3f}", r"([\d.]+)"), log)
    return float(found[1]) if found else None


def scene_size(distance: float) -> float:
    return max(distance, _LEAST_SIZE)


def _likely_range(settings: Settings) -> float:
    if settings["initial.position"]:
        return math.hypot(*settings["initial.position"])
    if is_test_bed(settings):
        return 3.0
    return 10.0 if settings[ESTIMATE] else _SHIPPED_SIZE  # a pose is seen only from near


def view_text(settings: Settings, distance: float | None) -> str:
    """For a chaser at that distance from the target, or else where the settings suggest."""
    config = yaml.safe_load((share() / "config" / "relnav.rviz").read_text("utf-8"))
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = settings["frames.orbital"]
    scale = scene_size(_likely_range(settings) if distance is None else distance) / _SHIPPED_SIZE
    axes, view = manager["Displays"][0], manager["Views"]["Current"]
    for name in ("Length", "Radius"):
        axes[name] *= scale
    view["Distance"] *= scale
    if is_test_bed(settings):  # a room's z is up, and its table is seen from above
        view.update({"Name": "Room", "Invert Z Axis": False, "Pitch": 0.9})
    return yaml.safe_dump(config, sort_keys=False)
