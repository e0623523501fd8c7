"""What the filter carries, and the constants that it runs with."""

from __future__ import annotations

from typing import NamedTuple

from eqf_relnav.common.matrices import Array
from eqf_relnav.eqf.group import Sim3


class FilterState(NamedTuple):
    X: Sim3
    errors: Array  # the estimated sensor and force errors, in their own units
    Sigma: Array  # covariance of ε, then of the true less the estimated errors


class Model(NamedTuple):
    gamma: float  # m, the range of the chart's origin
    mu: float  # as in Gravity
    oblateness: float
    max_step: float  # s
    noise_density: float  # m/s²/√Hz
    constant_gains: bool  # the paper's M and N below, in place of the physical noise
    M: float  # times I
    N_bearing_x: float
    N_bearing_y: float
    N_bearing_z: float
    N_range: float
