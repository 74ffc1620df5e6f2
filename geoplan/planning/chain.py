"""The stages of a plan, in order, each kept only if the plan as a whole does not get worse."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoplan.city.demand import Sample, Stream
from geoplan.errors import InputError
from geoplan.feedback import progress
from geoplan.optimize.effort import EFFORTS
from geoplan.optimize.network import Network, Sectors
from geoplan.optimize.packed import PackedPoints
from geoplan.optimize.placement import Placer
from geoplan.optimize.power import approach_powers, optimize_power
from geoplan.optimize.refine import HeightCurve, Refiner
from geoplan.optimize.sectoring import adapt_sectors, uniform_sectors
from geoplan.optimize.task import Layout, Placed, Task
from geoplan.planning.evaluator import FAINTEST_DB, evaluate, network_of
from geoplan.planning.fleet import Fleet
from geoplan.planning.methods import METHODS
from geoplan.planning.problem import Deployment, Problem, Sites

ACCEPT_POINTS = 150_000
_NO_UAVS = Layout(np.empty((0, 3)), np.empty(0, np.int64))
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
    claimed_share: float | None = None
    placer: Placer | None = None
    layout: Layout | None = None
    """The final positions of the UAVs that were placed."""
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
        self.fleet = Fleet(problem)
        self.budget = self.fleet.budget

    @cached_property
    def task(self) -> Task:
        """The placement problem."""
        problem, fleet, seed = self.problem, self.fleet, self.scenario.seed
        return Task(
            problem.airspace, problem.demand, fleet.kinds(), self.effort, seed,
            all_fly=not self.scenario.fleet, fixed=fleet.fixed_cover(),
        )  # fmt: skip

    @cached_property
    def accept_sample(self) -> Sample:
        """Points on which no stage optimizes, to judge whether it helped."""
        return self.problem.demand.sample(ACCEPT_POINTS, Stream.ACCEPT, self.scenario.seed)

    def score(self, deployment: Deployment) -> float:
        """Return the objective on the accepting sample."""
        service = evaluate(self.problem.city, self.scenario.radio, deployment, self.accept_sample)
        return self.accept_sample.share(service.covered)

    def plan(self, placer: Placer, uavs: int) -> Outcome:
        """Place up to `uavs` UAVs by the scenario's method, and run every later stage."""
        method = METHODS[self.scenario.placement.method]
        layout, claimed, altitudes = (
            method(self.problem, placer, uavs) if uavs else Placed(_NO_UAVS, placer.fixed_share)
        )
        if not len(layout.xyz) and not self.problem.fixed:
            raise InputError(
                "No UAV covers enough of the demand to be worth flying. Check the radio's range, "
                "or lower placement.cost_weight and placement.power_weight_per_w."
            )
        placed = self._with_baseline_sectors(self.fleet.deployment(layout))
        outcome = Outcome([Stage("placement", placed, self.score(placed))], claimed, placer)

        progress("Altitude")
        refiner = Refiner(self.task, placer.dense_sample, altitudes or layout)
        if altitudes is None:
            refiner.move_vertically()
        if not np.array_equal(refiner.xyz, layout.xyz):
            placed = self._with_baseline_sectors(self.fleet.deployment(refiner.layout))
        if not self._offer(outcome, "altitude", placed):
            refiner = Refiner(self.task, placer.dense_sample, layout)
        outcome.layout = refiner.layout
        outcome.height_curves = [refiner.height_curve(uav) for uav in range(len(layout.xyz))]
        self._tune_radios(outcome)
        return outcome

    def evaluate_sites(self, sites: Sites) -> Outcome:
        """Run the stages after placement and altitude on positions that the user brings."""
        placed = self._with_baseline_sectors(self.fleet.brought(sites))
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
            points = PackedPoints(self.accept_sample)
            judge = network_of(self.problem.city, self.budget, plan, points, FAINTEST_DB)
            safe = approach_powers(judge, plan.sectors, goal)
            self._offer(outcome, "power", self._with_powers(plan, safe))

    def _with_powers(self, plan: Deployment, sectors: Sectors) -> Deployment:
        scale = np.where(plan.spends_all, plan.max_power_mw / sectors.power_mw.sum(axis=1), 1)
        limit_mw = self.budget.sector_limit_mw(1) / sectors.elements
        power_mw = np.minimum(sectors.power_mw * scale[:, None], limit_mw)
        return replace(plan, sectors=replace(sectors, power_mw=power_mw))

    def _with_baseline_sectors(self, deployment: Deployment) -> Deployment:
        if self.scenario.radio.is_geometric:
            return deployment
        return replace(deployment, sectors=uniform_sectors(self._network(deployment)))

    def _network(self, deployment: Deployment) -> Network:
        uavs = len(deployment.xyz)
        count = int(self.effort.cell_points * max(self.task.cells, min(uavs, 16), uavs / 4, 4))
        sample = self.problem.demand.sample(count, Stream.OPTIMIZE, self.scenario.seed)
        points = PackedPoints(sample)
        return network_of(self.problem.city, self.budget, deployment, points, _FAINTEST_DB)
