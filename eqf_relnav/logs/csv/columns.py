"""The columns of a CSV log, and which of them a header names."""

from __future__ import annotations

import re
from collections.abc import Callable

from eqf_relnav.common.errors import brief, nearest, unknown
from eqf_relnav.measurements import KINDS
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE


def _axes(prefix: str, axes: str = "xyz") -> tuple[str, ...]:
    return tuple(prefix + axis for axis in axes)


# Each group is given whole or not at all. With it, the unit that a header may state.
_STACK_GROUPS = {
    "target_orbit": (_axes("target_orbit_"), "m"),
    "target_orbit_v": (_axes("target_orbit_v"), "m/s"),
    "chaser_orbit": (_axes("chaser_orbit_"), "m"),
    "chaser_orbit_v": (_axes("chaser_orbit_v"), "m/s"),
    "force": (_axes("force_"), "N"),
}
_ROTATION_GROUPS = {
    **{g: e for kind in KINDS if kind.INPUT.switch == ESTIMATE for g, e in kind.COLUMNS.items()},
    "true_orientation": (_axes("true_orientation_", "xyzw"), ""),
    "true_rate": (_axes("true_rate_"), "rad/s"),
}
ROTATION_COLUMNS = tuple(column for columns, _ in _ROTATION_GROUPS.values() for column in columns)
_MEASURED = {g: e for kind in KINDS for g, e in kind.COLUMNS.items() if g not in _ROTATION_GROUPS}
GROUPS: dict[str, tuple[tuple[str, ...], str]] = {
    **{group: _MEASURED[group] for group in sorted(_MEASURED, key=lambda g: g.endswith("stddev"))},
    "thrust": (_axes("thrust_"), "m/s2"),
    "omega": (_axes("omega_"), "rad/s"),
    "alpha": (_axes("alpha_"), "rad/s2"),
    "target": (_axes("target_"), "m"),
    "pole": (_axes("pole_"), ""),
    "attitude": (_axes("attitude_", "xyzw"), ""),
    "true_position": (_axes("true_"), "m"),
    "true_velocity": (_axes("true_v"), "m/s"),
    **_STACK_GROUPS,
    **_ROTATION_GROUPS,
}
NUMBER_COLUMNS = tuple(column for columns, _ in GROUPS.values() for column in columns)
FRAME_COLUMNS = ("frame", "thrust_frame")
_STACK_FRAMES = ("orbit_frame", "attitude_frame")
# Those of the inputs as a GNC stack has them, which a log in the orbital frame does without.
STACK_COLUMNS = (*(c for columns, _ in _STACK_GROUPS.values() for c in columns), *_STACK_FRAMES)
COLUMNS = ("time", *NUMBER_COLUMNS, *FRAME_COLUMNS, *_STACK_FRAMES)
_TOGETHER = (
    *(columns for columns, _ in GROUPS.values()),
    *(_axes(f"{craft}_orbit_") + _axes(f"{craft}_orbit_v") for craft in ("target", "chaser")),
)
_UNITS = {"time": "s", **{column: unit for columns, unit in GROUPS.values() for column in columns}}
_SPELLINGS = {"sec": "s", "seconds": "s", "utc": "s", "metres": "m", "meters": "m", "-": ""}
_BY_LETTERS = {column.replace("_", ""): column for column in COLUMNS}
# What people call each of `frames.*`.
_FRAME_WORDS = {
    "orbital": ("orbital", "lvlh", "target_lvlh"),
    "body": ("body", "chaser_body"),
    "inertial": ("inertial", "eci", "gcrf", "icrf", "eme2000", "j2000"),
    "earth_fixed": ("earth_fixed", "earth-fixed", "earth fixed", "ecef", "itrf"),
}


def frame_reader(settings: Settings) -> Callable[[str], str]:
    """From a cell to a frame_id. A name in the settings wins, and letter case does not matter."""
    names = [settings[name] for name in settings if name.startswith("frames.")]
    names += [settings.of_sensor(sensor, "sensor.frame") for sensor in settings.sensors]
    names.append(settings["range_sensor.frame"])
    known = {w: settings[f"frames.{key}"] for key, words in _FRAME_WORDS.items() for w in words}
    known |= {name.lower(): name for name in names}
    return lambda cell: cell if cell in names else known.get(cell.lower(), cell)


def name_and_unit(cell: str) -> tuple[str, str]:
    """'Bearing X', 'bearing-x' and 'bearingX' are all bearing_x; 'Range [m]' states a unit."""
    text, unit = cell.strip("\ufeff#% \t\xa0\"'").lower(), ""
    if text.endswith((")", "]")):
        text, _, unit = text[:-1].replace("[", "(").partition("(")
    unit = unit.strip().replace("^", "").replace("²", "2")
    name = re.sub(r"[\s._-]+", "_", text.strip())
    return _BY_LETTERS.get(name.replace("_", ""), name), _SPELLINGS.get(unit, unit)


def check_unit(name: str, unit: str) -> None:
    """Raises ValueError if a unit is stated and is not the column's."""
    if name in _UNITS and unit and unit != _UNITS[name].lower():
        expected = _UNITS[name] or "no unit"
        raise ValueError(f"column '{name}' is in {brief(unit)}; it must be in {expected}")


def find_columns(
    header: list[str], warn: Callable[[str], object], has_rotation: bool = False
) -> dict[str, int]:
    """The position of each known column. Raises ValueError with the cause."""
    named = [name_and_unit(cell) for cell in header]
    ignored = () if has_rotation else ROTATION_COLUMNS
    if any(name in ignored for name, _ in named):
        warn(f"ignoring the columns of the target's orientation, since {ESTIMATE} is off")
    named = [("", "") if name in ignored else (name, unit) for name, unit in named]
    found: dict[str, int] = {}
    for index, (name, unit) in enumerate(named):
        if name in found:
            raise ValueError(f"column '{name}' is given twice")
        if name in COLUMNS:
            found[name] = index
            check_unit(name, unit)

    missing = [column for column in COLUMNS if column not in found and column not in ignored]
    if "omega_x" in found and found.keys().isdisjoint(STACK_COLUMNS):
        # Such a log is whole, so its `target_vx`, say, is no misspelt `target_orbit_vx`.
        missing = [column for column in missing if column not in STACK_COLUMNS]
    strangers = [name for name, _ in named if name and name not in COLUMNS]
    for name in strangers:
        # Going on without a misspelt column would give a confident wrong estimate.
        if nearest(name, missing, cutoff=0.75) or name.partition("_")[0] in missing:
            raise ValueError(unknown("column", name, missing))
    for columns in _TOGETHER:
        absent = [column for column in columns if column not in found]
        if 0 < len(absent) < len(columns):
            raise ValueError(f"column '{absent[0]}' is missing; {', '.join(columns)} go together")
    if "time" not in found:
        raise ValueError("there is no 'time' column")
    for name in strangers:
        warn("ignoring " + unknown("column", name, COLUMNS))
    return found
