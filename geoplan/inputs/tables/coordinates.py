"""Turn the columns that place a table's rows into geometry."""

import re
from typing import Any, NamedTuple

import numpy as np
import pyproj
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.errors import InputError
from geoplan.inputs.tables.angles import Angle, angle, grid_position, position
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.numbers import plain_numbers, readings
from geoplan.inputs.tables.spellings import spelling, stem, words

_COARSE_M = 100
_FORMS = "Give degrees, as in 37.8006, 37 48.036 N or 37°48'02\"N"
_CELL_FORMS = "Give both coordinates, as in 37.8006, -122.4105, or a whole MGRS reference"
_LETTERS = {"n": "N", "s": "S", "e": "E", "w": "W", "south": "S", "west": "W"}
_LETTERS |= {"north": "N", "east": "E"}
_AXES = re.compile("(lat)|lon|lng")


class Placed(NamedTuple):
    """Where the rows are."""

    geometry: Any
    columns: list[str]
    """All that were read for it."""
    are_degrees: bool = False
    """Whether the cells can only mean degrees, whatever CRS was given."""
    is_order_assumed: bool = False


def from_two_columns(fields: Fields, place: list[str]) -> Placed:
    """Read x and y. Where their hemispheres say that they are the other way round, they are."""
    (x, x_axis, x_columns), (y, y_axis, y_columns) = (_coordinate(fields, c) for c in place)
    turned = (x_axis == 1) & (y_axis == 0)
    fields.refuse((x_axis == 1) & ~turned, place[0], "Give a longitude, east or west")
    fields.refuse((y_axis == 0) & ~turned, place[1], "Give a latitude, north or south")
    points = shapely.points(np.where(turned, y, x), np.where(turned, x, y))
    return Placed(points, x_columns + y_columns, bool((x_axis >= 0).all() and (y_axis >= 0).all()))


def _coordinate(fields: Fields, column: str) -> tuple[Floats, Floats, list[str]]:
    """Return a coordinate; 1 where it is a latitude, 0 a longitude, or else -1; and its columns."""
    cells, axis = fields.frame[column], np.full(len(fields.frame), -1.0)
    parts, letters, more = _parts(fields, column), *_hemispheres(fields, column)
    if not parts and not any(letters) and plain_numbers(cells, ".") is not None:
        return fields.numbers(column), axis, [column]
    typed = zip(*map(fields.texts, (column, *parts)), strict=True)
    texts = [" ".join(filter(None, each)) for each in typed]
    is_number = np.array([bool(readings(text)) for text in texts]) & (not parts)
    values = np.zeros(len(cells))
    if is_number.any():
        values[is_number] = Fields(fields.source, fields.frame[is_number]).numbers(column)
    angles = [
        Angle(value, None) if plain else angle(text)
        for text, value, plain in zip(texts, values, is_number, strict=True)
    ]
    angles = [each and _toward(each, letter) for each, letter in zip(angles, letters, strict=True)]
    fields.refuse(np.array([each is None for each in angles]), column, _FORMS)
    values, axis = np.array(angles, float).T
    return values, np.nan_to_num(axis, nan=-1), [column, *parts, *more]


def _toward(given: Angle, letter: str) -> Angle | None:
    """Put an angle into the hemisphere that is named beside it, unless it is in another."""
    if not letter or given.is_latitude is not None:
        return given
    if given.degrees < 0 and letter in "NE":
        return None
    return Angle(abs(given.degrees) * (-1 if letter in "SW" else 1), letter in "NS")


def _parts(fields: Fields, column: str) -> list[str]:
    """Return the columns of minutes and seconds that follow one of whole degrees."""
    columns, found = list(fields.frame.columns), []
    following = columns[columns.index(column) + 1 :]
    for other, word in zip(following, ("min(utes?)?", "sec(onds?)?"), strict=False):
        if not re.fullmatch(f"(lat|lon|lng)?(g|g?itude)?{word}\\d*", spelling(other)):
            break
        found.append(other)
    are_whole = found and all(re.fullmatch(r"-?\d+", t or "") for t in fields.texts(column))
    return found if are_whole else []


