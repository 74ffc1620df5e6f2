"""One link from above and from the side, with its paths."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, project
from geoplan.city.model import City
from geoplan.export.style import palette

_MOST_DRAWN, _FAINTEST_SHARE = 8, 0.01
_AROUND_M = 25.0


def draw_link(city: City, a: Floats, b: Floats, link: dict[str, Any]) -> Figure:
    """Draw what `results.probes.link` found between two points."""
    figure = Figure((11, 6.4), layout="constrained")
    above, aside = figure.subplots(1, 2)
    toward = (b - a)[:2] / max(link["ground_distance_m"], 1e-9)
    straight = "clear" if link["line_of_sight"] else "blocked"
    ways = [(np.array([a, b]), f"Straight line, {straight}", {"color": "0.15", "ls": ":"})]
    paths = [path for path in link["paths"] or [] if path["share"] >= _FAINTEST_SHARE][:_MOST_DRAWN]
    for number, path in enumerate(paths):
        label = f"{path['kind'].capitalize()}: {path['loss_db']:.1f} dB, {path['share']:.0%}"
        points = np.reshape(path["points"] or [], (-1, 3))
        way = np.column_stack([project(points[:, :2], LONLAT, city.crs), points[:, 2]])
        color = palette.UAVS[number % len(palette.UAVS)] if len(way) else "none"
        style = {"color": color, "lw": 1 + 2.5 * path["share"] ** 0.5, "zorder": 20 - number}
        ways.append((way, label if len(way) else f"{label} (no single way)", style))
    for way, label, style in ways:
        above.plot(*(way - a)[:, :2].T, marker=".", label=label, **style)
        aside.plot((way - a)[:, :2] @ toward, way[:, 2], marker=".", **style)
    _draw_buildings(above, city, a, np.vstack([way for way, _, _ in ways]))
    _draw_profile(aside, link["profile"])
    for name, end in (("from", a), ("to", b)):
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        placed: dict[str, Any] = {"xytext": (6, 6), "textcoords": "offset points", "zorder": 30}
        above.annotate(name, tuple((end - a)[:2]), bbox=box, **placed)
    figure.suptitle(_title(link, len(paths)), x=0.01, ha="left", fontweight="bold")
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize=9)
    return figure


def _title(link: dict[str, Any], drawn: int) -> str:
    title, budget = f"A link of {link['distance_m']:,.0f} m", link["budget"]
    if budget is None or budget["total_loss_db"] is None:
        return title
    title += " at {frequency_ghz:g} GHz loses {total_loss_db:.1f} dB ({path_loss})".format(**budget)
    count = len(link["paths"] or [])
    return title + (f"; the strongest {drawn} of {count} paths" * (count > drawn))


def _draw_buildings(axes: Axes, city: City, origin: Floats, points: Floats) -> None:
    """Draw the footprints around some points, darker as they are taller."""
    middle = (points.min(axis=0) + points.max(axis=0))[:2] / 2
    half_m = np.ptp(points[:, :2], axis=0).max() / 2 + _AROUND_M
    near = city.footprint_tree.query(shapely.box(*middle - half_m, *middle + half_m))
    near = near[np.argsort(city.roof_m[near])]
    outlines = [
        Path.make_compound_path(
            *(Path(shapely.get_coordinates(ring) - origin[:2]) for ring in shapely.get_rings(each))
        )
        for each in shapely.orient_polygons(city.footprints[near])
    ]
    heights_m = city.buildings["height_m"].to_numpy()[near]
    shades = 0.9 - 0.4 * np.sqrt(heights_m / heights_m.max(initial=1))
    colors = [f"{shade:.3f}" for shade in shades]
    patches = PatchCollection(map(PathPatch, outlines), facecolors=colors, edgecolors="w", lw=0.3)
    axes.add_collection(patches)
    x, y = middle - origin[:2]
    axes.set(xlim=(x - half_m, x + half_m), ylim=(y - half_m, y + half_m), aspect="equal")
    axes.set(xlabel="East, m", ylabel="North, m")
    axes.set_title("From above; darker is taller", loc="left", fontsize=10)


def _draw_profile(axes: Axes, profile: dict[str, list[float]]) -> None:
    along_m, base_m = profile["distance_m"], min(profile["ground_m"]) - 2
    axes.fill_between(along_m, profile["ground_m"], profile["surface_m"], color="0.75", lw=0)
    axes.fill_between(along_m, base_m, profile["ground_m"], color="#d9cfb8", lw=0)
    axes.set(xlabel="Along the straight line, m", ylabel="Altitude, m", ylim=(base_m, None))
    axes.set_title("From the side, with what the straight line crosses", loc="left", fontsize=10)
    axes.spines[["top", "right"]].set_visible(False)
