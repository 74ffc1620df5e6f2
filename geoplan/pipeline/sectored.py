"""The steps for sector antennas. They search on the optimizing sample, and the scorer accepts."""

import copy
from dataclasses import replace

import numpy as np

from geoplan.city.demand import PointDemand, Sample, Stream
from geoplan.city.point_bitsets import PackedPoints
from geoplan.network.access.reception import FAINTEST_DB, Reception
from geoplan.network.deployment import Deployment, Sectors
from geoplan.network.problem import Problem
from geoplan.network.scheduling.association import CellLoad, Workload
from geoplan.network.scorer import Score
from geoplan.optimize.placement.relocate import Relocator, spread_out
from geoplan.optimize.placement.task import Layout, PlacementResult
from geoplan.optimize.power import approach_powers, optimize_power
from geoplan.optimize.sectoring import adapt_sectors, uniform_sectors
from geoplan.pipeline.planner import Planner, Run, Steps

# Beyond a few users the searches leave out fainter links for speed. The scorer does not.
_FEW_USERS = 2000
_FAINTEST_SAMPLED_DB = 0.0
# A point with this much SINR to spare is not put at risk by a small rise in interference.
_SAFE_DB = 3.0
# Where reach alone covers this much, it no longer tells good positions from bad ones.
_SATURATED = 0.97


