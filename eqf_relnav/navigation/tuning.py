"""Settings in the form that the filter's inner loop reads."""

from __future__ import annotations

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.jit import COMPILED, maths, tuple_reader
from eqf_relnav.common.stamps import nanoseconds
from eqf_relnav.common.vectors import make
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.orbit.gravity import Gravity
from eqf_relnav.orbit.model_errors import MODEL_ERROR_COUNT, ModelErrors

MAX_SPAN = 5.0  # s between stored filter states
STEPS_PER_SPAN = 50

PackedParameters = Any  # an array under numba; else Parameters


class Parameters(NamedTuple):
    """What the kernels need. A zero M means gains from the physical noise."""

    gamma: float
    step: float
    noise_density: float
    M: float
    bearing_gate: float  # the largest NIS that is fused; negative when inhibited
    range_gate: float
    max_rejections: float
    max_drift: float
    coast_after: float
    tracking_fraction: float
    tracking_stddev: float
    N: tuple[float, ...]
    gravity: Gravity
    errors: ModelErrors


_numbers_of = tuple_reader(24)


@maths
def unpack_parameters(packed: PackedParameters) -> Parameters:
    if not COMPILED:
        return packed
    numbers = _numbers_of(packed)
    groups = (numbers[11:15], make(Gravity, numbers[15:17]), make(ModelErrors, numbers[17:]))
    return make(Parameters, numbers[:11] + groups)


def _gate(settings: Settings, kind: str) -> float:
    mode, share = settings[f"{kind}.mode"], settings[f"{kind}.gate"]
    if mode == "inhibit":
        return -1.0
    if mode == "force" or share > 1.0 - 1e-15:
        return math.inf
    if kind == "bearing":
        return -2.0 * math.log1p(-share)
    return NormalDist().inv_cdf(0.5 + 0.5 * share) ** 2


def _parameters(settings: Settings) -> Parameters:
    step = settings["prediction_step"]
    return Parameters(
        gamma=settings["origin_range"],
        step=step,
        noise_density=settings["process_noise_density"],
        M=settings["constant.state_gain"] if settings["gains"] == "constant" else 0.0,
        bearing_gate=_gate(settings, "bearing"),
        range_gate=_gate(settings, "range"),
        max_rejections=float(settings["lost.after_rejections"]),
        max_drift=settings["lost.drift_sigmas"] or math.inf,
        coast_after=settings["status.coast_after"],
        tracking_fraction=settings["status.tracking_fraction"],
        tracking_stddev=settings["status.tracking_stddev"],
        N=tuple(gain / step for gain in settings["constant.output_gain"]),
        gravity=Gravity(
            settings["gravity.mu"], settings["gravity.j2"] * settings["gravity.radius"] ** 2
        ),
        errors=ModelErrors(
            settings["thrust.scale_stddev"],
            settings["thrust.pointing_stddev"],
            settings["thrust.correlation_time"],
            settings["ephemeris.position_stddev"],
            settings["ephemeris.omega_stddev"],
            settings["ephemeris.alpha_stddev"],
            settings["ephemeris.correlation_time"],
        ),
    )


class Tuning:
    """Durations are in nanoseconds."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.parameters = parameters = _parameters(settings)
        self.packed: PackedParameters = np.hstack(parameters) if COMPILED else parameters
        considered = any(parameters.errors._replace(thrust_time=0.0, ephemeris_time=0.0))
        self.size = 6 + MODEL_ERROR_COUNT * (considered and not parameters.M)  # of Σ
        self.span = nanoseconds(min(MAX_SPAN, STEPS_PER_SPAN * parameters.step))
        self.max_gap = nanoseconds(settings["max_gap"])

        self.uses_bearings = parameters.bearing_gate > 0.0
        self.uses_ranges = parameters.range_gate > 0.0
        self.bearing_stddev: float = settings["bearing.stddev"]
        self.range_noise = (settings["range.stddev"], settings["range.stddev_fraction"])
        self.ephemeris_timeout = nanoseconds(settings["ephemeris.timeout"])
        self.lost_when_stale: bool = settings["ephemeris.stale_policy"] == "lost"
        self.thrust_lifetime: float = (
            settings["thrust.timeout"] if settings["thrust.stale_policy"] == "zero" else math.inf
        )  # s
