"""The states that the target's body adds to the errors, and what the settings say of them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.error_models.blocks import MOTION_SIZE, Block
from eqf_relnav.navigation.error_states import ErrorState, Gaussian
from eqf_relnav.navigation.results import ErrorEstimate
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.target_body import inertia
from eqf_relnav.target_body.dynamics import BODY_SIZE, INERTIA
from eqf_relnav.target_body.filter import RotationModel
from eqf_relnav.target_body.marker import LOOSE_TIMES, Marker
from eqf_relnav.target_body.symmetry import Symmetry

_ATTITUDE_STDDEV, _RATE_STDDEV = 1.0, 0.16  # rad and rad/s per axis, before any reading
_EXACT = 1e-7  # the σ of a k that is known, since a covariance must be positive definite
_NOBODY = -2  # the sensor of a block that the filter's own equations only carry along


def _mean_and_spread(copies: Array) -> tuple[Array, Array]:
    apart = copies - copies.mean(axis=0)
    return copies.mean(axis=0), apart.T @ apart / len(copies)


def _inertia_prior(settings: Settings, symmetries: Array) -> tuple[Array, Array]:
    """The mean and covariance of k. T may be found as any of the frames that look alike."""
    if not (elements := settings["target_body.inertia"]):
        return np.zeros(5), inertia.UNKNOWN_STDDEV**2 * np.eye(5)
    copies = so3.transposed(symmetries) @ inertia.from_elements(elements) @ symmetries
    mean, spread = _mean_and_spread(np.array([inertia.coordinates(J) for J in copies]))
    stated = inertia.stated_covariance(copies.mean(axis=0), settings["target_body.inertia_stddev"])
    return mean, stated + spread + _EXACT**2 * np.eye(5)


class TargetLayout:
    """`states` and `blocks` are the given ones, and then these.

    `places` says where each entry of the rotation filter's x is in (r, v, errors), which hold it
    less `model.mean`. The first `own` are the rotation's alone, and the sensors' delays follow.
    """

    def __init__(
        self,
        settings: Settings,
        sensors: Sequence[str],
        states: Sequence[ErrorState],
        blocks: Sequence[Block],
    ) -> None:
        self.states, self.blocks, self._settings = list(states), list(blocks), settings
        self._hidden: set[str] = set()  # from the calibration
        symmetries = Symmetry.of(settings).turns
        k, of_inertia = _inertia_prior(settings, symmetries)
        self.body = self._add_body(k, of_inertia)
        turns = {sensor: self._add_orientation_errors(sensor) for sensor in sensors}
        self.own = MOTION_SIZE + len(self.states) - self.body
        delays = {
            sensor: self._place_of(sensor_setting(sensor, "sensor.delay")) for sensor in sensors
        }
        own_places = range(self.body, self.body + self.own)
        self.places = np.array([*own_places, *filter(None, delays.values())])
        self.model = self._model(k, of_inertia, turns, delays)

        pivot = np.array(settings.of_sensor(sensors[-1], "marker.position"))
        copies = pivot + (np.array(settings["target_body.centre_of_mass"]) - pivot) @ symmetries
        self.centre_of_mass, spread = _mean_and_spread(copies)
        self.centre = self._add_centre(spread)
        self.markers = {s: marker for s in sensors if (marker := self._marker(s, delays[s]))}
        self.port_position = np.array(settings["target_body.port.position"])
        self.port_rotation = so3.from_quaternion(np.array(settings["target_body.port.rotation"]))
        # Where the sensors leave it open which of several places the port is at.
        self.port_spread = _mean_and_spread((self.port_position - pivot) @ symmetries)[1]

    def _add(
        self,
        name: str,
        unit: str,
        stddevs: Sequence[float],
        time: float = 0.0,
        known: Sequence[float] = (),
        fades: bool = False,
    ) -> int:
        """Returns their first place. Unless they fade, only the rotation filter moves them."""
        first, parts = len(self.states), "xyz" if len(stddevs) == 3 else range(len(stddevs))
        self.states += [
            ErrorState(f"{name}.{part}", unit, float(stddev), time, tuple(map(float, known)))
            for part, stddev in zip(parts, stddevs, strict=True)
        ]
        fading = (stddevs[0], time) if fades else (0.0, math.inf)
        self.blocks.append(Block(0, 0, _NOBODY, first, len(stddevs), *fading))
        return MOTION_SIZE + first

    def _hide_from(self, place: int) -> None:
        self._hidden |= {state.name for state in self.states[place - MOTION_SIZE :]}

    def _add_body(self, k: Array, of_inertia: Array) -> int:
        first = self._add("target_body.attitude", "rad", [_ATTITUDE_STDDEV] * 3)
        self._add("target_body.rate", "rad/s", [_RATE_STDDEV] * 3)
        self._add("target_body.k", "", np.sqrt(of_inertia.diagonal()).tolist(), known=k.tolist())
        self._hide_from(first)
        return first

    def _add_orientation_errors(self, sensor: str) -> list[int]:
        def own(key: str) -> float:
            return self._settings.of_sensor(sensor, f"orientation.{key}")

        known = self._settings.of_sensor(sensor, "marker.rotation")
        return [
            self._add(sensor_setting(sensor, f"orientation.{name}"), "rad", [size] * 3, time, known)
            for name, time in (("bias", 0.0), ("wander", own("wander_time")))
            if (size := own(f"{name}_stddev"))
        ]

    def _place_of(self, name: str) -> int | None:
        names = [state.name for state in self.states]
        return MOTION_SIZE + names.index(name) if name in names else None

    def _model(
        self,
        k: Array,
        of_inertia: Array,
        turns: dict[str, list[int]],
        delays: dict[str, int | None],
    ) -> RotationModel:
        settings, states = self._settings, [self.states[p - MOTION_SIZE] for p in self.places]
        mean, covariance = np.zeros(len(states)), np.diag([each.stddev**2 for each in states])
        mean[INERTIA], covariance[INERTIA, INERTIA] = k, of_inertia
        by_errors = np.zeros((len(settings.sensors), 3, len(states)))
        by_delay = np.zeros((len(settings.sensors), len(states)))
        for sensor, places in turns.items():
            number, rotation = (
                settings.sensors.index(sensor),
                settings.of_sensor(sensor, "marker.rotation"),
            )
            by_delay[number] = self.places == delays[sensor]
            for first in (place - self.body for place in places):
                by_errors[number, :, first : first + 3] = so3.from_quaternion(np.array(rotation))
        times = np.array([each.time or math.inf for each in states])
        density = settings["target_body.noise_density"]
        return RotationModel(
            mean, covariance, times, density, by_errors, by_delay, Symmetry.of(settings)
        )

    def _add_centre(self, spread: Array) -> int | None:
        stddevs = np.sqrt(
            self._settings["target_body.centre_of_mass_stddev"] ** 2 + spread.diagonal()
        )
        if stddevs.max() < 1e-6:
            return None
        stddevs = np.maximum(stddevs, 1e-6).tolist()
        return self._add(
            "target_body.centre_of_mass", "m", stddevs, known=self.centre_of_mass.tolist()
        )

    def _marker(self, sensor: str, delay: int | None) -> Marker | None:
        """None for one that is known to be at the centre of mass."""
        lever = np.array(self._settings.of_sensor(sensor, "marker.position")) - self.centre_of_mass
        if self.centre is None and np.linalg.norm(lever) < 1e-6:
            return None
        loose = MOTION_SIZE + len(self.states)
        for time in LOOSE_TIMES:
            name = sensor_setting(sensor, f"marker.loose_{time:g}")
            self._add(name, "", [1.0] * 3, time, lever.tolist(), fades=True)
        self._hide_from(loose)
        return Marker(lever, self.body, self.centre, loose, delay)

    def calibration(self, errors: Gaussian) -> list[ErrorEstimate]:
        """As everywhere, each value is what lies beyond the stated one."""
        shown = [each for each in errors.calibration() if each.name not in self._hidden]
        shift = self.centre_of_mass - self._settings["target_body.centre_of_mass"]
        shifts = {
            f"target_body.centre_of_mass.{axis}": by
            for axis, by in zip("xyz", shift.tolist(), strict=True)
        }
        shown = [each._replace(value=each.value + shifts.get(each.name, 0.0)) for each in shown]
        if self.model.covariance[INERTIA, INERTIA].trace() < 10.0 * _EXACT**2:
            return shown
        stated = np.array(self._settings["target_body.inertia"] or np.zeros(6))
        scale, k = stated[:3].mean() or 1.0, slice(self.body + INERTIA.start, self.body + BODY_SIZE)
        J = inertia.matrix(self.model.mean[INERTIA] + errors.mean[k])
        by_k = scale * inertia.elements_of(inertia.BASIS)
        values = scale * inertia.elements_of(J) - stated
        stddevs = np.sqrt(np.diag(by_k.T @ errors.covariance[k, k] @ by_k))
        return shown + [
            ErrorEstimate(f"target_body.inertia.{name}", "", value, stddev)
            for name, value, stddev in zip(
                inertia.ELEMENTS, values.tolist(), stddevs.tolist(), strict=True
            )
        ]
