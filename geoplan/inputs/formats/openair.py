"""Read OpenAir airspace. An outline is never drawn smaller than the one that is described."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs import arcs
from geoplan.inputs.files.text import as_ascii, decode
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.settings.units import NAUTICAL_MILE_M

Position = tuple[float, float]
_AIRWAY_STEP_M = 3000.0
_COLUMNS = {"AN": "name", "AC": "airspace_class", "AY": "airspace_type", "AA": "schedule"}
_LIMITS = {"AL": "lower", "AH": "upper"}
# A limit that says nothing else is in feet above sea level.
_DEFAULTS = {"unit": "ft", "reference": "AMSL"}
_LINE_REACH_M = 50.0
# Labels, frequencies and the like, and the pen and brush.
_NO_BEARING = re.compile("A[A-Z]|S[PB]")
_RECORD = re.compile(r"(V|[A-Z]{2})(?![A-Z])[\s:]*(.*)", re.IGNORECASE)
_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_ANGLE = r"\d[\d\s:.°º'\"′″’]*"
_LETTER_LAST = re.compile(rf"(?P<angle>{_ANGLE})(?P<side>[NSEW])")
_LETTER_FIRST = re.compile(rf"(?P<side>[NSEW])\s*(?P<angle>{_ANGLE})")


class _Arc(NamedTuple):
    center: Position
    radii_m: tuple[float, float]
    """At its start and at its end, which rounded coordinates set apart."""
    start_deg: float
    turn_deg: float
    ends: list[Position]

    def line(self, outer: bool) -> Floats:
        """Return points from end to end, outside or inside all that the arc may be."""
        radius_m = max(self.radii_m) if outer else min(self.radii_m)
        between = arcs.arc(self.center, radius_m, self.start_deg, self.turn_deg, outer)
        return np.vstack([self.ends[0], between, self.ends[1]])


@dataclass
class _Airspace:
    """The records of one airspace, and the variables that they have set."""

    line: int
    records: dict[str, str] = field(default_factory=dict)
    boundary: list[Position | _Arc] = field(default_factory=list)
    shapes: list[shapely.Geometry] = field(default_factory=list)
    airway: list[Position] = field(default_factory=list)
    center: Position | None = None
    clockwise: bool = True
    width_m: float = 0.0

    @property
    def is_drawn(self) -> bool:
        """Whether it has any geometry yet."""
        return bool(self.boundary or self.shapes or self.airway)

    def add(self, code: str, text: str) -> None:
        """Take a record, or raise ValueError."""
        if code in _LIMITS and self.records.get(code, text) != text:
            self.records[code] += f" / {text}"  # Unreadable, which lifts the limit.
        elif code in _COLUMNS or code in _LIMITS or code in ("TO", "TC"):
            self.records[code] = text
        elif code == "V":
            self._set(*text.upper().partition("=")[::2])
        elif code == "DP":
            self.boundary += _positions(text, 1)
        elif code == "DY":
            self.airway += _positions(text, 1)
        elif code == "DC":
            self.shapes.append(arcs.enclosed(arcs.circle(self._center(), _length_m(text))))
        elif code in ("DA", "DB"):
            self.boundary.append(self._by_angles(text) if code == "DA" else self._by_ends(text))
        elif not _NO_BEARING.fullmatch(code):
            raise ValueError("it is no OpenAir record")

    def _set(self, name: str, value: str) -> None:
        name, value = name.strip(), value.strip()
        if name == "X":
            self.center = _positions(value, 1)[0]
        elif name == "D" and value in ("+", "-"):
            self.clockwise = value == "+"
        elif name == "W":
            self.width_m = max(self.width_m, _length_m(value))
        elif name != "Z":  # The zoom at which to show it.
            raise ValueError("it sets none of X, D and W")

    def _center(self) -> Position:
        if self.center is None:
            raise ValueError("no V X= before it gives the center")
        return self.center

    def _turn_deg(self, start_deg: float, end_deg: float) -> float:
        sign = 1 if self.clockwise else -1
        return sign * ((sign * (end_deg - start_deg)) % 360 or 360)

    def _by_angles(self, text: str) -> _Arc:
        radius, *angles = re.split(r"\s*,\s*" if "," in text else r"\s+", text)
        if len(angles) != 2 or not all(re.fullmatch(f"[-+]?({_NUMBER})", a) for a in angles):
            raise ValueError("it is not a radius and two bearings")
        center, radius_m, (start, end) = self._center(), _length_m(radius), map(float, angles)
        if max(abs(start), abs(end)) > 720:
            raise ValueError("a bearing is out of range")
        ends = [arcs.GEOD.fwd(*center, bearing, radius_m)[:2] for bearing in (start, end)]
        return _Arc(center, (radius_m, radius_m), start, self._turn_deg(start, end), ends)

    def _by_ends(self, text: str) -> _Arc:
        center, ends = self._center(), _positions(text, 2)
        (start, _, first_m), (end, _, last_m) = (arcs.GEOD.inv(*center, *at) for at in ends)
        if not 1 < min(first_m, last_m) <= max(first_m, last_m) <= arcs.MAX_RADIUS_M:
            raise ValueError("an end of the arc is on its center, or too far from it")
        return _Arc(center, (first_m, last_m), start, self._turn_deg(start, end), ends)

    def outline(self) -> shapely.Geometry:
        """Return all that the records enclose, or raise ValueError."""
        if not self.is_drawn:
            raise ValueError("it has no outline, so the file may be cut short")
        shapes = [*self.shapes, *self._corridor()]
        if self.boundary:
            shapes.append(_bounded(self.boundary))
        return shapely.union_all(shapes)

    def _corridor(self) -> Iterator[shapely.Geometry]:
        if not self.airway:
            return
        if not self.width_m or len(self.airway) < 2:
            raise ValueError("an airway needs a width, V W=, and two points")
        # The added meter covers what a step of the line bends.
        for ends in pairwise(arcs.along_geodesics(np.array(self.airway), _AIRWAY_STEP_M)):
            rims = np.vstack([arcs.circle(tuple(end), self.width_m / 2 + 1) for end in ends])
            hull = shapely.linestrings(arcs.unwrapped(rims)).convex_hull
            yield arcs.enclosed(shapely.get_coordinates(hull))


def _bounded(boundary: list[Position | _Arc]) -> shapely.Geometry:
    """Return what points and arcs enclose; or their line, if that is nothing."""

    def ring(is_clockwise: bool) -> Floats:
        # An arc that turns as the ring does bulges out of it. Any other bites into it.
        parts = [
            part.line((part.turn_deg > 0) == is_clockwise) if isinstance(part, _Arc) else [part]
            for part in boundary
        ]
        return np.vstack([*parts, parts[0][0]])

    corners = ring(True)
    if len(corners) > 3:
        # By the area, because a ring that crosses itself misleads a test of one corner.
        x, y = (arcs.unwrapped(corners) - corners[0]).T
        if x[:-1] @ y[1:] > x[1:] @ y[:-1]:
            corners = ring(False)
        # An edge may be meant as the shortest line or as a parallel, and they part by meters.
        shape = arcs.enclosed(corners)
        if not shape.is_empty:
            return shape | arcs.enclosed(arcs.along_geodesics(corners))
    return shapely.LineString(corners[:-1]) if len(corners) > 2 else shapely.Point(corners[0])


def _length_m(text: str) -> float:
    found = re.fullmatch(rf"({_NUMBER})\s*(NM)?", text.upper().replace(",", "."))
    if not found or not 0.1 < (length_m := float(found[1]) * NAUTICAL_MILE_M) <= arcs.MAX_RADIUS_M:
        raise ValueError("its length is not a number of nautical miles, above 0 and up to 540")
    return length_m


def _positions(text: str, count: int) -> list[Position]:
    """Read pairs like ``46:58:29 N 008:15:29 E``, ``N46:58.5 E8:15.5`` or ``465829N 0081529E``."""
    text = re.sub(r"(?<=\d),(?=\d)", ".", text.upper())
    pattern = _LETTER_FIRST if text[:1].isalpha() else _LETTER_LAST
    found = list(pattern.finditer(text)) if len(text) < 200 else []
    if len(found) != 2 * count or pattern.sub("", text).strip(" \t,-/"):
        wanted = "a position" if count == 1 else "two positions"
        raise ValueError(f"it is not {wanted} such as 46:58:29 N 008:15:29 E")
    positions = []
    for pair in zip(found[::2], found[1::2], strict=True):
        lon, lat = sorted(pair, key=lambda match: match["side"] in "NS")
        if lon["side"] in "NS" or lat["side"] in "EW":
            raise ValueError("it does not have one latitude and one longitude")
        positions.append((_degrees(lon, 180), _degrees(lat, 90)))
    return positions


def _degrees(match: re.Match[str], most_deg: int) -> float:
    parts = re.findall(r"[\d.]+", match["angle"])
    width = len(str(most_deg))
    packed = re.fullmatch(rf"(\d{{{width}}})(\d\d)(\d\d)?(\.\d*)?", parts[0])
    if packed and len(parts) == 1:
        parts = [part for part in packed.groups()[:3] if part]
        parts[-1] += packed[4] or ""
    if len(parts) > 3 or "." in "".join(parts[:-1]) or not re.fullmatch(_NUMBER, parts[-1]):
        raise ValueError("an angle is not degrees, minutes and seconds")
    values = [float(part) for part in parts]
    degrees = sum(value / 60**place for place, value in enumerate(values))
    if degrees > most_deg or max(values[1:], default=0) > 60:  # Rounding gives 60 seconds.
        raise ValueError("an angle is out of range")
    return -degrees if match["side"] in "SW" else degrees


def _airspaces(text: str) -> Iterator[_Airspace]:
    """Yield each airspace or outline of terrain, or raise ValueError."""
    current = None
    for number, whole in enumerate(re.split(r"\r\n?|\n", text), 1):
        line = whole.partition("*")[0].strip("\ufeff\x1a\0 \t\xa0")
        if not line or line.startswith(("#", ";", "//")):
            continue
        found = _RECORD.fullmatch(line)
        code, value = (found[1].upper(), found[2]) if found else ("", "")
        if code not in ("AN", "TO", "TC"):
            value = re.split("[;#]|//", value)[0].strip()
        if _begins_another(current, code):
            if current is not None:
                yield current
            current = _Airspace(number)
        try:
            if current is not None:
                current.add(code, value)
            elif code[:1] in ("D", "V") and re.search(r"\d", value):
                raise ValueError("no AC comes before it")
        except ValueError as error:
            raise ValueError(f"line {number}, {line[:60]!r}: {error}") from None
    if current is not None:
        yield current


def _begins_another(current: _Airspace | None, code: str) -> bool:
    if code not in ("AC", "AN", "AL", "AH", "TO", "TC"):
        return False
    if current is None or code[0] == "T" or current.records.keys() & {"TO", "TC"}:
        return True
    # AC should come first, but some files lead with AN or omit it.
    if code == "AC":
        return current.is_drawn or code in current.records
    return current.is_drawn and code in current.records


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    source, rows, outlines = request.source, [], []
    request.check_text_size(layer.path)
    text = decode(layer.path.read_bytes(), source.settings.encoding).text
    try:
        for airspace in _airspaces(text):
            source.account.saw(1)
            if airspace.records.keys() & {"TO", "TC"}:
                source.account.leave_out(1, "of terrain, which is no airspace")
                continue
            rows.append({c: airspace.records.get(code) for code, c in (_COLUMNS | _LIMITS).items()})
            request.check_count(len(rows))
            try:
                outlines.append(airspace.outline())
            except (ValueError, shapely.errors.ShapelyError) as error:
                raise ValueError(f"the airspace from line {airspace.line}: {error}") from None
    except ValueError as error:
        raise InputError(
            f"{source} cannot be read as OpenAir at {error}. Mend or remove that airspace."
        ) from None
    if not rows:
        raise InputError(f"{source} looks like OpenAir, but holds no airspace. Check the file.")
    # Files for gliders draw cables as lines, placed to the nearest second of arc.
    reach_m = np.where(shapely.get_dimensions(outlines) == 1, _LINE_REACH_M, np.nan)
    frame = gpd.GeoDataFrame(rows, geometry=outlines, crs=LONLAT)
    return frame.assign(radius_m=reach_m, **_DEFAULTS)


def _is_openair(head: bytes) -> bool:
    text = as_ascii(head).upper()
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if not lines or lines[0].startswith((b"<", b"{", b"[")):
        return False
    records = [line for line in lines if not line.startswith(b"*")]
    codes = {line[:2] for line in records if line[2:3] in b" \t"}
    if b"AC" in codes and codes & {b"AN", b"AY", b"AL", b"AH", b"DP", b"V "}:
        return True
    # A preamble of comments may fill all that is looked at.
    is_preamble = len(head) > 4000 and lines[0][:1] == b"*" and len(records) < len(lines) / 4
    return is_preamble and all(_RECORD.match(line.decode("latin-1")) for line in records[:-1])


FORMAT = VectorFormat((".openair", ".air"), _read, _is_openair)
