"""A least-squares fit near one point, with a σ that holds on errors which follow no model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqf_relnav.common.matrices import Array

STRETCHES = 8  # of the runs, that are left out in turn
_CLEAR = 3.0  # σ by which a part must differ from the stated one, if it is not known usefully well


class LinearFit(NamedTuple):
    """Of z, whose prior is N(0, I). The first row has all readings; the others lack a stretch."""

    information: Array
    pull: Array  # `information` times the best z

    def solved(self, free: np.ndarray) -> tuple[Array, Array]:
        """z and its covariance, with the others as stated.

        Each σ is that of the noise's model, or that of the jackknife where this is larger.
        """
        covariances, among = np.zeros_like(self.information), np.ix_(free, free)
        for covariance, information in zip(covariances, self.information, strict=True):
            covariance[among] = np.linalg.inv(information[among])
        z, *others = (covariances @ self.pull[..., None])[..., 0]
        scatter = (len(others) - 1) * np.var(others, axis=0)
        widening = np.sqrt(np.maximum(scatter / (covariances[0].diagonal() + 1e-100), 1.0))
        return z, covariances[0] * np.outer(widening, widening)

    def determined(self, free: np.ndarray, useful: Array) -> np.ndarray:
        """One by one, the worst first, since fixing one may determine another."""
        free = free.copy()
        while True:
            z, covariance = self.solved(free)
            stddevs = np.sqrt(covariance.diagonal())
            is_vague = (stddevs > useful) & (np.abs(z) < _CLEAR * stddevs)
            if not is_vague.any():
                return free
            free[np.argmax(stddevs * is_vague)] = False
