"""What the report keeps of a run: thinning, and the statistics of the innovations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.stats import chi2

from eqf_relnav import Navigator
from eqf_relnav.evaluation.report.accuracy_charts import chi_square_bounds
from eqf_relnav.evaluation.report.history import History
from eqf_relnav.evaluation.report.innovations import LAGS, Innovations, SensorInnovations
from eqf_relnav.evaluation.report.state_charts import trajectory
from eqf_relnav.evaluation.report.thinning import Intervals, Pooled, Thinned
from eqf_relnav.navigation.results import Outcome
from support import S, simulate


def batches(count, size=256):
    return [slice(start, start + size) for start in range(0, count, size)]


def test_thinning_keeps_every_spike_and_invents_nothing(rng):
    stamps = 1_700_000_000 * S + np.arange(100_000) * S
    stamps[50_000:] += 10**7 * S  # a long pause must not cost the rest its detail
    values = rng.normal(size=(len(stamps), 2))
    spikes = np.arange(500, 100_000, 5000) + rng.integers(100, size=20)
    values[spikes, rng.integers(2, size=20)] = rng.choice([-1, 1], 20) * rng.uniform(10, 20, 20)
    values[7] = np.nan
    series = Thinned(limit=1000)
    for batch in batches(len(stamps)):
        series.add(stamps[batch], values[batch])
    kept, columns = series.rows()
    assert 400 < len(kept) <= 1000
    assert set(stamps[[0, -1, *spikes]]) <= set(kept)
    assert np.array_equal(columns.T, values[np.searchsorted(stamps, kept)])


def test_a_short_series_is_kept_whole_and_in_order():
    series = Thinned()
    series.add(np.array([3, 1, 2]), np.array([30.0, 10.0, 20.0]))
    stamps, (values,) = series.rows()
    assert (stamps.tolist(), values.tolist()) == ([1, 2, 3], [10.0, 20.0, 30.0])


def test_joined_intervals_cover_all_and_keep_the_wide_gaps(rng):
    starts = np.sort(np.append(rng.integers(10**6, size=5000), 10**7))
    intervals = Intervals(limit=50)
    for start in starts.tolist():
        intervals.add(start, start + 3)
    low, high = np.array(intervals.joined()).T
    assert len(low) <= 50
    assert ((low <= starts[:, None]) & (starts[:, None] + 3 <= high)).any(axis=1).all()
    assert (low[-1], high[-1]) == (10**7, 10**7 + 3)


def test_pooling_keeps_the_total(rng):
    values, pool = rng.exponential(size=20_000), Pooled(limit=50)
    for batch in batches(len(values)):
        pool.add(np.arange(len(values))[batch], values[batch])
    _, means, counts = pool.means()
    assert 20 <= len(counts) <= 50
    assert counts.sum() == len(values)
    assert means @ counts == pytest.approx(values.sum())


def test_a_burn_lasts_until_the_next_thrust():
    history = History()
    history.add_thrust(np.array([0, 10, 20]), np.array([0.0, 1.0, 2.0]))
    history.add_thrust(np.array([50, 30, 60]), np.array([1.0, 0.0, 0.0]))
    assert history.burns.joined() == [(10, 30), (50, 60)]


@pytest.mark.parametrize("pole", [0.0, 0.8])
def test_the_streamed_autocorrelation(pole, rng):
    values, axis = lfilter([1.0], [1.0, -pole], rng.normal(size=2000)), Innovations("m")
    for batch in batches(len(values), size=25):
        axis.add(np.arange(2000)[batch], values[batch], np.full(25, 4.0), np.full(25, True))
    direct = [values[lag:] @ values[:-lag] / (values @ values) for lag in range(1, LAGS + 1)]
    assert_allclose(axis.autocorrelation, direct, atol=1e-12)
    assert axis.normalised_rms == pytest.approx(np.sqrt(np.mean(values**2)) / 2.0)
    assert axis.is_correlated == bool(pole)


def test_the_two_bearing_axes_hold_the_whole_innovation():
    epochs = []
    navigator = Navigator(on_epoch=epochs.append)
    for item in simulate("circumnavigation")[0]:
        navigator.add(item)
    updates = [epoch.update for epoch in epochs]
    arcs = np.array([u.bearing.innovation for u in updates if u.bearing.outcome is Outcome.FUSED])
    sensor = SensorInnovations()
    sensor.add([(epoch.estimate, epoch.results) for epoch in epochs])
    in_plane, out_of_plane, _ = sensor.axes().values()
    assert in_plane.rms**2 + out_of_plane.rms**2 == pytest.approx(np.sum(arcs**2) / len(arcs))
    assert out_of_plane.mean == pytest.approx(arcs[:, 1].mean(), rel=0.02)


def test_chi_square_bounds():
    dof = np.array([6.0, 30.0, 600.0])
    assert_allclose(chi_square_bounds(dof), chi2.interval(0.95, dof), rtol=0.03)


@pytest.mark.parametrize(("revolutions", "mode"), [(2, "lines"), (300, "markers")])
def test_no_line_cuts_the_corners_of_a_thinned_trajectory(revolutions, mode):
    angle, history = np.linspace(0.0, 2 * np.pi * revolutions, 50_000), History()
    history.position.estimate.add(np.arange(50_000) * S, np.cos(angle), 0 * angle, np.sin(angle))
    assert [chart.figure["data"][0]["mode"] for chart in trajectory(history)] == [mode, mode]
