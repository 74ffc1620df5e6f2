"""Read numbers as people type them: ``1,234.5``, ``1.234,5``, ``1 234,5`` or ``50°06'N``."""

import math
import re
import unicodedata
from collections.abc import Iterable

FOOT_M = 0.3048
UNITS_M = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet"), FOOT_M),
}
"""The usual spellings of meters and feet. Each kind of file adds its own."""
_MISSING = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}
_PART = r"(\d+(?:[.,]\d+)?) ?"
_ANGLE = re.compile(
    rf"([NSEW+-]?) ?{_PART}(?:[°O] ?(?:{_PART}['′’] ?(?:{_PART}(?:\"|”|['′’]{{2}}))?)?)? ?([NSEW]?)"
)


def tidy(text: str) -> str:
    """Return text with plain digits, spaces and minus signs."""
    return unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def is_missing(value: object) -> bool:
    """Return whether a cell is empty, or says that it is."""
    if isinstance(value, str):
        return tidy(value).lower() in _MISSING
    return value is None or (isinstance(value, float) and math.isnan(value))


def readings(text: str) -> dict[str, float]:
    """Return what a text means under each decimal mark that makes it a finite number."""
    text, found = tidy(text), {}
    for mark, pattern in _NUMBER.items():
        if pattern.fullmatch(text):
            try:
                number = float(re.sub(rf"[^\deE+{mark}-]", "", text).replace(mark, "."))
            except ValueError:
                continue
            if math.isfinite(number):
                found[mark] = number
    return found


def decimal_marks(values: Iterable[object]) -> set[str]:
    """Return the decimal marks that some values prove: ``2,5`` does, and ``2,500`` does not."""
    each = (readings(value) for value in values if isinstance(value, str))
    return {mark for found in each if len(found) == 1 for mark in found}


def angle_deg(text: str) -> float | None:
    """Return the degrees of ``122°25'10"W``, ``N 37.8`` and the like."""
    match = _ANGLE.fullmatch(tidy(text).upper())
    if not match or (match[1] and match[5]):
        return None
    degrees, minutes, seconds = (float((match[i] or "0").replace(",", ".")) for i in (2, 3, 4))
    if max(minutes, seconds) >= 60 or degrees > 360:
        return None
    sign = -1 if (match[1] or match[5]) in ("S", "W", "-") else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)
