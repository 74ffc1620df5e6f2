"""The commands that work from a saved plan alone."""

from pathlib import Path
from typing import Annotated

import typer

from geoplan.commands.shared import Overwrite, command
from geoplan.commands.terminal import say

PlanFolder = Annotated[Path, typer.Argument(metavar="PLAN_DIR", help="A saved plan.")]


@command()
def redraw(
    folder: PlanFolder,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="Default: the plan's map.html."),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Redraw the map of a saved plan.

    Example: geoplan map out
    """
    from geoplan.export.atomic import check_file
    from geoplan.export.folder import read_result
    from geoplan.export.map import write_map

    if output is not None:
        check_file(output, overwrite)
    path = output or folder / "map.html"
    write_map(read_result(folder), path)
    say(f"Map: {path.absolute()}")
