"""The commands that make a plan: demo, plan and evaluate."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

import geoplan
from geoplan.commands import shared
from geoplan.commands.saved import EXPORTS
from geoplan.commands.shared import AsJson, Overwrite, ScenarioFile, command
from geoplan.commands.terminal import (
    TARGET_MISSED,
    complain,
    progress_bar,
    say,
    say_json,
    say_table,
)
from geoplan.feedback import counted, log, progress

Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Folder for the plan.")]
_DEMO_FOLDER = Path("geoplan-demo")
_UAVS_LISTED = 12
_TO_OPEN = {"Map": "map.html", "Report": "report.html", "QGIS": "plan.qgz"}


@command(shared.TASK, shared.RADIO, shared.FLIGHT, shared.BACKHAUL, shared.TUNING)
def demo(
    options: dict[str, Any],
    output: Folder = _DEMO_FOLDER,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Plan over San Francisco's North Beach, offline.

    Example: geoplan demo
    """
    from geoplan.inputs.sample import sample_scenario

    if options["uavs"] is None and options["target"] is None:
        options["uavs"] = 8
    _finish(geoplan.plan, sample_scenario(), options, output, overwrite, as_json)


@command(
    shared.TASK,
    shared.SCENE,
    shared.USERS,
    shared.RADIO,
    shared.FLIGHT,
    shared.BACKHAUL,
    shared.TUNING,
)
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


@command(
    shared.SITES,
    shared.SCENE,
    shared.USERS,
    shared.RADIO,
    shared.FLIGHT,
    shared.BACKHAUL,
    shared.TUNING,
)
def evaluate(
    options: dict[str, Any],
    scenario: ScenarioFile = None,
    output: Folder = Path("out"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Score and export a deployment that you bring.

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
        from geoplan.export.folder import check_destination

        check_destination(folder, overwrite, Request.of(scenario, options).scenario)
        made = make(scenario, **options)
        progress("Writing")
        made.save(folder, overwrite=overwrite)
    if any((folder / EXPORTS).glob("*")):
        log.warning("%s is from an earlier plan. Export again before flying.", folder / EXPORTS)
    summary = made.summary
    if as_json:
        say_json(summary)
    else:
        _say_plan(made, folder)
    if summary["target_met"] is False:
        complain(
            f"The plan covers {summary['covered_share']:.2%} and misses the target of "
            f"{100 * summary['target']:g}%. {summary['shortfall']}"
        )
        raise typer.Exit(TARGET_MISSED)


def _say_plan(made: "geoplan.Plan", folder: Path) -> None:
    summary, uavs = made.summary, made.uavs
    has_rates = summary["sum_rate_mbps"] is not None
    say_table(
        ["UAV", "Longitude", "Latitude", "Height, m", "Load", ""],
        [
            [
                uav.id,
                f"{uav.geometry.x:.6f}",
                f"{uav.geometry.y:.6f}",
                f"{uav.height_agl_m:.0f}",
                f"{uav.load_share:.1%}",
                _flags(uav),
            ]
            for uav in uavs.head(_UAVS_LISTED).itertuples()
        ],
    )
    if len(uavs) > _UAVS_LISTED:
        rest = Counter(map(_flags, uavs.iloc[_UAVS_LISTED:].itertuples()))
        flagged = "".join(f"; {count} marked {flag}" for flag, count in rest.items() if flag)
        say(f"and {len(uavs) - _UAVS_LISTED} more in uavs.geojson{flagged}")
    say()
    columns = {"Covered": ("covered_share", ".1%")}
    if has_rates:
        columns |= {
            "Served": ("served_share", ".1%"),
            "Sum rate, Mbit/s": ("sum_rate_mbps", ",.0f"),
            "Geomean": ("rate_geomean_mbps", ".2f"),
            "Jain": ("jain_index", ".2f"),
            "Power, W": ("total_power_w", ".2f"),
        }
    say_table(
        ["After", *columns],
        [
            [stage["name"], *(format(stage[key], style) for key, style in columns.values())]
            for stage in summary["stages"]
        ],
    )
    say()
    low, high = summary["covered_share_ci95"]
    interval = f" (95% interval {low:.1%} to {high:.1%})" if low < high else ""
    say(
        f"{counted(summary['uavs'], 'UAV')} over {summary['area_km2']:.2f} km²: "
        f"{summary['covered_share']:.1%} covered{interval}."
    )
    if failures := summary.get("failures"):
        worst = max(failures, key=lambda failure: failure["lost_share"])
        say(
            f"Backhaul: {summary['connected_uavs']} connected. The worst failure, of UAV "
            f"{worst['uav']}, loses {worst['lost_share']:.1%} of the demand and cuts off "
            f"{counted(len(worst['cuts_off']), 'other UAV')}."
        )
    if summary["upper_bound_share"] is not None:
        say(
            "Noise-limited, on the optimizing sample: {optimizing_share:.1%}; no choice of the "
            "candidates exceeds {upper_bound_share:.1%}.".format(**summary)
        )
    for label, name in _TO_OPEN.items():
        if (folder / name).exists():
            say(f"{label}: {folder.absolute() / name}")


def _flags(uav: Any) -> str:
    raised = {"breaks a limit": uav.breaches, "check clearance": uav.near_assumed_height}
    return ", ".join(flag for flag, cause in raised.items() if cause)
