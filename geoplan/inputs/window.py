"""The part of the world that is read."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pyproj
import shapely

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, extent_text, project
from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.settings import Box

MARGIN_M = 300.0


@dataclass(frozen=True)
class Window:
    """A box in the local frame, around an area."""

    crs: pyproj.CRS
    bounds: Box
    area: shapely.Geometry = field(default=shapely.Polygon(), compare=False)

    @classmethod
    def around(cls, area: shapely.Geometry, crs: pyproj.CRS, margin_m: float = MARGIN_M) -> Self:
        """Return the bounding box of an area with a margin."""
        west, south, east, north = area.bounds
        bounds = west - margin_m, south - margin_m, east + margin_m, north + margin_m
        return cls(crs, bounds, area)

    @property
    def box(self) -> shapely.Polygon:
        """The window as a polygon."""
        return shapely.box(*self.bounds)

    @property
    def side_m(self) -> float:
        """The longer side."""
        west, south, east, north = self.bounds
        return max(east - west, north - south)

    def rim_in(self, crs: pyproj.CRS) -> Floats | None:
        """Return points around the edge in another CRS, or None if that cannot hold them."""
        rim = shapely.get_coordinates(shapely.segmentize(self.box, self.box.length / 64))
        moved = project(rim, self.crs, crs.to_2d())
        return moved if np.isfinite(moved).all() else None

    def bounds_in(self, crs: pyproj.CRS) -> Box | None:
        """Return the bounding box in another CRS, or None if that cannot hold it."""
        rim = self.rim_in(crs)
        return None if rim is None else shapely.LineString(rim).bounds

    def misses(
        self, source: Source, bounds: tuple[float, ...], crs: pyproj.CRS, remedy: str = ""
    ) -> InputError:
        """Return the error for an input that lies somewhere else, perhaps by a wrong CRS."""
        remedy = remedy or f"Check that both are of the same place, and {source.crs_option}"
        if self._meets_if_swapped(shapely.box(*bounds), crs):
            remedy = (
                "Longitude and latitude seem to be swapped in one of them: longitude comes first"
            )
        return InputError(
            f"{source} does not overlap the area. It spans {extent_text(bounds, crs)}, and the "
            f"area spans {extent_text(self.area.bounds, self.crs)} (west,south,east,north). "
            f"{remedy}."
        )

    def _meets_if_swapped(self, box: shapely.Geometry, crs: pyproj.CRS) -> bool:
        a = project(shapely.get_coordinates(box), crs, LONLAT)
        b = project(shapely.get_coordinates(self.area.envelope), self.crs, LONLAT)
        if not (len(a) and len(b) and np.isfinite(a).all() and np.isfinite(b).all()):
            return False
        here, there, swapped = (shapely.MultiPoint(xy).envelope for xy in (a, b, b[:, ::-1]))
        return bool(here.intersects(swapped) and not here.dwithin(there, 1))
