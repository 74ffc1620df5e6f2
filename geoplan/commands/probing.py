"""The commands that measure a city without planning: viewshed, link and environment."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan.commands.shared import AsJson, Overwrite, ScenarioFile, command, output_option
from geoplan.commands.terminal import progress_bar, say, say_json, say_table
from geoplan.errors import InputError

_Raster = Annotated[Path, output_option("FILE.tif", "The raster to write.")]
_Folder = Annotated[Path | None, output_option("DIR", "Also write a plot, JSON and tiles.")]
_Picture = Annotated[Path | None, output_option("FILE.png", "Also draw the link and its paths.")]
_LISTED_PATHS = 8
_BLOCKS = "▁▂▃▄▅▆▇█"
_PROFILE_WIDTH = 50
_TERMS = {
    "tx_power_dbm": "Power, dBm",
    "uav_gain_dbi": "+ UAV's antenna, dBi",
    "user_gain_dbi": "+ User's antenna, dBi",
    "path_loss_db": "- Path loss, dB",
    "calibration_db": "- Calibration, dB",
    "diffraction_db": "- Diffraction, dB",
    "gas_db": "- Gases, dB",
    "rain_db": "- Rain, dB",
    "foliage_db": "- Foliage, dB",
    "entry_db": "- Building entry, dB",
    "rx_power_dbm": "= Received, dBm",
    "noise_dbm": "- Noise, dBm",
    "snr_db": "= SNR, dB",
    "threshold_db": "- Threshold, dB",
    "margin_db": "- Shadowing margin, dB",
    "spare_db": "= To spare, dB",
    "rate_mbps": "Rate, Mbit/s",
}
_LIMITS = {
    "downlink": "the downlink sets the range",
    "uplink": "the uplink sets the range",
    "max_range": "it is longer than --max-range",
    "blocked": "this radio loses a blocked link",
}
_CEILING = {"--ceiling": ("M", "How far the UAV is above the user. Default: 120.")}


def _meters(text: Any) -> float:
    """Read a length in meters, or with its unit."""
    from geoplan.settings.units import in_own_unit

    return float(str(in_own_unit("length_m", text)))


def _length(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="M", help=text, parser=_meters)


@command("scene")
def viewshed(
    options: dict[str, Any],
    at: Annotated[str, typer.Option(metavar="LON,LAT", help="The spot under the UAV.")],
    scenario: ScenarioFile = None,
    radius: Annotated[float, _length("--radius", "How far to look.")] = 250.0,
    resolution: Annotated[float, _length("--resolution", "Size of a cell.")] = 1.0,
    output: _Raster = Path("viewshed.tif"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Map the lowest height over a spot that sees each cell.

    Example: geoplan viewshed --buildings b.gpkg --at -122.41,37.80 --radius 250 -o seen.tif
    """
    spot = _position(at, "--at", "LON,LAT")
    with progress_bar():
        from geoplan.api import probes
        from geoplan.api.request import Request
        from geoplan.export.files.atomic import replacing

        request = Request.of(scenario, options)
        with replacing(output, overwrite) as draft:
            found = probes.viewshed(request, spot, radius, resolution, draft)
    if as_json:
        say_json({"file": str(output), **found})
        return
    shares = zip(found["height_agl_m"], found["los_share"], strict=True)
    rows = [[f"{height_m:g}", f"{share:.1%}"] for height_m, share in shares]
    say_table(["Height, m", "Cells in sight"], rows)
    say(f"Viewshed: {output.absolute()}")


