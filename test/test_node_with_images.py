"""The node with a camera, on each detector's own messages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

pytest.importorskip("rclpy")

from detector_messages import BOXES, BY_TOPIC, boxes, camera_info, tag_corners
from rclpy.qos import qos_profile_sensor_data
from tag_flights import fly, inputs_of, near, settings_of, simulated

from eqf_relnav import Keypoints, Status
from eqf_relnav.logs.messages import stamp_of, xyz
from eqf_relnav.logs.topics import PORT, UPDATE
from eqf_relnav.navigation.sensor_topics import sensor_topics
from eqf_relnav.ros.message_classes import is_installed, message_class
from eqf_relnav.settings.parameter_files import parameter_file_text
from eqf_relnav.settings.table import CAMERA_INFO_TYPE, IMAGE_TYPES, TAG_CORNERS
from support import CLI, S, recorded_updates


def blank(type_name):
    return message_class(type_name)()


def started(stack, run, kind):
    settings = settings_of(run, {**BY_TOPIC, "sensors.camera.type": kind})
    (config := stack.folder / "nav.yaml").write_text(parameter_file_text(settings, "a test"))
    return settings, stack.start_filter(config=config)


@pytest.mark.parametrize("kind", IMAGE_TYPES)
def test_a_detector_and_its_camera_info_lead_to_the_port_with_no_relay(stack, kind):
    if not is_installed(kind):
        pytest.skip(f"{kind} is not installed")
    run = simulated(0, near(8.0))
    settings, process = started(stack, run, kind)
    stack.use_sensor_topics(sensor_topics(settings))
    stack.listen(PORT)
    stack.connect()
    stack.logged(process, "no intrinsics on /camera/info")
    info = message_class(CAMERA_INFO_TYPE)
    lens = stack.node.create_publisher(info, "camera/info", qos_profile_sensor_data)
    stack.wait(lens.get_subscription_count)
    lens.publish(camera_info(blank, kind == TAG_CORNERS))
    stack.diagnosed(lambda report: "intrinsics" not in str(report))
    for item in inputs_of(run):
        if item.stamp != stack.now:
            stack.set_clock(item.stamp)
        if isinstance(item, Keypoints) and kind in (TAG_CORNERS, BOXES):
            message = (boxes if kind == BOXES else tag_corners)(blank, item)
            stack.publishers["camera/target"].publish(message)
        else:
            stack.send(item)
    stack.wait(lambda: len(stack.heard[UPDATE]) == 41)
    stack.set_clock(end := stack.now + S // 10)
    stack.wait(lambda: stack.heard[PORT] and stamp_of(stack.heard[PORT][-1].header.stamp) == end)

    pose, port = fly(run).navigator.chaser_in_port(end), stack.heard[PORT][-1].pose
    assert pose.status is Status.TRACKING
    assert_allclose(xyz(port.pose.position), pose.position, atol=1e-4)
    assert_allclose(port.covariance[::7], pose.covariance.diagonal()[:6], rtol=0.01)
    assert stack.dump_parameters()["tags.front.size"] == 0.3


@pytest.mark.skipif(is_installed(TAG_CORNERS), reason="apriltag_msgs is installed")
def test_a_missing_package_is_named(stack):
    _, process = started(stack, simulated(0, near(1.0)), TAG_CORNERS)
    stack.logged(process, "install the ROS package apriltag_msgs")


@pytest.mark.skipif(not is_installed(TAG_CORNERS), reason="apriltag_msgs is not installed")
@pytest.mark.parametrize(("kind", "message_of"), [(TAG_CORNERS, tag_corners), (BOXES, boxes)])
def test_a_bag_has_the_detectors_types_as_their_packages_have_them(kind, message_of):
    from rclpy.serialization import serialize_message

    from eqf_relnav.logs.bags.typestore import typestore
    from eqf_relnav.logs.message_readers import message_reader

    run = simulated(0, near(1.0))
    image = next(item for item in inputs_of(run) if isinstance(item, Keypoints))
    data = serialize_message(message_of(blank, image))
    read = message_reader("camera/target", settings_of(run, {"sensors.camera.type": kind}))
    (found,) = read(typestore().deserialize_cdr(data, kind))
    assert found.ids == image.ids and np.allclose(found.pixels, image.pixels)


@pytest.mark.long
def test_the_scenario_runs_live_and_is_recorded(stack):
    out = stack.folder / "out"
    process = stack.start(*CLI, "live", "tags", "--duration", 12, "--speed", 4, "--out", out)
    assert stack.finish(process) == 0
    updates = recorded_updates(out / "bag")
    assert len(updates) == 61 and updates[-1].status is Status.TRACKING
