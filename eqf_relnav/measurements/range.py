"""The distance from the sensor to the target."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from eqf_relnav.common.declarations import Declaration as D
from eqf_relnav.common.errors import Refused, out_of_bounds
from eqf_relnav.common.vectors import Mat3
from eqf_relnav.eqf.measure import LEAST_RANGE
from eqf_relnav.measurements.channel import (
    Channel,
    Columns,
    InputForm,
    Observation,
    Reading,
    Values,
)
from eqf_relnav.measurements.position import MAX_RANGE, RANGE, output_update


class Range(NamedTuple):
    """A rangefinder's reading. One at or beyond a limit, or infinite, is no detection."""

    stamp: int
    range: float
    stddev: float = 0.0
    min_range: float = 0.0
    max_range: float = math.inf
    frame: str = ""


def range_reading(distance: float, stddev: float, stddev_name: str) -> dict[str, Reading]:
    """Empty for a range of zero. The comparisons are written so that NaN fails them."""
    if not (0.0 <= distance <= MAX_RANGE and 0.0 <= stddev <= MAX_RANGE):
        raise out_of_bounds(("range", distance, MAX_RANGE), (stddev_name, stddev, MAX_RANGE))
    return {RANGE: ((float(distance),), float(stddev))} if distance else {}


def _check(item: Range) -> dict[str, Reading]:
    _, distance, stddev, lowest, highest, _ = item
    highest = highest or math.inf  # a driver that states no limits leaves both at zero
    # Simulators and drivers report "nothing there" as a reading at a limit.
    if math.isinf(distance) or (lowest > 0.0 and 0.0 <= distance <= lowest) or distance >= highest:
        detail = f"range {distance:g} is not inside the sensor's {lowest:g} to {highest:g}"
        raise Refused("out_of_limits", detail + " (too close)" * (distance == -math.inf))
    return range_reading(distance, stddev, "stddev")


def _from_message(message: Any, stamp: int, frame: str) -> Range:
    variance = getattr(message, "variance", 0.0)  # Humble has none
    stddev = math.copysign(math.sqrt(abs(variance)), variance)
    return Range(stamp, message.range, stddev, message.min_range, message.max_range, frame)


def _from_row(row: Mapping[str, Values], stamp: int, frame: str) -> Range | None:
    if "range" not in row or "bearing" in row:  # beside a bearing, it is in that one's input
        return None
    return Range(stamp, row["range"][0], row.get("range_stddev", (0.0,))[0], frame=frame)


def _to_message(message: Any, item: Range) -> None:
    message.range, message.min_range, message.max_range = item.range, *item[3:5]
    if hasattr(message, "variance"):
        message.variance = item.stddev**2


class RangeChannel(Channel):
    kind, degrees, unit = RANGE, 1, "m"
    # fmt: off
    NOISE = (
        D("range.stddev", 0.0, "m", "Fixed part of the noise, where a message gives none", 0, 1e6, live=True),
        D("range.stddev_fraction", 0.01 / 3, "", "Part that grows with range, added in quadrature", 0, 1, live=True),
    )
    OTHER_SETTINGS = (
        D("range.bias", 0.0, "m", "Known amount by which ranges read long", -1e6, 1e6),
        D("range.scale", 0.0, "", "Known fraction by which ranges read long", -0.5, 1),
    )
    # fmt: on
    COLUMNS: ClassVar[Columns] = {
        "range": (("range",), "m"),
        "range_stddev": (("range_stddev",), "m"),
    }
    INPUT = InputForm(
        Range,
        "range",
        "sensor_msgs/msg/Range",
        _check,
        output_update,
        _from_message,
        _from_row,
        _to_message,
        lambda item: {"range": [item.range], "range_stddev": [item.stddev]},
        {RANGE: ("range", "stddev")},
    )

    def read_settings(self, own: Callable[[str], Any]) -> None:
        self._bias, self._gain = own("range.bias"), 1.0 + own("range.scale")
        self._wander = own("range.wander_stddev"), own("range.wander_fraction")

    def observe(self, reading: Reading, axes: Mat3, attitude_stddev: float) -> Observation:
        given, stated = reading
        distance = max(given[0] - self._bias, LEAST_RANGE * given[0]) / self._gain
        fixed, fraction = noise = (stated, 0.0) if stated else self.noise
        stddev = math.hypot(fixed, fraction * distance)
        wander = math.hypot(self._wander[0], self._wander[1] * distance)
        return Observation(self, given, (distance,), noise, stddev, wander, bool(stated))
