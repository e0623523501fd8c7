"""One flight to a tumbling target: watch it for five minutes, and then meet its port."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import port_guidance
from avionics import Messages, Sensors, fill, force_message, header, truth_message
from closed_loop import START, STEP, TIME_LIMIT, Contact, recorder
from flight import CHASER_INERTIA, CHASER_MASS, Truth, hill_axes, lvlh_from_hill
from geometry_msgs.msg import PoseStamped
from lockstep import filter_node
from scipy.spatial.transform import Rotation
from tumbling_flight import MARKER, PORT, Body, TumblingFlight

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.msg import TargetState

WATCH = 300 * SECOND
POSE_TOPIC = "lidar/pose"
LIDAR_PLACE = np.array([-0.4, 0.3, 0.0])  # m, in the body, whose axes it has
BEARING_NOISE, RANGE_FRACTION, ORIENTATION_NOISE = 3e-3, 5e-3, math.radians(2.0)  # 1σ per axis
FLIPS = 0.03  # the share of orientations that are half a turn off
GYRO_NOISE = 1e-5  # rad/s
LVLH_FROM_HILL = Rotation.from_matrix(np.column_stack([lvlh_from_hill(e) for e in np.eye(3)]))


def pose_message(stamp: int, target: Body, chaser: Body, rng: np.random.Generator) -> Messages:
    sight = chaser.attitude.inv().apply(target.point(MARKER)[0] - chaser.point(LIDAR_PLACE)[0])
    sight = Rotation.from_rotvec(rng.normal(0.0, BEARING_NOISE, 3)).apply(sight)
    error = Rotation.from_rotvec(rng.normal(0.0, ORIENTATION_NOISE, 3))
    if rng.random() < FLIPS:
        error *= Rotation.from_quat([*rng.normal(size=3), 0.0])
    message = PoseStamped(header=header(stamp, "lidar"))
    fill(message.pose.position, sight * rng.normal(1.0, RANGE_FRACTION))
    fill(message.pose.orientation, (chaser.attitude.inv() * target.attitude * error).as_quat())
    return {POSE_TOPIC: message}


def true_rotation(stamp: int, truth: Truth, target: Body) -> Messages:
    """For the report. It goes to the bag, and is never published."""
    message = TargetState(header=header(stamp, "target_lvlh"))
    fill(
        message.orientation,
        (LVLH_FROM_HILL * hill_axes(truth.target).inv() * target.attitude).as_quat(),
    )
    fill(message.rate, target.attitude.inv().apply(target.rate))
    return {"truth/target": message}


def contact_of(target: Body, chaser: Body, elapsed: int) -> Contact | None:
    """If the chaser's port, or any part of it, has come as near as the target's."""
    place, velocity = target.point(PORT)
    own, own_velocity = chaser.point(-port_guidance.CONTACT_RANGE * port_guidance.AXIS)
    gap, *across = target.attitude.inv().apply(own - place)
    reach = port_guidance.CONTACT_RANGE + port_guidance.PORT_RADIUS
    if gap > 0.0 or np.linalg.norm(chaser.origin - target.origin) > 1.1 * reach:
        return None
    speed, *_ = target.attitude.inv().apply(velocity - own_velocity)
    misalignment = (target.attitude.inv() * chaser.attitude).magnitude()
    return Contact(elapsed / SECOND, float(np.hypot(*across)), float(speed), float(misalignment))


def fly(seed: int, config: Path, out: Path) -> Contact | None:
    """As `closed_loop.fly`."""
    rng = np.random.default_rng(seed)
    flight, sensors = TumblingFlight(rng), Sensors(rng)
    with (
        filter_node(config, out / "node.log", {POSE_TOPIC: PoseStamped}) as node,
        recorder(out / "bag") as record,
    ):
        node.connect(START - STEP)
        for elapsed in range(0, TIME_LIMIT, STEP):
            stamp, truth = START + elapsed, flight.fly_to(elapsed)
            target, chaser = flight.bodies()
            readings = sensors.inertial(stamp, truth) | pose_message(stamp, target, chaser, rng)
            node.publish(readings)
            port = node.port_at(stamp)

            gyro = rng.normal(chaser.attitude.inv().apply(chaser.rate), GYRO_NOISE)
            linear, angular = port_guidance.accelerations(port if elapsed >= WATCH else None, gyro)
            flight.command(CHASER_MASS * linear)
            flight.turn(CHASER_INERTIA * angular)
            command = force_message(stamp, CHASER_MASS * linear)
            node.publish(command)
            truths = truth_message(stamp, truth) | true_rotation(stamp, truth, target)
            record(stamp, readings | command | truths | ({"relnav/port": port} if port else {}))
            if contact := contact_of(target, chaser, elapsed):
                return contact
    return None
