"""Who hears what once sectors are switched on.

All powers at a point are in units of its noise power. The evaluator and the optimizers of
sectors and powers share this one model.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._compiled import kernel
from geoplan.city.model import City
from geoplan.optimize.links import trace_links
from geoplan.optimize.packed import PackedPoints
from geoplan.radio.antenna import array_gain
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import from_db

NO_SECTOR = -1


@dataclass(frozen=True, eq=False)
class Sectors:
    """Every sector's settings, each of shape (UAVs, sectors). One with no power is off."""

    azimuth_deg: Floats
    """Clockwise from the frame's y axis."""
    tilt_deg: Floats
    elements: Ints
    channel: Ints
    power_mw: Floats

    def copy(self) -> "Sectors":
        """Return settings that can be changed without changing these."""
        return Sectors(*(getattr(self, field.name).copy() for field in fields(self)))

    def gain(self, uav: int, sector: int, direction: Floats) -> Floats:
        """Return one sector's antenna gain towards unit directions of shape (3, n)."""
        at = (uav, sector)
        return array_gain(direction, self.azimuth_deg[at], self.tilt_deg[at], self.elements[at])


class Heard(NamedTuple):
    """What some points receive on each channel, each of shape (points, channels)."""

    total: Floats
    best: Floats
    """The strongest signal that is far enough above the noise, both ways, to serve; or 0."""
    sector: Ints
    """Whose that is, as UAV × sectors + sector, or `NO_SECTOR`."""

    @property
    def sinr(self) -> Floats:
        """The best signal's SINR on each channel."""
        return np.asarray(self.best / (1 + np.maximum(self.total - self.best, 0)))


class Network:
    """The signal of every sector at every point that it reaches."""

    def __init__(
        self, city: City, points: PackedPoints, xyz: Floats, max_power_mw: Floats,
        max_range_m: Floats, budget: LinkBudget, faintest_db: float,
    ) -> None:  # fmt: skip
        radio = budget.radio
        self.points, self.budget, self.max_power_mw = points, budget, max_power_mw
        eirp_mw = np.minimum(max_power_mw * radio.max_elements, from_db(radio.max_eirp_dbm))
        self.links = [
            trace_links(city, points, position, budget, eirp, range_m, faintest_db)
            for position, eirp, range_m in zip(xyz, eirp_mw, max_range_m, strict=True)
        ]
        # Signals are stored point by point; `_rows` says where each UAV's links went.
        point = np.concatenate([links.point for links in self.links])
        sizes = [len(links.point) for links in self.links]
        order = np.argsort(point, kind="stable")
        row = np.empty_like(order)
        row[order] = np.arange(len(order))
        self._rows = np.split(row, np.cumsum(sizes)[:-1])
        self._start = np.searchsorted(point[order], np.arange(len(points.sample) + 1))
        self._uav = np.repeat(np.arange(len(xyz)), sizes)[order]
        self._needed = np.concatenate([links.needed_snr for links in self.links])[order]
        self._signal = np.zeros((len(order), radio.max_sectors), np.float32)
        self._uplink_factor = np.ones((len(xyz), radio.max_sectors))
        self.sectors: Sectors

    def switch_on(self, sectors: Sectors) -> None:
        """Take a copy of all sectors' settings."""
        self.sectors = sectors.copy()
        for uav, sector in np.ndindex(sectors.power_mw.shape):
            self.update(uav, sector)

    def update(self, uav: int, sector: int) -> None:
        """Recompute one sector's signal after its entry in `sectors` has changed."""
        links = self.links[uav]
        gain = self.sectors.gain(uav, sector, links.direction)
        power_mw = self.sectors.power_mw[uav, sector]
        self._signal[self._rows[uav], sector] = power_mw * gain * links.snr_per_mw
        self._uplink_factor[uav, sector] = self.budget.uplink_factor(power_mw)

    def heard(
        self, points: Ints | None = None, without: tuple[int, int] | None = None,
        any_signal: bool = False,
    ) -> Heard:  # fmt: skip
        """Return what points hear, optionally `without` one (UAV, sector).

        With `any_signal`, `best` is the strongest signal whether or not it could serve.
        """
        if points is None:
            points = np.arange(len(self.points.sample))
        shape = (len(points), self.budget.radio.channels)
        heard = Heard(np.zeros(shape), np.zeros(shape), np.full(shape, NO_SECTOR))
        skip = NO_SECTOR if without is None else without[0] * self._signal.shape[1] + without[1]
        _add_up(
            points, self._start, self._uav, self._needed, self._signal, self.sectors.channel,
            self._uplink_factor, skip, any_signal, heard,
        )  # fmt: skip
        return heard


@kernel
def _add_up(
    points: Ints, start: Ints, link_uav: Ints, needed: Floats, signal: Floats, channel: Ints,
    uplink_factor: Floats, skip: int, any_signal: bool, heard: Heard,
) -> None:  # fmt: skip
    total, best, best_sector = heard
    sectors = signal.shape[1]
    for n in range(len(points)):
        for link in range(start[points[n]], start[points[n] + 1]):
            uav = link_uav[link]
            for sector in range(sectors):
                power, c = signal[link, sector], channel[uav, sector]
                if uav * sectors + sector != skip:
                    total[n, c] += power
                    if power > best[n, c] and (
                        any_signal or power >= needed[link] * uplink_factor[uav, sector]
                    ):
                        best[n, c], best_sector[n, c] = power, uav * sectors + sector