def _hemispheres(fields: Fields, column: str) -> tuple[list[str], list[str]]:
    """Return each row's hemisphere from the next column or the heading, and that column."""
    columns = list(fields.frame.columns)
    after = columns.index(column) + 1 + len(_parts(fields, column))
    for other in columns[after : after + 1]:
        # A column such as "side" may hold the same letters.
        is_for_it = re.search("^$|^ns$|^ew$|hem|^(lat|lon|lng)", stem(other))
        letters = [_LETTERS.get(spelling(t), "") for t in fields.texts(other)] if is_for_it else []
        if letters and all(letters):
            return letters, [other]
    named = {_LETTERS.get(word) for word in words(column)} - {None}
    # Under "°E" a negative number is simply west.
    letter = str(named.pop()) if named in ({"S"}, {"W"}) else ""
    return [letter] * len(fields.frame), []


def from_one_column(fields: Fields, column: str, crs: pyproj.CRS | None) -> Placed:
    """Read cells that hold whole positions, in the order that their name or their values tell."""
    is_grid = bool(crs and crs.is_projected)
    texts = [text or "" for text in fields.texts(column)]
    on_grid = [grid_position(text) for text in texts] if is_grid else [None]
    found = on_grid if all(on_grid) else list(map(position, texts))
    fields.refuse(np.array([each is None for each in found]), column, _CELL_FORMS)
    table = np.array(found, float)
    xy, is_open, square_m = table[:, :2], table[:, 2] == 0, table[:, 3]
    if (coarse := square_m >= _COARSE_M).any():
        fields.source.warn(
            f"{fields.source}: {column!r} names squares of up to {square_m.max():,.0f} m for "
            f"{counted(int(coarse.sum()), 'row')}, first at {fields.where(coarse)}. Their "
            "centers are used. Give more digits for a closer position."
        )
    if all(on_grid):
        is_y_first = re.search("yx|north.*east", spelling(column))
        return Placed(shapely.points(xy[:, ::-1] if is_y_first else xy), [column])
    leads = _latitude_leads(fields, column, xy, is_open) if is_open.any() else False
    if leads is not False:
        xy[is_open] = xy[is_open, ::-1]
    return Placed(shapely.points(xy), [column], True, leads is None)


def _latitude_leads(fields: Fields, column: str, xy: Floats, is_open: Any) -> bool | None:
    """Return whether bare pairs have the latitude first, or None if the table does not tell."""
    if len(axes := _AXES.findall(spelling(column))) == 2 and any(axes):
        return bool(axes[0])
    first, second = (is_open & (np.abs(each) > 90) for each in xy.T)
    if first.any() and second.any():
        later = first if first.argmax() > second.argmax() else second
        raise InputError(
            f"{fields.source}: {fields.where(later)} has its coordinates in another order than "
            "the rows before it. Give them all in one order."
        )
    if first.any() or second.any():
        return bool(second.any())
    if is_open.all():
        return None
    middle = np.median(xy[~is_open], axis=0)
    as_given, turned = (np.abs(each - middle).max() for each in (xy[is_open], xy[is_open, ::-1]))
    remedy = "Other rows say which coordinate is which: add N or S, and E or W, here too"
    fields.refuse(is_open & ((as_given < 1) == (turned < 1)), column, remedy)
    return bool(turned < 1)


def from_wkt(fields: Fields, column: str) -> Placed:
    """Read cells of well-known text."""
    texts = np.array([str(cell) for cell in fields.frame[column]], dtype=object)
    remedy = "Give WKT, such as POINT (10.5 50.2)"
    curved = np.array([bool(re.search("(?i)curve|circular|surface", text)) for text in texts])
    fields.refuse(curved, column, remedy)
    with np.errstate(all="ignore"):
        geometry = shapely.from_wkt(texts, on_invalid="ignore")
    fields.refuse(~np.isfinite(shapely.bounds(geometry)).all(axis=1), column, remedy)
    return Placed(geometry, [column])
