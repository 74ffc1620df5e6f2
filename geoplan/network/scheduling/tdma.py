"""Share each cell's time and backhaul among its users."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel
from geoplan.network.access.iab_links import IabSinr
from geoplan.radio.budget import LinkBudget


class TdmaRates(NamedTuple):
    """What the users of each layout get, (layouts, users)."""

    served_share: Floats
    rate_mbps: Floats
    """For each person served."""

    def total_mbps(self, people: Floats) -> Floats:
        """Return the throughput of each layout."""
        return np.asarray((people * self.served_share * self.rate_mbps).sum(axis=1))


def stream_mbps(budget: LinkBudget, sinr: Floats) -> Floats:
    """Return what one stream carries over the whole channel."""
    return budget.radio.bandwidth_mhz * budget.spectral_efficiency(sinr)


def share_tdma(
    budget: LinkBudget,
    received: IabSinr,
    is_array: bool,
    people: Floats,
    required_mbps: Floats,
    limited: bool = True,
) -> TdmaRates:
    """Admit those whose required rate takes least time, and share the time left evenly.

    With no required rate that is the paper's rotation. If `limited`, no cell passes on more than
    its backhaul carries; the drones of an array pool theirs.
    """
    cap_mbps = np.full((len(received.live), received.live.shape[1] + 1), np.inf)
    streams = np.ones(cap_mbps.shape)
    hop_mbps = np.where(received.live, stream_mbps(budget, received.hop_sinr), 0.0)
    if is_array and received.live.size:
        streams[:, 0], hop_mbps[:, 0] = received.live.sum(axis=1), hop_mbps.sum(axis=1)
    if limited:
        cap_mbps[:, :-1] = hop_mbps
    peak_mbps = np.ascontiguousarray(stream_mbps(budget, received.sinr))
    order = np.argsort(required_mbps / np.maximum(peak_mbps, 1e-30), axis=1, kind="stable")
    shared = TdmaRates(*np.zeros((2, *peak_mbps.shape)))
    users = np.maximum(people, 1e-9, dtype=float), np.array(required_mbps, float)
    _share(
        np.ascontiguousarray(received.cell), order, peak_mbps, *users, streams, cap_mbps, *shared
    )
    return shared


@kernel
def _share(
    cell: Ints,
    order: Ints,
    peak: Floats,
    people: Floats,
    required: Floats,
    time: Floats,
    cap: Floats,
    served: Floats,
    rate: Floats,
) -> None:
    """Fill `served` and `rate`, using up `time` and `cap`."""
    for n in range(len(cell)):
        admitted, extra = np.zeros(time.shape[1]), np.zeros(time.shape[1])
        for u in order[n]:
            c = cell[n, u]
            if c < 0 or peak[n, u] <= 0 or peak[n, u] < required[u]:
                continue
            count, airtime = people[u], required[u] / peak[n, u]
            if required[u] > 0:
                room = min(time[n, c] / airtime, cap[n, c] / required[u]) + 1e-9
                count = count if room >= count else np.floor(room)
            time[n, c] = max(time[n, c] - count * airtime, 0.0)
            cap[n, c] = max(cap[n, c] - count * required[u], 0.0)
            served[n, u] = count / people[u]
            admitted[c] += count
        for u in order[n]:
            if served[n, u] > 0:
                c = cell[n, u]
                spare = peak[n, u] * time[n, c] / admitted[c]
                rate[n, u] = min(spare, peak[n, u] - required[u])
                extra[c] += rate[n, u] * served[n, u] * people[u]
        for u in order[n]:
            if served[n, u] > 0:
                c = cell[n, u]
                cut = cap[n, c] / extra[c] if extra[c] > cap[n, c] else 1.0
                rate[n, u] = required[u] + rate[n, u] * cut
