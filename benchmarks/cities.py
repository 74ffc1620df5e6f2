"""The layout of a city folder, which every benchmark takes."""

from pathlib import Path
from typing import Any


def city_files(folder: Path) -> dict[str, Any]:
    """Return a folder's buildings.*, area.geojson and any dtm.tif, by their options' names."""
    files = {name: next(folder.glob(f"{name}.*"), None) for name in ("buildings", "area", "dtm")}
    if not (files["buildings"] and files["area"]):
        raise SystemExit(f"{folder} must hold buildings.gpkg or .parquet, and area.geojson.")
    return {name: path for name, path in files.items() if path}


def city_options(folder: Path) -> list[str]:
    """Return the same as options of a command."""
    return [f"--{name}={path}" for name, path in city_files(folder).items()]
