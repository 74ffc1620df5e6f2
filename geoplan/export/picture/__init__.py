"""The map as a still picture.

It is drawn with Pillow, since every saved plan has one and importing matplotlib alone would take
longer than the drawing.
"""

import io

from PIL import Image

from geoplan.errors import InputError
from geoplan.export.picture.canvas import OVERSAMPLING, Canvas
from geoplan.export.picture.ground import draw_ground
from geoplan.export.picture.margins import draw_scale_and_north, with_margins
from geoplan.export.picture.marks import draw_marks
from geoplan.export.style.coloring import plan_colors
from geoplan.results.result import Result

_WIDTHS_PX = (300, 4000)


def draw_picture(result: Result, width_px: int, titled: bool) -> Image.Image:
    """Return the map of a plan over its legend and credit, and under its headline if `titled`."""
    least, most = _WIDTHS_PX
    if not least <= width_px <= most:
        raise InputError(
            f"A picture cannot be {width_px:,} pixels wide. Choose from {least} to {most:,}."
        )
    canvas, colors = Canvas(result, width_px), plan_colors(result)
    ground_keys = draw_ground(canvas, result, colors)
    draw_scale_and_north(canvas)
    mark_keys = draw_marks(canvas, result, colors)
    return with_margins(canvas, result, mark_keys + ground_keys, titled).reduce(OVERSAMPLING)


def picture_png(result: Result, *, width_px: int = 1600, titled: bool = True) -> bytes:
    """Return the map of a plan as the content of a PNG file."""
    buffer = io.BytesIO()
    draw_picture(result, width_px, titled).save(buffer, "PNG")
    return buffer.getvalue()