@command("scene", "radio")
def link(
    options: dict[str, Any],
    start: Annotated[str, typer.Option("--from", metavar="LON,LAT,AGL", help="One end.")],
    end: Annotated[str, typer.Option("--to", metavar="LON,LAT,AGL", help="The other end.")],
    scenario: ScenarioFile = None,
    output: _Picture = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Show one link's profile, obstacle, clearance and budget.

    The end that is higher above the ground is the UAV. With --propagation ray-traced its paths
    are listed too, and -o draws them.

    Example: geoplan link --buildings b.gpkg --from -122.41,37.80,100 --to -122.408,37.801,1.5
    """
    ends = _position(start, "--from", "LON,LAT,AGL"), _position(end, "--to", "LON,LAT,AGL")
    from geoplan.api import probes
    from geoplan.api.request import Request
    from geoplan.export.files.atomic import replacing

    if output and output.suffix.lower() != ".png":
        raise InputError(f"-o {output} is to be a picture. End its name in .png.")
    request = Request.of(scenario, options)
    with replacing(output, overwrite) if output else nullcontext() as draft:
        found = probes.link(request, *ends, draft)
    if as_json:
        say_json(found | ({"file": str(output)} if output else {}))
        return
    say_table(None, _link_rows(found).items())
    if found["paths"]:
        say()
        _say_paths(found["paths"])
    if found["budget"]:
        say()
        _say_budget(found["budget"])
    if output:
        say(f"Picture: {output.absolute()}")


def _link_rows(found: dict[str, Any]) -> dict[str, str]:
    rows = {
        "Line of sight": "clear" if found["line_of_sight"] else "blocked",
        "Distance": "{distance_m:.1f} m, {ground_distance_m:.1f} m on the ground".format(**found),
        "Direction": "azimuth {azimuth_deg:.1f}°, elevation {elevation_deg:.1f}°".format(**found),
    }
    if obstacle := found["obstacle"]:
        text = "{kind}, {ground_distance_m:.1f} m along, at {lon:.6f},{lat:.6f}"
        rows["Obstacle"] = text.format(**obstacle)
    for end in ("from", "to"):
        height_m = found[f"{end}_min_height_agl_m"]
        needs = "no height" if height_m is None else f"{height_m:.1f} m above the ground"
        rows[f"--{end} is clear from"] = needs
    if edge := found["fresnel"]:
        side = "above" if edge["above_ray_m"] > 0 else "below"
        rows["Worst edge"] = (
            f"{edge['kind']}, {edge['ground_distance_m']:.1f} m along, "
            f"{abs(edge['above_ray_m']):.1f} m {side} the ray"
        )
        rows["Fresnel clearance"] = (
            f"{edge['clearance']:.2f} of the first zone (0.6 is free); "
            f"{edge['knife_edge_db']:.1f} dB as a knife edge"
        )
    return rows | _profile_rows(found["profile"])


def _say_paths(paths: list[dict[str, Any]]) -> None:
    keys = "loss_db", "length_m", "azimuth_deg", "elevation_deg"
    rows = [
        [path["kind"], f"{path['share']:.0%}"]
        + ["-" if path[key] is None else f"{path[key]:.1f}" for key in keys]
        for path in paths[:_LISTED_PATHS]
    ]
    if rest := paths[_LISTED_PATHS:]:
        rows.append(
            [f"{len(rest)} more", f"{sum(p['share'] for p in rest):.0%}", *[""] * len(keys)]
        )
    say_table(["Path", "Power", "Loss, dB", "Length, m", "Leaves at, °", "Elevation, °"], rows)


def _say_budget(budget: dict[str, Any]) -> None:
    def cell(way: str, key: str) -> str:
        value = (budget | budget[way])[key]
        return "-" if value is None else f"{value:.1f}"

    rows = [[label, cell("downlink", key), cell("uplink", key)] for key, label in _TERMS.items()]
    title = f"{budget['radio']}, {budget['frequency_ghz']:g} GHz, {budget['path_loss']} loss"
    say_table([title, "Downlink", "Uplink"], rows)
    say(f"{'Covered' if budget['covered'] else 'Not covered'}: {_LIMITS[budget['limit']]}.")


def _profile_rows(profile: dict[str, list[float]]) -> dict[str, str]:
    low_m = min(profile["ground_m"])
    span_m = max(*profile["surface_m"], *profile["ray_m"], low_m + 1) - low_m
    step = len(profile["ray_m"]) // _PROFILE_WIDTH

    def sketch(values_m: list[float]) -> str:
        tops = (max(values_m[n * step : n * step + step + 1]) for n in range(_PROFILE_WIDTH))
        return "".join(_BLOCKS[round((top - low_m) / span_m * (len(_BLOCKS) - 1))] for top in tops)

    surface = f"{sketch(profile['surface_m'])}  {low_m:.0f} to {low_m + span_m:.0f} m"
    return {"Ray": sketch(profile["ray_m"]), "Surface": surface}


def _position(text: str, option: str, form: str) -> tuple[float, ...]:
    try:
        parts = text.split(",")
        values = (*map(float, parts[:2]), *map(_meters, parts[2:]))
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


@command("scene", "radio", "--min-height", "--ceiling", "--seed", "--drop", reworded=_CEILING)
def environment(
    options: dict[str, Any],
    scenario: ScenarioFile = None,
    output: _Folder = None,
    tile_m: Annotated[
        float | None,
        _length("--tile", "Side of a tile. Default: 250, or more if large."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure the buildings and the line-of-sight curve.

    Example: geoplan environment --buildings b.gpkg --dtm dtm.tif -o environment
    """
    with progress_bar():
        from geoplan.api import probes
        from geoplan.api.request import Request

        found = probes.environment(Request.of(scenario, options), output, tile_m, overwrite)
    if as_json:
        say_json(found)
        return
    say_table(None, _figures(found))
    say()
    angles = [f"{degrees:.0f}°" for degrees in found["elevation_deg"][::2]]
    say_table(["Line of sight", "a", "b", *angles, "Error"], _curves(found))
    if output:
        say()
        say(f"Plot, figures and tiles: {output.absolute()}")


def _figures(found: dict[str, Any]) -> list[tuple[str, str]]:
    rows = {
        "Built share, alpha": "{alpha:.3f} of {area_km2:.3g} km²",
        "Buildings, beta": "{beta_per_km2:,.0f} per km², in {blocks_per_km2:,.0f} blocks per km²",
        "Height scale, gamma": "{gamma_m:.1f} m",
        "Nearest class": "{class}",
    }
    if found["best_elevation_deg"] is not None:
        rows["Best elevation"] = "{best_elevation_deg:.1f}° for {radio}, free of height limits"
    if found["raw_radius_m"]:
        rows["Widest raw cell"] = "radius {raw_radius_m:,.0f} m, from {raw_height_m:.0f} m up"
    if not any(found[f"from_{counted}"]["polynomial"] for counted in ("buildings", "blocks")):
        rows["Polynomial a, b"] = "not valid for this alpha, beta and gamma"
    return [(label, text.format(**found)) for label, text in rows.items()]


def _curves(found: dict[str, Any]) -> list[list[str]]:
    models = {
        "Measured": {"los_share": found["los_share"]},
        "Fitted": found["fitted"],
        f"Class {found['class']}": found["classes"][found["class"]],
    }
    for counted in ("buildings", "blocks"):
        models[f"P.1410, {counted}"] = found[f"from_{counted}"]["p1410"]
        models[f"Polynomial, {counted}"] = found[f"from_{counted}"]["polynomial"]
    return [
        [
            name,
            *(f"{model[key]:.3g}" if key in model else "" for key in "ab"),
            *(f"{share:.2f}" for share in model["los_share"][::2]),
            f"{model['rmse']:.3f}" if "rmse" in model else "",
        ]
        for name, model in models.items()
        if model
    ]
