"""Open text files however they were saved."""

from __future__ import annotations

import codecs
import io
from pathlib import Path

from eqf_relnav.common.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = "eqf_relnav.legacy"


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    # Numbers and names are ASCII in every code page, so a wrong guess can only change prose.
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY, _as_legacy)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes) and start.count(0) < 0.6 * len(start):
            return encoding
    return "utf-8"


def open_text(path: Path) -> io.TextIOWrapper:
    """The file as text: UTF-8, UTF-16 or UTF-32 with or without a mark, or a legacy code page."""
    try:
        raw = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    start = raw.peek(4096)[:4096]
    encoding = _encoding(start)
    if encoding == "utf-8" and b"\0" in start[:256]:
        raw.close()
        raise InputError(f"{path}: not a text file")
    return io.TextIOWrapper(raw, encoding, errors=_LEGACY, newline="")
