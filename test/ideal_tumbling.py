"""The ideal filter for a target that turns: a Kalman filter that is linearised on the truth.

It shares no equation with the product. It follows only its own error in (r, v, δ, w, J, c), takes
the first sensor of a simulated run on a circular orbit, and is spared the flips.
"""

import numpy as np
from scipy.linalg import block_diag, expm
from scipy.spatial.transform import Rotation

from eqf_relnav.orbit.gravity import EARTH_MU

ROWS, COLUMNS = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
DELTA, W, J, C = slice(6, 9), slice(9, 12), slice(12, 18), slice(18, 21)


def skew(v):
    return np.cross(np.eye(3), v[..., None, :])


def acceleration(w, down, elements):
    inertia = np.zeros((3, 3))
    inertia[ROWS, COLUMNS] = inertia[COLUMNS, ROWS] = elements
    torque = np.cross(down, down @ inertia) - np.cross(w, w @ inertia)
    return torque @ np.linalg.inv(inertia)


def state_matrices(run, elements):
    """Halfway through each step."""
    R, w = run.tumble.at(0.5 * (run.times[1:] + run.times[:-1]))
    n = np.sqrt(EARTH_MU / np.linalg.norm(run.flight.r_t[0]) ** 3)
    down, A = R.inv().apply([0.0, 0.0, np.sqrt(3.0) * n]), np.zeros((len(w), 21, 21))
    A[:, :3, 3:6] = A[:, DELTA, W] = np.eye(3)
    A[:, 3, 5], A[:, 4, 1], A[:, 5, 2], A[:, 5, 3] = 2.0 * n, -(n**2), 3.0 * n**2, -2.0 * n
    A[:, DELTA, DELTA] = -skew(w)
    for column, step in enumerate(1e-6 * np.eye(12), DELTA.start):
        ahead, behind = (
            acceleration(w + s[3:6], down + np.cross(down, s[:3]), elements + s[6:])
            for s in (step, -step)
        )
        A[:, W, column] = (ahead - behind) / 2e-6
    return A


def readings(run, lever):
    """For each time: the errors of position and orientation, H, N, and which rows were read."""
    sensor, (R, _), count = run.sensors[0], run.tumble.at(run.times), len(run.times)
    values = run.scenario.values.of_sensor(sensor.name)
    sight, distance = sensor.bearings.good, sensor.ranges.good
    position = run.flight.r + sensor.bearing_lever - R.apply(lever)
    seen = Rotation.from_rotvec(run.turns) * Rotation.from_matrix(sensor.mount.to_body)
    seen *= Rotation.from_quat(sensor.orientations.reported)
    seen *= Rotation.from_quat(values["marker.rotation"]).inv()
    errors = np.hstack((-distance[:, None] * sight - position, (R.inv() * seen).as_rotvec()))

    H, N = np.zeros((count, 6, 21)), np.zeros((count, 6, 6))
    H[:, :3, :3] = H[:, 3:, DELTA] = np.eye(3)
    H[:, :3, DELTA], H[:, :3, C] = R.as_matrix() @ skew(lever), R.as_matrix()
    along = sight[:, :, None] * sight[:, None, :]
    N[:, :3, :3] = ((distance * sensor.bearings.stddev) ** 2)[:, None, None] * (np.eye(3) - along)
    N[:, :3, :3] += (sensor.ranges.stddev**2)[:, None, None] * along
    N[:, 3:, 3:] = values["orientation.stddev"] ** 2 * np.eye(3)
    has_orientation = sensor.orientations.is_measured & ~sensor.orientations.is_flipped
    return errors, H, N, np.repeat(np.column_stack((distance > 0.0, has_orientation)), 3, axis=1)


def ideal_errors(run, settings):
    """The sizes of its errors in position (m) and attitude (rad), at each time of the run."""
    scenario = run.scenario
    elements = np.array(scenario["target_body.inertia"])
    elements *= 3.0 / elements[:3].sum()
    marker = scenario.values.of_sensor(run.sensors[0].name)["marker.position"]
    measured, H, N, is_read = readings(run, marker - run.tumble.centre_of_mass)
    steps = np.diff(run.times)
    # One at a time, since Humble's SciPy takes no stack of matrices.
    Phi = [expm(A) for A in state_matrices(run, elements) * steps[:, None, None]]

    is_unknown = not settings["target_body.inertia"]
    of_centre = settings["target_body.centre_of_mass_stddev"]
    stddevs = [10.0] * 3 + [1.0] * 6 + [0.16] * 3 + [0.35 * is_unknown] * 6 + [of_centre] * 3
    P, error = np.diag(np.square(stddevs)), np.zeros(21)  # the estimate less the truth
    error[3:6], error[W] = -run.flight.v[0], -run.true_rotation[0, 4:]
    error[J] = is_unknown * ([1.0, 1.0, 1.0, 0.0, 0.0, 0.0] - elements)
    error[C] = settings["target_body.centre_of_mass"] - run.tumble.centre_of_mass
    densities = settings["process_noise_density"], settings["target_body.noise_density"]
    sizes = np.empty((len(run.times), 2))
    for i, rows in enumerate(is_read):
        if i:
            dt = steps[i - 1]
            unit = np.kron([[dt**3 / 3.0, dt**2 / 2.0], [dt**2 / 2.0, dt]], np.eye(3))
            Q = block_diag(densities[0] ** 2 * unit, densities[1] ** 2 * unit, np.zeros((9, 9)))
            error, P = Phi[i - 1] @ error, Phi[i - 1] @ P @ Phi[i - 1].T + Q
            error[3:6] -= run.flight.kicks[i]
        if rows.any():
            h, noise = H[i, rows], N[i][np.ix_(rows, rows)]
            gain = np.linalg.solve(h @ P @ h.T + noise, h @ P).T
            error, kept = error + gain @ (measured[i, rows] - h @ error), np.eye(21) - gain @ h
            P = kept @ P @ kept.T + gain @ noise @ gain.T
        sizes[i] = np.linalg.norm(error[:3]), np.linalg.norm(error[DELTA])
    return sizes.T
