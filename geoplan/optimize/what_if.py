"""What each point would get if one sector changed and all the others stayed."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.optimize.network import Network
from geoplan.radio.rates import MAX_EFFICIENCY, spectral_efficiency
from geoplan.radio.units import from_db


class WhatIf:
    """The network without one sector, as seen from the points which that sector can reach.

    A point is worth its weight if covered, and up to `rate_bonus` times that again for its rate.
    """

    def __init__(self, network: Network, uav: int, sector: int, rate_bonus: float = 0.0) -> None:
        self.links = network.links[uav]
        self.weight = network.points.sample.weight[self.links.point]
        self.rate_bonus = rate_bonus
        self.threshold = from_db(network.budget.radio.sinr_threshold_db)
        heard = network.heard(self.links.point, without=(uav, sector))
        self._best = np.ascontiguousarray(heard.best.T)
        self._floor = np.ascontiguousarray(1 + heard.total.T)
        sinr = np.ascontiguousarray(heard.sinr.T)
        self._elsewhere = [
            np.delete(sinr, channel, axis=0).max(axis=0, initial=0) for channel in range(len(sinr))
        ]

    def worth(self, eirp_mw: Floats | float, channel: int) -> Floats:
        """Return each point's worth when the sector sends this EIRP its way."""
        signal = eirp_mw * self.links.snr_per_mw
        best = np.maximum(self._best[channel], signal * (signal >= self.links.needed_snr))
        sinr = np.maximum(best / (self._floor[channel] + signal - best), self._elsewhere[channel])
        worth: Floats = self.weight * (sinr >= self.threshold)
        if self.rate_bonus:
            worth *= 1 + self.rate_bonus / MAX_EFFICIENCY * spectral_efficiency(sinr)
        return worth
