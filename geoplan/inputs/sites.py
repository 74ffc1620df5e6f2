"""Read the points that a user brings: UAV positions, ground stations and launch sites."""

from collections.abc import Sequence

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import Warnings, counted
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.points import positions, read_points
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import LENGTH_UNITS, Fields, Quantity, named, stem
from geoplan.network.problem import DEFAULT_TYPE, GroundSites, Sites
from geoplan.settings import Inputs, UavType

_ABOVE_GROUND = Quantity(
    "height_agl_m", ("heightagl", "agl", "altitudeagl", "altagl", "heightaboveground"), LENGTH_UNITS
)
_ABOVE_SEA = Quantity(
    "altitude_amsl_m",
    ("altitudeamsl", "amsl", "msl", "altitudemsl", "altamsl", "altmsl", "heightamsl"),
    LENGTH_UNITS,
)
_HEIGHT = Quantity("height", ("height",), LENGTH_UNITS)
_MAX_POWER = Quantity("max_tx_power_dbm", ("maxtxpower", "maxpower"), {"dbm": 1.0})
_POWER = Quantity("tx_power_dbm", ("txpower", "power"), {"dbm": 1.0})
_POWER_RANGE_DBM = (-200, 90)
_MAX_HEIGHT_M = 30_000
_HEIGHTS_AGREE_M = _SAME_PLACE_M = 1.0
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}

_MAST = Quantity("max_height_agl_m", ("maxheightagl", "maxheight", "maxmastheight"), LENGTH_UNITS)
_MAX_MAST_M = 1000
_DRUM_HEIGHT_M = 0.5


def read_site_points(
    source: Source, settings: Inputs | None = None, warnings: Warnings | None = None
) -> gpd.GeoDataFrame:
    """Return the sites as points, with an `id`, a `type`, and heights and powers as numbers."""
    settings, warnings = settings or Inputs(), Warnings() if warnings is None else warnings
    points = read_points(source, settings, warnings)
    fields = Fields(source, points, settings.decimal)
    ids = pd.Series(_ids(fields), points.index, dtype=object)
    type_column = named([c for c in points.columns if stem(c) == "type"], "type")
    types = fields.texts(type_column) if type_column else [None] * len(points)
    columns = {
        "id": ids,
        "type": [name or DEFAULT_TYPE for name in types],
        "height_agl_m": within(fields, _height_quantity(fields, warnings), 0, _MAX_HEIGHT_M),
        "altitude_amsl_m": within(fields, _ABOVE_SEA, -_MAX_HEIGHT_M, _MAX_HEIGHT_M),
        "max_tx_power_dbm": within(fields, _MAX_POWER, *_POWER_RANGE_DBM),
        "tx_power_dbm": within(fields, _POWER, *_POWER_RANGE_DBM),
        "fixed": _are_fixed(fields) if source.setting == "sites" else True,
    }
    sites = points.copy()
    for name, values in columns.items():
        sites[name] = values
    return sites


def place_sites(
    points: gpd.GeoDataFrame, source: Source, city: City, warnings: Warnings | None = None
) -> Sites:
    """Return the sites of `read_site_points` in the city's frame, at their absolute altitudes."""
    xy = positions(points, city)
    altitude_m = city.ground_m(xy) + points["height_agl_m"].to_numpy(float)
    if city.terrain is not None:
        given_m = points["altitude_amsl_m"].to_numpy(float)
        differing = int((np.abs(altitude_m - given_m) > _HEIGHTS_AGREE_M).sum())
        if differing and warnings is not None:
            warnings.add(
                f"{source}: on this terrain, height_agl_m and altitude_amsl_m disagree for "
                f"{counted(differing, 'site')}. height_agl_m is used."
            )
        altitude_m = np.where(np.isnan(altitude_m), given_m, altitude_m)
    if np.isnan(altitude_m).any():
        raise InputError(
            f"{source}: site {points['id'][np.isnan(altitude_m)].iloc[0]} has no height. Give "
            "height_agl_m or, with --dtm, altitude_amsl_m."
        )
    return Sites(
        points["id"].tolist(),
        points["type"].tolist(),
        np.column_stack([xy, altitude_m]),
        points["max_tx_power_dbm"].to_numpy(float, copy=True),
        points["tx_power_dbm"].to_numpy(float, copy=True),
    )