class SectoredPlanner(Planner):
    """Moves UAVs under load and interference, and sets their sectors, powers and allocation."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        scenario, demand = self.scenario, problem.demand
        required_mbps = scenario.demand.required_rate_mbps
        self._workload = Workload(scenario.objective, required_mbps, problem.active_users)
        self._adaptive = scenario.sectoring.method == "adaptive"
        are_few = isinstance(demand, PointDemand) and len(demand.users) <= _FEW_USERS
        self._faintest_db = FAINTEST_DB if are_few else _FAINTEST_SAMPLED_DB
        self._last: Reception | None = None
        self._relocator: Relocator | None = None
        self._head_start: Sectors | None = None
        """The sectors that the UAVs had when they were last relocated."""

    def steps(self, run: Run) -> Steps:
        """Add sectoring, power and allocation."""
        return super().steps(run) | {
            "sectoring": self._adapt_sectors,
            "power": self._set_powers,
            "allocation": self._allocate,
        }

    def _place(self, uavs: int) -> PlacementResult:
        """Go on from the method's layout under load and interference, where those matter."""
        placed, self._relocator, self._head_start = super()._place(uavs), None, None
        for_rates = self.scenario.objective != "coverage"
        spreads = for_rates or placed.claimed_share >= _SATURATED
        matters = spreads or self.problem.demand.is_points
        if not (self.method.relocates and len(placed.layout.xyz) and matters):
            return placed
        layouts = [placed.layout]
        if spreads:
            others = spread_out(self.placer, placed.layout, uavs, for_rates)
            layouts += [other for other in others if self.task.permits(other.xyz)]
        start = max(map(self._relocator_of, layouts), key=self._estimate)
        moved = copy.copy(start)
        moved.move_freely()
        self._relocator = max((moved, start), key=self._estimate)
        self._head_start = self._relocator.load.reception.sectors
        return placed._replace(layout=self._relocator.layout)

    def _baseline(self, uavs: Deployment) -> Deployment:
        routed = super()._baseline(uavs)
        return replace(routed, sectors=self._uniform(self._reception(routed)))

    def _set_heights(self, run: Run) -> None:
        if self._relocator is None:
            super()._set_heights(run)
            return
        self._relocator.move_vertically()
        if self._offer_layout(run, self._relocator.layout):
            self._head_start = self._relocator.load.reception.sectors

    def _adapt_sectors(self, run: Run) -> None:
        if self._adaptive:
            reception = self._reception(run.deployment)
            start = self._head_start or _sectors(run.deployment)
            sectors = adapt_sectors(reception, start, self._workload, self.task.effort.rounds)
            self._offer(run, replace(run.deployment, sectors=sectors))

    def _set_powers(self, run: Run) -> None:
        if self.scenario.power.method == "optimized":
            now, rounds = run.deployment, self.task.effort.rounds
            sectors = optimize_power(self._reception(now), _sectors(now), self._workload, rounds)
            wanted = self.scorer.score(self._powered(now, sectors))
            if wanted.is_no_worse(run.score):
                run.score = wanted
            else:  # Powers cut to fit one sample lose a few points of another.
                self._offer(run, self._with_safe_powers(run.score, wanted))

    def _allocate(self, run: Run) -> None:
        allocated = replace(run.deployment, allocation=self.scenario.allocation.method)
        if allocated.allocation == "priced":
            self._offer(run, allocated)
        else:  # A baseline that was asked for is shown as it is.
            run.score = self.scorer.score(allocated, run.score)

    def _with_safe_powers(self, now: Score, wanted: Score) -> Deployment:
        """Go as far towards the wanted powers as loses none of the points that are covered now."""
        start, end = _sectors(now.deployment), _sectors(wanted.deployment)
        lowest = replace(start, power_mw=np.minimum(start.power_mw, end.power_mw))
        cut = self.scorer.score(replace(now.deployment, sectors=lowest))
        marginal_db = self.scenario.radio.sinr_threshold_db + _SAFE_DB
        marginal = np.fmin(now.service.sinr_db, wanted.service.sinr_db) < marginal_db
        at_risk = now.service.covered & (marginal | ~cut.service.covered | ~wanted.service.covered)
        if not at_risk.any():
            return wanted.deployment
        reception = Reception(self.problem, PackedPoints(now.sample[at_risk]), now.deployment)
        return self._powered(now.deployment, approach_powers(reception, start, end))

    def _relocator_of(self, layout: Layout) -> Relocator:
        """Return a search over positions, with sectors as the later stage will set them."""
        uavs, sample = self.fleet.deployment(layout), self._sample(len(layout.xyz))
        most = max(self.task.effort.cell_points // 2, 100 * len(uavs.xyz))
        if len(sample) > most:
            rng = Stream.OPTIMIZE.generator(self.scenario.seed)
            some = sample[rng.choice(len(sample), most, replace=False)]
            sample = replace(some, weight=some.weight * sample.weight.sum() / some.weight.sum())
        reception = Reception(self.problem, PackedPoints(sample), uavs, self._faintest_db)
        sectors = self._uniform(reception)
        if self._adaptive:
            sectors = adapt_sectors(reception, sectors, self._workload, 2, drop=False)
        reception.switch_on(sectors)
        return Relocator(self.task, layout, CellLoad(reception, self._workload), self._adaptive)

    def _estimate(self, relocator: Relocator) -> float:
        """Estimate the objective of a search's positions and sectors on the whole sample."""
        reception = self._reception(self.fleet.deployment(relocator.layout))
        reception.switch_on(relocator.load.reception.sectors)
        return CellLoad(reception, self._workload).value

    def _uniform(self, reception: Reception) -> Sectors:
        take_turns = self.scenario.sectoring.mode == "time-shared"
        return uniform_sectors(reception, self._workload, take_turns)

    def _powered(self, deployment: Deployment, sectors: Sectors) -> Deployment:
        """Scale the powers of UAVs whose total was given back up to it."""
        budget_mw = deployment.on_air.max_power_mw
        scale = np.where(deployment.spends_all, budget_mw / sectors.mean_power_mw, 1)
        limit_mw = np.vectorize(self.problem.budget.sector_limit_mw)(sectors.elements)
        limit_mw = np.minimum(limit_mw, budget_mw[:, None])
        power_mw = np.minimum(sectors.power_mw * scale[:, None], limit_mw)
        return replace(deployment, sectors=replace(sectors, power_mw=power_mw))

    def _sample(self, uavs: int) -> Sample:
        cells = max(self.task.cells, min(uavs, 16) * 0.75, uavs / 4, 3)
        count = self.task.effort.cell_points * cells
        if self.scenario.objective != "coverage":
            count /= 2
        return self.problem.demand.sample(int(count), Stream.OPTIMIZE, self.scenario.seed)

    def _reception(self, deployment: Deployment) -> Reception:
        if self._last is None or self._last.deployment.xyz is not deployment.xyz:
            points = PackedPoints(self._sample(len(deployment.xyz)))
            self._last = Reception(self.problem, points, deployment, self._faintest_db)
        return self._last


def _sectors(deployment: Deployment) -> Sectors:
    assert deployment.sectors is not None
    return deployment.sectors
