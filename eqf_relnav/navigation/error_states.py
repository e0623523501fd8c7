"""Which error states the settings ask for, and what is known of them."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.error_models.attitude_errors import ATTITUDE_ERRORS, ON_SENSORS, ON_THRUST
from eqf_relnav.error_models.blocks import EFFECTS, MOTION_SIZE, NO_SENSOR, Block
from eqf_relnav.error_models.force_errors import FORCE_ERRORS
from eqf_relnav.error_models.kind import Effect, ErrorKind, Term
from eqf_relnav.error_models.motion import BlockMotion, Drift, Interval, Passing, Wander, transition
from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS
from eqf_relnav.navigation.results import ErrorEstimate
from eqf_relnav.settings.checked import Settings, sensor_setting

DRIFT_RATE, PASSING = "attitude.drift", "attitude.passing"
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


class Layout:
    """The error states that follow (r, v). Each block of them is added with how it moves.

    `effects` say how they act, for the filter's equations. Places count from the start of r.
    """

    def __init__(self, settings: Settings, sensors: Sequence[str]) -> None:
        """It has every error of those sensors, the forces and the attitude that is not zero."""
        self.states: list[ErrorState] = []
        self.effects: list[Block] = []
        self.motions: list[BlockMotion] = []  # of the blocks that are not constant
        self.places: dict[str, range] = {}  # of each block, by its name
        self.attitude_errors: list[tuple[int, bool]] = []  # each one's place, and if it is passing
        self._settings, self._numbers = settings, [settings.sensors.index(s) for s in sensors]
        if settings["gains"] == "constant":
            return
        for sensor in (*sensors, None):
            for kind in SENSOR_ERRORS if sensor is not None else FORCE_ERRORS:
                self._add_declared(kind, sensor)
        self._add_attitude_errors()

    @property
    def size(self) -> int:
        return MOTION_SIZE + len(self.states)

    def add(
        self,
        name: str,
        unit: str,
        stddevs: Sequence[float],
        time: float = 0.0,
        known: Sequence[float] = (),
    ) -> int:
        """A block that is constant, or that wanders if it has a `time`. Returns its first place."""
        first, count = self.size, len(stddevs)
        parts = {1: [""], 3: [".x", ".y", ".z"]}.get(count) or [f".{n}" for n in range(count)]
        self.states += [
            ErrorState(name + part, unit, float(stddev), time, tuple(map(float, known)))
            for part, stddev in zip(parts, stddevs, strict=True)
        ]
        self.places[name] = range(first, self.size)
        if time:
            self.motions.append(Wander(first, stddevs[0], time, count))
        return first

    def add_effect(
        self, name: str, effect: Effect | None, sensor: int, is_passing: bool = False
    ) -> None:
        """With no effect, the filter's equations only let the block fade."""
        places = self.places[name]
        state, number = self.states[places.start - MOTION_SIZE], EFFECTS.index(effect or EFFECTS[0])
        where = sensor, places.start - MOTION_SIZE, len(places)
        fading = state.stddev, state.time or math.inf
        self.effects.append(Block(number, int(EFFECTS[number].term), *where, *fading, is_passing))

    def _add_declared(self, kind: ErrorKind, sensor: str | None) -> None:
        """A sensor's error, or with None a force's."""
        settings, owner = self._settings, sensor or ""
        if kind.term is Term.BEARING:  # sensors that share a frame have one alignment
            owner = settings.device_of(owner)
        if not (stddev := settings.of_sensor(owner, kind.stddev.name)):
            return
        if (name := sensor_setting(owner, kind.name)) not in self.places:
            time = settings.of_sensor(owner, kind.time.name) if kind.time else 0.0
            parts = [settings.of_sensor(owner, part) for part in _KNOWN_PARTS.get(kind.term, ())]
            if kind.term is Term.THRUST_SCALE and settings["thrust.scale"]:  # older files have none
                parts = [settings["thrust.scale"]]
            self.add(name, kind.stddev.unit, [stddev] * kind.size, time, np.ravel(parts).tolist())
        number = NO_SENSOR if sensor is None else settings.sensors.index(sensor)
        self.add_effect(name, Effect(kind.term, kind.sensitivity), number)

    def _add_attitude_errors(self) -> None:
        bias, wander, time, drift = (self._settings[entry.name] for entry in ATTITUDE_ERRORS)
        if bias:
            self._add_attitude_error("attitude.bias", bias)
        if wander:
            self._add_attitude_error("attitude.wander", wander, time)
        if drift:
            self.motions.append(Drift(self.size, drift))
            self._add_attitude_error("attitude.drifted", drift)  # as after one second
            self.add(DRIFT_RATE, "rad/s", [drift] * 3)

    def add_passing_attitude_error(self) -> None:
        """See inputs/attitude_stddev.py. It comes last, so that it moves no other state."""
        self.motions.append(Passing(self.size))
        self._add_attitude_error(PASSING, 1.0, is_passing=True)

    def _add_attitude_error(
        self, name: str, stddev: float, time: float = 0.0, is_passing: bool = False
    ) -> None:
        first = self.add(name, "" if is_passing else "rad", [stddev] * 3, time)
        self.attitude_errors.append((first, is_passing))
        self.add_effect(name, ON_THRUST, NO_SENSOR, is_passing)
        for number, effect in itertools.product(self._numbers, ON_SENSORS):
            self.add_effect(name, effect, number, is_passing)

    def attitude_error(self, R: Array, passing_stddev: float) -> tuple[Array, Array]:
        """The derivatives by (r, v, errors) of the reported attitude's error and of its rate.

        Both are in orbital axes, which R turns the body's into.
        """
        of_turn, of_rate = np.zeros((2, 3, self.size))
        for first, is_passing in self.attitude_errors:
            of_turn[:, first : first + 3] = R * (passing_stddev if is_passing else 1.0)
        if DRIFT_RATE in self.places:
            of_rate[:, self.places[DRIFT_RATE]] = R
        return of_turn, of_rate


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

    def errors_at(self, stamp: int, motions: Iterable[BlockMotion]) -> Gaussian:
        """What is still known of the errors later on. r and v are as in `prior`."""
        interval = Interval(max(stamp - self.stamp, 0) / SECOND, math.inf)
        Phi, Q = transition(motions, len(self.mean), interval)
        Phi[:MOTION_SIZE] = 0.0
        return Gaussian(stamp, self.states, Phi @ self.mean, Phi @ self.covariance @ Phi.T + Q)

    def calibration(self) -> list[ErrorEstimate]:
        values = self.mean[MOTION_SIZE:].tolist()
        stddevs = np.sqrt(self.covariance.diagonal()[MOTION_SIZE:]).tolist()
        return [
            ErrorEstimate(state.name, state.unit, value, stddev)
            for state, value, stddev in zip(self.states, values, stddevs, strict=True)
            if not state.name.startswith(PASSING)  # which is no property of anything
        ]
