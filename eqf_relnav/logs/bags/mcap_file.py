"""Read an MCAP file from front to back, for as long as it lasts.

rosbags needs the footer, and the mcap library drops a cut chunk whole, which for a short
recording is everything. A killed recorder leaves just such a file.
"""

from __future__ import annotations

import struct
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from eqf_relnav.logs.bags.storage import MAX_RECORD, Message, Topic, unzstd
from eqf_relnav.logs.formats import MCAP_MAGIC

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _STATISTICS, _DATA_END = 2, 3, 4, 5, 6, 11, 15
_BLOCK = 1 << 20  # bytes
_RECORD = struct.Struct("<BQ").unpack_from
_MESSAGE_HEAD = struct.Struct("<H4xQ").unpack_from
_MALFORMED = (struct.error, ValueError, RuntimeError)


def _string(data: bytes, at: int) -> tuple[str, int]:
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end].decode(errors="replace"), end


class McapFile:
    def __init__(self, path: Path) -> None:
        self.damage = ""
        self._path, self._size = path, path.stat().st_size
        self._schemas: dict[int, str] = {}
        self._channels: dict[int, tuple[str, int]] = {}
        counts = self._summary_counts()
        if counts is None:
            counts = Counter(channel for channel, _, _ in self.messages())
        self.topics = {
            channel: Topic(name, self._schemas.get(schema, "unknown"), counts.get(channel, 0))
            for channel, (name, schema) in self._channels.items()
        }

    def _records(self, file: BinaryIO) -> Iterator[tuple[int, bytes, bool]]:
        """Each record's kind and body, and whether the body is whole."""
        while len(head := file.read(9)) == 9:
            kind, length = _RECORD(head)
            if kind == 0 or length > MAX_RECORD:
                return
            body = file.read(min(length, self._size))
            yield kind, body, len(body) == length

    def _summary_counts(self) -> dict[int, int] | None:
        with self._path.open("rb") as file:
            file.seek(max(self._size - 37, 0))
            tail = file.read()
            if len(tail) < 37 or tail[0] != _FOOTER or not tail.endswith(MCAP_MAGIC):
                return None
            start, counts = struct.unpack_from("<Q", tail, 9)[0], None
            file.seek(min(start or self._size, self._size))
            try:
                for kind, body, _ in self._records(file):
                    self._define(kind, body)
                    if kind == _STATISTICS:
                        counts = dict(struct.iter_unpack("<HQ", body[46:]))
            except _MALFORMED:
                return None
        described = self._schemas and counts and counts.keys() <= self._channels.keys()
        return counts if described else None

    def _define(self, kind: int, body: bytes) -> None:
        if kind == _SCHEMA:
            self._schemas[struct.unpack_from("<H", body)[0]] = _string(body, 2)[0]
        elif kind == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            self._channels[channel] = (_string(body, 4)[0], schema)

    def messages(self) -> Iterator[Message]:
        with self._path.open("rb") as file:
            file.seek(len(MCAP_MAGIC))
            good_until = file.tell()
            for kind, body, whole in self._records(file):
                try:
                    if kind == _CHUNK:
                        yield from self._chunk(body, whole)
                    elif not whole:
                        break
                    elif kind == _MESSAGE:
                        channel, received = _MESSAGE_HEAD(body)
                        yield channel, received, body[22:]
                    elif kind == _DATA_END:
                        self._check_data_section(body, end=good_until)
                        return
                    elif kind == _FOOTER:
                        return
                    else:
                        self._define(kind, body)
                except _MALFORMED:
                    self.damage = f"has a damaged record at byte {good_until}"
                if whole:
                    good_until = file.tell()
        rest = self._size - good_until
        self.damage = f"is cut short or damaged after byte {good_until} ({rest} more follow)"

    def _check_data_section(self, data_end: bytes, end: int) -> None:
        """Its CRC, where the writer gave one, covers all of the file before the DataEnd record."""
        (expected,), found = struct.unpack_from("<I", data_end), 0
        if not expected or self.damage:
            return
        with self._path.open("rb") as file:
            while block := file.read(min(_BLOCK, end - file.tell())):
                found = zlib.crc32(block, found)
        if found != expected:
            self.damage = "fails its checksum, so some of its values are wrong"

    def _chunk(self, body: bytes, whole: bool) -> Iterator[Message]:
        checksum = struct.unpack_from("<I", body, 24)[0]
        compression, at = _string(body, 28)
        data = body[at + 8 :]
        if compression == "zstd":
            data = unzstd(data)
        elif compression == "lz4":
            import lz4.frame

            data = lz4.frame.LZ4FrameDecompressor().decompress(data, MAX_RECORD)
        elif compression:
            raise ValueError(compression)
        if whole and checksum and zlib.crc32(data) != checksum:
            raise ValueError("checksum")
        at, size = 0, len(data)
        while at + 9 <= size:
            kind, length = _RECORD(data, at)
            start, at = at + 9, at + 9 + length
            if at > size:
                return
            if kind == _MESSAGE:
                channel, received = _MESSAGE_HEAD(data, start)
                yield channel, received, data[start + 22 : at]
            else:
                self._define(kind, data[start:at])
