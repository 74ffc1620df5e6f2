"""The map as a still picture. It is 1,000 points wide, so it looks the same at any size."""

import io
import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.offsetbox import AnchoredOffsetbox, AuxTransformBox, HPacker, TextArea, VPacker
from matplotlib.patches import Rectangle
from PIL import Image

from geoplan.city.frame import grid_north_deg
from geoplan.errors import InputError
from geoplan.export.picture.ground import PAPER, Keys, draw_ground
from geoplan.export.picture.marks import draw_marks
from geoplan.export.style import palette
from geoplan.export.style.features import plan_bounds
from geoplan.export.style.plotting import drawable, own_style
from geoplan.export.style.wording import missed_target, overview
from geoplan.results.result import Result

_WIDTHS_PX = (300, 4000)
_WIDTH_PT = 1000
_MARGIN = 1.09
_HEIGHT_TO_WIDTH = (0.45, 1.0)
_LEAST_SPAN_M = 50.0
_PLATE = {"facecolor": palette.WHITE, "edgecolor": palette.RULE}


def draw_picture(result: Result, width_px: int, titled: bool) -> Image.Image:
    """Return the map of a plan over its legend and credit, and under its headline if `titled`."""
    least, most = _WIDTHS_PX
    if not least <= width_px <= most:
        raise InputError(
            f"A picture cannot be {width_px:,} pixels wide. Choose from {least} to {most:,}."
        )
    bounds = plan_bounds(result)
    span_m = np.maximum(np.ptp(bounds, axis=0), _LEAST_SPAN_M) * _MARGIN
    size_px = np.round(width_px * np.array([1, np.clip(span_m[1] / span_m[0], *_HEIGHT_TO_WIDTH)]))
    pixel_m = float(max(span_m / size_px))
    x, y = (bounds.mean(axis=0) + np.outer([-0.5, 0.5], size_px * pixel_m)).T
    with own_style():
        dpi = 72 * width_px / _WIDTH_PT
        canvas = FigureCanvasAgg(figure := Figure(tuple(size_px / dpi), dpi))
        axes = figure.add_axes((0, 0, 1, 1), xlim=x, ylim=y, xticks=[], yticks=[], facecolor=PAPER)
        axes.spines[:].set(color=palette.RULE, linewidth=2)
        ground_keys = draw_ground(axes, result, pixel_m)
        keys = draw_marks(axes, result) | ground_keys
        _draw_scale_and_north(axes, result)
        above_px, below_px = _draw_margins(axes, result, keys, titled)
        height_px = above_px + size_px[1] + below_px
        # A hundredth of a pixel more, since the canvas rounds down.
        figure.set_size_inches((width_px + 0.01) / dpi, (height_px + 0.01) / dpi)
        axes.set_position((0, below_px / height_px, 1, size_px[1] / height_px))
        canvas.draw()  # type: ignore[no-untyped-call]
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")  # type: ignore[no-untyped-call]


def picture_png(result: Result, *, width_px: int = 1600, titled: bool = True) -> bytes:
    """Return the map of a plan as the content of a PNG file."""
    buffer = io.BytesIO()
    draw_picture(result, width_px, titled).save(buffer, "PNG")
    return buffer.getvalue()


def _draw_scale_and_north(axes: Axes, result: Result) -> None:
    """Draw a scale bar at the bottom left, and an arrow to true north at the top right."""
    width_m = np.ptp(axes.get_xlim())
    decade_m = 10.0 ** math.floor(math.log10(width_m / 5))
    length_m = max(digit * decade_m for digit in (1, 2, 5) if digit * decade_m <= width_m / 5)
    label = f"{length_m / 1000:g} km" if length_m >= 1000 else f"{length_m:g} m"
    bar = AuxTransformBox(axes.transData)
    for share, color in ((1, palette.WHITE), (0.5, palette.INK)):
        bar.add_artist(Rectangle((0, 0), share * length_m, width_m / 160, fc=color, ec=palette.INK))
    row = HPacker(0, 8, align="center", children=[bar, TextArea(label, textprops={"size": 14})])
    scale = AnchoredOffsetbox("lower left", child=row, pad=0.6, borderpad=0.8)
    scale.patch.set(**_PLATE, boxstyle="round,pad=0.1,rounding_size=0.4")
    axes.add_artist(scale)

    center = np.array([[np.mean(axes.get_xlim()), np.mean(axes.get_ylim())]])
    turn_deg = grid_north_deg(center, result.crs)[0]
    north = axes.annotate("▲\nN", (1, 1), (-32, -32), "axes fraction", "offset points")
    north.set(size=15, weight="bold", ha="center", va="center", linespacing=1)
    north.set(rotation=turn_deg, bbox=_PLATE | {"boxstyle": "circle,pad=0.35"}, zorder=5)


def _draw_margins(axes: Axes, result: Result, keys: Keys, titled: bool) -> tuple[int, int]:
    """Draw what stands above and below the map, and return how many pixels each side takes."""
    legend = axes.legend(
        keys.values(),
        keys,
        handler_map={list: HandlerTuple(None, pad=0)},
        loc="upper left",
        bbox_to_anchor=(0, 0, 1, 0),
        mode="expand",
        ncols=4,
        fontsize=14,
        frameon=False,
        handlelength=2.3,
        handleheight=1.1,
        handletextpad=0.6,
    )
    top, bottom = axes.bbox.y1, legend.get_window_extent().y0
    heading = overview(result)
    if heading.credit:
        credit = _paragraph(f"Data: {heading.credit}", 12, palette.MUTED)
        bottom = _stack(axes, [credit], "upper left", bottom / axes.bbox.height, 0.3).y0
    if titled:
        interval = [f"{name} {value}" for name, value in heading.figures if name == "95% interval"]
        lines = [
            _paragraph(heading.title, 28, palette.INK, "bold"),
            _paragraph(" · ".join([*interval, heading.subtitle]), 15, palette.MUTED),
        ]
        if missed := missed_target(result.summary):
            lines.append(_paragraph(" ".join(missed), 15, palette.NO_FLY, "bold"))
        top = _stack(axes, lines, "lower left", 1, 1.6).y1
    return round(top - axes.bbox.y1), round(axes.bbox.width / 200 - bottom)


def _paragraph(words: str, size_pt: float, color: str, weight: str = "normal") -> TextArea:
    letters = int(_WIDTH_PT / (0.63 * size_pt))  # Wider than the average letter, even in bold.
    lines = textwrap.wrap(drawable(" ".join(words.split())), letters, max_lines=4, placeholder="…")
    return TextArea("\n".join(lines), textprops={"size": size_pt, "color": color, "weight": weight})


def _stack(axes: Axes, paragraphs: list[Any], corner: str, height: float, pad: float) -> Any:
    """Put paragraphs with a corner at a share of the map's height, and return their extent."""
    box = AnchoredOffsetbox(
        corner,
        child=VPacker(0, 7, children=paragraphs),
        pad=pad,
        borderpad=0,
        frameon=False,
        bbox_to_anchor=((14 - 10 * pad) / _WIDTH_PT, height),
        bbox_transform=axes.transAxes,
    )
    return axes.add_artist(box).get_window_extent()
