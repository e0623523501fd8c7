"""A toy kind of measurement, in one file: how fast the range grows.

Import it before the rest of the package, as its place in KINDS would. Run it for `eqf-relnav`.
"""

import math
import sys
from typing import ClassVar, NamedTuple

import numpy as np

from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.errors import Refused
from eqf_relnav.measurements import KINDS
from eqf_relnav.measurements.channel import Channel, InputForm, Linearised
from eqf_relnav.measurements.linear import linear_update


class RangeRate(NamedTuple):
    stamp: int
    rate: float  # m/s
    frame: str = ""


def check(item):
    if not math.isfinite(item.rate):
        raise Refused("invalid", "the rate is not finite")
    return {"range_rate": ((float(item.rate),), 0.0)}


class RangeRateChannel(Channel):
    kind, degrees, unit = "range_rate", 1, "m/s"
    NOISE = (Declaration("range_rate.stddev", 0.01, "m/s", "Its noise", 1e-9, 1e3, live=True),)
    COLUMNS: ClassVar = {"range_rate": (("range_rate",), "m/s")}
    INPUT = InputForm(
        RangeRate,
        "range_rate",
        "geometry_msgs/msg/TwistStamped",
        check,
        linear_update,
        lambda message, stamp, frame: RangeRate(stamp, message.twist.linear.x, frame),
        lambda row, stamp, frame: (
            "range_rate" in row and RangeRate(stamp, *row["range_rate"], frame)
        ),
    )

    def model(self, observation, at):
        r, v = at["position"], at["velocity"]
        distance = np.linalg.norm(r)
        rate = r @ v / distance
        derivatives = {
            "position": [(v - rate * r / distance) / distance],
            "velocity": [r / distance],
        }
        noise = np.array([[observation.stddev**2]])
        return Linearised(np.array([observation.value[0] - rate]), derivatives, noise)


KINDS.append(RangeRateChannel)

if __name__ == "__main__":
    from eqf_relnav.cli.main import program

    sys.exit(program())
