"""The commands about one spot or one link: viewshed and link."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan.commands import shared
from geoplan.commands.shared import AsJson, Overwrite, ScenarioFile, command
from geoplan.commands.terminal import progress_bar, say, say_json, say_table
from geoplan.errors import InputError

_BLOCKS = "▁▂▃▄▅▆▇█"
_PROFILE_WIDTH = 50


@command(shared.SCENE)
def viewshed(
    options: dict[str, Any],
    at: Annotated[str, typer.Option(metavar="LON,LAT", help="The spot under the UAV.")],
    scenario: ScenarioFile = None,
    radius: Annotated[float, typer.Option(metavar="M", help="How far to look.")] = 250.0,
    resolution: Annotated[float, typer.Option(metavar="M", help="Size of a cell.")] = 1.0,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE.tif", help="The raster to write.")
    ] = Path("viewshed.tif"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Map the lowest height over a spot that sees each outdoor cell.

    Example: geoplan viewshed --buildings b.gpkg --at -122.41,37.80 --radius 250 -o seen.tif
    """
    spot = _position(at, "--at", "LON,LAT")
    with progress_bar():
        import numpy as np

        from geoplan.api import probes
        from geoplan.api.request import Request
        from geoplan.export.atomic import replacing
        from geoplan.export.rasters import write_raster

        request = Request.of(scenario, options)
        with replacing(output, overwrite) as draft:
            grid, crs = probes.viewshed(request, spot, radius, resolution)
            write_raster(draft, {"height_agl_m": grid}, crs)
    needed_m, flight = grid.values[np.isfinite(grid.values)], request.scenario.flight
    heights_m = np.unique(np.linspace(flight.min_height_m, flight.ceiling_m, 4)).tolist()
    shares = [float((needed_m <= height_m).sum() / max(len(needed_m), 1)) for height_m in heights_m]
    if as_json:
        say_json(
            {
                "file": str(output),
                "cells": len(needed_m),
                "height_agl_m": heights_m,
                "los_share": shares,
            }
        )
        return
    rows = [
        [f"{height_m:g}", f"{share:.1%}"] for height_m, share in zip(heights_m, shares, strict=True)
    ]
    say_table(["Height, m", "Cells in sight"], rows)
    say(f"Viewshed: {output.absolute()}")


@command(shared.SCENE, shared.RADIO)
def link(
    options: dict[str, Any],
    start: Annotated[str, typer.Option("--from", metavar="LON,LAT,AGL", help="One end.")],
    end: Annotated[str, typer.Option("--to", metavar="LON,LAT,AGL", help="The other end.")],
    scenario: ScenarioFile = None,
    as_json: AsJson = False,
) -> None:
    """Show one link's profile, obstacle and budget.

    Example: geoplan link --buildings b.gpkg --from -122.41,37.80,100 --to -122.408,37.801,1.5
    """
    ends = _position(start, "--from", "LON,LAT,AGL"), _position(end, "--to", "LON,LAT,AGL")
    from geoplan.api import probes
    from geoplan.api.request import Request

    found = probes.link(Request.of(scenario, options), *ends)
    if as_json:
        say_json(found)
    else:
        say_table(None, _link_rows(found))


def _link_rows(found: dict[str, Any]) -> list[list[str]]:
    rows = [
        ["Line of sight", "clear" if found["line_of_sight"] else "blocked"],
        [
            "Distance",
            f"{found['distance_m']:.1f} m, {found['ground_distance_m']:.1f} m on the ground",
        ],
        [
            "Direction",
            f"azimuth {found['azimuth_deg']:.1f}°, elevation {found['elevation_deg']:.1f}°",
        ],
    ]
    if obstacle := found["obstacle"]:
        text = "{kind}, {ground_distance_m:.1f} m along, at {lon:.6f},{lat:.6f}"
        rows.append(["Obstacle", text.format(**obstacle)])
    for end in ("from", "to"):
        height_m = found[f"{end}_min_height_agl_m"]
        needs = "no height" if height_m is None else f"{height_m:.1f} m above the ground"
        rows.append([f"--{end} is clear from", needs])
    rows += _profile_rows(found["profile"])
    if budget := found["budget"]:
        verdict = "enough" if budget["covered"] else "not covered"
        rows += [
            ["Path loss", f"{budget['path_loss_db']:.1f} dB ({budget['radio']})"],
            [
                "Received",
                f"{budget['rx_power_dbm']:.1f} dBm from {budget['eirp_dbm']:.1f} dBm EIRP",
            ],
            [
                "SNR",
                f"{budget['snr_db']:.1f} dB of {budget['needed_snr_db']:.1f} needed: {verdict}",
            ],
        ]
    return rows


def _profile_rows(profile: dict[str, list[float]]) -> list[list[str]]:
    low_m = min(profile["ground_m"])
    span_m = max(*profile["surface_m"], *profile["ray_m"], low_m + 1) - low_m
    step = len(profile["ray_m"]) // _PROFILE_WIDTH

    def sketch(values_m: list[float]) -> str:
        tops = (max(values_m[n * step : n * step + step + 1]) for n in range(_PROFILE_WIDTH))
        return "".join(_BLOCKS[round((top - low_m) / span_m * (len(_BLOCKS) - 1))] for top in tops)

    return [
        ["Ray", sketch(profile["ray_m"])],
        ["Surface", f"{sketch(profile['surface_m'])}  {low_m:.0f} to {low_m + span_m:.0f} m"],
    ]


def _position(text: str, option: str, form: str) -> tuple[float, ...]:
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        values = ()
    if len(values) != form.count(",") + 1 or not all(map(math.isfinite, values)):
        raise InputError(f"{option} {text} is not a position. Write {form}, with decimal points.")
    if abs(values[0]) > 180 or abs(values[1]) > 90:
        raise InputError(
            f"{option} {text} is not on the globe. Give the longitude first, in degrees."
        )
    if any(not 0 <= height_m <= 30_000 for height_m in values[2:]):
        raise InputError(f"{option} {text}: give a height above the ground from 0 to 30,000 m.")
    return values
