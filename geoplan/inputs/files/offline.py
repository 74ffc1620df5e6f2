"""Keep GDAL off the network, whatever an input file points at."""

import html
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from geoplan.errors import InputError

_SERVICE = re.compile(
    r"<\s*(GDAL_WMS|GDAL_WMTS|WCS_GDAL|OGRWFSDataSource|(\w+:)?(WFS_|WMS_|WMT_MS_)?Capabilities"
    r"|TileMap|WMS_Tile_Service)\b",
    re.IGNORECASE,
)
_SOURCE = re.compile(
    r"<(?:SourceFilename|SourceDataset|SrcDataSource|IndexDataset)[^>]*>\s*(?:<!\[CDATA\[)?([^<\]]*)",
    re.IGNORECASE,
)
_REMOTE = re.compile(
    r"://|/vsi(?!zip|gzip|tar)|^(PG|MYSQL|ODBC|MSSQL|OCI|WFS|WMS|WMTS|OAPIF|EEDAI?|PLScenes):",
    re.IGNORECASE,
)
_MAX_VRT_BYTES = 50_000_000

# No file name matches the first, and curl fails on the proxy's scheme before opening a socket.
_NO_PROXY = "geoplan-is-offline://"
_OFFLINE = {
    "CPL_VSIL_CURL_ALLOWED_FILENAME": _NO_PROXY,
    "GDAL_HTTP_PROXY": _NO_PROXY,
    "GDAL_HTTPS_PROXY": _NO_PROXY,
    "GDAL_VRT_ENABLE_PYTHON": "NO",
    "GML_DOWNLOAD_SCHEMA": "NO",
    "GML_DOWNLOAD_WFS_SCHEMA": "NO",
    "no_proxy": None,
    "NO_PROXY": None,
}
_lock = threading.RLock()


@contextmanager
def offline() -> Iterator[None]:
    """Make every request that GDAL attempts inside the block fail at once.

    rasterio and pyogrio each bring their own GDAL, and the environment is what both read.
    """
    with _lock:
        before = {name: os.environ.get(name) for name in _OFFLINE}
        _set(_OFFLINE)
        try:
            yield
        finally:
            _set(before)


def refuse_remote_sources(path: Path, seen: frozenset[Path] = frozenset()) -> None:
    """Refuse a web service's description, or a virtual file that leads to a URL."""
    if path in seen or not path.is_file():
        return
    with path.open("rb") as file:
        text = file.read(4096).decode("utf-8", "replace")
        if re.search("<(VRTDataset|OGRVRTDataSource|GDALTileIndexDataset)", text, re.IGNORECASE):
            text += file.read(_MAX_VRT_BYTES).decode("utf-8", "replace")
        elif not _SERVICE.search(text) or not text.lstrip("\ufeff \t\r\n").startswith("<"):
            return
    names = [html.unescape(name).strip() for name in _SOURCE.findall(text)]
    remote = next((name for name in names if _REMOTE.search(name)), None)
    if remote or _SERVICE.search(text):
        raise InputError(
            f"points at {remote or 'a web service'}, and geoplan reads only local files. "
            "Download the data first."
        )
    for name in set(names):
        refuse_remote_sources((path.parent / name).resolve(), seen | {path})


def _set(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
