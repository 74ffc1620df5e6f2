"""Choose each UAV's sectors: how many, pointed where, how wide, and on which channel."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoplan._arrays import Floats, Ints
from geoplan.feedback import progress
from geoplan.optimize.load import Aim, Load
from geoplan.optimize.network import Network, Sectors
from geoplan.optimize.objectives import PEOPLE
from geoplan.optimize.what_if import Trial, WhatIf
from geoplan.radio.antenna import in_lobe

_BIN_DEG = 2.5
_AZIMUTH_BINS = int(360 / _BIN_DEG)
_ZENITH_BINS = int(180 / _BIN_DEG)
_UNIFORM_TILTS = 5
_SHORTLIST = 6
_TINY = 1e-10


class _Beam(NamedTuple):
    azimuth_deg: float
    tilt_deg: float
    elements: int
    channel: int


def uniform_sectors(network: Network, aim: Aim, take_turns: bool) -> Sectors:
    """Return the baseline: even azimuths, channels in turn, equal power, the best common tilt."""
    radio, elements = network.budget.radio, network.budget.uniform_elements
    uav, sector = np.indices((len(network.links), radio.max_sectors))
    sectors = Sectors(
        sector * 360 / radio.max_sectors,
        np.zeros(uav.shape),
        np.full(uav.shape, elements),
        (uav + sector) % radio.channels,
        np.ones(uav.shape),
        np.full(uav.shape, 1 / radio.max_sectors if take_turns else 1.0),
    )
    share_equally(network, sectors)
    height_deg = network.budget.antenna.beamwidths_deg(elements)[1]
    tried = []
    for tilt_deg in np.unique(
        np.linspace(height_deg / 2, height_deg / 2 + 25, _UNIFORM_TILTS).clip(0, 90)
    ):
        sectors.tilt_deg[:] = tilt_deg
        network.switch_on(sectors)
        tried.append((Load(network, aim).value, network.sectors))
    return max(tried, key=lambda pair: pair[0])[1]


def share_equally(network: Network, sectors: Sectors) -> None:
    """Split each UAV's power, or its time if its sectors take turns, evenly among those on."""
    for uav, power_mw in enumerate(sectors.power_mw):
        on = power_mw > 0
        if sectors.take_turns(uav):
            sectors.time_share[uav] = on / on.sum()
        even_mw = _even_power_mw(network, sectors, uav, int(on.sum()))
        limit_mw = [network.budget.sector_limit_mw(size) for size in sectors.elements[uav]]
        power_mw[:] = on * np.minimum(even_mw, limit_mw)


def adapt_sectors(
    network: Network, start: Sectors, aim: Aim, rounds: int, drop: bool = True
) -> Sectors:
    """Give each sector in turn its best setting, given all the others.

    With `drop`, it also settles how many sectors each UAV keeps, and how long their turns are.
    """
    network.switch_on(start)
    load, uavs = Load(network, aim), len(network.links)
    for round_ in range(rounds):
        if drop and round_ == rounds - 1:
            _drop_useless(load)
        for uav in range(uavs):
            adapt_uav(load, uav)
            progress("Sectoring", (round_ * uavs + uav + 1) / (rounds * uavs))
        load.settle()
    if drop:
        _fit_turns_to_load(load)
    return network.sectors.copy()


def adapt_uav(load: Load, uav: int) -> None:
    """Improve each of one UAV's sectors that is on, once."""
    network, sectors = load.network, load.network.sectors
    on = np.flatnonzero(sectors.power_mw[uav]).tolist()
    even_mw = _even_power_mw(network, sectors, uav, len(on))
    bins = _direction_bins(network.links[uav].direction)
    for sector in on:
        _improve(WhatIf(load, uav, sector), bins, even_mw)


def _even_power_mw(network: Network, sectors: Sectors, uav: int, count: int) -> float:
    return float(network.max_power_mw[uav] / (1 if sectors.take_turns(uav) else count))


def _improve(what_if: WhatIf, bins: Ints, even_mw: float) -> None:
    at, network = what_if.at, what_if.load.network
    sectors, budget, direction = network.sectors, network.budget, what_if.links.direction
    beam = _Beam(
        sectors.azimuth_deg[at], sectors.tilt_deg[at], sectors.elements[at], sectors.channel[at]
    )
    power_mw = sectors.power_mw[at]
    best = what_if.trial(network.gain(*at), power_mw, beam.channel)

    def attempt(other: _Beam) -> tuple[_Beam, Trial, float]:
        other_mw = min(even_mw, budget.sector_limit_mw(other.elements))
        gain = budget.antenna.gain(direction, *other[:3])
        return other, what_if.trial(gain, other_mw, other.channel), other_mw

    def consider(others: list[_Beam]) -> None:
        nonlocal beam, best, power_mw
        for tried in what_if.each(attempt, others):
            if tried[1].value > best.value + _TINY:
                beam, best, power_mw = tried

    consider(_shortlist(what_if, bins, even_mw))
    width_deg, height_deg = budget.antenna.beamwidths_deg(beam.elements)
    for aside, down in ((1, 0), (-1, 0), (0, 1), (0, -1)) * what_if.load.balanced:
        azimuth_deg = (beam.azimuth_deg + aside * width_deg / 6) % 360
        tilt_deg = min(max(beam.tilt_deg + down * height_deg / 6, -90), 90)
        consider([beam._replace(azimuth_deg=azimuth_deg, tilt_deg=tilt_deg)])
    sectors.azimuth_deg[at], sectors.tilt_deg[at], sectors.elements[at], sectors.channel[at] = beam
    sectors.power_mw[at] = power_mw
    what_if.adopt(best)


