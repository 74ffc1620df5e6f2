"""Find the layers of a vector input that are meant: one, or a tile of one in each of its files."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from geoplan._runtime.feedback import first_few
from geoplan.errors import InputError
from geoplan.inputs.formats import LayerRequest, VectorLayer, format_of, is_vector_file
from geoplan.inputs.sources import Source

_LESS_LIKELY_SUFFIXES = {".json", ".csv", ".xml"}
_FEATURES = re.compile(rb'"(coordinates|rings|CityJSON|elements)"|<osm\s|(?i:polygon) ?\(\(|gml:')
_HEAD_BYTES = 2**16
_POLYGON_SETTINGS = {"buildings", "area", "exclude", "flight_area", "fence"}
_USUAL_NAMES = {
    "buildings": r"build|bldg|footprint|b[aâ]timent|geb(ä|ae|a)ude|gebouw|\bpand\b|edifici|byggnad"
    r"|(?<=\d_)(brid|cons|frn)(?=_)",  # PLATEAU's bridges, constructions and street furniture.
    "area": r"^(study.|service.)?area$|^aoi$",
    "sites": r"^(uavs|sites|waypoints)$",
}
_LAYER_OPTIONS = {"buildings": "--layer", "users": "--users-layer"}
# What tells one tile's name from the next: numbers, hashes, and the letters of a grid's square.
_NUMBERING = re.compile(r"[0-9a-f-]{8,}|(?<![a-z])[a-z]{1,2}(?=\d)|\d+|(?<![a-z])[ns][ew](?![a-z])")


class Choice(NamedTuple):
    """The layers to read as one."""

    layers: list[VectorLayer]
    if_stacked: InputError | None = None
    """What to raise if they cover the same ground, where their names do not show them as tiles."""


def choose_layers(request: LayerRequest) -> Choice:
    """Return the layers that were named, or else those that fit the input's purpose."""
    source, paths = request.source, _vector_files(request.source.files())
    layers = [layer for path in paths for layer in _layers(path, source)]
    if not layers:
        raise InputError(
            f"{source} holds no layer with geometry. Give a GeoJSON, GeoPackage or Shapefile."
        )
    if request.layer is not None:
        return Choice(_named(layers, request.layer, source))
    fitting = _fitting(layers, source.setting)
    usual = _USUAL_NAMES.get(source.setting, f"^{source.setting.replace('_', '.?')}$")
    named = [layer for layer in fitting if re.search(usual, layer.label, re.IGNORECASE)]
    chosen = named or fitting
    option = _LAYER_OPTIONS.get(source.setting)
    remedy = f"Choose one with {option}" if option else "Save the one you mean as its own file"
    if len(paths) > 1:
        remedy += f", or repeat {source.option} for each file to add"
    several = InputError(f"{source} has several layers: {_listed(layers)}. {remedy}.")
    if len({layer.path for layer in chosen}) < len(chosen):
        raise several
    if len(chosen) < len(fitting) or (len(paths) > 1 and len(chosen) < len(layers)):
        read = f"{_listed(chosen)} {'was' if len(chosen) == 1 else 'were'} read"
        source.warn(f"{source}: of the layers {_listed(layers)}, {read}.")
    words = (re.sub(f"{usual}|_part", "", layer.label.lower()) for layer in chosen)
    kinds = {re.sub(r"[\W_]", "", _NUMBERING.sub("", each)) for each in words}
    return Choice(chosen, several if len(kinds) > 1 else None)


def _named(layers: Sequence[VectorLayer], name: str, source: Source) -> list[VectorLayer]:
    """Return the layer of a name in each file that has one. ``file:layer`` names only one."""
    found = [
        layer
        for layer in layers
        if name.casefold()
        in (layer.label.casefold(), f"{layer.path.name}:{layer.label}".casefold())
        or (layer.label == layer.path.stem and name.casefold() == layer.path.name.casefold())
    ]
    if not found and len(layers) == 1 and source.is_one_of_several:
        return list(layers)  # The name was meant for another file.
    if not found:
        option = _LAYER_OPTIONS.get(source.setting, "the layer as")
        raise InputError(
            f"{source} has no layer {name!r}. Give {option} one of: {_listed(layers)}."
        )
    return found


def _listed(layers: Sequence[VectorLayer]) -> str:
    return first_few(list(dict.fromkeys(layer.label for layer in layers)), 30)


def _vector_files(files: list[Path]) -> list[Path]:
    # A file geodatabase is a folder.
    paths = list(dict.fromkeys(f.parent if f.parent.suffix.lower() == ".gdb" else f for f in files))
    if len(paths) == 1:
        return paths
    beside = [path for path in paths if path.suffix.lower() in _LESS_LIKELY_SUFFIXES]
    found = [p for p in paths if is_vector_file(p) or (p in beside and _has_features(p))]
    return found or [path for path in beside if path.suffix.lower() != ".xml"]


def _has_features(path: Path) -> bool:
    """Tell a file of features from the metadata and tables that come in a folder with them."""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        is_metadata = re.search(rb"stac_version|MD_Metadata|<metadata", head)
        return bool(_FEATURES.search(head)) and not is_metadata
    return True  # A fault that reading explains.


def _layers(path: Path, source: Source) -> list[VectorLayer]:
    if path.is_file() and path.stat().st_size == 0:
        raise InputError(f"{source}: {path.name} is empty. Save or download it again.")
    return format_of(path).layers(path, source)


def _fitting(layers: list[VectorLayer], setting: str) -> list[VectorLayer]:
    """Leave out the layers whose kind of geometry cannot serve, unless that is all of them."""
    unfit = "Point|Line" if setting in _POLYGON_SETTINGS else "Line"
    if setting.endswith(("sites", "stations")):
        unfit = "Polygon|Line"
    return [layer for layer in layers if not re.search(unfit, layer.kind)] or layers
