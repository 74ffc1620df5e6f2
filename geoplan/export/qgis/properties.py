"""The settings of the project: paths, units, the scale bar and the data credit."""

from xml.etree.ElementTree import Element, tostring

from geoplan.export.qgis.markup import tag
from geoplan.export.qgis.symbols import text_style

_BOTTOM_LEFT, _BOTTOM_RIGHT = 0, 3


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
