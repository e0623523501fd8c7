"""The marker couples the rotation with the position: a sensor sees p = r + lever arm − R (m − c).

What that product leaves beyond its derivatives, or all of it while R is unknown, is a *loose*
offset. Its size is known but not its direction, and it may turn at any rate or not at all.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.vectors import Triple
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.target_body.dynamics import BODY_SIZE, RATE

LOOSE_TIMES = (10.0, 3000.0)  # s: the correlation times of its two parts, which have unit variance
_PARTS = np.tile(so3.I3, len(LOOSE_TIMES))
# An axis that stays put seems to wobble by the error in R, mostly from one reading to the next.
# Each part has this margin, so that the wobble is too faint to tell where c is along that axis.
_WOBBLE_MARGINS = np.repeat((10.0, 2.0), 3)
NO_MARKER: tuple[Triple, Array] = (0.0, 0.0, 0.0), np.zeros((0, 0))  # the centre of mass's offset


class Marker(NamedTuple):
    """One sensor's. The numbers are places in (r, v, errors)."""

    lever: Array  # m: from the stated centre of mass, in T
    body: int  # where (δ, w, k) begin
    centre: int | None  # where the centre of mass's error does, if it is unsure
    loose: int | None  # None for one that is known to be at the centre of mass
    delay: int | None


class SeenPoint(NamedTuple):
    """One of several points of the target, as a reading has it. Matrices give orbital axes."""

    lever: Array  # as a Marker's
    slow_error: Array | None = None  # m: the square root of a covariance, that does not average out
    # Where the point was solved for from an image, at an attitude that was taken as given:
    solved_at: Array | None = None
    by_turn: Array = so3.I3  # how much further it then reads, for each turn from that attitude
    by_errors: Array | None = None  # and by (r, v, errors)


class MarkerView(NamedTuple):
    """A marker when it was seen."""

    marker: Marker
    R: Array | None = None  # the reference attitude then, to orbital axes; None if there is none
    Phi: Array = so3.I3  # 3 rows: the δ then, by (δ, w, k) now
    reference: Array = so3.I3  # those, as the errors hold them, for no δ then
    point: SeenPoint | None = None  # which then takes the marker's place

    def attitude(self, mean: Array) -> tuple[Array, Array]:
        """R at a mean of (r, v, errors), and the derivative of its δ. It needs a reference."""
        assert self.R is not None
        body, delay = slice(self.marker.body, self.marker.body + BODY_SIZE), self.marker.delay
        w, late = mean[body][RATE], 0.0 if delay is None else mean[delay]
        derivative = np.zeros((3, len(mean)))
        derivative[:, body] = self.Phi
        if delay is not None:
            derivative[:, delay] = -w
        return self.R @ so3.exp(self.Phi @ (mean[body] - self.reference) - late * w), derivative

    def offset(self, errors: Array, Sigma: Array) -> tuple[Triple, Array]:
        """a and G, so that −R (m − c) is a + G (r, v, errors) near this estimate."""
        (lever, first, centre, loose, _), of_centre = self.marker, 0.0
        if loose is None:
            return NO_MARKER
        if point := self.point:
            lever = point.lever
        mean, variances = np.concatenate((np.zeros(MOTION_SIZE), errors)), Sigma.diagonal().tolist()
        if centre is not None:
            lever = lever - mean[centre : centre + 3]
            of_centre = sum(variances[centre : centre + 3])
        if self.R is None:
            G, offset = np.zeros((3, len(mean))), np.zeros(3)
            spread = np.sqrt(lever @ lever + of_centre)
        else:
            R, by_delta = self.attitude(mean)
            G = R @ so3.skew(lever) @ by_delta
            if centre is not None:
                G[:, centre : centre + 3] = R
            offset, of_attitude = -R @ lever, sum(variances[first : first + 3])
            if point and point.solved_at is not None:
                offset -= point.by_turn.dot(so3.log(R.dot(point.solved_at.T)))
                G -= point.by_turn.dot(R).dot(by_delta)
            offset -= G @ mean
            unsure = _WOBBLE_MARGINS**2 * of_centre + (lever @ lever) * of_attitude
            spread = np.sqrt(of_attitude * unsure)
        G[:, loose : loose + _PARTS.shape[1]] = spread * _PARTS
        if point and point.slow_error is not None:
            G[:, loose : loose + _PARTS.shape[1]] += point.slow_error.dot(_PARTS)
        if point and point.by_errors is not None:
            G -= point.by_errors
        x, y, z = offset.tolist()
        return (x, y, z), G
