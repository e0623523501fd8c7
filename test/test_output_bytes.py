"""What goes out as bytes is what rclpy would have made of the message."""

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message

from eqf_relnav import Outcome, Settings, Status
from eqf_relnav.ros.message_classes import is_installed
from eqf_relnav.ros.node.byte_publisher import BytePublisher
from eqf_relnav.ros.node.output_messages import OutputMessages
from eqf_relnav.settings.table import TF_TYPE

STATE = (3, 3, (6, 6))
FORMS = {
    "state": (STATE, [(Status.TRACKING,), (Status.LOST,)]),
    "pose": (STATE, [()]),
    "odometry": (STATE, [()]),
    "target": ((4, 3, (6, 6)), [(Status.WAITING,), (Status.COASTING,)]),
    "port": ((3, 4, (6, 6), 3, 3, (6, 6)), [("frames.body",), ("frames.chaser",)]),
    "protection": ((3, 3, 1), [()]),
    "update": ((*STATE, 16), [(Status.LOST, Outcome.FUSED, Outcome.REJECTED)]),
    "transforms": ((3, 4, 3, 4), [("frames.orbital", "frames.target", "frames.port")]),
}


@pytest.mark.parametrize("length", range(1, 9))  # which moves all that follows a frame's name
@pytest.mark.parametrize("name", FORMS)
def test_each_number_and_the_stamp_land_in_their_fields(name, length):
    if name == "transforms" and not is_installed(TF_TYPE):
        pytest.skip("tf2_msgs is not installed")
    build = getattr(OutputMessages(Settings({"frames.orbital": "o" * length})), name)
    (shapes, variants), rng, sent = FORMS[name], np.random.default_rng(length), []
    publisher = BytePublisher(sent.append, build)
    for variant in variants * 2:
        stamp = int(rng.integers(2 * 10**18))
        arrays = [rng.normal(size=shape).T for shape in shapes]
        publisher.publish(stamp, arrays, *variant)
        expected = build(stamp, arrays, *variant)
        assert deserialize_message(sent[-1], type(expected)) == expected
