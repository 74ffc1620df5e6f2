"""Read a length from the free text of a tag, such as ``7'4"`` or ``10-12 m``."""

import math
import re
import unicodedata
from numbers import Real

import numpy as np
import pandas as pd

from geoplan._arrays import Bools, Floats
from geoplan.settings.units import FOOT_M, UNITS_M

_METERS_ABROAD = dict.fromkeys(("mètres", "metros", "м"), 1.0)
_LENGTH_UNITS_M = UNITS_M | _METERS_ABROAD | {"'": FOOT_M, "cm": 0.01, "mm": 0.001}
_PLAIN = r"(?:\d{1,3}(?:,\d{3})+\.\d+|\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?"
_LENGTH = re.compile(rf"([-+]?{_PLAIN})\s*([^\d\s.]*)\.?")
_FEET_INCHES = re.compile(rf"(\d+)\s*(?:'|ft|feet)\s*-?\s*({_PLAIN})\s*(?:\"|''|in|inches)?")
_SEVERAL = re.compile(r"[;/|]|,\s|\bto\b|(?<=[^e\s])\s*[-–]\s*(?=\d)")
_MARKS = str.maketrans({"’": "'", "′": "'", "”": '"', "−": "-"})
_BLANKS = {"", "nan", "none", "null", "na", "n/a", "<na>", "-", "unknown"}
_MAX_CHARACTERS = 100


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
