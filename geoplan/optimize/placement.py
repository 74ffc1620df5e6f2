"""The default placement: positions and heights searched together over fine candidates."""

import math
from functools import cached_property

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._threads import in_parallel
from geoplan.city.demand import Sample, Stream
from geoplan.errors import InputError
from geoplan.feedback import counted
from geoplan.optimize.anneal import anneal
from geoplan.optimize.candidates import candidate_spots
from geoplan.optimize.cover import GROUNDED, Builder, Cover, empty_cover, value
from geoplan.optimize.hops import Hops, Ties, ties_of
from geoplan.optimize.packed import PackedPoints
from geoplan.optimize.refine import Refiner
from geoplan.optimize.relays import grow
from geoplan.optimize.table import Table, build_table
from geoplan.optimize.task import Layout, Placed, Task

_TINY = 1e-12


class Placer:
    """One task's sample and candidate table, from which fleets of any size are placed.

    `uavs` is the size of fleet to expect; it sets how fine the sample and the candidates are.
    """

    def __init__(self, task: Task, uavs: int) -> None:
        self.task, self.expected_uavs = task, uavs
        self.sample = task.sample(uavs)
        self.points = task.open_points(self.sample)
        self.total_weight = float(self.sample.weight.sum())
        self.fixed_share = 1 - float(self.points.sample.weight.sum()) / self.total_weight
        self.spots, self.spacing_m = candidate_spots(task, self.sample, uavs)

    @cached_property
    def table(self) -> Table:
        """What every candidate covers."""
        # With few spots or few points, more heights cost little and may be needed for spacing.
        small = len(self.spots) < 2000 or len(self.sample) < 1000
        return build_table(self.task, self.points, self.total_weight, self.spots, 8 if small else 3)

    @cached_property
    def ties(self) -> Ties | None:
        """What binds the candidates to stations and launch sites, if anything does."""
        task, xyz = self.task, self.table.xyz
        if task.hops is None and task.tethers is None:
            return None
        hops = task.hops or Hops(task.airspace.city.world, np.empty((0, 3)), 0.0, 0.0, False)
        sites = task.tethers.deal(xyz, Stream.SEARCH.generator(task.seed)) if task.tethers else None
        return ties_of(hops, xyz, sites)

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
        np.bitwise_or.at(anyone, self.table.word, self.table.bits)
        covered = np.unpackbits(anyone.view(np.uint8), bitorder="little").astype(bool)
        return self.fixed_share + float(self.table.weight[covered[: len(self.table.weight)]].sum())

    def greedy_shares(self, most: int, enough_share: float) -> Floats:
        """Return the share covered by 0, 1, 2, ... UAVs placed greedily."""
        builder = self._builder(most)
        gains = grow(builder, _TINY, enough_share - self.fixed_share)
        return np.cumsum([self.fixed_share, *gains])

    def room(self, most: int) -> int:
        """Return how many UAVs, up to `most`, a greedy start can place far enough apart."""
        builder = self._builder(most)
        return len(grow(builder, -math.inf))

    def greedy(self, uavs: int) -> Cover:
        """Add the UAV that gains most, again and again."""
        task = self.task
        builder = self._builder(uavs)
        placed = len(grow(builder, -math.inf if task.all_fly else _TINY))
        if task.all_fly and placed < uavs:
            tied = " with backhaul" if self.ties else ""
            raise InputError(
                f"Only {counted(placed, 'UAV')} of {uavs} found room in the legal airspace, "
                f"{task.airspace.flight.spacing_m:g} m apart{tied}. Ask for fewer with --uavs, "
                "widen --flight-area, or lower the setting flight.spacing_m."
            )
        return builder.cover

    def search(self, uavs: int, best: Cover | None = None) -> Placed:
        """Start greedily, anneal and swap, unless the `best` is known; then refine off the grid."""
        table, runs = self.table, [best] if best else self._annealed(uavs)
        # The dense sample tells a better layout from a luckier one.
        refiner = max(
            (self.refiner(self.layout(cover.chosen)) for cover in runs),
            key=lambda refiner: refiner.share - table.price[refiner.kind].sum(),
        )
        refiner.move_freely(self.spacing_m)
        return Placed(refiner.layout, refiner.share)

    def placed(self, cover: Cover) -> Placed:
        """Return a choice of candidates, with the share of the sample that it covers."""
        layout = self.layout(cover.chosen)
        covered = value(self.table, cover) + float(self.table.price[layout.kind].sum())
        return Placed(layout, min(self.fixed_share + covered, 1.0))

    def layout(self, chosen: Ints) -> Layout:
        """Return the positions of the chosen candidates."""
        flying = chosen[chosen != GROUNDED]
        return Layout(self.table.xyz[flying], self.table.kind[flying])

    def _annealed(self, uavs: int) -> list[Cover]:
        task, table = self.task, self.table
        runs = anneal(task, table, self.greedy(uavs), self.spacing_m, self.ties)
        runs = [cover.copy() for cover in runs]  # Several may still be the one start.
        in_parallel(
            lambda run: Builder(task, table, run, self.ties).swap_until_stable(task.effort.rounds),
            runs,
        )
        return sorted(runs, key=lambda cover: -value(table, cover))

    def _builder(self, slots: int) -> Builder:
        return Builder(self.task, self.table, empty_cover(self.task, self.table, slots), self.ties)
