"""Records for kernels, which read their fields by name.

numba takes many times longer to accept a named tuple than a NumPy record array with the same
fields. Plain Python is the other way round, and gets ordinary objects.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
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
