"""The pixels of known points of the target, in one image.

    pixel = lens(R_sensorᵀ · Exp(turn) · (−r − lever arm + R (m − c))) + noise

The turn is that of the sensor's bearings, so all points of an image share it. An image measures
the position and the rotation at once: navigation/target/images.py hands it on to both.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from eqf_relnav.camera.points import KEYPOINTS, TAG_NAMES, has_points
from eqf_relnav.common.declarations import Declaration
from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import IDENTITY, Mat3
from eqf_relnav.measurements.channel import (
    Channel,
    Columns,
    InputForm,
    Observation,
    Reading,
    Values,
    Vector,
)
from eqf_relnav.target_body.declarations import ESTIMATE

PIXEL = "pixel"
MOST_POINTS = 1000  # of one image
_FURTHEST = 1e6  # px


class Keypoints(NamedTuple):
    """One image, which may be empty. Several with one stamp and frame are parts of one."""

    stamp: int
    ids: Sequence[int] | np.ndarray = ()
    pixels: Sequence[Sequence[float]] | Array = ()  # u and v of each
    stddev: float | Sequence[float] | Array | None = (
        0.0  # px per axis, of all or each. 0: the setting
    )
    frame: str = ""


def rows_of(item: Keypoints) -> Array:
    """The id, u, v and σ of each point. Raises Refused."""
    try:
        ids, pixels = np.asarray(item.ids, dtype=float), np.asarray(item.pixels, dtype=float)
        stddevs = np.asarray(0.0 if item.stddev is None else item.stddev, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise Refused("invalid", "ids, pixels and stddev must be arrays of numbers") from None
    if ids.ndim != 1 or (pixels.shape != (len(ids), 2) and (ids.size or pixels.size)):
        detail = f"there must be a pixel of two numbers for each id, not {brief(item.pixels)}"
        raise Refused("invalid", f"{detail} for {brief(item.ids)}")
    if stddevs.ndim > 1 or stddevs.size not in (0, 1, len(ids)):
        raise Refused("invalid", f"there are {stddevs.size} stddevs for {len(ids)} points")
    rows = np.zeros((len(ids), 4))
    if len(ids):
        rows[:, 0], rows[:, 1:3], rows[:, 3] = ids, pixels, stddevs if stddevs.size else 0.0
    return rows


def keypoints_of(stamp: int, rows: Array | Sequence[Values], frame: str) -> Keypoints:
    """The reverse of `rows_of`. An id that is no whole number stays so, to be refused."""
    ids, u, v, stddevs = np.reshape(rows, (-1, 4)).T.tolist()
    ids = [int(each) if each.is_integer() else each for each in ids]
    pixels = tuple(zip(u, v, strict=True))
    return Keypoints(stamp, tuple(ids), pixels, tuple(stddevs) if any(stddevs) else 0.0, frame)


def as_reading(rows: Sequence[Values]) -> dict[str, Reading]:
    """They are sorted, so that their order has no effect. Raises Refused."""
    if len(rows) > MOST_POINTS:
        raise Refused("overflow", f"an image has over {MOST_POINTS} points")
    values = tuple([number for row in sorted(set(rows)) for number in row])
    return {PIXEL: (values, min(values[3::4]))} if rows else {}


def rows_in(readings: Mapping[str, Reading]) -> list[Values]:
    values = readings[PIXEL][0] if readings else ()
    return [values[first : first + 4] for first in range(0, len(values), 4)]


def fault_of(row: Values, known: int) -> Refused | None:
    """Why a point cannot be used, where the settings give so many. NaN fails each comparison."""
    number, u, v, stddev = row
    if not (0 <= number < known and number.is_integer()):
        given = f"the ids from 0 to {known - 1}" if known else "none"
        detail = f"the id {number:g} is unknown: {KEYPOINTS} and {TAG_NAMES} give {given}"
        return Refused("unknown_id", detail)
    if not (math.hypot(u, v) <= _FURTHEST and 0.0 <= stddev <= _FURTHEST):
        return Refused("invalid", f"point {number:g} is at ({u:g}, {v:g}), with a σ of {stddev:g}")
    return None


def _check(item: Keypoints) -> dict[str, Reading]:
    return as_reading(list(map(tuple, rows_of(item).tolist())))


def _from_message(message: Any, stamp: int, frame: str) -> Keypoints:
    ids, numbers, stddevs = (
        np.asarray(each).tolist() for each in (message.ids, message.pixels, message.stddev)
    )
    pixels = tuple(tuple(numbers[first : first + 2]) for first in range(0, len(numbers), 2))
    return Keypoints(stamp, tuple(ids), pixels, tuple(stddevs) or 0.0, frame)


def _to_message(message: Any, item: Keypoints) -> None:
    rows = rows_of(item)
    stddevs = rows[:, 3] if rows[:, 3].any() else np.zeros(0)
    fields: dict[str, np.ndarray] = {
        "ids": rows[:, 0].astype(np.int32),
        "pixels": rows[:, 1:3].ravel(),
        "stddev": stddevs,
    }
    for name, values in fields.items():  # a bag's message holds arrays, and rclpy's takes lists
        is_array = isinstance(getattr(message, name), np.ndarray)
        setattr(message, name, values.copy() if is_array else values.tolist())


def _from_row(row: Mapping[str, Values], stamp: int, frame: str) -> Keypoints | None:
    if "keypoint" not in row and PIXEL not in row:
        return None
    number, pixel = row.get("keypoint", (math.nan,)), row.get(PIXEL, (math.nan, math.nan))
    return keypoints_of(stamp, [(*number, *pixel, *row.get("pixel_stddev", (0.0,)))], frame)


def _to_row(item: Keypoints) -> dict[str, Vector]:
    ((number, u, v, stddev),) = rows_of(item).tolist()
    stated: dict[str, Vector] = {"pixel_stddev": [stddev]} if stddev else {}
    return {"keypoint": [int(number)], PIXEL: [u, v], **stated}


def _split(item: Keypoints) -> list[Keypoints]:
    return [keypoints_of(item.stamp, row, item.frame) for row in rows_of(item)]


def _joined(parts: Sequence[Keypoints]) -> Keypoints:
    return keypoints_of(parts[0].stamp, np.vstack([*map(rows_of, parts)]), parts[0].frame)


@dataclass(slots=True)
class ImageObservation(Observation):
    """`given` is the mean of its pixels."""

    rows: Array = field(
        default_factory=lambda: np.zeros((0, 4))
    )  # as `rows_of` gives them, each with its σ
    axes: Mat3 = IDENTITY  # from the optical frame to the orbital one
    attitude_stddev: float = 0.0  # rad per axis, of those


class PixelChannel(Channel):
    kind, degrees, unit = PIXEL, 2, "px"  # of one point
    is_directional = needs_rotation = True
    NOISE = (
        Declaration(
            "pixel.stddev",
            1.0,
            "px",
            "Noise of a point per axis, where a message gives none",
            1e-4,
            1e3,
            live=True,
        ),
    )
    COLUMNS: ClassVar[Columns] = {
        "keypoint": (("keypoint",), ""),
        PIXEL: (("pixel_u", "pixel_v"), "px"),
        "pixel_stddev": (("pixel_stddev",), "px"),
    }
    INPUT = InputForm(
        Keypoints,
        "keypoints",
        "eqf_relnav/msg/Keypoints",
        _check,
        None,
        _from_message,
        _from_row,
        _to_message,
        _to_row,
        switch=ESTIMATE,
        is_needed=has_points,
        is_reduced=True,
        split=_split,
        joined=_joined,
    )

    def observe(self, reading: Reading, axes: Mat3, attitude_stddev: float) -> Observation:
        values, least_stated = reading
        rows, count = np.array(values).reshape(-1, 4), len(values) // 4
        if not least_stated:
            rows[:, 3] = [stated or self.noise[0] for stated in values[3::4]]
        mean, stddev = (sum(values[1::4]) / count, sum(values[2::4]) / count), float(rows[0, 3])
        observation = ImageObservation(self, mean, (), (stddev,), stddev, 0.0, bool(least_stated))
        observation.rows, observation.axes, observation.attitude_stddev = (
            rows,
            axes,
            attitude_stddev,
        )
        return observation

    @classmethod
    def plotted_axes(cls, covariances: Array, positions: Array) -> dict[str, Array]:
        """Its innovation is what the fit leaves of the points, which have charts of their own."""
        return {}
