"""Settings of in-band access and backhaul."""

from typing import Literal

from geoplan.scenario.base import Section


class InBand(Section):
    """Part of the backhaul's table."""

    formation: Literal["distributed", "array"] = "distributed"
    """In band, whether UAVs fly apart or as one antenna array."""
