"""What stands on the map: users, hops, stations, and UAVs with their labels."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.textpath import TextPath, text_to_path

from geoplan._arrays import Floats
from geoplan.export.picture.ground import Keys
from geoplan.export.style import features
from geoplan.export.style.coloring import plan_colors
from geoplan.export.style.palette import CAUTION, INK, NO_FLY, WHITE
from geoplan.export.style.plotting import uav_labels
from geoplan.results.result import Result

_MOST_USERS = 20_000
# By the gravest flag: the words of the legend, the sign on the label, its color and its ink.
_TAGS = {
    "breach": ("Breaks a flight limit", "!", NO_FLY, WHITE),
    "caution": ("Near an assumed height", "?", CAUTION, INK),
    None: ("", "", WHITE, INK),
}
_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def draw_marks(axes: Axes, result: Result) -> Keys:
    """Draw the markers and the lines between them, and return their part of the legend."""
    users = _draw_users(axes, result)
    backhaul = _draw_backhaul(axes, result)
    return _draw_uavs(axes, result) | backhaul | users


def _local(result: Result, layer: Any) -> Floats:
    return np.asarray(shapely.get_coordinates(layer.geometry.to_crs(result.crs)))


def _marker(shape: Any, size_pt: float, fill: str, edge: str, xy: Any = ([], [])) -> Line2D:
    edge_pt = min(1.4, size_pt / 6)
    return Line2D(xy[0], xy[1], ls="", marker=shape, ms=size_pt, mfc=fill, mec=edge, mew=edge_pt)


def _draw_users(axes: Axes, result: Result) -> Keys:
    if result.users is None:
        return {}
    users, keys = result.users.iloc[:: len(result.users) // (_MOST_USERS + 1) + 1], {}
    states = np.array([features.user_state(user) for user in features.records(users)])
    size_pt = float(np.clip(170 / np.sqrt(len(users) + 1), 2.4, 7.2))
    for state, (label, (fill, edge)) in enumerate(features.USER_STATES.items()):
        if len(xy := _local(result, users[states == state])):
            axes.add_line(_marker("o", size_pt, fill, edge, xy.T))
            keys[f"User {label.lower()}"] = _marker("o", 10, fill, edge)
    return keys


def _draw_backhaul(axes: Axes, result: Result) -> Keys:
    if result.backhaul is None or result.stations is None:
        return {}
    keys: Keys = {}
    for hop in features.records(result.backhaul.to_crs(result.crs)):
        label, style = ("Tether", "--") if hop["kind"] == "tether" else ("Backhaul hop", "-")
        axes.plot(*hop["geometry"].xy, color=WHITE, lw=5)
        (keys[label],) = axes.plot(*hop["geometry"].xy, color=INK, lw=2.4, ls=style)
    for kind, shape, size_pt in (("station", "^", 18), ("launch-site", "s", 12)):
        if len(xy := _local(result, result.stations[result.stations["kind"] == kind])):
            keys[features.NOUNS[kind]] = axes.add_line(_marker(shape, size_pt, INK, WHITE, xy.T))
    return keys


def _draw_uavs(axes: Axes, result: Result) -> Keys:
    at, colors = _local(result, result.uavs), plan_colors(result)
    size_pt = float(np.clip(130 / np.sqrt(len(at) + 1), 8, 15))
    font = FontProperties(size=size_pt, weight="bold")
    flags = [next(iter(features.uav_flags(uav)), None) for uav in features.records(result.uavs)]
    names = uav_labels(result.uavs["id"])
    labels = [f"{name} {_TAGS[flag][1]}".strip() for name, flag in zip(names, flags, strict=True)]
    widths_pt = [text_to_path.get_text_width_height_descent(x, font, False)[0] for x in labels]
    halves_pt = np.outer(widths_pt, [0.5, 0]) + size_pt * np.array([0.35, 0.75])
    point_m = axes.viewLim.width / 1000
    middles = _free_spots(axes, at, halves_pt * point_m, (size_pt / 2 + 3) * point_m)
    axes.plot(*np.stack([at, middles]).T.swapaxes(1, 2), color=INK, lw=1.2)
    axes.add_line(_marker("o", size_pt + 4, WHITE, INK, at.T))
    axes.scatter(at[:, 0], at[:, 1], s=size_pt**2, c=colors, linewidths=0, zorder=2.5)
    for (x, y), label, flag in zip(middles, labels, flags, strict=True):
        _, _, fill, ink = _TAGS[flag]
        box = {"boxstyle": "round,pad=0.22", "fc": fill, "ec": INK, "lw": 0.7}
        axes.text(x, y, label, font=font, color=ink, bbox=box, ha="center", va="center")
    name = "UAV, numbered in order" if names[:1] == ["#1"] else "UAV"
    keys: Keys = {name: _marker("o", 15, colors[0], INK)} if colors else {}
    for flag, (words, sign, fill, ink) in _TAGS.items():
        if flag and flag in flags:
            outline = TextPath((0, 0), sign, prop=font)
            glyph = Path(outline.vertices - outline.get_extents().corners().mean(0), outline.codes)
            keys[words] = (_marker("s", 16, fill, INK), _marker(glyph, 11, ink, "none"))
    return keys


def _free_spots(axes: Axes, at: Floats, halves: Floats, gap: float) -> Floats:
    """Put each label in the nearest place where it hides the least, and return the middles."""
    low, high = axes.viewLim.get_points()
    taken = np.hstack([at - gap, at + gap])
    for point, half in zip(at, halves, strict=True):
        reach = np.vstack([_SIDES * (half + gap * ring) for ring in (1.1, 2.5, 4.5)])
        middle = np.clip(point + reach, low + half, high - half)
        boxes = np.hstack([middle - half, middle + half])
        near = taken[(taken[:, 2] > boxes[:, 0].min()) & (taken[:, 0] < boxes[:, 2].max())]
        starts = np.maximum(boxes[:, None, :2], near[:, :2])
        ends = np.minimum(boxes[:, None, 2:], near[:, 2:])
        hidden = (ends - starts).clip(0).prod(axis=2).sum(axis=1)
        taken = np.vstack([taken, boxes[hidden.argmin()]])
    return np.asarray(taken[len(at) :].reshape(-1, 2, 2).mean(axis=1))
