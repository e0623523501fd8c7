"""Tell a spreadsheet's error values from comments, since both begin with #."""

from __future__ import annotations

import re
from collections.abc import Sequence

_ERROR_VALUE = re.compile(
    r"#{3,}"  # in a column that is too narrow
    r"|#[¡¿]?[^\W\d][\w./]*[!?]"  # such as #DIV/0!, #WERT! and #¿NOMBRE?
    r"|#[^\W\d]/[^\W\d]"  # "not available" in most languages, such as #N/A and #Н/Д
    r"|#(NV|YOK|HIÁNYZIK|NEDOSTUPNÝ|NENÍ_K_DISPOZICI|GETTING_DATA)"
    r"|(Err|Fehler):\d{3}",  # LibreOffice's
    re.IGNORECASE,
)
_NUMBER = re.compile(r"\s*[-+\u2212]?[.,]?\d")


def is_error_value(cell: str) -> bool:
    return bool(_ERROR_VALUE.fullmatch(cell.strip()))


def is_comment(cells: Sequence[str]) -> bool:
    """Whether a row begins with #, and is not data whose first cell is an error value."""
    if not cells[0].startswith("#"):
        return False
    if not is_error_value(cells[0]):
        return True
    others = [cell for cell in cells[1:] if cell.strip()]
    if not others:
        return len(cells) == 1 or not cells[0].strip("# ")  # one word, or a line of #
    values = sum(bool(_NUMBER.match(cell)) or is_error_value(cell) for cell in others)
    return 2 * values < len(others)
