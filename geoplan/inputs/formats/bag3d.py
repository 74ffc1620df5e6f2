"""Read a GeoPackage tile of 3DBAG, which has the ground in one layer and the roofs in others."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geoplan._arrays import Floats
from geoplan.inputs.accounts import Account
from geoplan.inputs.buildings import columns
from geoplan.inputs.buildings.elevations import z_range
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer, gdal
from geoplan.inputs.formats._city import SURVEY_NOISE_M
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.lengths import parse_lengths

_BUILDINGS, _ID = "pand", "identificatie"
_ROOFS = ("lod22_2d", "lod13_2d", "lod12_2d", "lod22_3d", "lod13_3d", "lod12_3d")


def _tables(path: Path) -> dict[str, str]:
    """Return the names of a GeoPackage's layers by their lower case, and write no journal."""
    address = f"{path.absolute().as_uri()}?mode=ro&immutable=1"
    try:
        with closing(sqlite3.connect(address, uri=True)) as database:
            found = database.execute("SELECT table_name FROM gpkg_geometry_columns LIMIT 1000")
            return {str(name).lower(): name for (name,) in found}
    except sqlite3.Error:
        return {}


def _is_tile(path: Path) -> bool:
    names = _tables(path)
    return _BUILDINGS in names and any(name in names for name in _ROOFS)


def _layers(path: Path, source: Source) -> list[VectorLayer]:
    layers = gdal.FORMAT.layers(path, source)
    if source.setting == "buildings" and source.settings.layer is None:
        return [layer for layer in layers if layer.label.lower() == _BUILDINGS]
    return layers


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    """Return each building's roof parts, from the named layer or else the finest that has it."""
    chosen, tables = layer.label.lower(), _tables(layer.path)
    if request.source.setting != "buildings" or chosen not in (_BUILDINGS, *_ROOFS):
        return gdal.read_gdal(layer, request)
    buildings = gdal.read_gdal(layer._replace(name=tables[_BUILDINGS]), request)
    buildings = buildings.reset_index(drop=True)
    tops_m, drawn = _top_m(buildings), pd.Index([], int)
    frames: list[gpd.GeoDataFrame] = []
    parts = replace(request, source=replace(request.source, account=Account()))  # Not buildings.
    for name in sorted(tables.keys() & _ROOFS, key=lambda n: (n != chosen, _ROOFS.index(n))):
        if name.endswith("3d") and frames and buildings.index.isin(drawn).all():
            break
        roofs = _roofs(gdal.read_gdal(layer._replace(name=tables[name]), parts), buildings)
        if not frames:  # A roof without a building is still an obstacle.
            frames.append(roofs[roofs.index >= len(buildings)])
            request.source.account.saw(len(frames[0]))
        roofs = roofs[roofs.index < len(buildings)]
        np.fmax.at(tops_m, roofs.index, roofs[columns.MODEL_TOP].to_numpy())
        frames.append(roofs[~roofs.index.isin(drawn)])
        drawn = drawn.union(roofs.index.unique())
    rest = buildings[~buildings.index.isin(drawn)].assign(**{columns.MODEL_TOP: np.nan})
    rows = pd.concat([*frames, rest]).sort_index(kind="stable")
    return _with_heights(rows, pd.Series(tops_m).reindex(rows.index).to_numpy())


def _roofs(roofs: gpd.GeoDataFrame, buildings: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return roofs with their tops, and the index values and attributes of their buildings."""
    shapes = roofs.geometry.to_numpy()
    owners = np.full(len(roofs), -1)
    if _ID in roofs and _ID in buildings and buildings[_ID].is_unique:
        owners = pd.Index(buildings[_ID]).get_indexer(roofs[_ID])
    flat = shapely.force_2d(shapes)
    broken = ~shapely.is_valid(flat)
    flat[broken] = shapely.make_valid(flat[broken], method="structure", keep_collapsed=False)
    # The first releases share no id between the layers.
    inner, around = buildings.sindex.query(shapely.point_on_surface(flat), "intersects")
    owners[inner] = np.where(owners[inner] < 0, around, owners[inner])
    owners = np.where(owners < 0, len(buildings) + np.arange(len(roofs)), owners)
    low_m, high_m = z_range(shapes)
    top_m = np.fmax(_top_m(roofs), np.where(high_m > low_m, high_m, np.nan))
    own = roofs.set_geometry(gpd.array.from_shapely(flat, roofs.crs)).set_axis(owners)
    shared = buildings.drop(columns=roofs.columns, errors="ignore").reindex(owners)
    return own.assign(**{name: shared[name].to_numpy() for name in shared}).assign(
        **{columns.MODEL_TOP: top_m}
    )


def _top_m(table: pd.DataFrame) -> Floats:
    return _greatest(table, columns.BAG_ROOFS)


def _greatest(table: pd.DataFrame, names: tuple[str, ...]) -> Floats:
    values = [parse_lengths(table[name])[0] for name in columns.find(table, names)]
    known = [np.where(np.abs(each) < 999, each, np.nan) for each in values]
    return np.asarray(np.fmax.reduce([np.full(len(table), np.nan), *known]))


def _with_heights(rows: gpd.GeoDataFrame, building_top_m: Floats) -> gpd.GeoDataFrame:
    """Raise each building's tallest part, and any without a top, to the highest of any layer."""
    top_m = rows[columns.MODEL_TOP].to_numpy(float)
    tallest_m = rows[columns.MODEL_TOP].groupby(level=0).transform("max").to_numpy(float)
    is_low = (top_m == tallest_m) & (building_top_m > top_m + SURVEY_NOISE_M)
    top_m = np.where(is_low | np.isnan(top_m), building_top_m, top_m)
    height_m = top_m - _greatest(rows, columns.BAG_GROUND)
    model = {
        columns.MODEL_TOP: top_m,
        columns.MODEL_HEIGHT: np.where(height_m > 0, height_m, np.nan),
    }
    return rows.assign(**model, **{columns.MODEL_ROLE: columns.BUILDING})


FORMAT = VectorFormat(
    (".gpkg",),
    _read,
    lambda head: head.startswith(b"SQLite format 3"),
    _layers,
    gdal.FORMAT.extent,
    via_gdal=True,
    looks_inside=_is_tile,
)
