"""The default placement: positions and heights searched together over fine candidates."""

import math
from functools import cached_property

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import counted
from geoplan._runtime.threads import in_parallel
from geoplan.city.demand import Sample, Stream
from geoplan.city.point_bitsets import PackedPoints
from geoplan.errors import InputError
from geoplan.network.backhaul.hops import ConnectivityCache, HopRule, connectivity_of
from geoplan.optimize.placement.candidates import candidate_spots
from geoplan.optimize.placement.covering.anneal import anneal
from geoplan.optimize.placement.covering.greedy import (
    GROUNDED,
    Cover,
    GreedyCover,
    empty_cover,
    value,
)
from geoplan.optimize.placement.covering.matrix import CoverageMatrix, build_matrix
from geoplan.optimize.placement.covering.relays import grow
from geoplan.optimize.placement.refine import Refiner
from geoplan.optimize.placement.task import Layout, PlacementResult, PlacementTask

_TINY = 1e-12


class Placer:
    """One task's sample and coverage matrix, from which fleets of any size are placed.

    `uavs` is the size of fleet to expect; it sets how fine the sample and the candidates are.
    """

    def __init__(self, task: PlacementTask, uavs: int) -> None:
        self.task, self.expected_uavs = task, uavs
        self.sample = task.sample(uavs)
        self.points = task.open_points(self.sample)
        self.total_weight = float(self.sample.weight.sum())
        self.fixed_share = 1 - float(self.points.sample.weight.sum()) / self.total_weight
        self.spots, self.spacing_m = candidate_spots(task, self.sample, uavs)

    @cached_property
    def matrix(self) -> CoverageMatrix:
        """What every candidate covers."""
        # With few spots or few points, more heights cost little and may be needed for spacing.
        small = len(self.spots) < 2000 or len(self.sample) < 1000
        return build_matrix(
            self.task, self.points, self.total_weight, self.spots, 8 if small else 3
        )

    @cached_property
    def connectivity(self) -> ConnectivityCache | None:
        """What binds the candidates to stations and launch sites, if anything does."""
        task, xyz = self.task, self.matrix.xyz
        if task.hops is None and task.tethers is None:
            return None
        hops = task.hops or HopRule(task.airspace.city.world, np.empty((0, 3)), 0.0, 0.0, False)
        sites = task.tethers.deal(xyz, Stream.SEARCH.generator(task.seed)) if task.tethers else None
        return connectivity_of(hops, xyz, sites)

    @cached_property
    def dense_sample(self) -> Sample:
        """The optimizing sample with more points, for work off the grid."""
        return self.task.sample(self.expected_uavs, self.task.effort.refine_density)

    @cached_property
    def _dense_points(self) -> PackedPoints:
        return self.task.open_points(self.dense_sample)

    def refiner(self, layout: Layout, *, dense: bool = True) -> Refiner:
        """Return a layout on the optimizing sample, ready to be moved off the grid."""
        if not dense:
            return Refiner(self.task, self.points, self.total_weight, layout)
        return Refiner(self.task, self._dense_points, float(self.dense_sample.weight.sum()), layout)

    def coverable_share(self) -> float:
        """Return the share that some candidate or fixed site covers."""
        anyone = np.zeros(len(self.points.boxes), np.uint64)
        np.bitwise_or.at(anyone, self.matrix.word, self.matrix.bits)
        covered = np.unpackbits(anyone.view(np.uint8), bitorder="little").astype(bool)
        return self.fixed_share + float(
            self.matrix.weight[covered[: len(self.matrix.weight)]].sum()
        )

    def greedy_shares(self, most: int, enough_share: float) -> Floats:
        """Return the share covered by 0, 1, 2, ... UAVs placed greedily."""
        greedy = self._greedy_cover(most)
        gains = grow(greedy, _TINY, enough_share - self.fixed_share)
        return np.cumsum([self.fixed_share, *gains])

    def room(self, most: int) -> int:
        """Return how many UAVs, up to `most`, a greedy start can place far enough apart."""
        greedy = self._greedy_cover(most)
        return len(grow(greedy, -math.inf))

    def greedy(self, uavs: int) -> Cover:
        """Add the UAV that gains most, again and again."""
        task = self.task
        greedy = self._greedy_cover(uavs)
        placed = len(grow(greedy, -math.inf if task.all_fly else _TINY))
        if task.all_fly and placed < uavs:
            tied = " with backhaul" if self.connectivity else ""
            raise InputError(
                f"Only {counted(placed, 'UAV')} of {uavs} found room in the legal airspace, "
                f"{task.airspace.flight.spacing_m:g} m apart{tied}. Ask for fewer with --uavs, "
                "widen --flight-area, or lower the setting flight.spacing_m."
            )
        return greedy.cover

    def search(self, uavs: int, best: Cover | None = None) -> PlacementResult:
        """Start greedily, anneal and swap, unless the `best` is known; then refine off the grid."""
        matrix, runs = self.matrix, [best] if best else self._annealed(uavs)
        # The dense sample tells a better layout from a luckier one.
        refiner = max(
            (self.refiner(self.layout(cover.chosen)) for cover in runs),
            key=lambda refiner: refiner.share - matrix.price[refiner.kind].sum(),
        )
        refiner.move_freely(self.spacing_m)
        return PlacementResult(refiner.layout, refiner.share)

    def placed(self, cover: Cover) -> PlacementResult:
        """Return a choice of candidates, with the share of the sample that it covers."""
        layout = self.layout(cover.chosen)
        covered = value(self.matrix, cover) + float(self.matrix.price[layout.kind].sum())
        return PlacementResult(layout, min(self.fixed_share + covered, 1.0))

    def layout(self, chosen: Ints) -> Layout:
        """Return the positions of the chosen candidates."""
        flying = chosen[chosen != GROUNDED]
        return Layout(self.matrix.xyz[flying], self.matrix.kind[flying])

    def _annealed(self, uavs: int) -> list[Cover]:
        def state(cover: Cover) -> GreedyCover:
            return GreedyCover(self.task, self.matrix, cover, self.connectivity)

        # Several runs may still be the one start.
        runs = [cover.copy() for cover in anneal(state(self.greedy(uavs)), self.spacing_m)]
        in_parallel(lambda run: state(run).swap_until_stable(self.task.effort.rounds), runs)
        return sorted(runs, key=lambda cover: -value(self.matrix, cover))

    def _greedy_cover(self, slots: int) -> GreedyCover:
        return GreedyCover(
            self.task, self.matrix, empty_cover(self.task, self.matrix, slots), self.connectivity
        )
