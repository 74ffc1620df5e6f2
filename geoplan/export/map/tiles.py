"""Web tiles under the map, for those who ask for them."""

import re
from urllib.parse import urlsplit

import xyzservices  # type: ignore[import-untyped]

from geoplan._runtime.feedback import log
from geoplan.errors import InputError
from geoplan.export.map.page import Json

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
