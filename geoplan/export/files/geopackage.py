"""Layers in a GeoPackage, and back with the same columns and types."""

import json
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from geoplan.export.files.columns import describe, restore, storable

GDAL_ERRORS = (DataSourceError, DataLayerError)
# What an empty layer would hold. Without a type, QGIS could not style it.
_EMPTY_AS = {"backhaul": "LineString", "sectors": "Polygon", "buildings": "Polygon"}
_STYLES_TABLE = """
    CREATE TABLE layer_styles (
        id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256),
        f_table_schema TEXT(256), f_table_name TEXT(256), f_geometry_column TEXT(256),
        styleName TEXT(30), styleQML TEXT, styleSLD TEXT, useAsDefault BOOLEAN, description TEXT,
        owner TEXT(30), ui TEXT(30), update_time DATETIME
    );
    INSERT INTO gpkg_contents (table_name, data_type, identifier)
    VALUES ('layer_styles', 'attributes', 'layer_styles');
"""
# QGIS finds a style only if its schema is the empty text, not null.
_STYLE_ROW = """
    INSERT INTO layer_styles (
        f_table_catalog, f_table_schema, f_table_name, f_geometry_column, styleName, styleQML,
        useAsDefault
    )
    SELECT '', '', table_name, column_name, table_name, :qml, 1
    FROM gpkg_geometry_columns WHERE table_name = :name
"""


def write_layers(
    path: Path,
    layers: Mapping[str, gpd.GeoDataFrame],
    notes: Mapping[str, Any] | None = None,
    styles: Mapping[str, str] | None = None,
) -> None:
    """Write a new GeoPackage, with `notes` for `read_notes` and the layers' `styles` for QGIS."""
    # pyogrio takes a "!" in a path for an archive's member, so it never sees the user's paths.
    with tempfile.TemporaryDirectory(prefix="geoplan-") as scratch:
        draft = Path(scratch, "draft.gpkg")
        try:
            for layer, frame in layers.items():
                _write_layer(draft, layer, frame, notes or {})
            # GDAL finishes a layer as it closes the file, and only logs a failure there.
            infos = [pyogrio.read_info(draft, layer=layer) for layer in layers]
            whole = all(
                info["features"] == len(frame) and info["layer_metadata"]
                for info, frame in zip(infos, layers.values(), strict=True)
            )
            if styles:
                _write_styles(draft, styles)
        except (*GDAL_ERRORS, sqlite3.Error) as error:
            raise OSError(f"{path.name} could not be drafted in {scratch}") from error
        if not whole:
            raise OSError(f"{path.name} came out incomplete in {scratch}")
        shutil.copyfile(draft, path)


def read_package(path: Path) -> bytes:
    """Return a GeoPackage's content for the readers below, which then never touch the file."""
    content = path.read_bytes()
    # While QGIS edits, and after it crashes, the header asks for a write-ahead log beside the file.
    if content[18:20] == b"\2\2":
        return content[:18] + b"\1\1" + content[20:]
    return content


def read_notes(package: bytes) -> dict[str, Any]:
    """Return the notes that `write_layers` kept, from a file's content."""
    return dict(_metadata(package, 0)["notes"])


def read_layer(package: bytes, layer: str | int = 0) -> gpd.GeoDataFrame:
    """Return a layer as it was given to `write_layers`, from a file's content."""
    described = _metadata(package, layer)["columns"]
    # Through NumPy, whole numbers with a gap among them would come back as floats.
    with _quietly():
        stored = pyogrio.read_dataframe(
            package,
            layer=layer,
            use_arrow=True,
            arrow_to_pandas_kwargs={"integer_object_nulls": True},
        )
    columns = {name: restore(stored[field], dtype) for field, name, dtype in described}
    return gpd.GeoDataFrame(pd.DataFrame(columns, index=stored.index), geometry=stored.geometry)


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")  # A setting may name it.
        warnings.filterwarnings("ignore", ".*non conformant file extension")  # Bytes have none.
        yield


def _metadata(package: bytes, layer: str | int) -> Any:
    with _quietly():
        return json.loads(
            (pyogrio.read_info(package, layer=layer)["layer_metadata"] or {})["GEOPLAN"]
        )


def _write_layer(path: Path, layer: str, frame: gpd.GeoDataFrame, notes: Mapping[str, Any]) -> None:
    # SQLite ignores case, and a user's column may be named like the key or the geometry.
    taken = {"geometry"}
    columns = [(_unused(name, taken), name, dtype) for name, dtype in describe(frame)]
    table = storable(frame).drop(columns=frame.geometry.name)
    table.columns = [field for field, _, _ in columns]
    with _quietly():
        pyogrio.write_dataframe(
            gpd.GeoDataFrame(table, geometry=frame.geometry.array),
            path,
            driver="GPKG",
            layer=layer,
            promote_to_multi=False,
            geometry_type=_EMPTY_AS.get(layer) if frame.empty else None,
            dataset_options={"VERSION": "1.3"},  # Long-term releases of QGIS warn about 1.4.
            layer_options={"FID": _unused("fid", taken), "GEOMETRY_NAME": _unused("geom", taken)},
            # With metadata on the whole file, GDAL would leave an .aux.xml at every reading.
            layer_metadata={"GEOPLAN": json.dumps({"columns": columns, "notes": dict(notes)})},
        )


def _write_styles(path: Path, styles: Mapping[str, str]) -> None:
    with closing(sqlite3.connect(path)) as package:
        package.execute("PRAGMA synchronous = OFF")  # It is a draft, and its copy is flushed.
        package.executescript(_STYLES_TABLE)
        package.executemany(_STYLE_ROW, ({"name": n, "qml": qml} for n, qml in styles.items()))
        package.commit()


def _unused(name: str, taken: set[str]) -> str:
    while name.lower() in taken:
        name += "_"
    taken.add(name.lower())
    return name
