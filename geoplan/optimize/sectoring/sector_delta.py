"""The estimate of the objective if one sector changed and all the others stayed."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan._runtime.threads import Answer, Item, in_parallel
from geoplan.network.access.reception import ReceivedPower
from geoplan.network.deployment import NO_SECTOR
from geoplan.network.objectives import PEOPLE, Estimator, add_user, estimate, user_utility
from geoplan.network.scheduling.association import (
    AttachedUsers,
    CellLoad,
    RateTable,
    count_users,
    rate_step,
)

_PARALLEL_FROM = 1500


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
