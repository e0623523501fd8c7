"""Publish a message as bytes, into which only its stamp and its numbers are written anew.

rclpy takes longer to convert a message than the filter takes to predict it. So each is serialised
once, with a unique mark in the place of each number, and the marks show where the numbers go.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from rclpy.serialization import serialize_message

from eqf_relnav.common.matrices import Array
from eqf_relnav.common.stamps import SECOND

_WORD = 8  # bytes of a float64, and of a stamp
_TIME = struct.Struct("=II")
# Padding holds stray memory, which may be part of a mark. So a mark begins with the byte 0xFF,
# which nothing before padding ends in, and which does not begin the second half of any mark.
_MARK_STAMP, _FIRST_MARK = 0x7EDC_BAFF * SECOND + 0x3AFE_FDFC, 0x7EDC_BA98_FE00_00FF

Build = Callable[..., Any]  # a message, from a stamp, the arrays and then the variant's parts


def _words(stamp: int, arrays: Sequence[Array]) -> bytes:
    seconds, nanoseconds = divmod(stamp, SECOND)
    return _TIME.pack(seconds & 0xFFFF_FFFF, nanoseconds) + b"".join([a.tobytes() for a in arrays])


def _marks_like(arrays: Sequence[Array]) -> list[Array]:
    sizes = np.cumsum([each.size for each in arrays])
    marks = (_FIRST_MARK + 0x100 * np.arange(sizes[-1], dtype=np.int64)).view(np.float64)
    return [m.reshape(a.shape) for m, a in zip(np.split(marks, sizes[:-1]), arrays, strict=True)]


class Template:
    """For one variant of a message, and arrays of these shapes."""

    def __init__(self, build: Build, arrays: Sequence[Array], variant: Sequence[Hashable]) -> None:
        marks = _marks_like(arrays)
        data, words = (
            serialize_message(build(_MARK_STAMP, marks, *variant)),
            _words(_MARK_STAMP, marks),
        )
        sources = {words[first : first + _WORD]: first for first in range(0, len(words), _WORD)}
        # No number begins off a multiple of 4 bytes.
        found = [
            (place, sources[word])
            for place in range(0, len(data), 4)
            if (word := data[place : place + _WORD]) in sources
        ]
        self._places, self._sources = np.add.outer(np.transpose(found), range(_WORD)).reshape(2, -1)
        self._data = np.frombuffer(data, np.uint8).copy()

    def filled(self, stamp: int, arrays: Sequence[Array]) -> bytes:
        self._data[self._places] = np.frombuffer(_words(stamp, arrays), np.uint8)[self._sources]
        return self._data.tobytes()


class BytePublisher:
    """`build` must put the numbers into its message as they are, with no arithmetic."""

    def __init__(self, send: Callable[[bytes], object], build: Build) -> None:
        self._send, self._build = send, build
        self._templates: dict[tuple[Hashable, ...], Template] = {}

    def publish(self, stamp: int, arrays: Sequence[Array], *variant: Hashable) -> None:
        """The variant is all else that can change in the message, such as its status."""
        if (template := self._templates.get(variant)) is None:
            template = self._templates[variant] = Template(self._build, arrays, variant)
        self._send(template.filled(stamp, arrays))
