"""Settings in the form that the filter's inner loop reads."""

from __future__ import annotations

import math
from statistics import NormalDist

from eqf_relnav.common.stamps import nanoseconds
from eqf_relnav.navigation.settings import Settings
from eqf_relnav.orbit.model_errors import MODEL_ERROR_COUNT, ModelErrors

MAX_SPAN = 5.0  # s between stored filter states
STEPS_PER_SPAN = 25


def _gate(settings: Settings, kind: str) -> float:
    """The largest NIS that is fused; negative when inhibited."""
    mode, share = settings[f"{kind}.mode"], settings[f"{kind}.gate"]
    if mode == "inhibit":
        return -1.0
    if mode == "force" or share > 1.0 - 1e-15:
        return math.inf
    if kind == "bearing":
        return -2.0 * math.log1p(-share)
    return NormalDist().inv_cdf(0.5 + 0.5 * share) ** 2


class Tuning:
    """Durations are in nanoseconds."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.constant_gains: bool = settings["gains"] == "constant"
        self.gamma: float = settings["origin_range"]
        self.gravity = (
            settings["gravity.mu"],
            settings["gravity.j2"] * settings["gravity.radius"] ** 2,
        )
        errors = ModelErrors(
            settings["thrust.scale_stddev"],
            settings["thrust.pointing_stddev"],
            settings["thrust.correlation_time"],
            settings["ephemeris.position_stddev"],
            settings["ephemeris.omega_stddev"],
            settings["ephemeris.alpha_stddev"],
            settings["ephemeris.correlation_time"],
        )
        considered = any(errors._replace(thrust_time=0.0, ephemeris_time=0.0))
        self.size = 6 + MODEL_ERROR_COUNT * (considered and not self.constant_gains)

        step = settings["prediction_step"]
        self.span = nanoseconds(min(MAX_SPAN, STEPS_PER_SPAN * step))
        # A zero M or N tells the kernels to take that gain from the physical noise.
        M = settings["constant.state_gain"] * self.constant_gains
        N = tuple(n / step * self.constant_gains for n in settings["constant.output_gain"])
        density = settings["process_noise_density"]
        self.prediction = (step, self.gravity, self.gamma, M, density, errors[:])
        self.bearing_gate, self.range_gate = _gate(settings, "bearing"), _gate(settings, "range")
        self.correction = (self.bearing_gate, self.range_gate, self.gamma, N)
        self.bearing_stddev: float = settings["bearing.stddev"]
        self.range_noise = (settings["range.stddev"], settings["range.stddev_fraction"])

        self.max_gap = nanoseconds(settings["max_gap"])
        self.coast_after = nanoseconds(settings["status.coast_after"])
        self.tracking_fraction: float = settings["status.tracking_fraction"]
        self.tracking_stddev: float = settings["status.tracking_stddev"]
        self.max_rejections: int = settings["lost.after_rejections"]
        self.max_drift: float = settings["lost.drift_sigmas"] or math.inf
        self.ephemeris_timeout = nanoseconds(settings["ephemeris.timeout"])
        self.lost_when_stale: bool = settings["ephemeris.stale_policy"] == "lost"
        self.thrust_lifetime: float = (
            settings["thrust.timeout"] if settings["thrust.stale_policy"] == "zero" else math.inf
        )  # s
