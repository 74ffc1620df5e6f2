"""Download a place, and save it as a folder that is ready to plan from."""

import os
from pathlib import Path
from typing import Any, cast

import geopandas as gpd
import numpy as np
import shapely
import tomli_w

from geoplan.city.frame import LONLAT
from geoplan.errors import InputError, OutputError
from geoplan.export.files.atomic import check_file, drafting, swap
from geoplan.export.files.gis import write_raster
from geoplan.inputs.fetch.credit import full_notice, short_credit
from geoplan.inputs.fetch.place import WEB_MERCATOR, Place, fetch_place
from geoplan.settings import Box, Scenario
from geoplan.settings.inputs import listed

BUILDINGS, DTM, AREA, SCENARIO = "buildings.gpkg", "dtm.tif", "area.geojson", "scenario.toml"
NOTICE = "attribution.txt"
_FILES = (NOTICE, BUILDINGS, DTM, AREA, SCENARIO)


def fetch(scenario: Scenario, folder: Path, overwrite: bool) -> dict[str, Any]:
    """Download the scenario's area into a folder, all or nothing, and return its figures."""
    box = scenario.inputs.area
    if not isinstance(box, tuple) or len(listed(box)) > 1:
        raise InputError(
            "geoplan fetch needs one box. Give --area west,south,east,north in degrees, "
            "as in --area -122.42,37.79,-122.40,37.81."
        )
    _check_folder(folder, overwrite)
    place = fetch_place(cast(Box, box), scenario.fetch)
    with drafting(folder) as drafts:
        try:
            _write(place, scenario, drafts)
        except RuntimeError as error:  # How pyogrio reports a full disk.
            raise OSError(str(error)) from error
        _check_folder(folder, overwrite)
        leaving = [name for name in reversed(_FILES) if os.path.lexists(folder / name)]
        swap(folder, leaving, [name for name in _FILES if (drafts / name).exists()])
    return {
        "scenario": str(folder / SCENARIO),
        "buildings": len(place.footprints),
        "heights_tagged": place.heights_tagged,
        "ground_min_m": float(np.nanmin(place.terrain.values)),
        "ground_max_m": float(np.nanmax(place.terrain.values)),
        "warnings": place.warnings,
        "accounts": place.accounts,
    }


def _check_folder(folder: Path, overwrite: bool) -> None:
    if (folder / "summary.json").exists():
        raise OutputError(f"{folder} holds a saved plan. Choose another folder with -o.")
    for name in _FILES:
        check_file(folder / name, overwrite)


def _write(place: Place, scenario: Scenario, folder: Path) -> None:
    if len(place.buildings):
        # QGIS 3.22 warns of any later version.
        place.buildings.to_file(folder / BUILDINGS, layer="buildings", VERSION="1.3")
    area = gpd.GeoDataFrame(geometry=[shapely.box(*place.box)], crs=LONLAT)
    (folder / AREA).write_text(area.to_json(drop_id=True), encoding="utf-8")
    # The reader of terrain looks for these words, and repeats the warning.
    tags = {"units": "metre", "DESCRIPTION": "Terrarium tiles: in most places a surface model"}
    write_raster(folder / DTM, {"elevation_m": place.terrain}, WEB_MERCATOR, **tags)
    (folder / NOTICE).write_text(full_notice(), encoding="utf-8")
    (folder / SCENARIO).write_text(_scenario_text(place, scenario), encoding="utf-8")


def _scenario_text(place: Place, scenario: Scenario) -> str:
    """Return a scenario of the downloads, with any other settings that were given."""
    tables = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"fetch"})
    if "radio" in tables:
        tables["radio"] = scenario.as_tables()["radio"]
    credit = "; ".join(filter(None, [short_credit(place.box), scenario.inputs.credit]))
    # OpenStreetMap's heights are meters unless they say otherwise.
    buildings = {"buildings": BUILDINGS, "height_unit": "m"} if len(place.buildings) else {}
    files = buildings | {"dtm": DTM, "area": AREA}
    tables["inputs"] = files | tables["inputs"] | files | {"credit": credit}
    return (
        "# Downloaded by geoplan fetch. Add a task: geoplan plan scenario.toml --uavs 4\n"
        "# The terrain may include buildings and trees. Prefer a local terrain model.\n"
        f"# {NOTICE} has the full notice that the providers of the data require.\n\n"
    ) + tomli_w.dumps(tables)
