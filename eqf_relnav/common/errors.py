"""The error that users see, and helpers that word it."""

from __future__ import annotations

import difflib
import importlib.util
from collections.abc import Iterable


class InputError(ValueError):
    """Something that the user supplied is wrong. The message is one line that names the cause."""


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    matches = difflib.get_close_matches(name[:100], list(known), n=1, cutoff=cutoff)
    return matches[0] if matches else None


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """'unknown setting 'x'; did you mean 'y'?'"""
    match = nearest(name, known, cutoff=0.4)
    return f"unknown {what} {brief(name)}" + (f"; did you mean '{match}'?" if match else "")


def brief(value: object) -> str:
    """A value for a one-line message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def require(module: str, purpose: str, install: str) -> None:
    """Stop with advice unless an optional package is installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs the package '{module}': pip install {install}")
