"""Read an orbit file of any kind, and pick one object from it."""

from __future__ import annotations

from pathlib import Path

from eqf_relnav.common.errors import InputError, brief, nearest
from eqf_relnav.common.text import open_text
from eqf_relnav.orbit_files.ccsds import ccsds_entries
from eqf_relnav.orbit_files.ccsds_text import is_ccsds
from eqf_relnav.orbit_files.source import Entry, OrbitSource
from eqf_relnav.orbit_files.tle import is_tle, tle_entries

__all__ = ["OrbitSource", "read_orbit_file"]

_OBJECTS_NAMED = 6


def read_orbit_file(path: str | Path, object_name: str = "") -> OrbitSource:
    """The orbit in a CCSDS OEM or OMM, or in a TLE file. The content tells which it is.

    Where the file has several objects, `object_name` is the name, the catalogue number or the
    international designator of one.
    """
    with open_text(Path(path).expanduser()) as file:
        text = "\n".join(file.read().replace("\xa0", " ").replace("\ufeff", "").splitlines())
    try:
        entries = _one_object(_entries(text), object_name)
        return OrbitSource(str(path), entries[-1].name, [entry.make_arc() for entry in entries])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entries(text: str) -> list[Entry]:
    if is_ccsds(text):
        return list(ccsds_entries(text))
    return list(tle_entries(text)) if is_tle(text) else []


def _plain(name: str) -> str:
    """A name without its letter case, its spacing or a number's leading zeros."""
    return " ".join(name.upper().split()).lstrip("0") or name


def _identity(entry: Entry) -> tuple[str, str]:
    """Debris shares a name, and simulated objects share a made-up designator, so it takes both.

    A catalogue number is enough alone: it outlasts the name that an object has after launch.
    """
    identifier = _plain(entry.identifiers[0])
    return ("" if identifier.isdigit() else _plain(entry.name)), identifier


def _one_object(entries: list[Entry], wanted: str) -> list[Entry]:
    if not entries:
        raise InputError("no orbit found: expected a CCSDS OEM or OMM (KVN or XML), or a TLE")
    matches = [
        entry
        for entry in entries
        if not wanted.strip() or _plain(wanted) in map(_plain, (entry.name, *entry.identifiers))
    ]
    if not matches:
        match = nearest(wanted.upper(), (entry.name.upper() for entry in entries))
        advice = f"did you mean '{match}'?" if match else f"it has {_listing(entries)}"
        raise InputError(f"ephemeris.object {brief(wanted)} is not in the file; {advice}")
    objects = {_identity(entry) for entry in matches}
    if len(objects) > 1:
        raise InputError(f"several objects; set ephemeris.object to one of {_listing(matches)}")
    return [entry for entry in entries if _identity(entry) in objects]


def _listing(entries: list[Entry]) -> str:
    objects = list({_identity(entry): entry for entry in entries}.values())
    named = [f"{brief(entry.name)} ({entry.identifiers[0]})" for entry in objects[:_OBJECTS_NAMED]]
    others = len(objects) - len(named)
    return ", ".join(named) + (f" and {others} more" if others else "")
