"""Real nodes in their own processes, and a real rclpy client to talk to them."""

import os
import subprocess
import time
from collections import defaultdict

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rosgraph_msgs.msg import Clock

from eqf_relnav import Range, RangeBearing
from eqf_relnav.common import kernel_cache
from eqf_relnav.logs.messages import read_state, set_time, stamp_of
from eqf_relnav.logs.sources import MessageWriter
from eqf_relnav.logs.topics import STATE, TRUTH_TOPICS, UPDATE
from eqf_relnav.ros.message_classes import class_of, installed_classes, message_class, qos_of
from support import CLI

PATIENCE = 150  # s; only a failing test waits this long


class Stack:
    def __init__(self, domain, folder):
        self.folder, self.context = folder, rclpy.Context()
        rclpy.init(context=self.context, domain_id=domain)
        self.node = rclpy.create_node("probe", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.heard, self.logs, self.publishers = defaultdict(list), {}, {}
        self.prefix, self.now = "", 0
        self.use_sensor_topics([])

    def use_sensor_topics(self, sensors):
        self.writer = MessageWriter(sensors, lambda name: message_class(name)(), "target_lvlh")

    def close(self):
        for process, log in self.logs.items():
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
            print(log.read_text())
        self.executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self.context)

    def start(self, *command, **options):
        log = self.folder / f"process-{len(self.logs)}.log"
        with log.open("w") as file:
            process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, **options)
        self.logs[process] = log
        return process

    def output(self, process):
        return self.logs[process].read_text()

    def start_filter(self, *ros_arguments, sim_time=True, **parameters):
        options = [f"{name.replace('__', '.')}:={value}" for name, value in parameters.items()]
        options = [word for p in (*options, f"use_sim_time:={sim_time}") for word in ("-p", p)]
        # In plain Python, as colcon users run it. The tests of `live` run the compiled code.
        command = (*CLI, "node", "filter", "--ros-args", *options, *ros_arguments)
        return self.start(*command, env={kernel_cache.SWITCH: kernel_cache.OFF, **os.environ})

    def listen(self, topic, kind=None, depth=2000):
        name, messages = topic if topic[0] == "/" else self.prefix + topic, self.heard[topic]
        return self.node.create_subscription(kind or class_of(topic), name, messages.append, depth)

    def connect(self, qos=None):
        """Wait until inputs reach the filter and its outputs reach us."""
        qos = qos or {}
        if not self.publishers:
            for topic, kind in installed_classes(self.writer.types).items():
                name = topic if topic[0] == "/" else self.prefix + topic
                if topic not in (*TRUTH_TOPICS, "orientation", "keypoints"):  # seldom read
                    profile = qos.get(topic, qos_of(topic))
                    self.publishers[topic] = self.node.create_publisher(kind, name, profile)
            self.clock = self.node.create_publisher(Clock, "/clock", 10)
            self.readers = [
                self.listen(STATE),
                self.listen(UPDATE),
                self.listen("/diagnostics", DiagnosticArray),
            ]
        self.wait(lambda: all(p.get_subscription_count() for p in self.publishers.values()))
        self.diagnostics()
        self.diagnostics()

    def wait(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, "timed out"
            self.executor.spin_once(0.01)
        return result

    def finish(self, process):
        self.wait(lambda: process.poll() is not None)
        return process.returncode

    def set_clock(self, stamp):
        """Returns the state that the filter publishes for that time."""
        self.now, message, seen = stamp, Clock(), len(self.heard[STATE])
        set_time(message.clock, stamp)

        def answer():
            self.clock.publish(message)
            return [m for m in self.heard[STATE][seen:] if stamp_of(m.header.stamp) == stamp]

        return read_state(self.wait(answer)[0])

    def send(self, item):
        topic, message = self.writer.message_of(item)
        self.publishers[topic].publish(message)

    def feed(self, inputs, clock=True):
        """Send in step with the filter. Returns the estimates of its updates."""
        updates = self.heard[UPDATE]
        first = len(updates)
        for item in inputs:
            if clock and item.stamp != self.now:
                self.set_clock(item.stamp)
            count = len(updates)
            self.send(item)
            if isinstance(item, (RangeBearing, Range)):
                self.wait(lambda count=count: len(updates) > count)
        return [read_state(message.state) for message in updates[first:]]

    def diagnostics(self):
        """The next report: message, level and values, by entry."""
        reports = self.heard["/diagnostics"]
        count = len(reports)
        self.wait(lambda: len(reports) > count)
        return {
            entry.name.partition(": ")[2]: {
                "message": entry.message,
                "level": entry.level[0],
                **{pair.key: pair.value for pair in entry.values},
            }
            for entry in reports[-1].status
        }

    def diagnosed(self, condition):
        return self.wait(lambda: condition(report := self.diagnostics()) and report)

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready)
        # A reply is lost if the server has not yet discovered the client.
        settled = time.monotonic() + 0.3
        self.wait(lambda: time.monotonic() > settled)
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done)
        self.node.destroy_client(client)
        return future.result()

    def set_parameter(self, name, value, node="eqf_relnav"):
        from rcl_interfaces.srv import SetParameters

        parameter = Parameter(name, value=value).to_parameter_msg()
        return self.call(SetParameters, f"{node}/set_parameters", parameters=[parameter]).results[0]

    def dump_parameters(self, node="/eqf_relnav"):
        """By name, with None for one that is not set, as `ros2 param dump` asks for them."""
        from rcl_interfaces.srv import GetParameters, ListParameters
        from rclpy.parameter import parameter_value_to_python

        names = self.call(ListParameters, f"{node}/list_parameters").result.names
        values = self.call(GetParameters, f"{node}/get_parameters", names=names).values
        values = map(parameter_value_to_python, values)
        return {
            name: value.tolist() if hasattr(value, "tolist") else value
            for name, value in zip(names, values, strict=True)
        }

    def logged(self, process, text):
        self.wait(lambda: text in self.output(process))
