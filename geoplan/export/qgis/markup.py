"""XML as QGIS spells it."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, tostring

from geoplan.export.style.wording import NOT_XML

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"


def tag(name: str, /, *content: Element | str, **attributes: Any) -> Element:
    """Return an element with children or text. Truth values become 0 and 1."""
    element = Element(name, {key: _spelled(value) for key, value in attributes.items()})
    for part in content:
        if isinstance(part, str):
            element.text = _spelled(part)
        else:
            element.append(part)
    return element


def options(values: Mapping[str, Any], **attributes: str) -> Element:
    """Return nested settings in the form of a QVariant map."""
    children = [
        options(value, name=name)
        if isinstance(value, Mapping)
        else tag("Option", name=name, value=value, type="QString")
        for name, value in values.items()
    ]
    return tag("Option", *children, type="Map", **attributes)


def rgba(color: str, opacity: float = 1.0) -> str:
    """Turn ``#rrggbb`` into ``r,g,b,a``."""
    return ",".join(map(str, [*bytes.fromhex(color[1:]), round(255 * opacity)]))


def inert(text: str) -> str:
    """Return text for a legend, where a print layout would evaluate ``[% … %]``."""
    return " ".join(text.split()).replace("[%", "[\N{WORD JOINER}%")


def serialized(root: Element) -> str:
    """Return a project or a style as text."""
    return _DOCTYPE + tostring(root, encoding="unicode")


def _spelled(value: Any) -> str:
    return NOT_XML.sub("\ufffd", str(int(value) if isinstance(value, bool) else value))
