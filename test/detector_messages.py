"""An image of the scenario `tags` as each detector would publish it. `blank` makes a message."""

import numpy as np
from scipy.spatial.transform import Rotation

from eqf_relnav.logs.messages import set_time, set_xyz, set_xyzw
from eqf_relnav.settings.table import CAMERA_INFO_TYPE, NAMED_POSES, SENSOR_TYPES, TAG_CORNERS

BOXES = SENSOR_TYPES["Detection2DArray"]
BY_TOPIC = {"sensors.camera.camera.intrinsics": None, "sensors.camera.camera_info": "camera/info"}


def _headed(blank, type_name, stamp):
    message = blank(type_name)
    set_time(message.header.stamp, stamp)
    message.header.frame_id = "camera"
    return message


def camera_info(blank, is_rectified, stamp=0):
    """Of a sensor with twice the pixels, which is cut and binned. Its other half is nonsense."""
    message = _headed(blank, CAMERA_INFO_TYPE, stamp)
    true = np.array([[2400.0, 0.0, 1919.0 + 100], [0.0, 2400.0, 1199.0 + 40], [0.0, 0.0, 1.0]])
    K, P = (0.5 * true, true) if is_rectified else (true, 0.5 * true)
    message.k, message.p = K.ravel(), np.pad(P, ((0, 0), (0, 1))).ravel()
    distortion = [-0.3 * is_rectified, 0.0, 0.0, 0.0, 0.0]
    message.d = np.array(distortion) if isinstance(message.d, np.ndarray) else distortion
    message.distortion_model, message.binning_x, message.binning_y = "plumb_bob", 2, 2
    message.roi.x_offset, message.roi.y_offset = 100, 40
    return message


def tag_corners(blank, image):
    message, detections = _headed(blank, TAG_CORNERS, image.stamp), []
    for first in range(0, len(image.ids), 4):
        tag = blank("apriltag_msgs/msg/AprilTagDetection")
        tag.id, corners = image.ids[first] // 4, [blank("apriltag_msgs/msg/Point") for _ in "1234"]
        for corner, (u, v) in zip(corners, image.pixels[first:], strict=False):
            corner.x, corner.y = u + 0.5, v + 0.5
        tag.corners = corners
        detections.append(tag)
    message.detections = detections
    return message


def _named(blank, type_name, class_id):
    """Beside a less likely name."""
    detection, results = blank(type_name.removesuffix("Array")), []
    for name, score in (("something", 0.1), (class_id, 0.9)):
        results.append(blank("vision_msgs/msg/ObjectHypothesisWithPose"))
        results[-1].hypothesis.class_id, results[-1].hypothesis.score = name, score
    detection.results = results
    return detection


def boxes(blank, image):
    message = _headed(blank, BOXES, image.stamp)
    detections = [_named(blank, BOXES, str(number)) for number in image.ids]
    for detection, pixel in zip(detections, image.pixels, strict=True):
        detection.bbox.center.position.x, detection.bbox.center.position.y = pixel
    message.detections = detections
    return message


def tag_poses(blank, image, run, rng):
    """From the truth, with noise: 1 mrad in bearing, 0.3% in range, 0.02 rad in orientation."""
    (sensor,), values = run.sensors, run.scenario.values.with_tags()
    row = np.searchsorted(run.offsets, image.stamp - run.scenario.start)
    to_camera = Rotation.from_matrix(sensor.mount.to_body.T)
    R, message = (
        Rotation.from_quat(run.true_rotation[row, :4]),
        _headed(blank, NAMED_POSES, image.stamp),
    )
    detections = []
    for number in sorted({point // 4 for point in image.ids}):
        name = values["tag_names"][number]
        detection = _named(blank, NAMED_POSES, (name, f"tag36h11:{number}")[number % 2])
        sight = R.apply(np.array(values[f"tags.{name}.position"])) - run.truth.state[row, :3]
        turn, flaw = (Rotation.from_rotvec(size * rng.normal(size=3)) for size in (1e-3, 0.02))
        sight = (turn * to_camera).apply(sight - sensor.bearing_lever[row])
        orientation = flaw * to_camera * R * Rotation.from_quat(values[f"tags.{name}.rotation"])
        pose = detection.results[1].pose.pose
        set_xyz(pose.position, (sight * (1.0 + 3e-3 * rng.normal())).tolist())
        set_xyzw(pose.orientation, orientation.as_quat().tolist())
        detections.append(detection)
    message.detections = detections
    return message
