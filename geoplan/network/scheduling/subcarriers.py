"""The subcarriers of all sectors together, with the interference between them.

A subcarrier's power is steady while its users take turns, so the SINR that everyone really gets
is known before time is shared out. Powers are in units of a sector's even spread.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geoplan._arrays import Floats, Ints

_LOWEST_POWER = 0.05
"""Water-filling leaves this much on a subcarrier in use, so that a later round can still use it."""
_WORTH_AT_TOP = 0.1
"""A user above the radio's top rate gains nothing by more power, but would lose by much less."""


@dataclass(frozen=True, eq=False)
class Subcarriers:
    """Users, their channels and the limits of their sectors. Powers heard are over the noise."""

    sector: Ints
    people: Floats
    required_mbps: Floats
    signal: Floats
    """(users, subcarriers), with fading."""
    coupling: sparse.csr_array
    """(users, sectors): mean interference."""
    width_mhz: Floats
    """For each sector: a subcarrier's width times the sector's share of time."""
    max_power: Floats
    """For each sector: the most on any one subcarrier."""
    uav: Ints
    """For each user."""
    backhaul_mbps: Floats
    """For each UAV."""
    efficiency: Callable[[Floats], Floats]
    full_sinr: float
    """The SINR above which `efficiency` rises no further."""

    @property
    def shape(self) -> tuple[int, int]:
        """Sectors and subcarriers."""
        return len(self.width_mhz), self.signal.shape[1]

    @cached_property
    def order(self) -> Ints:
        """The users, sector by sector."""
        return np.argsort(self.sector, kind="stable")

    @cached_property
    def start(self) -> Ints:
        """Where each sector begins in `order`, and where the last ends."""
        return np.searchsorted(self.sector[self.order], np.arange(self.shape[0] + 1))

    @cached_property
    def members(self) -> dict[int, Ints]:
        """The users of each sector that has any."""
        used = np.flatnonzero(np.diff(self.start))
        return {int(s): self.order[self.start[s] : self.start[s + 1]] for s in used}

    def by_sector(self, combine: np.ufunc, values: Floats) -> Floats:
        """Combine the users' rows sector by sector; 0 for a sector with none."""
        used = list(self.members)
        combined = np.zeros((self.shape[0], *values.shape[1:]))
        combined[used] = combine.reduceat(values[self.order], self.start[used])
        return combined

    def gain(self, power: Floats) -> Floats:
        """Return the SINR for a unit of the own sector's power, with all others at `power`."""
        return np.asarray(self.signal / (1 + self.coupling @ power))

    def sinr(self, power: Floats) -> Floats:
        """Return every user's SINR on every subcarrier."""
        return self.gain(power) * power[self.sector]

    def mbps(self, sinr: Floats) -> Floats:
        """Return what each whole subcarrier would carry to each user."""
        return self.efficiency(sinr) * self.width_mhz[self.sector, None]

    def even_power(self) -> Floats:
        """Return each sector's power spread evenly, as far as its limit allows."""
        return np.minimum(np.ones(self.shape), self.max_power[:, None])

    def random_power(self, rng: np.random.Generator) -> Floats:
        """Return uniform draws around the even spread, shrunk where they exceed the budget."""
        power = rng.random(self.shape) * np.minimum(self.max_power, 2)[:, None]
        power /= np.maximum(power.mean(axis=1, keepdims=True), 1)
        return np.where(np.diff(self.start)[:, None] > 0, power, self.even_power())

    def water_filled(self, power: Floats, time: Floats, marginal: Floats, taxed: bool) -> Floats:
        """Return powers that raise Σ marginal utility × rate, by water-filling each sector.

        The users of a shared subcarrier count as one, with their weighted mean of 1 / gain. If
        `taxed`, power also pays for the rate that it takes from the users of other sectors.
        """
        noise = 1 + self.coupling @ power
        floor = noise / np.maximum(self.signal, 1e-100)
        sinr = power[self.sector] / floor
        weights = time * (marginal * self.width_mhz[self.sector])[:, None]
        weights *= np.where(sinr > self.full_sinr * (1 + 1e-3), _WORTH_AT_TOP, 1.0)
        weight = self.by_sector(np.add, weights)
        mean_floor = self.by_sector(np.add, weights * floor) / np.maximum(weight, 1e-300)
        tax = self.coupling.T @ (weights * sinr / (1 + sinr) / noise) if taxed else 0 * weight
        scale = np.maximum(weight.max(axis=1, keepdims=True), 1e-100)
        weight, tax = weight / scale, tax / scale
        high = self.full_sinr * self.by_sector(np.maximum, np.where(time > 0, floor, 0))
        high = np.minimum(high, self.max_power[:, None])
        low = np.minimum(high, _LOWEST_POWER)

        def at(log_price: Floats) -> Floats:
            wanted = weight / (np.exp(log_price) + tax) - mean_floor
            return np.asarray(np.minimum(np.maximum(wanted, low), high))

        log_price = np.full((len(power), 1), 10.0)
        for step in 16 / 2.0 ** np.arange(20):
            log_price -= step * (at(log_price - step).sum(axis=1, keepdims=True) <= self.shape[1])
        return np.where(weight.any(axis=1, keepdims=True), at(log_price), power)

    def trimmed(self, power: Floats, time: Floats) -> Floats:
        """Return `power` less what no user of a subcarrier gains from. No rate falls by it."""
        for _ in range(3):  # Each cut lowers interference, which allows another.
            needed = np.where(time > 0, self.full_sinr / np.maximum(self.gain(power), 1e-100), 0)
            most = self.by_sector(np.maximum, needed)
            power = np.where(most.any(axis=1, keepdims=True), np.minimum(power, most), power)
        return power
