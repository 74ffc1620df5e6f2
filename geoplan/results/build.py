"""From a problem to its result, or to one row of a study."""

import time
from typing import Any

import geopandas as gpd

from geoplan._runtime.feedback import progress
from geoplan.errors import InputError
from geoplan.network.problem import Problem
from geoplan.pipeline.stages import solve
from geoplan.results import layers, rasters
from geoplan.results.backhaul import BackhaulReport
from geoplan.results.bound import coverage_bound
from geoplan.results.evaluation import Evaluation
from geoplan.results.result import Result

_NAMED_IN_A_WARNING = 10


def build_result(problem: Problem) -> Result:
    """Solve a problem, and report on points that no stage has seen."""
    evaluation = Evaluation(problem, solve(problem))
    city, score, ids = problem.city, evaluation.score, evaluation.ids
    uavs, routes = layers.uav_layer(score, ids), score.deployment.routes
    _warn_of_uavs(problem, uavs)
    backhaul = BackhaulReport(score, routes, ids) if routes else None
    if backhaul:
        backhaul.warn()
        uavs = uavs.assign(**backhaul.uav_columns())
    summary = evaluation.summary()
    if backhaul:
        backhaul.add_to(summary)
    servers = [*ids, *(problem.stations.ids if problem.stations else ())]

    progress("Coverage map")
    bands = rasters.coverage_bands(problem, score.deployment)
    terrain, obstacles = rasters.backdrop(city, problem.effort.map_pixels)
    return Result(
        scenario=problem.scenario,
        summary=summary,
        uavs=uavs,
        sectors=layers.sector_layer(score, ids),
        coverage=rasters.coverage_layer(city, bands["server"], servers),
        users=layers.user_layer(score, servers, evaluation.in_sight),
        area=layers.area_layer(city),
        buildings=layers.building_layer(city),
        airspace=layers.airspace_layer(problem.airspace),
        crs=city.crs,
        bands=bands,
        terrain=terrain,
        obstacles=obstacles,
        backhaul=backhaul.hop_layer() if backhaul else None,
        stations=backhaul.ground_site_layer() if backhaul else None,
        deployment=score.deployment,
    )


def attempt(problem: Problem) -> dict[str, Any]:
    """Return a study's row, or one with only the `error` that makes the plan impossible.

    `seconds` counts the stages, not reading, the bound or the report.
    """
    start = time.perf_counter()
    try:
        run = solve(problem)
        seconds = time.perf_counter() - start
        row: dict[str, Any] = dict(Evaluation(problem, run).headline())
    except InputError as error:
        return {"error": str(error)}
    row["covered_share_low"], row["covered_share_high"] = row.pop("covered_share_ci95")
    bound = coverage_bound(problem, run)
    return {**row, **bound, "seconds": round(seconds, 2), "warnings": list(problem.warnings)}


def _warn_of_uavs(problem: Problem, uavs: gpd.GeoDataFrame) -> None:
    for uav in uavs[uavs["breaches"] != ""].itertuples():
        problem.warnings.add(f"Site {uav.id} breaks a flight limit: it is {uav.breaches}.")
    if flagged := [str(name) for name in uavs.loc[uavs["near_assumed_height"], "id"]]:
        names = ", ".join(flagged[:_NAMED_IN_A_WARNING])
        if len(flagged) > _NAMED_IN_A_WARNING:
            names += f" and {len(flagged) - _NAMED_IN_A_WARNING} more"
        problem.warnings.add(
            f"UAV {names}: close to a building whose height is assumed, so the clearance is not "
            "certain. Check that height before flying, or add "
            "--set flight.avoid_assumed_heights=true."
        )
