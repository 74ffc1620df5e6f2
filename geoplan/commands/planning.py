"""The commands that make a plan: demo, plan and evaluate."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import geoplan
from geoplan._runtime.feedback import log, progress
from geoplan.commands.plan_summary import say_plan
from geoplan.commands.saved import EXPORTS
from geoplan.commands.shared import PLANNING, AsJson, Overwrite, ScenarioFile, command
from geoplan.commands.terminal import TARGET_MISSED, complain, progress_bar, say_json

Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the plan.")]
_DEMO_FOLDER = Path("geoplan-demo")


@command("task", "method", "radio", "flight", "backhaul", "tuning", "--scheduler")
def demo(
    options: dict[str, Any],
    output: Folder = _DEMO_FOLDER,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Plan over San Francisco's North Beach, offline.

    Example: geoplan demo
    """
    from geoplan.inputs.scenario_file import sample_scenario

    if options["uavs"] is None and options["target"] is None:
        options["uavs"] = 8
    _finish(geoplan.plan, sample_scenario(), options, output, overwrite, as_json)


@command("task", "method", *PLANNING, "--scheduler")
def plan(
    options: dict[str, Any],
    scenario: ScenarioFile = None,
    output: Folder = Path("out"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Plan a deployment and export it.

    Example: geoplan plan --buildings b.gpkg --dtm dtm.tif --area area.geojson --uavs 8 -o out
    """
    _finish(geoplan.plan, scenario, options, output, overwrite, as_json)


@command("sites", "sectors", *PLANNING, "--scheduler")
def evaluate(
    options: dict[str, Any],
    scenario: Annotated[
        Path | None,
        typer.Argument(
            metavar="[PLAN_DIR|SCENARIO.toml]",
            help="A saved plan to score as it stands, or settings. Options override either.",
        ),
    ] = None,
    output: Folder = Path("out"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Score and export a saved plan, or a deployment that you bring.

    Example: geoplan evaluate --buildings b.gpkg --dtm dtm.tif --sites sites.geojson -o scored
    """
    _finish(geoplan.evaluate, scenario, options, output, overwrite, as_json)


def _finish(
    make: Callable[..., "geoplan.Plan"],
    scenario: Path | None,
    options: dict[str, Any],
    folder: Path,
    overwrite: bool,
    as_json: bool,
) -> None:
    with progress_bar():
        from geoplan.api.request import Request
        from geoplan.export.saved.folder import check_destination

        scheduler = options.pop("scheduler")
        if make is geoplan.evaluate and scenario and scenario.is_dir():
            check_destination(folder, overwrite)
        else:
            check_destination(folder, overwrite, Request.of(scenario, options).scenario)
        made = make(scenario, scheduler=scheduler, **options)
        progress("Writing")
        made.save(folder, overwrite=overwrite)
    if any((folder / EXPORTS).glob("*")):
        log.warning("%s is from an earlier plan. Export again before flying.", folder / EXPORTS)
    summary = made.summary
    if as_json:
        say_json(summary)
    else:
        say_plan(made, folder)
    if summary["target_met"] is False:
        complain(
            f"The plan covers {summary['covered_share']:.2%} and misses the target of "
            f"{100 * summary['target']:g}%. {summary['shortfall']}"
        )
        raise typer.Exit(TARGET_MISSED)
