"""How a test bed's target turns: whether at all, and how far it departs from a free rigid body."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import least_squares

from eqf_relnav.analysis.calibration.noise import Noise, inliers
from eqf_relnav.analysis.calibration.runs import Run
from eqf_relnav.analysis.calibration.values import Calibration, within_limits
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.sampled import Sampled
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.table import ANGULAR_DISTURBANCE
from eqf_relnav.target_body import inertia
from eqf_relnav.target_body.dynamics import turned

_DENSITY, _MOTION = "target_body.noise_density", "target_body.motion"
_STEP = 6  # s from one rate to the next, each from all that lies nearest to it
_DEGREE, _FEWEST_SAMPLES = 3, 12  # of the polynomial that gives a rate
_FEWEST_STEPS = 5


def _rates(run: Run) -> Iterator[tuple[Array, float] | None]:
    """At each step, w and its variance per axis. None in a gap."""
    samples, half = run.rotation, _STEP * SECOND // 2
    for middle in range(run.span[0] + half, run.span[1] - half, 2 * half):
        rows = slice(*np.searchsorted(samples.stamps, (middle - half, middle + half)))
        centre = samples.rotations_at(np.array([middle]))[0]
        times = (samples.stamps[rows] - middle) / SECOND
        if len(times) < _FEWEST_SAMPLES or np.ptp(times) < 0.7 * _STEP or np.isnan(centre).any():
            yield None
            continue
        turns = so3.log(centre.T @ so3.from_quaternion(samples.values[rows, :4]))
        powers = np.vander(times, _DEGREE + 1, increasing=True)
        weights = np.linalg.pinv(powers)
        scatter = (turns - powers @ (weights @ turns)).var(axis=0).max()
        yield weights[1] @ turns, float(scatter * weights[1] @ weights[1])


def _noise_density(runs: Sequence[Run], settings: Settings) -> Noise:
    """It stays as stated unless the truth shows more, beyond its own noise."""
    steps = [
        (first[0], second[0], first[1] + second[1])
        for rates in (list(_rates(run)) for run in runs)
        for first, second in itertools.pairwise(rates)
        if first and second
    ]
    stated = settings[_DENSITY]
    if len(steps) < _FEWEST_STEPS:
        return Noise({_DENSITY: stated}, {})
    starts, ends, variances = map(np.array, zip(*steps, strict=True))

    def misses(k: Array) -> Array:
        unturned = np.tile(so3.I3, (len(starts), 1, 1))
        return ends - turned(unturned, starts, inertia.shrunk(k), np.zeros(3), float(_STEP)).w

    if elements := settings["target_body.inertia"]:
        k = inertia.coordinates(inertia.from_elements(elements))
    else:
        k = least_squares(lambda k: misses(k).ravel(), np.zeros(5), bounds=(-1.2, 1.2)).x
    left = misses(k)[inliers(misses(k))]
    variance = float(np.linalg.eigvalsh(left.T @ left / len(left))[-1])  # of the worst axis
    if variance < 3.0 * (variances.mean() + _STEP * stated**2):
        return Noise({_DENSITY: stated}, {})
    density = math.sqrt((variance - variances.mean()) / _STEP)
    return Noise({_DENSITY: density}, {_DENSITY: density / math.sqrt(len(left))})


def _largest_changes(run: Run) -> tuple[float, float, float]:
    """The widest turn from the start, the largest angular acceleration, and its noise density."""
    R = so3.from_quaternion(run.rotation.values[:, :4])
    turned = so3.log(so3.transposed(np.concatenate((R[:1], R[:-1]))) @ R).cumsum(axis=0)
    rates, _ = run.rotation._replace(values=turned).rates()
    is_known = np.isfinite(rates[:, 0])
    samples = Sampled(run.rotation.stamps[is_known], rates[is_known], run.rotation.max_gap)
    changes = np.linalg.norm(samples.at(samples.stamps + SECOND) - samples.values, axis=1)
    changes = np.append(changes[np.isfinite(changes)], 0.0)  # in a second
    widest = np.quantile(np.linalg.norm(turned, axis=1), 0.99)
    return float(widest), float(np.quantile(changes, 0.995)), math.sqrt(np.mean(changes**2))


def fit_spin(runs: Sequence[Run], settings: Settings, calibration: Calibration) -> None:
    runs = [run.within(*run.span) for run in runs if len(run.rotation.stamps)]
    noise = _noise_density(runs, settings)
    calibration.add_noise(noise, settings)
    widest, largest, density = np.max([_largest_changes(run) for run in runs], axis=0).tolist()
    is_auto = settings[_MOTION] == "auto"
    if widest < settings["target_body.dead_band"]:
        if is_auto:
            calibration.changes[_MOTION] = "controlled"
            calibration.notes.append(f"The target stands still, so {_MOTION} is controlled.")
        return
    if density > 2.0 * noise.sizes[_DENSITY]:
        calibration.options[_DENSITY] = within_limits(_DENSITY, density)
    calibration.options[ANGULAR_DISTURBANCE] = within_limits(ANGULAR_DISTURBANCE, largest)
    if is_auto:
        calibration.options[_MOTION] = "controlled"
