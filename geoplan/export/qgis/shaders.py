"""The styles of raster layers."""

import math
from collections.abc import Sequence
from itertools import pairwise
from xml.etree.ElementTree import Element

from geoplan.export.qgis.markup import tag
from geoplan.export.style.scales import ticks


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
