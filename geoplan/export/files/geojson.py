"""A layer as RFC 7946 GeoJSON."""

import io
from pathlib import Path

import geopandas as gpd
import pyogrio

from geoplan.export.files.columns import finite


def write_geojson(path: Path, frame: gpd.GeoDataFrame, decimals: int = 8) -> None:
    """Write a layer in longitude and latitude. Eight decimals are about a millimeter."""
    frame = finite(frame).to_crs(4326)
    # GeoJSON has no empty polygon, and its Z would mean height above the ellipsoid.
    frame.geometry = frame.geometry.force_2d().where(~frame.geometry.is_empty, None)
    buffer = io.BytesIO()  # GDAL can miss a full disk; Python does not.
    pyogrio.write_dataframe(
        frame,
        buffer,
        driver="GeoJSON",
        layer=path.stem,
        layer_options={
            "RFC7946": "YES",
            "COORDINATE_PRECISION": str(decimals),
            "AUTODETECT_JSON_STRINGS": "NO",  # A user named "[1]" is not a list.
        },
    )
    path.write_bytes(buffer.getbuffer())
