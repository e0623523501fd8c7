"""Real AprilTags are rendered, OpenCV finds them, and the filter tracks on its corners."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from tag_flights import fly, near, settings_of, simulated

from eqf_relnav.logs.bags.typestore import blank_message
from eqf_relnav.logs.message_readers import message_reader
from eqf_relnav.logs.messages import set_time
from eqf_relnav.settings.table import TAG_CORNERS

cv2 = pytest.importorskip("cv2")
FAMILY = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11)
FOCAL_LENGTH, SIZE, FINER = 700.0, (480, 360), 4  # px, px, and how much finer it is drawn
CENTRE = ((SIZE[0] - 1) / 2, (SIZE[1] - 1) / 2)
CELL = 16  # px of a print, which has 8 cells within a white margin of one


def printed(number):
    """Upright, as the apriltag library has it. OpenCV draws it turned by half a turn."""
    drawn = cv2.aruco.generateImageMarker(FAMILY, number, 8 * CELL)[::-1, ::-1]
    return np.pad(drawn, CELL, constant_values=255)


def rendered(tags, R, t, rng):
    """`tags` has each one's id, size, position and rotation. T is at R and t in the camera."""
    K = np.array([[FOCAL_LENGTH, 0, CENTRE[0]], [0, FOCAL_LENGTH, CENTRE[1]], [0, 0, 1]])
    finer = np.array([[FINER, 0, (FINER - 1) / 2], [0, FINER, (FINER - 1) / 2], [0, 0, 1]])
    canvas = np.full((FINER * SIZE[1], FINER * SIZE[0]), 128, np.uint8)
    for number, size, position, rotation in tags:
        axes, origin = R @ Rotation.from_quat(rotation).as_matrix(), R @ position + t
        if axes[:, 2] @ origin < -0.4 * np.linalg.norm(origin):
            # A print's rows go down, against the tag's y.
            step, middle = size / (8 * CELL), 5 * CELL - 0.5
            to_tag = np.array([[step, 0, -step * middle], [0, -step, step * middle], [0, 0, 1]])
            H = finer @ K @ np.column_stack((axes[:, 0], axes[:, 1], origin)) @ to_tag
            cv2.warpPerspective(
                printed(number), H, canvas.shape[::-1], canvas, borderMode=cv2.BORDER_TRANSPARENT
            )
    sharp = cv2.resize(canvas, SIZE, interpolation=cv2.INTER_AREA).astype(float)
    noisy = 0.8 * cv2.GaussianBlur(sharp, (0, 0), 0.6) + 20.0 + rng.normal(size=sharp.shape) * 2.0
    return noisy.clip(0, 255).astype(np.uint8)


def detected(picture, stamp):
    """As apriltag_ros would publish them."""
    options = cv2.aruco.DetectorParameters()
    options.cornerRefinementMethod = cv2.aruco.CORNER_REFINE_APRILTAG
    corners, numbers, _ = cv2.aruco.ArucoDetector(FAMILY, options).detectMarkers(picture)
    message = blank_message(TAG_CORNERS)
    set_time(message.header.stamp, stamp)
    for found, number in zip(corners, () if numbers is None else numbers.ravel(), strict=True):
        tag = blank_message("apriltag_msgs/msg/AprilTagDetection")
        tag.id, tag.corners = int(number), []
        # OpenCV's go clockwise from the bottom right. This refinement is the library's own, and
        # so counts from the corner of the first pixel too.
        for u, v in found.reshape(4, 2)[[1, 0, 3, 2]].tolist():
            tag.corners.append(blank_message("apriltag_msgs/msg/Point"))
            tag.corners[-1].x, tag.corners[-1].y = u, v
        message.detections.append(tag)
    return message


def test_it_tracks_on_the_corners_that_a_real_detector_finds():
    run, rng = simulated(0, near(24.0, 5.0)), np.random.default_rng(0)
    scenario, (sensor,) = run.scenario, run.sensors
    keys = "id", "size", "position", "rotation"
    values = scenario.values.with_tags()
    tags = [[values[f"tags.{name}.{key}"] for key in keys] for name in scenario["tag_names"]]
    told = {"sensors.camera.type": TAG_CORNERS, "target_body.model_stddev": 5e-4}
    told["sensors.camera.camera.intrinsics"] = [FOCAL_LENGTH, FOCAL_LENGTH, *CENTRE]
    told["sensors.camera.pixel.stddev"] = 0.15
    read, to_camera = (
        message_reader("camera/target", settings_of(run, told)),
        sensor.mount.to_body.T,
    )

    def photographed(image, seconds):
        row = np.searchsorted(run.times, seconds - 1e-6)
        R = to_camera @ Rotation.from_quat(run.true_rotation[row, :4]).as_matrix()
        t = to_camera @ (-run.truth.state[row, :3] - sensor.bearing_lever[row])
        return read(detected(rendered(tags, R, t, rng), image.stamp))

    flown = fly(run, told, photographed)
    late = flown.times > 10.0
    assert flown.tracking[late].all() and not flown.misleading.any()
    assert not flown.findings and not flown.refusals
    assert (flown.errors[late].mean(axis=0) < (0.004, 0.002)).all()
