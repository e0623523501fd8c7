"""Records for kernels, which read their fields by name.

numba takes many times longer to accept a named tuple than a NumPy record array with the same
fields. Plain Python is the other way round, and gets ordinary objects.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from types import SimpleNamespace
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


def as_records(kind: type[T], rows: list[Any]) -> Sequence[T]:
    """`rows` are instances of `kind`, whose fields are numbers or named tuples of them."""
    return cast(Sequence[T], np.array(rows, _dtype(kind))) if COMPILED else rows


class Table(list[T]):
    """Rows that change in place. Under numba, a record array takes its place."""

    def copy(self) -> Table[T]:
        return Table(map(_copied, self))


def _copied(row: Any) -> Any:
    copy = SimpleNamespace(**vars(row))
    for name, field in vars(row).items():
        if type(field) is SimpleNamespace:
            setattr(copy, name, _copied(field))
    return copy


def _blank(dtype: np.dtype[Any]) -> Any:
    if dtype.names is None:
        return dtype.type().item()
    return SimpleNamespace(**{name: _blank(dtype[name]) for name in dtype.names})


def blank_table(kind: type[T], rows: int) -> Table[T]:
    """Zeros, with the fields that `kind` annotates."""
    if COMPILED:
        return cast(Table[T], np.zeros(rows, _dtype(kind)))
    return Table(_blank(_dtype(kind)) for _ in range(rows))


def readable(kind: type[T], table: Any) -> Table[T]:
    """A table that a kernel has made. numba's own has no fields as attributes in Python."""
    return table.view(_dtype(kind)) if COMPILED else table
