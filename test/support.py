"""Helpers for the tests that need no ROS."""

import csv
import json
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from eqf_relnav import Navigator, RangeBearing
from eqf_relnav.cli.main import main
from eqf_relnav.common.jit import COMPILED
from eqf_relnav.common.rotations import rotation
from eqf_relnav.common.vectors import Vec3
from eqf_relnav.eqf.group import Sim3
from eqf_relnav.eqf.symmetry import Input, State
from eqf_relnav.logs.messages import read_state
from eqf_relnav.logs.topics import TYPES, UPDATE
from eqf_relnav.orbit.gravity import EARTH_MU, EARTH_RADIUS
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.simulation.truth import Truth

ROOT = Path(__file__).resolve().parents[1]
CLI = (sys.executable, "-m", "eqf_relnav")
S = 1_000_000_000
RADIUS = EARTH_RADIUS + 1e6
N = math.sqrt(EARTH_MU / RADIUS**3)


def vec(values):
    return Vec3(*map(float, values))


def flat(value):
    """Nested tuples as one array."""
    return np.hstack([flat(part) for part in value]) if isinstance(value, tuple) else value


def random_element(rng):
    return Sim3(rotation(vec(rng.normal(size=3))), math.exp(rng.normal()), vec(rng.normal(size=3)))


def random_state(rng):
    return State(vec(rng.normal(size=3)), vec(rng.normal(size=3)))


def random_input(rng):
    """Of order one, so that every term matters. Use it with μ = 30."""
    alpha, omega, r_t, u_c, u_v = map(vec, rng.normal(size=(5, 3)))
    return Input(alpha, omega, r_t + Vec3(0.0, 0.0, 9.0), u_c, u_v, math.exp(rng.normal()))


def derivative(function, step=1e-6):
    return (flat(function(step)) - flat(function(-step))) / (2 * step)


def simulate(name="rbar", duration=60, seed=0, changes=None):
    """The inputs in order of arrival, and the truth by stamp."""
    run = SimulatedRun(Scenario(name, {"duration": duration, **(changes or {})}), seed)
    records = [record for _, record in run.records()]
    truth = {r.stamp: np.array(r.state) for r in records if isinstance(r, Truth)}
    return [record for record in records if not isinstance(record, TRUTHS)], truth


def navigate(inputs, settings=None):
    """The settled updates, and the Navigator."""
    updates = []
    navigator = Navigator(settings, on_settled=updates.append)
    for item in inputs:
        navigator.add(item)
    navigator.finish()
    return updates, navigator


def change_measurements(inputs, change):
    return [change(item) if isinstance(item, RangeBearing) else item for item in inputs]


def numbers(updates):
    """A row for each update: position, velocity, covariance, status."""
    estimates = [update.estimate for update in updates]
    return np.array([[*e.position, *e.velocity, *e.covariance.flat, e.status] for e in estimates])


def nees(estimate, truth):
    error = np.concatenate((estimate.position, estimate.velocity)) - truth[estimate.stamp]
    return error @ np.linalg.solve(estimate.covariance, error)


def cli(*arguments):
    return main([str(argument) for argument in arguments])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def estimates(folder):
    with (folder / "estimates.csv").open() as file:
        return list(csv.reader(file))[1:]


def assert_same(published, rows):
    """Estimates against rows of estimates.csv."""
    upper = np.triu_indices(6)
    ours = [[*e.position, *e.velocity, *e.covariance[upper]] for e in published]
    assert_allclose(ours, np.array(rows)[:, 1:-1].astype(float), rtol=0, atol=1e-9)


def assert_estimates_agree(ours, theirs):
    assert (ours.stamp, ours.status) == (theirs.stamp, theirs.status)
    for our_part, their_part in zip(ours[1:4], theirs[1:4], strict=True):
        assert_allclose(our_part, their_part, rtol=0, atol=1e-9)


def recorded_updates(path, topic="/relnav/update"):
    from eqf_relnav.logs.bags.bag import Bag
    from eqf_relnav.logs.bags.typestore import typestore

    with Bag(path, pytest.fail) as bag:
        messages = [data for _, _, data in bag.messages({topic: None})]
    return [read_state(typestore().deserialize_cdr(m, TYPES[UPDATE]).state) for m in messages]


def one_line_error(capsys, status):
    lines = capsys.readouterr().err.splitlines()
    errors = [line for line in lines if line.startswith("eqf-relnav:")]
    assert status != 0
    assert errors == lines[-1:]
    return errors[0]


needs_numba = pytest.mark.skipif(
    not COMPILED, reason="minutes without compiled code, for the same result"
)