def flown_and_fixed(
    sites: Sites, marked: Bools, fixed: Sites | None, source: Source, warnings: Warnings
) -> tuple[Sites, Sites | None]:
    """Sort the sites to evaluate into those that fly and those that are there already.

    A plan's uavs.geojson holds its fixed sites too. A site that is in both inputs counts once.
    """
    if fixed is not None:
        place_of = dict(zip(map(str, fixed.ids), fixed.xyz, strict=True))
        twice = np.array([str(name) in place_of for name in sites.ids])
        for name, xyz in zip(sites[twice].ids, sites.xyz[twice], strict=True):
            if np.linalg.norm(xyz - place_of[str(name)]) > _SAME_PLACE_M:
                raise InputError(
                    f"{source}: site {name} has the id of one of --fixed-sites, but is somewhere "
                    "else. Give every site of both files its own id."
                )
        # The saved plan's copy has the power that was planned for it.
        again = {*map(str, sites[twice].ids)}
        fixed = fixed[np.array([str(name) not in again for name in fixed.ids])]
    else:
        twice = np.zeros(len(marked), bool)
    if only_marked := sites[marked & ~twice].ids:
        warnings.add(
            f"{source} marks {counted(len(only_marked), 'site')} as fixed, such as "
            f"{only_marked[0]}. A fixed site is not flown, so no flight limit is checked for it."
        )
    standing = sites[marked | twice].followed_by(fixed)
    return sites[~(marked | twice)], standing if standing.ids else None


def _are_fixed(fields: Fields) -> Bools:
    column = named(list(fields.frame.columns), "fixed")
    texts = fields.texts(column) if column else [None] * len(fields.frame)
    truths = [_TRUTH.get((text or "").casefold()) for text in texts]
    fields.refuse(pd.isna(np.array(truths)), column or "", "Give true or false")
    return np.array(truths, bool)


def warn_of_types(
    points: gpd.GeoDataFrame, source: Source, fleet: Sequence[UavType], warnings: Warnings
) -> None:
    """Point out a type that is not the fleet's, which may be a slip such as Heavy for heavy."""
    names = [kind.name for kind in fleet]
    if fleet and (others := sorted(set(points["type"]) - {*names, DEFAULT_TYPE})):
        warnings.add(
            f"{source}: the fleet has no type {', '.join(map(repr, others[:5]))}, so the radio's "
            f"own power and range apply. Its types are {', '.join(map(repr, names))}."
        )


def _ids(fields: Fields) -> list[object]:
    """Return the sites' ids, which must all differ."""
    ids = list(fields.ids(("siteid", "uavid", "site", "uav", "station")))
    listed = pd.Series(ids, dtype=object)
    if (bad := np.asarray(listed.isna() | listed.duplicated())).any():
        raise InputError(
            f"{fields.source}: {fields.where(bad)} has a missing or repeated id. "
            f"Give every {fields.source.point_noun} its own."
        )
    return ids


def _height_quantity(fields: Fields, warnings: Warnings) -> Quantity:
    """Fall back on a plain `height`. A plain `altitude` or `z` could count from anywhere."""
    if fields.find(_ABOVE_GROUND) or fields.find(_ABOVE_SEA):
        return _ABOVE_GROUND
    if column := fields.find(_HEIGHT):
        warnings.add(
            f"{fields.source}: {column!r} is taken as the height above the ground. Name it "
            "height_agl_m or altitude_amsl_m to say which it is."
        )
    return _HEIGHT


def within(fields: Fields, quantity: Quantity, low: float, high: float) -> Floats:
    """Return a quantity's values, refusing any outside a range."""
    values = fields.read(quantity)
    if (bad := (values < low) | (values > high)).any():
        remedy = f"Give {quantity.name} between {low:,} and {high:,}"
        fields.refuse(bad, fields.find(quantity) or quantity.name, remedy)
    return values


def read_anchor_points(source: Source, settings: Inputs, warnings: Warnings) -> gpd.GeoDataFrame:
    """Return points with an `id`, a `height_agl_m` and a `max_height_agl_m`."""
    points = read_points(source, settings, warnings)
    fields = Fields(source, points, settings.decimal)
    height_m = within(fields, _height_quantity(fields, warnings), 0, _MAX_MAST_M)
    if source.setting == "launch_sites":
        height_m = np.nan_to_num(height_m, nan=_DRUM_HEIGHT_M)
    ids = pd.Series(_ids(fields), points.index, dtype=object)
    if np.isnan(height_m).any():
        raise InputError(
            f"{source}: station {ids[np.isnan(height_m)].iloc[0]} has no height. Give "
            "height_agl_m, the height of its antenna above the ground."
        )
    highest_m = np.fmax(within(fields, _MAST, 0, _MAX_MAST_M), height_m)
    return points.assign(id=ids, height_agl_m=height_m, max_height_agl_m=highest_m)


def place_anchors(points: gpd.GeoDataFrame, source: Source, city: City) -> GroundSites:
    """Return the points in the city's frame, refusing one that is inside a building."""
    xy = positions(points, city)
    ground_m, roof_m, _ = city.elevations(xy)
    altitude_m = ground_m + points["height_agl_m"].to_numpy(float)
    if (inside := altitude_m < roof_m).any():
        n, noun = inside.argmax(), source.point_noun
        raise InputError(
            f"{source}: {noun} {points['id'].iloc[n]} is inside a building, whose roof is "
            f"{roof_m[n] - ground_m[n]:.1f} m above the ground there. Move it outdoors or, if it "
            "is on the roof, give a greater height_agl_m."
        )
    highest_m = ground_m + points["max_height_agl_m"].to_numpy(float)
    return GroundSites(points["id"].tolist(), np.column_stack([xy, altitude_m]), highest_m)
