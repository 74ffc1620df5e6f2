"""Settings of the backhaul: out of band, in band and by tether."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from geoplan.settings.base import Option, Section


class Backhaul(Section):
    """How UAVs reach the ground. Without stations or launch sites it is assumed ideal."""

    frequency_ghz: float = Field(28.0, ge=0.1, le=300)
    """The carrier of out-of-band hops."""
    direction: Literal["downlink", "uplink"] = "downlink"
    """The direction for which a station's antenna is pointed."""
    objective: Literal["max-min", "sum-rate", "proportional", "jain"] = "max-min"
    """What the station's antenna and the uplink powers maximize."""
    hop_bandwidth_mhz: float = Field(800.0, ge=0.01, le=20_000)
    """The band of an out-of-band hop. Assumed."""
    hop_uav_power_dbm: float = Field(27.0, ge=-30, le=70)
    """The most that a UAV's backhaul radio transmits. Assumed."""
    hop_uav_gain_dbi: float = Field(15.0, ge=-20, le=60)
    """The gain of a UAV's backhaul beam, which points along its hop. Assumed."""
    hop_noise_figure_db: float = Field(7.0, ge=0, le=30)
    """The noise figure at both ends of a hop. Assumed."""
    hop_noise_dbm: float | None = Field(None, ge=-170, le=0)
    """A fixed noise power for the band and for each channel, in place of the noise figure."""
    hop_margin_db: float = Field(6.0, ge=0, le=60)
    """What a hop keeps in hand for rain, sway and cables. Assumed."""
    hop_loss_at_1m_db: float | None = Field(None, ge=0, le=150)
    """If given, a hop loses this plus 20 dB a decade, in place of free space and gas."""
    hop_shannon_share: float = Field(0.6, gt=0, le=1)
    """The share of Shannon's rate that a hop attains. Assumed."""
    hop_max_efficiency: float = Field(4.4, gt=0, le=100)
    """The most bit/s/Hz that a hop carries. Assumed."""
    station_power_dbm: float = Field(36.0, ge=-30, le=70)
    """What a station transmits out of band. Assumed."""
    station_directivity: float = Field(0.5, gt=0, lt=2)
    """τ: the station's beam is 2·arccos(τ/2) wide, 151° at 0.5. Assumed."""
    station_gain_factor: float = Field(8.0, gt=0, le=100_000)
    """The station's peak gain, as a ratio, divided by τ."""
    station_side_gain: float = Field(0.01, ge=1e-9, le=1)
    """The station's gain outside its beam, as a ratio."""
    station_edge_margin_deg: float = Field(2.0, ge=0, lt=90)
    """How far inside the beam's edge a UAV must be to count as inside. Assumed."""
    station_angle_step_deg: float = Field(round(math.degrees(0.3), 6), ge=2, le=90)
    """The step of the grid of pointings: 0.3 rad."""
    station_mast_step_m: float = Field(2.0, ge=0.1)
    """The step of the grid of mast heights."""
    station_refine: bool = True
    """Whether finer grids improve on the best pointing of the first."""
    station_min_sinr_db: float | None = Field(None, ge=-100, le=100)
    """If given, pointings that leave a link below this SINR are passed over."""
    uplink_channels: int = Field(4, ge=1, le=1000)
    """The equal channels into which a station's uplink splits the band. Assumed."""
    uplink_assignment: Literal["balanced", "random"] = "balanced"
    """How a station's UAVs are put on its uplink channels."""
    uplink_power: Literal["exact", "perron-frobenius", "full"] = "exact"
    """How UAVs set their power toward a station."""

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

    mode: Literal["out-of-band", "in-band"] = "out-of-band"
    """Whether backhaul has a band of its own, or shares the users' band."""
    max_hop_m: float = Field(2000.0, gt=0, le=50_000)
    """The longest hop."""
    fresnel_clearance: float = Field(0.6, ge=0, le=3)
    """The share of the first Fresnel zone's radius that a hop keeps clear."""
    relays: bool = True
    """Whether UAVs may pass traffic on for each other."""
    tether_length_m: Annotated[float | None, Option("M", "backhaul")] = Field(None, gt=0, le=5000)
    """The length of each cable. Launch sites need it."""
    tether_capacity_mbps: float = Field(10_000.0, gt=0)
    """What a cable carries."""

    @model_validator(mode="after")
    def _station_settings_agree(self) -> Self:
        if self.uplink_power == "perron-frobenius" and self.objective not in ("max-min", "jain"):
            raise ValueError(
                f"uplink_power perron-frobenius equalizes rates, so it cannot maximize "
                f"{self.objective}. Use uplink_power exact, or objective max-min"
            )
        half_deg = math.degrees(math.acos(self.station_directivity / 2))
        if self.station_edge_margin_deg >= half_deg:
            raise ValueError(
                f"station_edge_margin_deg leaves nothing of a beam {2 * half_deg:.3g}° wide. "
                "Lower it, or lower station_directivity"
            )
        return self

    @model_validator(mode="after")
    def _spacings_agree(self) -> Self:
        if self.array_spacing_m > self.array_max_spacing_m:
            raise ValueError(
                "array_spacing_m is above array_max_spacing_m; lower it or raise the other"
            )
        return self
