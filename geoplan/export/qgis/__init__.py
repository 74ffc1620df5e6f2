"""A QGIS project and default styles for a plan's files, written as XML without QGIS."""

from xml.etree.ElementTree import Element, tostring

import numpy as np
import pyproj

from geoplan.export.files.documents import render, zipped
from geoplan.export.qgis import layers
from geoplan.export.qgis.layers import QgisLayer
from geoplan.export.qgis.symbols import tag, text_style
from geoplan.export.style.features import plan_bounds
from geoplan.export.style.wording import title
from geoplan.results.result import Result

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_VERSION = "3.22.16"
_MARGIN = 0.05


def for_qgis(result: Result) -> tuple[bytes, dict[str, str]]:
    """Return the content of plan.qgz, and each table's default style to embed in the GeoPackage."""
    groups = {
        "Fleet": layers.fleet_layers(result),
        "Demand": layers.user_layers(result),
        "Limits": layers.limit_layers(result),
        "Obstacles": layers.obstacle_layers(result),
        "Coverage": layers.coverage_layers(result),
        "Ground": layers.ground_layers(result),
    }
    styles: dict[str, str] = {}
    for layer in (layer for group in groups.values() for layer in group):
        if layer.table and layer.table not in styles:
            qml = tag("qgis", *layer.style, version=_VERSION, labelsEnabled=layer.has_labels)
            styles[layer.table] = _DOCTYPE + _xml(qml)
    return zipped({"plan.qgs": (_DOCTYPE + _project(result, groups)).encode()}), styles


def _project(result: Result, groups: dict[str, list[QgisLayer]]) -> str:
    """Return the project file. Layers that have no features are left out of it."""
    filled = {
        name: [each for each in layers if not each.table or len(getattr(result, each.table))]
        for name, layers in groups.items()
    }
    bounds = plan_bounds(result)
    bounds += _MARGIN * np.ptp(bounds, axis=0).max() * np.array([[-1], [1]])
    return render(
        __name__,
        "plan.qgs",
        version=_VERSION,
        title=title(result),
        summary=result.summary,
        groups=filled,
        view=dict(zip(("xmin", "ymin", "xmax", "ymax"), bounds.round(1).flat, strict=True)),
        local=result.crs,
        lonlat=pyproj.CRS(4326),
        font=_xml(text_style(8)),
        xml=_xml,
    )


def _xml(element: Element) -> str:
    return tostring(element, encoding="unicode")
