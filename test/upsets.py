"""Flights with a disturbance that nobody reports, for the tests and benchmarks/disturbances.py."""

import math
from typing import NamedTuple

import numpy as np

from eqf_relnav import Navigator
from eqf_relnav.evaluation.target_trace import TargetTrace
from eqf_relnav.evaluation.trace import Trace, trace_figures
from eqf_relnav.navigation.protection import protection_of
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario
from eqf_relnav.target_body.symmetry import Symmetry

LEAD_IN, SCORED = 600.0, 900.0  # s before the upset, and from its start
NOISE = 1e-3  # of the range, on each axis
STATED, HAND = 1e-3, 1.0  # m/s², or rad/s² for slews
UPSETS = {
    "quiet": {},
    "leak of 2e-5": {"kind": "leak", "acceleration": 2e-5},
    "leak of 1e-4": {"kind": "leak", "acceleration": 1e-4},
    "leak of 1e-3": {"kind": "leak", "acceleration": STATED},
    "stuck thruster": {"kind": "leak", "acceleration": STATED, "lasts": 100.0},
    "pulses": {"kind": "pulses", "acceleration": STATED, "duration": 2.0, "interval": 60.0},
    "burns": {"kind": "burns", "acceleration": STATED, "duration": 10.0, "interval": 120.0},
    "hand": {"kind": "jerks", "acceleration": HAND, "duration": 0.3},
}
SLEWS = {
    "quiet": {"kind": "slews"},
    "slews at 1e-4": {"kind": "slews", "acceleration": 1e-4, "duration": 100.0, "interval": 200.0},
    "slews at 1e-3": {"kind": "slews", "acceleration": STATED, "duration": 30.0, "interval": 100.0},
}
SENSOR_ERRORS = {
    "bearing.bias_stddev": 1e-3,
    "bearing.wander_stddev": 5e-4,
    "bearing.wander_time": 60.0,
    "range.bias_stddev": 0.02,
    "range.scale_stddev": 1e-3,
    "range.wander_fraction": 5e-4,
    "range.wander_time": 60.0,
}


def _upset(upset, lead_in, scored):
    keys = {f"upset.{name}": value for name, value in upset.items() if name != "lasts"}
    window = {"duration": lead_in + scored, "score": (lead_in, lead_in + scored)}
    return {**keys, **window, "upset.time": (lead_in, lead_in + upset.get("lasts", scored))}


def holding(upset, distance=30.0, rate=1.0, lead_in=LEAD_IN, scored=SCORED, **changes):
    """Guidance holds the chaser on V-bar, against whatever pushes it."""
    values = {
        "chaser.position": (-distance, 0.0, 0.0),
        "chaser.velocity": (0.0, 0.0, 0.0),
        "chaser.guidance": "line",
        "bearing.stddev": NOISE,
        "bearing.distribution": "gaussian",
        "range.stddev_fraction": NOISE,
        **dict.fromkeys(("bearing.period", "range.period"), 1.0 / rate),
        "ephemeris.period": 10.0,
        "filter.disturbance.acceleration": HAND if upset.get("kind") == "jerks" else STATED,
    }
    return Scenario("rbar", {**values, **_upset(upset, lead_in, scored), **changes})


def slewing(upset, rate=1.0, lead_in=LEAD_IN, scored=SCORED, **changes):
    """The target of `tumbling`, which now holds still between its slews."""
    values = {
        "faults.blackout": (0.0, 0.0),
        "target_body.rate": (0.0, 0.0, 0.0),
        "target_body.random_rate": 0.0,
        **{f"sensors.camera.{kind}.period": 1.0 / rate for kind in ("bearing", "range")},
        "filter.disturbance.angular_acceleration": STATED,
    }
    return Scenario("tumbling", {**values, **_upset(upset, lead_in, scored), **changes})


class Flown(NamedTuple):
    """Means over the scored time."""

    tracking: float
    misleading: float
    error: float  # m or rad
    sensor_error: float
    level: float  # of the worst axis, where it is finite
    beyond: float  # share of axes and estimates
    beyond_at_1e3: float  # at that risk
    causes: frozenset  # of the findings


def _beyond(errors, levels):
    return float(np.mean(np.abs(errors) > levels))


def _mean_level(levels):
    finite = levels[np.isfinite(levels)]
    return float(finite.mean()) if len(finite) else math.inf


def fly(scenario, seed, **settings):
    """For the position, and for the rotation where there is one."""
    run, rows, causes = SimulatedRun(scenario, seed), {}, set()
    first = scenario.start + round(scenario.window[0] * 1e9)

    def keep(epoch):
        if epoch.estimate.stamp >= first:
            rows[epoch.estimate.stamp] = epoch

    navigator = Navigator(
        {**scenario.filter_settings(seed), **settings},
        on_settled_epoch=keep,
        on_settled_warning=lambda finding: causes.add(finding.cause),
    )
    for _, record in run.records():
        if not isinstance(record, TRUTHS):
            navigator.add(record)
    navigator.finish()

    epochs, at = (
        list(rows.values()),
        np.searchsorted(run.offsets, np.array(list(rows)) - scenario.start),
    )
    trace = Trace.of_estimates([each.estimate for each in epochs])._replace(
        truth=run.truth.state[at]
    )
    if run.tumble:
        targets, symmetry = [each.target() for each in epochs], Symmetry.of(navigator.settings)
        trace = trace._replace(target=TargetTrace.of(targets, run.true_rotation[at], symmetry))
    means = {
        name: np.nanmean(values)
        for name, values in trace_figures(trace, 1.0).items()
        if "nis" not in name
    }
    stated = epochs[0]._checkpoint.config
    risky = stated.replaced(stated.settings.replace({"protection.risk": 1e-3}))
    levels = [_levels(epochs, config) for config in (stated, risky)]

    errors, is_seen = trace.state - trace.truth, at[run.ranges.reported[at] > 0.0]
    sensed = (
        -run.bearings.reported[is_seen] * run.ranges.reported[is_seen, None]
        - run.truth.state[is_seen, :3]
    )
    of_position = Flown(
        *(means[name] for name in ("tracking", "misleading", "position_error")),
        np.linalg.norm(sensed, axis=1).mean(),
        _mean_level(levels[0][:, :3].max(axis=1)),
        *(_beyond(errors, each[:, :6]) for each in levels),
        frozenset(causes),
    )
    if not trace.target:
        return of_position, None
    angles = np.linalg.norm(trace.target.errors[:, :3], axis=1)
    return of_position, Flown(
        *(means[name] for name in ("target_tracking", "target_misleading", "attitude_error")),
        math.sqrt(8.0 / math.pi) * navigator.settings["sensors.camera.orientation.stddev"],
        _mean_level(levels[0][:, 6]),
        *(_beyond(angles, each[:, 6]) for each in levels),
        frozenset(causes),
    )


def _levels(epochs, config):
    """Under a config that may differ from the flight's in its risk."""
    found = (protection_of(each._checkpoint.filter, each.estimate, config) for each in epochs)
    return np.array([(*each.position, *each.velocity, each.attitude) for each in found])
