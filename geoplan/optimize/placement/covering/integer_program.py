"""Maximal covering as a mixed-integer program for HiGHS, and its Lagrangian upper bound.

Each point gets a Lagrange multiplier between 0 and its weight. Whatever those are, no fleet covers
more than the weight that they leave, plus the multipliers that its UAVs would collect if each were
alone. The least such figure is that of the linear relaxation. The multipliers are sought by
iterative scaling, with momentum, with a softmax in place of the choice of the best candidates.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, csr_array, eye_array
from scipy.spatial import KDTree

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import counted
from geoplan._runtime.threads import slices
from geoplan.optimize.placement.covering.greedy import (
    GROUNDED,
    Cover,
    GreedyCover,
    can_fly,
    empty_cover,
    gain,
    put,
)
from geoplan.optimize.placement.covering.matrix import (
    CoverageMatrix,
    incidence,
    point_sums,
    set_sums,
)
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import PlacementTask

# Temperatures of the softmax, as shares of what the best candidate collects.
_HOT, _COLD = 0.1, 0.002
_MOMENTUM = 0.9
# Between passes over the whole matrix, only the candidates that collect most are looked at.
_STEPS_PER_PASS = 8
_ACTIVE_SHARE, _FEWEST_ACTIVE = 0.15, 2000
# Lifts shares, and the tiny prices that break ties, clear of the solver's tolerances.
_SCALE = 1e5
# The size of a program, for each of the effort's rounds.
_NONZEROS, _NODES, _SHORTLIST = 5_000, 20, 40
# Beyond these a matrix is not searched for dominated candidates, or for pairs that clash.
_MOST_COMPARED, _MOST_CLASHES = 3_000_000, 100_000


class Relaxed(NamedTuple):
    """The outcome of the relaxation."""

    bound: float
    """No choice of candidates covers a greater share."""
    flown: Floats
    """The fraction of a UAV at each candidate."""


def relax(matrix: CoverageMatrix, counts: Ints, uavs: int, passes: int) -> Relaxed:
    """Bound the share that `uavs` candidates cover, with at most `counts` of each kind."""
    weight, everyone = matrix.weight, np.arange(len(matrix.kind))
    own = set_sums(matrix, everyone, weight)
    flown = np.zeros(len(own))
    if not uavs or not own.any():
        return Relaxed(0.0, flown)
    # The weight of a typical set around each point scales that point's steps.
    mass = point_sums(matrix, everyone, own**2)
    typical = np.where(mass > 0, point_sums(matrix, everyone, own**3), 1) / np.where(mass, mass, 1)
    best = float(weight[mass > 0].sum())
    multiplier = ahead = np.where(mass > 0, 0.7, 1.0)
    collected = set_sums(matrix, everyone, weight * multiplier)
    standing = np.full(len(own), -np.inf)
    keep = max(int(_ACTIVE_SHARE * len(own)), _FEWEST_ACTIVE, 50 * uavs)
    for heats in np.geomspace(_HOT, _COLD, passes * _STEPS_PER_PASS).reshape(passes, -1):
        top = max(collected.max(), 0.02 * own.max())
        # A candidate that stood high stays a while, lest the multipliers drift back in its favor.
        standing = np.maximum(standing - heats[0], _standing(collected, matrix.kind) / top)
        active = np.sort(np.argsort(-standing, kind="stable")[:keep])
        for temperature in top * heats:
            scores = set_sums(matrix, active, weight * ahead) / temperature
            share = _softmax(scores, matrix.kind[active], counts, uavs)
            felt = share > 1e-3 * uavs / len(active)
            covers = point_sums(matrix, active[felt], share[felt])
            step = temperature / typical * np.log(np.clip(covers, 0.05, 20))
            before, multiplier = multiplier, np.clip(ahead - step, 0, 1)
            ahead = multiplier + _MOMENTUM * (multiplier - before)
        flown *= 0.8
        flown[active] += 0.2 * share
        collected = set_sums(matrix, everyone, weight * multiplier)
        unclaimed = float((weight * (1 - multiplier)).sum())
        best = min(best, unclaimed + _most_collected(collected, matrix.kind, counts, uavs))
    return Relaxed(best, flown)


def _standing(collected: Floats, kind: Ints) -> Floats:
    """Return how far each candidate is behind the best of its own kind."""
    best = np.zeros(kind.max() + 1)
    np.maximum.at(best, kind, collected)
    return np.asarray(collected - best[kind])


def _most_collected(collected: Floats, kind: Ints, counts: Ints, uavs: int) -> float:
    by_kind = [np.sort(collected[kind == k])[::-1][:count] for k, count in enumerate(counts)]
    return float(np.sort(np.concatenate(by_kind))[::-1][:uavs].sum())


def _softmax(scores: Floats, kind: Ints, counts: Ints, uavs: int) -> Floats:
    """Spread the UAVs in proportion to exp(score), but no more on a kind than its count."""
    share, log_mass = np.zeros(len(scores)), {}
    for k in np.flatnonzero(np.bincount(kind)):
        own = scores[kind == k]
        odds = np.exp(own - own.max())
        share[kind == k], log_mass[k] = odds / odds.sum(), own.max() + np.log(odds.sum())
    left = float(uavs)
    for k in sorted(log_mass, key=lambda k: np.log(counts[k]) - log_mass[k]):
        rest = np.logaddexp.reduce(list(log_mass.values()))
        flying = min(counts[k], left * np.exp(log_mass.pop(k) - rest))
        share[kind == k] *= flying
        left -= flying
    return share


class Program(NamedTuple):
    """Some of a matrix's candidates, and the groups of points that they cover."""

    candidates: Ints
    covers: csr_array
    """(groups, candidates)."""
    weight: Floats
    """Each group's share of the demand."""
    value: Floats
    """What each candidate earns besides, less its price."""
    sampled: bool
    """Whether the groups are only a sample of the demand."""


