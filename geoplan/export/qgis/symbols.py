"""Styles in QGIS's XML: symbols, rules, labels and raster shaders. Sizes are in millimeters."""

import math
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

from geoplan.export.files.documents import NOT_XML
from geoplan.export.style.coloring import ticks
from geoplan.export.style.palette import INK, WHITE

_FONTS = ("Arial", "Liberation Sans", "Helvetica", "Noto Sans", "DejaVu Sans")
_GLYPHS = {"?": "M6.8 7.4C6.8 3.2 13.2 3.2 13.2 7.2C13.2 9.4 10 9.4 10 11.6", "!": "M10 4.6V11.2"}
_KINDS = {"SimpleMarker": "marker", "SvgMarker": "marker", "SimpleLine": "line"}


def tag(name: str, /, *content: Element | str, **attributes: Any) -> Element:
    """Return an element with children or text. Truth values become 0 and 1."""
    element = Element(name, {key: _spelled(value) for key, value in attributes.items()})
    for part in content:
        if isinstance(part, str):
            element.text = _spelled(part)
        else:
            element.append(part)
    return element


def _options(values: Mapping[str, Any], **attributes: str) -> Element:
    """Return nested settings in the form of a QVariant map."""
    children = [
        _options(value, name=name)
        if isinstance(value, Mapping)
        else tag("Option", name=name, value=value, type="QString")
        for name, value in values.items()
    ]
    return tag("Option", *children, type="Map", **attributes)


def _rgba(color: str, opacity: float = 1.0) -> str:
    """Turn ``#rrggbb`` into ``r,g,b,a``."""
    return ",".join(map(str, [*bytes.fromhex(color[1:]), round(255 * opacity)]))


def _inert(text: str) -> str:
    """Return text for a legend, where a print layout would evaluate ``[% … %]``."""
    return " ".join(text.split()).replace("[%", "[\N{WORD JOINER}%")


def _spelled(value: Any) -> str:
    return NOT_XML.sub("\ufffd", str(int(value) if isinstance(value, bool) else value))


class StyleRule(NamedTuple):
    """One line of a legend. A feature is drawn by every rule that it meets."""

    label: str
    condition: str
    """A QGIS expression, or empty for all features. It never holds a user's text."""
    strokes: Sequence[Element]
    """The symbol's layers, from the bottom up."""


def rows(positions: Iterable[int]) -> str:
    """Return the condition for rows of a table, counted from 0. It names no id, only numbers."""
    return f"$id IN ({', '.join(str(position + 1) for position in positions) or 0})"


def marker(
    color: str, size_mm: float, edge: str = WHITE, edge_mm: float = 0.3, **more: Any
) -> Element:
    """Return a dot, or the shape `name`."""
    settings = {"name": "circle", "size": size_mm, "outline_width": edge_mm, **more}
    return _stroke("SimpleMarker", color=_rgba(color), outline_color=_rgba(edge), **settings)


def badge(character: str, color: str, ink: str, right_mm: float) -> Element:
    """Return ``?`` or ``!`` on a disc, above and beside a point. It needs no font."""
    pen = {"stroke-width": "2.6", "stroke-linecap": "round"}
    drawing = tag(
        "svg",
        tag("circle", cx=10, cy=10, r=9.4, fill=color, stroke=ink),
        tag("path", d=_GLYPHS[character], fill="none", stroke=ink, **pen),
        tag("circle", cx=10, cy=15.2, r=1.5, fill=ink),
        xmlns="http://www.w3.org/2000/svg",
        viewBox="0 0 20 20",
    )
    stroke = _stroke("SvgMarker", name=f"base64:{b64encode(tostring(drawing)).decode()}", size=4.2)
    # A legend has no feature, so there the badge stays in the middle and is not cropped.
    aside = f"""if("id" IS NULL, '0,0', '{right_mm},{-abs(right_mm)}')"""
    offset = {"active": "true", "type": 3, "expression": aside}
    stroke.append(tag("data_defined_properties", _options({"properties": {"offset": offset}})))
    return stroke


def line(color: str, width_mm: float, style: str = "solid") -> Element:
    """Return a line: ``solid``, ``dash`` or ``dot``."""
    settings = {"line_width": width_mm, "line_style": style, "capstyle": "flat"}
    return _stroke("SimpleLine", line_color=_rgba(color), **settings)


def fill(color: str, opacity: float = 1.0, pattern: str = "solid") -> Element:
    """Return the inside of a polygon."""
    return _stroke("SimpleFill", color=_rgba(color, opacity), style=pattern, outline_style="no")


def outline(color: str, width_mm: float, style: str = "solid", paint: str = "") -> Element:
    """Return the edge of a polygon, which is hollow unless given a `paint`."""
    inside = {"color": _rgba(paint)} if paint else {"style": "no"}
    edge = {"outline_color": _rgba(color), "outline_width": width_mm, "outline_style": style}
    return _stroke("SimpleFill", **inside, **edge)


