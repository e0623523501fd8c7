"""A log's inputs by what they tell: each sensor's bearings and ranges, and the rest."""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from eqf_relnav.navigation.inputs import (
    Attitude,
    ChaserOrbit,
    Force,
    Input,
    Orientation,
    Range,
    RangeBearing,
    SensorAttitude,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Transform,
)
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.sensor_topics import measurement_topic
from eqf_relnav.settings.checked import UNNAMED, Settings

MEASUREMENTS = (RangeBearing, Range)  # whose readings are screened, and tried with mix-ups


class Quantity(enum.Enum):
    """The value is the field of the input that holds it; see `field_of`."""

    BEARING = "bearing"
    RANGE = "range"
    ATTITUDE = "quaternion"
    THRUST = "acceleration"
    EPHEMERIS = "omega"
    ORBIT = "velocity"
    MOUNT = "rotation"
    ORIENTATION = "orientation"


MEASURED = (Quantity.BEARING, Quantity.RANGE)
SENSED = (*MEASURED, Quantity.ORIENTATION)
DEGREES = dict(zip(SENSED, (2, 1, 3), strict=True))
_QUANTITIES: dict[type, Quantity] = {
    Attitude: Quantity.ATTITUDE,
    SensorAttitude: Quantity.ATTITUDE,
    Thrust: Quantity.THRUST,
    Force: Quantity.THRUST,
    TargetEphemeris: Quantity.EPHEMERIS,
    TargetOrbit: Quantity.ORBIT,
    ChaserOrbit: Quantity.ORBIT,
}


class Channel(NamedTuple):
    """One sensor's bearings, its ranges, or its orientations."""

    sensor: str
    quantity: Quantity

    def __str__(self) -> str:
        return f"{self.sensor} {self.quantity.value}".strip()


class Stream(NamedTuple):
    """One quantity from one publisher."""

    quantity: Quantity
    topic: str
    sensor: str = UNNAMED
    frame: str = ""

    @property
    def channel(self) -> Channel:
        return Channel(self.sensor, self.quantity)


def find_streams(inputs: Iterable[Input], settings: Settings) -> dict[Stream, list[int]]:
    """Where each stream's inputs are. Inhibited ones, and other types of input, are in none."""
    sensors = Frames(settings).sensor_of
    places: dict[tuple[Quantity, type, str], list[int]] = defaultdict(list)
    item: Any
    for index, item in enumerate(inputs):
        kind = type(item)
        if kind in _QUANTITIES:
            places[_QUANTITIES[kind], kind, ""].append(index)
        if kind in (StaticTransform, Transform):
            places[Quantity.MOUNT, kind, item.child_frame].append(index)
        if kind is RangeBearing and any(item.bearing):
            places[Quantity.BEARING, kind, item.frame].append(index)
        if kind is Orientation:
            places[Quantity.ORIENTATION, kind, item.frame].append(index)
        if kind in MEASUREMENTS and item.range:
            places[Quantity.RANGE, kind, item.frame].append(index)
    streams = {}
    for (quantity, kind, frame), indices in places.items():
        sensor = sensors.get(frame, UNNAMED) if quantity in SENSED else UNNAMED
        mode = quantity in SENSED and settings.of_sensor(sensor, f"{quantity.value}.mode")
        if mode != "inhibit":
            topic = measurement_topic(settings, sensor, kind)
            streams[Stream(quantity, topic, sensor, frame)] = indices
    return streams


def field_of(item: Any, quantity: Quantity) -> str:
    return {Force: "force", Orientation: "quaternion"}.get(type(item), quantity.value)


def stddev_field(item: Any, quantity: Quantity) -> str:
    return "stddev" if type(item) in (Range, Orientation) else f"{quantity.value}_stddev"


def with_stddev(item: Any, quantity: Quantity, stddev: float) -> Any:
    return item._replace(**{stddev_field(item, quantity): stddev})


def stddev_of(item: Any, quantity: Quantity) -> float:
    """As the message gives it; zero for none."""
    return getattr(item, stddev_field(item, quantity))


def without(item: Any, quantity: Quantity) -> Any:
    """The measurement less one quantity; None if nothing is left."""
    if type(item) is Orientation:
        return None
    if type(item) is Range:
        return item if quantity is Quantity.BEARING else None
    if quantity is Quantity.BEARING:
        return item._replace(bearing=(0.0, 0.0, 0.0)) if item.range else None
    return item._replace(range=0.0) if any(item.bearing) else None
