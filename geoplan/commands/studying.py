"""The commands that set plans side by side: compare and sweep."""

from pathlib import Path
from typing import Annotated, Any

import typer

from geoplan.commands import shared
from geoplan.commands.shared import AsJson, Overwrite, ScenarioFile, command, output_option
from geoplan.commands.terminal import cells, complain, progress_bar, say, say_json, say_table
from geoplan.errors import InputError

Folder = Annotated[Path, output_option("DIR", "Folder for the CSV and the figure.")]
_COLUMNS = {
    "Claimed": ("claimed_share", ".1%"),
    "Delivered": ("covered_share", ".1%"),
    "UAVs": ("uavs", "d"),
    "Power, W": ("total_power_w", ".2f"),
    "Geomean, Mbit/s": ("rate_geomean_mbps", ".2f"),
    "Time, s": ("seconds", ".1f"),
}


@command("task", *shared.PLANNING, "--scheduler")
def compare(
    options: dict[str, Any],
    scenario: ScenarioFile = None,
    methods: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="The methods to run. Default: all.")
    ] = None,
    output: Folder = Path("study"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Run every placement method under the one scorer.

    Example: geoplan compare --buildings b.gpkg --uavs 8 --radio line-of-sight --max-range 250
    """
    from geoplan.optimize.placement.methods import METHODS

    names = methods or ",".join(sorted(METHODS, key=lambda name: METHODS[name].order))
    _study("compare", scenario, options, [f"method={names}"], output, overwrite, as_json)


@command("task", "method", "sites", *shared.PLANNING, "--scheduler")
def sweep(
    options: dict[str, Any],
    vary: Annotated[
        list[str],
        typer.Option(metavar="KEY=A,B,C", help="A setting or option. Repeat it for a grid."),
    ],
    scenario: ScenarioFile = None,
    output: Folder = Path("study"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Plan once for each value of any setting.

    Example: geoplan sweep --buildings b.gpkg --vary uavs=2,4,8 --vary ceiling=60,120
    """
    _study("sweep", scenario, options, vary, output, overwrite, as_json)


def _study(
    name: str,
    scenario: Path | None,
    options: dict[str, Any],
    variations: list[str],
    folder: Path,
    overwrite: bool,
    as_json: bool,
) -> None:
    with progress_bar():
        from geoplan.api.studies import study
        from geoplan.export.files.atomic import check_file
        from geoplan.export.plots import study_files, write_study
        from geoplan.inputs.scenario_file import read_settings
        from geoplan.settings.options import flatten_keywords, parse_variation

        varied = dict(map(parse_variation, variations))
        if len(varied) < len(variations):
            raise InputError("--vary names one setting twice. List all its values in one.")
        for path in study_files(folder, name):
            check_file(path, overwrite)
        scheduler = options.pop("scheduler")
        base = read_settings(scenario) if scenario else {}
        rows = study(base, flatten_keywords(options), varied, scheduler)
        write_study(rows, folder, name, overwrite)
    for row in rows:
        if problem := row["error"] or row["shortfall"]:
            complain(f"{', '.join(map(str, row['settings'].values()))}: {problem}")
    if as_json:
        say_json(rows)
        return
    columns = {k: v for k, v in _COLUMNS.items() if any(row.get(v[0]) is not None for row in rows)}
    table = [[*row["settings"].values(), *cells(row, columns)] for row in rows]
    say_table([*varied, *columns], table)
    say("Table and figure: " + ", ".join(str(path) for path in study_files(folder, name)))
