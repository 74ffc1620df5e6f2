"""An environment's figures as JSON, a plot and a layer of tiles."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from geoplan.city.los_models import los_probability
from geoplan.export.files.atomic import check_file, replacing
from geoplan.export.files.geojson import write_geojson

FILES = ("environment.json", "environment.png", "environment_tiles.geojson")
_ELEVATION_DEG = np.linspace(0, 90, 181)


def check_folder(folder: Path, overwrite: bool) -> None:
    """Raise unless all the files may be written."""
    for name in FILES:
        check_file(folder / name, overwrite)


def save_environment(
    folder: Path, report: dict[str, Any], tiles: gpd.GeoDataFrame, overwrite: bool
) -> None:
    """Write the files. None takes its place until all are drafted."""
    with ExitStack() as stack:
        text, plot, layer = [stack.enter_context(replacing(folder / n, overwrite)) for n in FILES]
        text.write_text(json.dumps(report, indent=2, allow_nan=False) + "\n", "utf-8")
        draw_curves(report).savefig(plot, dpi=150)
        write_geojson(layer, tiles)


def draw_curves(report: dict[str, Any]) -> Figure:
    """Plot the measured line of sight against elevation, with each model and its error."""
    figure = Figure(figsize=(8, 5.8), layout="constrained")
    axes, measured_deg = figure.subplots(), report["elevation_deg"]

    def sigmoid(model: dict[str, Any], label: str, **style: Any) -> None:
        share = los_probability(_ELEVATION_DEG, model["a"], model["b"])
        axes.plot(_ELEVATION_DEG, share, label=label, **style)

    axes.plot(measured_deg, report["los_share"], "ko", label="Measured with rays", zorder=5)
    label = "Fitted: a = {a:.3g}, b = {b:.3g} (error {fit_rmse:.3f})".format(**report)
    sigmoid(report, label, color="#0072b2", linewidth=2.5, zorder=4)
    for name, model in report["classes"].items():
        if name == report["class"]:
            sigmoid(model, f"Nearest class: {name} ({model['rmse']:.3f})", color="#d55e00")
    others = [model for name, model in report["classes"].items() if name != report["class"]]
    for n, model in enumerate(others):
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
