"""Estimates against a truth that is incomplete, or has errors of its own."""

import numpy as np
import pytest

from eqf_relnav.common.sampled import Sampled
from eqf_relnav.evaluation.consistency import error_figures
from eqf_relnav.evaluation.tally import Means
from eqf_relnav.logs.truth_errors import swapped_samples
from support import S

COUNT = 4000
UNIT = np.tile(np.eye(6), (COUNT, 1, 1))


def test_the_nees_of_positions_alone_has_the_same_mean(rng):
    truth = np.tile([0.0, 0.0, 0.0, np.nan, np.nan, np.nan], (COUNT, 1))
    figures = error_figures(rng.normal(size=(COUNT, 6)), UNIT, truth)
    assert figures["nees"].mean() == pytest.approx(6.0, abs=0.3)
    assert figures["misleading"].mean() < 0.001
    assert error_figures(np.full((COUNT, 6), 3.0), UNIT, truth)["misleading"].all()


def test_the_truths_own_noise_is_allowed_for(rng):
    truth = rng.normal(size=(COUNT, 6)) * np.repeat([0.5, 4.0], 3)
    figures = error_figures(rng.normal(size=(COUNT, 6)), UNIT, truth, True, (0.5, 4.0))
    assert figures["nees"].mean() == pytest.approx(6.0, abs=0.3)


@pytest.mark.parametrize(("rate", "frequency", "noise"), [(10, 0.02, 3e-4), (100, 1.0, 3e-5)])
def test_a_rate_is_as_good_as_it_says_for_slow_motion_and_quick(rng, rate, frequency, noise):
    stamps = np.arange(60 * rate) * (S // rate)
    phases = 2.0 * np.pi * frequency * stamps[:, None] / S + np.arange(3)
    samples = Sampled.of(stamps, 0.2 * np.sin(phases) + rng.normal(0.0, noise, phases.shape), 3)
    rates, stddev = samples.rates()
    speed = 0.4 * np.pi * frequency
    error = np.sqrt(np.nanmean((rates - speed * np.cos(phases)) ** 2))
    assert 0.3 * stddev < error < 1.5 * stddev < 0.05 * speed
    assert samples.white_stddev() == pytest.approx(noise, rel=0.2)


def test_tracking_and_misleading_count_the_same_estimates():
    tracking, means = np.array([1.0, 0.0, 0.0, 0.0]), Means()
    figures = {"tracking": tracking, "misleading": np.array([1.0, 0.0, np.nan, np.nan])}
    means.add(np.arange(4.0), figures, (2.0, 3.0))
    assert means.summary()["whole"] == {"tracking": 0.5, "misleading": 0.5}
    assert means.summary()["window"] == {"tracking": 0.0, "misleading": None}


@pytest.mark.parametrize("stretch", [slice(0, 20), slice(40, 60), slice(70, 100), slice(0, 0)])
def test_a_stretch_with_the_bodies_swapped_is_found(stretch):
    r = np.column_stack((np.linspace(2.0, 0.3, 100), np.sin(np.arange(100) / 20), np.zeros(100)))
    wanted = np.zeros(100, dtype=bool)
    r[stretch], wanted[stretch] = -r[stretch], True
    if stretch.start:
        r[stretch.start] = 0.0  # one body's pose has come, and the other's has not
    assert (swapped_samples(Sampled.of(np.arange(100) * S // 20, r, 3)) == wanted).all()
