"""Read the points that a user brings: UAV positions, ground stations and launch sites."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import counted
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.points import is_nearby, positions, read_points, right_way_round
from geoplan.inputs.scene import ReadScene
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import LENGTH_UNITS, Fields, Quantity, named, stem
from geoplan.network.problem import DEFAULT_TYPE, GroundSites, Sites
from geoplan.settings import UavType

UAV_INPUTS, GROUND_INPUTS = ("sites", "fixed_sites"), ("ground_stations", "launch_sites")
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


def read_sites(source: Source, scene: ReadScene) -> Fields:
    """Return an input's points, each with an `id`, and heights and powers as numbers."""
    given, city = Fields(source, read_points(source)), scene.city
    columns = _uav_columns(given) if source.setting in UAV_INPUTS else _ground_columns(given)
    points = right_way_round(given.frame.assign(**columns), source, city)
    if (far := ~is_nearby(positions(points, city), city)).any():
        remedy = f"Check where {source.point_noun} {points['id'][far].iloc[0]} is, and --sites-crs"
        raise scene.window.misses(source, tuple(points.total_bounds), points.crs, remedy)
    return Fields(source, points)


def check_terrain(read: Fields, scene: ReadScene) -> None:
    """Refuse a point of `read_sites` that has no terrain under it."""
    source, points = read.source, read.frame
    if (off := ~scene.has_ground(positions(points, scene.city))).any():
        raise InputError(
            f"{source}: there is no terrain under {source.point_noun} {points['id'][off].iloc[0]}, "
            "so its height above the ground is unknown. Give a --dtm that covers it."
        )


def place_sites(read: Fields, city: City, fleet: Sequence[UavType]) -> Sites:
    """Return the sites of `read_sites` in the city's frame, at their absolute altitudes."""
    source, points = read.source, read.frame
    xy = positions(points, city)
    altitude_m = city.ground_m(xy) + points["height_agl_m"].to_numpy(float)
    if city.terrain is not None:
        given_m = points["altitude_amsl_m"].to_numpy(float)
        if differing := int((np.abs(altitude_m - given_m) > _HEIGHTS_AGREE_M).sum()):
            source.warn(
                f"{source}: on this terrain, height_agl_m and altitude_amsl_m disagree for "
                f"{counted(differing, 'site')}. height_agl_m is used."
            )
        altitude_m = np.where(np.isnan(altitude_m), given_m, altitude_m)
    if np.isnan(altitude_m).any():
        raise InputError(
            f"{source}: site {points['id'][np.isnan(altitude_m)].iloc[0]} has no height. Give "
            "height_agl_m or, with --dtm, altitude_amsl_m."
        )
    # Another type than the fleet's may be a slip, such as Heavy for heavy.
    names = [kind.name for kind in fleet]
    if fleet and (others := sorted(set(points["type"]) - {*names, DEFAULT_TYPE})):
        source.warn(
            f"{source}: the fleet has no type {', '.join(map(repr, others[:5]))}, so the radio's "
            f"own power and range apply. Its types are {', '.join(map(repr, names))}."
        )
    return Sites(
        points["id"].tolist(),
        points["type"].tolist(),
        np.column_stack([xy, altitude_m]),
        points["max_tx_power_dbm"].to_numpy(float, copy=True),
        points["tx_power_dbm"].to_numpy(float, copy=True),
    )


def flown_and_fixed(sites: Sites, fixed: Sites | None, read: Fields) -> tuple[Sites, Sites | None]:
    """Sort the sites to evaluate into those that fly and those that are there already.

    A plan's uavs.geojson holds its fixed sites too. A site that is in both inputs counts once.
    """
    source, marked = read.source, read.frame["fixed"].to_numpy(bool)
    twice = np.zeros(len(marked), bool)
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
    if only_marked := sites[marked & ~twice].ids:
        source.warn(
            f"{source} marks {counted(len(only_marked), 'site')} as fixed, such as "
            f"{only_marked[0]}. A fixed site is not flown, so no flight limit is checked for it."
        )
    standing = sites[marked | twice].followed_by(fixed)
    return sites[~(marked | twice)], standing if standing.ids else None


def place_ground_sites(read: Fields, city: City) -> GroundSites:
    """Return the points in the city's frame, refusing one that is inside a building."""
    source, points = read.source, read.frame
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


def _uav_columns(fields: Fields) -> dict[str, object]:
    types = fields.texts(named([c for c in fields.frame.columns if stem(c) == "type"], "type"))
    return {
        "id": _ids(fields),
        "type": [name or DEFAULT_TYPE for name in types],
        "height_agl_m": _heights_m(fields, _MAX_HEIGHT_M),
        "altitude_amsl_m": fields.within(_ABOVE_SEA, -_MAX_HEIGHT_M, _MAX_HEIGHT_M),
        "max_tx_power_dbm": fields.within(_MAX_POWER, *_POWER_RANGE_DBM),
        "tx_power_dbm": fields.within(_POWER, *_POWER_RANGE_DBM),
        "fixed": _are_fixed(fields) if fields.source.setting == "sites" else True,
    }


def _ground_columns(fields: Fields) -> dict[str, object]:
    height_m, ids = _heights_m(fields, _MAX_MAST_M), _ids(fields)
    if fields.source.setting == "launch_sites":
        height_m = np.nan_to_num(height_m, nan=_DRUM_HEIGHT_M)
    if np.isnan(height_m).any():
        raise InputError(
            f"{fields.source}: station {ids[np.isnan(height_m)].iloc[0]} has no height. Give "
            "height_agl_m, the height of its antenna above the ground."
        )
    highest_m = np.fmax(fields.within(_MAST, 0, _MAX_MAST_M), height_m)
    return {"id": ids, "height_agl_m": height_m, "max_height_agl_m": highest_m}


def _ids(fields: Fields) -> pd.Series:
    """Return the sites' ids, which must all differ."""
    stems = ("siteid", "uavid", "site", "uav", "station")
    ids = pd.Series(fields.ids(stems), fields.frame.index, dtype=object)
    if (bad := np.asarray(ids.isna() | ids.duplicated())).any():
        raise InputError(
            f"{fields.source}: {fields.where(bad)} has a missing or repeated id. "
            f"Give every {fields.source.point_noun} its own."
        )
    return ids


def _heights_m(fields: Fields, most_m: float) -> Floats:
    """Fall back on a plain `height`. A plain `altitude` or `z` could count from anywhere."""
    if fields.find(_ABOVE_GROUND) or fields.find(_ABOVE_SEA):
        return fields.within(_ABOVE_GROUND, 0, most_m)
    if column := fields.find(_HEIGHT):
        fields.source.warn(
            f"{fields.source}: {column!r} is taken as the height above the ground. Name it "
            "height_agl_m or altitude_amsl_m to say which it is."
        )
    return fields.within(_HEIGHT, 0, most_m)


def _are_fixed(fields: Fields) -> Bools:
    column = named(list(fields.frame.columns), "fixed")
    truths = [_TRUTH.get((text or "").casefold()) for text in fields.texts(column)]
    fields.refuse(pd.isna(np.array(truths)), column or "", "Give true or false")
    return np.array(truths, bool)
