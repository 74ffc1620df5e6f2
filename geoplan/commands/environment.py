"""The command that measures a city's environment."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan.commands.shared import AsJson, Overwrite, ScenarioFile, command
from geoplan.commands.terminal import progress_bar, say, say_json, say_table

_CEILING = {"--ceiling": ("M", "How far the UAV is above the user. Default: 120.")}


@command("scene", "radio", "--min-height", "--ceiling", "--seed", reworded=_CEILING)
def environment(
    options: dict[str, Any],
    scenario: ScenarioFile = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="Also write a plot, JSON and tiles."),
    ] = None,
    tile_m: Annotated[
        float | None,
        typer.Option("--tile", metavar="M", help="Side of a tile. Default: 250, or more if large."),
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Measure the buildings and the line-of-sight curve.

    Example: geoplan environment --buildings b.gpkg --dtm dtm.tif -o environment
    """
    with progress_bar():
        from geoplan.api.environment import describe_environment
        from geoplan.api.request import Request

        found = describe_environment(Request.of(scenario, options), output, tile_m, overwrite)
    if as_json:
        say_json(found)
        return
    say_table(None, _figures(found))
    say()
    angles = [f"{degrees:.0f}°" for degrees in found["elevation_deg"][::2]]
    say_table(["Line of sight", "a", "b", *angles, "Error"], _curves(found))
    if output:
        say(f"\nPlot, figures and tiles: {output.absolute()}")


def _figures(found: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        ("Built share, alpha", "{alpha:.3f} of {area_km2:.3g} km²"),
        ("Buildings, beta", "{beta_per_km2:,.0f} per km², in {blocks_per_km2:,.0f} blocks per km²"),
        ("Height scale, gamma", "{gamma_m:.1f} m"),
        ("Nearest class", "{class}"),
    ]
    if found["best_elevation_deg"] is not None:
        rows.append(
            ("Best elevation", "{best_elevation_deg:.1f}° for {radio}, free of height limits")
        )
    if found["raw_radius_m"]:
        rows.append(
            ("Widest raw cell", "radius {raw_radius_m:,.0f} m, from {raw_height_m:.0f} m up")
        )
    if not any(found[f"from_{counted}"]["polynomial"] for counted in ("buildings", "blocks")):
        rows.append(("Polynomial a, b", "not valid for this alpha, beta and gamma"))
    return [(label, text.format(**found)) for label, text in rows]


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
