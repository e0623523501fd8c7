"""The rotation's part of a state file. docs/files.md has the format."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND, nanoseconds
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.error_states import Gaussian
from eqf_relnav.navigation.integrity.track import Track
from eqf_relnav.navigation.target.estimator import FixedAxes
from eqf_relnav.navigation.target.reference import Belief, ReferenceFilter
from eqf_relnav.navigation.target.tracker import RotationTracker
from eqf_relnav.target_body.dynamics import INERTIA
from eqf_relnav.target_body.filter import Rotation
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
    window: Window | None

    @classmethod
    def of(cls, rotation: RotationTracker | None, config: Configuration) -> SavedTarget | None:
        """None unless the position is coupled to it."""
        if not (rotation and rotation.axes and (reference := rotation.reference)):
            return None
        (state, P), model = reference.belief, reference.model
        age = np.array((reference.stamp - reference.started) / SECOND)
        prior = model.mean, model.covariance
        return cls(age, *rotation.axes, *state, P, *prior, reference.refitting.window)

    def restore(self, rotation: RotationTracker, saved: Gaussian, config: Configuration) -> None:
        """Unless the settings now give the rotation other states than it had."""
        layout = config.target
        if layout is None or len(self.x) != len(layout.places):
            return
        if not {layout.states[place - MOTION_SIZE] for place in layout.places} <= set(saved.states):
            return
        model = layout.model._replace(mean=self.prior_mean, covariance=self.prior_covariance)
        belief, stamp = Belief(Rotation(self.R, self.x), self.covariance), saved.stamp
        refitting = Refitting(self.x[INERTIA], self.window, last_point=float(self.age))
        started = stamp - nanoseconds(float(self.age))
        reference = ReferenceFilter(stamp, started, belief, model, refitting)
        rotation.supervisor.track = Track.of(reference, started, config.channels)
        rotation.axes, rotation.coupled_since = FixedAxes(self.axes, self.gravity), stamp


def written(saved: SavedTarget) -> dict[str, Any]:
    *arrays, window = saved
    fields = {name: each.tolist() for name, each in zip(saved._fields, arrays, strict=False)}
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
