"""The command that fits a path-loss model to measurements."""

from pathlib import Path
from typing import Annotated, Any

import typer

import geoplan
from geoplan.commands.shared import AsJson, Overwrite, ScenarioFile, command, output_option
from geoplan.commands.terminal import progress_bar, say, say_json, say_table

_File = Annotated[Path, output_option("FILE.json", "The calibration. Its plot goes beside it.")]
_WORDING = {
    "--radio": ("PRESET", "Whose model to fit. Default: the nearest to the measured frequency."),
    "--sites-crs": ("CRS", "The CRS of the measurements, if they are not in degrees."),
}


@command("scene", "--radio", "--propagation", "--sites-crs", reworded=_WORDING)
def calibrate(
    options: dict[str, Any],
    measurements: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A table of links with RSRP, RSSI or path loss."),
    ],
    scenario: ScenarioFile = None,
    check: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="More links, only to state errors on. Default: held-out blocks."
        ),
    ] = None,
    output: _File = Path("calibration.json"),
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Fit the path-loss model to a drive test or a test flight.

    Example: geoplan calibrate --buildings b.gpkg --measurements drive.csv -o fit.json
    """
    with progress_bar():
        from geoplan.export.calibration import check_destination

        check_destination(output, overwrite, [*filter(None, (measurements, check, scenario))])
        fit = geoplan.calibrate(scenario, measurements, check, **options)
        file, plot = fit.save(output, overwrite=overwrite)
    found = fit.summary
    if as_json:
        say_json({"file": str(file), "plot": str(plot), **found})
        return
    text = (
        "Fitted {model} at {frequency_ghz:g} GHz to {measurements:,} measurements, {clear_links:,}"
    )
    say(f"{text.format(**found)} of them in sight.")
    say()
    errors = {"The plain model": "before", "With the parameters": "parameters"}
    errors |= {"With residuals too": "after"} if found["residuals"] else {}
    where = "the check file" if check else "held-out blocks"
    rows = [[name, f"{found[f'rmse_{key}_db']:.1f}"] for name, key in errors.items()]
    say_table([f"On {found['points']:,} points of {where}", "RMSE, dB"], rows)
    for title, facts in (("Carries over", _carried(found)), ("Does not carry over", _local(found))):
        if facts:
            say()
            say(f"{title} to new UAV positions:")
            say_table(None, [(f"  {name}", fact) for name, fact in facts.items()])
    say()
    say(f"Plot: {plot.absolute()}")
    say(f"Calibration, for --calibration: {file.absolute()}")


def _carried(found: dict[str, Any]) -> dict[str, str]:
    fit, rows = found["parameters"], {}
    if found["level_is_measured"]:
        rows["Level"] = f"{fit['level_db']:+.1f} dB of loss"
    rows["Distance"] = "as in the model"
    if fit["slope_db_per_decade"]:
        text = "{slope_db_per_decade:+.1f} dB a decade, only from {near_m:,.0f} to {far_m:,.0f} m"
        rows["Distance"] = text.format(**fit)
    if found["blocked_step_after_db"] is not None:
        now_db, then_db = (found[f"blocked_step_{when}_db"] for when in ("after", "before"))
        rows["Being blocked"] = f"{now_db:.1f} dB on average, where the model has {then_db:.1f}"
        rows["Being blocked"] += ". Deeper shade costs more" if fit["depth_db"] else ""
    spreads = {"clear": fit["spread_los_db"], "blocked": fit["spread_nlos_db"]}
    rows["Shadowing"] = ", ".join(f"{db:.1f} dB {k}" for k, db in spreads.items() if db is not None)
    return rows


def _local(found: dict[str, Any]) -> dict[str, str]:
    rows = {}
    if not found["level_is_measured"]:
        rows["Level"] = "not measured, since no power is known. It stays the model's"
    if found["apparent_eirp_dbm"] or found["device_gain_db"]:
        counts = len(found["apparent_eirp_dbm"]), len(found["device_gain_db"])
        rows["Offsets"] = "cells of unknown power: {}; devices: {}".format(*counts)
    for n, each in enumerate(found["residuals"], 1):
        text = "only for an antenna at {lon:.6f},{lat:.6f}, {height_agl_m:g} m up"
        rows[f"Residuals {n}"] = text.format(**each)
    return rows
