"""Choose each UAV's sectors: how many, pointed where, how wide, and on which channel."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.feedback import progress
from geoplan._runtime.threads import Answer, Item, in_parallel
from geoplan.network.access.reception import ReceivedPower, Reception
from geoplan.network.deployment import NO_SECTOR, Sectors
from geoplan.network.objectives import PEOPLE, Estimator, add_user, estimate, user_utility
from geoplan.network.scheduling.association import (
    AttachedUsers,
    CellLoad,
    RateTable,
    Workload,
    count_users,
    rate_step,
)
from geoplan.radio.antennas.sector import in_lobe

_PARALLEL_FROM = 1500
_BIN_DEG = 2.5
_AZIMUTH_BINS = int(360 / _BIN_DEG)
_ZENITH_BINS = int(180 / _BIN_DEG)
_UNIFORM_TILTS = 5
_SHORTLIST = 6
_NUDGES = ((1, 0), (-1, 0), (0, 1), (0, -1))
_TINY = 1e-10


class _Without(NamedTuple):
    """The network without one sector, at the points which that sector can reach."""

    sector: int
    first_sibling: int
    last_sibling: int
    """Its UAV's sectors, if they take turns and so never interfere; else an empty range."""
    snr_per_mw: Floats
    needed_snr: Floats
    received: ReceivedPower
    siblings: Floats
    """What those add to each channel's total."""
    users: AttachedUsers
    time_share: Floats
    log_time_share: Floats
    sums: Floats
    """Of all the other points."""
    load: Floats
    rates: RateTable
    estimator: Estimator
    balanced: bool


class _Setting(NamedTuple):
    gain: Floats
    power_mw: float
    uplink_factor: float
    channel: int


class Trial(NamedTuple):
    """One setting of the sector, and how the users would settle."""

    value: float
    users: AttachedUsers
    sums: Floats


