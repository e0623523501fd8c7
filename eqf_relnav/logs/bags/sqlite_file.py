"""Read a rosbag2 SQLite file without changing it, even one that is cut short."""

from __future__ import annotations

import contextlib
import shutil
import sqlite3
import struct
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from eqf_relnav.logs.bags.storage import Message, Topic

_TABLE_LEAF = 0x0D
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by SQLite's serial type


class SqliteFile:
    def __init__(self, path: Path, scratch: Path) -> None:
        self.damage, self._path, self._options = "", path, "?immutable=1"
        journals = [Path(f"{path}-{kind}") for kind in ("wal", "journal")]
        journals = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
        if journals:
            # A killed recorder's last messages are there, and SQLite must write to recover them.
            folder = Path(tempfile.mkdtemp(dir=scratch))
            for file in (path, *journals):
                shutil.copyfile(file, folder / file.name)
            self._path, self._options = folder / path.name, ""
        self._names: dict[int, tuple[str, str]] = {}
        try:
            with self._connect() as database:
                for key, name, type_name in database.execute("SELECT id, name, type FROM topics"):
                    self._names[key] = (str(name), str(type_name))
                query = "SELECT topic_id, count(*) FROM messages GROUP BY topic_id"
                counts = dict(database.execute(query).fetchall())
        except sqlite3.Error as error:
            self.damage = f"is cut short or damaged ({error})"
            counts = Counter(key for key, _, _ in self.messages())
        self.topics = {key: Topic(*named, counts.get(key, 0)) for key, named in self._names.items()}

    def _connect(self) -> contextlib.closing[sqlite3.Connection]:
        database = sqlite3.connect(self._path.resolve().as_uri() + self._options, uri=True)
        database.execute("PRAGMA writable_schema = ON")  # opens a file shorter than it claims
        return contextlib.closing(database)

    def messages(self) -> Iterator[Message]:
        done = 0
        if not self.damage and self._path.stat().st_size % 512 == 0:
            try:
                with self._connect() as database:
                    query = "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
                    for done, message in enumerate(database.execute(query), 1):  # noqa: B007
                        yield message
                return
            except sqlite3.Error:
                pass
        self.damage = self.damage or "is cut short or damaged"
        for number, message in enumerate(self._salvage()):
            if number >= done:
                yield message

    def _salvage(self) -> Iterator[Message]:
        """The rows on the leaf pages that are left; the pages that index them may be gone."""
        with self._path.open("rb") as file:
            size = int.from_bytes(file.read(18)[16:], "big")
            size = max(65536 if size == 1 else size, 512)
            file.seek(size)
            while len(page := file.read(size)) == size:
                if page[0] == _TABLE_LEAF:
                    with contextlib.suppress(struct.error):
                        for start in struct.unpack_from(f">{page[3] << 8 | page[4]}H", page, 8):
                            with contextlib.suppress(IndexError, KeyError, ValueError):
                                yield _message_row(page, start, size)


def _varint(page: bytes, at: int) -> tuple[int, int]:
    value = 0
    while page[at] & 0x80:
        value, at = (value | page[at] & 0x7F) << 7, at + 1
    return value | page[at], at + 1


def _message_row(page: bytes, at: int, page_size: int) -> Message:
    length, at = _varint(page, at)
    _, start = _varint(page, at)
    header, at = _varint(page, start)
    kinds = []
    while at < start + header:
        kind, at = _varint(page, at)
        kinds.append(kind)
    row_id, topic_kind, time_kind, blob = kinds
    if row_id or blob < 12 or blob % 2 or length > page_size - 35 or start + length > len(page):
        raise ValueError("not a whole row of the messages table")
    integers = []
    for kind in (topic_kind, time_kind):
        end = at + _INTEGER_SIZES[kind]
        integers.append(int.from_bytes(page[at:end], "big", signed=True) + (kind == 9))
        at = end
    return integers[0], integers[1], page[at : start + length]
