"""From pixels to directions, by OpenCV's lens models.

A direction is (x, y) = (X/Z, Y/Z) in the optical frame: x right, y down and z forward. Pixel (0, 0)
is the centre of the image's top left pixel, as in OpenCV and in a CameraInfo.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from eqf_relnav.common.errors import Refused, brief
from eqf_relnav.common.matrices import Array

FISHEYE = "equidistant"
MODELS = ("plumb_bob", "rational_polynomial", FISHEYE)  # the first two differ only in length
_MOST_COEFFICIENTS = 12
_MOST_STEPS, _SOLVED, _NUDGE = 25, 1e-9, 1e-7  # of Newton's method; the last two are directions


class Lens(NamedTuple):
    focal_lengths: tuple[float, float]  # px
    centre: tuple[float, float]  # px
    distortion: tuple[float, ...] = ()  # twelve, in OpenCV's order; empty for a pinhole
    is_fisheye: bool = False

    @classmethod
    def of(cls, intrinsics: Sequence[float], distortion: Sequence[float], model: str) -> Lens:
        """From fx, fy, cx, cy. Raises Refused."""
        (fx, fy, cx, cy), numbers = map(float, intrinsics), tuple(map(float, distortion))
        if not (fx > 0.0 and fy > 0.0 and math.isfinite(sum((fx, fy, cx, cy, *numbers)))):
            detail = f"fx, fy, cx, cy are {fx:g}, {fy:g}, {cx:g}, {cy:g}"
            raise Refused("no_intrinsics", f"the camera is not calibrated: {detail}")
        is_fisheye, has_model = model == FISHEYE, bool(model) or any(numbers)
        if has_model and model not in MODELS:
            detail = f"the distortion model {brief(model)} is not one of {', '.join(MODELS)}"
            raise Refused("unknown_distortion", detail)
        if any(numbers[(most := 4 if is_fisheye else _MOST_COEFFICIENTS) :]):
            detail = f"{model} takes up to {most} coefficients, and there are {len(numbers)}"
            raise Refused("unknown_distortion", detail)
        padded = (*numbers, *[0.0] * _MOST_COEFFICIENTS)[:_MOST_COEFFICIENTS]
        return cls((fx, fy), (cx, cy), padded if is_fisheye or any(padded) else (), is_fisheye)

    def _distorted(self, z: np.ndarray) -> np.ndarray:
        """Each direction is the complex number x + iy."""
        r2 = z.real**2 + z.imag**2
        if self.is_fisheye:
            angle = np.arctan(r := np.sqrt(r2) + 1e-100)
            return z * angle / r * polyval(angle**2, (1.0, *self.distortion[:4]))
        k1, k2, p1, p2, k3, k4, k5, k6, s1, s2, s3, s4 = self.distortion
        radial = polyval(r2, (1.0, k1, k2, k3)) / polyval(r2, (1.0, k4, k5, k6))
        tangential = 2.0 * r2 * complex(p2, p1) + z * z * complex(p2, -p1)
        return z * radial + tangential + r2 * (complex(s1, s3) + r2 * complex(s2, s4))

    def pixels(self, directions: Array) -> Array:
        """A row for each."""
        if self.distortion:
            z = self._distorted(directions @ (1.0, 1j))
            directions = np.stack((z.real, z.imag), axis=-1)
        return directions * self.focal_lengths + self.centre

    def directions(self, pixels: Array) -> tuple[Array, Array]:
        """A row for each, and the 2×2 derivative of its pixel. NaN where no direction gives it."""
        seen = (pixels - self.centre) / self.focal_lengths
        scale = np.diag(self.focal_lengths)
        if not self.distortion:
            return seen, np.broadcast_to(scale, (len(seen), 2, 2))
        z = wanted = seen @ (1.0, 1j)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                here, right, down = self._distorted(z + _NUDGE * np.array([[0.0], [1.0], [1j]]))
                by_x, by_y, miss = (right - here) / _NUDGE, (down - here) / _NUDGE, wanted - here
                area = (by_x.conj() * by_y).imag
                z = z + ((miss.conj() * by_y).imag + 1j * (by_x.conj() * miss).imag) / area
                if (is_solved := np.abs(miss) < _SOLVED).all():
                    break
        # Beyond the calibrated field a polynomial folds back, and has false solutions.
        z[~(is_solved & (area > 0.0) & (by_x.real > 0.0))] = complex(np.nan, np.nan)
        derivatives = np.array([[by_x.real, by_y.real], [by_x.imag, by_y.imag]]).transpose(2, 0, 1)
        return np.stack((z.real, z.imag), axis=-1), scale @ derivatives
