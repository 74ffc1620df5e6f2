"""Options that several commands share, declared once."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan.commands.terminal import session

Group = dict[str, tuple[str, str]]
"""Keyword of the library: (placeholder, help). Values stay text for the library to validate."""

SCENE: Group = {
    "buildings": ("FILE", "Building footprints with heights."),
    "dtm": ("FILE", "Terrain raster. Without one the ground is flat."),
    "area": ("FILE|W,S,E,N", "Where people need service. Default: the footprints' hull."),
    "exclude": ("FILE", "Polygons, such as water, to take out of the area."),
    "layer": ("NAME", "The layer of the buildings file."),
    "height_column": ("NAME", "The column that holds building heights."),
    "default_height": ("M", "The height of buildings that have none."),
    "buildings_crs": ("CRS", "The buildings' CRS, if the file names none or a wrong one."),
    "dtm_crs": ("CRS", "The terrain's CRS, if the file names none or a wrong one."),
}
FLIGHT: Group = {
    "flight_area": ("FILE|W,S,E,N", "Where UAVs may hover. Default: the area."),
    "no_fly": ("FILE", "Zones that no UAV may enter."),
    "min_height": ("M", "Lowest height above the ground. Default: 30."),
    "ceiling": ("M", "Greatest height above the ground. Default: 120."),
    "clearance": ("M", "Distance from obstacles, sideways and above. Default: 10."),
}
RADIO: Group = {
    "radio": ("PRESET", "mmwave-28 (default) or line-of-sight."),
    "max_range": ("M", "Longest slant range. line-of-sight needs it."),
}
TUNING: Group = {
    "objective": ("NAME", "What to maximize: coverage."),
    "effort": ("LEVEL", "fast, normal (default) or thorough."),
    "seed": ("N", "Seed of every random draw. Default: 0."),
}
TASK: Group = {
    "uavs": ("N", "UAVs to place. With --target, the most to use."),
    "target": ("SHARE", "Find the fewest UAVs that cover this share, as in 90%."),
    "method": ("NAME", "The placement method: search."),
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
                    from geoplan.options import parse_assignment

                    given["options"] = {name: given.pop(name) for name in shared} | {
                        "set": dict(map(parse_assignment, given.pop("assignments") or []))
                    }
                function(**given)

        own = [p for p in inspect.signature(function).parameters.values() if p.name != "options"]
        added = [
            _keyword(name, Annotated[str | None, _option(name, *text)], None)
            for name, text in shared.items()
        ]
        added += [_keyword("assignments", _Set, None)] if shared else []
        added += [_keyword("quiet", _Quiet, False), _keyword("verbose", _Verbose, False)]
        run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in [*own, *added]}
        return run

    return decorate


def _option(name: str, placeholder: str, text: str) -> Any:
    return typer.Option("--" + name.replace("_", "-"), metavar=placeholder, help=text)


def _keyword(name: str, annotation: Any, default: Any) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, annotation=annotation, default=default)
