"""The keywords and rows of CCSDS messages in KVN or XML, and of catalogues in CSV or JSON.

Nothing is checked here but the syntax, so that a fault in one object costs no other. A parser that
holds each message to the standard would refuse much of what catalogues publish.
"""

from __future__ import annotations

import csv
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from eqf_relnav.common.errors import InputError, brief
from eqf_relnav.common.spreadsheets import is_comment

STATE_FIELDS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_VERSION = re.compile(r"^[ \t]*CCSDS_(\w+)_VERS[ \t]*=", re.IGNORECASE | re.MULTILINE)
_WEB_PAGE = re.compile(r"<!doctype\s+html|<html\b", re.IGNORECASE)
_DELIMITERS = ",;\t"


@dataclass
class Segment:
    """One object's part of a message. A value may end in its unit, as in `15.2 [rev/day]`."""

    kind: str  # such as OEM or OMM
    fields: dict[str, str] = field(default_factory=dict)  # by keyword, in capitals
    rows: list[tuple[str, list[str]]] = field(default_factory=list)  # where, and STATE_FIELDS


def segments_in(text: str) -> list[Segment]:
    """Empty if the text is in none of these forms."""
    start = text.lstrip()
    if start.startswith("<"):
        return list(_xml_segments(start))
    if start.startswith(("[", "{")):
        return _json_segments(start)
    if _VERSION.search(text):
        return _kvn_segments(text)
    return _csv_segments(text)


def _kvn_segments(text: str) -> list[Segment]:
    segments, in_covariance = list[Segment](), False
    for number, line in enumerate(map(str.strip, text.splitlines()), start=1):
        keyword, equals, value = (part.strip() for part in line.partition("="))
        keyword = keyword.upper()
        if not line or keyword.startswith("COMMENT"):
            continue
        if version := _VERSION.match(line):
            segments.append(Segment(version[1].upper()))
        elif not segments:
            raise InputError(f"line {number}: {brief(line)} comes before the CCSDS_…_VERS line")
        elif keyword == "META_START":
            if "OBJECT_NAME" in segments[-1].fields or segments[-1].rows:
                segments.append(Segment(segments[-1].kind))
            in_covariance = False
        elif keyword in ("COVARIANCE_START", "COVARIANCE_STOP", "META_STOP"):
            in_covariance = keyword == "COVARIANCE_START"
        elif in_covariance or segments[-1].kind not in ("OEM", "OMM"):
            continue
        elif not equals:
            segments[-1].rows.append((f"line {number}", line.split()))
        elif segments[-1].fields.setdefault(keyword, value) != value:
            raise InputError(f"line {number}: {keyword} is given twice")
    return segments


def _tag(element: ElementTree.Element) -> str:
    """Without its namespace."""
    return element.tag.rpartition("}")[2].upper()


def _value(element: ElementTree.Element) -> str:
    unit = element.get("units")
    return (element.text or "").strip() + (f" [{unit}]" if unit else "")


def _xml_segments(text: str) -> Iterator[Segment]:
    if _WEB_PAGE.search(text[:2000]):
        title = re.search(r"<title>([^<]*)", text, re.IGNORECASE)
        page = f"a web page ({brief(' '.join(title[1].split()))})" if title else "a web page"
        raise InputError(f"not a valid OEM or OMM, but {page}; the download may have failed")
    if "<!ENTITY" in text:
        raise InputError("not a valid OEM or OMM: it declares XML entities")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"the XML is damaged or cut short, at line {error.position[0]}") from None
    for message in root if _tag(root) == "NDM" else [root]:
        for element in message.iter():
            if _tag(element) == "SEGMENT":
                segment = Segment(_tag(message))
                _fill(segment, element)
                yield segment


def _fill(segment: Segment, element: ElementTree.Element) -> None:
    for block in (block for part in element for block in part):
        values = {_tag(each): _value(each) for each in (block if len(block) else [block])}
        if _tag(block) == "STATEVECTOR":
            row = [values[name] for name in STATE_FIELDS if name in values]
            segment.rows.append((f"state {len(segment.rows) + 1}", row))
        elif _tag(block) != "COVARIANCEMATRIX":
            segment.fields |= values


def _catalogue_entry(pairs: Iterable[tuple[str, Any]]) -> Segment:
    fields = {key.strip().upper(): str(value).strip() for key, value in pairs if value is not None}
    return Segment("OMM", fields)


def _json_segments(text: str) -> list[Segment]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        line = getattr(error, "lineno", 1)
        raise InputError(f"the JSON is damaged or cut short, at line {line}") from None
    records = content if isinstance(content, list) else [content]
    segments = (_catalogue_entry(each.items()) for each in records if isinstance(each, dict))
    return [segment for segment in segments if "EPOCH" in segment.fields]


def _csv_segments(text: str) -> list[Segment]:
    lines = [line.strip() for line in text.splitlines()]
    first = next((i for i, line in enumerate(lines) if "MEAN_MOTION" in line.upper()), None)
    if first is None:
        return []
    delimiter = max(_DELIMITERS, key=lines[first].count)
    try:
        header, *rows = csv.reader(lines[first:], delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"the CSV cannot be read: {error}") from None
    segments = []
    for number, cells in enumerate(rows, start=first + 2):
        if not "".join(cells).strip() or cells == header or is_comment(cells):
            continue
        segments.append(_catalogue_entry(zip(header, cells, strict=False)))
        if "".join(cells[len(header) :]).strip():  # a stray delimiter has shifted its values
            segments[-1].rows.append((f"line {number}", cells))
    return segments
