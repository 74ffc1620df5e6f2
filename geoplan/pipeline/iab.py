"""The stages of an in-band plan."""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import counted, log, progress
from geoplan.city.airspace import MARGIN_M
from geoplan.city.demand import Stream
from geoplan.errors import InputError
from geoplan.network.access.iab.reception import even_powers
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem, Sites
from geoplan.network.scorer import Score
from geoplan.optimize.iab.candidates import IabCandidates
from geoplan.optimize.iab.search import IabSearch
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import Layout
from geoplan.optimize.swarm import (
    ArrayFormation,
    DistributedFormation,
    FixedFormation,
    Formation,
    SwarmSize,
)
from geoplan.pipeline.donor import BLIND, Donor, drawn_crowd
from geoplan.pipeline.methods import METHODS
from geoplan.pipeline.stages import Chain, Outcome
from geoplan.results.evaluation import REPORT_POINTS
from geoplan.results.iab import in_band_summary

_SWARMS = ("search", "particle-swarm")
_CELL_POINTS_PER_USER = 10
_POWER_USERS = 1000
_MOST_FOR_A_TARGET = 8
_MODE = "backhaul.mode is in-band"


class Stages:
    """Runs the in-band stages for one donor."""

    def __init__(self, chain: Chain, donor: Donor) -> None:
        self.chain, self.donor, self.problem = chain, donor, chain.problem
        self.scenario, self.method = chain.scenario, chain.scenario.placement.method
        # The hops that count here are the donor's own, not those of the out-of-band radio.
        self.task = replace(chain.task, hops=None, all_fly=True)
        self.is_array = self.scenario.backhaul.formation == "array"
        self.swarm_size = SwarmSize.of(self.task.effort)

    def plan(self, uavs: int) -> Outcome:
        """Place `uavs` UAVs by the scenario's method, and set their powers."""
        placer, rng = Placer(self.task, uavs), Stream.SEARCH.generator(self.scenario.seed)
        candidates = self.donor.candidates(self.task, placer.spots)
        if not len(candidates.xyz):
            raise InputError(BLIND.format(self.donor.id))
        if self.method in _SWARMS:
            layout, power = self._by_swarm(placer, candidates, uavs, rng)
        else:
            layout, power = self._by_method(placer, candidates, uavs, rng), None
        return self.tune(self.chain.fleet.deployment(layout), power)

    def tune(self, deployment: Deployment, power: Floats | None = None) -> Outcome:
        """Run the stages that follow placement. `power` is that which came with the positions."""
        even, rng = even_powers(len(deployment.xyz)), Stream.ACCEPT.generator(self.scenario.seed)
        search = self._search(
            deployment, FixedFormation(deployment.xyz), _POWER_USERS, Stream.FADING, rng
        )
        if power is not None and self.method == "particle-swarm":
            # It leaves each backhaul right at its target, which other fading draws would miss.
            power = search.alternate([search.particle(deployment.xyz, power)], 1).power
        outcome = Outcome(self._assess(deployment, even if power is None else power))
        outcome.close("placement")
        progress("Backhaul")
        least = search.least_powers(deployment.xyz)[0]
        if self.scenario.power.method == "equal":
            least = even
        self._keep(outcome, deployment, least)
        outcome.close("backhaul")
        if self.scenario.power.method == "optimized":
            known = (outcome.deployment.in_band.power, least, even)
            starts = [search.particle(deployment.xyz, each) for each in known]
            found = search.for_objective(starts, self.scenario.objective, self.task.effort.rounds)
            self._keep(outcome, deployment, found.power)
        outcome.close("power")
        return outcome

    def _by_swarm(
        self, placer: Placer, candidates: IabCandidates, uavs: int, rng: np.random.Generator
    ) -> tuple[Layout, Floats]:
        layouts, kind, effort = [], self._strongest(uavs), self.task.effort
        if self.method == "search" and not self.is_array:
            covering, kind = placer.placed(placer.greedy(uavs)).layout
            if (clear := candidates.nearest(covering, kind, legal=True)) is not None:
                layouts.append(clear)
        deployment = self.chain.fleet.deployment(Layout(np.zeros((uavs, 3)), kind))
        users = effort.cell_points // _CELL_POINTS_PER_USER
        search = self._search(deployment, self._formation(kind), users, Stream.OPTIMIZE, rng)
        seeded = kind[:1] if self.is_array else kind
        layouts += candidates.over(search.crowd, seeded, 2 * self.swarm_size.particles, rng)
        if self.is_array:
            layouts += [*candidates.xyz[rng.integers(len(candidates.xyz), size=(len(layouts), 1))]]
        if not layouts:
            raise self._no_room(f"room for {counted(uavs, 'UAV')}")
        starts = [search.particle(xyz) for xyz in layouts]
        if self.method == "search":
            found = search.for_objective(starts, self.scenario.objective, effort.rounds + 1)
        else:
            found = search.alternate(starts, effort.rounds)
        if found.faults:
            raise self._no_room(f"room for {counted(uavs, 'UAV')} in this formation")
        return Layout(found.xyz, kind), found.power

    def _by_method(
        self, placer: Placer, candidates: IabCandidates, uavs: int, rng: np.random.Generator
    ) -> Layout:
        """Return the method's own positions, moved only as far as a clear hop takes."""
        placed = METHODS[self.method](self.problem, placer, 1 if self.is_array else uavs)
        wanted, kind = placed.altitudes or placed.layout
        if not len(wanted):
            raise InputError(f"--method {self.method} found no place for a UAV. Choose another.")
        if self.is_array:
            return self._array_near(wanted[0], candidates, self._strongest(uavs), rng)
        if (xyz := candidates.nearest(wanted, kind, legal=True)) is None:
            raise self._no_room(f"room for {counted(uavs, 'UAV')}")
        if moved := int((xyz != wanted).any(axis=1).sum()):
            self.problem.warnings.add(
                f"{counted(moved, 'UAV')} of --method {self.method} had no clear hop to station "
                f"{self.donor.id}, and moved to the nearest position found with one."
            )
        return Layout(xyz, kind)

    def _array_near(
        self, wanted: Floats, candidates: IabCandidates, kind: Ints, rng: np.random.Generator
    ) -> Layout:
        formation = self._formation(kind)
        centers = np.vstack([np.tile(wanted, (16, 1)), candidates.xyz])
        centers = centers[np.argsort(np.linalg.norm(centers - wanted, axis=1), kind="stable")]
        for some in np.array_split(centers, len(centers) // 256 + 1):
            xyz, faults = formation.layouts(np.array([formation.near(c[None], rng) for c in some]))
            if not faults.all():
                return Layout(xyz[faults.argmin()], kind)
        raise self._no_room(f"room for an array of {len(kind)}")

    def _strongest(self, uavs: int) -> Ints:
        """Return the kinds of the fleet's most powerful UAVs."""
        order = np.argsort(-self.chain.fleet.power_dbm, kind="stable")
        return np.repeat(order, [self.task.kinds[k].count for k in order])[:uavs]

    def _formation(self, kind: Ints) -> Formation:
        if not self.is_array:
            return DistributedFormation(self.task, kind, self.donor.sees)
        settings = self.scenario.backhaul
        spacing_m = (settings.array_spacing_m, settings.array_max_spacing_m)
        return ArrayFormation(self.task, kind, spacing_m, self.donor.sees)

    def _search(
        self,
        deployment: Deployment,
        formation: Formation,
        users: int,
        fading: Stream,
        rng: np.random.Generator,
    ) -> IabSearch:
        crowd, even = drawn_crowd(self.problem, users), self.scenario.power.method == "equal"
        channel = self.donor.channel(deployment, fading)
        return IabSearch(
            channel, formation, crowd, deployment.spends_all, even, self.swarm_size, rng
        )

    def _assess(self, deployment: Deployment, power: Floats) -> Score:
        return Score(self.problem, self.donor.feeding(deployment, power), self.chain.accept_sample)

    def _keep(self, outcome: Outcome, deployment: Deployment, power: Floats) -> None:
        """Take other powers if they give more UAVs backhaul or, with as many, a better plan."""
        outcome.latest = max(outcome.latest, self._assess(deployment, power), key=rank)

    def _no_room(self, what: str) -> InputError:
        return InputError(
            f"Station {self.donor.id} has no clear hop to {what}. Raise its height_agl_m or "
            "--ceiling, widen --flight-area, raise backhaul.max_hop_m, or ask for fewer --uavs."
        )


def rank(found: Score) -> tuple[float, ...]:
    """Order in-band plans by UAVs with backhaul, then score, then service, then throughput."""
    live = found.deployment.in_band.backhaul[1].sum()
    return live, found.score, found.served_share, found.figures["sum_rate_mbps"]


def solve_in_band(chain: Chain) -> Outcome:
    """Score the user's sites, or plan for the scenario's count or target."""
    problem, scenario = chain.problem, chain.scenario
    _check(problem)
    if problem.sites is not None:
        uavs = len(problem.sites.ids)
    elif scenario.target is not None:
        most = min(_MOST_FOR_A_TARGET, scenario.backhaul.donor_elements - 1)
        uavs = min(scenario.uavs or most, chain.fleet.size)
    else:
        uavs = min(scenario.uavs or chain.fleet.size, chain.fleet.size)
    if uavs >= scenario.backhaul.donor_elements:
        raise InputError(
            f"A donor with {scenario.backhaul.donor_elements} elements can feed at most "
            f"{counted(scenario.backhaul.donor_elements - 1, 'UAV')} in band, not {uavs}. Use "
            "fewer, or raise backhaul.donor_elements."
        )
    stages = Stages(chain, _donor(chain, uavs))
    if problem.sites is not None:
        if stages.is_array:
            _check_array(problem, problem.sites)
        outcome = stages.tune(chain.fleet.brought(problem.sites))
    elif scenario.target is not None:
        outcome = _fewest(stages, scenario.target, uavs)
    else:
        outcome = stages.plan(uavs)
    _report(stages.donor, outcome)
    return outcome


def _check(problem: Problem) -> None:
    if problem.stations is None:
        raise InputError(f"{_MODE}, which needs a donor. Give one with --ground-stations.")
    if problem.scenario.radio.is_geometric:
        raise InputError(
            f"{_MODE}, but line-of-sight has no band to share. Choose another --radio, such as "
            "nr-3.5."
        )
    for given, option in (
        (problem.launch_sites, "--launch-sites"),
        (problem.fixed, "--fixed-sites"),
    ):
        if given is not None:
            raise InputError(
                f"{_MODE}, where the donor feeds every other cell by radio. Remove {option}, or "
                "set backhaul.mode to out-of-band."
            )


def _check_array(problem: Problem, sites: Sites) -> None:
    most_m = problem.scenario.backhaul.array_max_spacing_m
    apart_m = np.linalg.norm(sites.xyz[:, None] - sites.xyz, axis=2)
    if connected_components(apart_m <= most_m + 2 * MARGIN_M, directed=False)[0] > 1:
        problem.warnings.add(
            f"The sites are scored as one array, but it has a gap of more than the {most_m:g} m of "
            "backhaul.array_max_spacing_m. Close it, or set backhaul.formation to distributed."
        )


def _donor(chain: Chain, uavs: int) -> Donor:
    """Return the station that does best alone, of those that can feed the UAVs."""
    problem = chain.problem
    assert problem.stations is not None
    donors = [Donor(problem, station) for station in range(len(problem.stations.ids))]
    if len(donors) == 1:
        return donors[0]
    able = donors if problem.sites else _sighted(chain, donors, uavs)

    def worth(donor: Donor) -> tuple[float, ...]:
        in_sight = donor.sees(problem.sites.xyz).sum() if problem.sites else 0
        return (in_sight, *rank(donor.alone(chain.accept_sample)))

    best = max(able, key=worth)
    problem.warnings.add(
        f"In band there is one donor. Of the {len(donors)} stations it is {best.id}, and the "
        "others are taken to be off. To choose another, give it alone in --ground-stations."
    )
    return best


def _sighted(chain: Chain, donors: list[Donor], uavs: int) -> list[Donor]:
    """Return the stations that see a legal position, and name the others."""
    spots = Placer(chain.task, uavs).spots
    blind = [donor for donor in donors if not len(donor.candidates(chain.task, spots).xyz)]
    if len(blind) == len(donors):
        raise InputError(BLIND.format(", ".join(str(donor.id) for donor in blind)))
    for donor in blind:
        chain.problem.warnings.add(BLIND.format(donor.id))
    return [donor for donor in donors if donor not in blind]


def _fewest(stages: Stages, target: float, most: int) -> Outcome:
    """Try each count in turn, since in one band another UAV can also make things worse."""
    tried = []
    for uavs in range(1, most + 1):
        tried.append(outcome := stages.plan(uavs))
        log.info("%s: %.1f%% covered.", counted(uavs, "UAV"), 100 * outcome.covered_share)
        if outcome.covered_share >= target - 1e-12:
            outcome.shortfall = "That is within the sampling error. Raise --target a little."
            return outcome
    best = max(tried, key=lambda outcome: outcome.covered_share)
    best.shortfall = (
        f"In-band fleets of up to {most} were tried. Lower --target, allow more with --uavs, or "
        "set backhaul.mode to out-of-band."
    )
    return best


def _report(donor: Donor, outcome: Outcome) -> None:
    problem, scenario, found = donor.problem, donor.scenario, outcome.latest
    if not problem.demand.is_points:
        sample = problem.demand.sample(REPORT_POINTS, Stream.REPORT, scenario.seed)
        found = Score(problem, found.deployment, sample)
    summary = outcome.details["in_band"] = in_band_summary(donor, found)
    alone = summary["donor_only"]
    serves_as_many = alone["served_share"] >= found.served_share - 1e-9
    if blocked := int(
        (~donor.sees(found.deployment.xyz) & found.deployment.in_band.backhaul[1]).sum()
    ):
        problem.warnings.add(
            f"{counted(blocked, 'site')} with no clear hop to station {donor.id}: backhaul there "
            "rests on the radio's model of obstructed links. Raise those sites or the station."
        )
    if alone["covered_share"] >= (scenario.target or 2):
        problem.warnings.add(f"Station {donor.id} reaches --target with no UAV at all.")
    elif alone["throughput_mbps"] > summary["throughput_mbps"] + 1 and serves_as_many:
        problem.warnings.add(
            f"Station {donor.id} alone serves as many and carries more: "
            f"{alone['throughput_mbps']:,.0f} Mbit/s against {summary['throughput_mbps']:,.0f}. "
            "Try --objective sum-rate, or the other backhaul.formation."
        )
