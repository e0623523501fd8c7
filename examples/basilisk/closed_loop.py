"""One flight from 1 km to contact: Basilisk, sensors, the node, guidance, and round again."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import guidance
import numpy as np
from avionics import MEASUREMENTS, Messages, Sensors, force_message, truth_message
from flight import CHASER_MASS, MEAN_MOTION, Flight, Truth, hill_from_lvlh
from lockstep import filter_node
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import StoragePlugin, Writer
from scipy.spatial.transform import Rotation

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.bags.typestore import typestore

START = 946_728_000 * SECOND  # J2000, when the Earth's pole was the inertial z, as it is here
STEP = SECOND // 2
TIME_LIMIT = 3000 * SECOND
GLARE = range(400 * SECOND, 460 * SECOND)  # the Sun blinds the camera and the lidar
DISTURBANCE = "disturbance.acceleration:=0.001"  # m/s², stated in flights with an upset
LEAK, LEAK_RANGE = 1e-4, 20.0  # m/s², and the m at which it begins
BLIND_RANGE, SAFE_RANGE = 4.0, 8.0  # m at which the sensors fail, and at which an abort is over


class Contact(NamedTuple):
    time: float  # s from the start
    lateral_miss: float  # m from the docking axis
    closing_speed: float  # m/s
    misalignment: float | None = None  # rad between the two ports, where the target turns


class Abort(NamedTuple):
    time: float  # s from the start, at which guidance decided on it
    gap: float  # m: the least that was left to contact
    corridor_share: float  # the most of the corridor's width that the chaser used meanwhile


def contact_in(truth: Truth, elapsed: int) -> Contact | None:
    """The contact, if the chaser has come to the plane of the target's docking port."""
    along, *across = truth.position
    closing_speed, *_ = truth.velocity
    if along < -guidance.CONTACT_RANGE:
        return None
    return Contact(elapsed / SECOND, float(np.hypot(*across)), float(closing_speed))


@contextlib.contextmanager
def recorder(bag: Path) -> Iterator[Callable[[int, Messages], None]]:
    with Writer(bag, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
        connections = {}

        def record(stamp: int, messages: Messages) -> None:
            for topic, message in messages.items():
                if topic not in connections:
                    package, *_ = type(message).__module__.split(".")
                    connections[topic] = writer.add_connection(
                        f"/{topic}",
                        f"{package}/msg/{type(message).__name__}",
                        typestore=typestore(),
                    )
                writer.write(connections[topic], stamp, serialize_message(message))

        yield record


def fly(seed: int, config: Path, out: Path, upset: str = "") -> Contact | Abort | None:
    """Writes `bag` and `node.log` in `out`. Returns None if time runs out.

    The upset is a `leak`, or that leak and then sensors that go `blind`.
    """
    rng = np.random.default_rng(seed)
    flight, sensors = Flight(rng), Sensors(rng)
    leak = LEAK * Rotation.random(random_state=seed).apply([1.0, 0.0, 0.0])
    abort, is_blind = None, False
    with (
        filter_node(config, out / "node.log", MEASUREMENTS, *[DISTURBANCE] * bool(upset)) as node,
        recorder(out / "bag") as record,
    ):
        node.connect(START - STEP)
        for elapsed in range(0, TIME_LIMIT, STEP):
            stamp, truth = START + elapsed, flight.fly_to(elapsed)
            along, *across = truth.position
            if upset and along > -LEAK_RANGE:
                flight.leak = leak
            is_blind |= upset == "blind" and along > -BLIND_RANGE
            readings = sensors.inertial(stamp, truth)
            if elapsed not in GLARE and not is_blind:
                readings |= sensors.relative(stamp, truth)
            node.publish(readings)
            state = node.state_at(stamp)
            if upset and not abort and guidance.must_abort(state, node.protection_at(stamp)):
                abort = Abort(elapsed / SECOND, math.inf, 0.0)

            # The body is held on Hill axes, so guidance needs no attitude.
            wanted = guidance.acceleration(state, MEAN_MOTION, abort is not None)
            flight.command(force := CHASER_MASS * hill_from_lvlh(wanted))
            command = force_message(stamp, force)
            node.publish(command)

            record(
                stamp, readings | command | truth_message(stamp, truth) | {"relnav/state": state}
            )
            if contact := contact_in(truth, elapsed):
                return contact
            if abort:
                gap, share = (
                    -along - guidance.CONTACT_RANGE,
                    np.hypot(*across) / guidance.corridor(along),
                )
                abort = Abort(
                    abort.time, min(abort.gap, float(gap)), max(abort.corridor_share, float(share))
                )
                if along < -SAFE_RANGE:
                    return abort
    return None
