"""A GNC stack in miniature: it feeds the filter, and uses the estimate only while it tracks."""

import contextlib

import rclpy
from geometry_msgs.msg import Vector3
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from std_msgs.msg import Header

from eqf_relnav import ephemeris_from_inertial
from eqf_relnav.msg import RangeBearing, RelativeState, TargetEphemeris


class Client(Node):
    def __init__(self) -> None:
        super().__init__("example_client")
        self.ephemeris = self.create_publisher(TargetEphemeris, "target/ephemeris", 10)
        self.sensor = self.create_publisher(RangeBearing, "range_bearing", 10)
        self.create_subscription(RelativeState, "relnav/state", self.on_state, 10)
        self.create_timer(0.2, self.measure)

    def measure(self) -> None:
        now = self.get_clock().now()
        header = Header(stamp=now.to_msg(), frame_id="target_lvlh")

        # Your orbit determination gives the target's inertial position and velocity.
        target = ephemeris_from_inertial(now.nanoseconds, (7378137, 0, 0), (0, 7350.1, 0))
        message = TargetEphemeris(header=header)
        for name in ("omega", "alpha", "position", "pole"):
            field = getattr(message, name)
            field.x, field.y, field.z = getattr(target, name)
        self.ephemeris.publish(message)

        # The chaser is 100 m ahead on the V-bar, so it sees the target behind it.
        self.sensor.publish(RangeBearing(header=header, bearing=Vector3(x=-1.0), range=100.0))

    def on_state(self, state: RelativeState) -> None:
        if state.status == RelativeState.TRACKING:
            text = f"tracking: {state.position.x:.2f} ± {state.covariance[0] ** 0.5:.2f} m ahead"
            self.get_logger().info(text, throttle_duration_sec=1.0)


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Client())
