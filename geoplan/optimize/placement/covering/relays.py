"""Grow a fleet outward from the stations, with chains of relays where they pay."""

import math

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from geoplan._arrays import Bools, Ints
from geoplan.network.backhaul.hops import HopRule, clear_hops
from geoplan.optimize.placement.covering.greedy import GROUNDED, GreedyCover, can_fly

_WAYPOINTS, _TARGETS = 1000, 300
_TRIES = 20
# The search's lines of sight run this far under a hop, so that most have Fresnel clearance too.
_SAG_M = 2.0


def grow(greedy: GreedyCover, least: float, enough: float = math.inf) -> list[float]:
    """Fill empty slots like `GreedyCover.fill`, by what gains most for each UAV that it takes."""
    hops, chosen = greedy.task.hops, greedy.cover.chosen
    if hops is None or not hops.relays:
        return greedy.fill(least, enough)
    gained: list[float] = []
    graph: _Graph | None = None
    while (free := np.flatnonzero(chosen == GROUNDED)).size and sum(gained) < enough:
        direct = greedy.best(least)
        to_beat = max(least, 0.0) if direct == GROUNDED else max(greedy.gains[direct], 0.0)
        added: list[float] = []
        if len(free) > 1 and greedy.gains.max() > 2 * to_beat + 1e-12:
            graph = graph or _Graph(greedy, hops)
            added = graph.add_chain(free, to_beat)
        if not added and direct == GROUNDED:
            break
        if not added:
            added = [float(greedy.gains[direct])]
            greedy.put(int(free[0]), direct)
        gained += added
    return gained


class _Graph:
    """Some high candidates all over the airspace, some that gain much, and who sees whom."""

    def __init__(self, greedy: GreedyCover, hops: HopRule) -> None:
        self.greedy, self.hops, xyz = greedy, hops, greedy.matrix.xyz
        side_m = math.sqrt(greedy.task.airspace.flight_area.area / _WAYPOINTS)
        rooted = np.flatnonzero(clear_hops(hops, hops.stations, xyz).any(axis=0))
        useful = np.flatnonzero(greedy.gains > 0)
        groups = [
            self._spread(np.arange(len(xyz)), xyz[:, 2], side_m),
            self._spread(rooted, xyz[rooted, 2], side_m / 2)[:_WAYPOINTS],
            self._spread(useful, greedy.gains[useful], side_m)[:_TARGETS],
        ]
        self.nodes = np.unique(np.concatenate(groups))
        self.rooted = np.isin(self.nodes, rooted)
        low = xyz[self.nodes] - [0, 0, _SAG_M]
        city, spacing_m = greedy.task.airspace.city, greedy.task.spacing_m
        self.edges = np.zeros((len(low), len(low)), bool)
        for n, here in enumerate(low):
            distance_m = np.linalg.norm(low[:n] - here, axis=1)
            near = np.flatnonzero((distance_m >= spacing_m) & (distance_m <= hops.longest_m))
            self.edges[n, near] = self.edges[near, n] = city.line_of_sight(low[near], here)

    def add_chain(self, free: Ints, to_beat: float) -> list[float]:
        """Add the chain whose end gains most for each UAV, if that beats a direct step."""
        greedy, usable = self.greedy, np.ones(len(self.nodes), bool)
        flying = greedy.matrix.xyz[greedy.cover.chosen[greedy.cover.chosen != GROUNDED]]
        first = self.rooted | clear_hops(self.hops, flying, greedy.matrix.xyz[self.nodes]).any(
            axis=0
        )
        for _ in range(_TRIES):
            usable &= greedy.cover.spare[greedy.matrix.kind[self.nodes]] > 0
            path = self._best_path(first & usable, usable, len(free), to_beat)
            added: list[float] = []
            for slot, node in zip(free.tolist(), path, strict=False):
                candidate = int(self.nodes[node])
                if not can_fly(
                    greedy.matrix,
                    greedy.cover,
                    candidate,
                    greedy.task.spacing_m,
                    greedy.connectivity,
                ):
                    usable[node] = False
                    break
                added.append(float(greedy.gains[candidate]))
                greedy.put(slot, candidate)
            else:
                return added
            for slot in free[: len(added)].tolist():
                greedy.put(slot, GROUNDED)
        return []

    def _best_path(self, first: Bools, usable: Bools, most: int, to_beat: float) -> list[int]:
        if not first.any():
            return []
        edges = csr_array(self.edges & usable & usable[:, None])
        steps, before, _ = dijkstra(
            edges,
            indices=np.flatnonzero(first),
            unweighted=True,
            min_only=True,
            return_predecessors=True,
            limit=most - 1,
        )
        price = self.greedy.matrix.price.min()
        with np.errstate(invalid="ignore"):
            value = np.nan_to_num((self.greedy.gains[self.nodes] - price * steps) / (steps + 1))
        path = [int(value.argmax())]
        while before[path[-1]] >= 0:
            path.append(int(before[path[-1]]))
        return path[::-1] if value.max() > to_beat else []

    def _spread(self, candidates: Ints, merit: np.ndarray, side_m: float) -> Ints:
        """Return the best candidate of each kind in each square, best first."""
        matrix, ranked = self.greedy.matrix, candidates[np.argsort(-merit, kind="stable")]
        squares = np.column_stack([matrix.xyz[ranked, :2] // side_m, matrix.kind[ranked]])
        return ranked[np.sort(np.unique(squares, axis=0, return_index=True)[1])]
