"""Record a scenario's inputs, truth and outputs to a bag."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from pathlib import Path

from rclpy.node import Node

from eqf_relnav.logs.bags.storage import header_stamp
from eqf_relnav.logs.bags.writer import BagWriter
from eqf_relnav.logs.formats import default_storage
from eqf_relnav.logs.topics import OUTPUT_TYPES, SOURCE_TYPES, update_topic
from eqf_relnav.ros.fixed_parameters import fixed_parameter
from eqf_relnav.ros.message_classes import DEEP_QUEUE, class_of
from eqf_relnav.ros.names import RECORDER
from eqf_relnav.ros.scenario.filter_reports import once_the_filter_is_heard
from eqf_relnav.ros.scenario.pacing import Progress


class RecorderNode(Node):
    def __init__(self) -> None:
        super().__init__(RECORDER)
        self._path = Path(
            fixed_parameter(self, "path", "bag", "The bag's folder, which must be new")
        )
        storage = fixed_parameter(self, "storage", default_storage(), "mcap or sqlite3")
        self._bag = BagWriter(self._path, storage, self.get_namespace())
        self._time, self._progress = 0, Progress(self, RECORDER)
        sensors = fixed_parameter(self, "sensor_names", [""], "The filter's named sensors")
        self._subscribe([*OUTPUT_TYPES, *map(update_topic, filter(None, sensors))])
        once_the_filter_is_heard(self, lambda: self._subscribe(SOURCE_TYPES))

    def _subscribe(self, topics: Iterable[str]) -> None:
        for topic in topics:
            record = functools.partial(self._record, topic)
            self.create_subscription(class_of(topic), topic, record, DEEP_QUEUE, raw=True)

    def _record(self, topic: str, data: bytes) -> None:
        # The newest stamp stands for the time of receipt: unlike /clock, it never lags a message.
        self._time = max(self._time, header_stamp(data))
        self._bag.write(topic, self._time, data)
        self._progress.note(topic)

    def close(self) -> None:
        self._bag.close()
        print(f"recorded {self._path}", flush=True)
