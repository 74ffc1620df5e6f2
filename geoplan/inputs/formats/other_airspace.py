"""Name the formats of airspace that are not read, before GDAL reads a part of one."""

import re
from pathlib import Path
from typing import NoReturn

from geoplan.errors import InputError
from geoplan.inputs.files.text import as_ascii, first_bytes
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.sources import Source

_HEAD_BYTES = 2**18
_AIXM = (
    "AIXM",
    "Get the publisher's OpenAir, ED-269, ED-318 or KML, or convert it to one of these with a "
    "tool made for AIXM: GDAL and QGIS drop volumes",
)
_ARDUPILOT = (
    "an ArduPilot fence or mission",
    "Send the fence to the vehicle, download it in QGroundControl, and save it there as a .plan",
)
_CUB = ("SeeYou CUB airspace", "Download it as OpenAir, or save it as that from SeeYou")
_ROOT = rb"(?s)(?=<)(?!.*<(\w+:)?kml\b).*?"
_BY_CONTENT = {
    _ROOT + rb"""(xmlns(:\w+)?\s*=\s*["']https?://www\.aixm\.aero|<(\w+:)?AIXM[-A-Z])""": _AIXM,
    _ROOT + rb"<OFMX-Snapshot": ("OFMX", "Download the region as OpenAir from open flightmaps"),
    _ROOT + rb"<XNOTAM-Update": ("an FAA NOTAM in XML", "Download its Shapefile instead"),
    _ROOT + rb"<OPENAIP\b": ("openAIP's XML", "Download it from openAIP as GeoJSON or OpenAir"),
    rb"\xc2CUB": _CUB,
    rb"QGC WPL \d|#saved by (Mission|APM) Planner": _ARDUPILOT,
    rb"(?sm)(?=[#A-Z]).*^TITLE\s*=.*^(POINT\s*=|CIRCLE RADIUS)": (
        "Tim Newport-Peace airspace",
        "Download it as OpenAir",
    ),
}
_BY_SUFFIX = {".aixm": _AIXM, ".cub": _CUB, ".fen": _ARDUPILOT, ".waypoints": _ARDUPILOT}


def _known(head: bytes) -> tuple[str, str] | None:
    text = as_ascii(head)
    return next((known for mark, known in _BY_CONTENT.items() if re.match(mark, text)), None)


def refuse_other_airspace(path: Path, source: Source) -> None:
    """Refuse a file in such a format, by its name or by a longer look than a sniff."""
    if known := _known(first_bytes(path, _HEAD_BYTES)) or _BY_SUFFIX.get(path.suffix.lower()):
        name = "" if source.value == path else f": {path.name}"
        raise InputError(f"{source}{name} is {known[0]}, which geoplan does not read. {known[1]}.")


def _read(layer: VectorLayer, request: LayerRequest) -> NoReturn:
    refuse_other_airspace(layer.path, request.source)
    raise AssertionError("What the sniff knows is refused.")


FORMAT = VectorFormat(tuple(_BY_SUFFIX), _read, lambda head: _known(head) is not None)
