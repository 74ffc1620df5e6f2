"""What the optimizers propose for a deployment's radios. The chain decides what to keep."""

from dataclasses import replace

import numpy as np

from geoplan.city.demand import PointDemand, Sample, Stream
from geoplan.city.point_bitsets import PackedPoints
from geoplan.network.access.reception import Reception
from geoplan.network.access.service import FAINTEST_DB, network_of
from geoplan.network.deployment import Deployment, Sectors
from geoplan.network.problem import Problem
from geoplan.network.scheduling.association import Aim, CellLoad
from geoplan.network.scheduling.crowds import active_users
from geoplan.network.scorer import Score
from geoplan.optimize.placement.fleet import Fleet
from geoplan.optimize.placement.relocate import Relocator
from geoplan.optimize.placement.task import Layout, PlacementTask
from geoplan.optimize.power import approach_powers, optimize_power
from geoplan.optimize.sectoring.beams import adapt_sectors, uniform_sectors

# Beyond a few users the optimizers leave out fainter links for speed. The evaluator does not.
_FEW_USERS = 2000
_FAINTEST_SAMPLED_DB = 0.0
# A point with this much SINR to spare is not put at risk by a small rise in interference.
_SAFE_DB = 3.0


class Tuner:
    """Sets sectors and powers, and moves UAVs for them, on the optimizing sample."""

    def __init__(self, problem: Problem, task: PlacementTask, fleet: Fleet) -> None:
        self.problem, self.task, self.fleet = problem, task, fleet
        scenario = self.scenario = problem.scenario
        self.aim = Aim(
            scenario.objective, scenario.demand.required_rate_mbps, active_users(problem)
        )
        self.adaptive = scenario.sectoring.method == "adaptive"
        self._last: tuple[Deployment, Reception] | None = None

    def with_baseline(self, deployment: Deployment) -> Deployment:
        """Return a deployment with uniform sectors and equal power, if its radio has any."""
        if self.scenario.radio.is_geometric:
            return deployment
        return replace(deployment, sectors=self._uniform(self._reception(deployment)))

    def with_adapted(self, deployment: Deployment, start: Sectors | None) -> Deployment:
        """Return a deployment with adaptive sectors, found from `start` or from its own."""
        start, rounds = start or _sectors(deployment), self.task.effort.rounds
        return replace(
            deployment, sectors=adapt_sectors(self._reception(deployment), start, self.aim, rounds)
        )

    def with_powers(self, deployment: Deployment) -> Deployment:
        """Return a deployment with optimized powers."""
        reception, rounds = self._reception(deployment), self.task.effort.rounds
        return self._powered(
            deployment, optimize_power(reception, _sectors(deployment), self.aim, rounds)
        )

    def with_safe_powers(self, now: Score, goal: Score) -> Deployment:
        """Go as far towards a goal's powers as loses none of the points that are covered now."""
        start, wanted = _sectors(now.deployment), _sectors(goal.deployment)
        lowest = replace(start, power_mw=np.minimum(start.power_mw, wanted.power_mw))
        cut = Score(self.problem, replace(now.deployment, sectors=lowest), now.sample)
        marginal_db = self.scenario.radio.sinr_threshold_db + _SAFE_DB
        marginal = np.fmin(now.service.sinr_db, goal.service.sinr_db) < marginal_db
        at_risk = now.service.covered & (marginal | ~cut.service.covered | ~goal.service.covered)
        if not at_risk.any():
            return goal.deployment
        reception = self._links(now.deployment, now.sample[at_risk], FAINTEST_DB)
        return self._powered(now.deployment, approach_powers(reception, start, wanted))

    def relocator(self, layout: Layout) -> Relocator:
        """Return a search over positions, with sectors as the later stage will set them."""
        deployment, sample = self.fleet.deployment(layout), self._sample(len(layout.xyz))
        most = max(self.task.effort.cell_points // 2, 100 * len(deployment.xyz))
        if len(sample) > most:
            rng = Stream.OPTIMIZE.generator(self.scenario.seed)
            some = sample[rng.choice(len(sample), most, replace=False)]
            sample = replace(some, weight=some.weight * sample.weight.sum() / some.weight.sum())
        reception = self._links(deployment, sample, self._faintest_db)
        sectors = self._uniform(reception)
        reception.switch_on(
            adapt_sectors(reception, sectors, self.aim, 2, drop=False) if self.adaptive else sectors
        )
        return Relocator(self.task, layout, CellLoad(reception, self.aim), self.adaptive)

    def worth(self, relocator: Relocator) -> float:
        """Return the objective of a search's positions and sectors on the whole sample."""
        reception = self._reception(self.fleet.deployment(relocator.layout))
        reception.switch_on(relocator.load.reception.sectors)
        return CellLoad(reception, self.aim).value

    @property
    def _faintest_db(self) -> float:
        demand = self.problem.demand
        are_few = isinstance(demand, PointDemand) and len(demand.users) <= _FEW_USERS
        return FAINTEST_DB if are_few else _FAINTEST_SAMPLED_DB

    def _uniform(self, reception: Reception) -> Sectors:
        return uniform_sectors(reception, self.aim, self.scenario.sectoring.mode == "time-shared")

    def _powered(self, deployment: Deployment, sectors: Sectors) -> Deployment:
        """Scale the powers of UAVs whose total was given back up to it."""
        scale = np.where(deployment.spends_all, deployment.max_power_mw / sectors.mean_power_mw, 1)
        limit_mw = np.vectorize(self.fleet.budget.sector_limit_mw)(sectors.elements)
        limit_mw = np.minimum(limit_mw, deployment.max_power_mw[:, None])
        power_mw = np.minimum(sectors.power_mw * scale[:, None], limit_mw)
        return replace(deployment, sectors=replace(sectors, power_mw=power_mw))

    def _sample(self, uavs: int) -> Sample:
        cells = max(self.task.cells, min(uavs, 16) * 0.75, uavs / 4, 3)
        count = int(
            self.task.effort.cell_points * cells / (1 if self.aim.objective == "coverage" else 2)
        )
        return self.problem.demand.sample(count, Stream.OPTIMIZE, self.scenario.seed)

    def _reception(self, deployment: Deployment) -> Reception:
        if self._last is None or self._last[0].xyz is not deployment.xyz:
            self._last = (
                deployment,
                self._links(deployment, self._sample(len(deployment.xyz)), self._faintest_db),
            )
        return self._last[1]

    def _links(self, deployment: Deployment, sample: Sample, faintest_db: float) -> Reception:
        points = PackedPoints(sample)
        return network_of(self.problem.city, self.fleet.budget, deployment, points, faintest_db)


def _sectors(deployment: Deployment) -> Sectors:
    assert deployment.sectors is not None
    return deployment.sectors
