"""Point, widen and assign a channel to every sector."""

import math
from functools import cache

import numpy as np
from scipy import sparse

from geoplan._arrays import Floats, Ints
from geoplan.feedback import progress
from geoplan.optimize.network import Network, Sectors
from geoplan.optimize.what_if import WhatIf
from geoplan.radio import antenna
from geoplan.radio.units import from_db

# Among pointings that cover the same people, prefer the one that gives them better rates.
_RATE_BONUS = 0.02
_BIN_DEG = 2.5
_AZIMUTH_BINS = int(360 / _BIN_DEG)
_DEPRESSION_BINS = int(180 / _BIN_DEG)
_UNIFORM_TILTS = 5
_TINY = 1e-9


def equal_power_mw(network: Network, uav: int, elements: float) -> float:
    """Return an even share of a UAV's budget, within the EIRP limit."""
    share_mw = network.max_power_mw[uav] / network.budget.radio.max_sectors
    return float(min(share_mw, network.budget.sector_limit_mw(elements)))


def uniform_sectors(network: Network) -> Sectors:
    """Return the baseline: even azimuths, channels in turn, equal power, the best common tilt."""
    radio, elements = network.budget.radio, network.budget.uniform_elements
    uav, sector = np.indices((len(network.links), radio.max_sectors))
    power_mw = np.array([equal_power_mw(network, u, elements) for u in range(len(uav))])
    lowest_deg = min(antenna.beamwidth_deg(elements) / 2, 90)
    tried = []
    for tilt_deg in np.minimum(lowest_deg + 5 * np.arange(_UNIFORM_TILTS), 90):
        network.switch_on(
            Sectors(
                sector * 360 / radio.max_sectors,
                np.full(uav.shape, tilt_deg),
                np.full(uav.shape, elements),
                (uav + sector) % radio.channels,
                power_mw[uav],
            )
        )
        covered = network.heard().sinr.max(axis=1) >= from_db(radio.sinr_threshold_db)
        tried.append((network.points.sample.share(covered), network.sectors))
    return max(tried, key=lambda pair: pair[0])[1]


def adapt_sectors(network: Network, start: Sectors, rounds: int) -> Sectors:
    """Give each sector in turn its best pointing, beamwidth and channel, given all the others."""
    network.switch_on(start)
    uavs, per_uav = start.power_mw.shape
    bins = [_direction_bins(links.direction) for links in network.links]
    for round_ in range(rounds):
        changed = False
        for uav in range(uavs):
            for sector in range(per_uav):
                changed |= _improve(network, uav, sector, bins[uav])
            progress("Sectoring", (round_ * uavs + uav + 1) / (rounds * uavs))
        if not changed:
            break
    return network.sectors.copy()


def _improve(network: Network, uav: int, sector: int, bins: Ints) -> bool:
    sectors, radio, at = network.sectors, network.budget.radio, (uav, sector)
    what_if = WhatIf(network, uav, sector, _RATE_BONUS)
    direction = what_if.links.direction
    eirp_mw = sectors.power_mw[at] * sectors.gain(uav, sector, direction)
    best = what_if.worth(eirp_mw, sectors.channel[at]).sum() * (1 + _TINY)

    # The gain has two values, so a pointing is worth the side lobe's total plus what the points
    # inside its main lobe add. Binned by direction, that ranks all pointings at once.
    ranked = []
    for elements in _array_sizes(radio.max_elements, network.budget.uniform_elements):
        power_mw = equal_power_mw(network, uav, elements)
        pointings, inside = _pointings(elements)
        for channel in range(radio.channels):
            side = what_if.worth(power_mw * antenna.side_lobe_gain(elements), channel, power_mw)
            added = what_if.worth(power_mw * elements, channel, power_mw) - side
            worth = inside @ np.bincount(bins, added, inside.shape[1])
            ranked.append((side.sum() + worth.max(), *pointings[worth.argmax()], elements, channel))

    changed = False
    for _, azimuth_deg, tilt_deg, elements, channel in sorted(ranked, reverse=True)[:3]:
        power_mw = equal_power_mw(network, uav, elements)
        gain = antenna.array_gain(direction, azimuth_deg, tilt_deg, elements)
        if (exact := what_if.worth(power_mw * gain, channel, power_mw).sum()) > best:
            best, changed = exact, True
            sectors.azimuth_deg[at], sectors.tilt_deg[at] = azimuth_deg, tilt_deg
            sectors.elements[at], sectors.channel[at] = elements, channel
            sectors.power_mw[at] = power_mw
    if changed:
        network.update(uav, sector)
    return changed


def _array_sizes(most: int, uniform: int) -> list[int]:
    return sorted({max(most >> halvings, 1) for halvings in range(6)} | {uniform})


def _direction_bins(direction: Floats) -> Ints:
    azimuth_deg = np.degrees(np.arctan2(direction[0], direction[1])) % 360
    from_zenith_deg = np.degrees(np.arccos(direction[2].clip(-1, 1)))
    row = np.minimum(from_zenith_deg // _BIN_DEG, _DEPRESSION_BINS - 1)
    return np.asarray(row * _AZIMUTH_BINS + azimuth_deg // _BIN_DEG % _AZIMUTH_BINS, np.int64)


@cache
def _pointings(elements: int) -> tuple[Floats, sparse.csr_array]:
    """Return (azimuth, tilt) pairs a quarter beam apart, and which direction bins each lights."""
    row, column = np.divmod(np.arange(_DEPRESSION_BINS * _AZIMUTH_BINS), _AZIMUTH_BINS)
    zenith, azimuth = np.radians((row + 0.5) * _BIN_DEG), np.radians((column + 0.5) * _BIN_DEG)
    centers = np.array(
        [np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)]
    )
    step_deg = max(antenna.beamwidth_deg(elements) / 4, _BIN_DEG)
    pointings = [
        (azimuth_deg, tilt_deg)
        for tilt_deg in np.linspace(90, 0, math.ceil(90 / step_deg) + 1)
        for azimuth_deg in np.linspace(0, 360, math.ceil(360 / step_deg), endpoint=False)
    ]
    inside = [antenna.in_main_lobe(centers, *pointing, elements) for pointing in pointings]
    return np.array(pointings), sparse.csr_array(np.array(inside)).astype(float)
