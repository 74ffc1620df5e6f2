"""The stages of a plan, in order, each kept only if the plan as a whole does not get worse."""

import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from geoplan._runtime.feedback import progress
from geoplan.city.demand import Sample, Stream
from geoplan.errors import InputError
from geoplan.network.backhaul.routing import PLANNING_MARGIN, hops_of, tethers_of, with_routes
from geoplan.network.deployment import Deployment, Sectors
from geoplan.network.problem import Problem, Sites
from geoplan.network.scorer import Score
from geoplan.optimize.backhaul.repair import check_anchors, conform
from geoplan.optimize.placement.fleet import Fleet
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.refine import HeightCurve
from geoplan.optimize.placement.relocate import Relocator
from geoplan.optimize.placement.task import Layout, PlacementResult, PlacementTask
from geoplan.pipeline.methods import METHODS, spread_out
from geoplan.pipeline.sectored import Tuner
from geoplan.settings.effort import EFFORTS

ACCEPT_POINTS = 150_000
_NO_UAVS = Layout(np.empty((0, 3)), np.empty(0, np.int64))
# Where reach alone covers this much, it no longer tells good positions from bad ones.
_SATURATED = 0.97
_USUAL_AIM = ("downlink", "max-min")


class Stage(NamedTuple):
    """The plan as it stood after one stage, and its score on the accepting sample."""

    name: str
    deployment: Deployment
    score: float


@dataclass
class Outcome:
    """One run of the chain."""

    latest: Score
    """Of the plan as it stands, on the accepting sample."""
    stages: list[Stage] = field(default_factory=list)
    claimed_share: float | None = None
    placer: Placer | None = None
    layout: Layout | None = None
    """The final positions of the UAVs that were placed."""
    height_curves: list[HeightCurve] = field(default_factory=list)
    shortfall: str | None = None
    """Why a target was not reached, if it was not."""
    details: dict[str, Any] = field(default_factory=dict)
    """More entries for the summary."""

    @property
    def deployment(self) -> Deployment:
        """The plan after the last stage."""
        return self.latest.deployment

    @property
    def covered_share(self) -> float:
        """Its coverage of the accepting sample."""
        return self.latest.covered_share

    def close(self, name: str) -> None:
        """Record the plan as it stands as the result of a stage."""
        self.stages.append(Stage(name, self.latest.deployment, self.latest.score))


