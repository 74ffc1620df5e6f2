"""An upper bound on coverage, over every choice of the candidate positions."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from geoplan._arrays import Ints
from geoplan._runtime.feedback import progress
from geoplan.city.point_bitsets import PackedPoints
from geoplan.network.problem import Problem
from geoplan.optimize.placement.covering.integer_program import relax
from geoplan.optimize.placement.covering.matrix import point_sums, recast_matrix, with_candidates
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import Fleet, Layout, PlacementTask
from geoplan.pipeline.planner import Run
from geoplan.radio.propagation import is_traced
from geoplan.results.result import (
    CoverageBound,
)

_PASSES_PER_ROUND = 4
# Keeps the bound above a figure that equals it but was summed in another order.
_ROUNDING = 1e-12


def coverage_bound(problem: Problem, run: Run) -> CoverageBound:
    """Return `upper_bound_share`, and `optimizing_share`: the one figure to compare it with.

    Both are noise-limited coverage of the optimizing sample, each user in the best beam that a
    UAV can form. The bound holds for any choice, of as many UAVs as the plan has, among the
    candidates and the final positions.
    """
    # A traced link can be good at any distance and in any shadow, so no range bounds it usefully.
    if run.placer is None or run.placed is None or is_traced(problem.scenario.radio):
        return {"upper_bound_share": None, "optimizing_share": None}
    progress("Upper bound")
    placer, layout = run.placer, run.placed.layout
    task = _at_best_reach(placer.task, Fleet(problem))
    points = task.open_points(placer.sample)
    covered = np.zeros(len(points.sample), np.int64)
    for own in _covered_by(task, points, layout):
        covered[own] += 1
    missed = float(points.sample.weight[covered == 0].sum()) / placer.total_weight
    unavoidable = missed
    if missed and len(layout.xyz):
        unavoidable = _least_missed(placer, task, points, layout, covered)
    return {
        "upper_bound_share": min(1 - unavoidable + _ROUNDING, 1.0),
        "optimizing_share": max(1 - missed, 0.0),
    }


def _least_missed(
    placer: Placer, task: PlacementTask, points: PackedPoints, layout: Layout, covered: Ints
) -> float:
    """Return a share of the demand that every choice leaves uncovered."""
    matrix = placer.matrix
    if task.kinds != placer.task.kinds or len(points.sample) != len(matrix.weight):
        points = _affordable(placer, task, points, covered)
        matrix = recast_matrix(task, points, placer.total_weight, matrix)
    matrix = with_candidates(matrix, *layout, _covered_by(task, points, layout))
    counts = np.array([kind.count for kind in task.kinds])
    most = relax(matrix, counts, len(layout.xyz), _PASSES_PER_ROUND * task.effort.rounds).bound
    if matrix.even_weight:
        most = np.floor(most / matrix.even_weight + 1e-6) * matrix.even_weight
    return float(matrix.weight.sum() - most)


def _covered_by(task: PlacementTask, points: PackedPoints, layout: Layout) -> list[Ints]:
    return [task.covers(points, xyz, task.kinds[k].reach) for xyz, k in zip(*layout, strict=True)]


def _affordable(
    placer: Placer, task: PlacementTask, points: PackedPoints, covered: Ints
) -> PackedPoints:
    """Return as many of the hardest points as the effort has rays for.

    The rest count as covered, which can only raise the bound.
    """
    sample, matrix = points.sample, placer.matrix
    some = sample.xyz[:: len(sample) // 500 + 1, :2]
    rays = KDTree(placer.spots).query_ball_point(some, task.reach_m, return_length=True).mean()
    budget = placer.task.ray_budget(placer.expected_uavs)
    count = int(task.effort.bound_rays * budget / max(rays, 1))
    if count >= len(sample):
        return points
    every = np.arange(len(matrix.kind))
    seen_from = point_sums(matrix, every, np.ones(len(every)))
    _, twin = KDTree(placer.points.sample.xyz).query(sample.xyz)
    return PackedPoints(sample[np.lexsort((seen_from[twin], covered > 0))[:count]])


def _at_best_reach(task: PlacementTask, fleet: Fleet) -> PlacementTask:
    """Return the task with the ranges of the narrowest beam, which no later stage can exceed."""
    reach_at = partial(fleet.budget.best_reach, canopy=task.airspace.city.canopy is not None)
    kinds = tuple(
        replace(kind, reach=reach_at(power_dbm).within(own.max_range_m or np.inf))
        for kind, own, power_dbm in zip(task.kinds, fleet.types, fleet.power_dbm, strict=True)
    )
    return replace(task, kinds=kinds, fixed=fleet.fixed_cover(reach_at))
