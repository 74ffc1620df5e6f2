"""Settings of the out-of-band backhaul radio and the ground stations' antennas."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from geoplan.settings.base import Section


class StationRadio(Section):
    """Part of the backhaul's table."""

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
