"""Choose each UAV's sectors: how many, pointed where, how wide, and on which channel."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import progress
from geoplan.network.access.reception import Reception
from geoplan.network.deployment import Sectors
from geoplan.network.objectives import PEOPLE
from geoplan.network.scheduling.association import CellLoad, Workload
from geoplan.optimize.sectoring.sector_delta import SectorDelta, Trial
from geoplan.radio.antennas.sector import in_lobe

_BIN_DEG = 2.5
_AZIMUTH_BINS = int(360 / _BIN_DEG)
_ZENITH_BINS = int(180 / _BIN_DEG)
_UNIFORM_TILTS = 5
_SHORTLIST = 6
_NUDGES = ((1, 0), (-1, 0), (0, 1), (0, -1))
_TINY = 1e-10


class _Beam(NamedTuple):
    azimuth_deg: float
    tilt_deg: float
    elements: int
    channel: int


def uniform_sectors(reception: Reception, workload: Workload, take_turns: bool) -> Sectors:
    """Return the baseline: even azimuths, channels in turn, equal power, the best common tilt."""
    radio, elements = reception.budget.radio, reception.budget.uniform_elements
    uav, sector = np.indices((len(reception.links), radio.max_sectors))
    sectors = Sectors(
        sector * 360 / radio.max_sectors,
        np.zeros(uav.shape),
        np.full(uav.shape, elements),
        (uav + sector) % radio.channels,
        np.ones(uav.shape),
        np.full(uav.shape, 1 / radio.max_sectors if take_turns else 1.0),
    )
    share_equally(reception, sectors)
    height_deg = reception.budget.antenna.beamwidths_deg(elements)[1]
    tried = []
    tilts_deg = np.linspace(height_deg / 2, height_deg / 2 + 25, _UNIFORM_TILTS)
    for tilt_deg in np.unique(tilts_deg.clip(0, 90)):
        sectors.tilt_deg[:] = tilt_deg
        reception.switch_on(sectors)
        tried.append((CellLoad(reception, workload).value, reception.sectors))
    return max(tried, key=lambda pair: pair[0])[1]


def share_equally(reception: Reception, sectors: Sectors) -> None:
    """Split each UAV's power, or its time if its sectors take turns, evenly among those on."""
    for uav, power_mw in enumerate(sectors.power_mw):
        on = power_mw > 0
        if sectors.take_turns(uav):
            sectors.time_share[uav] = on / on.sum()
        even_mw = _even_power_mw(reception, sectors, uav, int(on.sum()))
        limit_mw = [reception.budget.sector_limit_mw(size) for size in sectors.elements[uav]]
        power_mw[:] = np.where(on, np.minimum(even_mw, limit_mw), 0.0)


def adapt_sectors(
    reception: Reception, start: Sectors, workload: Workload, rounds: int, drop: bool = True
) -> Sectors:
    """Give each sector in turn its best setting, given all the others.

    With `drop`, it also settles how many sectors each UAV keeps, and how long their turns are.
    """
    reception.switch_on(start)
    load, uavs = CellLoad(reception, workload), len(reception.links)
    for round_ in range(rounds):
        if drop and round_ == rounds - 1:
            _drop_useless(load)
        for uav in range(uavs):
            adapt_uav(load, uav)
            progress("Sectoring", (round_ * uavs + uav + 1) / (rounds * uavs))
        load.settle()
    if drop:
        _fit_turns_to_load(load)
    return reception.sectors.copy()


def adapt_uav(load: CellLoad, uav: int) -> None:
    """Improve each of one UAV's sectors that is on, once."""
    reception, sectors = load.reception, load.reception.sectors
    on = np.flatnonzero(sectors.power_mw[uav]).tolist()
    even_mw = _even_power_mw(reception, sectors, uav, len(on))
    bins = _direction_bins(reception.links[uav].departure[0])
    for sector in on:
        _improve(SectorDelta(load, uav, sector), bins, even_mw)


def _even_power_mw(reception: Reception, sectors: Sectors, uav: int, count: int) -> float:
    return float(reception.max_power_mw[uav] / (1 if sectors.take_turns(uav) else count))


