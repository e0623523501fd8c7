"""What a calibration has found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.noise import Noise
from eqf_relnav.analysis.streams import Channel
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

    def add_noise(self, noise: Noise, stated: Settings) -> None:
        for value in _within_limits(noise, stated):
            self.values.append(value)
            if value.stddev is not None:
                self.changes[value.name] = value.after


def _within_limits(noise: Noise, stated: Settings) -> Iterator[Fitted]:
    for name, size in noise.sizes.items():
        entry = Settings.declaration(name)
        assert entry is not None
        after = min(max(float(f"{size:.4g}"), entry.low), entry.high)
        yield Fitted(name, entry.unit, stated[name], after, noise.stddevs.get(name))
