"""What the readers of MCAP and SQLite files have in common."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import NamedTuple, Protocol

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_RECORD = 1 << 30  # bytes in one message or chunk, once unpacked

Message = tuple[int, int, bytes]  # the topic's id in its file, time of receipt (ns), CDR data

__all__ = ["MAX_RECORD", "Message", "StorageFile", "Topic", "unzstd", "zstd"]


class Topic(NamedTuple):
    name: str
    type: str
    messages: int


class StorageFile(Protocol):
    topics: dict[int, Topic]
    damage: str  # what is wrong with the file, once that is known

    def messages(self) -> Iterator[Message]:
        """All that can be read, in the order recorded."""


def unzstd(data: bytes) -> bytes:
    """As much as can be unpacked."""
    try:
        return zstd.ZstdDecompressor().decompress(data, MAX_RECORD)
    except zstd.ZstdError:
        return b""
