"""Settings of the allocation within a sector."""

from typing import Literal

from pydantic import Field

from geoplan.settings.base import Section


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
