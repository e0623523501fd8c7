"""Tell a bag from a CSV log, and choose a bag's storage, without loading the readers of bags."""

from __future__ import annotations

import os
from pathlib import Path

MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
ROS1_MAGIC = b"#ROSBAG"
STORAGE_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
COPY_PREFIX = "eqf_relnav."  # of a file that our recorder has copied into a bag's folder
STORAGES = ("mcap", "sqlite3")


def start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def is_bag(path: Path) -> bool:
    if path.is_dir() or path.name == "metadata.yaml" or path.name.endswith(STORAGE_SUFFIXES):
        return True
    return path.is_file() and start_of(path).startswith((MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC))


def default_storage() -> str:
    """MCAP, unless the sourced rosbag2 could not play it, as Humble's cannot by default."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    index = "share/ament_index/resource_index/packages"
    plugins = {path.name for prefix in prefixes for path in Path(prefix, index).glob("rosbag2*")}
    return "sqlite3" if plugins and "rosbag2_storage_mcap" not in plugins else "mcap"
