"""The one command that uses the network."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan.commands.shared import AsJson, Overwrite, command
from geoplan.commands.terminal import progress_bar, say, say_json, say_table

_BOX = {"--area": ("W,S,E,N", "The box to download, in degrees, longitudes first.")}


@command("--area", reworded=_BOX)
def fetch(
    options: dict[str, Any],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ] = Path("city"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Download OpenStreetMap buildings and terrain for a box.

    Example: geoplan fetch --area -122.42,37.79,-122.40,37.81 -o city
    """
    with progress_bar():
        import numpy as np

        from geoplan.api import fetching
        from geoplan.api.request import Request

        scenario = Request.of(None, options).scenario
        place = fetching.fetch(scenario, output, overwrite)
    count, path = len(place.buildings), output / fetching.SCENARIO
    low_m, high_m = float(np.nanmin(place.terrain.values)), float(np.nanmax(place.terrain.values))
    if as_json:
        say_json(
            {
                "scenario": str(path),
                "buildings": count,
                "heights_tagged": place.heights_tagged,
                "ground_min_m": low_m,
                "ground_max_m": high_m,
                "warnings": place.warnings,
            }
        )
        return
    rows = [
        ["Buildings and parts", f"{count:,}, of which {place.heights_tagged:,} have a height"],
        ["Ground", f"{low_m:.0f} m to {high_m:.0f} m"],
        ["Folder", str(output.absolute())],
    ]
    say_table(None, rows)
    needs_height = count and not place.heights_tagged and not scenario.inputs.default_height_m
    height = " --default-height 10" if needs_height else ""
    say(f"Next: geoplan plan {shlex.quote(path.as_posix())} --uavs 4{height}")
