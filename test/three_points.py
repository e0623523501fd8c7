"""A toy kind of measurement with nine rows, that depends on both the position and the rotation.

It is where a sensor sees three points of the target, in orbital axes. Run it to compare flights.
"""

import json
from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.declarations import Declaration
from eqf_relnav.measurements import KINDS
from eqf_relnav.measurements.channel import Channel, InputForm, Linearised
from eqf_relnav.measurements.linear import linear_update

POINTS = np.array([[1.0, 0.0, 0.0], [0.0, 1.0, 0.5], [-0.5, -0.5, 0.0]])  # m, from the marker, in T
STDDEV = 1e-3  # m


class ThreePoints(NamedTuple):
    stamp: int
    points: tuple
    frame: str = ""


class ThreePointsChannel(Channel):
    kind, degrees, unit = "points", 9, "m"
    needs_rotation = True
    NOISE = (Declaration("points.stddev", STDDEV, "m", "Its noise", 1e-9, 1e3, live=True),)
    INPUT = InputForm(
        ThreePoints,
        "points",
        "geometry_msgs/msg/PolygonStamped",
        lambda item: {"points": (item.points, 0.0)},
        linear_update,
        lambda *_: None,
    )

    def model(self, observation, at):
        R = at["attitude"]
        predicted = (at["sight"] + POINTS @ R.T).ravel()
        derivatives = {
            "sight": np.vstack([so3.I3] * 3),
            "attitude": np.vstack(-R @ so3.skew(POINTS)),
        }
        return Linearised(
            observation.value - predicted, derivatives, observation.stddev**2 * np.eye(9)
        )


KINDS.append(ThreePointsChannel)


def flown(has_points, step=0.0):
    """`step` is added to one coordinate from 80 s on."""
    from pose_faults import MARKER, Fault, PoseFlight

    from eqf_relnav import Navigator

    flight = PoseFlight(Fault(noise=0.01, states_inertia=True), 0, 120)
    rng = np.random.default_rng(0)
    findings, rows = set(), []
    navigator = Navigator(flight.settings, on_warning=lambda finding: findings.add(finding.cause))
    for row, (stamp, items) in enumerate(flight.inputs()):
        points = flight.R[row].apply(MARKER + POINTS) - flight.motion[row, :3]
        points = points.ravel() + STDDEV * rng.normal(size=9) + np.eye(9)[4] * step * (row >= 80)
        for item in items + [ThreePoints(stamp, tuple(points.tolist()))] * has_points:
            navigator.add(item)
        rows.append((navigator.estimate(stamp), navigator.target(stamp)))
    errors = flight.errors(*zip(*rows, strict=True))
    return {
        "errors": [each.size[40:].mean() for each in errors],
        "tracking": min(each.tracking[40:].mean() for each in errors),
        "misleading": max(each.misleading.mean() for each in errors),
        "findings": sorted(findings),
    }


if __name__ == "__main__":
    print(json.dumps([flown(False), flown(True), flown(True, 0.5)]))
