"""Put geometries and grids where Leaflet and Google Earth draw them."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from affine import Affine
from numpy.typing import NDArray
from PIL import Image, ImageColor
from rasterio.warp import Resampling, reproject

from geoplan._arrays import Floats
from geoplan.city.grid import Grid

_RADIUS_M = 6_378_137.0
_MOST_PIXELS = 6_000_000
_LONGEST_SIDE = 8192


class MapProjection:
    """Web Mercator about the area's meridian, so that a city on the antimeridian stays whole."""

    def __init__(self, crs: pyproj.CRS, area: gpd.GeoDataFrame) -> None:
        self.crs = crs
        """The CRS of the grids."""
        self.longitude = float(shapely.get_coordinates(area.geometry)[0, 0])

    def unwrap(self, lon_lat: Floats) -> Floats:
        """Return points with longitudes within 180° of the city's, beyond ±180° if need be."""
        turns = np.round((lon_lat[:, 0] - self.longitude) / 360)
        return np.column_stack([lon_lat[:, 0] - 360 * turns, lon_lat[:, 1]])

    def positions(self, geometry: Any) -> list[list[float]]:
        """Return the [latitude, longitude] of each vertex, to a centimeter."""
        return list(self.unwrap(shapely.get_coordinates(geometry))[:, ::-1].round(7).tolist())

    def rings(self, geometry: Any) -> list[list[list[list[float]]]]:
        """Return the rings of each polygon in a geometry, as `L.polygon` takes them."""
        parts = shapely.get_parts(shapely.get_parts(geometry))
        return [
            [self.positions(ring) for ring in shapely.get_rings(part)]
            for part in parts
            if isinstance(part, shapely.Polygon) and not part.is_empty
        ]

    def mercator(self, lon_lat: Floats) -> Floats:
        """Return Web Mercator's x and y."""
        longitude, latitude = np.radians(self.unwrap(lon_lat)).T
        return np.column_stack([_RADIUS_M * longitude, _RADIUS_M * np.arcsinh(np.tan(latitude))])

    def image(
        self, grid: Grid, classes: NDArray[Any], colors: Sequence[str], smooth: bool = False
    ) -> dict[str, Any]:
        """Return the `url` and `bounds` of an image with class 1 in the first color and 0 clear."""
        warped, bounds = self.warp(classes.astype(np.uint8), grid, "merc", smooth)
        return {"url": png_url(png(warped, colors)), "bounds": bounds, "smooth": smooth}

    def warp(
        self, values: NDArray[np.uint8], grid: Grid, projection: str, smooth: bool = False
    ) -> tuple[NDArray[np.uint8], list[list[float]]]:
        """Return an image on `grid`'s pixels in `projection`, 0 off the grid, and its corners.

        That is Leaflet's ``merc``, or ``eqc``, the plain longitude and latitude of KML. A viewer
        only stretches an image between two corners, which is right in no other CRS.
        """
        target = pyproj.CRS(
            f"+proj={projection} +R={_RADIUS_M} +lon_0={self.longitude} +nadgrids=@null"
        )
        rows, columns = values.shape
        x, y = grid.transform @ (np.array([0, columns] * 2), np.array([0, 0, rows, rows]))
        to_target = pyproj.Transformer.from_crs(self.crs, target, always_xy=True)
        left, bottom, right, top = to_target.transform_bounds(x.min(), y.min(), x.max(), y.max())
        width, height = right - left, top - bottom
        # Finer pixels than the grid's keep the edges of classes in their place.
        pixels = min(values.size * (4 if smooth else 9), _MOST_PIXELS)
        step = max(np.sqrt(width * height / pixels), max(width, height) / _LONGEST_SIDE)
        image = np.zeros((int(np.ceil(height / step)), int(np.ceil(width / step))), np.uint8)
        reproject(
            values,
            image,
            src_transform=grid.transform,
            src_crs=self.crs.to_wkt(),
            src_nodata=0,
            dst_transform=Affine(width / image.shape[1], 0, left, 0, -height / len(image), top),
            dst_crs=target.to_wkt(),
            resampling=Resampling.bilinear if smooth else Resampling.nearest,
        )
        longitudes = self.longitude + np.degrees(np.array([left, right]) / _RADIUS_M)
        northing = np.array([bottom, top]) / _RADIUS_M
        latitudes = np.degrees(np.arctan(np.sinh(northing)) if projection == "merc" else northing)
        return image, np.column_stack([latitudes, longitudes]).tolist()


def png_url(content: bytes) -> str:
    """Return a URL that holds a picture."""
    return "data:image/png;base64," + base64.b64encode(content).decode("ascii")


def png(classes: NDArray[np.uint8], colors: Sequence[str]) -> bytes:
    """Return a PNG with class 1 in the first color and 0 clear."""
    image = Image.fromarray(classes)
    channels = [part for color in colors for part in ImageColor.getrgb(color)]
    image.putpalette([0, 0, 0, *channels])
    buffer = io.BytesIO()
    image.save(buffer, "PNG", transparency=0)
    return buffer.getvalue()
