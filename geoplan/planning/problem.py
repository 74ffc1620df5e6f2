"""What the chain is given, and what its stages pass along."""

from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.airspace import Airspace
from geoplan.city.anchors import Anchors
from geoplan.city.demand import Demand
from geoplan.city.model import City
from geoplan.feedback import Warnings
from geoplan.optimize.network import Sectors
from geoplan.scenario import Scenario

DEFAULT_TYPE = "uav"
NO_PARENT = -1


@dataclass(frozen=True, eq=False)
class Sites:
    """UAV positions that the user brings."""

    ids: list[Any]
    types: list[str]
    xyz: Floats
    max_tx_power_dbm: Floats
    """NaN where the radio's value applies."""
    tx_power_dbm: Floats
    """NaN where the power is the planner's to set."""

    def __getitem__(self, which: Bools) -> "Sites":
        return Sites(
            [*compress(self.ids, which)], [*compress(self.types, which)], self.xyz[which],
            self.max_tx_power_dbm[which], self.tx_power_dbm[which],
        )  # fmt: skip

    def followed_by(self, others: "Sites | None") -> "Sites":
        """Return these sites and then the others, with ids as text if any is."""
        if others is None:
            return self
        ids = [*self.ids, *others.ids]
        return Sites(
            [*map(str, ids)] if any(isinstance(name, str) for name in ids) else ids,
            [*self.types, *others.types],
            np.vstack([self.xyz, others.xyz]),
            np.append(self.max_tx_power_dbm, others.max_tx_power_dbm),
            np.append(self.tx_power_dbm, others.tx_power_dbm),
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """A scenario with its inputs read."""

    scenario: Scenario
    airspace: Airspace
    demand: Demand
    sites: Sites | None = None
    warnings: Warnings = field(default_factory=Warnings)
    checksums: dict[str, Any] = field(default_factory=dict)
    fixed: Sites | None = None
    """Sites that are there already."""
    stations: Anchors | None = None
    launch_sites: Anchors | None = None

    @property
    def city(self) -> City:
        """The obstacles and the area."""
        return self.airspace.city

    @property
    def brought(self) -> Sites | None:
        """Every site that the user gives: those to evaluate, and then the fixed ones."""
        return self.sites.followed_by(self.fixed) if self.sites else self.fixed

    @property
    def fixed_count(self) -> int:
        """How many sites at the end of a deployment are not flown."""
        return len(self.fixed.ids) if self.fixed else 0


@dataclass(frozen=True, eq=False)
class Routes:
    """How each UAV reaches the ground."""

    parent: Ints
    """The UAV that it hops to, or `NO_PARENT` if it hops to a station or nowhere."""
    station: Ints
    """The station at the root of its chain, or `NO_PARENT`."""
    capacity_mbps: Floats
    """Of its own hop or cable; inf for a fixed site, and 0 if it has no backhaul."""
    launch_site: Ints | None = None
    aims: dict[int, Any] = field(default_factory=dict)
    """By station, how its antenna is set."""

    @property
    def connected(self) -> Bools:
        """Whether each UAV has backhaul."""
        return (self.station > NO_PARENT) | (self.capacity_mbps > 0)


@dataclass(frozen=True, eq=False)
class Deployment:
    """UAVs with their antennas."""

    xyz: Floats
    """Fixed sites come last."""
    types: list[str]
    max_power_mw: Floats
    spends_all: Bools
    """Whose power was given, so that the planner may share it out but not lower it."""
    sectors: Sectors | None = None
    """None for the line-of-sight radio."""
    max_range_m: Floats | None = None
    """Each UAV's own limit on slant range, where it is shorter than the radio's."""
    allocation: str = "equal"
    """How each sector shares its subcarriers."""
    routes: Routes | None = None
    """None where backhaul is assumed ideal."""
    in_band: Any = None
    """The state of in-band access and backhaul, which then stands in for the sectors."""

    @property
    def ranges_m(self) -> Floats:
        """`max_range_m`, with inf where there is no limit."""
        return np.full(len(self.xyz), np.inf) if self.max_range_m is None else self.max_range_m
