"""Spread the people of polygons and density rasters over the area."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np
import shapely

from geoplan._arrays import Ints
from geoplan._runtime.feedback import counted
from geoplan.city.demand import DensityDemand, Patches
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs import points
from geoplan.inputs.files import limits
from geoplan.inputs.places import ranks
from geoplan.inputs.rasters.tiles import find_tiles, outline_of, rasters_name_a_crs, read_tiles
from geoplan.inputs.scene import ReadScene
from geoplan.inputs.sources import Source, Window
from geoplan.inputs.users import UserRows
from geoplan.inputs.vector import reprojected
from geoplan.settings import DemandSettings

INDOOR_FATES = {
    "keep": 'kept indoors, with no line of sight. Set demand.indoor_users to "move" or "drop"',
    "move": "moved to the nearest outdoor spot",
    "drop": "left out",
}
OFF_THE_AREA, INDOORS, NOBODY = "off the area", "indoors", "of weight 0"
"""Why users are left out."""
_COUNTS = "head counts"


class _Crowd(NamedTuple):
    """The people of one file."""

    source: Source
    patches: Patches
    measure: str = _COUNTS
    """What the file says of its people."""
    places: Sequence[tuple[str, shapely.Geometry]] = ()
    misses: InputError | None = None
    """What to say if no file is on the area, and this one is not."""


def spread_demand(
    layers: Sequence[UserRows], rasters: Sequence[Source], rules: DemandSettings, scene: ReadScene
) -> DensityDemand:
    """Return the people of all polygons and rasters. Where they overlap, they add up."""
    city, alone = scene.city, len(layers) + len(rasters) == 1
    *turns, last = ranks([*(each.priority for each in layers), np.full(len(rasters), np.inf)])
    crowds = [_of_polygons(*each, scene) for each in zip(layers, turns, strict=True)]
    crowds += [_of_pixels(source, city, int(last[0]), alone) for source in rasters]
    _check(crowds, rules)
    parts: dict[str, list[shapely.Geometry]] = {}
    for name, polygon in (place for crowd in crowds for place in crowd.places):
        parts.setdefault(name, []).append(polygon)
    places = {name: shapely.union_all(own) for name, own in parts.items()}
    patches, is_counted = _joined([each.patches for each in crowds]), crowds[0].measure == _COUNTS
    demand = DensityDemand(city, patches, rules.height_m, rules.indoor_users, is_counted, places)
    subject = crowds[0].source if alone else "--users"
    if demand.indoor_share == 1 and rules.indoor_users == "drop":
        raise InputError(f'{subject} has everyone indoors. Set demand.indoor_users to "move".')
    if demand.indoor_share > 0:
        crowds[0].source.warn(
            f"{subject}: {demand.indoor_share:.1%} of the people are in polygons or pixels with no "
            f"outdoor ground, and are {INDOOR_FATES[rules.indoor_users]}."
        )
    ends = np.cumsum([len(each.patches.people) for each in crowds])
    dropped = np.split(demand.built_over & (rules.indoor_users == "drop"), ends[:-1])
    for crowd, own in zip(crowds, dropped, strict=True):
        crowd.source.account.leave_out(own.sum(), INDOORS)
    points.close([each.source for each in crowds], [int((~own).sum()) for own in dropped])
    return demand


def _check(crowds: Sequence[_Crowd], rules: DemandSettings) -> None:
    first, empty = crowds[0], [each for each in crowds if not len(each.patches.people)]
    if first.misses and all(each.misses for each in crowds):
        raise first.misses
    if rules.outside_users == "keep":
        raise InputError(
            f"{first.source} is not points, so its people off the area cannot be kept. Widen "
            "--area, and remove demand.outside_users."
        )
    remedy = "Check that both are of the same place, and --users-crs"
    if len(empty) == len(crowds):
        raise InputError(f"{first.source} has no people on the area. {remedy}.")
    for each in empty:
        each.source.warn(f"{each.source} has no people on the area. {remedy}.")
    if other := next((each for each in crowds if each.measure != first.measure), None):
        raise InputError(
            f"{first.source} has {first.measure} and {other.source} has {other.measure}, so they "
            "cannot be added up. Give both a column of people."
        )


def _joined(parts: Sequence[Patches]) -> Patches:
    starts = np.cumsum([0, *(len(each.people) for each in parts[:-1])])
    moved = [replace(each, owner=each.owner + n) for each, n in zip(parts, starts, strict=True)]
    return Patches(*(np.concatenate([getattr(p, f.name) for p in moved]) for f in fields(Patches)))


def _of_polygons(users: UserRows, rank: Ints, scene: ReadScene) -> _Crowd:
    source, city = users.source, scene.city
    polygons = reprojected(users.features.force_2d().to_numpy(), users.features.crs, city.crs)
    polygons[~np.isfinite(shapely.bounds(polygons)).all(axis=1)] = shapely.Polygon()
    polygons = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    people = np.where(np.isnan(users.people), users.density * shapely.area(polygons), users.people)
    patches = Patches.of_polygons(polygons, people, users.rate_mbps, city.area, rank)
    is_shaped = shapely.area(polygons) > 0
    source.leave_out((~is_shaped).sum(), "polygon", "without an area")
    source.account.leave_out((is_shaped & (people == 0)).sum(), NOBODY)
    source.account.leave_out((is_shaped & (people > 0)).sum() - len(patches.people), OFF_THE_AREA)
    misses, measure = None, "densities" if np.isnan(users.people).all() else _COUNTS
    if not shapely.intersects(city.area, polygons).any():
        misses = scene.window.misses(source, tuple(users.features.total_bounds), users.features.crs)
    elif people.any() and (share := 1 - patches.people.sum() / people.sum()) > 0.0005:
        source.warn(f"{source}: {share:.1%} of the people are off the area and left out.")
    if np.isnan(users.people).all() and (users.density == 1).all():
        measure = "no column of people"
        source.warn(
            f"{source} has no column of people, so all its polygons are equally dense. Name one "
            "with --weight-column."
        )
    places = [(name, each) for name, each in zip(users.names, polygons, strict=True) if name]
    return _Crowd(source, patches, measure, places, misses)


def _of_pixels(source: Source, city: City, rank: int, alone: bool) -> _Crowd:
    tiles = find_tiles(
        source, None if not alone and rasters_name_a_crs(source) else source.given_crs()
    )
    window = Window.around(city.area, city.crs, margin_m=1)
    source.account.open("pixel")  # Those with people, in the window that is read.
    if not alone and not outline_of(tiles, city.crs).intersects(window.box):
        none = np.zeros(0)
        return _Crowd(source, Patches.of_polygons(np.zeros(0, object), none, none, city.area))
    grid = read_tiles(tiles, window, "nearest")
    peopled = int((grid.values > 0).sum())
    remedy = "Resample it to larger pixels"
    limits.check_limit(source, peopled, limits.MAX_FEATURES, "pixels with people", remedy)
    if negative := int((grid.values < 0).sum()):
        source.warn(f"{source}: taken as empty: {counted(negative, 'negative pixel')}.")
    if np.isposinf(grid.values).any():
        raise InputError(f"{source} has infinite values. Set them to nodata.")
    patches = Patches.of_pixels(grid, city.area)
    source.account.saw(peopled + negative)
    source.account.leave_out(negative, "with a negative value")
    source.account.leave_out(peopled - len(patches.people), OFF_THE_AREA)
    return _Crowd(source, replace(patches, rank=patches.rank + rank))
