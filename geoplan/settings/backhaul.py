"""Settings of the backhaul."""

from typing import Literal

from pydantic import Field

from geoplan.settings.in_band import InBand
from geoplan.settings.stations import StationRadio


class Backhaul(InBand, StationRadio):
    """How UAVs reach the ground. Without stations or launch sites it is assumed ideal."""

    mode: Literal["out-of-band", "in-band"] = "out-of-band"
    """Whether backhaul has a band of its own, or shares the users' band."""
    max_hop_m: float = Field(2000.0, gt=0, le=50_000)
    """The longest hop."""
    fresnel_clearance: float = Field(0.6, ge=0, le=3)
    """The share of the first Fresnel zone's radius that a hop keeps clear."""
    relays: bool = True
    """Whether UAVs may pass traffic on for each other."""
    tether_length_m: float | None = Field(None, gt=0, le=5000)
    """The length of each cable. Launch sites need it."""
    tether_capacity_mbps: float = Field(10_000.0, gt=0)
    """What a cable carries."""
