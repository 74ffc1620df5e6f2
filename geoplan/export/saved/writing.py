"""Write each file of a plan into an empty folder."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

import geopandas as gpd
import tomli_w

from geoplan._runtime.feedback import progress
from geoplan._version import FORMAT_VERSION
from geoplan.export.files.columns import plain
from geoplan.export.files.geojson import write_geojson
from geoplan.export.files.geopackage import write_layers
from geoplan.export.files.rasters import write_raster
from geoplan.export.map import render_map
from geoplan.export.qgis import for_qgis
from geoplan.export.saved import layout
from geoplan.export.saved.deployment import deployment_record
from geoplan.export.scenario_file import portable_tables
from geoplan.results.result import LAYERS, Result

_TASK = "Saving the plan"
_HEADING = "# Every setting of this plan. `geoplan plan` or `evaluate` on this file repeats it.\n"
# A list of numbers, truth values and nulls. It cannot match in a text, which has no line break.
_NUMBERS = re.compile(r"\[\n([-+.,\w\s]*)\]")


def file_names(result: Result) -> list[str]:
    """Name the files that `write_files` writes, the summary first."""
    optional = {
        layout.USERS: result.users,
        layout.BACKHAUL: result.backhaul,
        layout.TERRAIN: result.terrain,
        layout.OBSTACLES: result.obstacles,
    }
    return [
        *layout.ALWAYS,
        *(name for name, content in optional.items() if content is not None),
        *(layout.ATTACHED[name] for name in result.attached),
    ]


def write_files(result: Result, drafts: Path, home: Path, kept: Sequence[str]) -> None:
    """Write a plan into `drafts`, for a life in `home` beside the earlier plan's files `kept`."""
    from geoplan.export.report import render_report  # Opening a plan needs no report.

    progress(_TASK)
    layers = _layers(result)
    for name in ("uavs", "sectors", "coverage", "users", "backhaul"):
        if name in layers:
            write_geojson(drafts / f"{name}.geojson", layers[name], 9 if name == "uavs" else 8)
    notes = {
        "files": [*file_names(result), *kept],
        "attached": list(result.attached),
        "crs": result.crs.to_wkt(),
        "deployment": deployment_record(result.deployment),
    }
    project, styles = for_qgis(result)
    write_layers(drafts / layout.PACKAGE, layers, notes, styles)
    (drafts / layout.PROJECT).write_bytes(project)
    for name, frame in result.attached.items():
        layer = result.scenario.inputs.layer if name == "buildings" else None
        write_layers(drafts / layout.ATTACHED[name], {layer or name: frame})

    progress(_TASK, 0.4)
    write_raster(drafts / layout.COVERAGE, result.bands, result.crs)
    if result.terrain is not None:
        write_raster(drafts / layout.TERRAIN, {"elevation_m": result.terrain}, result.crs)
    if result.obstacles is not None:
        write_raster(drafts / layout.OBSTACLES, {"height_m": result.obstacles}, result.crs)

    progress(_TASK, 0.7)
    summary = plain({**result.summary, "format_version": FORMAT_VERSION})
    texts = {
        layout.SCENARIO: _scenario_text(result, home),
        layout.SUMMARY: _json_text(summary),
        layout.MAP: render_map(result),
        layout.REPORT: render_report(result),
    }
    for name, text in texts.items():
        # Only a file name that is not Unicode needs replacing, and it must not cost the plan.
        (drafts / name).write_bytes(text.encode("utf-8", errors="replace"))
    progress(_TASK, 1.0)


def _layers(result: Result) -> dict[str, gpd.GeoDataFrame]:
    layers = {name: frame for name in LAYERS if (frame := getattr(result, name)) is not None}
    if result.uavs["id"].dtype.kind in "iu":
        # A gap, such as the holes' row, makes pandas turn the id 1 into 1.0.
        for name, frame in layers.items():
            if "uav" in frame and frame["uav"].dtype.kind == "f":
                layers[name] = frame.astype({"uav": "Int64"})
    return layers


def _scenario_text(result: Result, home: Path) -> str:
    tables = portable_tables(result.scenario, home)
    tables["inputs"] |= {name: layout.ATTACHED[name] for name in result.attached}
    return _HEADING + tomli_w.dumps(tables)


def _json_text(value: object) -> str:
    """Return indented JSON with each list of numbers on one line."""
    text = json.dumps(value, indent=2, ensure_ascii=False, allow_nan=False)
    return _NUMBERS.sub(lambda found: f"[{' '.join(found[1].split())}]", text) + "\n"
