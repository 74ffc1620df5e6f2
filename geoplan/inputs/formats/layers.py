"""Find the one layer that is meant, among the files of an input and the layers of each."""

import re
from dataclasses import dataclass
from pathlib import Path

import pyogrio
from pyogrio.util import vsi_path

from geoplan.errors import InputError
from geoplan.inputs.formats.geojson import is_json
from geoplan.inputs.formats.parquet import is_parquet
from geoplan.inputs.formats.request import Request
from geoplan.inputs.sources import Source

_SUFFIXES = {
    ".shp",
    ".gpkg",
    ".fgb",
    ".geojson",
    ".geojsonl",
    ".geojsons",
    ".ndjson",
    ".jsonl",
    ".parquet",
    ".geoparquet",
    ".kml",
    ".gml",
    ".osm",
    ".pbf",
    ".tab",
    ".mif",
    ".sqlite",
    ".gpx",
    ".gdb",
}
_LESS_LIKELY_SUFFIXES = {".json", ".csv"}
_POLYGON_SETTINGS = {"buildings", "area", "exclude", "flight_area"}
_USUAL_NAMES = {
    "buildings": r"build|bldg|footprint|b[aâ]timent|geb(ä|ae|a)ude|gebouw|\bpand\b|edifici|byggnad",
    "area": r"^(study.|service.)?area$|^aoi$",
    "sites": r"^(uavs|sites|waypoints)$",
}
_URL_MARKS = {"\n": "a line break", "\r": "a line break", "\t": "a tab", "!": "a !", ";": "a ;"}
_LAYER_OPTIONS = {"buildings": "--layer", "users": "--users-layer"}


@dataclass(frozen=True)
class Layer:
    """A layer of a file. One without a name is the whole file."""

    path: Path
    name: str | None = None
    kind: str = "Unknown"

    @property
    def label(self) -> str:
        """What the user calls it."""
        return self.name or self.path.stem


def is_osm(path: Path) -> bool:
    """Return whether a file is OpenStreetMap XML or PBF."""
    if path.is_dir():
        return False
    with path.open("rb") as file:
        return re.search(rb"<osm[\s>]|^.{0,20}OSMHeader", file.read(1024), re.DOTALL) is not None


def check_path(path: Path, source: Source) -> None:
    """Refuse a path that pyogrio would cut up like a URL, and so open another file or none."""
    for character, name in _URL_MARKS.items():
        if character in str(path) and vsi_path(path) != str(path):
            raise InputError(
                f"{source} has {name} in its path, with which this format cannot be opened. "
                "Rename the file or its folder."
            )


def choose_layer(request: Request) -> Layer:
    """Return the layer that was named, or the only one that fits the input's purpose."""
    source, paths = request.source, _vector_files(request.source.files())
    layers = [layer for path in paths for layer in _layers(path, request)]
    if not layers:
        raise InputError(
            f"{source} holds no layer with geometry. Give a GeoJSON, GeoPackage or Shapefile."
        )
    names = [
        f"{layer.path.name}:{layer.label}"
        if sum(other.label == layer.label for other in layers) > 1
        else layer.label
        for layer in layers
    ]
    listed, option = ", ".join(names[:30]), _LAYER_OPTIONS.get(source.setting)
    if request.layer is not None:
        wanted = request.layer.casefold()
        for layer, name in zip(layers, names, strict=True):
            if wanted in (
                name.casefold(),
                layer.path.name.casefold() * (layer.label == layer.path.stem),
            ):
                return layer
        raise InputError(
            f"{source} has no layer {request.layer!r}. "
            f"Give {option or 'the layer as'} one of: {listed}."
        )
    fitting = _fitting(layers, source.setting)
    usual = _USUAL_NAMES.get(source.setting, f"^{source.setting.replace('_', '.?')}$")
    named = [layer for layer in fitting if re.search(usual, layer.label, re.IGNORECASE)]
    if len(fitting) == 1:
        return fitting[0]
    if len(named) == 1:
        request.warnings.add(f"{source}: of the layers {listed}, {named[0].label} was read.")
        return named[0]
    remedy = f"Choose one with {option}" if option else "Save the one you mean as its own file"
    raise InputError(f"{source} has several layers: {listed}. {remedy}.")


def _vector_files(files: list[Path]) -> list[Path]:
    # A file geodatabase is a folder.
    paths = list(dict.fromkeys(f.parent if f.parent.suffix.lower() == ".gdb" else f for f in files))
    if len(paths) == 1:
        return paths
    likely = [path for path in paths if path.suffix.lower() in _SUFFIXES]
    beside = [path for path in paths if path.suffix.lower() in _LESS_LIKELY_SUFFIXES]
    return likely or beside


def _layers(path: Path, request: Request) -> list[Layer]:
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{request.source}: {path.name} is empty. Save or download it again.")
    if path.is_file() and (is_json(path) or is_parquet(path)):
        return [Layer(path)]
    check_path(path, request.source)
    if path.suffix.lower() in (".kml", ".csv"):
        return [Layer(path)]
    if is_osm(path):
        kinds = {"multipolygons": "MultiPolygon", "points": "Point"}
        return [Layer(path, name, kind) for name, kind in kinds.items()]
    return [Layer(path, name, kind) for name, kind in pyogrio.list_layers(path) if kind]


def _fitting(layers: list[Layer], setting: str) -> list[Layer]:
    """Leave out the layers whose kind of geometry cannot serve, unless that is all of them."""
    unfit = "Point|Line" if setting in _POLYGON_SETTINGS else "Line"
    if setting.endswith(("sites", "stations")):
        unfit = "Polygon|Line"
    return [layer for layer in layers if not re.search(unfit, layer.kind)] or layers
