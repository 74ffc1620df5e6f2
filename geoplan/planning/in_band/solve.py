"""From a problem to its outcome, when backhaul shares the users' band."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from geoplan.city.airspace import MARGIN_M
from geoplan.city.demand import Stream
from geoplan.errors import InputError
from geoplan.feedback import counted, log
from geoplan.optimize.placement import Placer
from geoplan.planning.chain import Chain, Outcome
from geoplan.planning.figures import Assessment
from geoplan.planning.in_band.donor import BLIND, Donor
from geoplan.planning.in_band.report import in_band_summary
from geoplan.planning.in_band.stages import Stages, rank
from geoplan.planning.problem import Problem, Sites
from geoplan.planning.summary import REPORT_POINTS

_MOST_FOR_A_TARGET = 8
_MODE = "backhaul.mode is in-band"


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
    blind = [donor for donor in donors if not len(donor.perches(chain.task, spots).xyz)]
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
        found = Assessment(problem, found.plan, sample)
    summary = outcome.details["in_band"] = in_band_summary(donor, found)
    alone = summary["donor_only"]
    serves_as_many = alone["served_share"] >= found.served_share - 1e-9
    if blocked := int((~donor.sees(found.plan.xyz) & found.plan.in_band.backhaul[1]).sum()):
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
