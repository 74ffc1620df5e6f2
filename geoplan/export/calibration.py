"""Write a calibration, and the plot of measured against predicted."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from geoplan.errors import OutputError
from geoplan.export.files.atomic import check_file, replacing
from geoplan.export.files.documents import json_text
from geoplan.export.style import palette
from geoplan.optimize.calibration.links import rmse_db
from geoplan.results.calibration import Check
from geoplan.settings.calibration import Calibration

_TITLES = (
    "The plain model",
    "With the parameters, as for any new position",
    "With residuals, for the measured transmitters only",
)


def check_destination(path: Path, overwrite: bool, inputs: Sequence[Path]) -> list[Path]:
    """Return where a calibration and its plot go, and raise unless they may."""
    if path.suffix.lower() == ".png" or not path.name:
        raise OutputError(f"{path} cannot hold a calibration. Give -o a name such as fit.json.")
    files = [path, path.with_suffix(".png")]
    for file in files:
        if file.exists() and any(each.exists() and each.samefile(file) for each in inputs):
            raise OutputError(f"{file} is an input of this fit. Choose another name with -o.")
        check_file(file, overwrite)
    return files


def write_calibration(
    calibration: Calibration, check: Check, path: Path, overwrite: bool, inputs: Sequence[Path]
) -> list[Path]:
    """Write both files. Neither replaces an earlier one until both are complete."""
    files = check_destination(path, overwrite, inputs)
    figure = _draw(calibration, check)
    with replacing(files[0], overwrite) as draft:
        draft.write_bytes(json_text(calibration.model_dump(mode="json")).encode())
        with replacing(files[1], overwrite) as plot_draft:
            figure.savefig(plot_draft, dpi=130)
    return files


def _draw(calibration: Calibration, check: Check) -> Figure:
    links, shown = check.links, check.predicted[: 3 if calibration.residuals else 2]
    figure = Figure((4.2 * len(shown), 4.6), layout="constrained")
    # A signal of unknown power has no loss of its own, so it is shown as what was received.
    is_loss = bool((links.cell == "").all())
    sign, what = (1, "loss, dB") if is_loss else (-1, "signal on the beam's axis, dBm")
    if not is_loss and calibration.level_is_measured:
        what = "signal, dBm (of 1 mW where the power is known)"
    values = sign * np.array([links.measured_db, *shown])
    span = values.min() - 3, values.max() + 3
    panels = figure.subplots(1, len(shown), sharex=True, sharey=True)
    for axes, title, predicted in zip(panels, _TITLES, values[1:], strict=False):
        axes.plot(span, span, color=palette.MUTED, linewidth=0.8)
        kinds = ("Clear", links.los, palette.UAVS[0]), ("Blocked", ~links.los, palette.BAD)
        for name, own, color in kinds:
            if own.any():
                label = f"{name}: {rmse_db(values[0, own] - predicted[own]):.1f} dB"
                axes.scatter(predicted[own], values[0, own], 7, color, alpha=0.5, lw=0, label=label)
        error_db = rmse_db(values[0] - predicted)
        axes.set_title(f"{title}\nRMSE {error_db:.1f} dB", loc="left", fontsize=10)
        axes.set(xlim=span, ylim=span, xlabel=f"Predicted {what}")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(loc="upper left", frameon=False, fontsize=9, markerscale=2)
    panels[0].set_ylabel(f"Measured {what}")
    where = "the check file" if check.held_out == "check file" else "held-out blocks"
    figure.suptitle(
        f"{calibration.model} at {calibration.frequency_ghz:g} GHz, on {len(links):,} points of "
        f"{where}",
        fontweight="bold",
    )
    return figure
