"""The tables and plots of a comparison, a sweep and an environment."""

import json
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from geoplan.city.environment import los_probability
from geoplan.export.files.atomic import replacing
from geoplan.export.files.documents import csv_bytes
from geoplan.export.files.gis import write_geojson
from geoplan.export.style import palette

Row = dict[str, Any]
_SIDE_PANELS = {"uavs": "UAVs", "total_power_w": "Power, W", "seconds": "Time, s"}
_RATE_PANEL = {"rate_geomean_mbps": "Geometric-mean rate, Mbit/s"}
_CLAIMED = "#b8bec8"
ENVIRONMENT_FILES = ("environment.json", "environment.png", "environment_tiles.geojson")
_ELEVATION_DEG = np.linspace(0, 90, 181)
_NESTED = ("settings", "warnings", "accounts")


def study_files(folder: Path, name: str) -> list[Path]:
    """Return where a study's table and figure go."""
    return [folder / f"{name}.csv", folder / f"{name}.png"]


def write_study(rows: Sequence[Row], folder: Path, name: str, overwrite: bool) -> None:
    """Write both files. Neither replaces an earlier one until both are complete."""
    table = [
        {f"setting.{key}": value for key, value in row["settings"].items()}
        | {key: value for key, value in row.items() if key not in _NESTED}
        | {"warnings": " ".join(row.get("warnings", ()))}
        for row in rows
    ]
    figure = _draw_study([row for row in rows if not row["error"]])
    sheet, plot = study_files(folder, name)
    with replacing(sheet, overwrite) as sheet_draft:
        sheet_draft.write_bytes(csv_bytes(table))
        with replacing(plot, overwrite) as plot_draft:
            figure.savefig(plot_draft, dpi=130)


def _draw_study(rows: Sequence[Row]) -> Figure:
    """Draw curves over the first varied setting if it is a number, and bars otherwise."""
    panels = {k: v for k, v in (_RATE_PANEL | _SIDE_PANELS).items() if rows[0][k] is not None}
    firsts = [next(iter(row["settings"].values())) for row in rows]
    numeric = all(type(value) in (int, float) for value in firsts)
    height_in = 3.8 if numeric else 1.7 + 0.42 * len(rows)
    figure = Figure((5.5 + 2.1 * len(panels), height_in), layout="constrained")
    main, *sides = figure.subplots(
        1, 1 + len(panels), width_ratios=[2.4] + [1] * len(panels), sharey=not numeric
    )
    for axes, title in zip(
        [main, *sides],
        ["Served and covered, %" if _has_rates(rows) else "Coverage, %", *panels.values()],
        strict=True,
    ):
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
        axes.spines[["top", "right"]].set_visible(False)
    (_curves if numeric else _bars)(rows, main, dict(zip(panels, sides, strict=True)))
    figure.legend(loc="outside lower left", ncols=4, frameon=False, fontsize=9)
    return figure


def _has_rates(rows: Sequence[Row]) -> bool:
    return any(row["sum_rate_mbps"] is not None for row in rows)


def _column(rows: Sequence[Row], key: str, scale: float = 1) -> np.ndarray:
    return np.asarray(scale * np.array([row[key] for row in rows], float))


def _label(values: Sequence[Any]) -> str:
    """Join settings' values, so that a dollar sign in one is not read as mathematics."""
    return ", ".join(map(str, values)).replace("$", r"\$")[-40:]


def _bars(rows: Sequence[Row], main: Axes, sides: dict[str, Axes]) -> None:
    place, color = np.arange(len(rows)), palette.UAVS[0]
    pair = {"covered_share": "Delivered, on fresh points", "claimed_share": "Claimed by the method"}
    if _has_rates(rows):
        pair = {"served_share": "Served", "covered_share": "Covered"}
    for (key, label), shift, shade in zip(
        pair.items(), (-0.2, 0.2), (color, _CLAIMED), strict=True
    ):
        if np.isfinite(percent := _column(rows, key, 100)).any():
            bars = main.barh(place + shift, percent, 0.4, color=shade, label=label)
            main.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
    main.set_yticks(place, [_label(list(row["settings"].values())) for row in rows])
    main.set_xlim(0, 109)
    main.invert_yaxis()
    for key, axes in sides.items():
        bars = axes.barh(place, _column(rows, key), 0.6, color=color)
        axes.bar_label(bars, fmt="{:.3g}", padding=3, fontsize=8)
        axes.margins(x=0.3)
        axes.tick_params(left=False)


