"""Read building footprints and their heights."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan.errors import InputError
from geoplan.feedback import Warnings, counted
from geoplan.inputs.sources import Source
from geoplan.inputs.vector import parse_crs, polygon_parts, read_layer
from geoplan.inputs.window import Window
from geoplan.scenario import Inputs


def read_footprints(
    source: Source, settings: Inputs, window: Window | None, warnings: Warnings | None = None
) -> gpd.GeoDataFrame:
    """Return single polygons with their attributes, in the file's own CRS."""
    crs = parse_crs(settings.buildings_crs, "--buildings-crs")
    return polygon_parts(read_layer(source, settings.layer, crs, window))


def with_heights(
    footprints: gpd.GeoDataFrame, source: Source, settings: Inputs, warnings: Warnings,
    ground_m=None, raster_height_m=None,
) -> gpd.GeoDataFrame:
    """Return the footprints with `height_m`, `height_source` and `height_assumed` alone."""
    column = settings.height_column or "height"
    height_m = np.full(len(footprints), np.nan)
    if column in footprints:
        height_m = pd.to_numeric(footprints[column], errors="coerce").to_numpy(float)
    unknown = ~(np.isfinite(height_m) & (height_m > 0))
    if unknown.any():
        lacking = (
            f"{source}: {counted(int(unknown.sum()), 'building')} without a height in {column!r}"
        )
        if settings.default_height_m is None:
            raise InputError(
                f"{lacking}. Name the column with --height-column, or give --default-height."
            )
        warnings.add(f"{lacking} got the default of {settings.default_height_m:g} m.")
    columns = {
        "height_m": np.where(unknown, settings.default_height_m or np.nan, height_m),
        "height_source": np.where(unknown, "default", "height"),
        "height_assumed": unknown,
    }
    return gpd.GeoDataFrame(columns, geometry=footprints.geometry.to_numpy(), crs=footprints.crs)
