"""What a calibration has found."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.noise import Noise
from eqf_relnav.analysis.streams import Channel
from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.matrices import Array
from eqf_relnav.settings.checked import Settings


class Fitted(NamedTuple):
    """One number. That of a rotation is a part of the turn from the stated one."""

    name: str  # the setting, and then the axis if it has several
    unit: str
    before: float
    after: float
    stddev: float | None  # None if the runs cannot determine it, so that it stays as stated
    # Where it has taken up the error of one that stays: that one, and its own σ if there is none.
    proviso: tuple[str, float] | None = None
    is_by_filter: bool = False  # it was sized by how the filter does


class Remainder(NamedTuple):
    """A channel's residuals after the fit. Each array has a row for each reading."""

    channel: Channel
    runs: np.ndarray
    seconds: Array
    ranges: Array  # m
    views: Array  # unit vectors from the marker to the sensor, in T if the truth has that
    residuals: Array
    is_inlier: np.ndarray


@dataclass
class Calibration:
    changes: dict[str, Any] = field(default_factory=dict)  # to the settings
    values: list[Fitted] = field(default_factory=list)
    remainders: list[Remainder] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cameras: list[str] = field(default_factory=list)  # the sensors that give pixels
    hidden_density: float = 0.0  # of a process noise that the truth's own noise could hide
    # What the true motion suggests. Each is taken only if the filter then does better.
    options: dict[str, Any] = field(default_factory=dict)

    def add_noise(self, noise: Noise, stated: Settings) -> None:
        for name, size in noise.sizes.items():
            after, stddev = within_limits(name, size), noise.stddevs.get(name)
            self.values.append(Fitted(name, _declaration(name).unit, stated[name], after, stddev))
            if stddev is not None:
                self.changes[name] = after

    def add_corrections(self, changes: Mapping[str, Any], stated: Settings) -> None:
        """Those that the filter has asked for. A σ grows so that it covers the value before."""
        self.changes |= changes
        values = {value.name: value for value in self.values}
        for name, after in changes.items():
            if isinstance(after, str):
                self.notes.append(f"The filter does better with {name}: {after}.")
                continue
            old = values.get(name) or Fitted(name, _declaration(name).unit, stated[name], 0.0, None)
            stddev = math.hypot(old.stddev or 0.0, after - old.after)
            values[name] = old._replace(after=after, stddev=stddev, is_by_filter=True)
        self.values = list(values.values())


def _declaration(name: str) -> Declaration:
    entry = Settings.declaration(name)
    assert entry is not None
    return entry


def within_limits(name: str, size: float) -> float:
    """Rounded too."""
    return min(max(float(f"{size:.4g}"), _declaration(name).low), _declaration(name).high)
