"""Each shipped scenario, mistake and tumble gives the answers in data/answers.json.

They guard a restructuring. After a change that is meant to alter them, run this file to store
the new ones, and read the difference.
"""

import itertools
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tumbles import MOTIONS, inputs_of, settings_of, short_flight, with_orientations

from eqf_relnav import Navigator
from eqf_relnav.common import kernel_cache
from eqf_relnav.simulation.scenario import Scenario
from mistakes import MISTAKES, fly
from support import ROOT, navigate, needs_numba, simulate

FILE = ROOT / "test" / "data" / "answers.json"
SCENARIOS = sorted(path.stem for path in (ROOT / "config" / "scenarios").glob("*.yaml"))
LIDAR = {
    "orientation.stddev": 0.01,
    "delay": 0.7,
    "delay_stddev": 0.05,
    "orientation.bias_stddev": 0.02,
}
# The arguments of `short_flight`, and the turn of the orientations from 80 to 110 s.
TUMBLES = {
    **{motion: ({"motion": motion, "faults__blackout": (90, 120)}, None) for motion in MOTIONS},
    "known_inertia": ({"is_known": True, "target_body__centre_of_mass_stddev": 0.2}, None),
    "flipped_first": ({"own_orientation__flipped_first": 3}, None),
    "flip_run": ({}, (0.0, 0.0, np.pi)),
    "step": ({}, (0.2, 0.0, 0.0)),
    "push": ({"target_body__push": (0.05, 0, 0), "target_body__push_time": (80, 81)}, None),
    "two_sensors": (
        {
            "sensor_names": ("camera", "lidar"),
            **{f"sensors.lidar.{n}": v for n, v in LIDAR.items()},
        },
        None,
    ),
}
NAMES = [
    *SCENARIOS,
    *(f"{kind}@{begin}" for kind in MISTAKES for begin in (0, 320)),
    *(f"tumble:{name}" for name in TUMBLES),
]
SAMPLE = ["rendezvous", "leak", "forces_at_one_stamp@0", "forces_at_one_stamp@320", "tumble:push"]


def summarised(estimates, mean, prefix=""):
    """How many estimates in a row had each status, and the last one with its σ."""
    spells = itertools.groupby(estimate.status.name.lower() for estimate in estimates)
    stddevs = np.sqrt(estimates[-1].covariance.diagonal())
    return {
        f"{prefix}statuses": ", ".join(f"{len(list(spell))} {status}" for status, spell in spells),
        f"{prefix}mean": [float(f"{value:.11g}") for value in mean],
        f"{prefix}stddev": [float(f"{value:.7g}") for value in stddevs],
    }


def of_position(estimates):
    return summarised(estimates, (*estimates[-1].position, *estimates[-1].velocity))


def of_a_tumble(arguments, turn):
    run, epochs = short_flight(150, **arguments), {}
    navigator = Navigator(
        settings_of(run), on_settled_epoch=lambda each: epochs.update({each.estimate.stamp: each})
    )
    spoil = Rotation.from_rotvec(turn or (0.0, 0.0, 0.0))
    for item in with_orientations(inputs_of(run), lambda q: q * spoil, 80, 110):
        navigator.add(item)
    navigator.finish()
    targets = [epoch.target() for epoch in epochs.values()]
    mean = (*Rotation.from_quat(targets[-1].orientation).as_rotvec(), *targets[-1].rate)
    estimates = [epoch.estimate for epoch in epochs.values()]
    return of_position(estimates) | summarised(targets, mean, "target_")


def answer(name):
    if name in SCENARIOS:
        updates, _ = navigate(simulate(name, 600)[0], Scenario(name).filter_settings(0))
        return of_position([update.estimate for update in updates])
    if name.startswith("tumble:"):
        return of_a_tumble(*TUMBLES[name.removeprefix("tumble:")])
    kind, begin = name.split("@")
    flight = fly(kind, None, 1, 1000, int(begin), 700, {"ephemeris.period": 10.0})
    return of_position(flight.in_a_node() if MISTAKES[kind].in_receive_times else flight.navigate())


def assert_as_stored(name, ours):
    stored = json.loads(FILE.read_text())[name]
    assert ours.keys() == stored.keys()
    for prefix in {key.removesuffix("mean") for key in ours if key.endswith("mean")}:
        statuses, mean, stddev = (prefix + key for key in ("statuses", "mean", "stddev"))
        assert ours[statuses] == stored[statuses], name
        assert ours[stddev] == pytest.approx(stored[stddev], rel=1e-4), name
        apart = np.abs(np.subtract(ours[mean], stored[mean]))
        assert np.all(apart < 1e-3 * np.array(ours[stddev])), name


@pytest.mark.parametrize("name", NAMES)
def test_it_gives_the_stored_answer(name):
    assert_as_stored(name, answer(name))


@needs_numba
@pytest.mark.parametrize("names", [SAMPLE, NAMES], ids=["sample", "all"])
@pytest.mark.long(after=1)
def test_plain_python_gives_the_same_answers(tmp_path, names):
    """Without compiled code, the test above has shown that."""
    environment = {**os.environ, kernel_cache.SWITCH: kernel_cache.OFF}
    command = [sys.executable, __file__, tmp_path / "plain", *names]
    subprocess.run(command, env=environment, check=True)
    answers = json.loads((tmp_path / "plain").read_text())
    for name in names:
        assert_as_stored(name, answers[name])


if __name__ == "__main__":
    rows = [f"{json.dumps(name)}: {json.dumps(answer(name))}" for name in sys.argv[2:] or NAMES]
    with open(sys.argv[1] if sys.argv[1:] else FILE, "w") as file:
        file.write("{\n" + ",\n".join(rows) + "\n}\n")
