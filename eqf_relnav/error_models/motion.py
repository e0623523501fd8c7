"""How a block of error states moves. Each fills in its own part of a step's Φ and Q.

`first` is the block's place in the vector that Φ and Q are of. Each block has three axes, unless it
says otherwise. An interval may be a stack, and Φ and Q then have a matrix for each.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from eqf_relnav.common.matrices import Array, identity


class Interval(NamedTuple):
    seconds: Array | float
    renewal: Array | float = 0.0  # how far the attitude's passing error has been replaced


def _fade(places: np.ndarray, memory: Array | float, stddev: float, Phi: Array, Q: Array) -> None:
    memory = np.asarray(memory)[..., None]
    Phi[..., places, places], Q[..., places, places] = memory, (1.0 - memory**2) * stddev**2


class Wander(NamedTuple):
    """A first-order Gauss-Markov process. `blocks.fade` is the same, for compiled code."""

    first: int
    stddev: float
    time: float  # s
    length: int = 3

    def fill(self, interval: Interval, Phi: Array, Q: Array) -> None:
        memory = np.exp(-np.abs(interval.seconds) / self.time)
        _fade(self.first + np.arange(self.length), memory, self.stddev, Phi, Q)


class Drift(NamedTuple):
    """An angle, and then the constant rate at which it grows."""

    first: int
    stddev: float  # rad/s, of the rate

    def fill(self, interval: Interval, Phi: Array, Q: Array) -> None:
        angle, seconds = self.first + np.arange(3), np.asarray(interval.seconds)[..., None]
        Phi[..., angle, angle + 3] = seconds
        # One second's drift in each second, or the angle would be the rate over again.
        Q[..., angle, angle] = self.stddev**2 * np.abs(seconds)


class Passing(NamedTuple):
    """An error in units of its own σ, which the attitude's messages give as it comes and goes.

    It is a Gauss-Markov process too, which ages by `renewal` and not by time.
    """

    first: int

    def fill(self, interval: Interval, Phi: Array, Q: Array) -> None:
        _fade(self.first + np.arange(3), np.exp(-np.abs(interval.renewal)), 1.0, Phi, Q)


BlockMotion: TypeAlias = Wander | Drift | Passing


def transition(
    motions: Iterable[BlockMotion], size: int, interval: Interval
) -> tuple[Array, Array]:
    """Φ and Q of a vector of that size, in which all else is constant."""
    Q = np.zeros((*getattr(interval.seconds, "shape", ()), size, size))
    Phi = Q + identity(size)
    for motion in motions:
        motion.fill(interval, Phi, Q)
    return Phi, Q
