"""Which error states the settings ask for, and what is known of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.error_models.blocks import KINDS, MOTION_SIZE, NO_SENSOR, Block
from eqf_relnav.error_models.kind import SENSOR_TERMS, Term
from eqf_relnav.navigation.results import ErrorEstimate
from eqf_relnav.settings.checked import Settings, sensor_setting

# An estimate is what is left beyond these, so it is void once they change.
_KNOWN_PARTS = {
    Term.DELAY: ("sensor.delay",),
    Term.POINT: ("sensor.lever_arm",),
    Term.BEARING: ("sensor.rotation",),
    Term.RANGE: ("range.bias", "range.scale"),
    Term.RANGE_SCALE: ("range.bias", "range.scale"),
}


class ErrorState(NamedTuple):
    """One number. What was learnt of it carries over only to a state that equals it."""

    name: str
    unit: str
    stddev: float
    time: float  # s; 0 for a constant
    known: tuple[float, ...]  # the known parts that it adds to


def lay_out(
    settings: Settings, sensors: Iterable[str]
) -> tuple[tuple[ErrorState, ...], list[Block]]:
    """The states and blocks of every error that is not of size zero."""
    states: list[ErrorState] = []
    blocks: list[Block] = []
    owners = [(settings.sensors.index(sensor), sensor) for sensor in sensors]
    for owner, sensor in (*owners, (NO_SENSOR, "")):
        for number, kind in enumerate(KINDS):
            if (kind.term in SENSOR_TERMS) == (owner == NO_SENSOR):
                continue
            if not (stddev := settings.of_sensor(sensor, kind.stddev.name)):
                continue
            time = settings.of_sensor(sensor, kind.time.name) if kind.time else 0.0
            parts = [settings.of_sensor(sensor, part) for part in _KNOWN_PARTS.get(kind.term, ())]
            if kind.term is Term.THRUST_SCALE and settings["thrust.scale"]:  # older files have none
                parts = [settings["thrust.scale"]]
            name, known = sensor_setting(sensor, kind.name), tuple(np.ravel(parts).tolist())
            blocks.append(
                Block(
                    number, int(kind.term), owner, len(states), kind.size, stddev, time or math.inf
                )
            )
            names = [f"{name}.{axis}" for axis in "xyz"] if kind.size == 3 else [name]
            states += [ErrorState(each, kind.stddev.unit, stddev, time, known) for each in names]
    return tuple(states), blocks


class Gaussian(NamedTuple):
    """A mean and covariance of (r, v, errors) in metres, at a stamp."""

    stamp: int
    states: tuple[ErrorState, ...]
    mean: Array
    covariance: Array

    @classmethod
    def prior(cls, stamp: int, states: tuple[ErrorState, ...]) -> Gaussian:
        """The errors as the settings state them. r and v are zero, for `with_motion` to give."""
        stddevs = np.array([0.0] * MOTION_SIZE + [state.stddev for state in states])
        return cls(stamp, states, np.zeros(len(stddevs)), np.diag(stddevs**2))

    def with_motion(self, motion: Sequence[float] | Array, covariance: Array) -> Gaussian:
        """The same errors, beside an (r, v) that is independent of them."""
        mean, P = self.mean.copy(), self.covariance.copy()
        P[:MOTION_SIZE] = P[:, :MOTION_SIZE] = 0.0
        mean[:MOTION_SIZE], P[:MOTION_SIZE, :MOTION_SIZE] = motion, covariance
        return Gaussian(self.stamp, self.states, mean, P)

    def with_states(self, states: tuple[ErrorState, ...]) -> Gaussian:
        """States that it lacks come from their prior, and those not asked for are left out."""
        if states == self.states:
            return self
        places = {state: place for place, state in enumerate(self.states, MOTION_SIZE)}
        pairs = [(place, place) for place in range(MOTION_SIZE)]
        pairs += [(i, places[s]) for i, s in enumerate(states, MOTION_SIZE) if s in places]
        new, old = np.transpose(pairs)
        result = Gaussian.prior(self.stamp, states)
        result.mean[new] = self.mean[old]
        result.covariance[np.ix_(new, new)] = self.covariance[np.ix_(old, old)]
        return result

    def errors_at(self, stamp: int) -> Gaussian:
        """What is still known of the errors later on. r and v are as in `prior`."""
        elapsed = max(stamp - self.stamp, 0) / SECOND
        kept = [math.exp(-elapsed / state.time) if state.time else 1.0 for state in self.states]
        memory = np.array([0.0] * MOTION_SIZE + kept)
        renewal = Gaussian.prior(stamp, self.states).covariance * (1.0 - memory**2)
        P = np.outer(memory, memory) * self.covariance + renewal
        return Gaussian(stamp, self.states, memory * self.mean, P)

    def calibration(self) -> list[ErrorEstimate]:
        values = self.mean[MOTION_SIZE:].tolist()
        stddevs = np.sqrt(self.covariance.diagonal()[MOTION_SIZE:]).tolist()
        return [
            ErrorEstimate(state.name, state.unit, value, stddev)
            for state, value, stddev in zip(self.states, values, stddevs, strict=True)
        ]
