"""The inertial flight as sensors on any mount see it, and as a stack's own messages carry it."""

import numpy as np
from inertial_flight import START, _attitude
from scipy.spatial.transform import Rotation

from eqf_relnav import Attitude, ChaserOrbit, Force, RangeBearing, StaticTransform, Transform
from eqf_relnav.logs.messages import fill_record, fill_transform, set_time, set_xyz
from support import S

TF_TYPE, ODOMETRY = "tf2_msgs/msg/TFMessage", "nav_msgs/msg/Odometry"


def _as_read(item):
    """With tuples of floats, as a reader of messages gives."""
    return item._make(tuple(v.tolist()) if isinstance(v, np.ndarray) else v for v in item)


def surroundings(flight, seconds, body="chaser_body"):
    """The chaser's orbit, attitude and force."""
    items = (item for item in flight.inputs("chaser") if type(item) is not RangeBearing)
    items = (item._replace(frame=body) if type(item) is Force else item for item in items)
    return [_as_read(item) for item in items if item.stamp <= START + seconds * S]


def sightings(flight, seconds, frame, mount_at, angle=1e-4, distance=0.02, seed=0):
    """`mount_at(t)` is the sensor's rotation and lever arm. The noise is drawn in the body."""
    rng = np.random.default_rng(seed)
    for t in range(seconds + 1):
        rotation, lever_arm = mount_at(t)
        sight = _attitude(t).inv().apply(flight.target[t, :3] - flight.chaser[t, :3]) - lever_arm
        sight = Rotation.from_rotvec(angle * rng.normal(size=3)).apply(sight)
        sight *= 1.0 + distance * rng.normal() / np.linalg.norm(sight)
        seen = tuple(rotation.inv().apply(sight).tolist())
        yield RangeBearing(START + t * S, seen, float(np.linalg.norm(sight)), frame=frame)


def link(kind, stamp, parent, child, rotation=None, origin=(0.0, 0.0, 0.0)):
    quaternion = (Rotation.identity() if rotation is None else rotation).as_quat().tolist()
    return kind(stamp, tuple(map(float, origin)), tuple(quaternion), child, parent)


def in_order(*streams):
    return sorted((item for stream in streams for item in stream), key=lambda item: item.stamp)


def _set_quaternion(field, values):
    field.x, field.y, field.z, field.w = map(float, values)


def message_of(blank, kind, item, frame=None, child="", variances=None):
    """`blank` makes an empty message of a type, for rclpy or for rosbags."""
    message, name = blank(kind), kind.rpartition("/")[2]
    if isinstance(item, (StaticTransform, Transform)):
        message.transforms = [fill_transform(blank("geometry_msgs/msg/TransformStamped"), item)]
        return message
    if isinstance(item, (ChaserOrbit, Force)) or name == "QuaternionStamped":
        return fill_record(message, _as_read(item), "")
    set_time(message.header.stamp, item.stamp)
    message.header.frame_id = item.frame if frame is None else frame
    if name in ("PointStamped", "Vector3Stamped"):
        set_xyz(message.point if name == "PointStamped" else message.vector, item.bearing)
    elif name == "Imu":
        _set_quaternion(message.orientation, item.quaternion)
        message.orientation_covariance[::4] = variances or 0.0
    else:
        pose = blank("geometry_msgs/msg/Pose")
        if isinstance(item, Attitude):
            _set_quaternion(pose.orientation, item.quaternion)
        else:
            set_xyz(pose.position, item.bearing)
        if name == "PoseArray":
            message.poses = [pose]
        elif name == "PoseStamped":
            message.pose = pose
        else:
            message.pose.pose = pose
            message.pose.covariance[::7] = variances or 0.0
    if name == "Odometry":
        message.child_frame_id = child
    return message


def write_stack_bag(path, entries):
    """`entries` are a time of receipt, a topic and a message of rosbags'."""
    from rosbags.rosbag2 import Writer

    from eqf_relnav.logs.bags.typestore import typestore

    with Writer(path, version=8) as writer:
        connections = {}
        for received, topic, message in entries:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=typestore())
            writer.write(connections[topic], received, typestore().serialize_cdr(message, kind))
    return path