class Solution(NamedTuple):
    """The candidates chosen."""

    chosen: Ints
    gap: float
    """The share by which the program's optimum may be better."""


def formulate(
    matrix: CoverageMatrix,
    candidates: Ints,
    sets: csr_array,
    nonzeros: int,
    alone_share: float = 0.0,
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
    covers, weight = by_point[first[order]], np.bincount(group, matrix.weight)[order].astype(float)
    size = np.diff(covers.indptr)
    value = covers.T @ (weight * (size == 1)) - matrix.price[matrix.kind[candidates]]
    shared = np.flatnonzero((size > 1) & (weight > 0))
    covers, weight, size = covers[shared], weight[shared], size[shared]
    if covers.nnz <= nonzeros:
        return Program(candidates, covers, weight, value, False)
    chance = weight / (weight * size).sum() * nonzeros
    for _ in range(20):
        chance = np.minimum(chance * nonzeros / (chance * size).sum(), 1)
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    kept, kept_weight = covers[drawn], weight[drawn] / chance[drawn]
    value += alone_share * (covers.T @ weight - kept.T @ kept_weight)
    return Program(candidates, kept, kept_weight, value, True)


def solve(
    task: PlacementTask,
    matrix: CoverageMatrix,
    program: Program,
    uavs: int,
    nodes: int,
    spaced: bool,
) -> Solution | None:
    """Return the best choice found in `nodes` of branch and bound, if there is one.

    Unless `spaced`, UAVs may be too near each other, and fewer than the task asks for.
    """
    groups, count = program.covers.shape
    kinds = matrix.kind[program.candidates] == np.arange(len(task.kinds))[:, None]
    tree = KDTree(matrix.xyz[program.candidates])
    pairs = tree.query_pairs(task.spacing_m, output_type="ndarray") if spaced else np.empty((0, 2))
    clashes = csr_array(
        (np.ones(pairs.size), pairs.ravel().astype(np.int64), 2 * np.arange(len(pairs) + 1)),
        (len(pairs), count),
    )
    fleet = csr_array(np.vstack([np.ones(count), kinds]))
    rows = block_array([[fleet, None], [clashes, None], [-program.covers, eye_array(groups)]])
    upper = np.concatenate(
        [[uavs], [kind.count for kind in task.kinds], np.ones(len(pairs)), np.zeros(groups)]
    )
    lower = np.full(len(upper), -np.inf)
    lower[0] = uavs if spaced and task.all_fly else 0
    found = milp(
        -_SCALE * np.concatenate([program.value, program.weight]),
        integrality=np.arange(count + groups) < count,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(rows.tocsc(), lower, upper),
        # The error of a sample dwarfs the last thousandth.
        options={"node_limit": nodes, "mip_rel_gap": 1e-3 if program.sampled else 0.0},
    )
    if found.x is None:
        return None
    gap = 0.0 if found.status == 0 else (found.fun - found.mip_dual_bound) / _SCALE
    return Solution(program.candidates[found.x[:count] > 0.5], gap)


class CoverSolver:
    """The programs for one fleet size, and how they fell short of a proof."""

    def __init__(self, placer: Placer, uavs: int, share: float = 1.0) -> None:
        self.task, self.matrix, self.uavs = placer.task, placer.matrix, uavs
        share *= self.task.effort.program_scale
        self.nonzeros = int(share * _NONZEROS * self.task.effort.rounds)
        self.most_compared, self.most_clashes = share * _MOST_COMPARED, share * _MOST_CLASHES
        self.nodes = _NODES * self.task.effort.rounds
        self.caveats: list[str] = []

    def over_whole_matrix(self) -> Cover | None:
        """Solve over all candidates and all points, unless that is too large."""
        matrix, every = self.matrix, np.arange(len(self.matrix.kind))
        size = set_sums(matrix, every, np.ones(len(matrix.weight)))
        twins: dict[tuple[int, bytes, bytes], list[int]] = {}
        compared = 0.0
        for candidate in np.flatnonzero(size).tolist():
            own = slice(matrix.start[candidate], matrix.start[candidate + 1])
            key = (matrix.kind[candidate], matrix.word[own].tobytes(), matrix.bits[own].tobytes())
            compared += 0 if key in twins else size[candidate]
            twins.setdefault(key, []).append(candidate)
            if compared > self.most_compared:
                return None
        alike = {same[0]: same for same in twins.values()}
        # Spacing seldom binds. Without it, dominated candidates can go, and most are.
        found = self._solve_in_full(self._undominated(np.array(list(alike))), spaced=False)
        if found is None:
            return None
        if cover := self._fly(found, [alike[first] for first in found.chosen.tolist()]):
            return cover
        tree = KDTree(matrix.xyz)
        clashes = (tree.count_neighbors(tree, self.task.spacing_m) - len(every)) / 2
        if clashes > self.most_clashes or size.sum() > self.most_compared:
            return None
        found = self._solve_in_full(every, spaced=True)
        return self._fly(found) if found else None

    def over_shortlist(self, greedy: Cover) -> Cover | None:
        """Solve over the greedy choice and the candidates that the linear relaxation favors."""
        matrix, start = self.matrix, greedy.chosen[greedy.chosen != GROUNDED]
        candidates = self._shortlist(start)
        count = point_sums(matrix, start, np.ones(len(start)))
        alone_share = matrix.weight[count == 1].sum() / ((matrix.weight * count).sum() or 1)
        sets = incidence(matrix, candidates)
        program = formulate(matrix, candidates, sets, self.nonzeros, alone_share)
        self.caveats.append(f"used {len(candidates):,} of {counted(len(matrix.kind), 'candidate')}")
        if program.sampled:
            self.caveats.append(
                f"judged their overlap on {len(program.weight):,} groups drawn from "
                f"{counted(len(matrix.weight), 'point')}"
            )
        found = solve(self.task, matrix, program, self.uavs, self.nodes, spaced=True)
        return self._fly(found) if found else None

    def _solve_in_full(self, candidates: Ints, spaced: bool) -> Solution | None:
        sets = incidence(self.matrix, candidates)
        program = formulate(self.matrix, candidates, sets, self.nonzeros * (4 if spaced else 2))
        if program.sampled:
            return None
        return solve(self.task, self.matrix, program, self.uavs, 10 * self.nodes, spaced)

    def _undominated(self, candidates: Ints) -> Ints:
        """Drop the candidates whose points another of their kind covers too. None are twins."""
        sets, kind = incidence(self.matrix, candidates), self.matrix.kind[candidates]
        size, kept = np.diff(sets.indptr), np.empty(0, np.int64)
        order = np.argsort(-size, kind="stable")
        for part in slices(len(order), 256):
            own = order[part]
            rivals = np.concatenate([kept, own])
            both = (sets[own] @ sets[rivals].T).tocoo()
            small, large = own[both.row], rivals[both.col]
            inside = (both.data == size[small]) & (small != large) & (kind[small] == kind[large])
            kept = np.concatenate([kept, np.setdiff1d(own, small[inside])])
        return np.asarray(candidates[np.sort(kept)])

    def _shortlist(self, start: Ints) -> Ints:
        """Add the most favored candidates to `start`, passing over near copies of those taken."""
        task, matrix = self.task, self.matrix
        counts = np.array([kind.count for kind in task.kinds])
        flown = relax(matrix, counts, max(len(start), 1), 8 * task.effort.rounds).flown
        most = len(start) + max(_SHORTLIST * task.effort.rounds, 2 * task.effort.rounds * self.uavs)
        tree, taken = KDTree(matrix.xyz), set(start.tolist())
        apart_m = min(task.spacing_m, task.reach_m / 10)
        free = np.ones(len(flown), bool)
        for candidate in np.argsort(-flown, kind="stable").tolist():
            if free[candidate] and len(taken) < most:
                taken.add(candidate)
                near = np.array(tree.query_ball_point(matrix.xyz[candidate], apart_m))
                free[near[matrix.kind[near] == matrix.kind[candidate]]] = False
        return np.array(sorted(taken))

    def _fly(self, found: Solution, options: list[list[int]] | None = None) -> Cover | None:
        """Fly each choice, or one of its `options`, and any UAVs left over. None if they clash."""
        task, matrix = self.task, self.matrix
        cover = empty_cover(task, matrix, self.uavs)
        for slot, same in enumerate(sorted(options or found.chosen[:, None].tolist(), key=len)):
            free = next((c for c in same if can_fly(matrix, cover, c, task.spacing_m, None)), None)
            if free is None:
                return None
            put(matrix, cover, slot, free)
        if task.all_fly:
            GreedyCover(task, matrix, cover).fill(-math.inf)
            if (cover.chosen == GROUNDED).any():
                return None
        else:
            for slot, candidate in enumerate(cover.chosen.tolist()):
                put(matrix, cover, slot, GROUNDED)
                if candidate != GROUNDED and gain(matrix, cover, candidate) > 0:
                    put(matrix, cover, slot, candidate)
        if found.gap > 1e-6:
            self.caveats.append(
                f"stopped at its limit of nodes with a gap of {100 * found.gap:.2g} points"
            )
        return cover
