"""Records for kernels, which read their fields by name.

numba takes many times longer to accept a named tuple than a NumPy record array with the same
fields. Plain Python is the other way round, and gets ordinary objects.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

from eqf_relnav.common.jit import COMPILED

T = TypeVar("T")


def _layout(kind: Any) -> np.dtype[Any]:
    if kind in (bool, int, float):
        return np.dtype(kind)
    fields = {name: _dtype(field) for name, field in get_type_hints(kind).items()}
    assert not any(hasattr(np.record, name) for name in fields), "NumPy would hide a field"
    # As np.record, so that plain Python can read it too if numba fails later on.
    return np.dtype((np.record, np.dtype(list(fields.items()))))


_dtype: Callable[[Any], np.dtype[Any]] = functools.cache(_layout)


def _numbers(dtype: np.dtype[Any], path: str = "") -> Iterator[tuple[str, str]]:
    """Each one's dotted name and its code in `struct`, in order."""
    if dtype.names is None:
        yield path, {"b": "?", "i": "q", "f": "d"}[dtype.kind]
    for name in dtype.names or ():
        yield from _numbers(dtype[name], f"{path}.{name}".lstrip("."))


@functools.cache
def _packing(kind: Any) -> tuple[Callable[..., bytes], Callable[[Any], Any], np.dtype[Any]]:
    """NumPy itself takes several times as long to read nested named tuples."""
    names, codes = zip(*_numbers(_dtype(kind)), strict=True)
    return struct.Struct("=" + "".join(codes)).pack, attrgetter(*names), _dtype(kind)


def as_records(kind: type[T], rows: list[Any]) -> Sequence[T]:
    """`rows` are instances of `kind`, whose fields are numbers or named tuples of them."""
    if not COMPILED:
        return rows
    (pack, numbers_of, dtype), data = _packing(cast(Any, kind)), bytearray()
    for row in rows:
        data += pack(*numbers_of(row))
    return cast(Sequence[T], np.frombuffer(data, dtype))
