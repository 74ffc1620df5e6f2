"""What is to be planned: a scenario with its inputs read."""

from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.airspace import Airspace
from geoplan.city.demand import Demand
from geoplan.city.model import City
from geoplan.settings import Scenario

DEFAULT_TYPE = "uav"


@dataclass(frozen=True, eq=False)
class GroundSites:
    """Ground stations or launch sites."""

    ids: list[Any]
    xyz: Floats
    """Where each antenna or cable drum is, as given."""
    highest_m: Floats
    """The altitude to which a station's mast can rise; as given, if it cannot."""

    @property
    def raised(self) -> Floats:
        """The positions with every mast at its highest."""
        xyz = self.xyz.copy()
        xyz[:, 2] = self.highest_m
        return xyz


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
            [*compress(self.ids, which)],
            [*compress(self.types, which)],
            self.xyz[which],
            self.max_tx_power_dbm[which],
            self.tx_power_dbm[which],
        )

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
    stations: GroundSites | None = None
    launch_sites: GroundSites | None = None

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
