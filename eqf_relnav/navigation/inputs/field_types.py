"""Say in plain words which field of an input has the wrong type or shape."""

from __future__ import annotations

import numbers
import sys
from typing import Any

from eqf_relnav.common.errors import InputError, brief

_QUATERNIONS = ("quaternion", "rotation")  # the vectors that have four numbers


class NotAStamp(InputError, TypeError):
    """It is a TypeError too, since programs may catch it as one."""


def checked_stamp(stamp: Any) -> int:
    """For a query or a command. A float that is whole loses nothing, and is taken."""
    if hasattr(stamp, "__index__") or (isinstance(stamp, float) and stamp.is_integer()):
        return int(stamp)
    raise NotAStamp(_not_a_stamp(stamp))


def _not_a_stamp(stamp: object) -> str:
    return f"stamp must be an int of nanoseconds, such as round(seconds * 1e9), not {brief(stamp)}"


def _is_number(value: Any) -> bool:
    is_too_large = isinstance(value, int) and abs(value) > sys.float_info.max
    return isinstance(value, numbers.Real) and not is_too_large


def _is_vector(value: Any, length: int) -> bool:
    try:
        return len(value) == length and all(map(_is_number, value))
    except TypeError:
        return False


def why_malformed(item: Any) -> str:
    """For an input, which is a named tuple. Empty if each field is as its annotation says."""
    if not isinstance(item.stamp, numbers.Integral):
        return _not_a_stamp(item.stamp)
    for name, value in item._asdict().items():
        annotation, length = str(type(item).__annotations__[name]), 3 + (name in _QUATERNIONS)
        if "Vector" in annotation and not _is_vector(value, length):
            return f"{name} must be {length} numbers, not {brief(value)}"
        if "float" in annotation and not _is_number(value):
            return f"{name} must be one number, not {brief(value)}"
        if "str" in annotation and not isinstance(value, str):
            return f"{name} must be text, not {brief(value)}"
    return ""
