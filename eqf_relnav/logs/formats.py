"""Tell a bag from a CSV log, without loading the readers of bags."""

from __future__ import annotations

from pathlib import Path

MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
ROS1_MAGIC = b"#ROSBAG"
STORAGE_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def is_bag(path: Path) -> bool:
    if path.is_dir() or path.name == "metadata.yaml" or path.name.endswith(STORAGE_SUFFIXES):
        return True
    return path.is_file() and start_of(path).startswith((MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC))
