"""What is built on an area, counted as ITU-R P.1410 counts it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from rasterio import features
from scipy import ndimage

from geoplan._arrays import Floats
from geoplan.city.grid import Grid
from geoplan.city.model import City


class Statistics(NamedTuple):
    """The figures of `Environment` that come from the buildings alone."""

    alpha: float
    beta_per_km2: float
    gamma_m: float
    blocks_per_km2: float


class BuiltUp:
    """A city's buildings, from footprints and rasters, and the blocks that they merge into."""

    def __init__(self, city: City) -> None:
        outlines = city.footprints
        xy = shapely.get_coordinates(shapely.centroid(outlines))
        parts = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "z": city.buildings["height_m"]})
        whole = parts.groupby(city.buildings["building"]).agg(
            {"x": "mean", "y": "mean", "z": "max"}
        )
        buildings = whole.to_numpy(float)
        if city.structures is not None:
            patches, height_m = _patches(city, city.structures)
            # A patch that touches a footprint is the same building, seen twice.
            new = np.setdiff1d(
                np.arange(len(patches)), city.footprint_tree.query(patches, "intersects")[0]
            )
            centers = shapely.get_coordinates(shapely.centroid(patches[new]))
            buildings = np.vstack([buildings, np.column_stack([centers, height_m[new]])])
            outlines = np.concatenate([outlines, patches])
        self.xy: Floats = buildings[:, :2]
        self.height_m: Floats = buildings[:, 2]
        touching = outlines[shapely.intersects(city.area, outlines)]
        self._blocks = shapely.get_parts(shapely.disjoint_subset_union_all(touching))
        self._block_tree = shapely.STRtree(self._blocks)
        self._building_tree = shapely.STRtree(shapely.points(self.xy))

    def statistics(self, region: shapely.Geometry) -> Statistics:
        """Return α from the blocks within a part of the area, the rest from what centers in it."""
        shapely.prepare(region)
        blocks = self._blocks[self._block_tree.query(region, "intersects")]
        centered = int(shapely.contains(region, shapely.centroid(blocks)).sum())
        crossing = ~shapely.contains_properly(region, blocks)
        blocks[crossing] = shapely.intersection(blocks[crossing], region)
        height_m = self.height_m[self._building_tree.query(region, "contains")]
        gamma_m = float(np.sqrt(np.mean(height_m**2) / 2)) if len(height_m) else 0.0
        alpha, km2 = float(shapely.area(blocks).sum() / region.area), region.area / 1e6
        return Statistics(alpha, len(height_m) / km2, gamma_m, centered / km2)


def _patches(city: City, tops: Grid) -> tuple[Any, Floats]:
    """Return the outline and mean height of each connected patch of a raster's structures."""
    built = np.isfinite(tops.values)
    labels, count = ndimage.label(built)
    row, column = np.nonzero(built)
    xy = np.column_stack(tops.transform @ (column + 0.5, row + 0.5))
    patch = labels[built] - 1
    total_m = np.bincount(patch, tops.values[built] - city.ground_m(xy), count)
    outlines = np.empty(count, object)
    for outline, label in features.shapes(labels.astype(np.int32), built, transform=tops.transform):
        outlines[int(label) - 1] = shapely.geometry.shape(outline)
    return shapely.make_valid(outlines), total_m / np.bincount(patch, minlength=count)
