"""Settings of in-band access and backhaul."""

from typing import Literal, Self

from pydantic import Field, model_validator

from geoplan.settings.base import Section


class InBand(Section):
    """Part of the backhaul's table."""

    formation: Literal["distributed", "array"] = "distributed"
    """In band, whether UAVs fly apart or as one antenna array."""
    donor_power_dbm: float = Field(46.0, ge=-50, le=90)
    """In band, the donor's power, all its streams together."""
    donor_elements: int = Field(64, ge=2, le=256)
    """In band, the elements of the donor's level linear array."""
    donor_azimuth_deg: float | None = Field(None, ge=0, le=360)
    """Where that array faces. By default, the middle of the demand."""
    donor_paths: int = Field(8, ge=1, le=64)
    """The paths that make up each of the donor's channels."""
    donor_spread_deg: float = Field(10.0, ge=0.5, le=90)
    """How far to either side of a receiver those paths leave the donor."""
    array_gain: bool = True
    """In band, whether N antennas have N times the gain of one. Fouda et al. leave that out."""
    target_sinr_db: float = Field(3.0, ge=-10, le=60)
    """In band, the backhaul SINR below which a UAV serves nobody."""
    array_spacing_m: float = Field(5.0, gt=0, le=1000)
    """Least distance between the drones of an array, in place of `flight.spacing_m`."""
    array_max_spacing_m: float = Field(20.0, gt=0, le=1000)
    """Greatest distance between neighbors in an array."""

    @model_validator(mode="after")
    def _spacings_agree(self) -> Self:
        if self.array_spacing_m > self.array_max_spacing_m:
            raise ValueError(
                "array_spacing_m is above array_max_spacing_m; lower it or raise the other"
            )
        return self
