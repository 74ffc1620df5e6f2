"""The vector formats. Each module here has one `FORMAT`, and is found by being here."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import pyproj
import shapely

from geoplan._runtime.registry import Registry
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import first_bytes
from geoplan.inputs.sources import Source, Window
from geoplan.settings import Box

_HEAD_BYTES = 4096

Extent = tuple[Box | None, pyproj.CRS | None]
"""The bounds and the CRS that a file states."""


class VectorLayer(NamedTuple):
    """A layer of a file. One without a name is the whole file."""

    path: Path
    name: str | None = None
    kind: str = "Unknown"
    """Its type of geometry, such as Point or MultiPolygon."""

    @property
    def label(self) -> str:
        """What the user calls it."""
        return self.name or self.path.stem


@dataclass(frozen=True)
class LayerRequest:
    """An input, and how to read it."""

    source: Source
    layer: str | None = None
    crs: pyproj.CRS | None = None
    """Overrides the file's own."""
    fallback_crs: pyproj.CRS | None = None
    """Serves only if the file names none."""
    window: Window | None = None
    encoding: str | None = None
    max_features: int = limits.MAX_FEATURES

    def bounds(self, named: object) -> Box | None:
        """Return the window in the coordinates of a file that names this CRS, or none."""
        crs = self.crs or named or self.fallback_crs
        return self.window.bounds_in(pyproj.CRS(crs)) if self.window and crs else None

    def check_count(self, count: int) -> None:
        """Refuse too many features."""
        remedy = "Give a smaller --area, or cut the file down"
        limits.check_limit(self.source, count, self.max_features, "features", remedy)

    def check_text_size(self, path: Path) -> None:
        """Refuse a file that is too large to parse whole."""
        remedy = "Convert it to GeoPackage or FlatGeobuf, of which only the area is read"
        limits.check_limit(self.source, path.stat().st_size, limits.MAX_TEXT_BYTES, "bytes", remedy)


def near(frame: gpd.GeoDataFrame, bounds: Box | None) -> gpd.GeoDataFrame:
    """Return the features whose boxes meet `bounds`, and those without geometry."""
    if bounds is None:
        return frame
    west, south, east, north = shapely.bounds(frame.geometry.to_numpy()).T
    apart = (east < bounds[0]) | (north < bounds[1]) | (west > bounds[2]) | (south > bounds[3])
    return frame[~apart]


@dataclass(frozen=True)
class VectorFormat:
    """How to know the files of a format, and read them."""

    suffixes: tuple[str, ...]
    """Endings that mean this format, in lower case. A shared one, like .txt, is left to `sniff`."""
    read: Callable[[VectorLayer, LayerRequest], gpd.GeoDataFrame]
    """Returns features in the file's own CRS. It asks the request's checks before it allocates."""
    sniff: Callable[[bytes], bool] | None = None
    """Knows a file by its first bytes, whatever its name. Without this, the ending decides."""
    layers: Callable[[Path, Source], list[VectorLayer]] = lambda path, _: [VectorLayer(path)]
    extent: Callable[[VectorLayer], Extent] = lambda _: (None, None)
    via_gdal: bool = False
    """Whether GDAL reads some such files. Such formats are broad, so others are tried first."""
    looks_inside: Callable[[Path], bool] = lambda _: True
    """Confirms a claim for which the first bytes are too few, as by a database's tables."""


FORMATS: Registry[VectorFormat] = Registry(__name__, "FORMAT")


def format_of(path: Path) -> VectorFormat:
    """Return the format of a file. GDAL gets whatever no other knows."""
    head = first_bytes(path, _HEAD_BYTES)
    for each in sorted(FORMATS.values(), key=lambda each: each.via_gdal):
        claims = each.sniff(head) if each.sniff else path.suffix.lower() in each.suffixes
        if claims and each.looks_inside(path):
            return each
    return FORMATS["gdal"]


def has_own_reader(path: Path) -> bool:
    """Return whether a format claims a file outright, so that it is no table, raster or sidecar."""
    return not format_of(path).via_gdal


def is_vector_file(path: Path) -> bool:
    """Return whether a file among others in a folder or an archive holds features."""
    named = any(path.suffix.lower() in each.suffixes for each in FORMATS.values())
    return named or has_own_reader(path)
