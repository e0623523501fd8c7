"""Readings of one tag or keypoint among several, such as those of a Detection3DArray."""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.measurements.channel import Measurement
from eqf_relnav.measurements.position import BEARING, RANGE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.target.layout import TargetLayout
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.target_body.marker import SeenPoint

_WIDEST_BEARING = 0.3  # rad


def allow_for_other_points(
    seen: Measurement, point: Array, distance: float, layout: TargetLayout
) -> None:
    """While the attitude is unknown, a change of the point that is seen acts as white noise.

    `point` is in T, and `distance` is about how far off it is; zero if that is not known.
    """
    assert layout.points and seen.point
    # One size for all points, or the filter would take their differences for news of the centre.
    levers = layout.points.centres - layout.centre_of_mass
    seen.point = seen.point._replace(lever=levers[np.square(levers).sum(axis=1).argmax()])
    jump = math.dist(point, layout.points.positions.mean(axis=0)) * 0.5  # m per axis
    if of_range := seen.observations.get(RANGE):
        of_range.stddev = math.hypot(of_range.stddev, jump)
        of_range.noise = of_range.stddev, 0.0
    if bearing := seen.observations.get(BEARING):
        angle = min(jump / (distance + 1e-9), _WIDEST_BEARING)
        bearing.stddev, bearing.whole = math.hypot(bearing.stddev, angle), None


def of_one_feature(
    seen: Measurement, feature: int, rotation: RotationTracker | None, config: Configuration
) -> Measurement:
    """Such an orientation has been turned to that of its sensor's marker when it was read."""
    layout = config.target
    assert layout and layout.points and rotation
    point = layout.points.centres[feature]
    unsure = config.settings["target_body.model_stddev"] * np.eye(3)
    for detection in seen.detections or [seen]:
        detection.point = SeenPoint(point - layout.centre_of_mass, unsure)
        for observation in detection.observations.values():
            observation.source = observation.channel
        if rotation.reference is None:
            of_range = detection.observations.get(RANGE)
            allow_for_other_points(detection, point, of_range.value[0] if of_range else 0.0, layout)
    return seen
