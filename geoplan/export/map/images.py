"""Grids as small pictures inside the page."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageColor

from geoplan._arrays import Floats
from geoplan.city.grid import Grid
from geoplan.export.map.view import View


def png_url(content: bytes) -> str:
    """Return a URL that holds a picture."""
    return "data:image/png;base64," + base64.b64encode(content).decode("ascii")


def classify(values: Floats, edges: Sequence[float]) -> NDArray[np.uint8]:
    """Return each value's class from 1, or 0 for NaN. A class includes its lower edge."""
    return np.where(np.isnan(values), 0, np.digitize(values, edges) + 1).astype(np.uint8)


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
