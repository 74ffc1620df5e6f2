"""Find an input's columns by their usual spellings, and read their numbers, units and ids."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from geoplan._arrays import Bools, Floats
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.numbers import decimal_marks, is_missing, meanings, plain_numbers
from geoplan.inputs.tables.spellings import named, no_such_column, stem
from geoplan.inputs.tables.statements import Statements, statements
from geoplan.inputs.tables.units import Quantity, is_amount

_ROWS_TO_JUDGE = 1000


@dataclass(frozen=True, eq=False)
class Fields:
    """The columns of an input. The index counts its lines or features, and is named for them."""

    source: Source
    frame: pd.DataFrame
    used: set[str] = field(default_factory=set)
    """The columns that have been read."""

    @property
    def columns(self) -> list[str]:
        """The columns that do not place the rows."""
        place = ("geometry", *self.frame.attrs.get("place", ()))
        return [column for column in self.frame.columns if column not in place]

    def where(self, which: Bools) -> str:
        """Name the first of some rows, as in ``line 7``."""
        return f"{self.frame.index.name or 'feature'} {self.frame.index[np.argmax(which)]}"

    def refuse(self, bad: Bools, column: str, remedy: str) -> None:
        """Refuse the input if any value of a column is bad."""
        if bad.any():
            value = str(self.frame[column].iloc[int(np.argmax(bad))])[:60]
            raise InputError(f"{self.source}: {self.where(bad)} has {column} {value!r}. {remedy}.")

    def find(self, quantity: Quantity, chosen: str | None = None) -> str | None:
        """Return the column that the user chose, or else the one that holds a quantity."""
        columns = self.columns
        if chosen is not None:
            if (column := named(columns, chosen)) is None:
                raise no_such_column(self.source, columns, chosen, quantity.option)
            return column
        headings = {c: heading for c in columns if (heading := quantity.heading(c))}
        found = [c for c in headings if headings[c].is_usual and not self.blank(c).all()]
        return self.only_one(found or list(filter(self.has_amounts, headings)), quantity)

    def only_one(self, found: list[str], quantity: Quantity) -> str | None:
        """Return the column with geoplan's own name, or the only one. Refuse a choice."""
        found = list(filter(quantity.is_own, found)) or found
        if len(found) > 1:
            remedy = f"Choose with {quantity.option}" if quantity.option else "Keep only one"
            raise InputError(
                f"{self.source}: both {found[0]!r} and {found[1]!r} could be {quantity.name}. "
                f"{remedy}."
            )
        return found[0] if found else None

    def read(self, quantity: Quantity, chosen: str | None = None) -> Floats:
        """Return a quantity in geoplan's unit; NaN where a cell or the whole column is missing."""
        column = self.find(quantity, chosen)
        if column is None:
            return np.full(len(self.frame), np.nan)
        return self.measure(quantity, column)[0]

    def measure(self, quantity: Quantity, column: str) -> tuple[Floats, Statements]:
        """Return a column in geoplan's unit, and what the input states of its numbers."""
        stated = statements(self, quantity, column)
        values = self._numbers(column, stated.numbers).copy()
        for unit in set(stated.units.tolist()) - {""}:
            own = stated.units == unit
            values[own] = quantity.convert(values[own], unit)
        self.refuse(np.isinf(values), column, "Give an amount above 0, or leave the cell empty")
        return values, stated

    def states_unit(self, quantity: Quantity, column: str) -> bool:
        """Return whether the input gives the unit of every number in a column."""
        if quantity.stated_by(column).units:
            return True
        return all(statements(self, quantity, column).units[~self.blank(column)])

    def within(self, quantity: Quantity, low: float, high: float) -> Floats:
        """Return a quantity's values, refusing any outside a range."""
        values = self.read(quantity)
        remedy = f"Give {quantity.name} between {low:,} and {high:,}"
        self.refuse((values < low) | (values > high), self.find(quantity) or "", remedy)
        return values

    def blank(self, column: str) -> Bools:
        """Return which cells of a column are empty."""
        return _blank(self.frame[column])

    def has_amounts(self, column: str) -> bool:
        """Return whether half or more of a column's values are numbers, with or without units."""
        cells = self.frame[column][~self.blank(column)].head(_ROWS_TO_JUDGE).tolist()
        return bool(cells) and 2 * sum(map(is_amount, cells)) >= len(cells)

    def numbers(self, column: str) -> Floats:
        """Return a column as finite numbers, and NaN where a cell is empty."""
        return self._numbers(column, self.frame[column])

    def _numbers(self, column: str, cells: pd.Series) -> Floats:
        self.used.add(column)
        given = self.source.settings.decimal
        usual = given or self.frame.attrs.get("decimal", ".")
        if (plain := plain_numbers(cells, usual)) is not None:
            return plain
        blank = _blank(cells)
        values = cells[~blank].tolist()
        proven: set[str] = {given} if given else decimal_marks(values)
        # Outside a table, nothing says whether the comma of 1,200 is a decimal one.
        if not proven and (self.frame.attrs.get("decimal") or (usual and "," not in str(values))):
            proven = {usual}
        options = [meanings(value, proven, bool(given)) for value in values]
        count, numbers = np.ones(len(cells), int), np.full(len(cells), np.nan)
        count[~blank] = [len(each) for each in options]
        mark = f" with the decimal mark {given!r}" if given else ""
        self.refuse(count == 0, column, f"Give a number{mark}")
        self.refuse(count > 1, column, "Name its decimal mark with --decimal . or --decimal ,")
        numbers[~blank] = [each.pop() for each in options]
        return numbers

    def first_filled(self, stems: Iterable[str]) -> str | None:
        """Return the first column that has any text, by the order of `stems`."""
        stem_of = {column: stem(column) for column in self.columns}
        found = (column for each in stems for column in stem_of if stem_of[column] == each)
        return next((column for column in found if any(self.texts(column))), None)

    def ids(self, stems: Iterable[str] = ()) -> list[Any]:
        """Return ids as typed, None where missing; or 1, 2, 3 if there is no such column."""
        if (column := self.first_filled(("id", *stems))) is None:
            return list(range(1, len(self.frame) + 1))
        self.used.add(column)
        texts = self.texts(column)
        return [int(text or 0) for text in texts] if self._are_whole(column, texts) else texts

    def names(self, stems: Iterable[str]) -> list[str | None]:
        """Return the first column of names that has any, by the order of `stems`; or all None."""
        if column := self.first_filled(stems):
            self.used.add(column)
        return self.texts(column)

    def texts(self, column: str | None) -> list[str | None]:
        """Return a column as text, and None where a cell is empty or there is no column."""
        if column is None:
            return [None] * len(self.frame)
        cells = self.frame[column]
        return [
            None if absent else _text(cell) or None
            for cell, absent in zip(cells.tolist(), cells.isna().tolist(), strict=True)
        ]

    def _are_whole(self, column: str, texts: list[str | None]) -> bool:
        """Return whether ids are integers. Only a table's cells can be text and mean a number."""
        is_table = self.frame.attrs.get("is_table")
        if not is_table and any(isinstance(cell, str) for cell in self.frame[column]):
            return False
        return all(text and re.fullmatch(r"0|-?[1-9][0-9]{0,14}", text) for text in texts)


def _blank(cells: pd.Series) -> Bools:
    if pd.api.types.is_numeric_dtype(cells):
        return np.asarray(cells.isna())
    return np.asarray(cells.isna() | np.array([is_missing(c) for c in cells.tolist()], bool))


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell)).replace("\0", "").strip()
