"""Keep what the sectors of a UAV deliver within its backhaul."""

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.optimize.allocation.sharing import TOLERANCE, fill


def admit(uav: Ints, people: Floats, required: Floats, cost: Floats, cap_mbps: Floats) -> Floats:
    """Return the people that fit: those who need least first, then those of least `cost`."""
    kept = people.copy()
    for full in _over(uav, people * required, cap_mbps):
        users = np.flatnonzero((uav == full) & (people * required > 0))
        users = users[np.lexsort((cost[users], required[users]))]
        left = cap_mbps[full] * (1 + TOLERANCE / 2)
        demand = np.cumsum(people[users] * required[users])
        whole = int(np.searchsorted(demand, left, side="right"))
        left -= demand[whole - 1] if whole else 0.0
        rest = users[whole:]
        for user, count, rate in zip(rest, people[rest], required[rest], strict=True):
            kept[user] = count if count * rate <= left else max(left // rate, 0.0)
            left -= kept[user] * rate
    return kept


def throttle(uav: Ints, people: Floats, required: Floats, rate: Floats, cap_mbps: Floats) -> Floats:
    """Return rates with the highest cut to one level, though never below what is required."""
    rate = rate.copy()
    for full in _over(uav, people * rate, cap_mbps):
        users = np.flatnonzero((uav == full) & (people > 0))
        level = np.ones(len(users))
        rate[users] = fill(people[users], level, required[users], rate[users], cap_mbps[full])
    return rate


def _over(uav: Ints, load_mbps: Floats, cap_mbps: Floats) -> Ints:
    return np.flatnonzero(np.bincount(uav, load_mbps, len(cap_mbps)) > cap_mbps * (1 + TOLERANCE))
