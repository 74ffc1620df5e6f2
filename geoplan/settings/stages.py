"""Settings of the task, and of each stage of the chain."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from geoplan._runtime.registry import Registry
from geoplan.settings.base import OneOf, Option, Section

_METHODS: Registry[Any] = Registry("geoplan.optimize.placement.methods", "METHOD")


class Flight(Section):
    """Limits that no planned position breaks."""

    min_height_m: Annotated[float, Option("M", "flight")] = Field(30.0, gt=0, le=30_000)
    """Lowest height above the ground."""
    ceiling_m: Annotated[float, Option("M", "flight")] = Field(120.0, gt=0, le=30_000)
    """Greatest height above the ground."""
    clearance_m: Annotated[float, Option("M", "flight")] = Field(10.0, ge=0, le=500)
    """No obstacle within this distance sideways may be less than this far below."""
    spacing_m: float = Field(20.0, ge=0, le=30_000)
    """Least distance between two UAVs, in three dimensions."""
    avoid_assumed_heights: bool = False
    """Forbid, and not only flag, positions beside a building whose height is assumed."""

    @model_validator(mode="after")
    def _floor_below_ceiling(self) -> Self:
        if self.min_height_m > self.ceiling_m:
            raise ValueError(
                f"the lowest height, {self.min_height_m:g} m, is above the ceiling, "
                f"{self.ceiling_m:g} m; lower --min-height or raise --ceiling"
            )
        return self


class UavType(Section):
    """One type of UAV in a mixed fleet. Write one table for each."""

    name: str = Field(min_length=1)
    """What the plan calls this type."""
    count: int = Field(1, ge=0, le=5000)
    """How many there are."""
    max_tx_power_dbm: float | None = Field(None, ge=-50, le=90)
    """Its power. By default, the radio's."""
    max_range_m: float | None = Field(None, gt=0, le=200_000)
    """Its longest slant range, if that is shorter than the radio's."""
    min_height_m: float | None = Field(None, gt=0, le=30_000)
    """Its lowest height above the ground. The flight limits hold as well."""
    ceiling_m: float | None = Field(None, gt=0, le=30_000)
    """Its greatest height above the ground. The flight limits hold as well."""
    cost: float = Field(1.0, ge=0)
    """What it costs to fly one, in any unit."""


class DemandSettings(Section):
    """The people to serve."""

    height_m: float = Field(1.5, gt=0, le=100)
    """Height of a handset above the ground."""
    active_users: int | None = Field(None, ge=1, le=10_000_000)
    """People who use the network at once, where demand is not points. By default 200 per km²."""
    required_rate_mbps: float = Field(1.0, ge=0)
    """The rate that a user needs to count as served."""
    indoor_users: Literal["keep", "move", "drop"] = "keep"
    """Users inside a building stay indoors, move to the nearest outdoor spot, or are left out."""
    outside_users: Literal["drop", "keep"] | None = None
    """Users off the area are left out or kept. By default, left out only if an area is given."""


class Placement(Section):
    """How positions are chosen."""

    method: Annotated[str, OneOf(_METHODS), Option("NAME", "method")] = "search"
    """The placement method."""
    cost_weight: float = Field(0.0, ge=0)
    """In a mixed fleet, the share of the demand that each unit of cost must cover."""
    power_weight_per_w: float = Field(0.0, ge=0)
    """In a mixed fleet, the share of the demand that each watt must cover."""


class Sectoring(Section):
    """How antennas are pointed."""

    method: Literal["adaptive", "uniform"] = "adaptive"
    """Point each sector at the demand that its UAV sees, or spread them evenly."""
    mode: Literal["concurrent", "time-shared"] = "concurrent"
    """Whether a UAV's sectors send together and share its power, or take turns with all of it."""
    frame_ms: float = Field(10.0, gt=0, le=10_000)
    """How long time-shared sectors take to all have their turn."""


class Power(Section):
    """How power is shared among sectors."""

    method: Literal["optimized", "equal"] = "optimized"
    """Set each sector's power, or split each UAV's budget evenly."""


class Allocation(Section):
    """How a sector shares its subcarriers and power among its users."""

    method: Literal["priced", "dual", "greedy", "equal", "random"] = "priced"
    """The allocation method."""
    subcarriers: int = Field(32, ge=1, le=256)
    """How many parts a channel is cut into."""
    nakagami_m: float = Field(3.0, ge=0.5, le=1000)
    """Shape of the fading on each subcarrier. 1 is Rayleigh; larger is steadier."""
    interference_threshold_db: float | None = Field(None, ge=-60, le=120)
    """Most that one sector may put on a subcarrier of another's user, over the noise there."""
    backhaul_cap_mbps: float | None = Field(None, ge=0)
    """Most that all sectors of one UAV deliver together."""
