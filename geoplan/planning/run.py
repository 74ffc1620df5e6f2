"""From a problem to its result."""

import geopandas as gpd

from geoplan.errors import InputError
from geoplan.feedback import progress
from geoplan.optimize.placement import Placer
from geoplan.planning import layers, rasters
from geoplan.planning.backhaul_report import BackhaulReport
from geoplan.planning.chain import Chain, Outcome
from geoplan.planning.fewest import fewest_uavs
from geoplan.planning.in_band import solve_in_band
from geoplan.planning.problem import Problem
from geoplan.planning.result import Result
from geoplan.planning.summary import Report
from geoplan.planning.users import joined_service, user_layer
from geoplan.scenario import Scenario

_NAMED_IN_A_WARNING = 10


def check_task(scenario: Scenario) -> None:
    """Refuse a scenario that does not say how many UAVs to place."""
    if scenario.uavs is None and scenario.target is None and not scenario.fleet:
        raise InputError(
            "Say what to plan: --uavs N places N UAVs, and --target 90% finds the fewest that "
            "cover that share."
        )


def solve(problem: Problem) -> Outcome:
    """Run the chain: on the user's sites if there are any, else for the scenario's task."""
    chain, scenario = Chain(problem), problem.scenario
    if scenario.backhaul.mode == "in-band":
        return solve_in_band(chain)
    if problem.sites is not None:
        return chain.evaluate_sites(problem.sites.followed_by(problem.fixed))
    if scenario.target is not None:
        return fewest_uavs(chain, scenario.target, scenario.uavs)
    uavs = min(scenario.uavs or chain.fleet.size, chain.fleet.size)
    return chain.plan(Placer(chain.task, uavs), uavs)


def run(problem: Problem) -> Result:
    """Solve a problem and report on points that no stage has seen."""
    outcome = solve(problem)
    city, plan, report = problem.city, outcome.deployment, Report(problem, outcome)
    ids, sample, service = report.ids, report.sample, joined_service(report.final)
    uavs = layers.uav_layer(problem, plan, ids, sample, service)
    _warn_of_uavs(problem, uavs)
    backhaul = BackhaulReport(report.final, plan.routes, ids) if plan.routes else None
    if backhaul:
        backhaul.warn()
        uavs = uavs.assign(**backhaul.uav_columns())
    summary = report.summary() | (backhaul.summary() if backhaul else {})
    servers = [*ids, *(problem.stations.ids if problem.stations else ())]

    progress("Coverage map")
    bands = rasters.coverage_bands(problem, plan)
    terrain, obstacles = rasters.backdrop(city)
    return Result(
        scenario=problem.scenario,
        summary=summary,
        uavs=uavs,
        sectors=layers.sector_layer(problem, plan, ids, sample, service),
        coverage=rasters.coverage_layer(city, bands["server"], servers),
        users=user_layer(report.final, servers, report.in_sight),
        area=layers.area_layer(city),
        buildings=layers.building_layer(city),
        airspace=layers.airspace_layer(problem.airspace),
        crs=city.crs,
        bands=bands,
        terrain=terrain,
        obstacles=obstacles,
        backhaul=backhaul.hop_layer() if backhaul else None,
        stations=backhaul.anchor_layer() if backhaul else None,
    )


def _warn_of_uavs(problem: Problem, uavs: gpd.GeoDataFrame) -> None:
    for uav in uavs[uavs["breaches"] != ""].itertuples():
        problem.warnings.add(f"Site {uav.id} breaks a flight limit: it is {uav.breaches}.")
    if flagged := [str(name) for name in uavs.loc[uavs["near_assumed_height"], "id"]]:
        more = len(flagged) - _NAMED_IN_A_WARNING
        names = ", ".join(flagged[:_NAMED_IN_A_WARNING]) + f" and {more} more" * (more > 0)
        problem.warnings.add(
            f"UAV {names}: close to a building whose height is assumed, so the clearance is not "
            "certain. Check that height before flying, or add "
            "--set flight.avoid_assumed_heights=true."
        )
