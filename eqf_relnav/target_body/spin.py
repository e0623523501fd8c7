"""A body that spins about one axis, or nearly so, is where a fit has many minima.

Its inertia shows only in the frequency of a nutation. A fit may miss a faint one, or take the
highest peak of the noise for one and so claim an inertia that nothing has shown.
"""

from __future__ import annotations

import math

import numpy as np

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.so3 import applied, skew
from eqf_relnav.target_body import inertia
from eqf_relnav.target_body.dynamics import ATTITUDE, INERTIA, RATE
from eqf_relnav.target_body.filter import Rotation, RotationModel, is_determined
from eqf_relnav.target_body.fit import Pass, Window

_SLIGHT_NUTATION = 0.1  # rad
_PEAK = 14.0  # χ² with 2 degrees, which noise reaches at one frequency in a thousand
_REAL_NUTATION = 40.0  # χ², which the highest of some hundred frequencies does not


def _nutations(window: Window) -> Array:
    """rad², for each point: how far the angular momentum is from its mean direction in T."""
    momenta = applied(inertia.matrix(window.x[:, INERTIA]), window.x[:, RATE])
    directions = momenta / (np.linalg.norm(momenta, axis=1, keepdims=True) + 1e-100)
    return ((directions - directions.mean(axis=0)) ** 2).sum(axis=1)


def missed_nutation(window: Window, model: RotationModel) -> Window | None:
    """If the residuals have a clear frequency: the window with an inertia that nutates so.

    A body that is symmetric about its spin w nutates in T at (J_axial / J_across − 1) ‖w‖.
    """
    w = window.x[:, RATE].mean(axis=0)
    speed = float(np.linalg.norm(w))
    turned = speed * np.ptp(window.times)
    if turned < math.tau or _nutations(window).mean() > _SLIGHT_NUTATION**2:
        return None
    axis, (residuals, _) = w / speed, window.residuals(model)
    across = np.cross(axis, residuals * window.weights[:, None])
    circular = np.cross(across, axis) + 1j * across
    ratios = np.linspace(0.05, 2.0, int(1.3 * turned))
    spectrum = np.exp(1j * speed * np.outer(1.0 - ratios, window.times)) @ circular
    power = (np.abs(spectrum) ** 2).sum(axis=1) / (2.0 * window.weights.sum())
    if power.max() < _PEAK:
        return None
    x, J = window.x.copy(), np.eye(3) + (ratios[power.argmax()] - 1.0) * np.outer(axis, axis)
    x[:, RATE], x[:, INERTIA] = w, inertia.coordinates(J)
    return window._replace(x=x)


def without_false_knowledge(fit: Pass, model: RotationModel) -> tuple[Rotation, Array]:
    """The last state and its covariance, where no nutation stands out from the noise.

    All that is known of k is then that w is a principal axis, and the spin is taken as steady.
    """
    window, state, P = fit.window, fit.window.states(-1), fit.P.copy()
    doubt = 1.0 / (1.0 + (window.weights @ _nutations(window) / _REAL_NUTATION) ** 4)
    w, k = window.x[:, RATE].mean(axis=0), state.x[INERTIA]
    shown = skew(w) @ (inertia.BASIS @ w).T
    hidden = np.eye(5) - np.linalg.pinv(shown, 1e-6) @ shown
    gained, axes = np.linalg.eigh(hidden @ (model.covariance - P)[INERTIA, INERTIA] @ hidden)
    P[INERTIA, INERTIA] += doubt * (axes * np.maximum(gained, 0.0)) @ axes.T
    if np.linalg.norm(w) * np.ptp(window.times) < math.tau or is_determined(model.covariance):
        return state, P

    step, momentum = np.zeros(len(P)), inertia.matrix(k) @ state.w
    step[ATTITUDE] = np.cross(w, momentum) / (np.linalg.norm(w) * np.linalg.norm(momentum))
    step[RATE], step[INERTIA] = w - state.w, hidden @ k - k
    return state.plus(doubt * step), P
