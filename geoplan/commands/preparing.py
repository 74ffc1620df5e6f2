"""The commands that come before a plan: fetch, inspect and init. Only fetch uses the network."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan._runtime.feedback import AccountRow, counted, losses_words
from geoplan.commands import shared
from geoplan.commands.shared import AsJson, Overwrite, ScenarioFile, command, output_option
from geoplan.commands.terminal import progress_bar, say, say_json, say_table

_File = Annotated[Path, output_option("FILE.toml", "The same as FILE.")]
_BOX = {"--area": ("W,S,E,N", "The box to download, in degrees, longitudes first.")}
_SOURCES = {
    "height": "given",
    "storeys": "from storeys",
    "raster": "from a raster",
    "default": "default",
    "estimate": "estimated",
}


@command("--area", reworded=_BOX)
def fetch(
    options: dict[str, Any],
    output: Annotated[Path, output_option("DIR", "The folder to write.")] = Path("city"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Download OpenStreetMap buildings and terrain for a box.

    Example: geoplan fetch --area -122.42,37.79,-122.40,37.81 -o city
    """
    with progress_bar():
        from geoplan.api import fetching
        from geoplan.api.request import Request

        scenario = Request.of(None, options).scenario
        found = fetching.fetch(scenario, output, overwrite)
    if as_json:
        say_json(found)
        return
    count, tagged = found["buildings"], found["heights_tagged"]
    rows = [
        ["Buildings and parts", f"{count:,}, of which {tagged:,} have a height"],
        ["Ground", "{ground_min_m:.0f} m to {ground_max_m:.0f} m".format(**found)],
        ["Folder", str(output.absolute())],
    ]
    say_table(None, rows)
    needs_height = count and not tagged and not scenario.inputs.default_height_m
    height = " --default-height 10" if needs_height else ""
    say(f"Next: geoplan plan {shlex.quote(Path(found['scenario']).as_posix())} --uavs 4{height}")


@command("scene", "users", "sites", "flight", "backhaul", "--drop")
def inspect(
    options: dict[str, Any],
    scenario: ScenarioFile = None,
    map_file: Annotated[
        Path | None, typer.Option("--map", metavar="FILE.html", help="Also draw the inputs.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Report what is read, assumed and dropped.

    Example: geoplan inspect --buildings b.gpkg --dtm dtm.tif --map inputs.html
    """
    with progress_bar():
        from geoplan.api.request import Request
        from geoplan.export.files.atomic import check_file
        from geoplan.inputs.problem import read_problem
        from geoplan.inputs.scene import read_scene
        from geoplan.results.inspection import inspect_problem

        request = Request.of(scenario, options)
        if map_file:
            check_file(map_file, overwrite)
        scene = read_scene(request.sources)
        problem = read_problem(request.scenario, request.sources, scene)
        found = {**inspect_problem(problem), "area_source": scene.area_source}
        if map_file:
            from geoplan.export.map import draw_inputs, write_map

            write_map(draw_inputs(problem, _rows(found)), map_file, overwrite)
    if as_json:
        say_json(found)
        return
    extent = ",".join(f"{degrees:.5f}" for degrees in found["area_bounds"])
    say_table(None, [*_rows(found), ("Extent", extent), ("Warnings", len(found["warnings"]))])
    say()
    say_table(None, map(_account_row, found["accounts"]))
    if map_file:
        say(f"Map: {map_file.absolute()}")


@command("task", "method", *shared.PLANNING)
def init(
    options: dict[str, Any],
    file: Annotated[Path | None, typer.Argument(help="Default: scenario.toml.")] = None,
    output: _File = Path("scenario.toml"),
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scenario file, with any options filled in.

    Example: geoplan init --buildings b.gpkg --uavs 8
    """
    from geoplan.export.files.atomic import replacing
    from geoplan.export.scenario_file import template
    from geoplan.settings.options import flatten_keywords, resolve

    path, given = file or output, flatten_keywords(options)
    text = template(resolve({}, given), given, path.parent)
    with replacing(path, overwrite) as draft:
        draft.write_bytes(text.encode("utf-8", "replace"))
    say(f"Scenario: {path.absolute()}")


def _account_row(account: AccountRow) -> list[str]:
    kept = f"kept {account['kept']:,} of {counted(account['seen'], account['item'])}"
    if losses := losses_words(account):
        kept += f"; left out {losses}"
    return [account["input"].replace("_", " ").capitalize(), account["file"], kept]


def _rows(found: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [
        ("Area", f"{found['area_km2']:.3g} km², {found['area_source']}"),
        ("Buildings", f"{found['buildings']:,}"),
    ]
    if others := found["other_obstacles"]:
        top = "" if found["buildings"] else ", top {height_max_m:.1f} m".format(**found)
        rows.append(("Other obstacles", f"{others:,}, such as masts, walls or bridges{top}"))
    if found["buildings"]:
        sources = (f"{n:,} {_SOURCES.get(k, k)}" for k, n in found["height_sources"].items())
        rows += [
            ("Heights", "median {height_median_m:.1f} m, top {height_max_m:.1f} m".format(**found)),
            ("Taken as", ", ".join(sources)),
        ]
    ground = "{ground_min_m:.1f} to {ground_max_m:.1f} m, {terrain_pixel_m:.2g} m pixels"
    rows.append(("Ground", ground.format(**found) if found["terrain_pixel_m"] else "flat at 0 m"))
    for key, label in (("structures", "Raster structures"), ("canopy", "Canopy")):
        if found[key]:
            text = "{area_share:.0%} of the area, top {height_max_m:.1f} m"
            rows.append((label, text.format(**found[key])))
    demand = found["demand"]
    if demand["kind"] == "points":
        text = "{users:,} points, {people:,g} people, {enclosed:,} indoors or under trees"
        rows.append(("Demand", text.format(**demand)))
    else:
        rows.append(("Demand", demand["kind"]))
    flyable = "{flight_area_km2:.3g} km², {flyable_share:.0%} with a legal height".format(**found)
    rows.append(("Flight area", flyable))
    if found["no_fly_zones"]:
        rows.append(("No-fly", counted(found["no_fly_zones"], "zone")))
    sites = {"Sites": found["sites"], "Fixed sites": found["fixed_sites"]}
    return rows + [(label, f"{count:,}") for label, count in sites.items() if count]
