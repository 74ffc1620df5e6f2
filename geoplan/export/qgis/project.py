"""plan.qgz: the layer tree, the CRS, the first view, the scale bar and the data credit."""

from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, tostring

import numpy as np
import pyproj
import shapely

from geoplan.export.files.zipping import zipped
from geoplan.export.qgis.symbols import serialized, tag, text_style
from geoplan.export.saved import layout
from geoplan.export.style.features import title
from geoplan.results.result import Result

VERSION = "3.22.16"
_MARGIN = 0.05
_BOTTOM_LEFT, _BOTTOM_RIGHT = 0, 3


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


@dataclass(frozen=True)
class QgisGroup:
    """Layers, from the top down."""

    name: str
    layers: Sequence[QgisLayer]
    one_at_a_time: bool = False


def project_archive(result: Result, groups: Sequence[QgisGroup]) -> bytes:
    """Return the project file. Layers that have no features are left out of it."""
    tree, listed, lonlat = tag("layer-tree-group"), tag("projectlayers"), pyproj.CRS(4326)
    systems = {"ogr": _crs(lonlat), "gdal": _crs(result.crs)}
    for group in groups:
        layers = [one for one in group.layers if not one.table or len(getattr(result, one.table))]
        listed.extend(_map_layer(layer, systems) for layer in layers)
        tree.extend(_branch(group, layers))
    view, local = _first_view(result), systems["gdal"]
    root = tag(
        "qgis",
        tag("title", title(result)),
        tag("projectCrs", local),
        tree,
        tag(
            "mapcanvas",
            tag("units", "meters"),
            tag("extent", *(tag(side, str(value)) for side, value in view.items())),
            tag("rotation", "0"),
            tag("destinationsrs", local),
            name="theMapCanvas",
        ),
        listed,
        properties(result.summary.get("credit") or ""),
        _metadata(result),
        tag("ProjectViewSettings", tag("DefaultViewExtent", local, **view)),
        projectname=title(result),
        version=VERSION,
    )
    return zipped({"plan.qgs": serialized(root).encode()})


def _branch(group: QgisGroup, layers: Sequence[QgisLayer]) -> list[Element]:
    """Return a group's nodes. One layer alone needs no heading."""
    nodes = [
        tag(
            "layer-tree-layer",
            id=layer.id,
            name=layer.name,
            source=layer.source,
            providerKey=_provider(layer),
            checked="Qt::Checked" if layer.shown else "Qt::Unchecked",
            expanded=layer.shown and layer.expanded,
        )
        for layer in layers
    ]
    if len(nodes) < 2:
        return nodes
    radio = {"mutually-exclusive": 1, "mutually-exclusive-child": 0} if group.one_at_a_time else {}
    branch = tag("layer-tree-group", name=group.name, checked="Qt::Checked", expanded=1, **radio)
    branch.extend(nodes)
    return [branch]


def _provider(layer: QgisLayer) -> str:
    return "ogr" if layer.table else "gdal"


def _map_layer(layer: QgisLayer, systems: dict[str, Element]) -> Element:
    provider = _provider(layer)
    # Moving a UAV by hand would leave every figure of the plan wrong.
    vector = {"type": "vector", "readOnly": True, "labelsEnabled": layer.has_labels}
    return tag(
        "maplayer",
        tag("id", layer.id),
        tag("datasource", layer.source),
        tag("layername", layer.name),
        tag("srs", systems[provider]),
        tag("provider", provider),
        *layer.style,
        **(vector if layer.table else {"type": "raster"}),
    )


def _crs(crs: pyproj.CRS) -> Element:
    # Only a code that the CRS states itself: searching for a match is slow.
    stated = crs.to_json_dict().get("id")
    code = f"{stated['authority']}:{stated['code']}" if stated else ""
    return tag("spatialrefsys", tag("wkt", crs.to_wkt()), tag("authid", code))


def _first_view(result: Result) -> dict[str, float]:
    """Return the box around the area and all that flies or feeds it, with a margin."""
    frames = [frame for frame in (result.area, result.uavs, result.stations) if frame is not None]
    lonlat = np.vstack([shapely.get_coordinates(frame.geometry) for frame in frames])
    to_local = pyproj.Transformer.from_crs(4326, result.crs, always_xy=True)
    xy = np.column_stack(to_local.transform(*lonlat.T))
    margin_m = _MARGIN * np.ptp(xy, axis=0).max()
    box = np.concatenate([xy.min(axis=0) - margin_m, xy.max(axis=0) + margin_m])
    return dict(zip(("xmin", "ymin", "xmax", "ymax"), box.round(1).tolist(), strict=True))


def _metadata(result: Result) -> Element:
    """Keep the credit and the warnings in the project's abstract, which is plain text."""
    notes = [result.summary.get("credit"), *(result.summary.get("warnings") or ())]
    abstract = "\n\n".join(str(note) for note in notes if note)
    return tag("projectMetadata", tag("title", title(result)), tag("abstract", abstract))


def properties(credit: str) -> Element:
    """Return the project's properties."""
    return tag(
        "properties",
        tag("Paths", tag("Absolute", "false", type="bool")),
        # Without this, QGIS ignores the project's CRS.
        tag("SpatialRefSys", tag("ProjectionsEnabled", "1", type="int")),
        tag("Measure", tag("Ellipsoid", "EPSG:7030", type="QString")),
        tag(
            "Measurement",
            tag("DistanceUnits", "meters", type="QString"),
            tag("AreaUnits", "m2", type="QString"),
        ),
        # The label is an expression, so it only names a variable, whose value stays text.
        tag(
            "Variables",
            tag("variableNames", tag("value", "credit"), type="QStringList"),
            tag("variableValues", tag("value", credit), type="QStringList"),
        ),
        _decoration("CopyrightLabel", _BOTTOM_RIGHT, Label="[% @credit %]"),
        _decoration("ScaleBar", _BOTTOM_LEFT),
    )


def _decoration(name: str, corner: int, **texts: str) -> Element:
    font = tostring(text_style(8), encoding="unicode")
    entries = [tag(key, text, type="QString") for key, text in texts.items()]
    return tag(
        name,
        tag("Enabled", "true", type="bool"),
        tag("Placement", str(corner), type="int"),
        tag("MarginUnit", "MM", type="QString"),
        *(tag(margin, "2", type="int") for margin in ("MarginH", "MarginV")),
        *(tag(key, font, type="QString") for key in ("Font", "TextFormat")),
        *entries,
    )
