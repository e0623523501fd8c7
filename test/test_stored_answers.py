"""Each shipped scenario and each mistake gives the answers that are stored in data/answers.json.

They guard a restructuring. After a change that is meant to alter them, run this file to store
the new ones, and read the difference.
"""

import itertools
import json

import numpy as np
import pytest

from eqf_relnav.simulation.scenario import Scenario
from mistakes import MISTAKES, fly
from support import ROOT, navigate, needs_numba, simulate

FILE = ROOT / "test" / "data" / "answers.json"
SCENARIOS = sorted(path.stem for path in (ROOT / "config" / "scenarios").glob("*.yaml"))
NAMES = [*SCENARIOS, *(f"{kind}@{begin}" for kind in MISTAKES for begin in (0, 320))]


def estimates_of(name):
    if name in SCENARIOS:
        updates, _ = navigate(simulate(name, 600)[0], Scenario(name).filter_settings(0))
        return [update.estimate for update in updates]
    kind, begin = name.split("@")
    flight = fly(kind, None, 1, 1000, int(begin), 700, {"ephemeris.period": 10.0})
    return flight.in_a_node() if MISTAKES[kind].in_receive_times else flight.navigate()


def answer(name):
    """How many estimates in a row had each status, and the last one with its σ."""
    estimates = estimates_of(name)
    spells = itertools.groupby(estimate.status.name.lower() for estimate in estimates)
    last = estimates[-1]
    return {
        "statuses": ", ".join(f"{len(list(spell))} {status}" for status, spell in spells),
        "mean": [float(f"{value:.11g}") for value in (*last.position, *last.velocity)],
        "stddev": [float(f"{value:.7g}") for value in np.sqrt(last.covariance.diagonal())],
    }


@needs_numba
@pytest.mark.parametrize("name", NAMES)
def test_it_gives_the_stored_answer(name):
    ours, stored = answer(name), json.loads(FILE.read_text())[name]
    assert ours["statuses"] == stored["statuses"]
    assert ours["stddev"] == pytest.approx(stored["stddev"], rel=1e-4)
    assert np.all(
        np.abs(np.subtract(ours["mean"], stored["mean"])) < 1e-3 * np.array(ours["stddev"])
    )


if __name__ == "__main__":
    rows = (f"{json.dumps(name)}: {json.dumps(answer(name))}" for name in NAMES)
    FILE.write_text("{\n" + ",\n".join(rows) + "\n}\n")
