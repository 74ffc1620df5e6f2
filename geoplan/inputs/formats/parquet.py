"""Read GeoParquet, keeping only the window in memory."""

import json
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyproj
import shapely

from geoplan.errors import InputError
from geoplan.inputs.formats.request import Request, near
from geoplan.scenario import Box


def is_parquet(path: Path) -> bool:
    """Return whether a file starts as Parquet does."""
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def read_parquet(path: Path, request: Request) -> gpd.GeoDataFrame:
    """Return the features near the window. Row groups outside it are skipped if they say so."""
    dataset = ds.dataset(path, format="parquet")
    geo = json.loads((dataset.schema.metadata or {}).get(b"geo", "{}"))
    name = geo.get("primary_column", "geometry")
    if name not in dataset.schema.names:
        raise InputError(f"{request.source} has no geometry column. Save it as GeoParquet.")
    column = geo.get("columns", {}).get(name, {"crs": None})
    named = column.get("crs", "OGC:CRS84")
    crs = pyproj.CRS.from_user_input(named) if named else None
    bounds, is_wkb = request.bounds(crs), column.get("encoding", "WKB") == "WKB"
    if bounds is None or not is_wkb:
        request.check_count(dataset.count_rows())
    if not is_wkb:
        return gpd.read_parquet(path).reset_index(drop=True)
    covering = column.get("covering", {}).get("bbox")
    batches = dataset.to_batches(filter=_meets(covering, bounds) if covering and bounds else None)
    frames = [gpd.GeoDataFrame(geometry=[], crs=crs)]
    for batch in batches:
        table = batch.drop_columns(name).to_pandas(ignore_metadata=True)
        shapes = shapely.from_wkb(batch[name].to_numpy(zero_copy_only=False), on_invalid="fix")
        frames.append(near(gpd.GeoDataFrame(table, geometry=shapes, crs=crs), bounds))
        request.check_count(sum(map(len, frames)))
    return pd.concat(frames[1:] or frames, ignore_index=True)


def _meets(covering: dict[str, list[str]], bounds: Box) -> pc.Expression:
    west, south, east, north = (pc.field(*covering[k]) for k in ("xmin", "ymin", "xmax", "ymax"))
    return (east >= bounds[0]) & (north >= bounds[1]) & (west <= bounds[2]) & (south <= bounds[3])
