"""Read an orbit file of any kind, and pick one object from it."""

from __future__ import annotations

from pathlib import Path

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.text import open_text
from eqf_relnav.orbit_files.ccsds import ccsds_entries
from eqf_relnav.orbit_files.objects import one_object
from eqf_relnav.orbit_files.source import Entry, OrbitSource
from eqf_relnav.orbit_files.tle import is_tle, tle_entries

__all__ = ["OrbitSource", "read_orbit_file"]


def read_orbit_file(path: str | Path, object_name: str = "") -> OrbitSource:
    """The orbit in a CCSDS OEM or OMM, or in a TLE file. The content tells which it is.

    Where the file has several objects, `object_name` is the name, the catalogue number or the
    international designator of one.
    """
    with open_text(Path(path).expanduser()) as file:
        text = "\n".join(file.read().replace("\xa0", " ").replace("\ufeff", "").splitlines())
    try:
        entries = one_object(_entries(text), object_name)
        return OrbitSource(str(path), entries[-1].name, [entry.make_arc() for entry in entries])
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _entries(text: str) -> list[Entry]:
    entries = list(ccsds_entries(text)) or (list(tle_entries(text)) if is_tle(text) else [])
    if not entries:
        start = f"; it begins {brief(text.strip().splitlines()[0])}" if text.strip() else ""
        forms = "a CCSDS OEM or OMM (KVN or XML), an OMM as CSV or JSON, or a TLE"
        raise InputError(f"no orbit found: expected {forms}{start}")
    return entries
