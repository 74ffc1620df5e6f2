"""What a map shows, as plain data that `assets/map.js` draws, and the Folium map that holds it.

Folium runs whatever it is given through Jinja and then inserts it as HTML, so a building named
``{{7*7}}`` or ``</script>`` would be code. Here no text of the user's reaches Folium: it travels
as JSON in an inert element, and the script only ever sets it as text.
"""

import json
import re
from collections.abc import Callable, Sequence
from importlib.resources import files
from typing import Any
from urllib.parse import urlsplit

import folium
import geopandas as gpd
import numpy as np
import pyproj
import xyzservices  # type: ignore[import-untyped]
from branca.element import Element, MacroElement
from folium.template import Template

from geoplan._runtime.feedback import log
from geoplan.errors import InputError
from geoplan.export.map.projection import MapProjection, png_url
from geoplan.export.style.features import PopupFeature, Record
from geoplan.export.style.wording import Overview

Json = dict[str, Any]
_REMEDY = (
    "Give a provider's name, such as Esri.WorldImagery, or an address such as "
    "https://tiles.example.org/{z}/{x}/{y}.png."
)
_CAVEATS = {
    "OpenStreetMap": "OpenStreetMap may refuse tiles to a page that is opened from a file. "
    "Serve the map over HTTP, or choose other tiles.",
    "CartoDB": "CARTO watermarks tiles that are asked for without a key. "
    "Give the tiles' address with your key in it.",
}


class MapPage:
    """The content of a map. Its layers are in longitude and latitude, and its grids in `crs`."""

    def __init__(self, overview: Overview, area: gpd.GeoDataFrame, crs: pyproj.CRS) -> None:
        self.overview, self.view = overview, MapProjection(crs, area)
        self.bounds: list[list[float]] = []
        """[[south, west], [north, east]] of the first view."""
        self.overlays: list[Json] = []
        """Images of which one shows at a time."""
        self.layers: list[Json] = []
        """Layers with a switch each, from the bottom up."""
        self.include(area.geometry)

    def add_layer(self, kind: str, name: str, legend: list[Json], **content: Any) -> None:
        """Put a layer on top. `kind` names the function in `assets/layers.js` that draws it."""
        self.layers.append({"kind": kind, "name": name, "legend": legend, "shown": True, **content})

    def add_features(
        self,
        kind: str,
        name: str,
        legend: list[Json],
        features: Sequence[PopupFeature],
        look: Callable[[Record], Json] = lambda _: {},
        **content: Any,
    ) -> None:
        """Add a layer with pop-ups, unless it would be empty. `look` styles each feature."""
        features = [each for each in features if each.record["geometry"]]
        if not features:
            return
        shapes = [each.record["geometry"] for each in features]
        if kind == "polygons":
            where: list[Json] = [{"rings": self.view.rings(shape)} for shape in shapes]
        elif kind == "lines":
            where = [{"positions": self.view.positions(shape)} for shape in shapes]
        else:
            where = [{"position": position} for position in self.view.positions(shapes)]
        drawn = [
            {"title": each.title, "values": list(each.figures.values()), **at, **look(each.record)}
            for each, at in zip(features, where, strict=True)
        ]
        self.add_layer(kind, name, legend, labels=list(features[0].rows), features=drawn, **content)

    def include(self, geometry: Any) -> None:
        """Widen the first view to take in geometries."""
        corners = np.array(self.bounds + self.view.positions(geometry))
        self.bounds = [corners.min(axis=0).tolist(), corners.max(axis=0).tolist()]

    def to_folium(self, tiles: Json | None = None) -> folium.Map:
        """Return a map that holds its scripts, styles and pictures. Only `tiles` make requests."""
        chart = folium.Map(
            location=self.bounds[0],
            tiles=None,
            prefer_canvas=True,
            zoom_control="topright",
            zoom_snap=0.1,
            maxZoom=22,
        )
        chart.default_js, chart.default_css, chart.glyphicons_css = [], [], ""
        content: Json = {"bounds": self.bounds, "tiles": tiles, "overlays": self.overlays}
        content |= {"layers": self.layers, **vars(self.overview)}
        data = json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        head = Element(_asset("head.html"))
        # Jinja inserts the value of a variable without evaluating it.
        head.styles = [_leaflet("leaflet.css"), _asset("map.css")]
        head.scripts = [_leaflet("leaflet.js"), *map(_asset, ("panel.js", "layers.js", "map.js"))]
        head.data, head.data_id = data, f"{chart.get_name()}_data"
        # In a notebook, Folium's default of 60% of the width leaves a narrow cell no room.
        chart.get_root().height = "640px"
        chart.get_root().header.add_child(head, name="geoplan")
        start = MacroElement()
        start._template = Template(_asset("start.jinja"))
        chart.add_child(start)
        return chart


def swatch(color: str, label: str, shape: str = "box") -> Json:
    """Return a legend's entry. `shape` is a class of `.gp-swatch` in `assets/map.css`."""
    return {"color": color, "label": label, "shape": shape}


def ramp(colors: list[str], ticks: list[str], label: str) -> Json:
    """Return a legend's bar of classes, with a tick between each two."""
    return {"colors": colors, "ticks": ticks, "label": label}


def _asset(name: str) -> str:
    return (files("geoplan.export.map") / "assets" / name).read_text(encoding="utf-8")


def _leaflet(name: str) -> str:
    """Return one of Leaflet's files, with no reference left to the files beside it."""
    folder = files("js_lib_leaflet") / "static" / "js_lib_leaflet"
    text = re.sub(r"//# sourceMappingURL=.*", "", (folder / name).read_text(encoding="utf-8"))
    # The icons are for layer controls and markers that a caller adds to the Folium map.
    return re.sub(
        r"url\(images/([\w.-]+)\)",
        lambda match: f"url({png_url((folder / 'images' / match[1]).read_bytes())})",
        text,
    )


def tile_source(tiles: str) -> Json:
    """Return the `url`, `credit` and Leaflet `options` for a provider's name or a URL template."""
    if "/" in tiles:
        return {"url": tiles, "credit": f"Tiles: {_host(tiles)}", "options": {}}
    try:
        name = "OpenStreetMap.Mapnik" if tiles.lower() == "openstreetmap" else tiles
        provider = xyzservices.providers.query_name(name)
    except ValueError:
        raise InputError(f"--tiles {tiles} is not a known provider. {_REMEDY}") from None
    if provider.requires_token():
        raise InputError(f"--tiles {tiles} needs a key. Give the tiles' address with yours in it.")
    if caveat := _CAVEATS.get(provider.name.partition(".")[0]):
        log.warning("%s", caveat)
    options = {"maxNativeZoom": provider.get("max_zoom", 19), "tms": provider.get("tms", False)}
    return {"url": provider.build_url(), "credit": provider.attribution, "options": options}


def _host(url: str) -> str:
    """Return the host of a template that Leaflet can fill in."""
    fields = set(re.findall(r"\{([^{}]*)\}", url.replace("{-y}", "{y}")))
    try:
        parts = urlsplit(url)
    except ValueError:
        parts = urlsplit("")
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise InputError(f"--tiles {url} is not a web address. {_REMEDY}")
    if fields - {"s", "r"} != {"x", "y", "z"}:
        raise InputError(
            f"--tiles {url} must hold {{z}}, {{x}} and {{y}}, and no other field but {{s}} and "
            f"{{r}}. {_REMEDY}"
        )
    return parts.hostname.removeprefix("{s}.")
