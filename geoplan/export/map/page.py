"""What a map shows, as plain data that `assets/map.js` draws, and the Folium map that holds it.

Folium runs whatever it is given through Jinja and then inserts it as HTML, so a building named
``{{7*7}}`` or ``</script>`` would be code. Here no text of the user's reaches Folium: it travels
as JSON in an inert element, and the script only ever sets it as text.
"""

import base64
import io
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
import shapely
import xyzservices  # type: ignore[import-untyped]
from affine import Affine
from branca.element import Element, MacroElement
from folium.template import Template
from numpy.typing import NDArray
from PIL import Image, ImageColor
from rasterio.warp import Resampling, reproject

from geoplan._arrays import Floats
from geoplan._runtime.feedback import log
from geoplan.city.frame import Grid
from geoplan.errors import InputError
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
_RADIUS_M = 6_378_137.0
_MOST_PIXELS = 6_000_000
_LONGEST_SIDE = 8192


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


class MapProjection:
    """Web Mercator about the area's meridian, so that a city on the antimeridian stays whole."""

    def __init__(self, crs: pyproj.CRS, area: gpd.GeoDataFrame) -> None:
        self.crs = crs
        """The CRS of the grids."""
        self.longitude = float(shapely.get_coordinates(area.geometry)[0, 0])

    def unwrap(self, lon_lat: Floats) -> Floats:
        """Return points with longitudes within 180° of the city's, beyond ±180° if need be."""
        turns = np.round((lon_lat[:, 0] - self.longitude) / 360)
        return np.column_stack([lon_lat[:, 0] - 360 * turns, lon_lat[:, 1]])

    def positions(self, geometry: Any) -> list[list[float]]:
        """Return the [latitude, longitude] of each vertex, to a centimeter."""
        return list(self.unwrap(shapely.get_coordinates(geometry))[:, ::-1].round(7).tolist())

    def rings(self, geometry: Any) -> list[list[list[list[float]]]]:
        """Return the rings of each polygon in a geometry, as `L.polygon` takes them."""
        parts = shapely.get_parts(shapely.get_parts(geometry))
        return [
            [self.positions(ring) for ring in shapely.get_rings(part)]
            for part in parts
            if isinstance(part, shapely.Polygon) and not part.is_empty
        ]

    def mercator(self, lon_lat: Floats) -> Floats:
        """Return Web Mercator's x and y."""
        longitude, latitude = np.radians(self.unwrap(lon_lat)).T
        return np.column_stack([_RADIUS_M * longitude, _RADIUS_M * np.arcsinh(np.tan(latitude))])

    def image(
        self, grid: Grid, classes: NDArray[Any], colors: Sequence[str], smooth: bool = False
    ) -> dict[str, Any]:
        """Return the `url` and `bounds` of an image with class 1 in the first color and 0 clear."""
        warped, bounds = self.warp(classes.astype(np.uint8), grid, "merc", smooth)
        return {"url": png_url(png(warped, colors)), "bounds": bounds, "smooth": smooth}

    def warp(
        self, values: NDArray[np.uint8], grid: Grid, projection: str, smooth: bool = False
    ) -> tuple[NDArray[np.uint8], list[list[float]]]:
        """Return an image on `grid`'s pixels in `projection`, 0 off the grid, and its corners.

        That is Leaflet's ``merc``, or ``eqc``, the plain longitude and latitude of KML. A viewer
        only stretches an image between two corners, which is right in no other CRS.
        """
        sphere = f"+R={_RADIUS_M} +nadgrids=@null"
        target = pyproj.CRS(f"+proj={projection} +lon_0={self.longitude} {sphere}")
        rows, columns = values.shape
        x, y = grid.transform @ (np.array([0, columns] * 2), np.array([0, 0, rows, rows]))
        to_target = pyproj.Transformer.from_crs(self.crs, target, always_xy=True)
        left, bottom, right, top = to_target.transform_bounds(x.min(), y.min(), x.max(), y.max())
        width, height = right - left, top - bottom
        # Finer pixels than the grid's keep the edges of classes in their place.
        pixels = min(values.size * (4 if smooth else 9), _MOST_PIXELS)
        step = max(np.sqrt(width * height / pixels), max(width, height) / _LONGEST_SIDE)
        image = np.zeros((int(np.ceil(height / step)), int(np.ceil(width / step))), np.uint8)
        reproject(
            values,
            image,
            src_transform=grid.transform,
            src_crs=self.crs.to_wkt(),
            src_nodata=0,
            dst_transform=Affine(width / image.shape[1], 0, left, 0, -height / len(image), top),
            dst_crs=target.to_wkt(),
            resampling=Resampling.bilinear if smooth else Resampling.nearest,
        )
        longitudes = self.longitude + np.degrees(np.array([left, right]) / _RADIUS_M)
        northing = np.array([bottom, top]) / _RADIUS_M
        latitudes = np.degrees(np.arctan(np.sinh(northing)) if projection == "merc" else northing)
        return image, np.column_stack([latitudes, longitudes]).tolist()


def png_url(content: bytes) -> str:
    """Return a URL that holds a picture."""
    return "data:image/png;base64," + base64.b64encode(content).decode("ascii")


def png(classes: NDArray[np.uint8], colors: Sequence[str]) -> bytes:
    """Return a PNG with class 1 in the first color and 0 clear."""
    image = Image.fromarray(classes)
    channels = [part for color in colors for part in ImageColor.getrgb(color)]
    image.putpalette([0, 0, 0, *channels])
    buffer = io.BytesIO()
    image.save(buffer, "PNG", transparency=0)
    return buffer.getvalue()
