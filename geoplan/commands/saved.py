"""The commands that work from a saved plan alone."""

from pathlib import Path
from typing import Annotated

import typer

from geoplan._runtime.feedback import counted, log
from geoplan.commands.shared import Overwrite, command
from geoplan.commands.terminal import say
from geoplan.export import formats

PlanFolder = Annotated[Path, typer.Argument(metavar="PLAN_DIR", help="A saved plan.")]
EXPORTS = "exports"


@command()
def redraw(
    folder: PlanFolder,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="Default: the plan's map.html."),
    ] = None,
    tiles: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|URL",
            help="Web tiles to show under it, such as Esri.WorldImagery, or a URL with {z}, {x} "
            "and {y}. The map then asks that server for them.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Redraw the map of a saved plan.

    Example: geoplan map out
    """
    from geoplan.export.files.atomic import check_file
    from geoplan.export.map import write_map
    from geoplan.export.saved.folder import read_result

    if output is not None:
        check_file(output, overwrite)
    path = output or folder / "map.html"
    write_map(read_result(folder), path, tiles=tiles)
    say(f"Map: {path.absolute()}")


@command()
def export(
    folder: PlanFolder,
    name: Annotated[str, typer.Option("--format", metavar="FORMAT", help=f"{formats.CHOICES}.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="The file. For a format with a file for each layer: a folder, a .zip, or one file "
            f"for the UAVs alone. Default: in PLAN_DIR/{EXPORTS}.",
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a saved plan in another program's format.

    Example: geoplan export out --format kmz
    """
    from geoplan.export.saved.folder import read_result

    name = formats.format_named(name)
    chosen = formats.FORMATS[name]
    path = output or folder / EXPORTS / chosen.default_name(name)
    result = read_result(folder)
    for file in chosen.write(result, path, overwrite):
        if file.suffix not in chosen.sidecars:
            say(f"Wrote {file.absolute()}")
    if near := int(result.uavs["near_assumed_height"].sum()):
        log.warning("Clearance rests on assumed heights for %s, as flagged.", counted(near, "UAV"))
