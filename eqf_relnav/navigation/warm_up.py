"""Call each kernel that flies, so that none is first loaded from the cache in flight."""

from __future__ import annotations

import numpy as np

from eqf_relnav.common.so3 import I3
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.eqf.equations import ErrorMap
from eqf_relnav.error_models.blocks import MOTION_SIZE
from eqf_relnav.navigation.configuration import Configuration
from eqf_relnav.navigation.inputs import NONE, ChaserOrbit, RangeBearing, TargetEphemeris
from eqf_relnav.navigation.navigator import Navigator
from eqf_relnav.navigation.target.reference import OrientationReading, ReferenceFilter
from eqf_relnav.settings.checked import Settings
from eqf_relnav.target_body.declarations import ESTIMATE


def warm_up_position() -> None:
    navigator = Navigator({"range.bias_stddev": 1.0})
    navigator.add(TargetEphemeris(0, (0.0, -1e-3, 0.0), NONE, (0.0, 0.0, -7.36e6)))
    for stamp in (SECOND, 2 * SECOND):
        navigator.add(RangeBearing(stamp, np.array([0.0, 0.0, -1.0]), 100.0))
    navigator.estimate()
    navigator.calibration()
    navigator.free_drift(1.0)
    navigator.add(ChaserOrbit(2 * SECOND, (7.36e6, 0.0, 0.0), (0.0, 7360.0, 0.0)))
    navigator.estimate(3 * SECOND)


def warm_up_rotation() -> None:
    """With readings enough for a fit, and what the position's track needs to follow them."""
    config, zero = Configuration(Settings({ESTIMATE: True})), np.zeros(3)
    assert config.target
    model, equations, size = config.target.model, config.equations, config.layout.size
    reading = OrientationReading(I3, 1e-4, 0, 0.0, np.zeros((3, len(model.mean))))
    reference = ReferenceFilter.of(reading, 0, zero, model)
    for second in range(1, 7):
        reference, _ = reference.predicted(second * SECOND, zero)
        reference = reference.fused(reference.compared(reading, zero), zero)
    state = equations.start(np.ones(size), np.eye(size))
    state = equations.mapped(state, ErrorMap(MOTION_SIZE, I3, zero, I3))
    equations.fuse_linear(state, np.eye(3, size), I3, zero)


def warm_up() -> None:
    warm_up_position()
    warm_up_rotation()
