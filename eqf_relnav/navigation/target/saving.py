"""The rotation's part of a state file. docs/files.md has the format."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.navigation.pose_filter import PoseFilter
from eqf_relnav.navigation.target.estimator import FixedAxes
from eqf_relnav.navigation.target.reference import Belief, ReferenceFilter
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.target_body.dynamics import ATTITUDE, INERTIA, RATE
from eqf_relnav.target_body.filter import Rotation, RotationModel
from eqf_relnav.target_body.fit import Window
from eqf_relnav.target_body.refitting import Refitting


class SavedTarget(NamedTuple):
    age: Array  # s, of the track
    axes: Array  # these two as in FixedAxes
    gravity: Array
    R: Array
    x: Array
    covariance: Array
    prior_mean: Array  # that its fits start from
    prior_covariance: Array
    renewal: Array  # of the attitude's passing error, over that age
    is_controlled: Array
    window: Window | None
    has_turn_errors: bool = True  # x has those that it shares with the bearings. Version 3 has none

    @classmethod
    def of(cls, rotation: RotationTracker | None, config: Configuration) -> SavedTarget | None:
        """None unless the position is coupled to it."""
        if not (rotation and rotation.axes and (reference := rotation.reference)):
            return None
        (state, P), model = reference.belief, reference.model
        age = np.array((reference.stamp - reference.started) / SECOND)
        prior = model.mean, model.covariance
        renewal, is_controlled = np.array(reference.renewal), np.array(model.is_controlled)
        window = reference.refitting.window
        return cls(age, *rotation.axes, *state, P, *prior, renewal, is_controlled, window)

    def restore(self, pose_filter: PoseFilter, saved: Gaussian, config: Configuration) -> None:
        """Unless the settings now give the rotation other states than it had."""
        layout, rotation = config.target, pose_filter.rotation
        assert layout and rotation
        is_delay = layout.model.delays.sum(axis=0)
        kept = [
            i for i in range(len(is_delay)) if self.has_turn_errors or i < layout.own or is_delay[i]
        ]
        if len(self.x) != len(kept) or not {layout.states[i] for i in kept} <= set(saved.states):
            return
        is_controlled = layout.model.control.applies(
            self.x[RATE], self.covariance, bool(self.is_controlled)
        )
        model = layout.model._replace(
            mean=self.prior_mean, covariance=self.prior_covariance, is_controlled=is_controlled
        )
        belief, stamp = Belief(Rotation(self.R, self.x), self.covariance), saved.stamp
        refitting = Refitting(
            self.x[INERTIA], None if is_controlled else self.window, last_point=float(self.age)
        )
        started = stamp - nanoseconds(float(self.age))
        reference = ReferenceFilter(
            stamp, started, belief, model, refitting, renewal=float(self.renewal), last_fused=stamp
        ).resumed(belief)
        rotation.axes, rotation.coupled_since = FixedAxes(self.axes, self.gravity), stamp
        if len(kept) < len(is_delay):
            reference = _with_turn_errors(reference, kept, layout.model)
            rotation.coupled_since = None
        rotation.supervisor.track = Track.of(reference, started, config.channels)


def _with_turn_errors(
    old: ReferenceFilter, kept: list[int], model: RotationModel
) -> ReferenceFilter:
    """Its attitude has taken those errors up unawares, so that is less sure than it says.

    Its points do not say how they were turned, so fits start afresh from the inertia as it is.
    """
    sources = [kept.index(place) if place in kept else None for place in range(len(model.mean))]
    new = old.with_states(sources, model)
    (state, P), (mean, covariance, *_) = new.belief, new.model
    P[ATTITUDE, ATTITUDE] += np.delete(P.diagonal(), kept).sum() / 3.0 * so3.I3
    mean[INERTIA], covariance[INERTIA, INERTIA] = state.x[INERTIA], P[INERTIA, INERTIA]
    return new._replace(refitting=Refitting(state.x[INERTIA]))


def written(saved: SavedTarget) -> dict[str, Any]:
    *arrays, window, _ = saved
    fields = {name: each.tolist() for name, each in zip(saved._fields, arrays, strict=False)}
    return {**fields, "window": window and {n: a.tolist() for n, a in window._asdict().items()}}


def _array(values: Any, *shape: int) -> Array:
    array = np.array(values, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError
    return array


def _from_version_3(fields: dict[str, Any]) -> dict[str, Any]:
    if points := fields["window"]:
        count, size = len(points["times"]), len(fields["x"])
        added = {
            "renewals": np.zeros(count),
            "shapes": [so3.I3] * count,
            "by_turn": np.zeros((count, 3, size)),
        }
        points = {**points, **added}
    return {**fields, "renewal": 0.0, "is_controlled": False, "window": points}


def read(fields: dict[str, Any], version: int) -> SavedTarget:
    """Raises ValueError, KeyError or TypeError for what is damaged."""
    fields = _from_version_3(fields) if version == 3 else fields
    size, window = len(fields["x"]), None
    if points := fields["window"]:
        rows = (), (), (3, 3), (), (3,), (3, 3), (size,), (), (3, 3), (3, size)
        named = zip(Window._fields, rows, strict=True)
        window = Window(*(_array(points[name], len(points["times"]), *row) for name, row in named))
        window = window._replace(sensors=window.sensors.astype(int))
    shapes = (), (3, 3), (3,), (3, 3), (size,), (size, size), (size,), (size, size), (), ()
    arrays = {
        n: _array(fields[n], *shape) for n, shape in zip(SavedTarget._fields, shapes, strict=False)
    }
    np.linalg.cholesky(arrays["covariance"])
    return SavedTarget(**arrays, window=window, has_turn_errors=version > 3)
