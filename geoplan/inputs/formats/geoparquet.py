"""Read GeoParquet, keeping only the window in memory."""

import json
from contextlib import suppress
from typing import Any

import geopandas as gpd
import pandas as pd
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pyproj
import shapely

from geoplan.errors import InputError
from geoplan.inputs.accounts import FAR
from geoplan.inputs.formats import Extent, LayerRequest, VectorFormat, VectorLayer, near
from geoplan.settings import Box

_SUFFIXES = (".parquet", ".geoparquet")


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    """Return the features near the window. Row groups outside it are skipped if they say so."""
    dataset = ds.dataset(layer.path, format="parquet")
    name, column, crs = _geometry_column(dataset)
    if name not in dataset.schema.names:
        raise InputError(f"{request.source} has no geometry column. Save it as GeoParquet.")
    bounds, is_wkb = request.bounds(crs), column.get("encoding", "WKB") == "WKB"
    if bounds is None or not is_wkb:
        request.check_count(dataset.count_rows())
    if not is_wkb:
        return gpd.read_parquet(layer.path).reset_index(drop=True)
    covering = column.get("covering", {}).get("bbox")
    batches = dataset.to_batches(filter=_meets(covering, bounds) if covering and bounds else None)
    frames = [gpd.GeoDataFrame(geometry=[], crs=crs)]
    for batch in batches:
        table = batch.drop_columns(name).to_pandas(ignore_metadata=True)
        shapes = shapely.from_wkb(batch[name].to_numpy(zero_copy_only=False), on_invalid="fix")
        frames.append(near(gpd.GeoDataFrame(table, geometry=shapes, crs=crs), bounds))
        request.check_count(sum(map(len, frames)))
    request.source.account.saw(count := dataset.count_rows())
    if bounds is not None:
        request.source.account.leave_out(count - sum(map(len, frames)), FAR)
    return pd.concat(frames[1:] or frames, ignore_index=True)


def _extent(layer: VectorLayer) -> Extent:
    _, column, crs = _geometry_column(ds.dataset(layer.path, format="parquet"))
    box = list(column.get("bbox") or ())
    if len(box) not in (4, 6):
        return None, crs
    high = len(box) // 2
    return (box[0], box[1], box[high], box[high + 1]), crs


def _geometry_column(dataset: ds.Dataset) -> tuple[str, dict[str, Any], pyproj.CRS | None]:
    """Return the name, metadata and CRS of the primary geometry."""
    geo = json.loads((dataset.schema.metadata or {}).get(b"geo", "{}"))
    if not geo and (typed := _typed_geometry(dataset)):
        return typed
    name = geo.get("primary_column", "geometry")
    column = geo.get("columns", {}).get(name, {"crs": None})
    named = column.get("crs", "OGC:CRS84")
    return name, column, pyproj.CRS.from_user_input(named) if named else None


def _typed_geometry(dataset: ds.Dataset) -> tuple[str, dict[str, Any], pyproj.CRS | None] | None:
    """Return the first column of Parquet's own types of geometry, which hold WKB."""
    file = pq.read_metadata(dataset.files[0])
    for column in file.schema:
        kind = json.loads(column.logical_type.to_json())
        if kind["Type"] in ("Geometry", "Geography"):
            named = kind.get("crs") or "OGC:CRS84"
            if (key := named.removeprefix("projjson:")) != named:
                named = (file.metadata or {}).get(key.encode(), b"").decode()
            with suppress(pyproj.exceptions.CRSError):
                return column.name, {}, pyproj.CRS(named.replace("srid:", "EPSG:"))
            return column.name, {}, None
    return None


def _meets(covering: dict[str, list[str]], bounds: Box) -> pc.Expression:
    west, south, east, north = (pc.field(*covering[k]) for k in ("xmin", "ymin", "xmax", "ymax"))
    return (east >= bounds[0]) & (north >= bounds[1]) & (west <= bounds[2]) & (south <= bounds[3])


FORMAT = VectorFormat(_SUFFIXES, _read, lambda head: head.startswith(b"PAR1"), extent=_extent)
