"""Share out the time of each subcarrier once its power, and so everyone's rate on it, is known.

Arrays of shape (users, subcarriers) hold `mbps`, what a whole subcarrier would carry to a user,
and `time`, the share of it that all the user's people hold together. One person cannot hold a
subcarrier for more than all of the time, so `time` never exceeds the people served.
"""

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.network.objectives import EVEN_RATE, MOST_RATE

TOLERANCE = 1e-9
# The part of the remaining time that each round hands out. Taking turns keeps the first users
# from taking all good subcarriers; the late, small rounds correct for the poor ones that remain.
_ROUNDS = (0.25, 0.33, 0.5, 0.5, 0.6, 1.0, 1.0)


@kernel
def fill(cost: Floats, slope: Floats, low: Floats, high: Floats, budget: float) -> Floats:
    """Return level × slope, clipped, at the highest level whose cost is within the budget."""
    below, above, level = 1e-100, 1e200, 1.0
    for step in range(64):
        spent, rise = 0.0, 0.0
        for k in range(len(cost)):
            wanted = level * slope[k]
            spent += cost[k] * max(min(wanted, high[k]), low[k])
            rise += cost[k] * slope[k] if low[k] < wanted < high[k] else 0.0
        if abs(spent - budget) <= 1e-13 * budget:
            below = level
            break
        below, above = (below, level) if spent > budget else (level, above)
        # Cost is piecewise linear, so Newton's step is exact once it is on the right piece.
        level += (budget - spent) / rise
        if step > 16 or not below < level < above:
            level = np.sqrt(below) * np.sqrt(above)
    amount = np.empty(len(cost))
    for k in range(len(cost)):
        amount[k] = max(min(below * slope[k], high[k]), low[k])
    return amount


@kernel
def share_time(
    order: Ints,
    start: Ints,
    mbps: Floats,
    liking: Floats,
    price: Floats,
    people: Floats,
    required: Floats,
    policy: int,
    time: Floats,
    served: Floats,
) -> None:
    """Fill in `time` and the people `served`, admitting each sector's users in `order`."""
    free = np.empty(mbps.shape[1])
    for sector in range(len(start) - 1):
        users = order[start[sector] : start[sector + 1]]
        for n in range(len(free)):
            free[n] = 1.0
        for k in users:
            served[k] = _fitting(mbps[k], free, people[k], required[k])
            _take(served[k] * required[k], mbps[k], mbps[k], liking[k], served[k], free, time[k])
        if policy != MOST_RATE and len(users):
            for part in _ROUNDS:
                _even_out(users, mbps, liking, price[sector], served, policy, part, free, time)
        _give_to_fastest(users, mbps, served, free, time)


@leaf
def _fitting(mbps: Floats, free: Floats, people: float, required: float) -> float:
    """Return how many of a user's people the free time can serve: all, or a whole number."""
    most = 0.0
    for n in range(len(free)):
        most += min(free[n], people) * mbps[n]
    most *= 1 + TOLERANCE / 2
    if most >= people * required:
        return people
    return float(np.floor(most / required))


@leaf
def _take(
    amount: float,
    yields: Floats,
    mbps: Floats,
    liking: Floats,
    people: float,
    free: Floats,
    time: Floats,
) -> None:
    """Take free time, best liked first, until its `yields` adds up to `amount`."""
    while amount > 0:
        best, most = -1, -1.0
        for n in range(len(free)):
            if liking[n] > most and free[n] > 0 and time[n] < people and mbps[n] > 0:
                best, most = n, liking[n]
        if best < 0:
            return
        wanted, room = amount / yields[best], people - time[best]
        taken = min(wanted, min(free[best], room))
        free[best] -= taken
        time[best] = people if taken == room else time[best] + taken
        amount = 0.0 if taken == wanted else amount - taken * yields[best]


@kernel
def _even_out(
    users: Ints,
    mbps: Floats,
    liking: Floats,
    price: Floats,
    served: Floats,
    policy: int,
    part: float,
    free: Floats,
    time: Floats,
) -> None:
    """Hand a `part` of the free time to those who have least: in priced time, or in rate."""
    budget = 0.0
    for n in range(len(free)):
        budget += part * free[n] * price[n]
    if budget < TOLERANCE:
        return
    count = len(users)
    cost, slope, has, most = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        k = users[i]
        yields = mbps[k] if policy == EVEN_RATE else price
        held, room, liked, unit_cost = 0.0, 0.0, -1.0, 0.0
        for n in range(len(free)):
            held += time[k, n] * yields[n]
            if free[n] > 0 and time[k, n] < served[k] and mbps[k, n] > 0:
                room += min(free[n], served[k] - time[k, n]) * yields[n]
                if liking[k, n] > liked:
                    liked, unit_cost = liking[k, n], price[n] / yields[n]
        cost[i], slope[i], has[i], most[i] = unit_cost, served[k], held, held + room
        budget += unit_cost * held
    target = fill(cost, slope, has, most, budget)
    for i in range(count):
        k = users[i]
        yields = mbps[k] if policy == EVEN_RATE else price
        _take(target[i] - has[i], yields, mbps[k], liking[k], served[k], free, time[k])


@leaf
def _give_to_fastest(users: Ints, mbps: Floats, served: Floats, free: Floats, time: Floats) -> None:
    """Give what is left of each subcarrier to the served users who make most of it."""
    for n in range(len(free)):
        while free[n] > 0:
            best, most = -1, 0.0
            for k in users:
                if mbps[k, n] > most and time[k, n] < served[k]:
                    best, most = k, mbps[k, n]
            if best < 0:
                break
            room = served[best] - time[best, n]
            time[best, n] = served[best] if room <= free[n] else time[best, n] + free[n]
            free[n] -= min(room, free[n])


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
