"""An operator's commands, as changes to a moment."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.matrices import Array
from eqf_relnav.navigation import kernels
from eqf_relnav.navigation.belief import Belief
from eqf_relnav.navigation.checks import MAX_RANGE
from eqf_relnav.navigation.inputs import Vector
from eqf_relnav.navigation.moment import Moment
from eqf_relnav.navigation.starts import prior_covariance, track_at
from eqf_relnav.navigation.timeline import Command
from eqf_relnav.navigation.track import PackedTrack, pack, unpack
from eqf_relnav.navigation.tuning import Tuning

MAX_SPEED = 1e5  # m/s


def reset(moment: Moment) -> None:
    moment.belief = Belief()


def reset_covariance(moment: Moment) -> None:
    track, tuning = moment.belief.track, moment.tuning
    if track is not None:
        r, v = kernels.describe(track, tuning.packed)[0][6].reshape(2, 3)
        moment.belief = Belief(track_at(r, v, prior_covariance(tuning), tuning), prior_spent=True)


def set_state(
    position: Vector, velocity: Vector, covariance: Array | None, tuning: Tuning
) -> Command:
    """Raises InputError for a state that cannot be."""
    r, v = np.array(position, dtype=float), np.array(velocity, dtype=float)
    for name, vector, limit in (("position", r, MAX_RANGE), ("velocity", v, MAX_SPEED)):
        if vector.shape != (3,) or not np.all(np.abs(vector) <= limit):
            raise InputError(f"{name} must be 3 finite numbers up to {limit:g}")
    P = prior_covariance(tuning) if covariance is None else np.array(covariance, dtype=float)
    if P.size != 36 or not np.all(np.abs(P) <= MAX_RANGE**2):
        raise InputError(f"covariance must be 6×6 finite numbers up to {MAX_RANGE**2:g}")
    P = np.ascontiguousarray(P.reshape(6, 6))
    try:
        scale = np.linalg.norm(np.linalg.cholesky(P), axis=1)
        if np.any(np.abs(P - P.T) > 1e-6 * np.outer(scale, scale)):
            raise ValueError
        track = track_at(r, v, P, tuning)
    except kernels.NUMERICAL_FAILURES:
        raise InputError("covariance must be symmetric and positive definite") from None

    def command(moment: Moment) -> None:
        moment.belief = Belief(_resized(track, moment.tuning.size), prior_spent=True)

    return command


def retune(tuning: Tuning) -> Command:
    def command(moment: Moment) -> None:
        belief, moment.tuning = moment.belief, tuning
        belief.track = _resized(belief.track, tuning.size)
        if belief.doubt:
            belief.doubt = belief.doubt._replace(rival=_resized(belief.doubt.rival, tuning.size))

    return command


def _resized(packed: PackedTrack | None, size: int) -> PackedTrack | None:
    """With the model errors added to Σ or taken out."""
    if packed is None or len((track := unpack(packed)).Sigma) == size:
        return packed
    Sigma = np.eye(size)
    Sigma[:6, :6] = track.Sigma[:6, :6]
    return pack(track._replace(Sigma=Sigma))
