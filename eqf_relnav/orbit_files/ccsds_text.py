"""Hand CCSDS text, as people and catalogues write it, to a parser that keeps to the standard."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from eqf_relnav.common.errors import InputError
from eqf_relnav.orbit_files import libraries

_KVN_HEADER = re.compile(r"^[ \t]*CCSDS_\w+_VERS\b", re.IGNORECASE | re.MULTILINE)
_UNIT = re.compile(r"(\[.*\])")
# Catalogues leave these blank. The standard demands them, and nothing here reads them.
_UNUSED_FIELDS = {
    "CREATION_DATE": "2000-01-01T00:00:00",
    "ORIGINATOR": "UNKNOWN",
    "OBJECT_ID": "UNKNOWN",
}


def _is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def is_ccsds(text: str) -> bool:
    return _is_xml(text) or _KVN_HEADER.search(text) is not None


def parse_messages(text: str) -> Iterator[Any]:
    """The `ccsds_ndm` messages in the text, which may hold several."""
    ndm = libraries.ccsds_ndm()
    try:
        parsed = ndm.from_str(_tidy_xml(text) if _is_xml(text) else _tidy_kvn(text))
    except (ndm.NdmError, ValueError) as error:
        raise InputError(f"not a valid OEM or OMM: {' '.join(str(error).split())[:300]}") from None
    yield from parsed.messages if isinstance(parsed, ndm.Ndm) else [parsed]


def _tidy_xml(text: str) -> str:
    text = re.sub(r"^<\?xml[^>]*\?>", "", text.strip())  # it may name an encoding, now undone
    for tag, filler in _UNUSED_FIELDS.items():
        text = re.sub(rf"<{tag}\s*/>|<{tag}>\s*</{tag}>", f"<{tag}>{filler}</{tag}>", text)
    for unit in re.findall(r"<[XYZ](?:_DOT)?\s+units\s*=\s*[\"']([^\"']*)", text):
        if unit.lower() not in ("km", "km/s"):
            raise InputError(f"a state has units '{unit[:20]}', but an OEM is in km and km/s")
    return text


def _tidy_kvn(text: str) -> str:
    """Line for line, so that the parser's line numbers are the file's."""
    return "".join(_tidy_kvn_line(line) + "\n" for line in text.splitlines())


def _tidy_kvn_line(line: str) -> str:
    line = " ".join(line.split())
    if line.upper().startswith("COMMENT"):
        return ""  # the standard allows them only in some places
    keyword, equals, value = (part.strip() for part in line.partition("="))
    keyword = keyword.upper()
    if not equals:
        return keyword
    if keyword != "OBJECT_NAME":
        value, *unit = _UNIT.split(value)
        value = value.upper() + "".join(unit).lower()
    return f"{keyword} = {value or _UNUSED_FIELDS.get(keyword, '')}"
