"""Arithmetic that breaks down is a reported loss. A mistake in the program is not hidden."""

import math

import numpy as np
import pytest
from tumbles import fly, short_flight

from eqf_relnav import Navigator, Status
from eqf_relnav.eqf.equations import Equations
from eqf_relnav.navigation.target import reference
from support import navigate, simulate

BREAKDOWNS = [
    lambda: np.linalg.cholesky(-np.eye(2)),
    lambda: math.sqrt(-1.0),
    lambda: math.exp(1e6),
]


def fail_once(monkeypatch, owner, name, call, failure):
    function, calls = getattr(owner, name), iter(range(10**9))

    def failing(*arguments):
        if next(calls) == call:
            failure()
        return function(*arguments)

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize("step", ["predict", "fuse_output"])
@pytest.mark.parametrize("breakdown", BREAKDOWNS)
def test_a_breakdown_counts_as_a_loss_and_is_named(monkeypatch, step, breakdown):
    fail_once(monkeypatch, Equations, step, 20, breakdown)
    updates, navigator = navigate(simulate(duration=50)[0])
    health = navigator.health()
    assert (health.losses, [each.cause for each in health.findings]) == (1, ["numerical_failure"])
    assert Status.CONVERGING in [update.estimate.status for update in updates[20:25]]
    assert updates[-1].estimate.status is Status.TRACKING


def test_a_breakdown_of_the_rotation_is_named(monkeypatch):
    fail_once(monkeypatch, reference, "kalman_update", 30, BREAKDOWNS[0])
    findings = fly(short_flight(50, own_orientation__flip_fraction=0.0)).navigator.health().findings
    assert [each[:2] for each in findings] == [("relnav/target", "numerical_failure")]


@pytest.mark.parametrize("step", ["predict", "fuse_output"])
def test_a_programming_error_is_raised(monkeypatch, step):
    fail_once(monkeypatch, Equations, step, 20, lambda: np.ones(2) @ np.ones(3))
    with pytest.raises(ValueError, match="matmul"):
        navigate(simulate(duration=50)[0])


def test_a_programming_error_is_not_blamed_on_the_input(monkeypatch):
    monkeypatch.setattr("eqf_relnav.navigation.inputs.checks.hypot", lambda *_: int("x"))
    with pytest.raises(ValueError, match="invalid literal"):
        Navigator().add(simulate(duration=1)[0][0])
