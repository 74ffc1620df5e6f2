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
_DESCRIBED = (".shp", ".aux", ".tif", ".gpkg")
_FEATURES = re.compile(rb'"(coordinates|rings|arcs|CityObjects|elements)"|<osm\s|<gml:')
_GEOMETRY_COLUMN = rb"(?i)\b(wkt|geometry|geom|the_geom)\b"
_BLOCK_BYTES = 2**20
_PARTS = re.compile(r"building.?parts?$", re.IGNORECASE)
_STRUCTURES = re.compile(
    r"(?<![a-z])(mast|tower|chimney|pylon|turbine|crane|obstacle)s?(?![a-z])", re.IGNORECASE
)
_POLYGON_SETTINGS = {"buildings", "area", "exclude", "flight_area", "fence"}
_USUAL_NAMES = {
    "buildings": r"build|bldg|footprint|b[aâ]timent|geb(ä|ae|a)ude|gebouw|\bpand\b|edifici|byggnad"
    r"|(?<=\d_)(brid|cons|frn)(?=_)",  # PLATEAU's bridges, constructions and street furniture.
    "area": r"^(study.|service.)?area$|^aoi$",
    "sites": r"^(uavs|sites|waypoints)$",
    "users": r"^(users|waypoints)$",
    "fixed_sites": r"^(fixed.?sites|waypoints)$",
    "ground_stations": r"^((ground.?)?stations|waypoints)$",
    "launch_sites": r"^(launch.?sites|waypoints)$",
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
    source, paths = request.source, _vector_files(request.source)
    layers = [layer for path in paths for layer in _layers(path, source)]
    if not layers:
        raise InputError(
            f"{source} holds no layer with geometry. Give a GeoJSON, GeoPackage or Shapefile."
        )
    if request.layer is not None:
        return Choice(_named(layers, request.layer, source))
    fitting = _fitting(layers, source.setting)
    usual = _USUAL_NAMES.get(source.setting, f"^{source.setting.replace('_', '.?')}$")
    chosen = [layer for layer in fitting if re.search(usual, layer.label, re.IGNORECASE)] or fitting
    if source.setting == "exclude" and len({layer.path for layer in fitting}) == len(fitting):
        return Choice(fitting)  # Exclusions add up, wherever they lie.
    if len(paths) > 1:
        chosen = [layer for layer in fitting if layer in chosen or not _kind(layer, "")]
    option = _LAYER_OPTIONS.get(source.setting)
    remedy = f"Choose one with {option}" if option else "Save the one you mean as its own file"
    if len(paths) > 1:
        remedy += f", or repeat {source.option} for each file to add"
    several = InputError(f"{source} has several layers: {_listed(layers)}. {remedy}.")
    whole = [layer for layer in chosen if not _PARTS.search(layer.label)] or chosen
    if len({layer.path for layer in whole}) < len(whole):
        raise several
    kinds = {_kind(layer, usual) for layer in whole}
    # One name with two endings is more likely one layer in two formats than two tiles.
    is_copied = len({(x.label, x.path.suffix) for x in whole}) > len({x.label for x in whole})
    if source.setting == "buildings":
        chosen = [layer for layer in layers if layer in chosen or _STRUCTURES.search(layer.label)]
    passed = layers if len(paths) > 1 else fitting
    if unread := [layer for layer in passed if layer not in chosen]:
        source.warn(f"{source}: read {_listed(chosen)}, and left unread {_listed(unread)}.")
    return Choice(chosen, several if len(kinds) > 1 or is_copied else None)


def _kind(layer: VectorLayer, usual: str) -> str:
    """Return what a layer's name says beyond its number and the usual name for its input."""
    words = _NUMBERING.sub("", re.sub(usual, "", layer.label.lower()))
    return re.sub(r"[\W_]|tile", "", words)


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


def _vector_files(source: Source) -> list[Path]:
    """Return an input's only file, or those of its files that hold features."""
    # A file geodatabase is a folder.
    files = (f.parent if f.parent.suffix.lower() == ".gdb" else f for f in source.files())
    if len(paths := list(dict.fromkeys(files))) == 1:
        return paths
    doubtful = [
        path
        for path in paths
        if path.suffix.lower() in _LESS_LIKELY_SUFFIXES
        and not (is_vector_file(path) or Path(path.stem).suffix.lower() in _DESCRIBED)
    ]
    found = [p for p in paths if is_vector_file(p) or (p in doubtful and _has_features(p))]
    if found and (others := [path.name for path in doubtful if path not in found]):
        source.warn(f"{source}: found no outlines in {first_few(others)}, so left that unread.")
    return found or [path for path in doubtful if path.suffix.lower() != ".xml"]


def _has_features(path: Path) -> bool:
    """Tell a file of features from the metadata and tables that come in a folder with them."""
    with suppress(OSError), path.open("rb") as file:
        text = file.read(_BLOCK_BYTES).replace(b"\0", b"")
        if re.search(rb"stac_version|MD_Metadata|<metadata", text):
            return False
        if path.suffix.lower() == ".csv" and re.search(_GEOMETRY_COLUMN, text.partition(b"\n")[0]):
            return True
        # JSON may have its members in any order.
        while text and not _FEATURES.search(text):
            if not (block := file.read(_BLOCK_BYTES)):
                return False
            text = text[-20:] + block.replace(b"\0", b"")
    return True  # Also if it is empty or cannot be opened, which reading explains.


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
