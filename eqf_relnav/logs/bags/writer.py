"""Write bags that a stock `ros2 bag play` accepts."""

from __future__ import annotations

import contextlib
import errno
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer, WriterError

from eqf_relnav import __version__
from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import SECOND, format_stamp
from eqf_relnav.common.writing import naming
from eqf_relnav.logs.bags.typestore import blank_message, typestore
from eqf_relnav.logs.messages import fill_state, fill_target, fill_update
from eqf_relnav.logs.settings_text import settings_text
from eqf_relnav.logs.sources import MessageWriter
from eqf_relnav.logs.topics import LATCHED_TOPICS, SETTINGS, STATE, TARGET, TYPES, UPDATE, type_of
from eqf_relnav.navigation.results import TargetEstimate, Update
from eqf_relnav.navigation.sensor_topics import SensorTopic
from eqf_relnav.simulation.run import Record

_NO_LIMIT = interfaces.QosTime(0, 0)
_QOS = interfaces.Qos(
    history=interfaces.QosHistory.KEEP_LAST,
    depth=1000,
    reliability=interfaces.QosReliability.RELIABLE,
    durability=interfaces.QosDurability.VOLATILE,
    deadline=_NO_LIMIT,
    lifespan=_NO_LIMIT,
    liveliness=interfaces.QosLiveliness.AUTOMATIC,
    liveliness_lease_duration=_NO_LIMIT,
    avoid_ros_namespace_conventions=False,
)
_LATCHED = _QOS._replace(durability=interfaces.QosDurability.TRANSIENT_LOCAL)


class BagWriter:
    """A context manager that leaves a whole bag however its block ends, if the disk has room."""

    def __init__(
        self,
        path: Path,
        storage: str = "mcap",
        namespace: str = "",
        frame: str = "target_lvlh",
        sensors: Sequence[SensorTopic] = (),
    ) -> None:
        self._path = path
        with self._writing():
            # Humble refuses version 9, and later releases read version 8.
            self._writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
            self._writer.open()
        self._writer.set_custom_data("eqf_relnav", __version__)
        self._namespace, self._frame = namespace.rstrip("/"), frame
        self._connections: dict[str, interfaces.Connection] = {}
        self._messages: dict[str, Any] = {}
        self._sources = MessageWriter(sensors, blank_message, frame)

    def __enter__(self) -> BagWriter:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with contextlib.suppress(*[OSError] if failure else []):  # the first error has the cause
            self.close()

    def close(self) -> None:
        with self._writing():
            self._writer.close()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with naming(self._path):
                yield
        except WriterError as error:
            raise InputError(str(error)) from None
        except sqlite3.OperationalError as error:
            raise OSError(errno.EIO, str(error), str(self._path)) from None

    def write(self, topic: str, received: int, data: bytes | memoryview) -> None:
        """A serialised message on one of our topics."""
        with self._writing():
            if topic not in self._connections:
                self._connections[topic] = self._writer.add_connection(
                    topic if topic.startswith("/") else f"{self._namespace}/{topic}",
                    self._type_of(topic),
                    typestore=typestore(),
                    offered_qos_profiles=[_LATCHED if topic in LATCHED_TOPICS else _QOS],
                )
            self._writer.write(self._connections[topic], received, data)

    def _type_of(self, topic: str) -> str:
        return self._sources.types.get(topic) or type_of(topic)

    def _message(self, topic: str) -> Any:
        if topic not in self._messages:
            self._messages[topic] = blank_message(TYPES[topic])
        return self._messages[topic]

    def _write_message(self, topic: str, received: int, message: Any) -> None:
        self.write(topic, received, typestore().serialize_cdr(message, self._type_of(topic)))

    def write_record(self, received: int, record: Record) -> None:
        topic, message = self._sources.message_of(record)
        self._write_message(topic, received, message)

    def write_records(self, timed: Iterable[tuple[int, Record]]) -> None:
        for received, _, topic, message in self._sources.messages(timed):
            self._write_message(topic, received, message)

    def write_target(self, estimate: TargetEstimate) -> None:
        message = self._message(TARGET)
        message.header.frame_id = self._frame
        self._write_message(TARGET, estimate.stamp, fill_target(message, estimate))

    def write_settings(self, received: int, settings: Mapping[str, Any]) -> None:
        message = self._message(SETTINGS)
        message.data = settings_text(settings)
        self._write_message(SETTINGS, received, message)

    def write_update(self, update: Update) -> None:
        stamp = update.estimate.stamp
        if not 0 <= stamp < 2**31 * SECOND:
            raise InputError(f"a bag cannot hold the time {format_stamp(stamp)} s")
        state, message = self._message(STATE), self._message(UPDATE)
        state.header.frame_id = message.header.frame_id = self._frame
        message.state.header.frame_id = self._frame
        self._write_message(STATE, stamp, fill_state(state, update.estimate))
        self._write_message(UPDATE, stamp, fill_update(message, update))
