"""The smoother in the library, where the track is not whole."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqf_relnav import Navigator, Smoother, Status
from support import S, needs_numba, nees, simulate


def smoothed(inputs, settings=None, command=None):
    """The filter's estimates and the smoother's. `command(navigator)` is given at 100 s."""
    smoother, updates = Smoother(), []
    navigator = Navigator(settings, on_settled=updates.append, on_settled_epoch=smoother.add)
    for item in inputs:
        if command and item.stamp > 100 * S:
            command = command(navigator)
        navigator.add(item)
    navigator.finish()
    return [update.estimate for update in updates], list(smoother.results())


def test_an_unreported_burn_spoils_neither_side():
    inputs, truth = simulate("unreported_burn", 600)
    filtered, results = smoothed(inputs)
    tracking = [row.estimate for row in results if row.estimate.status is Status.TRACKING]
    assert max(nees(e, truth) for e in filtered if e.status is Status.TRACKING) > 27.9
    assert max(nees(estimate, truth) for estimate in tracking) < 27.9
    assert (tracking[0].stamp, tracking[-1].stamp) == (6 * S, 601 * S)
    assert np.trace(results[50].estimate.covariance) < 0.5 * np.trace(filtered[50].covariance)


def test_nothing_reaches_back_across_a_restart():
    inputs, _ = simulate(duration=150)
    alone = smoothed([item for item in inputs if item.stamp <= 100 * S])[1]
    restarted = smoothed(inputs, command=Navigator.reset_covariance)[1]
    assert_array_equal(
        [r.estimate.position for r in restarted[:100]], [r.estimate.position for r in alone]
    )


def test_a_constant_error_is_known_from_the_start_as_well_as_at_the_end():
    inputs, _ = simulate(duration=300, changes={"bearing.stddev": 1e-4})
    results = smoothed(inputs, {"range.scale_stddev": 0.1})[1]
    (first,), (last,) = results[0].calibration, results[-1].calibration
    assert last.stddev < 0.09
    np.testing.assert_allclose((first.value, first.stddev), (last.value, last.stddev), rtol=1e-3)


def test_it_reaches_across_a_long_blackout():
    inputs, truth = simulate(duration=400, changes={"faults.blackout": (50.0, 350.0)})
    filtered, results = smoothed(inputs)
    assert np.trace(results[45].estimate.covariance) < 0.6 * np.trace(filtered[45].covariance)
    assert nees(results[45].estimate, truth) < 27.9


@needs_numba
@pytest.mark.long
def test_an_unsure_misalignment_far_away_is_covered_as_the_filter_covers_it():
    far = {"chaser.position": (2000, 0, 0), "chaser.velocity": (0, 0, 0), "chaser.guidance": "none"}
    far |= {"bearing.bias_stddev": 5e-3, "bearing.stddev": 1e-4, "range.stddev_fraction": 2e-5}
    misleading = []
    for seed in range(30):
        inputs, truth = simulate("rbar", 300, seed, far)
        filtered, results = smoothed(inputs, {"bearing.bias_stddev": 5e-3})
        misleading += [nees(row.estimate, truth) > 27.9 for row in results[::10]]
        assert_allclose(results[-1].estimate.covariance, filtered[-1].covariance, 1e-6, 1e-12)
    assert np.mean(misleading) < 0.02
