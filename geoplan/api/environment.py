"""The work of the `environment` command."""

import math
from pathlib import Path
from typing import Any

from geoplan._runtime.feedback import Warnings
from geoplan.api.request import Request
from geoplan.errors import InputError
from geoplan.inputs.antenna import with_antenna
from geoplan.inputs.scene import read_scene
from geoplan.results.survey import Survey


def describe_environment(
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
        return _survey(request).report()

    from geoplan.export.environment import check_folder, save_environment

    check_folder(folder, overwrite)
    survey = _survey(request)
    tiles = survey.tiles(tile_m)
    report = survey.report()
    save_environment(folder, report, tiles, overwrite)
    return report


def _survey(request: Request) -> Survey:
    scene = read_scene(request.sources)
    warnings = Warnings(scene.warnings)
    radio = with_antenna(request.scenario.radio, request.sources, warnings)
    return Survey(scene.city, request.scenario.model_copy(update={"radio": radio}), warnings)
