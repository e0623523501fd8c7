"""Keep the rotation's states in a track of the position in step with the rotation filter.

That filter takes orientations alone, so a fault in the position cannot reach it. It is the
*reference* about which each track holds (δ, w, k) and the orientations' errors, in one covariance
with (r, v). There, bearings and ranges correct them too.
"""

from __future__ import annotations

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array, symmetrised
from eqf_relnav.eqf.equations import Equations, ErrorMap, PackedState
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.target.layout import TargetLayout
from eqf_relnav.navigation.target.pose_link import PoseLink
from eqf_relnav.navigation.target.reference import Belief, Correction
from eqf_relnav.target_body.dynamics import ATTITUDE, ROTATION
from eqf_relnav.target_body.filter import Motion, Rotation, reset_matrix

Moments = tuple[Array, Array]  # a mean and its covariance

_LEAST_GAIN = 0.05  # of the variance; what positions have added below that is left out
_AGREEING = 12.0  # χ² between a fit and the filter before it, under which that was right
_NO_NOISE = np.zeros((3, 3))


def _solved(P: Array, B: Array) -> Array:
    """P⁻¹ B, by way of correlations, since the units differ by many orders of magnitude."""
    scale = 1.0 / np.sqrt(P.diagonal())[:, None]
    return scale * np.linalg.solve(scale * P * scale.T, scale * B)


def _with_marginal(whole: Moments, places: np.ndarray, part: Moments) -> Moments:
    """Replace the marginal of the states at `places`, and keep the others' conditional on them."""
    (mean, P), corner = whole, np.ix_(places, places)
    gain = _solved(P[corner], P[places]).T
    gain[places] = np.eye(len(places))
    kept = np.eye(len(P))
    kept[:, places] -= gain
    P = kept @ P @ kept.T + gain @ part[1] @ gain.T
    return mean + gain @ (part[0] - mean[places]), symmetrised(P)


def _marginal(whole: Moments, places: np.ndarray) -> Moments:
    return whole[0][places], whole[1][np.ix_(places, places)]


def _as_errors(belief: Belief, layout: TargetLayout) -> Moments:
    return belief.state.x - layout.model.mean, belief.P


def joined(whole: Moments, reference: Belief, layout: TargetLayout) -> Moments:
    """(r, v, errors) with the rotation's states from the reference, as if it had had none."""
    (mean, P), own = whole, layout.places[: layout.own]
    P, part = P.copy(), _as_errors(reference, layout)
    P[own] = P[:, own] = 0.0
    P[own, own] = 1.0
    if len(places := layout.places[layout.own :]):
        shared = np.arange(layout.own, len(layout.places))
        part = _with_marginal(part, shared, _marginal(whole, places))
    return _with_marginal((mean, P), layout.places, part)


def following(before: Rotation, motion: Motion, layout: TargetLayout) -> ErrorMap:
    """For a prediction of the reference. The track moves the shared errors by itself."""
    origin, own = layout.model.mean, slice(layout.own)
    offset = motion.state.x - origin - motion.Phi.dot(before.x - origin)
    Phi, Q = (np.ascontiguousarray(each[own, own]) for each in (motion.Phi, motion.Q))
    return ErrorMap(layout.body, Phi, offset[own], Q)


def apart(errors: Array, reference: Rotation, layout: TargetLayout) -> Array:
    """The step from the reference to a track's estimate."""
    return errors[layout.places - MOTION_SIZE] + layout.model.mean - reference.x


def corrected(
    state: PackedState,
    correction: Correction,
    link: PoseLink | None,
    layout: TargetLayout,
    equations: Equations,
    may_decline_fit: bool = False,
) -> PackedState:
    """Fuse the same orientation, and measure δ from the new reference.

    A position from pixels hangs on past attitudes more finely than a fit can redo. Such a track
    `may_decline_fit`: it keeps its own rotation, unless the fit shows that to be wrong.
    """
    (reading, residual, H, N, measured, _), before, after, refitted = correction
    errors, Sigma = equations.errors(state)
    by_whole = np.zeros((3, len(Sigma)))
    by_whole[:, layout.places] = H
    residual = residual - H @ apart(errors, before, layout)
    if link and not reading.delay:
        known, by_known, explained = link.given_position(state, measured @ before.R.T, equations)
        residual, by_whole, N = residual - known, by_whole - by_known, N - explained
    state = equations.fuse_linear(state, by_whole, N, residual)

    turn = so3.log(before.R.T.dot(after.state.R))
    state = equations.mapped(state, _to_new_reference(turn, layout))
    if refitted is None:
        return state
    step = refitted.state.minus(after.state)
    was_right = bool(step @ _solved(after.P, step[:, None]) < _AGREEING)
    if was_right and may_decline_fit:
        return equations.mapped(state, _to_new_reference(step[ATTITUDE], layout))
    whole = equations.in_metres(state)
    return equations.start(*_refitted(whole, after, refitted, was_right, layout))


def _to_new_reference(turn: Array, layout: TargetLayout) -> ErrorMap:
    return ErrorMap(layout.body, reset_matrix(turn), -turn, _NO_NOISE)


def widened(
    state: PackedState, turn: float, seconds: float, layout: TargetLayout, equations: Equations
) -> PackedState:
    """For a track of that age, which may have taken up a turn of the markers by so many radians."""
    mean, P = equations.in_metres(state)
    centre = [] if layout.centre is None else [*range(layout.centre, layout.centre + 3)]
    variance = (turn * (layout.longest_stated_lever + np.linalg.norm(mean[centre]))) ** 2
    shifted, moving = [0, 1, 2, *centre], [3, 4, 5]
    P[shifted, shifted] += variance
    P[moving, moving] += variance * (2.0 / seconds) ** 2
    return equations.start(mean, P)


def _refitted(
    whole: Moments, old: Belief, new: Belief, was_right: bool, layout: TargetLayout
) -> Moments:
    """The fit knows nothing of positions. What they have added to the old reference is kept.

    Of the rotation, that is only so where the fit shows that the old reference was right.
    """
    step = new.state.minus(old.state)
    kept = np.arange(layout.own, len(layout.places))
    if was_right:
        kept = np.concatenate((np.arange(ROTATION.stop), kept))
    # All three are measured from the old reference, until the end.
    mean, P = _as_errors(new, layout)
    mean[ATTITUDE] = step[ATTITUDE]
    if len(kept):
        track = _marginal(whole, layout.places[kept])
        mean, P = _with_gain((mean, P), kept, _marginal(_as_errors(old, layout), kept), track)
    mean, P = _with_marginal(whole, layout.places, (mean, P))
    mean[layout.places[ATTITUDE]] -= step[ATTITUDE]
    return mean, P


def _with_gain(whole: Moments, places: np.ndarray, prior: Moments, posterior: Moments) -> Moments:
    """Fuse the measurement of those places that would lead from that prior to that posterior."""
    whitening = np.linalg.inv(np.linalg.cholesky(prior[1]))
    left, axes = np.linalg.eigh(whitening @ posterior[1] @ whitening.T)
    is_news = left < 1.0 - _LEAST_GAIN
    left, rows = left[is_news], axes.T[is_news] @ whitening
    value = rows @ prior[0] + rows @ (posterior[0] - prior[0]) / (1.0 - left)
    mean, P = whole
    cross = P[:, places] @ rows.T
    gain = cross @ np.linalg.inv(rows @ cross[places] + np.diag(left / (1.0 - left)))
    return mean + gain @ (value - rows @ mean[places]), symmetrised(P - gain @ cross.T)
