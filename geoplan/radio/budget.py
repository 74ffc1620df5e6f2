"""The link budget of one radio: what a milliwatt delivers, and how far."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio import path_loss
from geoplan.radio.units import from_db, to_db
from geoplan.scenario import Radio

_DISTANCES_M = np.geomspace(1, 200_000, 4000)


class Reach(NamedTuple):
    """The slant ranges within which a UAV covers a user who sees it, and one who does not."""

    los_m: float
    nlos_m: float = 0.0


@dataclass(frozen=True)
class LinkBudget:
    """The formulas of `geoplan.radio` with one radio's numbers filled in."""

    radio: Radio

    @property
    def noise_dbm(self) -> float:
        """Noise in one channel."""
        return path_loss.noise_dbm(self.radio.bandwidth_mhz, self.radio.noise_figure_db)

    @property
    def uniform_elements(self) -> int:
        """The largest array whose beams close the circle when all sectors are in use."""
        return min(self.radio.max_elements, max(self.radio.max_sectors**2 // 4, 1))

    def loss_db(self, distance_m: Floats, los: Bools | bool) -> Floats:
        """Return the mean path loss."""
        return path_loss.mmwave_28_loss_db(distance_m, los)

    def snr_per_mw(self, distance_m: Floats, los: Bools | bool) -> Floats:
        """Return the mean SNR for each milliwatt of EIRP."""
        return from_db(self.radio.user_gain_dbi - self.loss_db(distance_m, los) - self.noise_dbm)

    def margin_db(self, los: bool) -> float:
        """Return the shadowing margin for the radio's reliability."""
        deviation_db = path_loss.MMWAVE_28_SHADOWING_DB[los]
        return path_loss.shadowing_margin_db(deviation_db, self.radio.reliability)

    def needed_snr(self, distance_m: Floats, los: Bools | bool) -> Floats:
        """Return the mean SNR that coverage takes; inf beyond the greatest range."""
        margin_db = np.where(los, self.margin_db(True), self.margin_db(False))
        in_range = distance_m <= (self.radio.max_range_m or np.inf)
        return np.where(in_range, from_db(self.radio.sinr_threshold_db + margin_db), np.inf)

    def sector_limit_mw(self, elements: float) -> float:
        """Return the most power that the EIRP limit allows into one array."""
        return from_db(self.radio.max_eirp_dbm) / elements

    def uniform_eirp_dbm(self, max_tx_power_dbm: float) -> float:
        """Return the EIRP of each sector when they are spread evenly with equal power."""
        share = self.uniform_elements / self.radio.max_sectors
        return min(max_tx_power_dbm + to_db(share), self.radio.max_eirp_dbm)

    def reach(self, max_tx_power_dbm: float) -> Reach:
        """Return the noise-limited ranges in the main lobe of evenly spread sectors."""
        if self.radio.is_geometric:
            return Reach(self.radio.max_range_m or 0.0)
        eirp_mw = from_db(self.uniform_eirp_dbm(max_tx_power_dbm))
        los_m, nlos_m = (
            min(
                self.range_m(
                    from_db(self.radio.sinr_threshold_db + self.margin_db(los)) / eirp_mw, los
                ),
                self.radio.max_range_m or np.inf,
            )
            for los in (True, False)
        )
        return Reach(los_m, min(nlos_m, los_m))

    def range_m(self, snr_per_mw: float, los: bool) -> float:
        """Return the distance at which a milliwatt of EIRP falls to the given SNR."""
        falling_db = -to_db(self.snr_per_mw(_DISTANCES_M, los))
        return float(np.interp(-to_db(snr_per_mw), falling_db, _DISTANCES_M, left=0.0))
