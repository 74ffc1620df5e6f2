"""What the optimizers propose for a deployment's radios. The chain decides what to keep."""

from dataclasses import replace

import numpy as np

from geoplan.city.demand import PointDemand, Sample, Stream
from geoplan.optimize.load import Aim, Load
from geoplan.optimize.network import Network, Sectors
from geoplan.optimize.packed import PackedPoints
from geoplan.optimize.power import approach_powers, optimize_power
from geoplan.optimize.relocate import Relocator
from geoplan.optimize.sectoring import adapt_sectors, uniform_sectors
from geoplan.optimize.task import Layout, Task
from geoplan.planning.evaluator import FAINTEST_DB, network_of
from geoplan.planning.figures import Assessment
from geoplan.planning.fleet import Fleet
from geoplan.planning.problem import Deployment, Problem
from geoplan.planning.rates import active_users

# Beyond a few users the optimizers leave out fainter links for speed. The evaluator does not.
_FEW_USERS = 2000
_FAINTEST_SAMPLED_DB = 0.0
# A point with this much SINR to spare is not put at risk by a small rise in interference.
_SAFE_DB = 3.0


class Tuner:
    """Sets sectors and powers, and moves UAVs for them, on the optimizing sample."""

    def __init__(self, problem: Problem, task: Task, fleet: Fleet) -> None:
        self.problem, self.task, self.fleet = problem, task, fleet
        scenario = self.scenario = problem.scenario
        self.aim = Aim(
            scenario.objective, scenario.demand.required_rate_mbps, active_users(problem)
        )
        self.adaptive = scenario.sectoring.method == "adaptive"
        self._last: tuple[Deployment, Network] | None = None

    def with_baseline(self, plan: Deployment) -> Deployment:
        """Return a deployment with uniform sectors and equal power, if its radio has any."""
        if self.scenario.radio.is_geometric:
            return plan
        return replace(plan, sectors=self._uniform(self._network(plan)))

    def with_adapted(self, plan: Deployment, start: Sectors | None) -> Deployment:
        """Return a deployment with adaptive sectors, found from `start` or from its own."""
        start, rounds = start or _sectors(plan), self.task.effort.rounds
        return replace(plan, sectors=adapt_sectors(self._network(plan), start, self.aim, rounds))

    def with_powers(self, plan: Deployment) -> Deployment:
        """Return a deployment with optimized powers."""
        network, rounds = self._network(plan), self.task.effort.rounds
        return self._powered(plan, optimize_power(network, _sectors(plan), self.aim, rounds))

    def with_safe_powers(self, now: Assessment, goal: Assessment) -> Deployment:
        """Go as far towards a goal's powers as loses none of the points that are covered now."""
        start, wanted = _sectors(now.plan), _sectors(goal.plan)
        lowest = replace(start, power_mw=np.minimum(start.power_mw, wanted.power_mw))
        cut = Assessment(self.problem, replace(now.plan, sectors=lowest), now.sample)
        marginal_db = self.scenario.radio.sinr_threshold_db + _SAFE_DB
        marginal = np.fmin(now.service.sinr_db, goal.service.sinr_db) < marginal_db
        at_risk = now.service.covered & (marginal | ~cut.service.covered | ~goal.service.covered)
        if not at_risk.any():
            return goal.plan
        network = self._links(now.plan, now.sample[at_risk], FAINTEST_DB)
        return self._powered(now.plan, approach_powers(network, start, wanted))

    def relocator(self, layout: Layout) -> Relocator:
        """Return a search over positions, with sectors as the later stage will set them."""
        plan, sample = self.fleet.deployment(layout), self._sample(len(layout.xyz))
        most = max(self.task.effort.cell_points // 2, 100 * len(plan.xyz))
        if len(sample) > most:
            rng = Stream.OPTIMIZE.generator(self.scenario.seed)
            some = sample[rng.choice(len(sample), most, replace=False)]
            sample = replace(some, weight=some.weight * sample.weight.sum() / some.weight.sum())
        network = self._links(plan, sample, self._faintest_db)
        sectors = self._uniform(network)
        network.switch_on(
            adapt_sectors(network, sectors, self.aim, 2, drop=False) if self.adaptive else sectors
        )
        return Relocator(self.task, layout, Load(network, self.aim), self.adaptive)

    def worth(self, relocator: Relocator) -> float:
        """Return the objective of a search's positions and sectors on the whole sample."""
        network = self._network(self.fleet.deployment(relocator.layout))
        network.switch_on(relocator.load.network.sectors)
        return Load(network, self.aim).value

    @property
    def _faintest_db(self) -> float:
        demand = self.problem.demand
        are_few = isinstance(demand, PointDemand) and len(demand.users) <= _FEW_USERS
        return FAINTEST_DB if are_few else _FAINTEST_SAMPLED_DB

    def _uniform(self, network: Network) -> Sectors:
        return uniform_sectors(network, self.aim, self.scenario.sectoring.mode == "time-shared")

    def _powered(self, plan: Deployment, sectors: Sectors) -> Deployment:
        """Scale the powers of UAVs whose total was given back up to it."""
        scale = np.where(plan.spends_all, plan.max_power_mw / sectors.mean_power_mw, 1)
        limit_mw = np.vectorize(self.fleet.budget.sector_limit_mw)(sectors.elements)
        limit_mw = np.minimum(limit_mw, plan.max_power_mw[:, None])
        power_mw = np.minimum(sectors.power_mw * scale[:, None], limit_mw)
        return replace(plan, sectors=replace(sectors, power_mw=power_mw))

    def _sample(self, uavs: int) -> Sample:
        cells = max(self.task.cells, min(uavs, 16) * 0.75, uavs / 4, 3)
        count = int(
            self.task.effort.cell_points * cells / (1 if self.aim.objective == "coverage" else 2)
        )
        return self.problem.demand.sample(count, Stream.OPTIMIZE, self.scenario.seed)

    def _network(self, plan: Deployment) -> Network:
        if self._last is None or self._last[0].xyz is not plan.xyz:
            self._last = plan, self._links(plan, self._sample(len(plan.xyz)), self._faintest_db)
        return self._last[1]

    def _links(self, plan: Deployment, sample: Sample, faintest_db: float) -> Network:
        points = PackedPoints(sample)
        return network_of(self.problem.city, self.fleet.budget, plan, points, faintest_db)


def _sectors(plan: Deployment) -> Sectors:
    assert plan.sectors is not None
    return plan.sectors
