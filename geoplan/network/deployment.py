"""All that a plan decides: positions, sectors, powers and routes."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from geoplan._arrays import Bools, Floats, Ints

NO_SECTOR = -1
NO_PARENT = -1


@dataclass(frozen=True, eq=False)
class Sectors:
    """Every sector's settings, each of shape (UAVs, sectors). One with no power is off."""

    azimuth_deg: Floats
    """Clockwise from the frame's y axis."""
    tilt_deg: Floats
    elements: Ints
    channel: Ints
    power_mw: Floats
    """While it sends."""
    time_share: Floats
    """1 where a UAV's sectors send together; else each one's part of the frame."""

    def copy(self) -> "Sectors":
        """Return settings that can be changed without changing these."""
        return Sectors(*(getattr(self, field.name).copy() for field in fields(self)))

    def take_turns(self, uav: int) -> bool:
        """Return whether one UAV's sectors send one at a time, each with the whole budget."""
        return bool(self.time_share[uav].min() < 1)

    @property
    def mean_power_mw(self) -> Floats:
        """Each UAV's power, averaged over the frame."""
        return np.asarray((self.power_mw * self.time_share).sum(axis=1))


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
