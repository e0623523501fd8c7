"""Settings in the form that the filter's inner loop reads."""

from __future__ import annotations

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

from eqf_relnav.common.records import as_records
from eqf_relnav.common.stamps import nanoseconds
from eqf_relnav.common.vectors import IDENTITY, ZERO
from eqf_relnav.eqf.state import Model
from eqf_relnav.error_models.anchoring import NO_ANCHOR
from eqf_relnav.error_models.blocks import Block
from eqf_relnav.error_models.sensing import Viewpoint
from eqf_relnav.navigation.error_states import lay_out
from eqf_relnav.navigation.integrity.record import INHIBIT, Limits
from eqf_relnav.navigation.integrity.status import BEARING, KINDS, RANGE
from eqf_relnav.navigation.settings import UNNAMED, Settings, sensor_setting
from eqf_relnav.navigation.stored import Constants

MAX_SPAN = 5.0  # s between checkpoints
STEPS_PER_SPAN = 50


class Channel(NamedTuple):
    """A sensor's bearings, or its ranges."""

    sensor: str
    kind: str
    row: int  # in the tables of Readings and Records

    def __str__(self) -> str:
        return f"the {self.kind} of sensor '{self.sensor}'" if self.sensor else f"the {self.kind}"

    def setting(self, key: str) -> str:
        return sensor_setting(self.sensor, f"{self.kind}.{key}")


def _gate(settings: Settings, channel: Channel) -> float:
    """The largest NIS that is fused."""
    mode, share = settings[channel.setting("mode")], settings[channel.setting("gate")]
    if mode == "inhibit":
        return INHIBIT
    if mode == "force" or share > 1.0 - 1e-15:
        return math.inf
    if channel.kind == "bearing":
        return -2.0 * math.log1p(-share)
    return NormalDist().inv_cdf(0.5 + 0.5 * share) ** 2


class Sensor:
    """One sensor's noise, gates and known errors. Its mounts are in inputs/frames.py."""

    def __init__(self, settings: Settings, name: str) -> None:
        def own(setting: str) -> float:
            return settings.of_sensor(name, setting)

        self.name, self.number = name, settings.sensors.index(name)
        self.bearings, self.ranges = (
            Channel(name, "bearing", KINDS * self.number + BEARING),
            Channel(name, "range", KINDS * self.number + RANGE),
        )
        self.gates = (_gate(settings, self.bearings), _gate(settings, self.ranges))
        self.bearing_stddev = own("bearing.stddev")
        self.range_noise = (own("range.stddev"), own("range.stddev_fraction"))
        self.wander = (
            own("bearing.wander_stddev"),
            own("range.wander_stddev"),
            own("range.wander_fraction"),
        )
        self.range_bias, self.range_gain = own("range.bias"), 1.0 + own("range.scale")
        self.has_known_range_error = bool(own("range.bias") or own("range.scale"))
        self.delay = nanoseconds(own("sensor.delay"))
        self.is_delay_unsure = own("sensor.delay_stddev") > 0.0
        self.is_delayed = bool(self.delay) or self.is_delay_unsure
        # For a measurement that is in orbital axes, at the centre of mass and on time.
        self.plain_view: Sequence[Viewpoint] = as_records(
            Viewpoint, [Viewpoint(self.number, IDENTITY, ZERO, ZERO, 0.0, ZERO, NO_ANCHOR)]
        )


def _model(settings: Settings) -> Model:
    step = settings["prediction_step"]
    return Model(
        settings["origin_range"],
        settings["gravity.mu"],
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
    )


class Configuration:
    """Durations are in nanoseconds.

    Beside named sensors, the unnamed one gets error states only `with_unnamed`, once it is heard.
    """

    def __init__(self, settings: Settings, with_unnamed: bool = False) -> None:
        self.settings, self.model, self.limits = settings, _model(settings), _limits(settings)
        self.gamma = self.model.gamma
        self.sensors = {name: Sensor(settings, name) for name in settings.sensors}
        self.channels = [c for each in self.sensors.values() for c in (each.bearings, each.ranges)]
        self.with_unnamed = with_unnamed or not settings["sensor_names"]
        in_use = [name for name in settings.sensors if name != UNNAMED or self.with_unnamed]
        self.error_states, blocks = lay_out(settings, in_use)
        self.initial_riccati = 0.0
        if self.model.constant_gains:
            self.error_states, blocks = (), []
            self.initial_riccati = settings["constant.initial_riccati"]
        self.constants: Constants = (
            as_records(Model, [self.model]),
            as_records(Limits, [self.limits]),
            as_records(Block, blocks),
        )

        self.span = nanoseconds(min(MAX_SPAN, STEPS_PER_SPAN * self.model.max_step))
        self.max_gap = nanoseconds(settings["max_gap"])
        self.ephemeris_timeout = nanoseconds(settings["ephemeris.timeout"])
        self.lost_when_stale: bool = settings["ephemeris.stale_policy"] == "lost"
        is_held = settings["thrust.stale_policy"] == "hold"
        self.thrust_lifetime = None if is_held else nanoseconds(settings["thrust.timeout"])
        self.mass: float = settings["chaser.mass"] or math.inf  # kg
        self.max_probation = nanoseconds(settings["lost.probation"])
