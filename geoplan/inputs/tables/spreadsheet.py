"""Read the rows of a CSV file or a workbook, from the row that names its columns."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoplan._arrays import Bools
from geoplan._runtime.feedback import counted
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.tables import coordinates
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.headers import Header, find_header
from geoplan.inputs.tables.numbers import decimal_marks, is_missing
from geoplan.inputs.tables.sheets import read_sheets, tables_in
from geoplan.inputs.tables.spellings import spelling, stem
from geoplan.inputs.tables.units import Quantity, is_unit

_TOTAL = re.compile(r"(grand)?(totals?|totale|totaal|sum|summe|gesamt|合计|合計|итого)")
_ROWS_FOR_DECIMAL_MARK = 1000
_NOT_KNOWN = {"", "tbd", "tbc", "tba", "unknown", "pending"}


def table_sources(source: Source) -> list[Source]:
    """Return the table that an input is, or those that it holds in place of geodata."""
    tables, has_geodata = tables_in(source)
    if has_geodata:
        return []
    # A text file among tables is most often a note on them.
    if len(tables) > 1:
        tables = [
            t for t in tables if _path(t).suffix.lower() != ".txt" or has_positions(t)
        ] or tables
    first: dict[Path, Source] = {}
    for table in tables:
        if (other := first.setdefault(_path(table).with_suffix(""), table)) is not table:
            raise InputError(
                f"{source} holds {_path(other).name} and {_path(table).name}, which may be one "
                f"table twice. Name the files that you mean, as in {other}."
            )
    return tables


def _path(table: Source) -> Path:
    return table.existing_path()


def table_file(source: Source) -> Path | None:
    """Return the file of the first of `table_sources`, if there is one."""
    return next(map(_path, table_sources(source)), None)


def has_positions(table: Source) -> bool:
    """Return whether a file is a table with columns of coordinates."""
    try:
        find_header(table, read_sheets(table.on_trial()), table.given_crs())
    except InputError:
        return False
    return True


def read_table_points(source: Source) -> gpd.GeoDataFrame:
    """Return the rows of an input's tables, which must have the same columns, as `read_table`."""
    frames = [read_table(table) for table in table_sources(source) or [source]]
    if any({*frame.columns} != {*frames[0].columns} for frame in frames):
        raise InputError(
            f"{source} holds tables with different columns. Give each with its own {source.option}."
        )
    if assumed := next(filter(None, (frame.attrs["order_assumed"] for frame in frames)), None):
        warn_of_order(source, assumed)
    return stacked(frames)


def stacked(frames: Sequence[gpd.GeoDataFrame]) -> gpd.GeoDataFrame:
    """Return the rows of several tables as one, in the CRS of the first."""
    if len(frames) == 1:
        return frames[0]
    whole = pd.concat([frame.to_crs(frames[0].crs) for frame in frames])
    whole = whole.set_axis(pd.RangeIndex(1, len(whole) + 1, name="row"))
    marks = {frame.attrs.get("decimal") for frame in frames}
    whole.attrs = frames[0].attrs | {"decimal": marks.pop() if len(marks) == 1 else None}
    return whole


def warn_of_order(source: Source, column: str) -> None:
    """Say that nothing has settled the order of the coordinates in a column."""
    source.warn(
        f"{source}: {column!r} is taken to have the latitude first. Name it lat_lon or lon_lat "
        "to say which comes first."
    )


def read_table(source: Source) -> gpd.GeoDataFrame:
    """Return a table's rows with their geometry, in the CRS that was given or else in degrees.

    Cells stay as typed, for `Fields` to read. The index holds line numbers. What is seen and left
    out goes into the input's account, which the caller opens and closes.
    """
    crs = source.given_crs()
    header = find_header(source, read_sheets(source), crs)
    frame, place = _body(source, header)
    frame = frame[_has_place(Fields(source, frame), place)]
    if frame.empty:
        raise InputError(f"{source} has column names but no row with a position. Add the rows.")
    frame.attrs = {"is_table": True, "decimal": _decimal_mark(frame[place], header)}
    fields = Fields(source, frame)
    if header.form == "cell":
        placed = coordinates.from_one_column(fields, place[0], crs)
    elif header.form == "wkt":
        placed = coordinates.from_wkt(fields, place[0])
    else:
        placed = coordinates.from_two_columns(fields, place)
    crs = _crs_of(fields, placed, header, crs)
    others = frame.drop(columns="geometry", errors="ignore")
    table = gpd.GeoDataFrame(others, geometry=placed.geometry, crs=crs)
    table.attrs = frame.attrs | {
        "place": placed.columns,
        "axes_named": header.axes_named or placed.are_degrees,
        "order_assumed": place[0] if placed.is_order_assumed else None,
    }
    return table


