"""Checked settings, with those of each named sensor."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from eqf_relnav.camera.points import TAG_KEYS, TAG_NAMES, check_points, stated_lens
from eqf_relnav.common.declarations import Declaration, DeclaredValues
from eqf_relnav.common.errors import InputError, brief, unknown
from eqf_relnav.common.vectors import Vec3, cross, norm
from eqf_relnav.error_models.sensor_errors import SENSOR_ERRORS
from eqf_relnav.settings.parameter_files import is_ros_parameter, read_parameter_file
from eqf_relnav.settings.table import (
    ALL_SENSOR_KEYS,
    DECLARATIONS,
    SENSOR_KEYS,
    SENSOR_ONLY,
    TF_TYPE,
    is_test_bed,
    sensor_type,
)
from eqf_relnav.settings.wiring import TF, check_wiring
from eqf_relnav.target_body.declarations import ESTIMATE, check_target_body, check_unit_quaternion

UNNAMED = ""  # the sensor behind the frames that no named sensor has
_UNNAMED_FRAMES = ("frames.orbital", "frames.body", "sensor.frame", "range_sensor.frame")
_WANDERS = [
    *(
        (kind.stddev.name, kind.time.name)
        for kind in SENSOR_ERRORS
        if kind.needs_time and kind.time
    ),
    ("orientation.wander_stddev", "orientation.wander_time"),
]
# What follows `sensors.NAME.`, and is the same for all sensors that share a frame.
_OF_A_DEVICE = (
    "rotation",
    "lever_arm",
    "bearing.bias_stddev",
    "bearing.wander_stddev",
    "bearing.wander_time",
)


def sensor_setting(sensor: str, name: str) -> str:
    """What a top-level name such as `bearing.stddev` or `sensor.delay` is called for a sensor."""
    return f"sensors.{sensor}.{name.removeprefix('sensor.')}" if sensor else name


def _owner_and_key(name: str, group: str) -> tuple[str, str]:
    """Of `GROUP.OWNER.KEY`; both empty for any other name."""
    first, _, rest = name.partition(".")
    owner, _, key = rest.partition(".")
    return (owner, key) if first == group else ("", "")


_sensor_and_key = functools.partial(_owner_and_key, group="sensors")
_tag_and_key = functools.partial(_owner_and_key, group="tags")


class Settings(DeclaredValues):
    """Checked settings by dotted name. `Settings()` is the `default` configuration.

    A `sensors.NAME.*` that was not given can be looked up, but is not listed: it goes on
    following the top-level value through `replace`.
    """

    DECLARATIONS = DECLARATIONS
    KIND = "setting"

    @classmethod
    def load(
        cls, config: str | Path = "default", overrides: Mapping[str, Any] | None = None
    ) -> Settings:
        """`default`, `paper`, a preset or a ROS parameter file, with `overrides` on top."""
        values = read_parameter_file(config)
        values = {name: value for name, value in values.items() if not is_ros_parameter(name)}
        return cls.layered(values, str(config), overrides or {})

    @classmethod
    def layered(
        cls, values: Mapping[str, Any], source: str, overrides: Mapping[str, Any]
    ) -> Settings:
        """Checked as a whole, since one may complete the other. A fault names its source."""
        try:
            return cls({**values, **overrides})
        except InputError:
            cls(values, source)
            raise

    @classmethod
    def declaration(cls, name: str) -> Declaration | None:
        (sensor, key), (_, of_a_tag) = _sensor_and_key(name), _tag_and_key(name)
        if of_a_tag in TAG_KEYS:
            return dataclasses.replace(TAG_KEYS[of_a_tag], name=name)
        if key in SENSOR_ONLY:
            return dataclasses.replace(SENSOR_ONLY[key], name=name)
        if key not in SENSOR_KEYS:
            return DECLARATIONS.get(name)
        entry = DECLARATIONS[SENSOR_KEYS[key]]
        default = sensor if key == "frame" else entry.default
        return dataclasses.replace(entry, name=name, default=default)

    @classmethod
    def _unknown(cls, name: str) -> str:
        (sensor, _), (tag, _) = _sensor_and_key(name), _tag_and_key(name)
        if tag:
            return unknown(cls.KIND, name, [f"tags.{tag}.{key}" for key in TAG_KEYS])
        known = [f"sensors.{sensor}.{key}" for key in ALL_SENSOR_KEYS] if sensor else DECLARATIONS
        return unknown(cls.KIND, name, known)

    def __getitem__(self, name: str) -> Any:
        if name in self._values:
            return self._values[name]
        (sensor, key), (tag, of_a_tag) = _sensor_and_key(name), _tag_and_key(name)
        if of_a_tag in TAG_KEYS and tag in self._values[TAG_NAMES]:
            return TAG_KEYS[of_a_tag].default
        if sensor not in self._values["sensor_names"] or key not in ALL_SENSOR_KEYS:
            raise KeyError(name)
        if key in SENSOR_ONLY:
            return SENSOR_ONLY[key].default
        if key in _OF_A_DEVICE:
            for shared in (f"sensors.{other}.{key}" for other in self.sensors_in_frame_of(sensor)):
                if shared in self._values:
                    return self._values[shared]
        return sensor if key == "frame" else self._values[SENSOR_KEYS[key]]

    def sensors_in_frame_of(self, sensor: str) -> list[str]:
        """Several named ones are one device that sees several markers."""
        frame = self.of_sensor(sensor, "sensor.frame")
        names = self["sensor_names"] if sensor else (UNNAMED,)
        return [name for name in names if self.of_sensor(name, "sensor.frame") == frame]

    def device_of(self, sensor: str) -> str:
        """The first of those, whose name their alignment goes by."""
        return self.sensors_in_frame_of(sensor)[0]

    @property
    def sensors(self) -> tuple[str, ...]:
        """The unnamed sensor, then the named ones."""
        return (UNNAMED, *self["sensor_names"])

    def of_sensor(self, sensor: str, name: str) -> Any:
        """A sensor's value of a top-level setting such as `bearing.stddev` or `sensor.delay`."""
        return self[sensor_setting(sensor, name)]

    def changes_from(self, other: Settings) -> list[str]:
        """The names whose values differ, but for a sensor's own that only repeats a default."""

        def before(name: str) -> Any:
            _, key = _sensor_and_key(name)
            entry = self.declaration(name)
            assert entry
            return other.get(name, other[SENSOR_KEYS[key]] if key in SENSOR_KEYS else entry.default)

        return [name for name in self if self[name] != before(name)]

    def is_on_tf(self, group: str) -> bool:
        """Whether `attitude` or `sensors.NAME` has the type TF."""
        return sensor_type(self[f"{group}.type"]) == TF_TYPE

    def _check_together(self) -> None:
        for name in self:
            (sensor, _), (tag, _) = _sensor_and_key(name), _tag_and_key(name)
            if sensor and sensor not in self["sensor_names"]:
                raise InputError(f"{name}: the sensor {brief(sensor)} is not in sensor_names")
            if tag and tag not in self[TAG_NAMES]:
                raise InputError(f"{name}: the tag {brief(tag)} is not in {TAG_NAMES}")
        if self["initial.from_orbits"] and self["initial.position"] is not None:
            raise InputError("initial.from_orbits and initial.position cannot both give the prior")
        if self["ephemeris.source"] == "file" and not self["ephemeris.file"]:
            raise InputError("ephemeris.source is file, but ephemeris.file is not set")
        for name in ("ephemeris.file", "initial.from_orbits"):
            if self[name] and is_test_bed(self):
                raise InputError(f"{name} is set, but the environment test_bed has no orbit")
        if bool(self["truth.chaser"]) != bool(self["truth.target"]):
            raise InputError(
                "truth.chaser and truth.target go together, since the truth is relative"
            )
        self._check_frames()
        check_wiring(self)
        check_target_body(self)
        check_points(self)
        self._check_symmetry()
        self._check_wander("attitude.wander_stddev", "attitude.wander_time")
        for sensor in self.sensors:
            self._check_sensor(sensor)

    def _check_frames(self) -> None:
        owners: dict[str, str] = {}
        devices = dict.fromkeys(map(self.device_of, self.sensors))
        of_sensors = [sensor_setting(sensor, "sensor.frame") for sensor in devices]
        of_target = ("frames.target", "frames.port") if self[ESTIMATE] else ()
        for name in (*_UNNAMED_FRAMES, *of_sensors[1:], *of_target):
            if not self[name]:
                raise InputError(f"{name} cannot be empty")
            owner = owners.setdefault(self[name], name)
            if owner != name and not (owner == "frames.body" and name in of_sensors):
                raise InputError(
                    f"{owner} and {name} are both {brief(self[name])}; "
                    "frames must have different names"
                )
            owners[self[name]] = name  # so that only one sensor has the body's

    def _check_sensor(self, sensor: str) -> None:
        stated_lens(self, sensor_setting(sensor, ""))
        for rotation in ("sensor.rotation", "marker.rotation"):
            check_unit_quaternion(self, sensor_setting(sensor, rotation))
        for wander in _WANDERS:
            self._check_wander(*(sensor_setting(sensor, name) for name in wander))
        for other in self.sensors_in_frame_of(sensor):
            if other != sensor:
                self._check_one_device(f"sensors.{sensor}", f"sensors.{other}")

    def _check_wander(self, size: str, time: str) -> None:
        if self[size] and not self[time]:
            raise InputError(f"{size} needs {time}, the seconds over which it wanders")

    def _check_one_device(self, one: str, other: str) -> None:
        why = f"{one} and {other} share the frame {brief(self[f'{one}.frame'])}"
        for key in _OF_A_DEVICE:
            if self[f"{one}.{key}"] != self[f"{other}.{key}"]:
                raise InputError(f"{why}, so they are one device, and must have the same {key}")
        for key in ("topic", "target_frame"):
            if self[f"{one}.{key}"] == self[f"{other}.{key}"] not in ("", TF):
                raise InputError(f"{why}, so each needs a {key} of its own to be told apart")

    def _check_symmetry(self) -> None:
        names = [sensor_setting(sensor, "marker.position") for sensor in self["sensor_names"]]
        axis = Vec3(*self["target_body.symmetry_axis"])
        for one, other in itertools.pairwise(names * (self["target_body.symmetry_order"] != 1)):
            if norm(cross(Vec3(*self[one]) - Vec3(*self[other]), axis)) > 1e-3 * norm(axis):
                raise InputError(
                    f"target_body.symmetry_axis must pass through both {one} and {other}"
                )
