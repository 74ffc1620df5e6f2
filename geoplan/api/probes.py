"""The work of the `viewshed`, `link` and `environment` commands."""

import math
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.api.request import Request
from geoplan.city.frame import LONLAT, local_crs, project
from geoplan.errors import InputError
from geoplan.export.files.atomic import check_file
from geoplan.export.files.gis import write_raster
from geoplan.inputs.calibration import read_radio, warn_of_other_town
from geoplan.inputs.scene import ReadScene, read_scene
from geoplan.radio.propagation import is_traced
from geoplan.results import probes
from geoplan.results.survey import Survey

_MIRRORS_WITHIN_M = 500.0
"""How much farther around a traced link the city is read, for the walls that may mirror it."""


def viewshed(
    request: Request, lonlat: tuple[float, ...], radius_m: float, resolution_m: float, path: Path
) -> dict[str, Any]:
    """Write the lowest height at a spot that sees each outdoor cell, and return the shares seen."""
    probes.viewshed_side(radius_m, resolution_m)
    scene, xy = _scene_around(request, np.array([lonlat]), radius_m + resolution_m, ["--at"])
    city = scene.city
    grid = probes.viewshed(city, request.scenario, xy[0], radius_m, resolution_m)
    write_raster(path, {"height_agl_m": grid}, city.crs)
    needed_m, flight = grid.values[np.isfinite(grid.values)], request.scenario.flight
    heights_m = np.unique(np.linspace(flight.min_height_m, flight.ceiling_m, 4)).tolist()
    shares = [float((needed_m <= height_m).sum() / max(len(needed_m), 1)) for height_m in heights_m]
    found = {"cells": len(needed_m), "height_agl_m": heights_m, "los_share": shares}
    return found | {"warnings": list(scene.warnings), "accounts": list(scene.accounts)}


def link(
    request: Request, start: tuple[float, ...], end: tuple[float, ...], figure: Path | None = None
) -> dict[str, Any]:
    """Describe the link between two (longitude, latitude, height above ground) points."""
    ends, warnings = np.array([start, end]), Warnings()
    radio = read_radio(request.scenario.radio, request.sources, warnings)
    scene, xy = _scene_around(request, ends[:, :2], 1.0, ["--from", "--to"])
    if is_traced(radio):
        scene = scene.covering(shapely.MultiPoint(xy).envelope.buffer(_MIRRORS_WITHIN_M))
    city = scene.city
    warn_of_other_town(radio, city, warnings)
    a, b = np.column_stack([xy, city.ground_m(xy) + ends[:, 2]])
    if np.linalg.norm(b - a) < 1e-3:
        raise InputError("--from and --to are the same point. Move one of them.")
    found = probes.link(city, radio, a, b)
    if figure:
        from geoplan.export.link_figure import draw_link

        draw_link(city, a, b, found).savefig(figure, format="png", dpi=130)
    told = [*warnings, *found["warnings"], *scene.warnings]
    return found | {"warnings": told, "accounts": list(scene.accounts)}


def _scene_around(
    request: Request, lonlat: Floats, radius_m: float, options: list[str]
) -> tuple[ReadScene, Floats]:
    crs = local_crs(*lonlat[0])
    near = shapely.MultiPoint(project(lonlat, LONLAT, crs)).convex_hull.buffer(1.01 * radius_m)
    scene = read_scene(request.sources, gpd.GeoSeries([near], crs=crs).to_crs(LONLAT)[0])
    city = scene.city
    xy = project(lonlat, LONLAT, city.crs)
    for option, known in zip(options, shapely.contains_xy(city.area, *xy.T), strict=True):
        if not known:
            raise InputError(
                f"{option} lies off the terrain. Move it, or give a --dtm that covers it."
            )
    return scene, xy


def environment(
    request: Request, folder: Path | None, tile_m: float | None, overwrite: bool
) -> dict[str, Any]:
    """Return the environment's figures, and with a folder save them, a plot and the tiles."""
    if tile_m is not None and not (math.isfinite(tile_m) and tile_m > 0):
        raise InputError(
            f"--tile {tile_m:g} is no length. Give a tile's side in meters, as in 250."
        )
    if folder is None:
        if tile_m is not None:
            raise InputError("--tile sets the layer that -o writes. Add -o DIR, or drop --tile.")
        survey, accounts = _survey(request)
        return survey.report() | accounts

    from geoplan.export.plots import ENVIRONMENT_FILES, save_environment

    for name in ENVIRONMENT_FILES:
        check_file(folder / name, overwrite)
    survey, accounts = _survey(request)
    tiles = survey.tiles(tile_m)
    report = survey.report() | accounts
    save_environment(folder, report, tiles, overwrite)
    return report


def _survey(request: Request) -> tuple[Survey, dict[str, Any]]:
    scene = read_scene(request.sources)
    warnings = Warnings(scene.warnings)
    radio = read_radio(request.scenario.radio, request.sources, warnings)
    scenario = request.scenario.model_copy(update={"radio": radio})
    return Survey(scene.city, scenario, warnings), {"accounts": list(scene.accounts)}
