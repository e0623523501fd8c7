"""Flights of the scenario `tags`, and the Cramér-Rao bound of each, which shares no filter code."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from eqf_relnav import Keypoints, Navigator, Settings, Status
from eqf_relnav.simulation.run import TRUTHS, SimulatedRun
from eqf_relnav.simulation.scenario import Scenario

MISLEADING = 27.9


class Flown(NamedTuple):
    """A row for each image. Pairs of columns are of the position and of the rotation."""

    times: np.ndarray
    ranges: np.ndarray
    errors: np.ndarray  # m and rad; NaN while there is no estimate
    nees: np.ndarray
    statuses: np.ndarray
    findings: dict
    refusals: list
    navigator: Navigator

    @property
    def tracking(self):
        return self.statuses == Status.TRACKING

    @property
    def misleading(self):
        return self.tracking & (self.nees > MISLEADING)


def simulated(seed, changes=None):
    return SimulatedRun(Scenario("tags", changes), seed)


def settings_of(run, told=None):
    return Settings({**run.scenario.filter_settings(run.seed), **(told or {})})


def inputs_of(run, change=None):
    """`change` is given each image and its time, and returns what is to take its place."""
    for _, record in run.records():
        if isinstance(record, Keypoints) and change:
            record = change(record, (record.stamp - run.scenario.start) / 1e9)
        if isinstance(record, list):
            yield from record
        elif record is not None and not isinstance(record, TRUTHS):
            yield record


def fly(run, told=None, change=None):
    pairs, findings, refusals = {}, {}, []
    navigator = Navigator(
        settings_of(run, told),
        on_settled_epoch=lambda e: pairs.update({e.estimate.stamp: (e.estimate, e.target())}),
        on_settled_warning=lambda finding: findings.setdefault(finding.cause, finding.detail),
        on_refusal=refusals.append,
    )
    for item in inputs_of(run, change):
        navigator.add(item)
    navigator.finish()
    return Flown(*scored(run, pairs.values()), findings, refusals, navigator)


def scored(run, pairs):
    """The first five fields of a Flown, from each estimate with its target."""
    estimates, targets = zip(*pairs, strict=True)
    rows = np.searchsorted(run.offsets, [each.stamp - run.scenario.start for each in estimates])
    truth, rotation = run.truth.state[rows], run.true_rotation[rows]
    turns = Rotation.from_quat([t.orientation for t in targets]).inv() * Rotation.from_quat(
        rotation[:, :4]
    )
    misses = np.stack(
        (
            truth - [(*each.position, *each.velocity) for each in estimates],
            np.hstack((turns.as_rotvec(), rotation[:, 4:] - [each.rate for each in targets])),
        ),
        axis=1,
    )
    P = np.array([(e.covariance, t.covariance) for e, t in zip(estimates, targets, strict=True)])
    statuses = np.array([(e.status, t.status) for e, t in zip(estimates, targets, strict=True)])
    nees = (misses * np.linalg.solve(P, misses[..., None])[..., 0]).sum(axis=2)
    errors = np.where(statuses == Status.WAITING, np.nan, np.linalg.norm(misses[..., :3], axis=2))
    return run.times[rows], np.linalg.norm(truth[:, :3], axis=1), errors, nees, statuses


def _skew(v):
    return np.cross(np.eye(3), v)


def _motion(n, J, w, learns_inertia):
    """The derivative of (r, v, δ, w, two diagonal elements of J, its other three) by themselves."""
    F = np.zeros((17, 17))
    F[:3, 3:6] = F[6:9, 9:12] = np.eye(3)
    F[3, 5], F[4, 1], F[5, 2], F[5, 3] = 2 * n, -n * n, 3 * n * n, -2 * n
    inverse = np.linalg.inv(J)
    F[6:9, 6:9], F[9:12, 9:12] = -_skew(w), inverse @ (_skew(J @ w) - _skew(w) @ J)
    rate = -inverse @ np.cross(w, J @ w)
    for column, (i, j) in enumerate([(0, 0), (1, 1), (0, 1), (0, 2), (1, 2)] * learns_inertia, 12):
        change = np.zeros((3, 3))
        change[i, j] = change[j, i] = J[2, 2]
        F[9:12, column] = -inverse @ (change @ rate + np.cross(w, change @ w))
    return F


def bound(run, learns_inertia=False):
    """For each image, the least σ of the position and of the attitude that any filter can have.

    It is a Kalman filter's, linearised at the truth, on the points that are seen and are not wild.
    """
    scenario, (sensor,) = run.scenario, run.sensors
    camera, values = sensor.camera, scenario.values.of_sensor(sensor.name)
    n, J = 2 * np.pi / scenario.orbital_period, np.diag(scenario["target_body.inertia"][:3])
    gain, to_camera = (
        values["camera.intrinsics"][0] / values["pixel.stddev"],
        sensor.mount.to_body.T,
    )
    noise = np.diag(np.pad([scenario["chaser.process_noise_density"] ** 2] * 3, (3, 11)))
    P, rows, stddevs = np.eye(17), np.flatnonzero(sensor.due.bearing), []
    for row, dt in zip(rows, np.diff(run.times[rows], prepend=0.0), strict=True):
        R = Rotation.from_quat(run.true_rotation[row, :4]).as_matrix()
        Phi = expm(_motion(n, J, run.true_rotation[row, 4:], learns_inertia) * dt)
        P = Phi @ P @ Phi.T + noise * dt
        H = np.zeros((0, 17))
        for m in camera.points[camera.is_seen[row] & ~camera.is_wild[row]]:
            x, y, z = to_camera @ (R @ m - run.truth.state[row, :3] - sensor.bearing_lever[row])
            D = gain / z * np.array([[1, 0, -x / z], [0, 1, -y / z]]) @ to_camera
            H = np.vstack((H, np.hstack((-D, 0 * D, -D @ R @ _skew(m), np.zeros((2, 8))))))
        K = np.linalg.solve(H @ P @ H.T + np.eye(len(H)), H @ P).T
        kept = np.eye(17) - K @ H
        P = kept @ P @ kept.T + K @ K.T
        stddevs.append(np.sqrt([P[:3, :3].trace(), P[6:9, 6:9].trace()]))
    return np.array(stddevs)


def near(duration=30.0, distance=8.0, **changes):
    """Changes for a short flight. A name has __ for each dot."""
    changes = {name.replace("__", "."): value for name, value in changes.items()}
    return {"duration": duration, "chaser.position": [-distance, 0.0, 0.0], **changes}


def with_points(image, keep):
    """`keep` is given each id and its pixel, and returns both as they are to be, or None."""
    kept = list(filter(None, map(keep, image.ids, image.pixels)))
    return image._replace(ids=[number for number, _ in kept], pixels=[pixel for _, pixel in kept])


def one_tag(tilt, distance, duration=40.0, speed=0.0):
    """A target that holds still, and shows one tag that is turned by `tilt` from face-on."""
    attitude = Rotation.from_rotvec([0.0, 0.0, np.pi + tilt]).as_quat().tolist()
    still = {"target_body.attitude": attitude, "target_body.random_rate": 0.0}
    still |= {"sensors.camera.camera.widest_view": 0.7, "chaser.velocity": [speed, 0.0, 0.0]}
    return {**near(duration, distance), **still, "target_body.rate": [0.0, -1e-3, 0.0]}
