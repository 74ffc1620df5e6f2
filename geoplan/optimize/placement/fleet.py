"""The UAVs on hand: what placement may choose from, and what its choice amounts to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.network.backhaul.hops import PLANNING_MARGIN, hop_rule
from geoplan.network.backhaul.tethers import tethers_of
from geoplan.network.deployment import Deployment
from geoplan.network.problem import DEFAULT_TYPE, Problem, Sites
from geoplan.optimize.placement.task import Layout, PlacementTask, UavClass
from geoplan.radio.budget import Reach
from geoplan.radio.units import from_db, to_db
from geoplan.settings import UavType

MAX_UAVS = 5000
# Too small to give up any demand for, but enough to leave a useless UAV on the ground and to
# prefer the cheaper, then the weaker, of two that cover the same.
_TIE_BREAK = 1e-8


class Fleet:
    """A scenario's types of UAV, or its one plain type, and any fixed sites."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scenario = problem, problem.scenario
        self.fixed, self.budget = problem.fixed, problem.budget
        self.types = [kind for kind in self.scenario.fleet if kind.count] or [
            UavType(name=DEFAULT_TYPE, count=MAX_UAVS)
        ]
        self.size = sum(kind.count for kind in self.types)
        self.power_dbm = np.array([self._power_dbm(kind) for kind in self.types])

    def task(self) -> PlacementTask:
        """Return the problem as placement sees it."""
        problem = self.problem
        return PlacementTask(
            problem.airspace,
            problem.demand,
            self._kinds(),
            problem.effort,
            self.scenario.seed,
            all_fly=not self.scenario.fleet,
            fixed=self.fixed_cover(self.budget.reach),
            hops=hop_rule(problem, PLANNING_MARGIN),
            tethers=tethers_of(problem),
        )

    def _kinds(self) -> tuple[UavClass, ...]:
        """Return the types as placement sees them."""
        weights, cost = self.scenario.placement, np.array([kind.cost for kind in self.types])
        power_w = np.where(self.scenario.radio.is_geometric, 0.0, from_db(self.power_dbm) / 1000)
        price = weights.cost_weight * cost + weights.power_weight_per_w * power_w
        price += _TIE_BREAK * (1 + cost / (cost.max() or 1) + power_w / (power_w.max() or 1) / 100)
        return tuple(
            UavClass(
                self.budget.reach(power_dbm).within(kind.max_range_m or np.inf),
                kind.count,
                *self.scenario.heights_of(kind),
                float(own_price) if self.scenario.fleet else 0.0,
            )
            for kind, power_dbm, own_price in zip(self.types, self.power_dbm, price, strict=True)
        )

    def fixed_cover(self, reach_at: Callable[[float], Reach]) -> tuple[tuple[Floats, Reach], ...]:
        """Return the position of each fixed site, and the reach that its power gives."""
        if self.fixed is None:
            return ()
        sites = self.brought(self.fixed)
        columns = zip(sites.xyz, to_db(sites.max_power_mw), sites.max_range_m, strict=True)
        return tuple((xyz, reach_at(dbm).within(range_m)) for xyz, dbm, range_m in columns)

    def deployment(self, layout: Layout) -> Deployment:
        """Return the UAVs of a layout, followed by the fixed sites."""
        types, unset = (
            [self.types[kind].name for kind in layout.kind],
            np.full(len(layout.kind), np.nan),
        )
        placed = Sites(list(range(len(types))), types, layout.xyz, unset, unset)
        return self.brought(placed.followed_by(self.fixed))

    def brought(self, sites: Sites) -> Deployment:
        """Return sites as a deployment. What they leave open comes from their type."""
        given = np.isfinite(sites.tx_power_dbm)
        power_mw = from_db(np.where(given, sites.tx_power_dbm, self.limits_dbm(sites)))
        range_m = np.array([self._type(name).max_range_m or np.inf for name in sites.types])
        return Deployment(sites.xyz.copy(), sites.types, power_mw, range_m, given)

    def limits_dbm(self, sites: Sites) -> Floats:
        """Return the most power that each of the user's sites has."""
        by_type = [self._power_dbm(self._type(name)) for name in sites.types]
        return np.where(np.isnan(sites.max_tx_power_dbm), by_type, sites.max_tx_power_dbm)

    def ids(self, deployment: Deployment) -> list[Any]:
        """Return ids from 1 for the new UAVs, passing over those of fixed sites, then theirs."""
        kept = self.fixed.ids if self.fixed else []
        taken, new = set(map(str, kept)), len(deployment.xyz) - len(kept)
        free = [n for n in range(1, len(deployment.xyz) + 1) if str(n) not in taken][:new]
        return [*map(str, free), *kept] if any(isinstance(n, str) for n in kept) else free + kept

    def cost(self, deployment: Deployment) -> float:
        """Return the cost of a deployment, without its fixed sites."""
        new = deployment.types[: len(deployment.types) - (len(self.fixed.ids) if self.fixed else 0)]
        return sum(self._type(name).cost for name in new)

    def _type(self, name: str) -> UavType:
        return next((k for k in self.scenario.fleet if k.name == name), UavType(name=DEFAULT_TYPE))

    def _power_dbm(self, kind: UavType) -> float:
        own_dbm = kind.max_tx_power_dbm
        return self.scenario.radio.max_tx_power_dbm if own_dbm is None else own_dbm
