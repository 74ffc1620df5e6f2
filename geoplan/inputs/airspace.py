"""Read no-fly zones."""

from geoplan.city.airspace import Zone
from geoplan.errors import InputError
from geoplan.feedback import Warnings
from geoplan.inputs.scene import ReadScene
from geoplan.inputs.sources import Source, Sources
from geoplan.inputs.vector import polygon_parts, read_layer, to_frame
from geoplan.inputs.window import Window


def read_zones(sources: Sources, scene: ReadScene, warnings: Warnings) -> list[Zone]:
    """Return the zones of every no-fly input that meet the scene."""
    return [z for source in sources.each("no_fly") for z in _read(source, scene.window, warnings)]


def _read(source: Source, window: Window, warnings: Warnings) -> list[Zone]:
    """Return the zones that meet a window, each closed at every height."""
    features = read_layer(source).reset_index(drop=True)
    polygons = polygon_parts(features)
    if len(set(polygons.index)) < len(features):
        raise InputError(f"{source} has features that are not polygons. Draw every zone as one.")
    local = to_frame(polygons, window.crs)
    local = local[local.intersects(window.box)]
    if local.empty:
        warnings.add(f"{source} has no zone near the area. Check that it is the right file.")
    names = local["name"] if "name" in local else local.index + 1
    return [Zone(str(name), outline) for name, outline in zip(names, local.geometry, strict=True)]
