"""Move UAVs for the objective itself, under load and interference.

A move picks a promising position from a few drawn ones, lets that UAV's sectors adapt there, and
is kept if the whole network gains. So a crowd draws a second UAV exactly when that helps.
"""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import SilentWarnings, progress
from geoplan.city.demand import Stream
from geoplan.errors import InputError
from geoplan.network.deployment import NO_SECTOR
from geoplan.network.objectives import PEOPLE
from geoplan.network.scheduling.association import CellLoad, peak_rates_mbps
from geoplan.optimize.placement.heights import covered_by_height
from geoplan.optimize.placement.methods.grid import place_on_grid
from geoplan.optimize.placement.methods.kmeans import place_by_kmeans
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import Layout, PlacementTask
from geoplan.optimize.sectoring import adapt_uav
from geoplan.radio.rates import UNSERVED_MBPS

_SPOTS = 8
_FULL_FLEET = 4
# A move gets a second round of sectoring if the first leaves it this close, in the objective.
_CLOSE = 0.03
_TINY = 1e-9
# A price below this only breaks ties.
_FREE = 1e-6


class Relocator:
    """A layout and the load on its network, which lists the layout's UAVs first."""

    def __init__(self, task: PlacementTask, layout: Layout, load: CellLoad, adaptive: bool) -> None:
        self.task, self.load, self.adaptive = task, load, adaptive
        self.xyz, self.kind = layout.xyz.copy(), layout.kind
        self.rng = np.random.default_rng([task.seed, Stream.SEARCH, 1])

    @property
    def layout(self) -> Layout:
        """The positions as they stand."""
        return Layout(self.xyz.copy(), self.kind)

    def move_freely(self) -> None:
        """Try short steps, and jumps to where people are worst off, for each UAV in turn."""
        uavs = len(self.xyz)
        moves = round(self.task.effort.relocations * min(uavs, (uavs * _FULL_FLEET**2) ** (1 / 3)))
        for move in range(max(moves, uavs)):
            uav = move % uavs
            need = self._need(uav)
            if self.rng.random() < 0.6 * (1 - move / max(moves, uavs)) and need.any():
                needy = self.rng.choice(len(need), p=need / need.sum())
                center = self.load.reception.points.sample.xyz[needy]
            else:
                center = self.xyz[uav]
            spread_m = min(self.task.reach_m, 400) * 0.03 * 12 ** self.rng.random()
            self._try_best_of(uav, center[:2] + spread_m * self.rng.normal(size=(_SPOTS, 2)), need)
            progress("Placement", (move + 1) / max(moves, uavs))

    def move_vertically(self) -> None:
        """Try each UAV a little, and a lot, higher and lower."""
        levels_m = self.task.airspace.levels_m
        for uav in range(len(self.xyz)):
            for share in (-0.3, 0.3, -0.1, 0.1):
                ground_m, legal = self.task.legal_moves(self.layout, uav, self.xyz[uav, None, :2])
                open_m = ground_m[0] + levels_m[legal[0]]
                wanted_m = self.xyz[uav, 2] + share * np.ptp(levels_m)
                altitude_m = open_m[np.abs(open_m - wanted_m).argmin()] if len(open_m) else np.nan
                if abs(altitude_m - self.xyz[uav, 2]) > 0.01:
                    self._try(uav, np.append(self.xyz[uav, :2], altitude_m))

    def _need(self, uav: int) -> Floats:
        """Return how much each point would gain from a UAV, were this one not there."""
        load, reception = self.load, self.load.reception
        received = reception.received()
        elsewhere = received.sector // reception.sectors.power_mw.shape[1] != uav
        sharing = np.maximum(load.sums[received.sector, PEOPLE], 1)
        shared_mbps = peak_rates_mbps(reception, received) / sharing
        rate_mbps = np.maximum(np.where(elsewhere, shared_mbps, 0).max(axis=1), UNSERVED_MBPS)
        joined = load.users.sector != NO_SECTOR
        now_mbps = load.users.peak_mbps / np.maximum(load.sums[load.users.sector, PEOPLE], 1)
        typical_mbps = now_mbps[joined].mean() if joined.any() else 1.0
        return np.asarray(load.users.people * np.log1p(typical_mbps / rate_mbps))

    def _try_best_of(self, uav: int, xy: Floats, need: Floats) -> None:
        ground_m, legal = self.task.legal_moves(self.layout, uav, xy)
        if not (usable := legal.any(axis=1)).any():
            return
        xy, ground_m, legal = xy[usable], ground_m[usable], legal[usable]
        points, reach = self.load.reception.points, self.task.kinds[self.kind[uav]].reach
        needy = replace(points.sample, weight=need)
        met = covered_by_height(self.task.airspace, xy, needy, points.near(xy, reach.los_m), reach)
        met[~legal] = -1
        # Of the positions that reach about as many, any may give the best rates.
        slack = _TINY + 0.05 if self.rng.random() < 0.3 and self.load.balanced else _TINY
        spot, level = self.rng.choice(np.argwhere(met >= max(met.max(), 0) * (1 - slack) - _TINY))
        self._try(uav, np.append(xy[spot], ground_m[spot] + self.task.airspace.levels_m[level]))

    def _try(self, uav: int, xyz: Floats) -> None:
        value, trial = self.load.value, self.xyz.copy()
        trial[uav] = xyz
        if not self.task.permits(trial):
            return
        moved = CellLoad(self.load.reception.moved(uav, xyz), self.load.workload)
        for _ in range(2 if self.adaptive else 0):
            adapt_uav(moved, uav)
            moved.settle()
            if moved.value < value - _CLOSE * min(self.load.estimator.least_share * 100, 1):
                break
        if moved.value > value + _TINY:
            self.load, self.xyz = moved, trial


def spread_out(placer: Placer, covering: Layout, uavs: int, more_help: bool) -> list[Layout]:
    """Return other starts for a search under load: over the demand's clusters, and on a grid.

    They fly the UAVs of `covering`, or with `more_help` all that a mixed fleet has at no price.
    """
    kinds = placer.task.kinds
    flown = [int((covering.kind == k).sum()) for k in range(len(kinds))]
    if more_help and not any(kind.price > _FREE for kind in kinds):
        flown = [kind.count for kind in kinds]
    every = copy.copy(placer)
    on_hand = tuple(replace(kind, count=count) for kind, count in zip(kinds, flown, strict=True))
    every.task = replace(placer.task, kinds=on_hand, all_fly=True)
    layouts = []
    for place in (place_by_kmeans, place_on_grid):
        with suppress(InputError):  # They do not all fit, so the search starts from `covering`.
            layouts.append(place(every, min(uavs, sum(flown)), SilentWarnings()).layout)
    return layouts
