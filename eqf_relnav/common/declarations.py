"""Named values, declared once with type, unit, range and description."""

from __future__ import annotations

import contextlib
import math
import numbers
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

from eqf_relnav.common.errors import InputError, brief, unknown

T = TypeVar("T", bound="DeclaredValues")


@dataclass(frozen=True)
class Declaration:
    """The type is that of `default`. A list has a `length`; None as a default means unset.

    A default of () means a list of at most `high` different names.
    """

    name: str
    default: Any
    unit: str
    description: str
    low: float = 0.0
    high: float = math.inf
    choices: tuple[str, ...] = ()
    length: int = 0
    live: bool = False  # may change while the filter runs
    or_length: int = 0  # of a list that a number may be replaced by
    may_be_a_number: bool = False  # for text, which YAML reads as one unless it is quoted
    multiple_of: int = 0  # for a list whose length is free but for this

    @property
    def is_list(self) -> bool:
        """Of numbers, and never one alone."""
        return bool(self.length or self.multiple_of)

    @property
    def allowed(self) -> str:
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if isinstance(self.default, bool):
            return "true or false"
        if isinstance(self.default, str):
            return "text"
        if self.default == ():
            return f"a list of up to {self.high:g} different names (letters, digits, _)"
        span = f"from {self.low:g} to {self.high:g}"
        if self.or_length:
            return f"a number or a list of {self.or_length}, {span}"
        if self.length:
            return f"a list of {self.length} numbers {span}"
        if self.multiple_of:
            groups = f", in groups of {self.multiple_of}" * (self.multiple_of > 1)
            return f"a list of numbers {span}{groups}"
        return f"a whole number {span}" if isinstance(self.default, int) else f"a number {span}"

    def checked(self, value: Any) -> Any:
        """The value in its declared type."""
        try:
            return self._convert(value)
        except (TypeError, ValueError, OverflowError):
            unit = f" ({self.unit})" if self.unit else ""
            message = f"{self.name} must be {self.allowed}{unit}, not {brief(value)}"
            raise InputError(message) from None

    def _convert(self, value: Any) -> Any:
        if self.default is None and (value is None or (self.is_list and len(value) == 0)):
            return None
        if value is False and "off" in self.choices:
            return "off"  # which YAML reads as a boolean
        if self.may_be_a_number and type(value) is int:
            return str(value)
        if isinstance(self.default, (bool, str)):
            value = value.lower() if self.choices and isinstance(value, str) else value
            if type(value) is not type(self.default) or (
                self.choices and value not in self.choices
            ):
                raise ValueError
            return value
        if self.default == ():
            return self._names(value)
        if self.is_list or (self.or_length and not isinstance(value, (str, numbers.Real))):
            wanted = self.length or self.or_length or len(value) - len(value) % self.multiple_of
            if isinstance(value, (str, bytes, Mapping)) or len(value) != wanted:
                raise ValueError
            return tuple(self._number(entry) for entry in value)
        number = self._number(value)
        if not isinstance(self.default, int):
            return number
        if not number.is_integer():
            raise ValueError
        return value if isinstance(value, int) else int(number)

    def _names(self, value: Any) -> tuple[str, ...]:
        if isinstance(value, Mapping):
            raise TypeError
        names = (value,) if isinstance(value, str) else tuple(() if value is None else value)
        if names == ("",):
            return ()  # ROS has no way to write an empty list
        if len(set(names)) < len(names) or len(names) > self.high:
            raise ValueError
        if not all(re.fullmatch(r"[A-Za-z]\w{0,63}", name, re.ASCII) for name in names):
            raise ValueError  # they become parts of topics and parameter names
        return names

    def _number(self, value: Any) -> float:
        if isinstance(value, str):
            with contextlib.suppress(ValueError):
                value = float(value)  # launch files hand 1e-3 over as text
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError
        if not self.low <= float(value) <= self.high:
            raise ValueError
        return float(value)


class DeclaredValues(Mapping[str, Any]):
    """An unchangeable mapping with a checked value for every declaration."""

    DECLARATIONS: ClassVar[dict[str, Declaration]]
    KIND: ClassVar[str]

    def __init__(self, values: Mapping[str, Any] | None = None, source: str = "") -> None:
        self._values = {name: entry.default for name, entry in self.DECLARATIONS.items()}
        try:
            for name, value in (values or {}).items():
                if (entry := self.declaration(str(name))) is None:
                    raise InputError(self._unknown(str(name)))
                self._values[name] = entry.checked(value)
            self._check_together()
        except InputError as error:
            raise InputError(f"{source}: {error}" if source else str(error)) from None

    @classmethod
    def declaration(cls, name: str) -> Declaration | None:
        return cls.DECLARATIONS.get(name)

    @classmethod
    def _unknown(cls, name: str) -> str:
        return unknown(cls.KIND, name, cls.DECLARATIONS)

    def _check_together(self) -> None:
        """Raise InputError for values that are each in range but wrong as a whole."""

    def replace(self: T, values: Mapping[str, Any], source: str = "") -> T:
        """A copy with some values changed."""
        return type(self)({**self._values, **values}, source)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    @classmethod
    def reference_table(cls) -> str:
        """The declarations as a Markdown table."""
        lines = ["| Name | Default | Unit | Allowed | Meaning |", "| --- | --- | --- | --- | --- |"]
        for entry in cls.DECLARATIONS.values():
            name = f"`{entry.name}`" + (" †" if entry.live else "")
            cells = (name, _shown(entry.default), entry.unit, entry.allowed, entry.description)
            lines.append("| " + " | ".join(cells) + " |")
        return "\n".join(lines)


def _shown(value: Any) -> str:
    if value is None or value == "":
        return "unset"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_shown, value)) + "]"
    return f"{value:.10g}" if isinstance(value, float) else str(value).lower()


def by_name(*declarations: Declaration) -> dict[str, Declaration]:
    return {entry.name: entry for entry in declarations}
