"""Read one angle, or one position, from the text of a cell."""

import re
import warnings
from typing import NamedTuple
from urllib.parse import unquote

from geoplan.inputs.tables.numbers import tidy

_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?) ?([+-]?) ?{_PART}(?:(?: ?[°O:] ?|[ -]){_PART}(?:(?: ?[':] ?|[ -]){_PART}"
    r"(?: ?\")?|(?: ?')?)|(?: ?°)?) ?([NSEW]?)",
    re.ASCII,
)
_MARKS = str.maketrans(
    dict.fromkeys("º˚*", "°") | dict.fromkeys("′’‘´`", "'") | dict.fromkeys("″”“", '"') | {"–": "-"}
)
_LETTERED = re.compile(r"(\d) ?d ?([\d.,]+) ?m(?: ?([\d.,]+) ?s?)?")
_HEMISPHERES = re.compile(r"\b(?:(N)ORTH|(S)OUTH|(E)AST|(W)EST)\b")
_DECIMAL = r"([+-]?\d+(?:\.\d+)?)"
# Each names the latitude first. A pin comes before the middle of the view.
_LINKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"^https?:.*!3d{_DECIMAL}!4d{_DECIMAL}",
        rf"^https?:.*[?&]mlat={_DECIMAL}&mlon={_DECIMAL}",
        rf"^(?:https?|geo):.*[?&](?:q|query|ll|coordinate)=(?:loc:)?{_DECIMAL},[ +]?{_DECIMAL}",
        rf"^geo: ?{_DECIMAL}, ?{_DECIMAL}(?:,[-\d.]+)?(?:;(?!crs=(?!wgs84))[^;?]*)*(?:\?z=\d+)?$",
        rf"^https?:.*/@{_DECIMAL},{_DECIMAL}",
        rf"^https?:.*#map=[\d.]+/{_DECIMAL}/{_DECIMAL}",
    )
]
_LABEL = re.compile(r"['\"]?\b(?:(lat)(?:itude)?|lon(?:g|gitude)?|lng)\b['\"]?[.:= ]*", re.I)
_POINT = re.compile(r"(?:SRID=4326;)?POINT ?Z? ?\( ?(\S+) (\S+?)(?: \S+?)? ?\)", re.IGNORECASE)
_TWO_DECIMALS = re.compile(r"(-?\d{1,3}\.\d+), ?(-?\d{1,3}\.\d+)", re.ASCII)
_SEPARATORS = [
    re.compile(pattern)
    for pattern in (r" ?[;/|] ?| ?, ", " ?,", r" |(?<=[NSEW])(?=\d)|(?<=[\d'\"°])(?=[NSEW])")
]
_SQUARE = re.compile(r"(\d{1,2}[C-HJ-NP-X]|[ABYZ]) ?([A-HJ-NP-Z]{2}) ?(\d*) ?(\d*)", re.ASCII)
_SQUARE_DIGITS = 5
_MAX_CHARACTERS, _MAX_LINK_CHARACTERS = 100, 2000


class Angle(NamedTuple):
    """A coordinate, and its axis if a hemisphere tells that."""

    degrees: float
    is_latitude: bool | None


class Position(NamedTuple):
    """Two coordinates: the longitude and the latitude, or else in the order of their cell."""

    first: float
    second: float
    is_ordered: bool = True
    square_m: float = 0.0
    """The side of the grid square of which this is the center."""


def _plain(text: str) -> str:
    text = " ".join(tidy(text.translate(_MARKS)).split()).replace("''", '"')
    text = _LETTERED.sub(lambda m: f"{m[1]}°{m[2]}'{m[3] or ''}", text).upper()
    return _HEMISPHERES.sub(lambda m: m[0][0], re.sub(r" ?DEG(REES?)?\b", "°", text))


def angle(text: str) -> Angle | None:
    """Read ``122°25'10"W``, ``N 37.8``, ``-122 24.630``, ``374802N`` and the like."""
    match = _ANGLE.fullmatch(_plain(text)) if len(text) <= _MAX_CHARACTERS else None
    if not match or (match[1] and match[6]):
        return None
    letter, sign = match[1] or match[6], match[2]
    if letter and sign and (sign == "-") != (letter in "SW"):
        return None
    parts = [part.replace(",", ".") for part in match.group(3, 4, 5) if part]
    if letter and len(parts) == 1:
        parts = _unpacked(parts[0], 2 if letter in "NS" else 3)
    degrees, minutes, seconds = [*map(float, parts), 0.0, 0.0][:3]
    if max(minutes, seconds) >= 60 or degrees > 360 or "." in "".join(parts[:-1]):
        return None
    size_deg = degrees + minutes / 60 + seconds / 3600
    is_negative = sign == "-" or letter in ("S", "W")
    return Angle(-size_deg if is_negative else size_deg, letter in "NS" if letter else None)


def _unpacked(number: str, degree_digits: int) -> list[str]:
    """Part the DDMM or DDMMSS of aviation, which has two digits of latitude and three else."""
    more = len(number.partition(".")[0]) - degree_digits
    degrees, rest = number[:degree_digits], number[degree_digits:]
    return {2: [degrees, rest], 4: [degrees, rest[:2], rest[2:]]}.get(more, [number])


def position(text: str) -> Position | None:
    """Read two angles, a link to a map, a WKT point or an MGRS reference."""
    if usual := _TWO_DECIMALS.fullmatch(text):
        return Position(float(usual[1]), float(usual[2]), is_ordered=False)
    text = " ".join(text.split())
    if len(text) > _MAX_LINK_CHARACTERS:
        return None
    if text.lower().startswith(("geo:", "http")):
        link = next(filter(None, (each.search(unquote(text)) for each in _LINKS)), None)
        return link and Position(float(link[2]), float(link[1]))
    if len(text) > _MAX_CHARACTERS:
        return None
    if point := _POINT.fullmatch(text):
        return _paired(point[1], point[2], (False, True))
    if square := _SQUARE.fullmatch(text.upper()):
        return _center_of(square)
    text = text.strip("()[]{}<> ")
    before, *labeled = _LABEL.split(text)
    if len(labeled) == 4 and not before:
        one, other = (re.sub(r'^"(.*)"$', r"\1", part.strip(" ,;/")) for part in labeled[1::2])
        return _paired(one, other, (bool(labeled[0]), bool(labeled[2])))
    return _cut_in_two(_plain(text))


def grid_position(text: str) -> Position | None:
    """Read an easting and a northing."""
    match = re.fullmatch(r"[(\[]?(-?\d+(?:\.\d+)?) ?[,; ] ?(-?\d+(?:\.\d+)?)[)\]]?", text[:100])
    is_beyond_degrees = match and max(abs(float(match[1])), abs(float(match[2]))) > 360
    return Position(float(match[1]), float(match[2])) if match and is_beyond_degrees else None


def _cut_in_two(text: str) -> Position | None:
    """Return the position that the clearest separator gives, if it gives only one."""
    if angle(text):  # 37 48.036 and 37,80 are one angle and not two.
        return None
    for separator in _SEPARATORS:
        halves = [(text[: m.start()], text[m.end() :]) for m in separator.finditer(text)]
        # Where a mark might be inside an angle, both halves must be in one style.
        if separator is not _SEPARATORS[0]:
            halves = [(one, other) for one, other in halves if _style(one) == _style(other)]
        if found := {_paired(one, other) for one, other in halves} - {None}:
            return found.pop() if len(found) == 1 else None
    return None


def _style(text: str) -> tuple[int, bool, bool]:
    return len(re.findall(_PART, text)), text[:1].isalpha(), text[-1:].isalpha()


def _paired(
    one: str, other: str, are_latitudes: tuple[bool | None, bool | None] = (None, None)
) -> Position | None:
    first, second = angle(one), angle(other)
    if first is None or second is None:
        return None
    leads = {each for each in (first.is_latitude, are_latitudes[0]) if each is not None}
    leads |= {not each for each in (second.is_latitude, are_latitudes[1]) if each is not None}
    if len(leads) > 1:
        return None
    if True in leads:
        return Position(second.degrees, first.degrees)
    return Position(first.degrees, second.degrees, bool(leads))


def _center_of(square: re.Match[str]) -> Position | None:
    import mgrs

    zone, letters, digits = square[1], square[2], square[3] + square[4]
    count = len(digits) // 2
    if len(digits) % 2 or count > _SQUARE_DIGITS or (square[4] and len(square[4]) != count):
        return None
    # A reference names its square's southwest corner.
    east, north = ((half + "50000")[:_SQUARE_DIGITS] for half in (digits[:count], digits[count:]))
    try:
        # The library only warns of a square that is not in its band of latitude.
        with warnings.catch_warnings(action="error"):
            zone = zone.zfill(3) if len(zone) > 1 else zone
            lat, lon = mgrs.MGRS().toLatLon(f"{zone}{letters}{east}{north}")
    except (mgrs.core.MGRSError, RuntimeWarning):
        return None
    return Position(lon, lat, square_m=10.0 ** (_SQUARE_DIGITS - count))
