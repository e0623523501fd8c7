"""`max_rate` chooses a sensor's measurements by their stamps alone."""

import numpy as np
from numpy.testing import assert_array_equal
from pose_faults import Fault, PoseFlight

from eqf_relnav import Navigator, Orientation, RangeBearing
from support import S


def settled(settings, inputs):
    epochs = []
    navigator = Navigator(settings, on_settled_epoch=epochs.append)
    assert not any(map(navigator.add, inputs))
    navigator.finish()
    return epochs


def test_it_gives_what_the_earliest_of_each_period_would_in_any_order():
    flight = PoseFlight(Fault(cameras=2), 0, 39)
    inputs = [item for _, items in flight.inputs() for item in items]
    kept = [
        item
        for item in inputs
        if type(item) not in (RangeBearing, Orientation)
        or item.frame == "cam0"
        or item.stamp % (4 * S) == 0
    ]
    expected = settled(flight.settings, kept)
    assert sum(epoch.sensor == "cam1" for epoch in expected) == 20
    late = np.random.default_rng(0).uniform(0, 10 * S, len(inputs))
    shuffled = [inputs[i] for i in np.argsort([item.stamp for item in inputs] + late)]
    for order in (inputs, shuffled):
        ours = settled({**flight.settings, "sensors.cam1.max_rate": 0.25}, order)
        for one, other in zip(ours, expected, strict=True):
            assert_array_equal(one.estimate.covariance, other.estimate.covariance)
            assert_array_equal(one.target().rate, other.target().rate)
