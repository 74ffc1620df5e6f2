"""What makes the picture a map: scale bar, north arrow, headline, legend and credit."""

import math

import numpy as np
from PIL import Image

from geoplan.city.frame import grid_north_deg
from geoplan.export.picture.canvas import OVERSAMPLING, Canvas, Key, Pen
from geoplan.export.picture.lettering import font, wrapped
from geoplan.export.picture.marks import draw_tag
from geoplan.export.style import palette
from geoplan.export.style.features import title
from geoplan.export.style.palette import WHITE
from geoplan.export.style.wording import number, percent
from geoplan.results.result import Result

_MUTED = "#566070"
_RULE = "#c5cad1"
_PAD = 14
_KEY_SIZE = 14
_ROW = 24

Line = tuple[str, float, bool, str]
"""Words, their size, whether they are bold, and their color."""


def draw_scale_and_north(canvas: Canvas) -> None:
    """Draw a scale bar at the bottom left, and an arrow to true north at the top right."""
    pen, u, (width, height) = canvas.pen, canvas.unit, canvas.image.size
    most_m = 0.2 * width * canvas.pixel_m
    decade_m = 10.0 ** math.floor(math.log10(most_m))
    length_m = max(digit * decade_m for digit in (1, 2, 5) if digit * decade_m <= most_m)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    face, left, y = font(pen.px(14)), 18 * u, height - 20 * u
    right = left + length_m / canvas.pixel_m
    plate = (left - 10 * u, y - 12 * u, right + face.getlength(label) + 16 * u, y + 12 * u)
    pen.draw.rounded_rectangle(plate, pen.px(4), WHITE, _RULE, pen.px(1))
    pen.draw.rectangle((left, y - 3 * u, right, y + 3 * u), WHITE, palette.INK, pen.px(1))
    pen.draw.rectangle((left, y - 3 * u, (left + right) / 2, y + 3 * u), palette.INK)
    pen.draw.text((right + 8 * u, y), label, palette.INK, face, anchor="lm")

    turn = math.radians(grid_north_deg(canvas.center[None], canvas.crs)[0])
    axes = u * np.array([[math.cos(turn), -math.sin(turn)], [-math.sin(turn), -math.cos(turn)]])
    middle = np.array([width - 32 * u, 32 * u])
    pen.marker(middle, "dot", 22, WHITE, _RULE)
    arrow = middle + np.array([(0, 3), (7, -16), (0, -11), (-7, -16)]) @ axes
    pen.draw.polygon(arrow.ravel().tolist(), palette.INK)
    pen.draw.text(tuple(middle + 11 * axes[1]), "N", palette.INK, font(pen.px(13), True), "mm")


def with_margins(canvas: Canvas, result: Result, keys: list[Key], titled: bool) -> Image.Image:
    """Return the map with its legend and credit below, and its headline above if `titled`."""
    width, height = canvas.image.size
    canvas.pen.draw.rectangle((0, 0, width - 1, height - 1), None, _RULE, canvas.pen.px(1))
    credit = result.summary.get("credit")
    strips = [
        *([_text_strip(canvas, _headline(result), _PAD)] if titled else []),
        canvas.image,
        _legend_strip(canvas, keys),
        *([_text_strip(canvas, [(f"Data: {credit}", 12, False, _MUTED)], 3)] if credit else []),
    ]
    tops = np.cumsum([0, *(strip.height for strip in strips)]).tolist()
    sheet = Image.new("RGB", (width, tops[-1] + -tops[-1] % OVERSAMPLING), WHITE)
    for strip, top in zip(strips, tops, strict=False):
        sheet.paste(strip, (0, top))
    return sheet


def _headline(result: Result) -> list[Line]:
    summary, radio = result.summary, result.scenario.radio
    low, high = summary.get("covered_share_ci95") or (None, None)
    facts = [
        low != high and f"95% interval {percent(low)} to {percent(high)}",
        f"{radio.preset} radio",
        radio.max_range_m and f"{radio.max_range_m:,g} m range",
        number(summary.get("area_km2"), "km²", 2),
    ]
    subtitle = " · ".join(str(fact) for fact in facts if fact)
    lines = [
        (title(result), 28.0, True, palette.INK),
        (subtitle, 15, False, _MUTED),
    ]
    if summary.get("target_met") is False:
        missed = f"The target of {percent(summary['target'])} is not met."
        lines.append((f"{missed} {summary.get('shortfall') or ''}", 15, True, palette.NO_FLY))
    return lines


def _text_strip(canvas: Canvas, lines: list[Line], pad: float) -> Image.Image:
    px, width = canvas.pen.px, canvas.image.width
    rows = [
        (row, font(px(size), bold), color, px(1.4 * size))
        for words, size, bold, color in lines
        for row in wrapped(words, font(px(size), bold), width - 2 * px(_PAD + 4), most=4)
    ]
    strip = Image.new("RGB", (width, sum(row[3] for row in rows) + 2 * px(pad)), WHITE)
    draw, y = Pen(strip, canvas.unit).draw, px(pad)
    for row, face, color, height in rows:
        draw.text((px(_PAD), y), row, color, face)
        y += height
    return strip


def _legend_strip(canvas: Canvas, keys: list[Key]) -> Image.Image:
    px, width, columns = canvas.pen.px, canvas.image.width, 4
    rows = math.ceil(len(keys) / columns)
    strip = Image.new("RGB", (width, px(_ROW * rows + _PAD)), WHITE)
    pen, step = Pen(strip, canvas.unit), (width - px(_PAD)) / columns
    for n, key in enumerate(keys):
        x, y = px(_PAD) + n // rows * step, px(_PAD + 6 + n % rows * _ROW)
        _draw_key(pen, key, np.array([x, y - px(7), x + px(32), y + px(7)]))
        pen.draw.text((x + px(40), y), key.label, palette.INK, font(px(_KEY_SIZE)), anchor="lm")
    return strip


def _draw_key(pen: Pen, key: Key, box: np.ndarray) -> None:
    left, top, right, bottom = box.tolist()
    middle = ((left + right) / 2, (top + bottom) / 2)
    if key.shape == "patch":
        starts = np.linspace(left, right, len(key.colors), endpoint=False)
        for start, color in zip(starts, key.colors, strict=True):
            pen.draw.rectangle((start, top, right, bottom), color)
        pen.draw.rectangle((left, top, right, bottom), None, _RULE, pen.px(0.6))
    elif key.shape in ("line", "dashes"):
        ends, thin = [(left, middle[1]), (right, middle[1])], key.label == "Area"
        pen.line(ends, key.colors[0], 1.2 if thin else 2.4, key.shape == "dashes")
    elif key.shape == "tag":
        draw_tag(pen, box + pen.unit * np.array([7, -2, -7, 2]), key.sign, key, 13)
    else:
        pen.marker(middle, key.shape, 7 if key.label.startswith("UAV") else 4.5, *key.colors)
