"""A log's inputs by what they tell: each sensor's bearings and ranges, and the rest."""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from eqf_relnav.measurements import KINDS
from eqf_relnav.navigation.inputs import (
    Attitude,
    ChaserOrbit,
    Force,
    Input,
    SensorAttitude,
    StaticTransform,
    TargetEphemeris,
    TargetOrbit,
    Thrust,
    Transform,
)
from eqf_relnav.navigation.inputs.frames import Frames
from eqf_relnav.navigation.inputs.types import FORMS
from eqf_relnav.navigation.sensor_topics import measurement_topic
from eqf_relnav.settings.checked import UNNAMED, Settings

# The inputs that measure the position, whose readings are thinned and tried with mix-ups.
MEASUREMENTS = tuple(t for t, form in FORMS.items() if form.fields and not form.is_of_the_rotation)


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
    PIXEL = "pixel"


_KINDS = {Quantity(kind.kind): kind for kind in KINDS if kind.INPUT.fields}
SENSED = tuple(_KINDS)
MEASURED = tuple(each for each, kind in _KINDS.items() if not kind.INPUT.is_of_the_rotation)
DEGREES = {quantity: kind.degrees for quantity, kind in _KINDS.items()}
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
        for quantity in _held_by(item):
            places[quantity, kind, item.frame].append(index)
    streams = {}
    for (quantity, kind, frame), indices in places.items():
        sensor = sensors.get(frame, UNNAMED) if quantity in SENSED else UNNAMED
        mode = quantity in SENSED and settings.of_sensor(sensor, f"{quantity.value}.mode")
        if mode != "inhibit":
            topic = measurement_topic(settings, sensor, kind)
            streams[Stream(quantity, topic, sensor, frame)] = indices
    return streams


def _held_by(item: Any) -> list[Quantity]:
    """The readings that an input has. One that is all zeros is not measured."""
    fields = FORMS[type(item)].fields if type(item) in FORMS else {}
    values = {Quantity(kind): getattr(item, name) for kind, (name, _) in fields.items()}
    return [q for q, value in values.items() if (any(value) if DEGREES[q] > 1 else value)]


def field_of(item: Any, quantity: Quantity) -> str:
    if form := FORMS.get(type(item)):
        return form.fields[quantity.value][0]
    return "force" if type(item) is Force else quantity.value


def stddev_field(item: Any, quantity: Quantity) -> str:
    return FORMS[type(item)].fields[quantity.value][1]


def with_stddev(item: Any, quantity: Quantity, stddev: float) -> Any:
    return item._replace(**{stddev_field(item, quantity): stddev})


def stddev_of(item: Any, quantity: Quantity) -> float:
    """As the message gives it; zero for none."""
    return getattr(item, stddev_field(item, quantity))


def without(item: Any, quantity: Quantity) -> Any:
    """The measurement less one quantity; None if nothing is left."""
    held = _held_by(item)
    if quantity not in held:
        return item if held else None
    name = field_of(item, quantity)
    return item._replace(**{name: item._field_defaults[name]}) if len(held) > 1 else None
