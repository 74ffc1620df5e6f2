"""Put the users of all files into the city, as points or as people spread over the ground."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import shapely

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import counted
from geoplan.city.demand import (
    AreaDemand,
    Demand,
    PointDemand,
    Sample,
    is_outdoors,
    nearest_outdoors,
)
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs import points
from geoplan.inputs.accounts import FAR
from geoplan.inputs.area import users_set_the_area
from geoplan.inputs.crowds import INDOOR_FATES, INDOORS, NOBODY, OFF_THE_AREA, spread_demand
from geoplan.inputs.identities import FileIds, distinct_ids
from geoplan.inputs.places import ranks
from geoplan.inputs.scene import EDGE_M, ReadScene
from geoplan.inputs.sources import Sources
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spreadsheet import warn_of_order
from geoplan.inputs.users import UserRows, check_chosen_columns, read_users, warn_of_copies
from geoplan.settings import DemandSettings


def read_demand(
    sources: Sources, rules: DemandSettings, scene: ReadScene
) -> tuple[Demand, ReadScene]:
    """Return the demand, and the scene, widened to hold any users who are kept off the area."""
    if not (files := points.opened(sources.each("users"))):
        return AreaDemand(scene.city, rules.height_m), scene
    rasters = list(filter(points.is_density_raster, files))
    layers = [read_users(file, len(files) > 1) for file in files if file not in rasters]
    check_chosen_columns(layers)
    warn_of_copies(layers)
    for n, users in enumerate(layers):
        if (column := users.features.attrs.get("order_assumed")) and users_set_the_area(sources):
            warn_of_order(users.source, column)
        turned = points.right_way_round(users.features, users.source, scene.city)
        layers[n] = replace(users, features=turned)
    spread = [*(each.source for each in layers if not each.are_points), *rasters]
    if len(spread) == len(files):
        return spread_demand(layers, rasters, rules, scene), scene
    if spread:
        raise InputError(
            f"{next(each.source for each in layers if each.are_points)} is points, which cannot "
            f"be added to the polygons or pixels of {spread[0]}. Draw the points as small "
            "polygons with their people, or plan for each in turn."
        )
    keep_outside = (rules.outside_users or ("drop" if sources.get("area") else "keep")) == "keep"
    return _point_demand(layers, rules, scene, keep_outside)


def _point_demand(
    layers: Sequence[UserRows], rules: DemandSettings, scene: ReadScene, keep_outside: bool
) -> tuple[PointDemand, ReadScene]:
    xys = [points.positions(each.features, scene.city) for each in layers]
    if not any(_reach(xy, scene.city)[0 if keep_outside else 1].any() for xy in xys):
        features = layers[0].features
        raise scene.window.misses(layers[0].source, tuple(features.total_bounds), features.crs)
    kepts = [
        _on_the_area(*each, scene.city, keep_outside) for each in zip(layers, xys, strict=True)
    ]
    xy = np.vstack(xys)[np.concatenate(kepts)]
    extent = shapely.box(*xy.min(axis=0) - 1, *xy.max(axis=0) + 1)
    if not scene.window.box.covers(extent):
        scene = scene.covering(extent.union(scene.window.box))
    for users, xy, kept in zip(layers, xys, kepts, strict=True):
        kept &= _on_terrain(users, xy, kept, scene, rules)
        kept &= _to_serve(users, xy, kept, scene.city, rules)
    points.close([each.source for each in layers], [int(kept.sum()) for kept in kepts])
    return _points(layers, np.vstack(xys), np.concatenate(kepts), scene.city, rules), scene


def _some(users: UserRows, which: Bools) -> str:
    """Write how many users these are, and which comes first."""
    first = users.ids[int(np.argmax(which))]
    return f"{int(which.sum()):,} of {counted(len(which), 'user')} (first: id {first})"


def _reach(xy: Floats, city: City) -> tuple[Bools, Bools]:
    """Return which points are near the area, and which are on it."""
    near = points.is_nearby(xy, city)
    inside = near.copy()
    inside[near] = shapely.intersects_xy(city.area.buffer(EDGE_M), *xy[near].T)
    return near, inside


def _on_the_area(users: UserRows, xy: Floats, city: City, keep_outside: bool) -> Bools:
    source, (near, inside) = users.source, _reach(xy, city)
    if keep_outside and not near.all():
        raise InputError(
            f"{source}: {Fields(source, users.features).where(~near)} is more than "
            f"{points.MAX_STANDOFF_M / 1000:g} km from the area. Correct it, or set "
            'demand.outside_users to "drop".'
        )
    if not inside.all():
        fate, other = ("kept", "drop") if keep_outside else ("left out", "keep")
        source.warn(
            f"{source}: off the area and {fate}: {_some(users, ~inside)}. Set "
            f'demand.outside_users to "{other}" to change that.'
        )
    if keep_outside:
        return near
    source.account.leave_out((~near).sum(), FAR)
    source.account.leave_out((near & ~inside).sum(), OFF_THE_AREA)
    return inside


def _on_terrain(
    users: UserRows, xy: Floats, kept: Bools, scene: ReadScene, rules: DemandSettings
) -> Bools:
    source, off = users.source, kept.copy()
    off[kept] = ~scene.has_ground(xy[kept])
    if off.any() and rules.outside_users == "keep":
        raise InputError(
            f"{source}: there is no terrain under {_some(users, off)}. Give more terrain, or set "
            'demand.outside_users to "drop".'
        )
    if off.any():
        source.warn(f"{source}: off the terrain and left out: {_some(users, off)}.")
    source.account.leave_out(off.sum(), "off the terrain")
    return np.asarray(~off)


def _to_serve(users: UserRows, xy: Floats, kept: Bools, city: City, rules: DemandSettings) -> Bools:
    """Return which users count. Those who are moved outdoors get their new place in `xy`."""
    source = users.source
    if (nobody := kept & (users.people == 0)).any():
        source.warn(f"{source}: of weight 0 and left out: {_some(users, nobody)}.")
    source.account.leave_out(nobody.sum(), NOBODY)
    kept = kept & ~nobody
    indoors = kept.copy()
    indoors[kept] = ~is_outdoors(city, xy[kept])
    if indoors.any():
        fate = INDOOR_FATES[rules.indoor_users]
        if rules.indoor_users == "move":
            moved = nearest_outdoors(city, xy[indoors])
            fate += f", up to {np.linalg.norm(moved - xy[indoors], axis=1).max():.1f} m away"
            if stuck := int((~is_outdoors(city, moved)).sum()):
                fate += f", but for {stuck:,} with none in reach"
            xy[indoors] = moved
        elif rules.indoor_users == "drop":
            source.account.leave_out(indoors.sum(), INDOORS)
            kept &= ~indoors
        source.warn(f"{source}: inside a building: {_some(users, indoors)}, {fate}.")
    return np.asarray(kept)


def _points(
    layers: Sequence[UserRows], xy: Floats, kept: Bools, city: City, rules: DemandSettings
) -> PointDemand:
    source = layers[0].source
    subject = source if len(layers) == 1 else source.option
    if not kept.any():
        raise InputError(
            f"{subject} has no user left to serve: all are indoors, off the area or of weight 0. "
            "Check demand.indoor_users and demand.outside_users."
        )
    people = np.concatenate([each.people for each in layers])[kept]
    active_share = rules.active_share or (rules.active_users or people.sum()) / people.sum()
    if active_share > 1:
        source.warn(
            f"demand.active_users is {rules.active_users:,}, but {subject} has only "
            f"{people.sum():,.10g} people. Each is taken to stand for {active_share:.3g}."
        )
    sample = replace(
        Sample.on_ground(city, xy[kept], rules.height_m),
        weight=people * active_share,
        required_rate_mbps=np.concatenate([each.rate_mbps for each in layers])[kept],
        rank=np.concatenate(ranks([each.priority for each in layers]))[kept],
    )
    ids = distinct_ids([FileIds(each.source, each.ids, each.has_ids) for each in layers])
    names = [*compress((name for each in layers for name in each.names), kept)]
    return PointDemand(sample, [*compress(ids, kept)], city.area.area, names, float(active_share))
