"""The map's sheet: from meters to pixels, and the few shapes that are drawn on it."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import pyproj
import shapely
from affine import Affine
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT
from geoplan.city.grid import Grid
from geoplan.results.result import Result

OVERSAMPLING = 2
"""Pillow does not smooth edges, so the picture is drawn this much larger and then reduced."""
PAPER = "#f6f6f4"
_MARGIN = 1.09
_HEIGHT_TO_WIDTH = (0.45, 1.0)
_LEAST_SPAN_M = 50.0

Shape = Literal["patch", "line", "dashes", "dot", "square", "triangle", "tag"]


class Key(NamedTuple):
    """One entry of the legend."""

    label: str
    shape: Shape
    colors: Sequence[str]
    sign: str = ""
    """The text on a tag."""


class Canvas:
    """An image of the area, the UAVs and the stations, in the plan's metric CRS."""

    def __init__(self, result: Result, width_px: int) -> None:
        self.crs = result.crs
        self._to_local = pyproj.Transformer.from_crs(LONLAT, result.crs, always_xy=True)
        shown = [each for each in (result.area, result.uavs, result.stations) if each is not None]
        xy = np.vstack([self.local(shapely.get_coordinates(each.geometry)) for each in shown])
        span_m = np.maximum(np.ptp(xy, axis=0), _LEAST_SPAN_M) * _MARGIN
        width = width_px * OVERSAMPLING
        height = OVERSAMPLING * round(width_px * np.clip(span_m[1] / span_m[0], *_HEIGHT_TO_WIDTH))
        self.pixel_m = float(max(span_m / (width, height)))
        self.center: Floats = (xy.min(axis=0) + xy.max(axis=0)) / 2
        left, top = self.center + np.array([-width, height]) * self.pixel_m / 2
        self._transform = Affine(self.pixel_m, 0, left, 0, -self.pixel_m, top)
        self.unit = width / 1000
        """Sizes are in thousandths of the width, so that the picture is the same at any size."""
        self.image = Image.new("RGB", (width, height), PAPER)
        self.pen = Pen(self.image, self.unit)

    def local(self, lon_lat: Floats) -> Floats:
        """Return points in meters."""
        return np.column_stack(self._to_local.transform(*lon_lat.T.tolist()))

    def pixels(self, lon_lat: Floats) -> Floats:
        """Return each point's column and row."""
        return np.column_stack(~self._transform @ tuple(self.local(lon_lat).T))

    def vertices(self, geometry: Any) -> Floats:
        """Return the column and row of each vertex."""
        return self.pixels(shapely.get_coordinates(geometry))

    def polygons(self, geometry: Any) -> list[shapely.Polygon]:
        """Return polygons in pixels, cut off a little outside the image."""
        whole = shapely.transform(np.asarray(geometry), self.pixels)
        pad, (width, height) = 20 * self.unit, self.image.size
        cut = shapely.intersection(
            shapely.make_valid(whole), shapely.box(-pad, -pad, width + pad, height + pad)
        )
        parts = shapely.get_parts(shapely.get_parts(cut))
        return [part for part in parts if isinstance(part, shapely.Polygon) and not part.is_empty]

    def resampled(self, values: NDArray[Any], grid: Grid, smooth: bool = False) -> Image.Image:
        """Return bytes on a grid's pixels as an image on the canvas's, with 0 off the grid."""
        method = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST
        step = OVERSAMPLING if smooth else 1  # Smooth values need no oversampling.
        to_grid = ~grid.transform @ self._transform @ Affine.scale(step)
        size = (self.image.width // step, self.image.height // step)
        image = Image.fromarray(values.astype(np.uint8))
        image = image.transform(size, Image.Transform.AFFINE, tuple(to_grid)[:6], method)
        return image.resize(self.image.size, Image.Resampling.NEAREST)

    def paint(
        self, classes: Image.Image, colors: Sequence[str], opacities: Sequence[float] = ()
    ) -> None:
        """Paint class 1 in the first color and so on, leaving class 0 clear."""
        levels = [0, *(round(255 * opacity) for opacity in opacities)]
        mask = classes.point(levels + [255] * (256 - len(levels)))
        classes.putpalette(bytes.fromhex("000000" + "".join(color[1:] for color in colors)))
        self.image.paste(classes.convert("RGB"), mask=mask)


class Pen:
    """Draws at positions in pixels, with sizes in the canvas's units."""

    def __init__(self, image: Image.Image, unit: float) -> None:
        self.draw, self.unit = ImageDraw.Draw(image), unit

    def px(self, size: float) -> int:
        """Return a size in whole pixels."""
        return max(round(size * self.unit), 1)

    def line(self, points: Any, color: str, width: float, dashed: bool = False) -> None:
        """Draw a line through points."""
        points = np.asarray(points, float)
        if not dashed:
            self.draw.line(points.ravel().tolist(), color, self.px(width), joint="curve")
            return
        along = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
        for start, end in pairwise(np.arange(0, along[-1] + 12 * self.unit, 12 * self.unit)):
            at = np.linspace(start, start + 0.62 * (end - start), 4)
            dash = np.column_stack([np.interp(at, along, axis) for axis in points.T])
            self.draw.line(dash.ravel().tolist(), color, self.px(width))

    def marker(self, at: Any, shape: Shape, radius: float, fill: str, edge: str) -> None:
        """Draw a dot, a square or a triangle with an edge."""
        x, y = map(float, at)
        for color, size in ((edge, radius + min(1.6, 0.4 * radius)), (fill, radius)):
            r = size * self.unit
            if shape == "dot":
                self.draw.ellipse((x - r, y - r, x + r, y + r), color)
            elif shape == "square":
                self.draw.rectangle((x - r, y - r, x + r, y + r), color)
            else:
                r = (2 * size - 0.6 * radius) * self.unit
                self.draw.regular_polygon((x, y, r), 3, fill=color)