def _shortlist(what_if: WhatIf, bins: Ints, even_mw: float) -> list[_Beam]:
    """Return the most promising pointing of each beamwidth, on its best channels.

    Taking the gain to have two values, a pointing is worth the side lobe's total plus what the
    points in its main lobe add. Binned by direction, that ranks all pointings at once.
    """
    budget, ranked = what_if.load.network.budget, []
    antenna = budget.antenna
    sizes = sorted({*antenna.sizes, budget.uniform_elements})

    def promise(elements: int) -> Floats:
        power_mw = min(even_mw, budget.sector_limit_mw(elements))
        gains = antenna.main_gain(elements), antenna.side_gain(elements)
        lit_by = _pointings(*antenna.beamwidths_deg(elements))[1]
        return what_if.promise(*gains, power_mw, bins, lit_by)

    for elements, worth in zip(sizes, what_if.each(promise, sizes), strict=True):
        pointings = _pointings(*antenna.beamwidths_deg(elements))[0]
        for rank, channel in enumerate(np.argsort(-worth.max(axis=1), kind="stable")[:2].tolist()):
            azimuth_deg, tilt_deg = pointings[worth[channel].argmax()]
            beam = _Beam(azimuth_deg, tilt_deg, elements, channel)
            ranked.append((rank * what_if.load.balanced, -worth[channel].max(), beam))
    # Rough worth is blind to crowding, so under load every width gets an exact trial.
    count = _SHORTLIST * 2 if what_if.load.balanced else _SHORTLIST // 2
    return [beam for *_, beam in sorted(ranked)[:count]]


def _drop_useless(load: Load) -> None:
    """Switch off sectors without which the network is no worse, and share out what they had."""
    network, sectors = load.network, load.network.sectors
    before, worth = sectors.copy(), load.value
    for uav, sector in np.argwhere(sectors.power_mw).tolist():
        if np.count_nonzero(sectors.power_mw[uav]) > 1:
            what_if, channel = WhatIf(load, uav, sector), sectors.channel[uav, sector]
            gain = network.gain(uav, sector)
            off = what_if.trial(gain, 0.0, channel)
            if (
                off.value
                >= what_if.trial(gain, sectors.power_mw[uav, sector], channel).value - _TINY
            ):
                sectors.power_mw[uav, sector] = 0
                what_if.adopt(off)
    share_equally(network, sectors)
    _keep_better(load, sectors, before, worth)


def _fit_turns_to_load(load: Load) -> None:
    """Where sectors take turns, try turns as long as their loads."""
    sectors, worth = load.network.sectors, load.value
    before, people = sectors.copy(), load.sums[:, PEOPLE].reshape(sectors.power_mw.shape)
    for uav in filter(sectors.take_turns, range(len(people))):
        wanted = (people[uav] + 0.01 * people[uav].sum() + 1e-9) * (sectors.power_mw[uav] > 0)
        sectors.time_share[uav] = wanted / wanted.sum()
    if not np.array_equal(sectors.time_share, before.time_share):
        _keep_better(load, sectors, before, worth)


def _keep_better(load: Load, changed: Sectors, before: Sectors, worth_before: float) -> None:
    for sectors in (changed, before):
        load.network.switch_on(sectors)
        load.settle()
        if load.value >= worth_before - 1e-6 * load.goal.least_share:
            break


def _direction_bins(direction: Floats) -> Ints:
    azimuth_deg = np.degrees(np.arctan2(direction[0], direction[1])) % 360
    from_zenith_deg = np.degrees(np.arccos(direction[2].clip(-1, 1)))
    row = np.minimum(from_zenith_deg // _BIN_DEG, _ZENITH_BINS - 1)
    return np.asarray(row * _AZIMUTH_BINS + azimuth_deg // _BIN_DEG % _AZIMUTH_BINS, np.int64)


@cache
def _pointings(
    width_deg: float, height_deg: float
) -> tuple[list[tuple[float, float]], sparse.csr_array]:
    """Return (azimuth, tilt) pairs a quarter beam apart, and by bin, those that light it."""
    row, column = np.divmod(np.arange(_ZENITH_BINS * _AZIMUTH_BINS), _AZIMUTH_BINS)
    zenith, azimuth = np.radians((row + 0.5) * _BIN_DEG), np.radians((column + 0.5) * _BIN_DEG)
    centers = np.array(
        [np.sin(zenith) * np.sin(azimuth), np.sin(zenith) * np.cos(azimuth), np.cos(zenith)]
    )
    across_deg, down_deg = (max(size / 4, _BIN_DEG) for size in (width_deg, height_deg))
    pointings = [
        (azimuth_deg, tilt_deg)
        for tilt_deg in np.linspace(90, 0, math.ceil(90 / down_deg) + 1).tolist()
        for azimuth_deg in np.linspace(0, 360, math.ceil(360 / across_deg), endpoint=False).tolist()
    ]
    inside = [in_lobe(centers, *pointing, width_deg, height_deg) for pointing in pointings]
    return pointings, sparse.csr_array(np.array(inside).T)
