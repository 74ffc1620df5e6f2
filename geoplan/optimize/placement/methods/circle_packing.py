"""Placement by circle packing, after Namvar and Afghah."""

import math

import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted, progress
from geoplan.city.environment import Environment, estimate_environment
from geoplan.errors import InputError
from geoplan.network.problem import Problem
from geoplan.optimize.placement.fleet import Fleet
from geoplan.optimize.placement.methods import PlacementMethod
from geoplan.optimize.placement.packing.altitude import CellDiscs
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import PlacementResult, PlacementTask
from geoplan.radio.statistical_radius import cell_radius_m
from geoplan.radio.units import to_db

_SHRINK = 0.98
_SMALLEST_M = 5.0
_OTHER_METHOD = "--method search lets cells overlap and reach past the area's edge."


def circle_packing(problem: Problem, placer: Placer, uavs: int) -> PlacementResult:
    """Pack at most `uavs` raw discs into the area, then set each height by what it really sees."""
    progress("Circle packing")
    scenario, task = problem.scenario, placer.task
    environment = estimate_environment(
        problem.city, scenario.flight.ceiling_m, scenario.demand.height_m, scenario.seed
    )
    radius_m = _radii_by_level(problem, task, environment)
    raw = CellDiscs(task, radius_m, _fixed_discs(problem, task, environment), placer.spots, uavs)
    cells = _shrunk(problem, raw) if all(room.is_empty for room in raw.rooms) else raw
    packing = cells.search()
    if not len(packing.size):
        _explain_empty(problem, cells)
    elif len(packing.size) < cells.packer.most or (cells is raw and _too_wide(cells)):
        wanted = min(uavs, sum(kind.count for kind in task.kinds))
        wide = _too_wide(cells)
        problem.warnings.add(
            f"Circle packing placed {counted(len(packing.size), 'UAV')} of {wanted:,}, with raw "
            f"radii of up to {cells.best_m[packing.size].max():,.0f} m. "
            + (f"The discs of {counted(wide, 'type')} are too wide for the area. " if wide else "")
            + _OTHER_METHOD
        )
    if not len(packing.size):
        return PlacementResult(
            cells.layout(packing, packing.size), _share(problem, cells.fixed, 0.0)
        )
    levels = cells.raw_levels(packing, radius_m)
    discs_m2 = float(np.pi * (cells.radius_m[packing.size, levels] ** 2).sum())
    return PlacementResult(
        cells.layout(packing, levels),
        _share(problem, cells.fixed, discs_m2),
        cells.layout(packing, cells.true_levels(packing, levels, placer.dense_sample)),
    )


def _radii_by_level(problem: Problem, task: PlacementTask, environment: Environment) -> Floats:
    fleet, user_m = Fleet(problem), problem.scenario.demand.height_m
    radius_m = np.array(
        [
            cell_radius_m(
                environment, fleet.budget, dbm, kind.reach, task.airspace.levels_m, user_m
            )
            * task.allowed_levels(n)
            for n, (kind, dbm) in enumerate(zip(task.kinds, fleet.power_dbm, strict=True))
        ]
    )
    if not radius_m.any():
        raise InputError(
            "Circle packing has no discs to pack: in this environment no UAV reaches the ground "
            "from any height allowed. Lower --min-height, raise the radio's power or range, or "
            "use --method search."
        )
    return radius_m


def _fixed_discs(problem: Problem, task: PlacementTask, environment: Environment) -> Floats:
    """Return (x, y, raw radius) for each fixed site, at the height that it has."""
    if problem.fixed is None:
        return np.empty((0, 3))
    fleet, xyz, user_m = Fleet(problem), problem.fixed.xyz, problem.scenario.demand.height_m
    powers_dbm = map(to_db, fleet.brought(problem.fixed).max_power_mw)
    heights_m = (xyz[:, 2] - problem.city.ground_m(xyz))[:, None]
    radius_m = [
        cell_radius_m(environment, fleet.budget, dbm, reach, height_m, user_m)
        for dbm, (_, reach), height_m in zip(powers_dbm, task.fixed, heights_m, strict=True)
    ]
    return np.column_stack([xyz[:, :2], np.ravel(radius_m)])


def _shrunk(problem: Problem, raw: CellDiscs) -> CellDiscs:
    """Return the cells under the largest limit on their radius that lets the most of them fit."""
    best, best_count = raw, 0
    wanted = min(raw.most, sum(kind.count for kind in raw.task.kinds))
    cap_m = min(float(raw.best_m.max()), math.sqrt(problem.city.area.area / math.pi))
    while best_count < wanted and cap_m > max(raw.task.spacing_m / 2, _SMALLEST_M):
        cells = raw.capped(cap_m)
        packer = cells.packer
        # Checking the flight limits is slow, so try without them first.
        if len(packer.pack(packer.first).size) > best_count:
            count = len(cells.pack(packer.first).size)
            best, best_count = (cells, count) if count > best_count else (best, best_count)
        cap_m *= _SHRINK
    if best_count:
        problem.warnings.add(
            f"No raw disc fits inside the area: the radius is up to {raw.best_m.max():,.0f} m. "
            f"Circle packing used {best.best_m.max():,.0f} m, at which "
            f"{counted(best_count, 'disc')} can be placed. {_OTHER_METHOD}"
        )
    return best


def _too_wide(cells: CellDiscs) -> int:
    return sum(room.is_empty and r > 0 for room, r in zip(cells.rooms, cells.best_m, strict=True))


def _explain_empty(problem: Problem, cells: CellDiscs) -> None:
    """Say why nothing was placed: a warning if fixed sites make a plan anyway, else an error."""
    if (cells.value <= 0).all():
        reason = (
            "no disc covers enough of the area to be worth its price. Lower "
            "placement.cost_weight and placement.power_weight_per_w."
        )
    else:
        apart = ", apart from those of the fixed sites," if problem.fixed else ""
        reason = f"no disc fits inside the area{apart} with a legal center. {_OTHER_METHOD}"
    if not problem.fixed:
        raise InputError(f"Circle packing placed no UAV: {reason}")
    problem.warnings.add(f"Circle packing placed no UAV: {reason}")


def _share(problem: Problem, fixed: Floats, discs_m2: float) -> float:
    """Return the share of the area under the new discs and those of the fixed sites."""
    area = problem.city.area
    theirs = shapely.union_all(
        shapely.buffer(shapely.points(fixed[:, :2]), fixed[:, 2], quad_segs=64)
    )
    return min(float((discs_m2 + (theirs & area).area) / area.area), 1.0)


METHOD = PlacementMethod(circle_packing, order=4)
