"""Settings of the out-of-band backhaul radio and the ground stations' antennas."""

from typing import Literal

from pydantic import Field

from geoplan.scenario.base import Section


class StationRadio(Section):
    """Part of the backhaul's table."""

    frequency_ghz: float = Field(28.0, ge=0.1, le=300)
    """The carrier of out-of-band hops."""
    direction: Literal["downlink", "uplink"] = "downlink"
    """The direction for which a station's antenna is pointed."""
    objective: Literal["max-min", "sum-rate", "proportional", "jain"] = "max-min"
    """What the station's antenna and the uplink powers maximize."""
