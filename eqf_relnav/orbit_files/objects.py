"""Which of a file's entries are of one object, and which object is meant."""

from __future__ import annotations

import itertools
import re

from eqf_relnav.common.errors import InputError, brief, nearest
from eqf_relnav.orbit_files.source import Entry

_OBJECTS_NAMED = 6
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # in a TLE, these stand for the 10 to 33 of a long number
_MADE_UP_NUMBERS = ("0", "99999")
# As pandas and spreadsheets write a number: 25544.0 or 2,5544E+04, but 25,000 may be thousands.
_AS_A_FLOAT = re.compile(r"(?!\d{1,3}[.,]\d{3}$)\d{1,9}[.,]\d*(E\+?0?\d)?", re.ASCII)
_PROVISIONAL = re.compile(r"OBJECT [A-Z]{1,3}|TBA\b.*|UNKNOWN|\d+")  # names, just after a launch


def _plain(name: str) -> str:
    """Without its letter case or its spacing; and a catalogue number as plain digits."""
    name = " ".join(name.upper().split())
    if re.fullmatch(f"[{_ALPHA_5}][0-9]{{4}}", name):
        return f"{10 + _ALPHA_5.index(name[0])}{name[1:]}"
    if _AS_A_FLOAT.fullmatch(name) and (number := float(name.replace(",", "."))).is_integer():
        return f"{number:.0f}"
    return name.lstrip("0") or name[:1]


def _name(entry: Entry) -> str:
    return _plain(entry.name)


def _number(entry: Entry) -> str:
    """The catalogue's, or failing that another identifier."""
    return _plain(entry.identifiers[0])


def _is_renamed(entries: list[Entry]) -> bool:
    """Whether entries with one number and several names are one object. Simulated ones are not."""
    number, spans = _number(entries[0]), dict[str, list[int]]()
    designators = {_plain(entry.identifiers[1]) for entry in entries if entry.identifiers[1:]}
    if not number.isdigit() or number in _MADE_UP_NUMBERS or len(designators) > 1:
        return False
    for entry in entries:
        if _name(entry) != number:
            spans.setdefault(_name(entry), []).extend(entry.make_arc().given)
    in_order = sorted(spans.values(), key=min)
    return all(max(earlier) < min(later) for earlier, later in itertools.pairwise(in_order))


def one_object(entries: list[Entry], wanted: str) -> list[Entry]:
    """`wanted` is a name or an identifier, or empty where the file has only one object."""
    asked = _plain(wanted)
    matches = [e for e in entries if not asked or asked in map(_plain, (e.name, *e.identifiers))]
    if not matches:
        match = nearest(wanted.upper(), (entry.name.upper() for entry in entries))
        advice = f"did you mean '{match}'?" if match else f"it has {_listing(entries)}"
        raise InputError(f"ephemeris.object {brief(wanted)} is not in the file; {advice}")
    names, numbers = set(map(_name, matches)), set(map(_number, matches))
    if len(numbers) == 1:
        # Asked for by name, it takes in no entry that has a proper name of its own.
        same = [
            entry
            for entry in entries
            if _number(entry) in numbers
            and (_name(entry) in names or _PROVISIONAL.fullmatch(_name(entry)))
        ]
        if len(set(map(_name, same))) == 1 or _is_renamed(same):
            return same
        if len(names) == 1:
            return matches
    raise InputError(f"several objects; set ephemeris.object to one of {_listing(matches)}")


def _listing(entries: list[Entry]) -> str:
    objects = list({(_name(entry), _number(entry)): entry for entry in entries}.values())
    named = [f"{brief(entry.name)} ({entry.identifiers[0]})" for entry in objects[:_OBJECTS_NAMED]]
    others = len(objects) - len(named)
    return ", ".join(named) + (f" and {others} more" if others else "")
