"""The message types for rosbags. Ours are from the same msg/ files that ROS builds."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from eqf_relnav.common.resources import share
from eqf_relnav.common.stamps import SECOND
from eqf_relnav.logs.message_readers import message_reader
from eqf_relnav.logs.topics import TYPES
from eqf_relnav.navigation.inputs import Thrust
from eqf_relnav.navigation.results import Finding, Refusal
from eqf_relnav.settings.checked import Settings
from eqf_relnav.settings.wiring import connections
from eqf_relnav.simulation.run import Record

Decoded = Sequence[Record | Refusal]

UNDECODABLE = (SerdeError, struct.error, ValueError, AssertionError, IndexError, TypeError)
_HEADER, _VECTOR = struct.Struct("<4xiII").unpack_from, struct.Struct("<3d").unpack_from
_HEADED, _RESULTS = "std_msgs/Header header", "ObjectHypothesisWithPose[] results"
# The fields of the detectors' types, which rosbags does not know.
_OTHER_PACKAGES = {
    "apriltag_msgs/Point": "float64 x; float64 y",
    "apriltag_msgs/AprilTagDetection": "string family; int32 id; int32 hamming; float32 goodness; "
    "float32 decision_margin; Point centre; Point[4] corners; float64[9] homography",
    "apriltag_msgs/AprilTagDetectionArray": f"{_HEADED}; AprilTagDetection[] detections",
    "vision_msgs/Point2D": "float64 x; float64 y",
    "vision_msgs/Pose2D": "Point2D position; float64 theta",
    "vision_msgs/BoundingBox2D": "Pose2D center; float64 size_x; float64 size_y",
    "vision_msgs/BoundingBox3D": "geometry_msgs/Pose center; geometry_msgs/Vector3 size",
    "vision_msgs/ObjectHypothesis": "string class_id; float64 score",
    "vision_msgs/ObjectHypothesisWithPose": "ObjectHypothesis hypothesis; "
    "geometry_msgs/PoseWithCovariance pose",
    "vision_msgs/Detection2D": f"{_HEADED}; {_RESULTS}; BoundingBox2D bbox; string id",
    "vision_msgs/Detection3D": f"{_HEADED}; {_RESULTS}; BoundingBox3D bbox; string id",
    "vision_msgs/Detection2DArray": f"{_HEADED}; Detection2D[] detections",
    "vision_msgs/Detection3DArray": f"{_HEADED}; Detection3D[] detections",
}


@functools.cache
def typestore() -> Typestore:
    store = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted((share() / "msg").glob("*.msg")):
        store.register(get_types_from_msg(path.read_text("utf-8"), f"eqf_relnav/msg/{path.stem}"))
    for name, fields in _OTHER_PACKAGES.items():
        store.register(get_types_from_msg(fields.replace("; ", "\n"), name.replace("/", "/msg/")))
    return store


def blank_message(type_name: str) -> Any:
    store, fields = typestore(), {}
    detail: Any
    for name, (kind, detail) in store.fielddefs[type_name][1]:
        if kind == Nodetype.NAME:
            fields[name] = blank_message(detail)
        elif kind == Nodetype.BASE:
            fields[name] = "" if detail[0] == "string" else 0
        elif kind == Nodetype.SEQUENCE:
            (of_element, element), _ = detail
            is_of_numbers = of_element == Nodetype.BASE and element[0] != "string"
            fields[name] = np.zeros(0, element[0]) if is_of_numbers else []
        else:
            fields[name] = np.zeros(detail[1])
    return store.types[type_name](**fields)


def records_decoder(
    topic: str, settings: Settings, on_finding: Callable[[Finding], object] = lambda _: None
) -> Callable[[bytes], Decoded]:
    """From a serialised message on one of our topics to its records. Raises one of UNDECODABLE."""
    deserialize, read = typestore().deserialize_cdr, message_reader(topic, settings, on_finding)
    connection = connections(settings).get(topic)
    type_name = connection.type if connection else TYPES[topic]

    def decode(data: bytes) -> Decoded:
        return read(deserialize(data, type_name))

    def decode_range(data: bytes) -> Decoded:
        try:
            return decode(data)
        except UNDECODABLE:
            return decode(data + bytes(4))  # Humble's has no variance at its end

    def decode_thrust(data: bytes) -> Decoded:
        # Nearly all of a bag's messages are these, so they skip the general decoder.
        sec, nanosec, length = _HEADER(data)
        start = 4 + (12 + length + 7) // 8 * 8
        if data[1] != 1 or len(data) != start + 48:
            return decode(data)
        fields = (sec * SECOND + nanosec, _VECTOR(data, start), data[16 : 15 + length].decode())
        return (tuple.__new__(Thrust, fields),)

    special = {TYPES["range"]: decode_range, TYPES["chaser/thrust"]: decode_thrust}
    return special.get(type_name, decode)


def decoder(topic: str) -> Callable[[bytes], Record | Refusal]:
    """As `records_decoder`, for a usual topic with one record to a message."""
    decode = records_decoder(topic, Settings())
    return lambda data: decode(data)[0]
