"""The figures of a finished plan, from points that no stage has seen."""

import platform
from dataclasses import asdict
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from geoplan._arrays import Bools
from geoplan._runtime.feedback import progress
from geoplan._version import FORMAT_VERSION, __version__
from geoplan.city.demand import Stream
from geoplan.city.environment import estimate_environment
from geoplan.network.access.service import sees_any
from geoplan.network.problem import Problem
from geoplan.network.scheduling.crowds import active_users
from geoplan.network.scorer import Score
from geoplan.optimize.placement.fleet import Fleet
from geoplan.pipeline.stages import Outcome
from geoplan.radio.rates import percentile_mbps
from geoplan.radio.validity import range_warnings
from geoplan.results.bound import coverage_bound
from geoplan.results.users import hole_reasons

REPORT_POINTS = 200_000
_REASONS = ("blocked", "out of range", "interference", "capacity", "backhaul")
_LIBRARIES = ("numba", "numpy", "pyproj", "rasterio", "scipy", "shapely")


class Report:
    """One outcome, evaluated on the reporting sample."""

    def __init__(self, problem: Problem, outcome: Outcome) -> None:
        progress("Evaluation")
        self.problem, self.outcome, self.fleet = problem, outcome, Fleet(problem)
        deployment, scenario = outcome.deployment, problem.scenario
        sites = problem.sites and problem.brought
        self.ids = sites.ids if sites else self.fleet.ids(deployment)
        self.sample = problem.demand.sample(REPORT_POINTS, Stream.REPORT, scenario.seed)
        exact = problem.demand.is_points
        self.final = outcome.latest if exact else Score(problem, deployment, self.sample)
        self.figures, server = self.final.figures, self.final.service.uav
        on = self.final.service.covered & (server < len(deployment.xyz))
        aside_m = np.hypot(*(self.sample.xyz[on] - deployment.xyz[server[on]])[:, :2].T)
        height_m = deployment.xyz[:, 2] - problem.city.ground_m(deployment.xyz)
        for warning in range_warnings(
            scenario.radio, height_m, scenario.demand.height_m, aside_m.max(initial=0)
        ):
            problem.warnings.add(warning)

    @cached_property
    def in_sight(self) -> Bools:
        """Whether each point sees any UAV."""
        return sees_any(self.problem.city, self.outcome.deployment.xyz, self.sample)

    def headline(self) -> dict[str, Any]:
        """Return the figures by which plans are compared."""
        outcome, problem, target = self.outcome, self.problem, self.problem.scenario.target
        met = None if target is None else self.figures["covered_share"] >= target - 1e-12
        return {
            "uavs": len(self.ids),
            "fixed_sites": problem.fixed_count,
            "cost": self.fleet.cost(outcome.deployment),
            "method": None if problem.sites else problem.scenario.placement.method,
            **self.figures,
            "claimed_share": outcome.claimed_share,
            "target": target,
            "target_met": met,
            "shortfall": (outcome.shortfall or "Add sites or move them.") if met is False else None,
        }

    def bound(self) -> dict[str, Any]:
        """Return the upper bound, and the one figure that it may be compared with."""
        return coverage_bound(self.problem, self.outcome)

    def summary(self) -> dict[str, Any]:
        """Return the content of summary.json."""
        problem, scenario = self.problem, self.problem.scenario
        environment = estimate_environment(
            problem.city, scenario.flight.ceiling_m, scenario.demand.height_m, scenario.seed
        )
        return {
            "format_version": FORMAT_VERSION,
            **self.headline(),
            "los_share": self.sample.share(self.in_sight),
            **self.bound(),
            "radio": scenario.radio.preset,
            "objective": scenario.objective,
            **self._radios(),
            "backhaul": "assumed ideal",
            "area_km2": problem.city.area.area / 1e6,
            "evaluated_points": len(self.sample),
            "stages": self._stages(),
            "environment": asdict(environment),
            "left_out": self._left_out(),
            "rate_percentiles_mbps": self._rate_percentiles_mbps(),
            "fleet_curve": self._fleet_curve(),
            "height_curves": self._height_curves(),
            **self.outcome.details,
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

    def _radios(self) -> dict[str, Any]:
        deployment, rates = self.outcome.deployment, self.final.rates
        if deployment.sectors is None or rates is None:
            return dict.fromkeys(("allocation", "allocation_gap", "max_latency_ms", "active_users"))
        gaps = [each.bound_gap for each in rates.delivered if each.bound_gap is not None]
        wait = 1 - deployment.sectors.time_share[deployment.sectors.power_mw > 0].min(initial=1)
        return {
            "allocation": deployment.allocation,
            "allocation_gap": max(gaps, default=None),
            "max_latency_ms": float(self.problem.scenario.sectoring.frame_ms * wait),
            "active_users": active_users(self.problem),
        }

    def _stages(self) -> list[dict[str, Any]]:
        found, stages = self.final, []
        for name, deployment, score in reversed(self.outcome.stages):
            if deployment is not found.deployment:
                found = Score(self.problem, deployment, self.sample, like=found)
            stages.append({"name": name, "objective_value": score, **found.figures})
        return stages[::-1]

    def _left_out(self) -> dict[str, float]:
        """Return the share of the demand that is not served, by reason."""
        service, rates = self.final.service, self.final.rates
        reason = hole_reasons(service, self.in_sight)
        shares = {name: self.sample.share(reason == name) for name in _REASONS}
        if rates is not None:
            unserved = rates.share * (1 - rates.of("served_share"))
            for name in _REASONS:
                shares[name] += float(unserved[rates.of("reason") == name].sum())
        return shares

    def _rate_percentiles_mbps(self) -> list[float] | None:
        if self.final.rates is None:
            return None
        rate_mbps, share = self.final.distribution(self.final.rates)
        return [round(percentile_mbps(rate_mbps, share, percent), 4) for percent in range(101)]

    def _fleet_curve(self) -> dict[str, list[Any]] | None:
        """Return noise-limited coverage of the optimizing sample as UAVs are added greedily."""
        placer, layout = self.outcome.placer, self.outcome.layout
        if placer is None or layout is None:
            return None
        flown = len(layout.xyz)
        shares = placer.greedy_shares(min(flown + max(min(flown, 20), 4), self.fleet.size), 1.0)[1:]
        return {"uavs": list(range(1, len(shares) + 1)), "covered_share": shares.round(5).tolist()}

    def _height_curves(self) -> list[dict[str, Any]]:
        return [
            {
                "uav": name,
                "height_agl_m": self.problem.airspace.levels_m.round(3).tolist(),
                "own_share": curve.own_share.round(5).tolist(),
                "fleet_share": curve.fleet_share.round(5).tolist(),
                "legal": curve.legal.tolist(),
            }
            for name, curve in zip(self.ids, self.outcome.height_curves, strict=False)
        ]
