"""Replay a thinned stretch of a log with one mix-up undone, and score how well it then fits."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.as_recorded import AsRecorded
from eqf_relnav.analysis.innovations import (
    Innovations,
    fusing_everything,
    innovations_of,
    tolerated_nis,
)
from eqf_relnav.analysis.mixups import Context, MixUp
from eqf_relnav.analysis.screening import Readings
from eqf_relnav.analysis.streams import (
    DEGREES,
    MEASURED,
    Channel,
    Quantity,
    Stream,
    with_stddev,
    without,
)
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import MAX_STAMP, SECOND
from eqf_relnav.navigation.inputs import CameraInfo, Force, Thrust
from eqf_relnav.navigation.inputs.types import FORMS
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.settings.table import SENSOR_KEYS

_HOPELESS = 4.0  # times the NIS that the whole excerpt should add up to
_FEWEST_COMPARED = 0.7  # of its readings, for a trial to count
_EDGE_RARITY = 3.0  # that a mix-up begins, or ends, within a log
_CLOSEST = {Quantity.EPHEMERIS: 10 * SECOND, Quantity.ATTITUDE: SECOND // 5}  # that are needed


class Spell(NamedTuple):
    begin: int = -MAX_STAMP
    end: int = MAX_STAMP


ALWAYS = Spell()


class Hypothesis(NamedTuple):
    mix_up: MixUp
    streams: tuple[Stream, ...]
    spell: Spell = ALWAYS
    size: float = 1.0

    @property
    def rarity(self) -> float:
        edges = (self.spell.begin != ALWAYS.begin) + (self.spell.end != ALWAYS.end)
        return self.mix_up.rarity + _EDGE_RARITY * edges


@dataclass(frozen=True)
class Trial:
    """`cost` is minus the log of the innovations' likelihood; infinite for a hopeless trial."""

    hypothesis: Hypothesis | None
    cost: float
    channels: Mapping[Channel, Innovations]
    allowances: tuple[Hypothesis, ...] = ()  # that were made as well

    @property
    def score(self) -> float:
        """Lower is likelier."""
        return self.cost + (self.hypothesis.rarity if self.hypothesis else 0.0)

    @property
    def fits(self) -> bool:
        return math.isfinite(self.cost) and all(
            channel.mean_nis <= tolerated_nis(len(channel.nis))
            for channel in self.channels.values()
        )


def _noise(readings: Readings) -> Array:
    """As stated, or as seen where that is more, so that understated noise hides no mix-up."""
    stated, seen = readings.stated, readings.scatter
    # Metres of noise beside a range in kilometres.
    in_another_unit = (stated > 0.1) & (stated > 20.0 * seen) & (seen > 0.0)
    return np.where(in_another_unit, seen, np.maximum(stated, seen))


