"""What a format's reader is asked for."""

from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import shapely

from geoplan._runtime.feedback import Warnings
from geoplan.inputs.files import limits
from geoplan.inputs.sources import Source
from geoplan.inputs.window import Window
from geoplan.settings import Box


@dataclass(frozen=True)
class Request:
    """An input, and how to read it."""

    source: Source
    layer: str | None
    crs: pyproj.CRS | None
    """Overrides the file's own."""
    fallback_crs: pyproj.CRS | None
    window: Window | None
    encoding: str | None
    warnings: Warnings

    def bounds(self, named: object) -> Box | None:
        """Return the window in the coordinates of a file that names this CRS, or none."""
        crs = self.crs or named or self.fallback_crs
        if self.window is None or crs is None:
            return None
        bounds = self.window.bounds_in(pyproj.CRS(crs).to_2d())
        return bounds if np.isfinite(bounds).all() else None

    def check_count(self, count: int) -> None:
        """Refuse too many features."""
        remedy = "Give a smaller --area, or cut the file down"
        limits.check_limit(self.source, count, limits.MAX_FEATURES, "features", remedy)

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
class Layer:
    """A layer of a file. One without a name is the whole file."""

    path: Path
    name: str | None = None
    kind: str = "Unknown"

    @property
    def label(self) -> str:
        """What the user calls it."""
        return self.name or self.path.stem