class Chain:
    """Runs the stages on one problem."""

    def __init__(self, problem: Problem) -> None:
        self.problem, scenario, self.fleet = problem, problem.scenario, Fleet(problem)
        self.scenario = scenario
        self.task = PlacementTask(
            problem.airspace,
            problem.demand,
            self.fleet.kinds(),
            EFFORTS[scenario.effort],
            scenario.seed,
            all_fly=not scenario.fleet,
            fixed=self.fleet.fixed_cover(),
            hops=hops_of(problem, PLANNING_MARGIN),
            tethers=tethers_of(problem),
        )
        self.tuner = Tuner(problem, self.task, self.fleet)

    @cached_property
    def accept_sample(self) -> Sample:
        """Points on which no stage optimizes, to judge whether it helped."""
        return self.problem.demand.sample(ACCEPT_POINTS, Stream.ACCEPT, self.scenario.seed)

    def plan(self, placer: Placer, uavs: int) -> Outcome:
        """Place up to `uavs` UAVs by the scenario's method, and run every later stage."""
        placed = self.place(placer, uavs)
        if not len(placed.layout.xyz) and not self.problem.fixed:
            raise InputError(
                "No UAV covers enough of the demand to be worth flying. Check the radio's range, "
                "or lower placement.cost_weight and placement.power_weight_per_w."
            )
        relocator = self._relocate(placer, placed, uavs)
        layout = relocator.layout if relocator else placed.layout
        outcome = Outcome(
            self._assess(self._baseline(layout)), [], placed.claimed_share, placer, layout
        )
        outcome.close("placement")

        progress("Altitude")
        head_start = relocator.load.reception.sectors if relocator else None
        if relocator:
            relocator.move_vertically()
            proposal = relocator.layout
        else:
            proposal = placed.altitudes or self._best_heights(placer, layout)
        is_new = not np.array_equal(proposal.xyz, layout.xyz) and self.task.permits(proposal.xyz)
        if is_new and self._keep(outcome, self._baseline(proposal)):
            outcome.layout = layout = proposal
            head_start = relocator.load.reception.sectors if relocator else None
        outcome.close("altitude")
        outcome.height_curves = placer.refiner(layout).height_curves()
        self._tune_radios(outcome, head_start)
        return outcome

    def place(self, placer: Placer, uavs: int) -> PlacementResult:
        """Return the method's layout, with every UAV tied to the ground if it must be."""
        if not uavs:
            return PlacementResult(_NO_UAVS, placer.fixed_share)
        if self.task.hops or self.task.tethers:
            check_anchors(self.problem, placer, uavs)
        placed = METHODS[self.scenario.placement.method](self.problem, placer, uavs)
        return conform(self.problem, placer, placed)

    def evaluate_sites(self, sites: Sites) -> Outcome:
        """Run the stages after placement and altitude on positions that the user brings."""
        outcome = Outcome(
            self._assess(
                self.tuner.with_baseline(with_routes(self.problem, self.fleet.brought(sites)))
            )
        )
        outcome.close("placement")
        self._tune_radios(outcome, None)
        return outcome

    def _relocate(self, placer: Placer, placed: PlacementResult, uavs: int) -> Relocator | None:
        """Go on from the search's layout under load and interference, where those matter."""
        scenario, saturated = self.scenario, placed.claimed_share >= _SATURATED
        matters = saturated or scenario.objective != "coverage" or self.problem.demand.is_points
        is_search = scenario.placement.method == "search" and len(placed.layout.xyz)
        if scenario.radio.is_geometric or not (is_search and matters):
            return None
        layouts = [placed.layout]
        if saturated or scenario.objective != "coverage":
            others = spread_out(placer, placed.layout, uavs, scenario.objective != "coverage")
            layouts += [other for other in others if self.task.permits(other.xyz)]
        start = max(map(self.tuner.relocator, layouts), key=self.tuner.worth)
        moved = copy.copy(start)
        moved.move_freely()
        return max((moved, start), key=self.tuner.worth)

    def _best_heights(self, placer: Placer, layout: Layout) -> Layout:
        refiner = placer.refiner(layout)
        refiner.move_vertically()
        return refiner.layout

    def _tune_radios(self, outcome: Outcome, head_start: Sectors | None) -> None:
        scenario, tuner = self.scenario, self.tuner
        if outcome.deployment.routes is not None:
            progress("Backhaul")
            aimed = with_routes(self.problem, outcome.deployment, optimize=True)
            if (scenario.backhaul.direction, scenario.backhaul.objective) == _USUAL_AIM:
                self._keep(outcome, aimed, by_service=False)
            else:  # A station's own objective, once asked for, outranks the plan's.
                outcome.latest = self._assess(aimed, outcome.latest)
            outcome.close("backhaul")
        if scenario.radio.is_geometric:
            return
        if scenario.sectoring.method == "adaptive":
            self._keep(outcome, tuner.with_adapted(outcome.deployment, head_start))
        outcome.close("sectoring")

        if scenario.power.method == "optimized":
            goal = self._assess(tuner.with_powers(outcome.deployment))
            if self._is_no_worse(goal, outcome.latest):
                outcome.latest = goal
            else:  # Powers cut to fit one sample lose a few points of another.
                self._keep(outcome, tuner.with_safe_powers(outcome.latest, goal))
        outcome.close("power")

        progress("Allocation")
        allocated = replace(outcome.deployment, allocation=scenario.allocation.method)
        if scenario.allocation.method == "priced":
            self._keep(outcome, allocated)
        else:  # A baseline that was asked for is shown as it is.
            outcome.latest = self._assess(allocated, outcome.latest)
        outcome.close("allocation")

    def _baseline(self, layout: Layout) -> Deployment:
        return self.tuner.with_baseline(with_routes(self.problem, self.fleet.deployment(layout)))

    def _assess(self, deployment: Deployment, like: Score | None = None) -> Score:
        return Score(self.problem, deployment, self.accept_sample, like)

    def _keep(self, outcome: Outcome, proposal: Deployment, by_service: bool = True) -> bool:
        """Make a proposal the plan, unless it is worse."""
        found = self._assess(proposal, outcome.latest)
        kept = (
            self._is_no_worse(found, outcome.latest)
            if by_service
            else found.score >= outcome.latest.score
        )
        if kept:
            outcome.latest = found
        return kept

    def _is_no_worse(self, new: Score, old: Score) -> bool:
        """Compare scores and, of plans that cover the same users, how many they serve."""
        if new.score == old.score and self.problem.demand.is_points:
            return new.served_share >= old.served_share - 1e-12
        return new.score >= old.score
