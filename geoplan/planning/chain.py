"""The stages of a plan, in order, each kept only if the plan as a whole does not get worse."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoplan.city.demand import Sample, Stream
from geoplan.feedback import progress
from geoplan.optimize.effort import EFFORTS
from geoplan.optimize.network import Network, Sectors
from geoplan.optimize.packed import PackedPoints
from geoplan.optimize.placement import Placer
from geoplan.optimize.power import approach_powers, optimize_power
from geoplan.optimize.refine import HeightCurve, Refiner
from geoplan.optimize.sectoring import adapt_sectors, uniform_sectors
from geoplan.optimize.task import Kind, Layout, Task
from geoplan.planning.evaluator import FAINTEST_DB, evaluate
from geoplan.planning.problem import Deployment, Problem, Sites
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import from_db

ACCEPT_POINTS = 150_000
DEFAULT_TYPE = "uav"
MAX_UAVS = 5000
# The optimizers leave out fainter links than these for speed. The evaluator does not.
_FAINTEST_DB = 0.0


class Stage(NamedTuple):
    """The plan as it stood after one stage, and its score on the accepting sample."""

    name: str
    deployment: Deployment
    score: float


@dataclass
class Outcome:
    """One run of the chain."""

    stages: list[Stage]
    height_curves: list[HeightCurve] = field(default_factory=list)
    shortfall: str | None = None
    """Why a target was not reached, if it was not."""

    @property
    def deployment(self) -> Deployment:
        """The plan after the last stage."""
        return self.stages[-1].deployment

    @property
    def score(self) -> float:
        """The score after the last stage."""
        return self.stages[-1].score


class Chain:
    """Runs the stages on one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scenario = problem, problem.scenario
        self.effort = EFFORTS[self.scenario.effort]
        self.budget = LinkBudget(self.scenario.radio)

    @cached_property
    def task(self) -> Task:
        """The placement problem."""
        problem, reach = self.problem, self.budget.reach(self.scenario.radio.max_tx_power_dbm)
        kinds = (Kind(reach, MAX_UAVS),)
        return Task(problem.airspace, problem.demand, kinds, self.effort, self.scenario.seed)

    @cached_property
    def accept_sample(self) -> Sample:
        """Points on which no stage optimizes, to judge whether it helped."""
        return self.problem.demand.sample(ACCEPT_POINTS, Stream.ACCEPT, self.scenario.seed)

    def score(self, deployment: Deployment) -> float:
        """Return the objective on the accepting sample."""
        service = evaluate(self.problem.city, self.scenario.radio, deployment, self.accept_sample)
        return self.accept_sample.share(service.covered)

    def plan(self, placer: Placer, uavs: int) -> Outcome:
        """Place a fleet and run every later stage."""
        layout = placer.search(uavs)
        placed = self._with_baseline_sectors(self._deployment(layout))
        outcome = Outcome([Stage("placement", placed, self.score(placed))])

        progress("Altitude")
        refiner = Refiner(self.task, placer.dense_sample, layout)
        refiner.move_vertically()
        if not np.array_equal(refiner.xyz, layout.xyz):
            placed = self._with_baseline_sectors(self._deployment(refiner.layout))
        if not self._offer(outcome, "altitude", placed):
            refiner = Refiner(self.task, placer.dense_sample, layout)
        outcome.height_curves = [refiner.height_curve(uav) for uav in range(len(layout.xyz))]
        self._tune_radios(outcome)
        return outcome

    def evaluate_sites(self, sites: Sites) -> Outcome:
        """Run the stages after placement and altitude on positions that the user brings."""
        limit_dbm = np.nan_to_num(sites.max_tx_power_dbm, nan=self.scenario.radio.max_tx_power_dbm)
        given = np.isfinite(sites.tx_power_dbm)
        power_mw = from_db(np.where(given, sites.tx_power_dbm, limit_dbm))
        placed = self._with_baseline_sectors(Deployment(sites.xyz, sites.types, power_mw, given))
        outcome = Outcome([Stage("placement", placed, self.score(placed))])
        self._tune_radios(outcome)
        return outcome

    def _offer(self, outcome: Outcome, name: str, proposal: Deployment) -> bool:
        """Record a stage: with the proposal, unless that lowers the score."""
        score = outcome.score if proposal is outcome.deployment else self.score(proposal)
        kept = score >= outcome.score
        outcome.stages.append(
            Stage(name, proposal, score) if kept else outcome.stages[-1]._replace(name=name)
        )
        return kept

    def _tune_radios(self, outcome: Outcome) -> None:
        plan = outcome.deployment
        if plan.sectors is None:
            return
        network, sectors = self._network(plan), plan.sectors
        if self.scenario.sectoring.method == "adaptive":
            plan = replace(plan, sectors=adapt_sectors(network, sectors, self.effort.rounds))
        self._offer(outcome, "sectoring", plan)

        self._set_powers(outcome, network)

    def _set_powers(self, outcome: Outcome, network: Network) -> None:
        plan = outcome.deployment
        if self.scenario.power.method == "equal" or plan.sectors is None:
            self._offer(outcome, "power", plan)
            return
        goal = optimize_power(network, plan.sectors, self.effort.rounds)
        if not self._offer(outcome, "power", self._with_powers(plan, goal)):
            # Powers cut to fit one sample lose a few points of another. Keep the cuts that don't.
            outcome.stages.pop()
            judge = Network(
                self.problem.city, PackedPoints(self.accept_sample), plan.xyz, plan.max_power_mw,
                self.budget, FAINTEST_DB,
            )  # fmt: skip
            safe = approach_powers(judge, plan.sectors, goal)
            self._offer(outcome, "power", self._with_powers(plan, safe))

    def _with_powers(self, plan: Deployment, sectors: Sectors) -> Deployment:
        scale = np.where(plan.spends_all, plan.max_power_mw / sectors.power_mw.sum(axis=1), 1)
        limit_mw = self.budget.sector_limit_mw(1) / sectors.elements
        power_mw = np.minimum(sectors.power_mw * scale[:, None], limit_mw)
        return replace(plan, sectors=replace(sectors, power_mw=power_mw))

    def _deployment(self, layout: Layout) -> Deployment:
        uavs = len(layout.xyz)
        power_mw = np.full(uavs, from_db(self.scenario.radio.max_tx_power_dbm))
        return Deployment(layout.xyz, [DEFAULT_TYPE] * uavs, power_mw, np.zeros(uavs, bool))

    def _with_baseline_sectors(self, deployment: Deployment) -> Deployment:
        if self.scenario.radio.is_geometric:
            return deployment
        return replace(deployment, sectors=uniform_sectors(self._network(deployment)))

    def _network(self, deployment: Deployment) -> Network:
        uavs = len(deployment.xyz)
        count = int(self.effort.cell_points * max(self.task.cells, min(uavs, 16), uavs / 4, 4))
        sample = self.problem.demand.sample(count, Stream.OPTIMIZE, self.scenario.seed)
        return Network(
            self.problem.city, PackedPoints(sample), deployment.xyz, deployment.max_power_mw,
            self.budget, _FAINTEST_DB,
        )  # fmt: skip