def renderer(rules: Sequence[StyleRule]) -> Element:
    """Return the renderer that draws by these rules."""
    entries, symbols = [], []
    for index, (label, condition, strokes) in enumerate(rules):
        key = f"{{00000000-0000-0000-0000-{index + 1:012d}}}"
        entries.append(tag("rule", key=key, symbol=index, label=_inert(label), filter=condition))
        kind = _KINDS.get(strokes[0].attrib["class"], "fill")
        symbols.append(tag("symbol", *strokes, name=index, type=kind, alpha=1, clip_to_extent=1))
    if len(rules) == 1 and not rules[0].label and not rules[0].condition:
        return tag("renderer-v2", tag("symbols", *symbols), type="singleSymbol")
    listed = tag("rules", *entries, key="{00000000-0000-0000-0000-000000000000}")
    return tag("renderer-v2", listed, tag("symbols", *symbols), type="RuleRenderer")


def text_style(size_pt: float, color: str = INK, bold: bool = False, halo: bool = True) -> Element:
    """Return a font. Text is drawn as it is, never as HTML."""
    buffer = {"bufferSize": 0.9, "bufferSizeUnits": "MM", "bufferJoinStyle": 128}
    return tag(
        "text-style",
        tag("families", *(tag("family", name=name) for name in _FONTS)),
        tag("text-buffer", bufferDraw=halo, bufferColor=_rgba(WHITE), bufferOpacity=1, **buffer),
        allowHtml=False,
        fontFamily=_FONTS[0],
        fontSize=size_pt,
        fontSizeUnit="Point",
        fontWeight=75 if bold else 50,
        namedStyle="Bold" if bold else "Regular",
        textColor=_rgba(color),
        textOpacity=1,
        multilineHeight=1,
    )


def label(expression: str, size_pt: float, placement: dict[str, Any], **font: Any) -> Element:
    """Return the settings of one kind of label."""
    style = text_style(size_pt, **font)
    style.attrib |= {"fieldName": expression, "isExpression": "1"}
    placed = tag("placement", distUnits="MM", offsetUnits="MM", **placement)
    return tag("settings", style, placed, tag("rendering", drawLabels=True, obstacle=False))


def beside(distance_mm: float, priority: int) -> dict[str, Any]:
    """Place a label by its point, where there is room. The top right is left for flags."""
    order = {"predefinedPositionOrder": "R,BR,L,BL,B,TL"}
    return {"placement": 6, "dist": distance_mm, "priority": priority, **order}


def labeling(*labels: tuple[str, Element]) -> Element:
    """Return labels, each for the features that meet its condition."""
    rules = [tag("rule", settings, filter=condition) for condition, settings in labels]
    return tag("labeling", tag("rules", *rules), type="rule-based")


def _stroke(kind: str, **settings: Any) -> Element:
    return tag("layer", _options(settings), **{"class": kind, "enabled": True, "pass": 0})


def class_labels(edges: Sequence[float], unit: str) -> list[str]:
    """Name the classes below, between and above the edges."""
    marks = ticks(edges)
    between = [f"{low} to {high}" for low, high in pairwise(marks)]
    return [f"{name} {unit}" for name in (f"Under {marks[0]}", *between, f"Over {marks[-1]}")]


def classes(
    band: int, edges: Sequence[float], colors: Sequence[str | None], labels: Sequence[str]
) -> Element:
    """Color a band by classes, each of which includes its upper edge. None is transparent."""
    items = [
        tag("item", value=edge, color=color or "#ffffff", alpha=255 if color else 0, label=label)
        for edge, color, label in zip([*edges, math.inf], colors, labels, strict=True)
    ]
    shader = tag("colorrampshader", *items, colorRampType="DISCRETE", classificationMode=2)
    drawing = tag(
        "rasterrenderer",
        tag("rastershader", shader),
        type="singlebandpseudocolor",
        band=band,
        opacity=0.9,
        alphaBand=-1,
        classificationMin=edges[0],
        classificationMax=edges[-1],
    )
    return tag("pipe", drawing)


def hillshade() -> Element:
    """Light the ground from the northwest, pale enough to lie under the plan."""
    light = {"azimuth": 315, "angle": 45, "zfactor": 1}
    smooth = {"zoomedInResamplingMethod": "bilinear", "zoomedOutResamplingMethod": "bilinear"}
    return tag(
        "pipe",
        tag("provider", tag("resampling", enabled="true", maxOversampling=2, **smooth)),
        tag("rasterrenderer", type="hillshade", band=1, opacity=0.35, alphaBand=-1, **light),
        tag("resamplingStage", "provider"),
    )
