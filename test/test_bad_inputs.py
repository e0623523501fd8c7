"""An input that cannot be true is refused, counted, and leaves no trace."""

import math
import os

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from tumbles import inputs_of, short_flight

from eqf_relnav import (
    Attitude,
    InputError,
    Navigator,
    Range,
    RangeBearing,
    SensorAttitude,
    Settings,
    StaticTransform,
    TargetEphemeris,
    Thrust,
    Transform,
)
from eqf_relnav.common.jit import COMPILED, KERNELS
from eqf_relnav.navigation.warm_up import warm_up
from support import RADIUS, ROOT, N, S, navigate, numbers, simulate

T, UP, NAN, INF = 10 * S + 7, (0, 0, -1), math.nan, math.inf
TARGET = TargetEphemeris(T, (0, -N, 0), (0, 0, 0), (0, 0, -RADIUS))
INVALID = [
    *(RangeBearing(T, UP, bad) for bad in (NAN, INF, 1e300, -1.0, "far")),
    *(RangeBearing(T, (bad, 0, -1), 500.0) for bad in (NAN, -INF, 1e300)),
    *(RangeBearing(T, UP, 500.0, *bad) for bad in ((-1, 0), (0, -1), (NAN, 0), (0, 1e300))),
    RangeBearing(T, (0, 1), 500.0),
    RangeBearing(10.5, UP, 500.0),
    RangeBearing(2**70, UP, 500.0),
    *(Range(T, bad) for bad in (NAN, -3.0, 1e300)),
    *(Thrust(T, (0, bad, 0)) for bad in (NAN, INF, 1e300)),
    *(Attitude(T, (0, 0, 0, bad)) for bad in (0.0, NAN, 1e300)),
    *(TARGET._replace(position=(0, 0, bad)) for bad in (0.0, -7378.0, NAN, 1e300)),
    *(TARGET._replace(**{field: (NAN, 0, 0)}) for field in ("omega", "alpha", "pole")),
]
OTHERS = [
    *((Range(T, bad, 0.0, 1.0, 400.0), "out_of_limits") for bad in (INF, -INF, 0.5, 500.0)),
    (RangeBearing(T, UP, 500.0, frame="camera"), "unknown_frame"),
    (Range(T, 500.0, frame="camera"), "unknown_frame"),
    (Thrust(T, (0, 0, 0), "camera"), "unknown_frame"),
    (Attitude(T, (0, 0, 0, 1), "camera"), "unknown_frame"),
    (TARGET._replace(frame="camera"), "unknown_frame"),
    (TARGET._replace(stamp=10 * S), "duplicate"),
]


@pytest.fixture(scope="module")
def clean():
    inputs = simulate(duration=15)[0]
    return inputs, numbers(navigate(inputs)[0])


@pytest.mark.parametrize(("bad", "cause"), [*((item, "invalid") for item in INVALID), *OTHERS])
def test_it_leaves_no_trace(clean, bad, cause):
    inputs, expected = clean
    updates, navigator = navigate([*inputs[:33], bad, *inputs[33:]])
    assert [key[1] for key in navigator.refusals.elements()] == [cause]
    assert_array_equal(numbers(updates), expected)


def test_refusals_name_their_cause():
    assert "'camera' is not one of target_lvlh" in str(Navigator().add(Thrust(T, UP, "camera")))
    assert "use metres" in str(Navigator().add(TARGET._replace(position=(0, 0, -7378))))
    assert "range is -1" in str(Navigator().add(RangeBearing(T, UP, -1.0)))


def test_a_callers_array_may_be_reused(clean):
    inputs, expected = clean
    buffer = np.zeros(3)

    def through_buffer(item):
        if isinstance(item, TargetEphemeris):
            return item
        buffer[:] = item[1]
        return type(item)(item.stamp, buffer, *item[2:])

    assert_array_equal(numbers(navigate(map(through_buffer, inputs))[0]), expected)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.long(after=1)
def test_random_inputs_raise_nothing_and_keep_the_covariance_positive(seed, monkeypatch):
    monkeypatch.syspath_prepend(str(ROOT / "benchmarks"))
    from robustness import fuzz

    report = fuzz(seed, count=3000)
    assert report["estimates checked"] > 300
    assert report["refused"] > 100
    assert report["not finite or not positive definite"] == 0


@pytest.mark.skipif(not COMPILED, reason="nothing is compiled without numba")
def test_nothing_is_compiled_after_the_warm_up(monkeypatch):
    monkeypatch.syspath_prepend(str(ROOT / "benchmarks"))
    from robustness import fuzz

    warm_up()
    # The others are the simulator's and the baselines', which never fly.
    grounded = {"integrate_truth", "gauss_markov", "filter_baseline"}
    entries = [entry for name, entry in KERNELS.items() if name not in grounded]
    assert [len(entry.signatures) for entry in entries] == [1] * 12
    fuzz(seed=5, count=3000)
    navigate(simulate(duration=2)[0], Settings.load("paper"))
    run = short_flight(20.0)
    settings = {**run.scenario.filter_settings(0), "attitude.drift_stddev": 1e-5}
    navigate(inputs_of(run), {**settings, "sensors.camera.delay": 0.1})
    assert [len(entry.signatures) for entry in entries] == [1] * 12
    assert os.environ.get("EQF_RELNAV_NUMBA") != "0"  # as it is after a call with other types


def test_a_copy_leaves_no_trace(clean):
    inputs, expected = clean
    updates, navigator = navigate([copy for item in inputs for copy in (item, item)])
    assert [key[1] for key in navigator.refusals.elements()] == ["duplicate"] * len(inputs)
    assert_array_equal(numbers(updates), expected)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (RangeBearing(10.5, UP, 500.0), "stamp must be an int of nanoseconds"),
        (Transform(1.5, UP, (0, 0, 0, 0), "a", "b"), "stamp must be an int of nanoseconds"),
        (RangeBearing(T, UP, 500.0, [0.1, 0.1]), "bearing_stddev must be one number"),
        (RangeBearing(T, UP, 500.0, 0.1, np.ones(3)), "range_stddev must be one number"),
        (RangeBearing(T, UP, 10**400), "range must be one number"),
        (RangeBearing(T, (0, 1), 500.0), "bearing must be 3 numbers"),
        (RangeBearing(T, UP, 500.0, frame=["a"]), "frame must be text"),
        (Thrust(T, None), "acceleration must be 3 numbers"),
        (Attitude(T, np.eye(3)), "quaternion must be 4 numbers"),
        (SensorAttitude(T, (0, 0, 0, 1), (0.1, 0.1, 0.1)), "stddev must be one number"),
        (StaticTransform(0, UP, (0, 0, 1), "a", "b"), "rotation must be 4 numbers"),
    ],
)
def test_a_field_of_the_wrong_type_is_named(bad, words):
    refusal = Navigator().add(bad)
    assert (refusal.cause, words in refusal.detail) == ("invalid", True)


@pytest.mark.parametrize(
    "call",
    [
        lambda navigator: navigator.estimate(1.5),
        lambda navigator: navigator.inputs_in_force("now"),
        lambda navigator: navigator.configure({"range.gate": 0.99}, 1.5),
        lambda navigator: navigator.set_state(1.5, UP, UP),
    ],
)
def test_a_query_or_a_command_says_what_a_stamp_is(call):
    with pytest.raises(InputError, match="an int of nanoseconds"):
        call(Navigator())
