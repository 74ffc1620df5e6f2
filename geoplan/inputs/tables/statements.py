"""Gather each row's unit and reference from a column's name, its cells and the columns by it."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoplan._arrays import Bools
from geoplan.errors import InputError
from geoplan.inputs.tables.numbers import is_missing, plain_numbers
from geoplan.inputs.tables.spellings import stem
from geoplan.inputs.tables.units import AMSL, Quantity, Said, is_unit, split_amount

if TYPE_CHECKING:
    from geoplan.inputs.tables.fields import Fields

_UNIT = "units?(?:ofmeasure(?:ment)?)?|uom|einheit|unites?|unidad(?:es)?"
_REFERENCE = "ref|reference|datum|bezug"
_OF_UNITS = re.compile(f"(.*?)({_UNIT}|{_REFERENCE})(.*)")
_SHOWN = {"mbps": "Mbit/s", "kbps": "kbit/s", "gbps": "Gbit/s", "bps": "bit/s", "dbm": "dBm"}
_SHOWN |= {"dbw": "dBW", "w": "W", "mw": "mW", "kw": "kW", "agl": "AGL", "amsl": "AMSL"}
_ROWS_TO_JUDGE = 200

Words = NDArray[Any]
"""A word for each row, or an empty text."""


class Statements(NamedTuple):
    """A column's bare numbers, and the unit and the reference that the input gives each."""

    numbers: pd.Series
    units: Words
    references: Words


def statements(fields: "Fields", quantity: Quantity, column: str) -> Statements:
    """Return what is stated of a column. What is unknown or contradicts itself is refused."""
    cells, nothing = fields.frame[column], np.full(len(fields.frame), "", object)
    if quantity.units is None:
        return Statements(cells, nothing, nothing)
    unit, reference = _of_heading(fields, quantity, column)
    filled = ~fields.blank(column)
    units, references = nothing, np.full(len(cells), reference, object)
    for other in _beside(fields, quantity, column):
        fields.used.add(other)
        more = _of_texts(fields, quantity, other, np.where(filled, _texts(fields, other), ""))
        _agreed(fields, other, column, np.full(len(cells), unit, object), more[0])
        units = _agreed(fields, other, column, units, more[0])
        references = _agreed(fields, other, column, references, more[1])
    if plain_numbers(cells, ".") is None:
        numbers, texts = zip(*map(split_amount, cells.tolist()), strict=True)
        cells = pd.Series(numbers, cells.index, dtype=object)
        own = _of_texts(fields, quantity, column, np.array(texts, object))
        units = _agreed(fields, column, column, units, own[0])
        references = _agreed(fields, column, column, references, own[1])
    units = _completed(fields, quantity, column, units, unit, filled)
    return Statements(cells, units, references)


def states_reference(fields: "Fields", quantity: Quantity, column: str) -> bool:
    """Return whether anything says what a column's heights count from."""
    texts = {column, *(split_amount(cell)[1] for cell in fields.frame[column].tolist())}
    texts |= {text for other in _beside(fields, quantity, column) for text in _texts(fields, other)}
    said = (quantity.stated_by(column), *map(quantity.said, texts))
    return any(each.references for each in said)


def _choices(quantity: Quantity) -> str:
    units = [_SHOWN.get(unit, unit) for unit in quantity.units or () if len(unit) < 5]
    listed = ", ".join(unit for unit in units if unit not in ("foot", "feet"))
    references = " or ".join(_SHOWN[each] for each in quantity.references)
    return f"{listed}, with or without {references}" if references else listed


def _of_heading(fields: "Fields", quantity: Quantity, column: str) -> tuple[str, str]:
    said = quantity.stated_by(column)
    # Beside a known unit a remark is harmless, but a height's may be another reference.
    is_whole = said.units and (said.references or AMSL not in quantity.references)
    if said.rest and (not is_whole or is_unit(said.rest)):
        raise InputError(
            f"{fields.source}: column {column!r} has an unknown unit. Use {_choices(quantity)}."
        )
    if len(said.units) > 1 or len(said.references) > 1:
        stated = sorted(said.units if len(said.units) > 1 else said.references)
        both = " and ".join(_SHOWN.get(word, word) for word in stated)
        raise InputError(f"{fields.source}: column {column!r} says both {both}. Keep one.")
    return min(said.units, default=""), min(said.references, default="")


def _texts(fields: "Fields", column: str) -> Words:
    return np.array(["" if is_missing(text) else text for text in fields.texts(column)], object)


def _is_clear(said: Said) -> bool:
    return not said.rest and len(said.units) < 2 and len(said.references) < 2


