"""Grids as small pictures inside the page."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from geoplan.city.grid import Grid
from geoplan.export.map.view import View


def png_url(content: bytes) -> str:
    """Return a URL that holds a picture."""
    return "data:image/png;base64," + base64.b64encode(content).decode("ascii")


def picture(
    view: View, grid: Grid, classes: NDArray[Any], colors: Sequence[str], smooth: bool = False
) -> dict[str, Any]:
    """Return the `url` and `bounds` of a picture with class 1 in the first color and 0 clear."""
    warped, bounds = view.warp(classes.astype(np.uint8), grid, smooth)
    return {"url": png_url(png(warped, colors)), "bounds": bounds, "smooth": smooth}


def png(classes: NDArray[np.uint8], colors: Sequence[str]) -> bytes:
    """Return a PNG with class 1 in the first color and 0 clear."""
    image = Image.fromarray(classes)
    channels = [part for color in colors for part in ImageColor.getrgb(color)]
    image.putpalette([0, 0, 0, *channels])
    buffer = io.BytesIO()
    image.save(buffer, "PNG", transparency=0)
    return buffer.getvalue()