def _spaced(stamps: Iterable[int], closest: int) -> list[int]:
    """The places of the first stamp in each interval of that length."""
    return np.unique(np.array(stamps, dtype=np.int64) // closest, return_index=True)[1].tolist()


def _publisher(item: Any) -> tuple[type, str]:
    """Each link on TF, each thruster and each lens has a last value of its own."""
    is_by_frame = type(item) in (Thrust, Force, CameraInfo)
    return type(item), item.frame if is_by_frame else getattr(item, "child_frame", "")


def surroundings(log: AsRecorded, rows: range, begin: int) -> dict[int, Any]:
    """All that is no measurement, with what was in force at the beginning."""
    inputs = log.inputs
    latest = {_publisher(inputs[i]): i for i in range(rows.start)}
    items = {i: inputs[i] for i in (*latest.values(), *rows)}
    held = sorted(index for index in latest.values() if type(items[index]) in (Thrust, Force))
    for age, index in enumerate(reversed(held), start=1):
        items[index] = items[index]._replace(stamp=begin - age)
    for stream, indices in log.streams.items():
        if stream.quantity in _CLOSEST:
            present = [index for index in indices if index in items]
            kept = _spaced([items[i].stamp for i in present], _CLOSEST[stream.quantity])
            for index in set(present) - {present[place] for place in kept}:
                del items[index]
    measured = [form.type for form in FORMS.values() if form.fields or form.is_reduced]
    return {index: item for index, item in items.items() if type(item) not in measured}


class Excerpt:
    """About `count` usable readings of each stream, from `begin` to `end`, and what they need.

    It has no orientations. The positions then allow for any turn of the marker, and can be thinned.
    """

    def __init__(self, log: AsRecorded, begin: int, end: int, count: int) -> None:
        self.settings = fusing_everything(log.settings)
        self._typical_noise: dict[Stream, float] = {}
        self._counts = dict.fromkeys(MEASURED, 0)
        stamp = attrgetter("stamp")
        rows = range(*(bisect_left(log.inputs, edge, key=stamp) for edge in (begin, end + 1)))
        items = surroundings(log, rows, begin)
        items |= self._measurements(log, rows, max((end - begin) // count, 1))
        order = sorted(items, key=lambda index: (items[index].stamp, index))
        self._inputs = [items[index] for index in order]
        place = {index: position for position, index in enumerate(order)}
        self._places = {
            stream: [place[index] for index in indices if index in place]
            for stream, indices in log.streams.items()
        }
        self._periods = {
            stream: float(np.median(np.diff([log.inputs[i].stamp for i in indices]))) / SECOND
            for stream, indices in log.streams.items()
            if len(indices) > 1
        }
        if begin > log.span[0]:
            self.settings = self.settings.replace({"initial.position": None})

    def _measurements(self, log: AsRecorded, rows: range, spacing: int) -> dict[int, Any]:
        """Each states its own noise, so that a mix-up can scale that with the reading."""
        items: dict[int, Any] = {}
        chosen: dict[Quantity, set[int]] = {quantity: set() for quantity in MEASURED}
        for stream, readings in log.readings.items():
            within = (readings.indices >= rows.start) & (readings.indices < rows.stop)
            usable, noise = np.flatnonzero(readings.usable & within), _noise(readings)
            self._typical_noise[stream] = float(np.median(noise))
            for row in usable[_spaced(readings.stamps[usable], spacing)]:
                index = int(readings.indices[row])
                item = items.get(index, log.inputs[index])
                unit = item.range if stream.quantity is Quantity.RANGE else 1.0
                items[index] = with_stddev(item, stream.quantity, float(noise[row]) * unit)
                chosen[stream.quantity].add(index)
        for quantity, indices in chosen.items():
            self._counts[quantity] = len(indices)
            items |= {index: without(items[index], quantity) for index in items.keys() - indices}
        return items

    def undone(self, hypotheses: Iterable[Hypothesis]) -> tuple[list[Any], Settings]:
        """The inputs and settings as they should have been."""
        inputs, changes = list(self._inputs), {}
        for mix_up, streams, spell, size in hypotheses:
            for stream in streams:
                noise = self._typical_noise.get(stream, 0.0)
                at = Context(
                    self.settings, stream.sensor, noise, self._periods.get(stream, 0.0), size
                )
                for name, value in (mix_up.restate(at) if mix_up.restate else {}).items():
                    is_own = name in SENSOR_KEYS.values()
                    changes[sensor_setting(stream.sensor, name) if is_own else name] = value
                for place in self._places.get(stream, ()):
                    if mix_up.undo and spell.begin <= inputs[place].stamp < spell.end:
                        inputs[place] = mix_up.undo(inputs[place], at)
        return inputs, self.settings.replace(changes) if changes else self.settings

    def trial(
        self,
        hypothesis: Hypothesis | None,
        allowances: tuple[Hypothesis, ...] = (),
        *,
        to_the_end: bool = False,
    ) -> Trial:
        """Dropped as soon as it is hopeless, unless it is to go `to_the_end`."""
        inputs, settings = self.undone([*filter(None, [hypothesis]), *allowances])
        inputs.sort(key=attrgetter("stamp"))
        expected = sum(DEGREES[quantity] * count for quantity, count in self._counts.items())
        channels = innovations_of(
            inputs, settings, math.inf if to_the_end else _HOPELESS * expected
        )
        return Trial(hypothesis, self._cost(channels), channels, allowances)

    def is_changed_by(self, hypothesis: Hypothesis) -> bool:
        inputs, settings = self.undone([hypothesis])
        pairs = (
            (new, old) for new, old in zip(inputs, self._inputs, strict=True) if new is not old
        )
        fields = (pair for new, old in pairs for pair in zip(new, old, strict=True))
        return settings != self.settings or not all(np.array_equal(*pair) for pair in fields)

    def _cost(self, channels: Mapping[Channel, Innovations]) -> float:
        """A reading that was not compared costs the mean, so that losing it gains nothing."""
        total = 0.0 if channels else math.inf
        for quantity, count in self._counts.items():
            ours = [channel for name, channel in channels.items() if name.quantity is quantity]
            costs = np.concatenate([[], *(c.nis + c.log_determinant for c in ours)])
            if len(costs) < _FEWEST_COMPARED * (count - 1):
                return math.inf
            total += 0.5 * count * float(costs.mean()) if len(costs) else 0.0
        return total
