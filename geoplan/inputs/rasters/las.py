"""Read the header and the points of a LAS or LAZ file, through laspy."""

import struct
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj

from geoplan._arrays import Bools, Floats
from geoplan.errors import InputError
from geoplan.inputs.files.text import first_bytes
from geoplan.inputs.sources import Source, is_on_the_map
from geoplan.settings import Box

_CHUNK_POINTS, _CHUNK_BYTES = 500_000, 50_000_000
_HEAD_BYTES, _RECORD_BYTES = 247, 54
# GeoTIFF keys, in which LAS before 1.4 states its CRS, and EPSG's codes of units.
_MAP_UNIT, _VERTICAL_CRS, _VERTICAL_UNIT = 3076, 4096, 4099
_UNITS = {9001: "metre", 9002: "foot", 9003: "US survey foot"}


class Header(NamedTuple):
    """What a file says of itself."""

    points: int
    pulses: int
    """Its first returns."""
    bounds: Box
    crs: pyproj.CRS | None
    unit: str
    """The unit of its elevations, if it states one."""


class Points(NamedTuple):
    """Some of a file's points, in its own units."""

    x: Floats
    y: Floats
    z: Floats
    classes: np.ndarray
    withheld: Bools


def is_cloud(path: Path) -> bool:
    """Return whether a file is LAS or LAZ, or is named so: a damaged tile is no gap."""
    return first_bytes(path, 4) == b"LASF" or path.suffix.lower() in (".las", ".laz")


def read_header(source: Source, path: Path) -> Header:
    """Return a file's header."""
    with _opened(source, path) as reader:
        header = reader.header
        (west, south), (east, north) = header.mins[:2].tolist(), header.maxs[:2].tolist()
        points, first = int(header.point_count), int(header.number_of_points_by_return[0])
        if points and not (-1e9 < west <= east < 1e9 and -1e9 < south <= north < 1e9):
            raise ValueError("its header has no usable bounds")
        pulses = first if 0 < first < points else points
        return Header(points, pulses, (west, south, east, north), *_reference(header))


def _reference(header: Any) -> tuple[pyproj.CRS | None, str]:
    """Return a header's CRS, if it is usable, and its vertical unit."""
    records = header.vlrs.get("GeoKeyDirectoryVlr")
    keys = {key.id: key.value_offset for record in records for key in record.geo_keys}
    crs, vertical = None, None
    with suppress(pyproj.exceptions.CRSError):
        crs = header.parse_crs()
        vertical = pyproj.CRS.from_epsg(keys[_VERTICAL_CRS]) if _VERTICAL_CRS in keys else None
    own, coded = (
        next((axis.unit_name for axis in each.axis_info if axis.direction == "up"), "")
        if each
        else ""
        for each in (crs, vertical)
    )
    # Older files pair the code of a CRS in meters with a key that says feet.
    unit = own or _UNITS.get(keys.get(_VERTICAL_UNIT, 0), coded)
    if crs is None or not is_on_the_map(crs):
        return None, unit
    map_unit = _UNITS.get(keys.get(_MAP_UNIT, 0))
    if map_unit and crs.is_projected and ("foot" in map_unit) != _is_in_feet(crs):
        return None, unit
    return crs, unit


def _is_in_feet(crs: pyproj.CRS) -> bool:
    return crs.axis_info[0].unit_conversion_factor < 0.5


def chunks(source: Source, path: Path) -> Generator[Points, None, None]:
    """Yield all of a file's points, a few at a time."""
    with _opened(source, path) as reader:
        header, count = reader.header, 0
        size = min(_CHUNK_POINTS, _CHUNK_BYTES // header.point_format.size)
        while len(chunk := reader.read_points(size)):
            count += len(chunk)
            with np.errstate(all="ignore"):
                x, y, z = (np.asarray(chunk[axis], float) for axis in "xyz")
            if not (np.abs(z) < 1e9).all():
                raise ValueError("its elevations are out of range")
            classes, withheld = np.asarray(chunk.classification), np.asarray(chunk.withheld, bool)
            yield Points(x, y, z, classes, withheld)
        if count < header.point_count:
            raise ValueError(f"it ends after {count:,} of its {header.point_count:,} points")


@contextmanager
def _opened(source: Source, path: Path) -> Iterator[Any]:
    try:
        import laspy
        import lazrs  # noqa: F401
    except ImportError:
        raise InputError(
            f"{source} is a point cloud, and reading one takes laspy. "
            'Install it with: pip install "geoplan[lidar]"'
        ) from None
    fields = laspy.DecompressionSelection
    needed = fields.XY_RETURNS_CHANNEL | fields.Z | fields.CLASSIFICATION | fields.FLAGS
    try:
        _check_counts(path)
        with laspy.open(
            path, laz_backend=laspy.LazBackend.Lazrs, decompression_selection=needed
        ) as reader:
            yield reader
    except BaseException as error:
        # Damage surfaces as any error, or as a panic of the decompressor, which is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        name = "" if source.value == path else f": {path.name}"
        raise InputError(
            f"{source}{name} cannot be read as a point cloud: {str(error).rstrip('.')}. "
            "Download or export it again."
        ) from None


def _check_counts(path: Path) -> None:
    """Refuse counts that the file has no room for: the libraries set memory aside by them."""
    size = path.stat().st_size
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).ljust(_HEAD_BYTES, b"\0")
        if not head.startswith(b"LASF"):
            raise ValueError("it is not LAS or LAZ")
        start, records, point_format = struct.unpack_from("<IIB", head, 96)
        extended = struct.unpack_from("<I", head, 243)[0] if head[25] >= 4 else 0
        if start > size or (records + extended) * _RECORD_BYTES > size:
            raise ValueError("its header is damaged or the file is cut short")
        if point_format < 128:
            return
        # LAZ points begin with the place of their table of chunks, or with -1 if that comes last.
        file.seek(start)
        if (table := int.from_bytes(file.read(8), "little", signed=True)) == -1:
            file.seek(size - 8)
            table = int.from_bytes(file.read(8), "little", signed=True)
        if not 0 <= table <= size - 8:
            raise ValueError("it is cut short")
        file.seek(table + 4)
        if int.from_bytes(file.read(4), "little") > size:
            raise ValueError("its table of chunks is damaged")