def _curves(rows: Sequence[Row], main: Axes, sides: dict[str, Axes]) -> None:
    first, *_ = rows[0]["settings"]
    led, pair = "covered", {"covered": "delivered", "claimed": "claimed"}
    if _has_rates(rows):
        led, pair = "served", {"served": "served", "covered": "covered"}
    groups: dict[str, list[Row]] = {}
    for row in sorted(rows, key=lambda row: row["settings"][first]):
        groups.setdefault(_label(list(row["settings"].values())[1:]), []).append(row)
    for number, (name, group) in enumerate(groups.items()):
        x = [row["settings"][first] for row in group]
        color = palette.UAVS[number % len(palette.UAVS)]
        prefix = f"{name}: " if name else ""
        low, high = (_column(group, f"{led}_share_{end}", 100) for end in ("low", "high"))
        main.fill_between(x, low, high, color=color, alpha=0.25, linewidth=0)
        for (key, label), style in zip(pair.items(), ("o-", ":"), strict=True):
            if np.isfinite(percent := _column(group, f"{key}_share", 100)).any():
                main.plot(x, percent, style, color=color, label=prefix + label)
        for key, axes in sides.items():
            axes.plot(x, _column(group, key), "o-", color=color)
    for axes in (main, *sides.values()):
        axes.set_xlabel(first)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axes.grid(alpha=0.3)
    for axes in sides.values():
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
    sides["uavs"].yaxis.set_major_locator(MaxNLocator("auto", integer=True))


def save_environment(
    folder: Path, report: dict[str, Any], tiles: gpd.GeoDataFrame, overwrite: bool
) -> None:
    """Write `ENVIRONMENT_FILES`. None takes its place until all are drafted."""
    with ExitStack() as stack:
        drafts = (replacing(folder / name, overwrite) for name in ENVIRONMENT_FILES)
        text, plot, layer = map(stack.enter_context, drafts)
        text.write_text(json.dumps(report, indent=2, allow_nan=False) + "\n", "utf-8")
        _draw_environment(report).savefig(plot, dpi=150)
        write_geojson(layer, tiles)


def _draw_environment(report: dict[str, Any]) -> Figure:
    """Plot the measured line of sight against elevation, with each model and its error."""
    figure = Figure(figsize=(8, 5.8), layout="constrained")
    axes, measured_deg = figure.subplots(), report["elevation_deg"]

    def sigmoid(model: dict[str, Any], label: str, **style: Any) -> None:
        share = los_probability(_ELEVATION_DEG, model["a"], model["b"])
        axes.plot(_ELEVATION_DEG, share, label=label, **style)

    axes.plot(measured_deg, report["los_share"], "ko", label="Measured with rays", zorder=5)
    label = "Fitted: a = {a:.3g}, b = {b:.3g} (error {fit_rmse:.3f})".format(**report)
    sigmoid(report, label, color="#0072b2", linewidth=2.5, zorder=4)
    others = dict(report["classes"])
    nearest = others.pop(report["class"])
    sigmoid(nearest, f"Nearest class: {report['class']} ({nearest['rmse']:.3f})", color="#d55e00")
    for n, model in enumerate(others.values()):
        sigmoid(model, "" if n else "Other classes", color="0.8", linewidth=1, zorder=1)
    for counted, color in (("buildings", "#009e73"), ("blocks", "#cc79a7")):
        product, polynomial = (report[f"from_{counted}"][key] for key in ("p1410", "polynomial"))
        label = f"ITU-R P.1410, {counted} ({product['rmse']:.3f})"
        axes.plot(measured_deg, product["los_share"], "s--", color=color, markersize=4, label=label)
        if polynomial:
            label = f"Polynomial, {counted} ({polynomial['rmse']:.3f})"
            sigmoid(polynomial, label, color=color, linestyle=":")
    title = (
        "Line of sight to a UAV {uav_height_m:g} m above the user\n"
        "α = {alpha:.3f}, β = {beta_per_km2:,.0f} per km², γ = {gamma_m:.1f} m"
    )
    axes.set(xlim=(0, 90), ylim=(0, 1.02), title=title.format(**report))
    axes.set(xlabel="Elevation, degrees", ylabel="Outdoor ground with a clear line")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
