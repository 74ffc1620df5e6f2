"""Read the users: points, polygons or a density raster."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import SilentWarnings, Warnings, counted
from geoplan.city.frame import LONLAT, local_crs
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.points import read_features, swapped
from geoplan.inputs.rasters.tiles import (
    find_tiles,
    outline_of,
    raster_paths,
)
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import Fields, Quantity, stem
from geoplan.inputs.tables.places import table_file
from geoplan.inputs.vector import reprojected
from geoplan.settings import Inputs

_PEOPLE = ("weight", "people", "persons", "population", "pop", "users", "numusers", "usercount")
_MORE_PEOPLE = ("weights", "residents", "inhabitants", "attendees", "headcount", "einwohner")
_WEIGHT = Quantity("weight", (*_PEOPLE, *_MORE_PEOPLE, "count"), option="--weight-column")
_DENSITY = Quantity("density", ("density", "popdensity", "populationdensity", "peopleperkm2"))
_RATE = Quantity(
    "required_rate_mbps",
    ("requiredrate", "rate", "datarate", "bitrate", "minrate", "throughput", "demand"),
    {
        prefix + unit: factor
        for prefix, factor in (("m", 1.0), ("k", 1e-3), ("g", 1e3), ("", 1e-6))
        for unit in ("bps", "bits")
    },
    "--rate-column",
)
# Wide enough to fly over, where the users stand on one spot or in one line.
_MIN_HALF_WIDTH_M = 50.0
_MAX_WEIGHT = 1e12


@dataclass(frozen=True, eq=False)
class UserRows:
    """The features of a users file, as they were read."""

    source: Source
    features: gpd.GeoDataFrame
    ids: list[Any]
    people: Floats
    """NaN for polygons without a count, whose people go by their area."""
    density: Floats
    """Relative people per unit of area, for polygons without a count."""
    rate_mbps: Floats
    """NaN where the scenario's rate applies."""
    are_points: bool


def is_density_raster(source: Source) -> bool:
    """Return whether the users are a raster. GDAL would take a table of points for one too."""
    return not table_file(source) and bool(raster_paths(source))


def read_users(source: Source, settings: Inputs, warnings: Warnings) -> UserRows:
    """Return users that are points or polygons, with their weights and rates."""
    features = read_features(source, settings, warnings)
    fields = Fields(source, features, settings.decimal)
    are_points = _are_points(fields)
    people = _people(fields, settings, are_points, warnings)
    density: Floats = np.ones(len(features))
    if np.isnan(people).all() and (column := fields.find(_DENSITY)):
        density = _filled(fields, column, 0, warnings)
    rate_mbps, ids = _rates_mbps(fields, settings, warnings), _ids(fields, warnings)
    if are_points and (parts := np.asarray(features.count_coordinates())).max() > 1:
        # The people of a multipoint are shared among its points.
        row = np.repeat(np.arange(len(parts)), parts)
        people, density, rate_mbps = (people / parts)[row], density[row], rate_mbps[row]
        ids = [f"{name}.{k + 1}" for name, n in zip(ids, parts, strict=True) for k in range(n)]
        features = features.explode()
    return UserRows(source, features, ids, people, density, rate_mbps, are_points)


def users_outline(source: Source, settings: Inputs) -> shapely.Geometry:
    """Return, in degrees, an area that holds the users: their hull, or the raster's outline."""
    if is_density_raster(source):
        return outline_of(find_tiles(source, source.given_crs(settings)))
    features = read_features(source, settings, SilentWarnings())
    if features.crs.is_geographic and np.abs(features.total_bounds[1::2]).max() > 90:
        features = swapped(features)
    corners = features.geometry.to_crs(LONLAT).get_coordinates().to_numpy()
    if not np.isfinite(corners).all() or np.abs(corners[:, 1]).max() > 90:
        raise InputError(f"{source} has coordinates that are not on Earth. Check --users-crs.")
    crs = local_crs(*corners[len(corners) // 2])
    xy = features.geometry.to_crs(crs).get_coordinates().to_numpy()
    if not np.isfinite(xy).all() or np.ptp(xy, axis=0).max() > 1000 * limits.MAX_SPAN_KM:
        raise InputError(
            f"{source} spans more than {limits.MAX_SPAN_KM} km. Remove stray users, name the "
            "CRS with --users-crs, or give --area."
        )
    hull = shapely.convex_hull(shapely.linestrings(np.vstack([xy, xy[:1]])))
    # Even a wide hull grows a little, so that the users on its rim are inside.
    thin = hull.area <= hull.length * _MIN_HALF_WIDTH_M / 10
    return reprojected(hull.buffer(_MIN_HALF_WIDTH_M if thin else 1.0, quad_segs=4), crs, LONLAT)


def _are_points(fields: Fields) -> bool:
    kinds = fields.frame.geom_type.str.removeprefix("Multi").to_numpy()
    other = (kinds != kinds[0]) | ~np.isin(kinds, ["Point", "Polygon"])
    if other.any():
        raise InputError(
            f"{fields.source}: {fields.where(other)} is a {kinds[other][0]}. Give users as "
            "points only, or as polygons only."
        )
    return bool(kinds[0] == "Point")


def _people(fields: Fields, settings: Inputs, are_points: bool, warnings: Warnings) -> Floats:
    column = fields.find(_WEIGHT, settings.weight_column)
    if column is None:
        return np.full(len(fields.frame), 1.0 if are_points else np.nan)
    if settings.weight_column is None and stem(column) == "count":
        warnings.add(
            f"{fields.source}: {column!r} is taken as the number of people. If it is not, give "
            "--weight-column."
        )
    people = _filled(fields, column, 1 if are_points else 0, warnings)
    if not people.any():
        raise InputError(f"{fields.source} has no people in {column!r}. Check --weight-column.")
    return people


def _filled(fields: Fields, column: str, default: int, warnings: Warnings) -> Floats:
    values = fields.numbers(column)
    fields.refuse((values < 0) | (values > _MAX_WEIGHT), column, "Give 0 or more people")
    if (blank := np.isnan(values)).any():
        warnings.add(
            f"{fields.source}: {column!r} is empty for {counted(int(blank.sum()), 'feature')} "
            f"and is taken as {default}, first at {fields.where(blank)}."
        )
    return np.where(blank, default, values)


def _rates_mbps(fields: Fields, settings: Inputs, warnings: Warnings) -> Floats:
    rate_mbps = fields.read(_RATE, settings.rate_column)
    if column := fields.find(_RATE, settings.rate_column):
        fields.refuse(rate_mbps < 0, column, "Give a rate of 0 or more")
        if settings.rate_column is None and stem(column) in _RATE.stems and column[-1] not in ")]":
            warnings.add(
                f"{fields.source}: {column!r} is taken as the required rate in Mbit/s. Name it "
                "required_rate_mbps if that is right, or something else if it is not."
            )
    return rate_mbps


def _ids(fields: Fields, warnings: Warnings) -> list[Any]:
    ids = fields.ids(("userid", "user"))
    if None in ids or len(set(ids)) < len(ids):
        warnings.add(f"{fields.source} has missing or repeated ids. Each row still counts.")
    index = fields.frame.index
    return [f"{index.name} {n}" if i is None else i for i, n in zip(ids, index, strict=True)]