def _of_texts(
    fields: "Fields", quantity: Quantity, column: str, texts: Words
) -> tuple[Words, Words]:
    """Return the unit and the reference in each text."""
    codes, distinct = pd.factorize(texts)
    said = [quantity.said(text) for text in distinct]
    unclear = np.array([not _is_clear(each) for each in said], bool)[codes]
    fields.refuse(unclear, column, f"Give one of the units {_choices(quantity)}")
    units = np.array([min(each.units, default="") for each in said], object)
    references = np.array([min(each.references, default="") for each in said], object)
    return units[codes], references[codes]


def _agreed(fields: "Fields", column: str, of: str, known: Words, more: Words) -> Words:
    if (differs := (known != "") & (more != "") & (known != more)).any():
        word = known[differs][0]
        remedy = f"That contradicts the {_SHOWN.get(word, word)} stated for {of!r}. Keep one"
        fields.refuse(differs, column, remedy)
    return np.where(known == "", more, known)


def _completed(
    fields: "Fields", quantity: Quantity, column: str, units: Words, unit: str, filled: Bools
) -> Words:
    """Give bare numbers the heading's unit. A cell's own unit wins over that."""
    usual = unit or next(iter(quantity.units or ()))
    if (other := (units != "") & (units != usual)).any():
        if not unit:
            remedy = "Other rows state their unit: give this one's too"
            fields.refuse(filled & (units == ""), column, remedy)
        else:
            fields.source.warn(
                f"{fields.source}: cells of {column!r} state another unit, which is used for "
                f"them, first at {fields.where(other)}."
            )
    return np.where(units == "", unit, units)


def _beside(fields: "Fields", quantity: Quantity, column: str) -> Iterator[str]:
    """Yield the columns that hold a column's units or references."""
    columns, stated = list(fields.frame.columns), quantity.stated_by(column)
    at, is_next = columns.index(column), True
    first_rows = replace(fields, frame=fields.frame.head(_ROWS_TO_JUDGE))
    for n in (*range(at + 1, len(columns)), *range(at)):
        if (other := columns[n]) == "geometry":
            continue
        is_next, name = is_next and n > at, _OF_UNITS.fullmatch(stem(other))
        texts = set(_texts(fields if name else first_rows, other).tolist()) - {""}
        if name:
            fits = _is_named_for(quantity, column, name, texts, is_next)
        else:
            fits = _looks_like_units(quantity, stated, texts, is_next)
        is_shared = fits and not is_next and name and not (name[1] or name[3])
        if (
            is_shared
            and n
            and columns[n - 1] in fields.columns
            and fields.has_amounts(columns[n - 1])
        ):
            fields.source.warn(
                f"{fields.source}: {other!r} is taken to apply to {column!r} too. If it does "
                "not, put that column's unit in its name."
            )
        if fits:
            yield other
        is_next &= fits or not texts


def _looks_like_units(quantity: Quantity, stated: Said, texts: set[str], is_next: bool) -> bool:
    """Return whether a column of any name holds units or references."""
    if not is_next and (stated.references or not quantity.references):
        return False
    known = [text for text in texts if _states(quantity, text)]
    if not is_next:
        known = [text for text in known if quantity.said(text).references]
    # A lone W or M may be a side or a size.
    is_letters = max(map(len, known), default=0) == 1
    if is_letters and (stated.units or len(known) < len(texts)):
        return False
    return bool(known) and 2 * len(known) >= len(texts)


def _states(quantity: Quantity, text: str) -> bool:
    said = quantity.said(text)
    return not said.rest and bool(said.units or said.references)


def _is_named_for(
    quantity: Quantity, column: str, name: re.Match[str], texts: set[str], is_next: bool
) -> bool:
    """Return whether a column with a name like ``unit`` or ``height_ref`` is for this one."""
    subject, is_reference = name[1] + name[3], re.fullmatch(_REFERENCE, name[2])
    if is_reference and not quantity.references:
        return False
    if len(subject) > 1 and subject in stem(column):
        return True
    if subject and not is_next and subject != "vertical" and not quantity.matches(subject):
        return False
    stated = quantity.stated_by(column)
    is_open = not (stated.references if is_reference else stated.units)
    if any(_states(quantity, text) for text in texts):
        return is_next or is_open
    # A "unit" may be a crew, such as Engine 5, and a "reference" anything.
    are_words = all(text.replace("/", "").isalpha() and not is_unit(text) for text in texts)
    return is_next and is_open and are_words and not subject and not is_reference
