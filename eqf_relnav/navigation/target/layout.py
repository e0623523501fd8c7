"""The states that the target's body adds to the errors, and what the settings say of them."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from eqf_relnav.camera.points import KEYPOINTS, MODEL_STDDEV, TargetPoints, has_points
from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.error_models.kind import Term
from eqf_relnav.navigation.error_states import DRIFT_RATE, ErrorState, Gaussian, Layout
from eqf_relnav.navigation.results import ErrorEstimate
from eqf_relnav.settings.checked import Settings, sensor_setting
from eqf_relnav.target_body import inertia
from eqf_relnav.target_body.control import Control
from eqf_relnav.target_body.dynamics import BODY_SIZE, INERTIA
from eqf_relnav.target_body.filter import RATE_STDDEV, RotationModel, with_fixed_roll
from eqf_relnav.target_body.marker import LOOSE_TIMES, Marker
from eqf_relnav.target_body.symmetry import Symmetry

_ATTITUDE_STDDEV = 1.0  # rad per axis, before any reading
_EXACT = 1e-7  # the σ of a k that is known, since a covariance must be positive definite
_CENTRE_STDDEV = "target_body.centre_of_mass_stddev"
_NOBODY = -2  # the sensor of a block that the filter's own equations only carry along


def _mean_and_spread(copies: Array) -> tuple[Array, Array]:
    apart = copies - copies.mean(axis=0)
    return copies.mean(axis=0), apart.T @ apart / len(copies)


def _inertia_prior(settings: Settings, symmetry: Symmetry) -> tuple[Array, Array]:
    """The mean and covariance of k. T may be found as any of the frames that look alike."""
    if not (elements := settings["target_body.inertia"]):
        return np.zeros(5), inertia.UNKNOWN_STDDEV**2 * np.eye(5)
    copies = so3.transposed(symmetry.turns) @ inertia.from_elements(elements) @ symmetry.turns
    mean, spread = _mean_and_spread(np.array([inertia.coordinates(J) for J in copies]))
    stated = inertia.stated_covariance(copies.mean(axis=0), settings["target_body.inertia_stddev"])
    return mean, stated + spread + _EXACT**2 * np.eye(5)


class TargetLayout:
    """It adds its states to a Layout.

    `places` says where each entry of the reference filter's x is in (r, v, errors), which hold it
    less `model.mean`. The first `own` are the rotation's alone. The others are *shared* with the
    position: they are the errors that turn what a sensor sees, its delay, and those of the points.
    """

    def __init__(self, settings: Settings, sensors: Sequence[str], layout: Layout) -> None:
        self._settings, self._sensors, self._layout = settings, sensors, layout
        self._hidden: set[str] = set()  # from the calibration
        self.symmetry = Symmetry.of(settings)
        turns = self.symmetry.turns
        self._inertia = _inertia_prior(settings, self.symmetry)
        self.body = self._add_body(*self._inertia)
        self._marker_errors = {sensor: self._add_marker_errors(sensor) for sensor in sensors}
        self.own = layout.size - self.body

        pivot = np.array(settings.of_sensor(sensors[-1], "marker.position"))
        copies = pivot + (np.array(settings["target_body.centre_of_mass"]) - pivot) @ turns
        self.centre_of_mass, spread = _mean_and_spread(copies)
        self.centre = self._add_centre(spread)
        self.points = TargetPoints(settings) if has_points(settings) else None
        self.point_errors = self._add_point_errors()  # their places
        self.markers = {sensor: self._marker(sensor) for sensor in sensors}
        self.has_offset_markers = any(each.loose is not None for each in self.markers.values())
        levers = [each.lever for each in self.markers.values()]
        levers += list(self.points.positions - self.centre_of_mass) if self.points else []
        self.longest_stated_lever = float(np.linalg.norm(levers, axis=1).max())  # m
        self.longest_lever = self.longest_stated_lever + settings[_CENTRE_STDDEV]
        self._marker_axes = {
            sensor: so3.from_quaternion(np.array(settings.of_sensor(sensor, "marker.rotation")))
            for sensor in sensors
        }
        self.normals = {sensor: axes[:, 2] for sensor, axes in self._marker_axes.items()}  # in T
        self.port_position = np.array(settings["target_body.port.position"])
        self.port_rotation = so3.from_quaternion(np.array(settings["target_body.port.rotation"]))
        # Where the sensors leave it open which of several places the port is at.
        self.port_spread = _mean_and_spread((self.port_position - pivot) @ turns)[1]

    @property
    def size(self) -> int:
        return self._layout.size

    @functools.cached_property
    def places(self) -> np.ndarray:
        """Not to be asked for until the Layout is complete, nor is what follows from it."""
        layout = self._layout
        shared = {*layout.places.get(DRIFT_RATE, ()), *self.point_errors}
        for block in layout.effects:
            if block.sensor >= 0 and block.term in (Term.BEARING, Term.DELAY):
                shared |= {MOTION_SIZE + block.first + axis for axis in range(block.length)}
        return np.array([*range(self.body, self.body + self.own), *sorted(shared)])

    @functools.cached_property
    def has_turn_errors(self) -> bool:
        return len(self.places) > self.own + len(self.point_errors)

    @functools.cached_property
    def states(self) -> list[ErrorState]:
        """Those of x."""
        return [self._layout.states[place - MOTION_SIZE] for place in self.places]

    def _hide_from(self, place: int) -> None:
        self._hidden |= {state.name for state in self._layout.states[place - MOTION_SIZE :]}

    def _add_body(self, k: Array, of_inertia: Array) -> int:
        """Only the reference filter moves these, and the markers' errors."""
        add = self._layout.add
        first = add("target_body.attitude", "rad", [_ATTITUDE_STDDEV] * 3)
        add("target_body.rate", "rad/s", [RATE_STDDEV] * 3)
        add("target_body.k", "", np.sqrt(of_inertia.diagonal()).tolist(), known=k.tolist())
        self._hide_from(first)
        return first

    def _add_marker_errors(self, sensor: str) -> list[int]:
        def own(key: str) -> float:
            return self._settings.of_sensor(sensor, f"orientation.{key}")

        known, add = self._settings.of_sensor(sensor, "marker.rotation"), self._layout.add
        return [
            add(sensor_setting(sensor, f"orientation.{name}"), "rad", [size] * 3, time, known)
            for name, time in (("bias", 0.0), ("wander", own("wander_time")))
            if (size := own(f"{name}_stddev"))
        ]

    def _delay_of(self, sensor: str) -> int | None:
        places = self._layout.places.get(sensor_setting(sensor, "sensor.delay"))
        return places.start if places else None

    @functools.cached_property
    def model(self) -> RotationModel:
        settings, places = self._settings, self.places.tolist()
        mean, covariance = np.zeros(len(places)), np.diag([each.stddev**2 for each in self.states])
        mean[INERTIA], covariance[INERTIA, INERTIA] = self._inertia
        by_errors = np.zeros((len(settings.sensors), 3, len(places)))
        by_delay = np.zeros((len(settings.sensors), len(places)))
        for sensor, firsts in self._marker_errors.items():
            number = settings.sensors.index(sensor)
            by_delay[number] = self.places == self._delay_of(sensor)
            for first in map(places.index, firsts):
                by_errors[number, :, first : first + 3] = self._marker_axes[sensor]
        own_motions = (each for each in self._layout.motions if each.first in places)
        motions = tuple(each._replace(first=places.index(each.first)) for each in own_motions)
        if not self.symmetry.order:
            _, covariance = with_fixed_roll(np.zeros(3), covariance, covariance, self.symmetry.axis)
        control = Control.of(settings)
        return RotationModel(
            mean,
            covariance,
            motions,
            settings["target_body.noise_density"],
            by_errors,
            by_delay,
            self.symmetry,
            control,
            is_controlled=control.motion == "controlled",
        )

    def _add_centre(self, spread: Array) -> int | None:
        stddevs = np.sqrt(self._settings[_CENTRE_STDDEV] ** 2 + spread.diagonal())
        if stddevs.max() < 1e-6:
            return None
        stddevs = np.maximum(stddevs, 1e-6).tolist()
        return self._layout.add(
            "target_body.centre_of_mass", "m", stddevs, known=self.centre_of_mass.tolist()
        )

    def _add_point_errors(self) -> range:
        first, stddev = self._layout.size, self._settings[MODEL_STDDEV]
        for number, known in enumerate(self.points.positions if self.points and stddev else ()):
            self._layout.add(f"{KEYPOINTS}.{number}", "m", [stddev] * 3, known=known.tolist())
        return range(first, self._layout.size)

    def _marker(self, sensor: str) -> Marker:
        lever = np.array(self._settings.of_sensor(sensor, "marker.position")) - self.centre_of_mass
        if self.centre is None and np.linalg.norm(lever) < 1e-6 and not self.points:
            return Marker(lever, self.body, None, None, self._delay_of(sensor))
        loose = self._layout.size
        for time in LOOSE_TIMES:
            name = sensor_setting(sensor, f"marker.loose_{time:g}")
            self._layout.add(name, "", [1.0] * 3, time, lever.tolist())
            self._layout.add_effect(name, None, _NOBODY)
        self._hide_from(loose)
        return Marker(lever, self.body, self.centre, loose, self._delay_of(sensor))

    def calibration(self, errors: Gaussian) -> list[ErrorEstimate]:
        """As everywhere, each value is what lies beyond the stated one."""
        shown = [each for each in errors.calibration() if each.name not in self._hidden]
        shift = self.centre_of_mass - self._settings["target_body.centre_of_mass"]
        shifts = {
            f"target_body.centre_of_mass.{axis}": by
            for axis, by in zip("xyz", shift.tolist(), strict=True)
        }
        shown = [each._replace(value=each.value + shifts.get(each.name, 0.0)) for each in shown]
        is_exact = self.model.covariance[INERTIA, INERTIA].trace() < 10.0 * _EXACT**2
        if is_exact or not self.model.is_inertia_used:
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
