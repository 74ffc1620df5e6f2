"""Maximal covering as a mixed-integer program, solved by HiGHS."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, csr_array, eye_array
from scipy.spatial import KDTree

from geoplan._arrays import Floats, Ints
from geoplan.optimize.table import Table
from geoplan.optimize.task import Task

# Lifts shares, and the tiny prices that break ties, clear of the solver's tolerances.
_SCALE = 1e5


class Program(NamedTuple):
    """Some of a table's candidates, and the groups of points that they cover."""

    candidates: Ints
    covers: csr_array
    """(groups, candidates)."""
    weight: Floats
    """Each group's share of the demand."""
    worth: Floats
    """What each candidate earns besides, less its price."""
    sampled: bool
    """Whether the groups are only a sample of the demand."""


class Solution(NamedTuple):
    """The candidates chosen."""

    chosen: Ints
    gap: float
    """The share by which the program's optimum may be better."""


def formulate(
    table: Table, candidates: Ints, sets: csr_array, nonzeros: int, alone_share: float = 0.0
) -> Program:
    """Merge the points that the same candidates cover, and sample the groups if they are many.

    `sets` is the candidates' incidence matrix. What each candidate covers is known exactly, so
    the sample's error in it is handed back, at the `alone_share` that no other UAV would cover.
    """
    by_point = sets.T.tocsr()
    labels = np.random.default_rng(0).integers(0, 2**63, len(candidates), np.uint64)
    signature = by_point.astype(np.uint64) @ labels
    _, first, group = np.unique(signature, return_index=True, return_inverse=True)
    order = np.argsort(first)  # Back in the order of the map, so that a sample is spread evenly.
    covers, weight = by_point[first[order]], np.bincount(group, table.weight)[order].astype(float)
    size = np.diff(covers.indptr)
    worth = covers.T @ (weight * (size == 1)) - table.price[table.kind[candidates]]
    shared = np.flatnonzero((size > 1) & (weight > 0))
    covers, weight, size = covers[shared], weight[shared], size[shared]
    if covers.nnz <= nonzeros:
        return Program(candidates, covers, weight, worth, False)
    chance = weight / (weight * size).sum() * nonzeros
    for _ in range(20):
        chance = np.minimum(chance * nonzeros / (chance * size).sum(), 1)
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    kept, kept_weight = covers[drawn], weight[drawn] / chance[drawn]
    worth += alone_share * (covers.T @ weight - kept.T @ kept_weight)
    return Program(candidates, kept, kept_weight, worth, True)


def solve(
    task: Task, table: Table, program: Program, uavs: int, nodes: int, spaced: bool
) -> Solution | None:
    """Return the best choice found in `nodes` of branch and bound, if there is one.

    Unless `spaced`, UAVs may be too near each other, and fewer than the task asks for.
    """
    groups, count = program.covers.shape
    kinds = table.kind[program.candidates] == np.arange(len(task.kinds))[:, None]
    tree = KDTree(table.xyz[program.candidates])
    pairs = tree.query_pairs(task.spacing_m, output_type="ndarray") if spaced else np.empty((0, 2))
    clashes = csr_array(
        (np.ones(pairs.size), pairs.ravel().astype(np.int64), 2 * np.arange(len(pairs) + 1)),
        (len(pairs), count),
    )
    fleet = csr_array(np.vstack([np.ones(count), kinds]))
    matrix = block_array([[fleet, None], [clashes, None], [-program.covers, eye_array(groups)]])
    upper = np.concatenate(
        [[uavs], [kind.count for kind in task.kinds], np.ones(len(pairs)), np.zeros(groups)]
    )
    lower = np.full(len(upper), -np.inf)
    lower[0] = uavs if spaced and task.all_fly else 0
    found = milp(
        -_SCALE * np.concatenate([program.worth, program.weight]),
        integrality=np.arange(count + groups) < count,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(matrix.tocsc(), lower, upper),
        # The error of a sample dwarfs the last thousandth.
        options={"node_limit": nodes, "mip_rel_gap": 1e-3 if program.sampled else 0.0},
    )
    if found.x is None:
        return None
    gap = 0.0 if found.status == 0 else (found.fun - found.mip_dual_bound) / _SCALE
    return Solution(program.candidates[found.x[:count] > 0.5], gap)
