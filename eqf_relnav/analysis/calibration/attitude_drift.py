"""An attitude that drifts from the truth, in the terms of the filter's settings."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav.analysis.calibration.noise import Noise
from eqf_relnav.analysis.calibration.sensor_model import Comparison
from eqf_relnav.analysis.calibration.values import Calibration
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.error_models.attitude_errors import ATTITUDE_ERRORS
from eqf_relnav.settings.checked import Settings

_BIAS, _WANDER, _WANDER_TIME, DRIFT_STDDEV = (entry.name for entry in ATTITUDE_ERRORS)


class Drift(NamedTuple):
    """In the axes that the attitude is given in."""

    turn: Array  # rad, at the start of each run
    rates: Array  # rad/s, a row for each run
    stddevs: Array  # of those

    def _unsteady_part(self, seen: Comparison) -> float:
        """The filter takes the error to grow steadily in the body's axes. But the body turns."""
        error = self.turn + self.rates[seen.runs] * seen.seconds[:, None]
        in_body = so3.applied(so3.transposed(seen.scene.attitude), error)
        for own in (seen.runs == run for run in np.unique(seen.runs)):
            line = np.vander(seen.seconds[own], 2)
            in_body[own] -= line @ np.linalg.lstsq(line, in_body[own], rcond=None)[0]
        return float(np.abs(in_body).max())

    def add_to(self, calibration: Calibration, seen: Comparison, stated: Settings) -> None:
        sizes = {
            DRIFT_STDDEV: math.sqrt(np.mean(self.rates**2 + self.stddevs**2, axis=0).max()),
            _BIAS: math.hypot(*self.turn, stated[_BIAS]),
            _WANDER: math.hypot(self._unsteady_part(seen), stated[_WANDER]),
            _WANDER_TIME: stated[_WANDER_TIME] or 0.25 * float(seen.seconds.max()),
        }
        share = 1.0 / math.sqrt(2.0 * len(self.rates))  # each run is one draw
        calibration.add_noise(Noise(sizes, {n: share * size for n, size in sizes.items()}), stated)
        fastest = self.rates[np.linalg.norm(self.rates, axis=1).argmax()]
        a_minute = 60.0 * math.degrees(math.hypot(*fastest))
        calibration.notes.append(
            f"The attitude drifts from the truth by {a_minute:.2g}° "
            f"a minute, mostly about {'xyz'[np.abs(fastest).argmax()]}, as a gyro does. The fit "
            f"allows for that, and so does the filter, by {DRIFT_STDDEV}."
        )