def _crs_of(
    fields: Fields, placed: coordinates.Placed, header: Header, given: pyproj.CRS | None
) -> pyproj.CRS:
    """Return the given CRS, unless that is a grid and this table is plainly in degrees."""
    x, y = np.abs(shapely.bounds(placed.geometry)).reshape(-1, 2, 2).max(axis=1).T
    beyond = (np.maximum(x, y) > 360) | (np.minimum(x, y) > 90)
    is_named = header.form == "degrees" and not fields.source.settings.x_column
    if given and (
        given.is_geographic or not (placed.are_degrees or (is_named and not beyond.any()))
    ):
        return given
    if beyond.any():
        raise InputError(
            f"{fields.source}: {fields.where(beyond)} has coordinates that are not "
            f"degrees. Correct them, or name their CRS with {fields.source.crs_option}."
        )
    return LONLAT


def _body(source: Source, header: Header) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows below the header, and the names of the columns that place them."""
    head = header.sheet.head[header.row]
    width, numbers, rows = len(head), [], []
    for number, row in islice(header.sheet.rows(), header.row + 1, None):
        if len(row) > width and header.sheet.delimiter and "".join(row[width:]).strip():
            raise InputError(
                f"{source}: line {number} has {len(row)} cells under {width} column names. Put "
                f"quotes around cells that hold {header.sheet.delimiter!r}."
            )
        if row != head and any(str(cell).strip() for cell in row):
            numbers.append(number)
            rows.append(row if len(row) == width else (row + [""] * width)[:width])
    names = [str(cell).strip() for cell in head]
    if rows and all(re.match("#[a-z]|$", str(cell).strip()) for cell in rows[0]):
        del rows[0], numbers[0]  # The HXL tags of humanitarian data.
    if rows and _is_units_row(rows[0], names, header.columns):
        units = [str(cell).strip(" ()[]") for cell in rows.pop(0)]
        names = [n if is_missing(u) else f"{n} ({u})" for n, u in zip(names, units, strict=True)]
        del numbers[0]
    names = [name if name not in names[:i] else f"{name} [{i + 1}]" for i, name in enumerate(names)]
    source.account.saw(len(rows))
    index = pd.Index(numbers, name="line" if header.sheet.delimiter else "row")
    return pd.DataFrame(rows, index, names, dtype=object), [names[i] for i in header.columns]


def _is_units_row(row: list[Any], names: list[str], columns: list[int]) -> bool:
    cells = [re.sub(r"(?i)wgs ?84|epsg:? ?\d+|km2", "x", str(cell)) for cell in row]
    if any(re.search(r"\d", cell) for cell in cells):
        return False
    if not any(
        is_missing(row[n]) or str(row[n]).strip(" ?").lower() in _NOT_KNOWN for n in columns
    ):
        return True
    under = zip(cells, names, strict=True)
    return any(is_unit(cell) and stem(name) and "unit" not in stem(name) for cell, name in under)


def _has_place(fields: Fields, place: list[str]) -> Bools:
    """Return which rows are places, and report the others: notes, totals and gaps."""
    blank = np.array([fields.blank(column) for column in place])
    unplaced = np.asarray(blank.all(axis=0))
    for last in np.flatnonzero(~unplaced)[-1:]:
        label = next(cell for cell in fields.frame.iloc[last] if not is_missing(cell))
        unplaced[last] = bool(_TOTAL.fullmatch(spelling(label)))
    for column, missing in zip(place, blank, strict=True):
        fields.refuse(missing & ~unplaced, column, "Give both coordinates, or remove the row")
    if unplaced.any():
        fields.source.account.leave_out(unplaced.sum(), "with a total or with no position")
        fields.source.warn(
            f"{fields.source}: left out {counted(int(unplaced.sum()), 'row')} with a total or "
            f"with no position, the first on {fields.where(unplaced)}."
        )
    return ~unplaced


def _decimal_mark(place: pd.DataFrame, header: Header) -> str | None:
    """Return the decimal mark that the coordinates show, for cells that could have either."""
    values = place.head(_ROWS_FOR_DECIMAL_MARK).to_numpy().ravel().tolist()
    texts = [value for value in values if isinstance(value, str)]
    # Degrees have no thousands, so any mark in them is the decimal one.
    marks = decimal_marks(texts) or {m for m in ".," for text in texts if m in text}
    if len(header.columns) == 2 and len(marks) == 1:
        return marks.pop()
    return "." if header.sheet.delimiter == "," else None


def read_table_rows(source: Source, needed: Sequence[Quantity]) -> pd.DataFrame:
    """Return the rows of a table that has no coordinates, below the row that names its columns."""
    for sheet in read_sheets(source):
        for row, head in enumerate(sheet.head):
            found = [[n for n, cell in enumerate(head) if each.matches(cell)] for each in needed]
            if all(found):
                frame, _ = _body(source, Header(sheet, row, [at[0] for at in found]))
                frame.attrs = {"is_table": True, "decimal": "." if sheet.delimiter == "," else None}
                return frame
    names = " and ".join(each.name for each in needed)
    raise InputError(f"{source} has no row of column names with {names}. Add one.")
