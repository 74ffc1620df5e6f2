"""Rates of backhaul hops. Powers are in any one linear unit."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats
from geoplan.city.los_models import los_probability
from geoplan.radio.station_antenna import View


class Band(NamedTuple):
    """A receiver's band. With the defaults its rate is Shannon's."""

    width_mhz: float
    noise: float
    shannon_share: float = 1.0
    max_efficiency: float = math.inf

    def rate_mbps(self, sinr: Floats) -> Floats:
        """Return the rate at each SINR."""
        efficiency = self.shannon_share / math.log(2) * np.log1p(sinr)
        return self.width_mhz * np.minimum(efficiency, self.max_efficiency)


def from_others(received: Floats) -> Floats:
    """Return the interference on each of the links along the last axis, which share a channel."""
    return np.asarray(received.sum(-1, keepdims=True) - received)


def shared_sinr(received: Floats, noise: float) -> Floats:
    """Return the SINR of each of the links along the last axis, which share a channel."""
    return received / (noise + from_others(received))


def expected_rate_mbps(
    seen: View, radiated: Floats, band: Band, sigmoid: tuple[float, float], shared: bool
) -> tuple[Floats, Floats]:
    """Return the mean rate over clear and blocked links at 28 GHz, and the SINR if clear.

    This is the model of Yang et al. (2021) for when there is no scene. `radiated` is the power
    times both antennas' gains, and `sigmoid` the (a, b) of the line-of-sight probability. Links
    that are `shared`, as on the uplink, hear each other's mean power.
    """
    chance = los_probability(seen.elevation_deg, *sigmoid)
    clear = radiated * 10**-6.14 / seen.distance_m**2
    blocked = radiated * 10**-7.2 / seen.distance_m**3
    floor = band.noise + (from_others(chance * clear + (1 - chance) * blocked) if shared else 0.0)
    rate = chance * band.rate_mbps(clear / floor) + (1 - chance) * band.rate_mbps(blocked / floor)
    return rate, clear / floor
