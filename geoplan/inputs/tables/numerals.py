"""Read numbers as people type them: ``1,234.5``, ``1 234,5``, ``50°06'N`` or ``10-12 m``."""

import math
import re
import unicodedata
from collections.abc import Iterable
from numbers import Real

import numpy as np
import pandas as pd

from geoplan._arrays import Bools, Floats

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
_METERS_ABROAD = dict.fromkeys(("mètres", "metros", "м"), 1.0)
_LENGTH_UNITS_M = UNITS_M | _METERS_ABROAD | {"'": FOOT_M, "cm": 0.01, "mm": 0.001}
_PLAIN = r"(?:\d{1,3}(?:,\d{3})+\.\d+|\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?"
_LENGTH = re.compile(rf"([-+]?{_PLAIN})\s*([^\d\s.]*)\.?")
_FEET_INCHES = re.compile(rf"(\d+)\s*(?:'|ft|feet)\s*-?\s*({_PLAIN})\s*(?:\"|''|in|inches)?")
_SEVERAL = re.compile(r"[;/|]|,\s|\bto\b|(?<=[^e\s])\s*[-–]\s*(?=\d)")
_MARKS = str.maketrans({"’": "'", "′": "'", "”": '"', "−": "-"})
_BLANKS = {"", "nan", "none", "null", "na", "n/a", "<na>", "-", "unknown"}
_MAX_CHARACTERS = 100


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


def parse_length(value: object) -> tuple[float, bool]:
    """Return a number, NaN if there is none, and whether it had a unit and so is in meters.

    Of a list or a range, such as ``10;12`` or ``10-12 m``, the greatest counts.
    """
    if isinstance(value, bool | np.bool_):
        return math.nan, False
    if isinstance(value, float):
        return (value if math.isfinite(value) else math.nan), False
    text = unicodedata.normalize("NFKC", str(value)).translate(_MARKS).lower().strip()
    text = re.sub(r"^(~|≈|>=?|ca\.?|approx\.?|about)\s*", "", text)
    if len(text) > _MAX_CHARACTERS:
        return math.nan, False
    pieces = [text] if _FEET_INCHES.fullmatch(text) else _SEVERAL.split(text)
    lengths = [_one_length(piece.strip()) for piece in pieces if piece.strip()]
    if not lengths or not all(math.isfinite(number) for number, _ in lengths):
        return math.nan, False
    shared = next((unit for _, unit in reversed(lengths) if unit), None)
    return max(number * (unit or shared or 1) for number, unit in lengths), shared is not None


def parse_lengths(column: pd.Series) -> tuple[Floats, Bools]:
    """Apply `parse_length` to a column."""
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        numbers = column.to_numpy(float, na_value=np.nan)
        return np.where(np.isfinite(numbers), numbers, np.nan), np.zeros(len(column), bool)
    codes, texts = pd.factorize(np.array([str(value) for value in column], object))
    parsed = np.array([parse_length(text) for text in texts], float).reshape(-1, 2)[codes]
    return parsed[:, 0], parsed[:, 1].astype(bool)


def is_blank(value: object) -> bool:
    """Return whether a value says nothing, as against something unreadable."""
    return isinstance(value, Real) or str(value).strip().lower() in _BLANKS


def _one_length(text: str) -> tuple[float, float | None]:
    """Return a number and its unit in meters, if it has one."""
    if match := _FEET_INCHES.fullmatch(text):
        return float(match[1]) + _number(match[2]) / 12, FOOT_M
    match = _LENGTH.fullmatch(text)
    if match is None or (match[2] and match[2] not in _LENGTH_UNITS_M):
        return math.nan, None
    unit_m = _LENGTH_UNITS_M.get(match[2])
    # 1,250 is a tower in feet or a wall in meters: only a unit can tell.
    if re.fullmatch(r"[12],\d{3}", match[1]) and unit_m != 1:
        return (float(match[1].replace(",", "")) if unit_m else math.nan), unit_m
    return _number(match[1]), unit_m


def _number(text: str) -> float:
    return float(text.replace(",", "" if "." in text else "."))
