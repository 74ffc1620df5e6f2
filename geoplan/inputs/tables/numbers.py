"""Read numbers as people type them, with either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from geoplan._arrays import Floats

_MISSING = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+)([{mark}]\d*)?([eE][+-]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}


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


def plain_numbers(cells: pd.Series, decimal: str | None) -> Floats | None:
    """Convert a column at once, if it needs no closer look."""
    if pd.api.types.is_float_dtype(cells) or pd.api.types.is_integer_dtype(cells):
        numbers = np.asarray(cells.to_numpy(float, na_value=np.nan))
        return None if np.isinf(numbers).any() else numbers
    values = cells.tolist()
    if decimal != "." or not all(isinstance(v, str) and "_" not in v for v in values):
        return None
    try:
        numbers = np.array([float(value) for value in values])
    except ValueError:
        return None
    return numbers if np.isfinite(numbers).all() else None


def meanings(value: object, marks: set[str], strict: bool) -> set[float]:
    """Return the numbers that a cell may mean, given the decimal marks in use around it."""
    if not isinstance(value, str):
        return set() if isinstance(value, bool) else meanings(str(value), {"."}, True)
    found = readings(value)
    fitting = {number for mark, number in found.items() if mark in marks}
    return fitting if fitting or strict else set(found.values())
