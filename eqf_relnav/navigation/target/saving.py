"""The rotation's part of a state file. docs/files.md has the format."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.target.target import Target
from eqf_relnav.navigation.target.track import Belief, RotationTrack
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.target_body.dynamics import INERTIA
from eqf_relnav.target_body.filter import Rotation
from eqf_relnav.target_body.fit import Window
from eqf_relnav.target_body.refitting import Refitting


class SavedTarget(NamedTuple):
    age: Array  # s, of the track
    axes: Array  # these two as in a RotationTracker
    gravity: Array
    R: Array
    x: Array
    covariance: Array
    prior_mean: Array  # that its fits start from
    prior_covariance: Array
    window: Window | None

    def restored(self, saved: Gaussian, config: Configuration) -> Target | None:
        """None if the settings now give the rotation other states than it had."""
        layout = config.target
        if layout is None or len(self.x) != len(layout.places):
            return None
        if not {layout.states[place - MOTION_SIZE] for place in layout.places} <= set(saved.states):
            return None
        model = layout.model._replace(mean=self.prior_mean, covariance=self.prior_covariance)
        belief, stamp = Belief(Rotation(self.R, self.x), self.covariance), saved.stamp
        refitting = Refitting(self.x[INERTIA], self.window, last_point=float(self.age))
        track = RotationTrack(
            stamp, stamp - nanoseconds(float(self.age)), belief, model, refitting, {}
        )
        return Target(RotationTracker(stamp, self.axes, self.gravity, track), coupled_since=stamp)


def written(target: Target | None) -> dict[str, Any] | None:
    """None unless there is a track that the position uses."""
    if target is None or (track := target.reference) is None:
        return None
    (state, P), rotation, model = track.belief, target.rotation, track.model
    age = np.array((track.stamp - track.started) / SECOND)
    arrays = age, rotation.axes, rotation.gravity, *state, P, model.mean, model.covariance
    fields = {name: each.tolist() for name, each in zip(SavedTarget._fields, arrays, strict=False)}
    window = track.refitting.window
    return {**fields, "window": window and {n: a.tolist() for n, a in window._asdict().items()}}


def _array(values: Any, *shape: int) -> Array:
    array = np.array(values, dtype=float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError
    return array


def read(fields: dict[str, Any]) -> SavedTarget:
    """Raises ValueError, KeyError or TypeError for what is damaged."""
    size, window = len(fields["x"]), None
    if points := fields["window"]:
        rows = (), (), (3, 3), (), (3,), (3, 3), (size,)
        named = zip(Window._fields, rows, strict=True)
        window = Window(*(_array(points[name], len(points["times"]), *row) for name, row in named))
        window = window._replace(sensors=window.sensors.astype(int))
    shapes = (), (3, 3), (3,), (3, 3), (size,), (size, size), (size,), (size, size)
    arrays = {
        n: _array(fields[n], *shape) for n, shape in zip(SavedTarget._fields, shapes, strict=False)
    }
    np.linalg.cholesky(arrays["covariance"])
    return SavedTarget(**arrays, window=window)
