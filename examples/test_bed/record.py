"""Write the bags that a lab would record on the simulated test bed."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from bed import MASS, Approach, Array, Bed
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

START = 1_800_000_000  # s of Unix time
_STORE = get_typestore(Stores.ROS2_JAZZY)

Entry = tuple[str, Any]  # a topic and a message


def _new(kind: str, *fields: Any) -> Any:
    return _STORE.types[kind.replace("/", "/msg/")](*fields)


def _header(time: float, frame: str) -> Any:
    stamp = _new("builtin_interfaces/Time", *divmod(START * 10**9 + round(time * 1e9), 10**9))
    return _new("std_msgs/Header", stamp, frame)


def _poses(
    topic: str, frame: str, times: Array, positions: Array, rotations: Rotation
) -> Iterator[Entry]:
    for time, position, quaternion in zip(times, positions, rotations.as_quat(), strict=True):
        point = _new("geometry_msgs/Point", *position)
        pose = _new("geometry_msgs/Pose", point, _new("geometry_msgs/Quaternion", *quaternion))
        yield topic, _new("geometry_msgs/PoseStamped", _header(time, frame), pose)


def messages(run: Approach) -> Iterator[Entry]:
    yield from _poses("/camera/tag_pose", "camera_optical", *run.camera(0.25))
    yield from _poses("/mocap/chaser", "room", *run.motion_capture(False, 1 / 30))
    yield from _poses("/mocap/target", "room", *run.motion_capture(True, 1 / 20))
    times = np.arange(-1.0, run.seconds + 1.0, 0.1)
    for time, quaternion in zip(times, run.attitude(times).as_quat(), strict=True):
        fields = _header(time, "room"), _new("geometry_msgs/Quaternion", *quaternion)
        yield "/imu/attitude", _new("geometry_msgs/QuaternionStamped", *fields)
    no_torque = _new("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
    for time, force in zip(run.control_times, MASS * run.commands, strict=True):
        wrench = _new("geometry_msgs/Wrench", _new("geometry_msgs/Vector3", *force), no_torque)
        yield "/control/wrench", _new("geometry_msgs/WrenchStamped", _header(time, "room"), wrench)


def _stamp(entry: Entry) -> int:
    message = entry[1]
    time = (message.transforms[0] if hasattr(message, "transforms") else message).header.stamp
    return time.sec * 10**9 + time.nanosec


def write_bag(path: Path, entries: Iterable[Entry]) -> Path:
    with Writer(path, version=8) as writer:
        connections = {}
        for entry in sorted(entries, key=_stamp):
            (topic, message), kind = entry, entry[1].__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=_STORE)
            writer.write(connections[topic], _stamp(entry), _STORE.serialize_cdr(message, kind))
    return path


def record(folder: Path, bed: Bed, seed: int, runs: int, seconds: float = 60.0) -> list[Path]:
    flown = (Approach(bed, np.random.default_rng((seed, n)), seconds) for n in range(1, runs + 1))
    return [write_bag(folder / f"run_{n}", messages(run)) for n, run in enumerate(flown, 1)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a folder for the bags")
    parser.add_argument("--runs", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if earlier := sorted(arguments.out.glob("run_*")):
        parser.error(f"{earlier[0]} exists already; choose another --out")
    bed = Bed.drawn(arguments.seed)
    print("wrote", *record(arguments.out, bed, arguments.seed, arguments.runs))
    print(
        f"The camera is {bed.delay:.3f} s late. Its lever arm is {bed.lever_arm.round(3)} m, "
        f"and thrust.scale is {bed.thrust_scale:.3f}."
    )


if __name__ == "__main__":
    main()
