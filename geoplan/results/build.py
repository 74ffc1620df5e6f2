"""From a problem to its result, or to one row of a study."""

import time
from typing import Any

import geopandas as gpd

from geoplan._runtime.feedback import progress
from geoplan.errors import InputError
from geoplan.network.problem import Problem
from geoplan.optimize.placement.placer import Placer
from geoplan.pipeline.iab import solve_in_band
from geoplan.pipeline.stages import Chain, Outcome
from geoplan.pipeline.target import fewest_uavs
from geoplan.results import layers, rasters
from geoplan.results.backhaul import BackhaulReport
from geoplan.results.evaluation import Report
from geoplan.results.result import Result
from geoplan.results.users import joined_service, user_layer
from geoplan.settings import Scenario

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
    city, deployment, report = problem.city, outcome.deployment, Report(problem, outcome)
    ids, sample, service = report.ids, report.sample, joined_service(report.final)
    uavs = layers.uav_layer(problem, deployment, ids, sample, service)
    _warn_of_uavs(problem, uavs)
    backhaul = BackhaulReport(report.final, deployment.routes, ids) if deployment.routes else None
    if backhaul:
        backhaul.warn()
        uavs = uavs.assign(**backhaul.uav_columns())
    summary = report.summary() | (backhaul.summary() if backhaul else {})
    servers = [*ids, *(problem.stations.ids if problem.stations else ())]

    progress("Coverage map")
    bands = rasters.coverage_bands(problem, deployment)
    terrain, obstacles = rasters.backdrop(city)
    return Result(
        scenario=problem.scenario,
        summary=summary,
        uavs=uavs,
        sectors=layers.sector_layer(problem, deployment, ids, sample, service),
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


def attempt(problem: Problem) -> dict[str, Any]:
    """Return a `trial`, or a row with only the `error` that makes the plan impossible."""
    try:
        return trial(problem)
    except InputError as error:
        return {"error": str(error)}


def trial(problem: Problem) -> dict[str, Any]:
    """Run the whole chain. `seconds` counts its stages, not reading, the bound or the report."""
    start = time.perf_counter()
    outcome = solve(problem)
    seconds = time.perf_counter() - start
    report = Report(problem, outcome)
    row = report.headline()
    low, high = row.pop("covered_share_ci95")
    return {
        **row,
        "covered_share_low": low,
        "covered_share_high": high,
        **report.bound(),
        "seconds": round(seconds, 2),
        "warnings": list(problem.warnings),
    }
