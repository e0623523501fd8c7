"""What the readers of MCAP and SQLite files have in common."""

from __future__ import annotations

import contextlib
import importlib
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from eqf_relnav.common.stamps import SECOND
from eqf_relnav.common.writing import naming

MAX_RECORD = 1 << 30  # bytes in one message or chunk, once unpacked

Message = tuple[int, int, bytes]  # the topic's id in its file, time of receipt (ns), CDR data


class Topic(NamedTuple):
    name: str
    type: str
    messages: int


class StorageFile(Protocol):
    topics: dict[int, Topic]
    damage: str  # what is wrong with the file, once that is known

    def messages(self) -> Iterator[Message]:
        """All that can be read, in the order recorded."""


def header_stamp(data: bytes) -> int:
    """Of any serialised message that starts with a header."""
    sec, nanosec = struct.unpack_from("<ii" if data[1] else ">ii", data, 4)
    return int(sec * SECOND + nanosec)


def _zstd() -> Any:
    """On demand: a ROS installation lacks it, and plays other bags without."""
    package = "compression" if sys.version_info >= (3, 14) else "backports"
    return importlib.import_module(f"{package}.zstd")


def unzstd(data: bytes) -> bytes:
    """As much as can be unpacked."""
    zstd = _zstd()
    try:
        return zstd.ZstdDecompressor().decompress(data, MAX_RECORD)
    except zstd.ZstdError:
        return b""


def unzstd_file(source: Path, destination: Path) -> None:
    """As much as can be unpacked; the reader of the result reports a cut."""
    zstd = _zstd()
    with (
        naming(destination),
        zstd.open(source) as packed,
        destination.open("wb") as unpacked,
        contextlib.suppress(EOFError, zstd.ZstdError),
    ):
        while block := packed.read1(1 << 16):
            unpacked.write(block)
