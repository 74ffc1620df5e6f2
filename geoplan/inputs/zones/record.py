"""A zone as its file has it, before its outline and limits are worked out."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyproj
import shapely

from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.frame import LONLAT
from geoplan.inputs.tables.fields import first_few, key

Attrs = dict[str, Any]
"""Values by `key` of their column. None stands for an empty cell."""

_NAME_KEYS = ("name", "title", "identifier", "ident", "designator", "id", "objectid")
_NAMES_SHOWN = 3


class ZoneError(Exception):
    """A fault in a file of zones. The message is written to follow the name of the input."""


@dataclass(frozen=True)
class Record:
    """One volume of a zone."""

    name: str
    geometry: shapely.Geometry
    fields: Attrs
    crs: pyproj.CRS = LONLAT
    remarks: tuple[str, ...] = ()
    """What to tell the user, if the zone turns out to be near the area."""


class Remarks:
    """Collects remarks on single zones into one warning for each kind."""

    def __init__(self) -> None:
        self._names: dict[str, list[str]] = defaultdict(list)

    def add(self, name: str, *remarks: str) -> None:
        """Note remarks about a zone."""
        for remark in dict.fromkeys(remarks):
            self._names[remark].append(name)

    def report(self, subject: object, warnings: Warnings) -> None:
        """Warn of each remark, with a count and the first names."""
        for remark, names in self._names.items():
            shown = first_few(list(dict.fromkeys(names)), _NAMES_SHOWN)
            warnings.add(f"{subject}, {counted(len(names), 'zone')} ({shown}): {remark}")


def as_fields(values: Mapping[Any, Any]) -> Attrs:
    """Return a feature's attributes by `key`. Of two spellings, the one with a value counts."""
    fields: Attrs = {}
    for column, value in values.items():
        blank = isinstance(value, str) and not value.strip()
        if fields.get(key(column)) is None:
            empty = blank or (isinstance(value, float) and math.isnan(value))
            fields[key(column)] = None if empty else value
    return fields


def first(fields: Attrs, *keys: str) -> Any:
    """Return the first of some fields that has a value."""
    return next((fields[name] for name in keys if fields.get(name) is not None), None)


def name_of(fields: Attrs, number: int) -> str:
    """Return what a zone is called, or else its number in the file."""
    name = first(fields, *_NAME_KEYS)
    if isinstance(name, list) and name:  # ED-318 gives a name in each language.
        name = name[0].get("text") if isinstance(name[0], dict) else name[0]
    return " ".join(str(name).split())[:100] if name else f"#{number}"


def positions(values: Any) -> list[tuple[float, float]]:
    """Return the x and y of a list of positions, or raise ValueError."""
    if not isinstance(values, list) or not values:
        raise ValueError("coordinates are missing")
    if not all(isinstance(position, list) and len(position) >= 2 for position in values):
        raise ValueError("a position is not a pair of numbers")
    try:
        found = [(float(position[0]), float(position[1])) for position in values]
    except (TypeError, ValueError, OverflowError):
        raise ValueError("a coordinate is not a number") from None
    if not all(abs(x) < 1e9 and abs(y) < 1e9 for x, y in found):
        raise ValueError("a coordinate is out of range")
    return found


def polygon(rings: Any) -> shapely.Polygon:
    """Return the polygon of an outer ring and its holes, closed or not, or raise ValueError."""
    if not isinstance(rings, list) or not rings:
        raise ValueError("coordinates are missing")
    shell, *holes = (positions(ring) for ring in rings)
    if len(shell) < 3:
        raise ValueError("a ring has fewer than three corners")
    return shapely.Polygon(shell, [hole for hole in holes if len(hole) >= 3])


def line(values: Any) -> shapely.Geometry:
    """Return the line, or the point, of a list of positions, or raise ValueError."""
    found = positions(values)
    return shapely.LineString(found) if len(found) > 1 else shapely.Point(found[0])


def bad_outline(name: str, cause: object) -> ZoneError:
    """Return the error for a zone that cannot be placed, and so cannot be known to be far."""
    return ZoneError(f"has a zone, {name}, with no usable outline: {cause}. Mend or remove it.")
