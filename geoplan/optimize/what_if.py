"""What each point would get if one sector changed and all the others stayed."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.optimize.network import Network
from geoplan.radio.units import from_db


class WhatIf:
    """The network without one sector, as seen from the points which that sector can reach.

    A point is worth its weight if covered, and up to `rate_bonus` times that again for its rate.
    """

    def __init__(self, network: Network, uav: int, sector: int, rate_bonus: float = 0.0) -> None:
        self.links = network.links[uav]
        self.weight = network.points.sample.weight[self.links.point]
        self.budget, self.rate_bonus = network.budget, rate_bonus
        self._power_mw = float(network.sectors.power_mw[uav, sector])
        self.threshold = from_db(network.budget.radio.sinr_threshold_db)
        heard = network.heard(self.links.point, without=(uav, sector))
        self._best = np.ascontiguousarray(heard.best.T)
        self._floor = np.ascontiguousarray(1 + heard.total.T)
        sinr = np.ascontiguousarray(heard.sinr.T)
        self._elsewhere = [
            np.delete(sinr, channel, axis=0).max(axis=0, initial=0) for channel in range(len(sinr))
        ]

    def worth(self, eirp_mw: Floats | float, channel: int, power_mw: float | None = None) -> Floats:
        """Return each point's worth when the sector sends this EIRP its way.

        `power_mw` is the sector's power behind that EIRP, by default its present one. The uplink
        gains from the antenna, but not from that power.
        """
        factor = self.budget.uplink_factor(self._power_mw if power_mw is None else power_mw)
        needed = self.links.needed_snr if factor == 1 else factor * self.links.needed_snr
        signal = eirp_mw * self.links.snr_per_mw
        best = np.maximum(self._best[channel], signal * (signal >= needed))
        sinr = np.maximum(best / (self._floor[channel] + signal - best), self._elsewhere[channel])
        worth: Floats = self.weight * (sinr >= self.threshold)
        if self.rate_bonus:
            bonus = self.rate_bonus / self.budget.radio.max_efficiency_bps_per_hz
            worth *= 1 + bonus * self.budget.spectral_efficiency(sinr)
        return worth