def _improve(delta: SectorDelta, bins: Ints, even_mw: float) -> None:
    at, reception = delta.at, delta.load.reception
    sectors, budget = reception.sectors, reception.budget
    beam = _Beam(
        sectors.azimuth_deg[at], sectors.tilt_deg[at], sectors.elements[at], sectors.channel[at]
    )
    power_mw = sectors.power_mw[at]
    best = delta.trial(reception.gain(*at), power_mw, beam.channel)

    def attempt(other: _Beam) -> tuple[_Beam, Trial, float]:
        other_mw = min(even_mw, budget.sector_limit_mw(other.elements))
        gain = delta.links.gain(budget.antenna, *other[:3])
        return other, delta.trial(gain, other_mw, other.channel), other_mw

    def consider(others: list[_Beam]) -> None:
        nonlocal beam, best, power_mw
        for tried in delta.each(attempt, others):
            if tried[1].value > best.value + _TINY:
                beam, best, power_mw = tried

    consider(_shortlist(delta, bins, even_mw))
    width_deg, height_deg = budget.antenna.beamwidths_deg(beam.elements)
    for aside, down in _NUDGES if delta.load.balanced else ():
        azimuth_deg = (beam.azimuth_deg + aside * width_deg / 6) % 360
        tilt_deg = min(max(beam.tilt_deg + down * height_deg / 6, -90), 90)
        consider([beam._replace(azimuth_deg=azimuth_deg, tilt_deg=tilt_deg)])
    sectors.azimuth_deg[at], sectors.tilt_deg[at], sectors.elements[at], sectors.channel[at] = beam
    sectors.power_mw[at] = power_mw
    delta.adopt(best)


def _shortlist(delta: SectorDelta, bins: Ints, even_mw: float) -> list[_Beam]:
    """Return the most promising pointing of each beamwidth, on its best channels.

    Taking the gain to have two values, a pointing is worth the side lobe's total plus what the
    points in its main lobe add. Binned by direction, that ranks all pointings at once.
    """
    budget, ranked = delta.load.reception.budget, []
    antenna = budget.antenna
    sizes = sorted({*antenna.sizes, budget.uniform_elements})

    def screen_beams(elements: int) -> Floats:
        power_mw = min(even_mw, budget.sector_limit_mw(elements))
        gains = antenna.side_gain(elements), antenna.main_gain(elements)
        lit_by = _pointings(*antenna.beamwidths_deg(elements))[1]
        return delta.screen_beams(gains, power_mw, bins, lit_by)

    for elements, utility in zip(sizes, delta.each(screen_beams, sizes), strict=True):
        pointings = _pointings(*antenna.beamwidths_deg(elements))[0]
        channels = np.argsort(-utility.max(axis=1), kind="stable").tolist()
        for rank, channel in enumerate(channels[:2]):
            azimuth_deg, tilt_deg = pointings[utility[channel].argmax()]
            beam = _Beam(azimuth_deg, tilt_deg, elements, channel)
            ranked.append((rank if delta.load.balanced else 0, -utility[channel].max(), beam))
    # Screening is blind to crowding, so under load every width gets an exact trial.
    count = _SHORTLIST * 2 if delta.load.balanced else _SHORTLIST // 2
    return [beam for *_, beam in sorted(ranked)[:count]]


def _drop_useless(load: CellLoad) -> None:
    """Switch off sectors without which the network is no worse, and share out what they had."""
    reception, sectors = load.reception, load.reception.sectors
    before, value = sectors.copy(), load.value
    for uav, sector in np.argwhere(sectors.power_mw).tolist():
        if np.count_nonzero(sectors.power_mw[uav]) > 1:
            delta, channel = SectorDelta(load, uav, sector), sectors.channel[uav, sector]
            gain = reception.gain(uav, sector)
            off = delta.trial(gain, 0.0, channel)
            if off.value >= delta.trial(gain, sectors.power_mw[uav, sector], channel).value - _TINY:
                sectors.power_mw[uav, sector] = 0
                delta.adopt(off)
    share_equally(reception, sectors)
    _keep_better(load, sectors, before, value)


def _fit_turns_to_load(load: CellLoad) -> None:
    """Where sectors take turns, try turns as long as their loads."""
    sectors, value = load.reception.sectors, load.value
    before, people = sectors.copy(), load.sums[:, PEOPLE].reshape(sectors.power_mw.shape)
    for uav in filter(sectors.take_turns, range(len(people))):
        wanted = people[uav] + 0.01 * people[uav].sum() + 1e-9
        wanted[sectors.power_mw[uav] == 0] = 0
        sectors.time_share[uav] = wanted / wanted.sum()
    if not np.array_equal(sectors.time_share, before.time_share):
        _keep_better(load, sectors, before, value)


def _keep_better(load: CellLoad, changed: Sectors, before: Sectors, value_before: float) -> None:
    for sectors in (changed, before):
        load.reception.switch_on(sectors)
        load.settle()
        if load.value >= value_before - 1e-6 * load.estimator.least_share:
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
