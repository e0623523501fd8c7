"""Time is integer nanoseconds."""

from __future__ import annotations

SECOND = 1_000_000_000
MAX_STAMP = 2**63 - 1


def nanoseconds(seconds: float) -> int:
    return round(seconds * SECOND)


def format_stamp(stamp: int) -> str:
    """Seconds, with every nanosecond kept."""
    whole, fraction = divmod(abs(stamp), SECOND)
    return f"{'-' if stamp < 0 else ''}{whole}.{f'{fraction:09d}'.rstrip('0') or '0'}"
