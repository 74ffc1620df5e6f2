"""The report for whoever approves the flight: one printable file, with no script or request."""

import base64
import io
import re

import numpy as np
from PIL import Image

from geoplan.export.files.templates import render
from geoplan.export.picture import draw_picture
from geoplan.export.report import assumptions, flight, radio, service
from geoplan.export.report.verdict import verdict
from geoplan.export.style.plotting import own_style
from geoplan.results.result import Result

_PICTURE_PX = 1300
_MOST_PICTURE_BYTES = 550_000
# Controls, halves of surrogate pairs, and marks that would reverse the digits after them.
_UNSEEN = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_SECTIONS = (
    assumptions.warnings,
    flight.positions,
    flight.limits,
    flight.links,
    service.left_out,
    service.rates,
    service.stages,
    service.what_if,
    service.sight,
    assumptions.model,
    radio.numbers,
    assumptions.provenance,
)


def render_report(result: Result) -> str:
    """Return the report of a plan as the text of an HTML file."""
    with own_style():
        sections = [section for build in _SECTIONS if (section := build(result))]
        parts = {"verdict": verdict(result), "picture": _picture_url(result), "sections": sections}
        return render(__name__, "report.html", _UNSEEN, **parts)


def _picture_url(result: Result) -> str:
    """Return the map in 256 colors or, if a large city's specks make that too big, as a JPEG."""
    picture, buffer = draw_picture(result, _PICTURE_PX, titled=False), io.BytesIO()
    reduced = picture.quantize(method=Image.Quantize.FASTOCTREE)
    # White is averaged with the pale grays near it, which would tint the legend's background.
    colors = np.reshape(reduced.getpalette() or (), (-1, 3))
    colors[np.asarray(reduced)[-1, -1]] = 255
    reduced.putpalette(colors.ravel().tolist())
    reduced.save(buffer, "PNG")
    kind = "png"
    for quality in (80, 60, 40):
        if buffer.tell() > _MOST_PICTURE_BYTES:
            kind, buffer = "jpeg", io.BytesIO()
            picture.save(buffer, "JPEG", quality=quality)
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
