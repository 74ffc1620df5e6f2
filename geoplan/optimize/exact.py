"""Placement by integer programming: over the whole table if that is small, else a part of it."""

import math

import numpy as np
from scipy.spatial import KDTree

from geoplan._arrays import Ints
from geoplan._threads import slices
from geoplan.feedback import Warnings, counted, progress
from geoplan.optimize.bound import relax
from geoplan.optimize.cover import GROUNDED, Builder, Cover, can_fly, empty_cover, gain, put, value
from geoplan.optimize.milp import Solution, formulate, solve
from geoplan.optimize.placement import Placer
from geoplan.optimize.sets import incidence, point_sums, set_sums
from geoplan.optimize.task import Placed

# The size of a program, for each of the effort's rounds.
_NONZEROS, _NODES, _SHORTLIST = 5_000, 20, 40
# Beyond these a table is not searched for dominated candidates, or for pairs that clash.
_MOST_COMPARED, _MOST_CLASHES = 3_000_000, 100_000
# The share of these sizes up to which the default search solves a program instead of annealing.
_CHEAP_SHARE = 0.15


def place_exactly(placer: Placer, uavs: int, warnings: Warnings) -> Placed:
    """Return the best choice of candidates, or else a good one and a warning that says why."""
    greedy, table = placer.greedy(uavs), placer.table
    if not len(table.word):
        return placer.placed(greedy)
    progress("Integer program")
    solver = _Solver(placer, uavs)
    cover = solver.over_whole_table() or solver.over_shortlist(greedy)
    if cover is None or value(table, cover) < value(table, greedy):
        cover = greedy
        if solver.caveats:
            solver.caveats.append("found nothing better than the greedy placement, which was kept")
    if solver.caveats:
        warnings.add(
            f"The exact method's plan for {counted(uavs, 'UAV')} is not proven best: it "
            f"{'; '.join(solver.caveats)}. See upper_bound_share for how much better one could be."
        )
    return placer.placed(cover)


def proven_best(placer: Placer, uavs: int) -> Cover | None:
    """Return the best choice of candidates, if few or scattered users make that cheap."""
    if not placer.task.demand.is_points or placer.ties is not None or not len(placer.table.word):
        return None
    solver = _Solver(placer, uavs, _CHEAP_SHARE)
    cover = solver.over_whole_table()
    return None if solver.caveats else cover


class _Solver:
    """The programs for one fleet size, and how they fell short of a proof."""

    def __init__(self, placer: Placer, uavs: int, share: float = 1.0) -> None:
        self.task, self.table, self.uavs = placer.task, placer.table, uavs
        self.nonzeros = int(share * _NONZEROS * self.task.effort.rounds)
        self.most_compared, self.most_clashes = share * _MOST_COMPARED, share * _MOST_CLASHES
        self.nodes = _NODES * self.task.effort.rounds
        self.caveats: list[str] = []

    def over_whole_table(self) -> Cover | None:
        """Solve over all candidates and all points, unless that is too large."""
        table, every = self.table, np.arange(len(self.table.kind))
        size = set_sums(table, every, np.ones(len(table.weight)))
        twins: dict[tuple[int, bytes, bytes], list[int]] = {}
        compared = 0.0
        for candidate in np.flatnonzero(size).tolist():
            own = slice(table.start[candidate], table.start[candidate + 1])
            key = (table.kind[candidate], table.word[own].tobytes(), table.bits[own].tobytes())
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
        tree = KDTree(table.xyz)
        clashes = (tree.count_neighbors(tree, self.task.spacing_m) - len(every)) / 2
        if clashes > self.most_clashes or size.sum() > self.most_compared:
            return None
        found = self._solve_in_full(every, spaced=True)
        return self._fly(found) if found else None

    def over_shortlist(self, greedy: Cover) -> Cover | None:
        """Solve over the greedy choice and the candidates that the linear relaxation favors."""
        table, start = self.table, greedy.chosen[greedy.chosen != GROUNDED]
        candidates = self._shortlist(start)
        count = point_sums(table, start, np.ones(len(start)))
        alone_share = table.weight[count == 1].sum() / ((table.weight * count).sum() or 1)
        sets = incidence(table, candidates)
        program = formulate(table, candidates, sets, self.nonzeros, alone_share)
        self.caveats.append(f"used {len(candidates):,} of {counted(len(table.kind), 'candidate')}")
        if program.sampled:
            self.caveats.append(
                f"judged their overlap on {len(program.weight):,} groups drawn from "
                f"{counted(len(table.weight), 'point')}"
            )
        found = solve(self.task, table, program, self.uavs, self.nodes, spaced=True)
        return self._fly(found) if found else None

    def _solve_in_full(self, candidates: Ints, spaced: bool) -> Solution | None:
        sets = incidence(self.table, candidates)
        program = formulate(self.table, candidates, sets, self.nonzeros * (4 if spaced else 2))
        if program.sampled:
            return None
        return solve(self.task, self.table, program, self.uavs, 10 * self.nodes, spaced)

    def _undominated(self, candidates: Ints) -> Ints:
        """Drop the candidates whose points another of their kind covers too. None are twins."""
        sets, kind = incidence(self.table, candidates), self.table.kind[candidates]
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
        task, table = self.task, self.table
        counts = np.array([kind.count for kind in task.kinds])
        flown = relax(table, counts, max(len(start), 1), 8 * task.effort.rounds).flown
        most = len(start) + max(_SHORTLIST * task.effort.rounds, 2 * task.effort.rounds * self.uavs)
        tree, taken = KDTree(table.xyz), set(start.tolist())
        apart_m = min(task.spacing_m, task.reach_m / 10)
        free = np.ones(len(flown), bool)
        for candidate in np.argsort(-flown, kind="stable").tolist():
            if free[candidate] and len(taken) < most:
                taken.add(candidate)
                near = np.array(tree.query_ball_point(table.xyz[candidate], apart_m))
                free[near[table.kind[near] == table.kind[candidate]]] = False
        return np.array(sorted(taken))

    def _fly(self, found: Solution, options: list[list[int]] | None = None) -> Cover | None:
        """Fly each choice, or one of its `options`, and any UAVs left over. None if they clash."""
        task, table = self.task, self.table
        cover = empty_cover(task, table, self.uavs)
        for slot, same in enumerate(sorted(options or found.chosen[:, None].tolist(), key=len)):
            free = next((c for c in same if can_fly(table, cover, c, task.spacing_m, None)), None)
            if free is None:
                return None
            put(table, cover, slot, free)
        if task.all_fly:
            Builder(task, table, cover).fill(-math.inf)
            if (cover.chosen == GROUNDED).any():
                return None
        else:
            for slot, candidate in enumerate(cover.chosen.tolist()):
                put(table, cover, slot, GROUNDED)
                if candidate != GROUNDED and gain(table, cover, candidate) > 0:
                    put(table, cover, slot, candidate)
        if found.gap > 1e-6:
            self.caveats.append(
                f"stopped at its limit of nodes with a gap of {100 * found.gap:.2g} points"
            )
        return cover
