"""From a problem to its result."""

import platform
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import geopandas as gpd

from geoplan._version import FORMAT_VERSION, __version__
from geoplan.city.demand import Sample, Stream
from geoplan.city.environment import estimate_environment
from geoplan.errors import InputError
from geoplan.feedback import progress
from geoplan.optimize.placement import Placer
from geoplan.planning import layers, rasters
from geoplan.planning.chain import Chain, Outcome
from geoplan.planning.evaluator import Service, evaluate, sees_any
from geoplan.planning.fewest import fewest_uavs
from geoplan.planning.figures import figures
from geoplan.planning.problem import Problem
from geoplan.planning.result import Result
from geoplan.scenario import Scenario

REPORT_POINTS = 200_000
_LIBRARIES = ("numba", "numpy", "pyproj", "rasterio", "scipy", "shapely")
_NAMED_IN_A_WARNING = 10


def check_task(scenario: Scenario) -> None:
    """Refuse a scenario that does not say how many UAVs to place."""
    if scenario.uavs is None and scenario.target is None:
        raise InputError(
            "Say what to plan: --uavs N places N UAVs, and --target 90% finds the fewest that "
            "cover that share."
        )


def solve(problem: Problem) -> Outcome:
    """Run the chain: on the user's sites if there are any, else for the scenario's task."""
    chain, scenario = Chain(problem), problem.scenario
    if problem.sites is not None:
        return chain.evaluate_sites(problem.sites)
    if scenario.target is not None:
        return fewest_uavs(chain, scenario.target, scenario.uavs)
    assert scenario.uavs is not None
    return chain.plan(Placer(chain.task, scenario.uavs), scenario.uavs)


def run(problem: Problem) -> Result:
    """Solve a problem and report on points that no stage has seen."""
    outcome = solve(problem)
    city, scenario, plan = problem.city, problem.scenario, outcome.deployment
    ids: list[Any] = problem.sites.ids if problem.sites else list(range(1, len(plan.xyz) + 1))

    progress("Evaluation")
    sample = problem.demand.sample(REPORT_POINTS, Stream.REPORT, scenario.seed)
    service = evaluate(city, scenario.radio, plan, sample)
    in_sight = sees_any(city, plan.xyz, sample)
    uavs = layers.uav_layer(problem, plan, ids, sample, service)
    _warn_of_uavs(problem, uavs)
    summary = _summary(problem, outcome, ids, sample, service, sample.share(in_sight))

    progress("Evaluation", 0.5)
    bands = rasters.coverage_bands(problem, plan)
    terrain, obstacles = rasters.backdrop(city)
    return Result(
        scenario=scenario,
        summary=summary,
        uavs=uavs,
        sectors=layers.sector_layer(problem, plan, ids, sample, service),
        coverage=rasters.coverage_layer(city, bands["server"], ids),
        users=layers.user_layer(problem, plan, ids, service, in_sight),
        area=layers.area_layer(city),
        buildings=layers.building_layer(city),
        airspace=layers.airspace_layer(problem.airspace),
        crs=city.crs,
        bands=bands,
        terrain=terrain,
        obstacles=obstacles,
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


def _summary(
    problem: Problem, outcome: Outcome, ids: list[Any], sample: Sample, service: Service,
    los_share: float,
) -> dict[str, Any]:  # fmt: skip
    city, scenario = problem.city, problem.scenario
    final = figures(problem, outcome.deployment, sample, service)
    known, stages = {id(outcome.deployment): final}, []
    for name, plan, score in outcome.stages:
        if id(plan) not in known:
            known[id(plan)] = figures(
                problem, plan, sample, evaluate(city, scenario.radio, plan, sample)
            )
        stages.append({"name": name, "objective_value": score, **known[id(plan)]})
    met = None if scenario.target is None else final["covered_share"] >= scenario.target - 1e-12
    environment = estimate_environment(
        city, scenario.flight.ceiling_m, scenario.demand.height_m, scenario.seed
    )
    return {
        "format_version": FORMAT_VERSION,
        "uavs": len(ids),
        **final,
        "los_share": los_share,
        "upper_bound_share": None,
        "target": scenario.target,
        "target_met": met,
        "shortfall": (outcome.shortfall or "Add sites or move them.") if met is False else None,
        "radio": scenario.radio.preset,
        "objective": scenario.objective,
        "backhaul": "assumed ideal",
        "area_km2": city.area.area / 1e6,
        "evaluated_points": len(sample),
        "stages": stages,
        "environment": asdict(environment),
        "height_curves": [
            {
                "uav": name,
                "height_agl_m": problem.airspace.levels_m.round(3).tolist(),
                "own_share": curve.own_share.round(5).tolist(),
                "fleet_share": curve.fleet_share.round(5).tolist(),
                "legal": curve.legal.tolist(),
            }
            for name, curve in zip(ids, outcome.height_curves, strict=False)
        ],
        "warnings": list(problem.warnings),
        "credit": scenario.inputs.credit,
        "inputs": problem.checksums,
        "seed": scenario.seed,
        "versions": {
            "geoplan": __version__,
            "python": platform.python_version(),
            **{name: version(name) for name in _LIBRARIES},
        },
    }
