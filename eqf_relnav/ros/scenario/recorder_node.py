"""Record a scenario's inputs, truth and outputs to a bag."""

from __future__ import annotations

import functools
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from rclpy.node import Node

from eqf_relnav.logs.bags.storage import header_stamp
from eqf_relnav.logs.bags.writer import BagWriter
from eqf_relnav.logs.formats import COPY_PREFIX, default_storage
from eqf_relnav.logs.sources import source_types
from eqf_relnav.logs.topics import LATCHED_TOPICS, OUTPUT_TYPES, PROTECTION, update_topic
from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.ros.message_classes import class_of, installed_classes, qos_of
from eqf_relnav.ros.names import RECORDER
from eqf_relnav.ros.scenario.filter_reports import once_the_filter_is_heard
from eqf_relnav.ros.scenario.pacing import Progress
from eqf_relnav.ros.scenario.parameters import sensor_topics_of


class RecorderNode(Node):
    def __init__(self) -> None:
        super().__init__(RECORDER)
        self._path = Path(
            fixed_parameter(self, "path", "bag", "The bag's folder, which must be new")
        )
        storage = fixed_parameter(self, "storage", default_storage(), "mcap or sqlite3")
        own_topics = sensor_topics_of(self)
        self._bag = BagWriter(self._path, storage, self.get_namespace(), sensors=own_topics)
        if orbit_file := fixed_parameter(self, "orbit_file", "", "To be copied into the bag"):
            shutil.copyfile(orbit_file, self._path / f"{COPY_PREFIX}{Path(orbit_file).name}")
        self._unstamped: list[tuple[str, bytes]] = []  # that wait for a time
        self._time, self._progress = 0, Progress(self, RECORDER)
        sensors = fixed_parameter(self, "sensor_names", [""], "The filter's named sensors")
        outputs = [*OUTPUT_TYPES, *map(update_topic, filter(None, sensors))]
        # The filter works the levels out for anyone who subscribes, which takes time.
        if not fixed_parameter(self, "with_protection", False, "Whether to record the levels"):
            outputs.remove(PROTECTION)
        self._subscribe({topic: class_of(topic) for topic in outputs})
        sources = installed_classes(source_types(own_topics))
        once_the_filter_is_heard(self, lambda: self._subscribe(sources))

    def _subscribe(self, classes: Mapping[str, Any]) -> None:
        for topic, message_class in classes.items():
            record = functools.partial(self._record, topic)
            self.create_subscription(message_class, topic, record, qos_of(topic), raw=True)

    def _record(self, topic: str, data: bytes) -> None:
        if topic in LATCHED_TOPICS:
            self._unstamped.append((topic, data))
        else:
            # The newest stamp stands for the time of receipt: unlike /clock, it never lags.
            self._time = max(self._time, header_stamp(data))
            self._write_unstamped()
            self._bag.write(topic, self._time, data)
        self._progress.note(topic)

    def _write_unstamped(self) -> None:
        for topic, data in self._unstamped:
            self._bag.write(topic, self._time, data)
        self._unstamped.clear()

    def close(self) -> None:
        self._write_unstamped()
        self._bag.close()
        print(f"recorded {self._path}", flush=True)
