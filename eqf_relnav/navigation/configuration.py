"""Settings in the form that the filter's inner loop reads."""

from __future__ import annotations

import functools
import math

from eqf_relnav.common.records import as_records
from eqf_relnav.common.stamps import nanoseconds
from eqf_relnav.common.vectors import IDENTITY, ZERO
from eqf_relnav.eqf.equations import Equations, PackedEphemeris
from eqf_relnav.eqf.state import Model
from eqf_relnav.error_models.anchoring import NO_ANCHOR
from eqf_relnav.error_models.motion import Wander
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.measurements import kinds_in_use
from eqf_relnav.navigation.error_states import Gaussian, Layout
from eqf_relnav.navigation.integrity.innovation_monitor import Limits
from eqf_relnav.navigation.results import ErrorEstimate
from eqf_relnav.navigation.target.layout import TargetLayout
from eqf_relnav.orbit.disturbances import gradient_noise, is_earth
from eqf_relnav.settings.checked import UNNAMED, Settings, sensor_setting
from eqf_relnav.settings.table import ANGULAR_DISTURBANCE, DISTURBANCE, is_test_bed
from eqf_relnav.target_body.declarations import ESTIMATE

MAX_SPAN = 5.0  # s between checkpoints
STEPS_PER_SPAN = 50


class Sensor:
    """One sensor's channels and delay. Its mounts are in inputs/mounts.py."""

    def __init__(self, settings: Settings, name: str) -> None:
        own = functools.partial(settings.of_sensor, name)
        named = functools.partial(sensor_setting, name)
        self.number = settings.sensors.index(name)
        kinds = kinds_in_use(settings)
        self.channels = {
            kind.kind: kind(name, index, own, named)
            for index, kind in enumerate(kinds, len(kinds) * self.number)
        }
        self.delay = nanoseconds(own("sensor.delay"))
        max_rate = own("sensor.max_rate")
        self.least_period = nanoseconds(min(1.0 / max_rate, 1e9)) if max_rate else 0
        self.is_delay_unsure = own("sensor.delay_stddev") > 0.0
        self.is_delayed = bool(self.delay) or self.is_delay_unsure
        # For a measurement that is in orbital axes, at the centre of mass and on time.
        self.plain_view = as_records(
            Viewpoint, [Viewpoint(self.number, IDENTITY, ZERO, ZERO, 0.0, ZERO, NO_ANCHOR)]
        )


def _model(settings: Settings) -> Model:
    step = settings["prediction_step"]
    return Model(
        settings["origin_range"],
        0.0 if is_test_bed(settings) else settings["gravity.mu"],
        settings["gravity.j2"] * settings["gravity.radius"] ** 2,
        step,
        settings["process_noise_density"],
        settings["gains"] == "constant",
        settings["constant.state_gain"],
        *(gain / step for gain in settings["constant.output_gain"]),
    )


def _limits(settings: Settings) -> Limits:
    has_true_nis = settings["gains"] == "physical"
    return Limits(
        nanoseconds(settings["status.coast_after"]),
        settings["status.coast_periods"],
        settings["status.tracking_fraction"],
        settings["status.tracking_stddev"],
        settings["lost.after_rejections"],
        settings["lost.drift_sigmas"] or math.inf,
        settings["lost.scatter"] * has_true_nis or math.inf,
        nanoseconds(settings["lost.probation"]),
    )


class Configuration:
    """Durations are in nanoseconds.

    Some error states are added only once an input calls for them. Beside named sensors, those of
    the unnamed one need `with_unnamed`. The attitude's passing error needs `with_passing`.
    """

    def __init__(
        self, settings: Settings, with_unnamed: bool = False, with_passing: bool = False
    ) -> None:
        self.settings, self.limits, model = settings, _limits(settings), _model(settings)
        self.has_constant_gains = model.constant_gains
        self.sensors = {name: Sensor(settings, name) for name in settings.sensors}
        self.channels = [c for sensor in self.sensors.values() for c in sensor.channels.values()]
        self.with_unnamed = with_unnamed or not settings["sensor_names"]
        in_use = [name for name in settings.sensors if name != UNNAMED or self.with_unnamed]
        self.with_passing = with_passing or model.constant_gains
        self.layout = layout = Layout(settings, in_use)
        self.target = TargetLayout(settings, in_use, layout) if settings[ESTIMATE] else None
        if with_passing and not model.constant_gains:
            layout.add_passing_attitude_error()
        self.error_states = tuple(layout.states)
        # The filter's own equations move the errors that wander.
        self.other_motions = [each for each in layout.motions if not isinstance(each, Wander)]
        riccati = settings["constant.initial_riccati"] * model.constant_gains
        self.equations = Equations(model, layout.effects, riccati)

        self.angular_disturbance: float = settings[ANGULAR_DISTURBANCE] if self.target else 0.0
        # A marker off the centre of mass turns an angular acceleration into a linear one.
        of_markers = self.angular_disturbance * self.target.longest_lever if self.target else 0.0
        self.disturbance: float = (
            0.0 if model.constant_gains else settings[DISTURBANCE] + of_markers
        )

        self.span = nanoseconds(min(MAX_SPAN, STEPS_PER_SPAN * model.max_step))
        self.max_gap = nanoseconds(settings["max_gap"])
        self.ephemeris_timeout = nanoseconds(settings["ephemeris.timeout"])
        self.lost_when_stale: bool = settings["ephemeris.stale_policy"] == "lost"
        is_held = settings["thrust.stale_policy"] == "hold"
        self.thrust_lifetime = None if is_held else nanoseconds(settings["thrust.timeout"])
        self.mass: float = settings["chaser.mass"] or math.inf  # kg
        self.thrust_gain: float = 1.0 + settings["thrust.scale"]
        has_field = settings["gravity.j2"] and is_earth(model.mu)
        self._adds_gradient_noise = bool(has_field) and settings["gravity.unmodelled"] == "auto"

    def gradient_noise(self, target: PackedEphemeris) -> float:
        """1/s²/√Hz, of the gravity field that is not modelled."""
        _, _, r_t, pole = target
        return gradient_noise(math.hypot(*r_t)) if self._adds_gradient_noise and any(pole) else 0.0

    def replaced(
        self,
        settings: Settings | None = None,
        with_unnamed: bool = False,
        with_passing: bool = False,
    ) -> Configuration:
        """With other settings, or more states. It keeps those that inputs have called for."""
        extras = self.with_unnamed or with_unnamed, self.with_passing or with_passing
        return Configuration(settings or self.settings, *extras)

    def calibration(self, errors: Gaussian) -> list[ErrorEstimate]:
        return self.target.calibration(errors) if self.target else errors.calibration()
