"""The layer tree of plan.qgz, and the project and the styles that hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, tostring

import numpy as np
import pyproj

from geoplan.export.files.templates import render
from geoplan.export.files.zipping import zipped
from geoplan.export.qgis.symbols import tag, text_style
from geoplan.export.saved import layout
from geoplan.export.style.features import plan_bounds
from geoplan.export.style.wording import title
from geoplan.results.result import Result

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_VERSION = "3.22.16"
_MARGIN = 0.05


@dataclass(frozen=True)
class QgisLayer:
    """An entry of the layer tree. Its name is never a user's text: tooltips show it as HTML."""

    name: str
    style: Sequence[Element]
    table: str | None = None
    """The table of the GeoPackage, for a vector layer."""
    file: str = layout.PACKAGE
    shown: bool = True
    expanded: bool = True

    @property
    def has_labels(self) -> bool:
        """Whether the style labels the features."""
        return any(part.tag == "labeling" for part in self.style)

    @property
    def id(self) -> str:
        """What the tree and the list of layers both call it. QGIS wants over ten characters."""
        return "geoplan_layer_" + "_".join(self.name.lower().replace(",", "").split())

    @property
    def source(self) -> str:
        """The path from the project's folder, and the table."""
        return f"./{self.file}" + (f"|layername={self.table}" if self.table else "")

    def qml(self) -> str:
        """Return the style as a GeoPackage holds it."""
        qml = tag("qgis", *self.style, version=_VERSION, labelsEnabled=self.has_labels)
        return _DOCTYPE + _xml(qml)


def project_archive(result: Result, groups: dict[str, list[QgisLayer]]) -> bytes:
    """Return the project file. Layers that have no features are left out of it."""
    filled = {
        name: [each for each in layers if not each.table or len(getattr(result, each.table))]
        for name, layers in groups.items()
    }
    bounds = plan_bounds(result)
    bounds += _MARGIN * np.ptp(bounds, axis=0).max() * np.array([[-1], [1]])
    project = render(
        "geoplan.export.qgis",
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
    return zipped({"plan.qgs": (_DOCTYPE + project).encode()})


def _xml(element: Element) -> str:
    return tostring(element, encoding="unicode")
