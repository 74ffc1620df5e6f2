"""Options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan.commands.completion import completer
from geoplan.commands.terminal import session

Group = dict[str, tuple[str, str]]
"""Keyword of the library: (placeholder, help). Values stay text for the library to validate."""

SCENE: Group = {
    "buildings": ("FILE", "Building footprints with heights."),
    "dtm": ("FILE", "Terrain. Repeat it for several tiles. Without one the ground is flat."),
    "dsm": ("FILE", "A raster of the elevation of roofs, trees and ground."),
    "building_heights": ("FILE", "A raster of building heights above the ground."),
    "canopy": ("FILE", "A raster of tree heights above the ground."),
    "area": ("FILE|W,S,E,N", "Where people need service. Default: the footprints' hull."),
    "exclude": ("FILE", "Polygons, such as water, to take out of the area."),
    "layer": ("NAME", "The layer of the buildings file."),
    "height_column": ("NAME", "The column that holds building heights."),
    "height_unit": ("m|ft", "The unit of building heights."),
    "height_reference": ("ground|absolute", "Whether that column holds heights or elevations."),
    "ground_column": ("NAME", "The column of ground elevations under absolute roofs."),
    "storey_height": ("M", "The height of one storey. Default: 3."),
    "default_height": ("M", "The height of buildings that have none."),
    "buildings_crs": ("CRS", "The buildings' CRS, if the file names none or a wrong one."),
    "dtm_crs": ("CRS", "The terrain's CRS, if the file names none or a wrong one."),
    "dtm_unit": ("m|ft", "The unit of the terrain's elevations."),
    "surface_crs": ("CRS", "The CRS of --dsm, --building-heights and --canopy."),
    "surface_unit": ("m|ft", "The unit of --dsm, --building-heights and --canopy."),
    "area_crs": ("CRS", "The CRS of outline and zone files that name none."),
    "encoding": ("NAME", "The encoding of text files that mark none, such as cp1252."),
    "decimal": (".|,", "The decimal mark of tables in which it is ambiguous."),
    "x_column": ("NAME", "A table's column of longitudes or eastings."),
    "y_column": ("NAME", "A table's column of latitudes or northings."),
}
USERS: Group = {
    "users": ("FILE", "Points, polygons or a density raster. Default: all outdoor ground."),
    "users_crs": ("CRS", "The users' CRS, if the file names none or a wrong one."),
    "users_layer": ("NAME", "The layer or sheet of the users file."),
    "weight_column": ("NAME", "The column that says how many people a feature stands for."),
    "rate_column": ("NAME", "The column of required rates, in Mbit/s."),
}
_SITES_CRS = ("CRS", "The sites' CRS, if the file names none or a wrong one.")
_FIXED_SITES = ("FILE", "Sites that are there already, such as masts. They are not flown.")
SITES: Group = {
    "sites": ("FILE", "UAV positions: points with height_agl_m or altitude_amsl_m."),
    "fixed_sites": _FIXED_SITES,
    "sites_crs": _SITES_CRS,
}
_REPEATABLE = ("dtm", "no_fly")
FLIGHT: Group = {
    "flight_area": ("FILE|W,S,E,N", "Where UAVs may hover. Default: the area."),
    "no_fly": ("FILE", "Zones that no UAV may enter, and local ceilings. It may be repeated."),
    "min_height": ("M", "Lowest height above the ground. Default: 30."),
    "ceiling": ("M", "Greatest height above the ground. Default: 120."),
    "clearance": ("M", "Distance from obstacles, sideways and above. Default: 10."),
}
BACKHAUL: Group = {
    "ground_stations": ("FILE", "Points with id and height_agl_m, which every UAV must reach."),
    "launch_sites": ("FILE", "Points to which UAVs are tethered."),
    "tether_length": ("M", "The length of each cable."),
}
RADIO: Group = {
    "radio": ("PRESET", "mmwave-28 (default), mmwave-60, nr-3.5, lte-700 or line-of-sight."),
    "antenna_file": ("FILE", "A vendor's antenna pattern in MSI/Planet format."),
    "max_range": ("M", "Longest slant range. line-of-sight needs it."),
}
TUNING: Group = {
    "objective": ("NAME", "coverage (default), sum-rate, max-min, proportional or jain."),
    "effort": ("LEVEL", "fast, normal (default) or thorough."),
    "seed": ("N", "Seed of every random draw. Default: 0."),
}
CLUSTER: Group = {
    "scheduler": ("ADDRESS", "Share the work with a Dask cluster, as in tcp://10.0.0.5:8786."),
}
TASK: Group = {
    "uavs": ("N", "UAVs to place. With --target, the most to use."),
    "target": ("SHARE", "Find the fewest UAVs that cover this share, as in 90%."),
    "method": (
        "NAME",
        "search (default), exact, greedy, circle-packing, kmeans, grid, particle-swarm.",
    ),
    "fixed_sites": _FIXED_SITES,
    "sites_crs": _SITES_CRS,
}

ScenarioFile = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO.toml]", help="Settings, which options override."),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier output.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
_Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Any setting, as section.key=value."),
]
_Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress or warnings.")]
_Verbose = Annotated[bool, typer.Option("--verbose", "-v", help="Say what each step finds.")]

Command = Callable[..., None]


PLANNING = (SCENE, USERS, RADIO, FLIGHT, BACKHAUL, TUNING)
"""What every command that runs the chain takes."""


def command(*groups: Group) -> Callable[[Command], Command]:
    """Give a command shared options, progress bars and error handling.

    With any group, the command's parameter `options` receives the library's keywords.
    """
    shared = {name: text for group in groups for name, text in group.items()}

    def decorate(function: Command) -> Command:
        @functools.wraps(function)
        def run(quiet: bool, verbose: bool, **given: Any) -> None:
            with session(quiet, verbose):
                if shared:
                    from geoplan.settings.options import parse_assignment

                    given["options"] = {name: given.pop(name) or None for name in shared} | {
                        "set": dict(map(parse_assignment, given.pop("assignments") or []))
                    }
                function(**given)

        own = [p for p in inspect.signature(function).parameters.values() if p.name != "options"]
        added = [_keyword(name, _option(name, *text), None) for name, text in shared.items()]
        added += [_keyword("assignments", _Set, None)] if shared else []
        added += [_keyword("quiet", _Quiet, False), _keyword("verbose", _Verbose, False)]
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in [*own, *added]}
        return run

    return decorate


def _option(name: str, placeholder: str, text: str) -> Any:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=placeholder, help=text, autocompletion=completer(name))
    return Annotated[list[str] | None if name in _REPEATABLE else str | None, option]


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, annotation=annotation, default=default)
