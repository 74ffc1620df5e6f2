"""The UAVs on hand: what placement may choose from, and what its choice amounts to."""

from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.network.deployment import Deployment
from geoplan.network.problem import DEFAULT_TYPE, Problem, Sites
from geoplan.optimize.placement.task import Layout, UavClass
from geoplan.radio.budget import LinkBudget, Reach
from geoplan.radio.units import from_db
from geoplan.settings import UavType

MAX_UAVS = 5000
# Too small to give up any demand for, but enough to leave a useless UAV on the ground and to
# prefer the cheaper, then the weaker, of two that cover the same.
_TIE_BREAK = 1e-8


class Fleet:
    """A scenario's types of UAV, or its one plain type, and any fixed sites."""

    def __init__(self, problem: Problem) -> None:
        self.scenario, self.fixed = problem.scenario, problem.fixed
        self.budget = LinkBudget(self.scenario.radio)
        self.types = [kind for kind in self.scenario.fleet if kind.count] or [
            UavType(name=DEFAULT_TYPE, count=MAX_UAVS)
        ]
        self.size = sum(kind.count for kind in self.types)
        self.power_dbm = np.array([self._power_dbm(kind) for kind in self.types])

    def kinds(self) -> tuple[UavClass, ...]:
        """Return the types as placement sees them."""
        weights, cost = self.scenario.placement, np.array([kind.cost for kind in self.types])
        power_w = from_db(self.power_dbm) / 1000 * (not self.scenario.radio.is_geometric)
        price = weights.cost_weight * cost + weights.power_weight_per_w * power_w
        price += _TIE_BREAK * (1 + cost / (cost.max() or 1) + power_w / (power_w.max() or 1) / 100)
        return tuple(
            UavClass(
                self._reach(power_dbm, kind.max_range_m or np.inf),
                kind.count,
                *self.scenario.heights_of(kind),
                float(own_price) if self.scenario.fleet else 0.0,
            )
            for kind, power_dbm, own_price in zip(self.types, self.power_dbm, price, strict=True)
        )

    def fixed_cover(self) -> tuple[tuple[Floats, Reach], ...]:
        """Return the position and reach of each fixed site."""
        if self.fixed is None:
            return ()
        sites = self.brought(self.fixed)
        reaches = map(self._reach, 10 * np.log10(sites.max_power_mw), sites.ranges_m)
        return tuple(zip(sites.xyz, reaches, strict=True))

    def deployment(self, layout: Layout) -> Deployment:
        """Return the UAVs of a layout, followed by the fixed sites."""
        types = [self.types[kind] for kind in layout.kind]
        parts = [
            Deployment(
                layout.xyz,
                [kind.name for kind in types],
                from_db(self.power_dbm[layout.kind]),
                np.zeros(len(types), bool),
                max_range_m=np.array([kind.max_range_m or np.inf for kind in types]),
            ),
            *([self.brought(self.fixed)] if self.fixed else []),
        ]
        return Deployment(
            np.vstack([part.xyz for part in parts]),
            [name for part in parts for name in part.types],
            np.concatenate([part.max_power_mw for part in parts]),
            np.concatenate([part.spends_all for part in parts]),
            max_range_m=np.concatenate([part.ranges_m for part in parts]),
        )

    def brought(self, sites: Sites) -> Deployment:
        """Return sites that the user brings. What they leave open comes from their type."""
        given = np.isfinite(sites.tx_power_dbm)
        return Deployment(
            sites.xyz,
            sites.types,
            from_db(np.where(given, sites.tx_power_dbm, self.limits_dbm(sites))),
            given,
            max_range_m=np.array([self._type(name).max_range_m or np.inf for name in sites.types]),
        )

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

    def _reach(self, power_dbm: float, range_m: float) -> Reach:
        return Reach(*(float(min(m, range_m)) for m in self.budget.reach(power_dbm)))