class SectorDelta:
    """Tries settings of one sector, under the load and interference of all the others."""

    def __init__(self, load: CellLoad, uav: int, sector: int) -> None:
        reception, per_uav = load.reception, load.reception.sectors.power_mw.shape[1]
        self.load, self.at, self.links = load, (uav, sector), reception.links[uav]
        point, first = self.links.point, uav * per_uav
        sums, time_share = load.sums.copy(), reception.sectors.time_share.ravel()
        count_users(load.users, point, -1.0, sums)
        self._without = _Without(
            first + sector,
            first,
            first + per_uav if reception.sectors.take_turns(uav) else first,
            self.links.snr_per_mw,
            self.links.needed_snr,
            reception.received(point, without=self.at),
            reception.from_siblings(uav, sector),
            AttachedUsers._make(column[point] for column in load.users),
            time_share,
            np.log(np.maximum(time_share, 1e-12)),
            sums,
            load.sums[:, PEOPLE].copy(),
            load.rates,
            load.estimator,
            load.balanced,
        )

    def trial(self, gain: Floats, power_mw: float, channel: int) -> Trial:
        """Try an antenna gain towards each of `links`, a power and a channel."""
        now, sums = self._without.users, self._without.sums.copy()
        users = now._replace(sector=now.sector.copy(), peak_mbps=now.peak_mbps.copy())
        factor = self.load.reception.budget.uplink_factor(power_mw)
        setting = _Setting(gain, float(power_mw), factor, int(channel))
        return Trial(_settle(self._without, setting, users, sums), users, sums)

    def each(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        """Return independent trials or screenings, side by side if they are long enough to gain."""
        if len(self.links.point) < _PARALLEL_FROM:
            return [work(item) for item in items]
        return in_parallel(work, items)

    def adopt(self, trial: Trial) -> None:
        """Record a trial, after its settings have been written to the network's sectors."""
        self.load.reception.update(*self.at)
        self.load.users.sector[self.links.point] = trial.users.sector
        self.load.users.peak_mbps[self.links.point] = trial.users.peak_mbps
        self.load.sums[:] = trial.sums

    def screen_beams(
        self, gains: tuple[float, float], power_mw: float, bins: Ints, lit_by: sparse.csr_array
    ) -> Floats:
        """Return a rough utility of every pointing on every channel, with loads held as they are.

        `gains` are those of the side lobe and the main lobe. `lit_by` lists, for each bin of
        directions, the pointings whose main lobe holds it.
        """
        w, factor = self._without, self.load.reception.budget.uplink_factor(power_mw)
        channels, eirps_mw = w.siblings.shape[1], (gains[0] * power_mw, gains[1] * power_mw)
        added, base = np.zeros((lit_by.shape[0], channels)), np.zeros(channels)
        _add_by_bin(w, eirps_mw, factor, _log_shares(w), bins, added, base)
        return _by_pointing(added, base, lit_by.indptr, lit_by.indices, lit_by.shape[1])


@leaf
def _other_sinr(w: _Without, n: int, channel: int, signal: float) -> float:
    """Return the SINR of a channel's best other sector when this one adds a signal there."""
    is_sibling = w.first_sibling <= w.received.sector[n, channel] < w.last_sibling
    added = 0.0 if is_sibling else signal * w.time_share[w.sector]
    return float(w.received.best[n, channel] / (1 + w.received.interference[n, channel] + added))


@leaf
def _own_sinr(w: _Without, n: int, channel: int, signal: float, uplink_factor: float) -> float:
    if signal < w.needed_snr[n] * uplink_factor:
        return 0.0
    return float(signal / (1 + max(w.received.total[n, channel] - w.siblings[n, channel], 0.0)))


@kernel
def _settle(w: _Without, setting: _Setting, users: AttachedUsers, sums: Floats) -> float:
    load = w.load.copy()
    # The second sweep lets those leave who joined the sector while it was still empty.
    sweeps = 2 if w.balanced else 1
    for sweep in range(sweeps):
        _sweep(w, setting, load, sweep == sweeps - 1, users, sums)
    return estimate(sums, w.estimator)


@leaf
def _sweep(
    w: _Without, setting: _Setting, load: Floats, counts: bool, users: AttachedUsers, sums: Floats
) -> None:
    """Let each user in turn join the sector that gives them the most."""
    gain, power_mw, uplink_factor, channel = setting
    rates, channels = w.rates, w.siblings.shape[1]
    for n in range(len(gain)):
        signal, people = power_mw * gain[n] * w.snr_per_mw[n], users.people[n]
        if users.sector[n] != NO_SECTOR:
            load[users.sector[n]] -= people
        best, step, top = NO_SECTOR, np.uint64(0), 0.0
        for c in range(channels + 1):
            if c == channels:
                sector, sinr = w.sector, _own_sinr(w, n, channel, signal, uplink_factor)
            else:
                sector = w.received.sector[n, c]
                sinr = _other_sinr(w, n, c, signal if c == channel else 0.0)
            if sinr >= rates.threshold:
                rate = rates.mbps[rate_step(sinr)] * w.time_share[np.uint64(sector)]
                if w.balanced:
                    rate /= max(load[np.uint64(sector)] + people, 1e-12)
                if rate > top:
                    best, step, top = sector, rate_step(sinr), rate
        users.sector[n] = best
        if best != NO_SECTOR:
            load[best] += people
            if counts:
                peak = users.peak_mbps[n] = rates.mbps[step] * w.time_share[best]
                log = rates.log_mbps[step] + w.log_time_share[best]
                add_user(sums, best, people, peak, log, users.required_mbps[n])


@leaf
def _log_rate(rates: RateTable, sinr: float, log_share: float) -> float:
    return rates.log_mbps[rate_step(sinr)] + log_share if sinr >= rates.threshold else -math.inf


@kernel
def _log_shares(w: _Without) -> Floats:
    """Return the logarithm of the time that one user gets of each sector."""
    log_share, typical = w.log_time_share.copy(), w.load.sum() / max((w.load > 0).sum(), 1)
    for s in range(len(log_share) if w.balanced else 0):
        people = typical if s == w.sector else w.load[s]
        log_share[s] -= math.log(max(people + w.estimator.others, 1.0))
    return log_share


@kernel
def _by_pointing(added: Floats, base: Floats, first_lit: Ints, lit: Ints, pointings: int) -> Floats:
    utility = np.empty((len(base), pointings))
    for c in range(len(base)):
        utility[c] = base[c]
        for b in range(len(added)):
            if added[b, c] != 0:
                for entry in range(np.uint64(first_lit[b]), np.uint64(first_lit[b + 1])):
                    utility[c, np.uint64(lit[entry])] += added[b, c]
    return utility


@leaf
def _add_by_bin(
    w: _Without,
    eirps_mw: tuple[float, float],
    uplink_factor: float,
    log_share: Floats,
    bins: Ints,
    added: Floats,
    base: Floats,
) -> None:
    """Add each point's utility in the side lobe to `base`, and the main lobe's gain to its bin."""
    rates, others = w.rates, w.received.sector
    for n in range(len(bins)):
        first, second, first_on = -math.inf, -math.inf, 0
        for c in range(len(base)):
            log = _log_rate(rates, _other_sinr(w, n, c, 0.0), log_share[others[n, c]])
            first_on = c if log > first else first_on
            first, second = max(first, log), max(second, min(first, log))
        for c in range(len(base)):
            side = main = 0.0
            for eirp_mw in eirps_mw:
                signal, elsewhere = eirp_mw * w.snr_per_mw[n], first
                if c == first_on:
                    sinr = _other_sinr(w, n, c, signal)
                    elsewhere = max(second, _log_rate(rates, sinr, log_share[others[n, c]]))
                sinr = _own_sinr(w, n, c, signal, uplink_factor)
                log = max(_log_rate(rates, sinr, log_share[w.sector]), elsewhere)
                side, main = main, w.users.people[n] * user_utility(w.estimator, log)
            base[c] += side
            added[bins[n], c] += main - side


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
    beam = _Beam._make(getattr(sectors, name)[at] for name in _Beam._fields)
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
