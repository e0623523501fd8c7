"""A rosbag2 bag: a folder of storage files or a single one, checked against what it declares."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.yaml_files import read_yaml
from eqf_relnav.logs.bags import mcap_file, sqlite_file
from eqf_relnav.logs.bags.storage import StorageFile, Topic, unzstd, unzstd_file
from eqf_relnav.logs.formats import (
    MCAP_MAGIC,
    ROS1_MAGIC,
    SQLITE_MAGIC,
    STORAGE_SUFFIXES,
    ZSTD_MAGIC,
    start_of,
)

T = TypeVar("T")
_METADATA_SCALE = 32  # times the limits on a config: room for thousands of topics and files


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(20) for part in re.split(r"(\d+)", path.name)]


class Bag:
    """Use as a context manager, since compressed files are unpacked to a scratch folder."""

    def __init__(self, path: Path, warn: Callable[[str], object]) -> None:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._warn, self.read = warn, 0
        self._scratch = tempfile.TemporaryDirectory(prefix="eqf_relnav-")
        declared, paths = self._contents() if self.path.is_dir() else (None, [path])
        self._files = [(path, file) for path in paths if (file := self._open(path))]
        if not self._files:
            raise InputError(f"{self.path}: no readable .mcap or .db3 file, so not a ROS 2 bag")
        self.topics: dict[str, Topic] = {}
        for topic in (topic for _, file in self._files for topic in file.topics.values()):
            before = self.topics[topic.name].messages if topic.name in self.topics else 0
            self.topics[topic.name] = topic._replace(messages=before + topic.messages)
        found = sum(topic.messages for topic in self.topics.values())
        self.declared = found if declared is None else declared

    def __enter__(self) -> Bag:
        return self

    def __exit__(self, *_: object) -> None:
        self._scratch.cleanup()

    def _contents(self) -> tuple[int | None, list[Path]]:
        """The declared count of messages, and the storage files that are there."""
        files = sorted(self.path.iterdir(), key=_natural_order)
        # A player leaves the unpacked file beside the compressed one.
        names = {file.name for file in files}
        files = [
            f for f in files if f.name.endswith(STORAGE_SUFFIXES) and f"{f.name}.zstd" not in names
        ]
        metadata = self.path / "metadata.yaml"
        try:
            information = read_yaml(metadata, _METADATA_SCALE)["rosbag2_bagfile_information"]
            listed = [Path(name).name for name in information["relative_file_paths"]]
            declared = int(information["message_count"])
        except (InputError, KeyError, TypeError, ValueError):
            if files:
                state = "is damaged" if metadata.exists() else "is missing"
                self._warn(f"{metadata} {state}; reading the {len(files)} file(s) that are there")
            return None, files
        there = {file.name.removesuffix(".zstd") for file in files}
        for name in listed:
            if name.removesuffix(".zstd") not in there:
                self._warn(f"{self.path / name} is listed in metadata.yaml but missing")
        return declared, files

    def _open(self, path: Path) -> StorageFile | None:
        source, scratch = path, Path(self._scratch.name)
        if start_of(path).startswith(ZSTD_MAGIC):
            source = scratch / path.name
            unzstd_file(path, source)
        start = start_of(source)
        if start.startswith(MCAP_MAGIC):
            return mcap_file.McapFile(source)
        if start.startswith(SQLITE_MAGIC):
            return sqlite_file.SqliteFile(source, scratch)
        if start.startswith(ROS1_MAGIC):
            raise InputError(f"{path}: a ROS 1 bag; convert it with rosbags-convert")
        if self.path.is_dir():
            self._warn(f"{path} is {'neither MCAP nor SQLite' if start else 'empty'}; skipped")
        return None

    def listing(self) -> str:
        entries = [f"{t.name} ({t.type}, {t.messages} messages)" for t in self.topics.values()]
        total = sum(topic.messages for topic in self.topics.values())
        return f"{total} messages: " + (", ".join(sorted(entries)) or "no topics")

    def preview(self, wanted: Collection[str]) -> Iterator[tuple[str, int, bytes]]:
        """As `messages`, by topic, but it counts nothing and warns of nothing."""
        for _, file in self._files:
            names = {key: t.name for key, t in file.topics.items() if t.name in wanted}
            for key, received, data in file.messages() if names else ():
                if key in names:
                    yield names[key], received, unzstd(data) if data[:4] == ZSTD_MAGIC else data

    def messages(self, wanted: Mapping[str, T]) -> Iterator[tuple[T, int, bytes]]:
        """Each message on a wanted topic: its entry in `wanted`, its time of receipt, its data."""
        self.read = 0
        for path, file in self._files:
            tags = {key: wanted[t.name] for key, t in file.topics.items() if t.name in wanted}
            for key, received, data in file.messages():
                self.read += 1
                if key in tags:
                    yield tags[key], received, unzstd(data) if data[:4] == ZSTD_MAGIC else data
            if file.damage:
                self._warn(
                    f"{path} {file.damage}; used the {self.read} messages that could be read"
                )
        if self.read != self.declared:
            lost = f": {self.declared - self.read} lost" if self.read < self.declared else ""
            self._warn(f"{self.path}: read {self.read} of {self.declared} declared messages{lost}")
