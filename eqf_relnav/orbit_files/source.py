"""An object's orbit, as the arcs that a file gives of it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from eqf_relnav.common.errors import InputError
from eqf_relnav.common.stamps import format_stamp
from eqf_relnav.orbit_files.earth_frames import State
from eqf_relnav.orbit_files.time_scales import format_date

_SPANS_NAMED = 3


class Arc(Protocol):
    """One stretch of an orbit, which holds from the stamp `start` to `stop`, both included."""

    start: int
    stop: int
    given: tuple[int, int]  # the first and last stamp that the file itself has a state for

    def state_at(self, stamp: int) -> State: ...

    def precedence(self, stamp: int) -> int:
        """Where arcs overlap, the highest is used; of equals, the last in the file."""


class Entry(NamedTuple):
    """An OEM segment or a set of elements. Only those of the chosen object are made into arcs."""

    name: str
    identifiers: tuple[str, ...]  # catalogue number, international designator
    make_arc: Callable[[], Arc]


class OrbitSource:
    """The orbit of the object `name`. `spans` are the (first, last) stamps that the file covers."""

    def __init__(self, file: str, name: str, arcs: Sequence[Arc]) -> None:
        self.file, self.name = file, name
        self._last_first = list(reversed(arcs))
        self.spans: list[tuple[int, int]] = []
        for start, stop in sorted((arc.start, arc.stop) for arc in arcs):
            if self.spans and start <= self.spans[-1][1]:
                earlier_start, earlier_stop = self.spans.pop()
                start, stop = earlier_start, max(stop, earlier_stop)
            self.spans.append((start, stop))

    def state_at(self, stamp: int) -> State:
        """Position (m) and velocity (m/s) in GCRF, at nanoseconds of Unix UTC."""
        covering = [arc for arc in self._last_first if arc.start <= stamp <= arc.stop]
        if not covering:
            raise InputError(
                f"{self.file}: the stamp {format_stamp(stamp)} ({format_date(stamp)} UTC) is "
                f"outside the file, which covers {self.name} {self._describe_spans(stamp)}"
            )
        try:
            return max(covering, key=lambda arc: arc.precedence(stamp)).state_at(stamp)
        except InputError as error:
            raise InputError(f"{self.file}: {error}") from None

    def _describe_spans(self, stamp: int) -> str:
        by_distance = sorted(self.spans, key=lambda span: min(abs(end - stamp) for end in span))
        named = " and ".join(
            f"from {format_date(start)} to {format_date(stop)}"
            for start, stop in sorted(by_distance[:_SPANS_NAMED])
        )
        others = len(self.spans) - _SPANS_NAMED
        return named + (f", and in {others} more spans" if others > 0 else "")
