"""Turn a table's columns into types that GIS formats hold, and back."""

import json
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

# GDAL would write a column of Python objects as text: the ids 1 and None as "1" and null.
_TYPES = {
    "integer": "Int64",
    "boolean": "boolean",
    "floating": "float64",
    "mixed-integer-float": "float64",
}


def plain(value: Any) -> Any:
    """Return nested values as strict JSON holds them, with None for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    return None if value is pd.NA or value is pd.NaT else str(value)


def storable(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return a copy whose columns each hold one type: numbers, truth values, times or text."""
    frame = frame.reset_index(drop=True)
    for name in _fields(frame):
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.name == "geometry":
            column = pd.Series(list(column), dtype=object)
        if _is_nested(column):
            frame[name] = _each(column, lambda value: json.dumps(plain(value), ensure_ascii=False))
        elif column.dtype == object:
            dtype = _TYPES.get(pd.api.types.infer_dtype(column))
            frame[name] = _each(column, str) if dtype is None else _each(column).astype(dtype)
    return frame


def finite(frame: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return a `storable` copy for formats that have no infinity, with NaN in its place."""
    frame = storable(frame)
    for name in frame.select_dtypes("floating"):
        frame[name] = frame[name].replace([np.inf, -np.inf], np.nan)
    return frame


def describe(frame: gpd.GeoDataFrame) -> list[tuple[str, str]]:
    """Return each column's name and type, from which `restore` undoes `storable`."""
    return [
        (str(name), "json" if _is_nested(frame[name]) else str(frame[name].dtype))
        for name in _fields(frame)
    ]


def restore(column: pd.Series, dtype: str) -> pd.Series:
    """Give a column that was read from a file the type that `describe` noted."""
    if dtype == "json":
        return _each(column, json.loads)
    if dtype in ("object", "geometry"):
        return _each(column)
    if dtype.startswith("float"):
        return column.astype(dtype)
    try:
        return _each(column).astype(dtype) if column.hasnans else column.astype(dtype)
    except (TypeError, ValueError):  # A type that GDAL stored as text stays text.
        return _each(column)


def _fields(frame: gpd.GeoDataFrame) -> list[Any]:
    return [name for name in frame.columns if name != frame.geometry.name]


def _is_nested(column: pd.Series) -> bool:
    return column.dtype == object and any(
        isinstance(value, dict | list | tuple | np.ndarray) for value in column
    )


def _each(column: pd.Series, convert: Any = lambda value: value) -> pd.Series:
    """Convert the values that are there, and write None for the others."""
    values = [
        None if missing else convert(value)
        for value, missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
    return pd.Series(values, index=column.index, dtype=object)
