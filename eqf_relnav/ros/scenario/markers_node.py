"""Markers for RViz: both paths, the 3σ ellipsoid, the target's axes, and the free drift."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

from eqf_relnav.common import so3
from eqf_relnav.common.matrices import Array
from eqf_relnav.logs.messages import read_state, read_target, set_xyz, stamp_of
from eqf_relnav.logs.topics import DRIFT_PATH, FREE_DRIFT, STATE, TARGET, TRUE_TARGET, TRUTH
from eqf_relnav.navigation.results import Status
from eqf_relnav.ros.message_classes import class_of
from eqf_relnav.ros.names import MARKERS
from eqf_relnav.ros.rviz_view import FIRST_RANGE, scene_size
from eqf_relnav.ros.timers import steady_timer

_MAX_POINTS = 2000
_LINE_WIDTH, _AXIS_LENGTH = 0.003, 0.2  # as shares of the scene's size
_COLOURS = {STATE: (0.2, 0.6, 1.0, 1.0), TRUTH: (0.9, 0.9, 0.9, 1.0)}
_TRACKING, _OTHERWISE = (0.2, 0.9, 0.4, 0.5), (1.0, 0.5, 0.1, 0.5)
_SAFE, _UNSAFE = (0.9, 0.8, 0.2), (1.0, 0.1, 0.1)


def _ellipsoid(covariance: Array) -> tuple[list[float], list[float]]:
    """The 3σ diameters, and the quaternion of their axes."""
    variances, axes = np.linalg.eigh(covariance)
    # Turning two axes round gives the same ellipsoid; pick the form that divides safely.
    axes *= np.where(np.diag(axes) < 0.0, -1.0, 1.0)
    if np.linalg.det(axes) < 0.0:
        axes[:, np.argmin(np.diag(axes))] *= -1.0
    w = 0.5 * math.sqrt(1.0 + np.trace(axes))
    twist = (axes - axes.T)[(2, 0, 1), (1, 2, 0)] / (4.0 * w)
    return (6.0 * np.sqrt(np.abs(variances))).tolist(), [*twist.tolist(), w]


class MarkersNode(Node):
    def __init__(self) -> None:
        super().__init__(MARKERS)
        self._latest: dict[str, Any] = {}
        self._paths: dict[str, list[Point]] = {STATE: [], TRUTH: []}
        self._drawn = dict.fromkeys(self._paths, 0)
        self._size = 0.0  # m, from the first estimate
        for topic in (*self._paths, TARGET, TRUE_TARGET):
            keep = functools.partial(self._keep, topic)
            self.create_subscription(class_of(topic), topic, keep, 1)
        self._drift: dict[str, Any] = {}
        for topic in (FREE_DRIFT, DRIFT_PATH):
            keep = functools.partial(self._keep_drift, topic)
            self.create_subscription(class_of(topic), topic, keep, 1)
        self._publisher = self.create_publisher(MarkerArray, "relnav/markers", 1)
        steady_timer(self, 0.25, self._draw)

    def _keep(self, topic: str, message: Any) -> None:
        if message.status == Status.WAITING:
            return
        self._latest[topic] = message
        if topic == STATE and not self._size:
            distance = math.hypot(*read_state(message).position)
            self._size = scene_size(distance)
            self.get_logger().info(FIRST_RANGE.format(distance))

    def _keep_drift(self, topic: str, message: Any) -> None:
        self._drift[topic] = message

    def _free_drift(self) -> Iterator[Marker]:
        """The path and the keep-out sphere, in red if the one may enter the other."""
        drift, path = self._drift.get(FREE_DRIFT), self._drift.get(DRIFT_PATH)
        if not (drift and path and path.poses):
            return
        colour = _SAFE if drift.entry_time == math.inf else _UNSAFE
        line = self._marker(drift, "free_drift", Marker.LINE_STRIP, (*colour, 1.0))
        line.points = [pose.pose.position for pose in path.poses]
        line.scale.x = _LINE_WIDTH * self._size
        sphere = self._marker(drift, "keep_out", Marker.SPHERE, (*colour, 0.2))
        set_xyz(sphere.scale, [2.0 * drift.radius] * 3)
        yield from (line, sphere)

    def _marker(self, message: Any, name: str, kind: int, colour: tuple[float, ...]) -> Marker:
        marker = Marker(ns=name, type=kind)
        marker.header.frame_id = message.header.frame_id
        marker.color.r, marker.color.g, marker.color.b, marker.color.a = colour
        return marker

    def _axes(self, topic: str, message: Any) -> Iterator[Marker]:
        """Red, green and blue while the rotation is tracking; the truth's are thin and grey."""
        is_true, R = topic == TRUE_TARGET, so3.from_quaternion(read_target(message).orientation)
        length = _AXIS_LENGTH * self._size
        for number, axis in enumerate(np.eye(3).tolist()):
            colour = (*axis, 1.0) if message.status == Status.TRACKING else _OTHERWISE
            arrow = self._marker(
                message, topic, Marker.ARROW, _COLOURS[TRUTH] if is_true else colour
            )
            arrow.id, arrow.points = number, [Point(), Point()]
            set_xyz(arrow.points[1], (length * R[:, number]).tolist())
            arrow.scale.x = (0.01 if is_true else 0.04) * length
            arrow.scale.y = 2.0 * arrow.scale.x
            yield arrow

    def _draw(self) -> None:
        markers = list(self._free_drift())
        for topic, message in self._latest.items():
            if topic not in self._paths:
                markers += self._axes(topic, message)
                continue
            path, stamp = self._paths[topic], stamp_of(message.header.stamp)
            if stamp < self._drawn[topic]:
                path.clear()  # the clock went back
            if stamp != self._drawn[topic]:
                path.append(message.position)
            if len(path) > _MAX_POINTS:
                del path[1::2]
            self._drawn[topic] = stamp
            line = self._marker(message, topic, Marker.LINE_STRIP, _COLOURS[topic])
            line.points, line.scale.x = path, _LINE_WIDTH * self._size
            markers.append(line)
        if message := self._latest.get(STATE):
            colour = _TRACKING if message.status == Status.TRACKING else _OTHERWISE
            sphere = self._marker(message, "3_sigma", Marker.SPHERE, colour)
            diameters, quaternion = _ellipsoid(read_state(message).covariance[:3, :3])
            sphere.pose.position, sphere.pose.orientation.w = message.position, quaternion[3]
            set_xyz(sphere.pose.orientation, quaternion[:3])
            set_xyz(sphere.scale, diameters)
            self._publisher.publish(MarkerArray(markers=[*markers, sphere]))
