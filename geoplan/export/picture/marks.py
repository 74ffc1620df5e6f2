"""What stands on the map: users, hops, stations, and UAVs with their labels."""

import geopandas as gpd
import numpy as np

from geoplan._arrays import Floats
from geoplan.export.picture.canvas import Canvas, Key, Pen
from geoplan.export.picture.lettering import font, uav_labels
from geoplan.export.style import palette
from geoplan.export.style.features import Record, uav_flags
from geoplan.export.style.palette import WHITE
from geoplan.results.result import Result

_MOST_USERS = 20_000
_PLAIN = Key("", "tag", [WHITE, palette.INK])
_CAUTION = Key("Near an assumed height", "tag", [palette.CAUTION, palette.INK], "?")
_BREACH = Key("Breaks a flight limit", "tag", [palette.NO_FLY, WHITE], "!")
_USERS = (
    Key("User served", "dot", [WHITE, palette.INK]),
    Key("User covered, not served", "dot", [palette.CAUTION, palette.INK]),
    Key("User not covered", "dot", [palette.NO_FLY, WHITE]),
)
_ANCHORS = {
    "station": Key("Ground station", "triangle", [palette.INK, WHITE]),
    "launch-site": Key("Launch site", "square", [palette.INK, WHITE]),
}
_SIDES = np.array([(1, 0), (-1, 0), (0, -1), (0, 1), (1, -1), (-1, -1), (1, 1), (-1, 1)])


def draw_marks(canvas: Canvas, result: Result, colors: list[str]) -> list[Key]:
    """Draw the markers and the lines between them, and return their part of the legend."""
    users = _draw_users(canvas, result.users) if result.users is not None else []
    backhaul = _draw_backhaul(canvas, result)
    return _draw_uavs(canvas, result, colors) + backhaul + users


def draw_tag(pen: Pen, box: Floats, words: str, style: Key, size: float) -> None:
    """Write a label in a box of (left, top, right, bottom)."""
    (fill, ink), middle = style.colors, (box[:2] + box[2:]) / 2
    pen.draw.rounded_rectangle(box.round().tolist(), pen.px(3), fill, palette.INK, pen.px(0.7))
    pen.draw.text(tuple(middle), words, ink, font(pen.px(size), bold=True), anchor="mm")


def _draw_users(canvas: Canvas, users: gpd.GeoDataFrame) -> list[Key]:
    users = users[~(users.geometry.isna() | users.geometry.is_empty)]
    users = users.iloc[:: len(users) // (_MOST_USERS + 1) + 1]
    covered, served = (users[name].to_numpy(bool) for name in ("covered", "served"))
    state, at = np.where(covered, ~served, 2), canvas.vertices(users.geometry)
    radius = float(np.clip(70 / np.sqrt(len(users) + 1), 1, 3))
    for n in np.argsort(state, kind="stable"):
        canvas.pen.marker(at[n], "dot", radius, *_USERS[state[n]].colors)
    return [_USERS[n] for n in np.unique(state)]


def _draw_backhaul(canvas: Canvas, result: Result) -> list[Key]:
    if result.backhaul is None or result.stations is None:
        return []
    keys = {}
    for kind, line in zip(result.backhaul["kind"], result.backhaul.geometry, strict=True):
        is_cable, ends = kind == "tether", canvas.vertices(line)
        canvas.pen.line(ends, WHITE, 5)
        canvas.pen.line(ends, palette.INK, 2.4, dashed=is_cable)
        label = "Tether" if is_cable else "Backhaul hop"
        keys[label] = Key(label, "dashes" if is_cable else "line", [palette.INK])
    places = canvas.vertices(result.stations.geometry)
    for kind, at in zip(result.stations["kind"], places, strict=True):
        key = keys[kind] = _ANCHORS[kind]
        canvas.pen.marker(at, key.shape, 7 if kind == "station" else 5, *key.colors)
    return list(keys.values())


def _draw_uavs(canvas: Canvas, result: Result, colors: list[str]) -> list[Key]:
    pen, at, uavs = canvas.pen, canvas.vertices(result.uavs.geometry), result.uavs
    size = float(np.clip(130 / np.sqrt(len(uavs) + 1), 8, 15))
    radius, face = 0.5 * size, font(pen.px(size), bold=True)
    styles = [_style(uav) for uav in uavs.to_dict("records")]
    labels = [
        f"{label} {style.sign}".strip()
        for label, style in zip(uav_labels(uavs["id"]), styles, strict=True)
    ]
    halves = [
        np.array([face.getlength(each) / 2, 0]) + pen.px(size) * np.array([0.35, 0.68])
        for each in labels
    ]
    boxes = _free_boxes(canvas, at, halves, pen.px(radius + 3))
    for point, box in zip(at, boxes, strict=True):
        pen.line([point, np.clip(point, box[:2], box[2:])], palette.INK, 1.2)
    for point, color in zip(at, colors, strict=True):
        pen.marker(point, "dot", radius + 1.2, WHITE, palette.INK)
        pen.marker(point, "dot", radius - 1.2, color, color)
    for box, label, style in zip(boxes, labels, styles, strict=True):
        draw_tag(pen, box, label, style, size)
    name = "UAV, numbered in order" if labels and labels[0].startswith("#1") else "UAV"
    flags = [style for style in (_BREACH, _CAUTION) if style in styles]
    return [Key(name, "dot", [*colors[:1], palette.INK]), *flags] if colors else []


def _style(uav: Record) -> Key:
    flags = uav_flags(uav)
    return _BREACH if "breach" in flags else _CAUTION if "caution" in flags else _PLAIN


def _free_boxes(canvas: Canvas, at: Floats, halves: list[Floats], gap_px: float) -> Floats:
    """Put each label in the nearest place where it hides the least of the others."""
    count = len(at)
    taken = np.vstack([np.hstack([at - gap_px, at + gap_px]), np.zeros((count, 4))])
    for n, half in enumerate(halves):
        reach = np.vstack([_SIDES * (half + gap_px * ring) for ring in (1.1, 2.5, 4.5)])
        middle = np.clip(at[n] + reach, half, canvas.image.size - half)
        boxes = np.hstack([middle - half, middle + half])
        near = taken[: count + n]
        near = near[(near[:, 2] > boxes[:, 0].min()) & (near[:, 0] < boxes[:, 2].max())]
        shared = np.minimum(boxes[:, None, 2:], near[:, 2:]) - np.maximum(
            boxes[:, None, :2], near[:, :2]
        )
        taken[count + n] = boxes[shared.clip(0).prod(axis=2).sum(axis=1).argmin()]
    return taken[count:]
