"""Flights past a target that turns, and what a Navigator makes of them."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav import Navigator, Orientation, Settings, Status
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

ASYMMETRIC = (4.0, 6.5, 9.0)
# The principal moments, the rate in °/s, and the axis that it is within so many radians of.
MOTIONS: dict[str, tuple[tuple[float, ...], float, int | None, float]] = {
    "slow": ((2.7, 3.5, 3.1), 1.2, None, 0.0),
    "rocket_body": ((1.7, 12.4, 12.9), 3.5, None, 0.0),
    "tumbling": (ASYMMETRIC, 10.0, None, 0.0),
    "nearly_symmetric": ((5.0, 5.1, 8.0), 15.0, None, 0.0),
    "spinning": (ASYMMETRIC, 10.0, 2, 0.0),
    "nutating": (ASYMMETRIC, 6.0, 0, 0.02),
    "unstable_axis": (ASYMMETRIC, 6.0, 1, 0.01),
    "at_rest": (ASYMMETRIC, 0.0, None, 0.0),
}


def flight(motion: str, is_known: bool, seed: int, changes: dict[str, Any]) -> SimulatedRun:
    """Each seed also draws how the principal axes lie in T."""
    (moments, speed, axis, off_axis), rng = MOTIONS[motion], np.random.default_rng([seed, 1])
    axes, direction = Rotation.from_quat(rng.normal(size=4)).as_matrix(), rng.normal(size=3)
    if axis is not None:
        direction = np.eye(3)[axis] + off_axis * direction
    J = axes @ np.diag(moments) @ axes.T
    body = {
        "inertia": J[(0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)].tolist(),
        "inertia_is_known": is_known,
        "rate": (axes @ direction * math.radians(speed) / np.linalg.norm(direction)).tolist(),
        "random_rate": 0.0,
    }
    body = {f"target_body.{name}": value for name, value in body.items()}
    return SimulatedRun(Scenario("tumbling", {**body, **changes}), seed)


def short_flight(seconds, motion="tumbling", is_known=False, seed=0, **changes):
    """With no blackout. In the names of changes, `__` is a dot and `own_` is the sensor's."""
    named = {n.replace("own_", "sensors.camera.").replace("__", "."): v for n, v in changes.items()}
    return flight(motion, is_known, seed, {"duration": seconds, "faults.blackout": (0, 0), **named})


def inputs_of(run):
    return [record for _, record in run.records() if not isinstance(record, TRUTHS)]


def with_orientations(inputs, change, begin=0.0, end=math.inf):
    """`change` is given each as a Rotation, between those seconds from the start."""
    return [
        item._replace(quaternion=tuple(change(Rotation.from_quat(item.quaternion)).as_quat()))
        if isinstance(item, Orientation) and begin <= item.stamp / 1e9 - 1.0 < end
        else item
        for item in inputs
    ]


class Errors(NamedTuple):
    """Of the position or of the rotation, for each second."""

    size: np.ndarray  # m or rad
    nees: np.ndarray
    status: np.ndarray

    @classmethod
    def of(cls, errors, estimates):
        nees = [
            e @ np.linalg.solve(each.covariance, e)
            for e, each in zip(errors, estimates, strict=True)
        ]
        status = np.array([each.status for each in estimates])
        return cls(np.linalg.norm(errors[:, :3], axis=1), np.array(nees), status)

    @property
    def tracking(self):
        return self.status == Status.TRACKING

    @property
    def misleading(self):
        return self.tracking & (self.nees > 27.9)


def errors_of(run, estimates, targets):
    rows = np.searchsorted(run.offsets, [each.stamp - run.scenario.start for each in estimates])
    motion = np.array([(*each.position, *each.velocity) for each in estimates])
    ours = Rotation.from_quat([each.orientation for each in targets])
    truth = run.true_rotation[rows]
    turns = (ours.inv() * Rotation.from_quat(truth[:, :4])).as_rotvec()
    rotation = np.hstack((turns, truth[:, 4:] - [each.rate for each in targets]))
    return Errors.of(motion - run.truth.state[rows], estimates), Errors.of(rotation, targets)


def settings_of(run, changes=None):
    return Settings({**run.scenario.filter_settings(run.seed), **(changes or {})})


class Flown(NamedTuple):
    position: Errors
    rotation: Errors
    findings: list[str]  # their causes
    navigator: Navigator


def fly(run, inputs=None, settings=None):
    epochs, findings = {}, []
    navigator = Navigator(
        settings_of(run, settings),
        on_settled_epoch=lambda epoch: epochs.update({epoch.estimate.stamp: epoch}),
        on_settled_warning=lambda finding: findings.append(finding.cause),
    )
    for item in inputs or inputs_of(run):
        navigator.add(item)
    navigator.finish()
    estimates = [e.estimate for e in epochs.values()]
    targets = [e.target() for e in epochs.values()]
    return Flown(*errors_of(run, estimates, targets), findings, navigator)
