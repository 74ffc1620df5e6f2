"""The spots over which placement tries UAVs."""

import math

import numpy as np
import shapely
from scipy.spatial import KDTree

from geoplan._arrays import Floats
from geoplan.city.demand import Sample
from geoplan.errors import InputError
from geoplan.optimize.placement.task import PlacementTask

_FINEST_M = 8.0
_MAX_SPOTS = 400_000
_ENOUGH_SPOTS = 400
_SPOTS_PER_USER = 60
_PROBES = 300
# Keeps both users of a crossing in range through the rounding of a saved position.
_SPARE_M = 0.05


def candidate_spots(task: PlacementTask, sample: Sample, uavs: int) -> tuple[Floats, float]:
    """Return spots with a legal height, as many as the effort affords, and their spacing."""
    region = task.airspace.region()
    if task.tethers is not None:
        region = region.intersection(task.tethers.region())
    if region.area == 0:
        raise _nowhere(task)
    low, high = sample.xyz[:, :2].min(axis=0), sample.xyz[:, :2].max(axis=0)
    useful = region.intersection(shapely.box(*low - task.reach_m, *high + task.reach_m))
    if useful.area > 0 and task.hops is None and task.tethers is None:  # Relays may hover anywhere.
        try:
            return _legal_lattice(task, useful, sample, uavs)
        except InputError:
            if useful.equals(region):
                raise
    return _legal_lattice(task, region, sample, uavs)


def _legal_lattice(
    task: PlacementTask, region: shapely.Geometry, sample: Sample, uavs: int
) -> tuple[Floats, float]:
    probes = lattice(region, math.sqrt(region.area / _PROBES))
    probes = probes[:: len(probes) // _PROBES + 1]
    some = sample.xyz[:: len(sample) // 2000 + 1, :2]
    in_reach = np.linalg.norm(probes[:, None] - some, axis=2) <= task.reach_m
    spots = min(task.ray_budget(uavs) / max(in_reach.mean() * len(sample), 1), _MAX_SPOTS)
    if task.demand.is_points:
        spots = min(spots, _SPOTS_PER_USER * (len(sample) + 200))
    spacing_m = max(math.sqrt(region.area / spots), min(_FINEST_M, task.reach_m / 12))
    special = []
    if task.demand.is_points and len(sample) <= spots / 2:
        # Straight overhead is the one spot sure to see a user in a narrow yard.
        special += [sample.xyz, _crossings(task, sample, spots / 2)]
    special += [task.hops.stations] if task.hops else []
    special += [task.tethers.sites] if task.tethers else []
    while True:
        xy = np.vstack([lattice(region, spacing_m), *(points[:, :2] for points in special)])
        legal = np.concatenate(
            [_has_level(task, part) for part in np.array_split(xy, len(xy) // 20_000 + 1)]
        )
        # Where little airspace is legal, the lattice can afford to be finer, and has to be.
        if (
            legal.sum() >= min(_ENOUGH_SPOTS, spots / 4)
            or spacing_m < 1
            or len(xy) > _MAX_SPOTS / 4
        ):
            break
        spacing_m /= 2
    if not legal.any():
        raise _nowhere(task)
    return xy[legal], spacing_m


def _crossings(task: PlacementTask, sample: Sample, most: float) -> Floats:
    """Return the spots that just reach two users, and those midway, if there are at most `most`.

    On open ground some best layout uses only the former, and a lattice misses the tight ones.
    """
    xy, found = sample.xyz[:, :2], [np.empty((0, 2))]
    tree, height_m = KDTree(xy), np.median(sample.xyz[:, 2] - task.airspace.city.ground_m(xy))
    for k, kind in enumerate(task.kinds):
        climb_m = np.abs(task.airspace.levels_m[task.allowed_levels(k)] - height_m).min(
            initial=np.inf
        )
        radius_m = math.sqrt(max(kind.reach.los_m**2 - climb_m**2, 0)) - _SPARE_M
        if not 0 < radius_m < math.inf:
            continue
        if 1.5 * (tree.count_neighbors(tree, 2 * radius_m) - len(xy)) > most / len(task.kinds):
            continue
        one, other = xy[tree.query_pairs(2 * radius_m, output_type="ndarray").T]
        middle, half = (one + other) / 2, (other - one) / 2
        squared = (half**2).sum(axis=1, keepdims=True).clip(1e-12)
        aside = half[:, ::-1] * (1, -1) * np.sqrt(np.maximum(radius_m**2 / squared - 1, 0))
        found += [middle, middle + aside, middle - aside]
    return np.unique(np.vstack(found), axis=0)


def lattice(region: shapely.Geometry, spacing_m: float) -> Floats:
    """Return a triangular lattice in a region, with points along its rim and in every part."""
    west, south, east, north = region.bounds
    side_m = spacing_m * math.sqrt(2 / math.sqrt(3))
    y = np.arange(south + side_m / 4, north, side_m * math.sqrt(3) / 2)
    # Rows are cut by the region first, so a thin or scattered one costs only its own points.
    rows = shapely.linestrings([[(west, v), (east, v)] for v in y]) if len(y) else []
    runs, row = shapely.get_parts(shapely.intersection(rows, region), return_index=True)
    spots = []
    for (start, _, end, _), index in zip(shapely.bounds(runs).reshape(-1, 4), row, strict=True):
        if start < end:
            origin = west + side_m * (index % 2) / 2
            x = origin + side_m * np.arange(
                math.ceil((start - origin) / side_m), (end - origin) / side_m
            )
            spots.append(np.column_stack([x, np.full(len(x), y[index])]))
    for rim in shapely.get_parts(region.buffer(-0.01).boundary):
        along_m = np.arange(0, rim.length, spacing_m)
        spots.append(shapely.get_coordinates(shapely.line_interpolate_point(rim, along_m)))
    spots.append(shapely.get_coordinates(shapely.point_on_surface(shapely.get_parts(region))))
    return np.vstack(spots)


def _has_level(task: PlacementTask, xy: Floats) -> np.ndarray:
    flown = np.any([task.allowed_levels(kind) for kind in range(len(task.kinds))], axis=0)
    return np.asarray((task.legal_levels(xy)[1] & flown).any(axis=1))


def _nowhere(task: PlacementTask) -> InputError:
    airspace, flight = task.airspace, task.airspace.flight
    if airspace.region().is_empty and airspace.zones:
        cause = "no-fly zones cover the whole flight area. Check --no-fly, or widen --flight-area"
    elif airspace.region().is_empty:
        cause = "the flight area is less than a meter wide. Widen --flight-area"
    elif task.tethers is not None:
        cause = (
            f"no cable of {task.tethers.length_m:g} m reaches a position within the flight limits. "
            "Give a longer --tether-length, lower --min-height, or move the launch sites"
        )
    else:
        zones = " and outside the no-fly zones" if airspace.zones else ""
        cause = (
            f"no position from {flight.min_height_m:g} to {flight.ceiling_m:g} m above the ground "
            f"is {flight.clearance_m:g} m clear of obstacles{zones}. "
            "Raise --ceiling, lower --clearance or widen --flight-area"
        )
    return InputError(f"There is no legal place to fly: {cause}.")
