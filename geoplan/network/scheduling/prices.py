"""Prices of subcarriers: the multipliers of the limits on their time.

At any prices, a user's Mbit/s costs at least min(price / mbps), and all users together cannot
spend more than the sum of the prices. That one budget says what each user should get, and bounds
what any schedule achieves. Prices are right when spending on each subcarrier equals its price.
"""

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan._runtime.compiling import kernel, leaf
from geoplan.network.objectives import EVEN_RATE, EVEN_TIME, MOST_RATE
from geoplan.network.scheduling.airtime import fill

_LOWEST = 1e-3
_DOUBLINGS = 6
_STEPS = 10
_DUAL_STEPS = 100
_DUAL_DOUBLINGS = 4


@kernel
def clearing_prices(mbps: Floats, people: Floats, required: Floats, policy: int) -> Floats:
    """Return one sector's prices by matrix scaling.

    Users spread their spending in proportion to (mbps / price) ^ sharpness. That smooths the
    assignment, and doubling the sharpness step by step leads to the exact one.
    """
    users, width = mbps.shape
    price, appeal, spent = _filled(width, 1.0), np.empty(width), np.empty(width)
    taste, top = np.empty((users, width)), _filled(users, 0.0)
    cost, total = np.empty(users), np.empty(users)
    for k in range(users):
        peak = 0.0
        for n in range(width):
            peak, top[k] = max(peak, mbps[k, n]), top[k] + mbps[k, n]
        for n in range(width):
            taste[k, n] = mbps[k, n] / peak
    for doublings in range(1, _DOUBLINGS + 1):
        for k in range(users):
            for n in range(width):
                taste[k, n] = taste[k, n] * taste[k, n] if taste[k, n] > 1e-100 else 0.0
        for _ in range(_STEPS):
            _mean_costs(mbps, taste, price, doublings, appeal, total, cost)
            money = _spending(cost, top, people, required, policy, float(width), doublings)
            _reprice(taste, appeal, total, money, doublings, spent, price)
    return price


@leaf
def _mean_costs(
    mbps: Floats,
    taste: Floats,
    price: Floats,
    doublings: int,
    appeal: Floats,
    total: Floats,
    cost: Floats,
) -> None:
    """Fill in each subcarrier's `appeal`, and each user's `total` of it and `cost` of a Mbit/s."""
    for n in range(len(price)):
        appeal[n] = 1 / price[n]
    _square(appeal, doublings)
    for k in range(len(mbps)):
        weight, carried = 0.0, 0.0
        for n in range(len(price)):
            weight += taste[k, n] * appeal[n]
            carried += taste[k, n] * appeal[n] * (mbps[k, n] / price[n])
        total[k], cost[k] = weight, weight / carried


@leaf
def _reprice(
    taste: Floats,
    appeal: Floats,
    total: Floats,
    money: Floats,
    doublings: int,
    spent: Floats,
    price: Floats,
) -> None:
    """Multiply each price by the root of spending over price that undoes the sharpness."""
    for n in range(len(price)):
        spent[n] = 0.0
    for k in range(len(money)):
        scale = money[k] / total[k]
        for n in range(len(price)):
            spent[n] += scale * (taste[k, n] * appeal[n])
    for n in range(len(price)):
        factor = spent[n] / price[n]
        for _ in range(doublings):
            factor = np.sqrt(factor)
        price[n] *= factor
    _normalize(price)


@kernel
def subgradient_prices(mbps: Floats, people: Floats, required: Floats, policy: int) -> Floats:
    """Return one sector's prices by steps of 0.5 / √iteration along each one's excess demand."""
    users, width = mbps.shape
    price, best = _filled(width, 1.0), np.empty(users, np.int64)
    for iteration in range(1, _DUAL_STEPS + 1):
        cost, top, spent = _filled(users, np.inf), _filled(users, 0.0), _filled(width, 0.0)
        for k in range(users):
            for n in range(width):
                top[k] += mbps[k, n]
                if price[n] < cost[k] * mbps[k, n]:
                    cost[k], best[k] = price[n] / mbps[k, n], n
        money = _spending(cost, top, people, required, policy, float(width), _DUAL_DOUBLINGS)
        for k in range(users):
            spent[best[k]] += money[k]
        for n in range(width):
            price[n] *= 1 + 0.5 / np.sqrt(iteration) * min(spent[n] / price[n] - 1, 1.0)
        _normalize(price)
    return price


@kernel
def _spending(
    cost: Floats,
    top: Floats,
    people: Floats,
    required: Floats,
    policy: int,
    budget: float,
    doublings: int,
) -> Floats:
    """Return what each user spends of the budget, when a Mbit/s has this `cost` to it."""
    users = len(cost)
    low, high, slope = np.empty(users), np.empty(users), np.empty(users)
    needed, cheapest, cheapest_person = 0.0, np.inf, np.inf
    for k in range(users):
        low[k], high[k] = people[k] * cost[k] * required[k], people[k] * cost[k] * top[k]
        needed, cheapest = needed + low[k], min(cheapest, cost[k])
        if required[k] > 0:
            cheapest_person = min(cheapest_person, cost[k] * required[k])
    for k in range(users):
        if needed > budget:  # Not all fit: the cheapest people come first.
            ratio = cheapest_person / max(cost[k] * required[k], cheapest_person)
            low[k], high[k], slope[k] = 0.0, low[k], ratio
        elif policy == EVEN_TIME:
            slope[k] = people[k]
        elif policy == EVEN_RATE:
            slope[k] = people[k] * cost[k]
        else:
            slope[k] = cheapest / cost[k]
    if needed > budget or policy == MOST_RATE:
        _square(slope, doublings)
    return fill(_filled(users, 1.0), slope, low, high, budget)


@leaf
def _square(values: Floats, times: int) -> None:
    """Square values repeatedly, in place, and keep them off 0."""
    for _ in range(times):
        for n in range(len(values)):
            values[n] = max(values[n] * values[n], 1e-150)


@leaf
def _normalize(price: Floats) -> None:
    """Scale prices to a mean of about 1, and keep them off 0."""
    mean = 0.0
    for n in range(len(price)):
        mean += price[n] / len(price)
    for n in range(len(price)):
        price[n] = max(price[n] / max(mean, 1e-300), _LOWEST)


@kernel
def _filled(count: int, value: float) -> Floats:
    """Do what `np.full` does, which takes far longer to compile."""
    array = np.empty(count)
    for n in range(count):
        array[n] = value
    return array


def unit_cost(mbps: Floats, price: Floats) -> Floats:
    """Return the least that a Mbit/s costs each user; huge for one that nothing reaches."""
    return np.asarray(1 / np.maximum((mbps / price).max(axis=1), 1e-100))


def best_rates(
    mbps: Floats, price: Floats, served: Floats, required: Floats, policy: int, users: Ints
) -> Floats:
    """Return rates for one sector's served `users` that no schedule beats under the policy."""
    cost, low = unit_cost(mbps[users], price), required[users]
    whole, top, budget = cost * served[users], mbps[users].sum(axis=1), float(price.sum())
    if policy in (EVEN_TIME, EVEN_RATE):
        return fill(
            whole, 1 / cost if policy == EVEN_TIME else np.ones(len(users)), low, top, budget
        )
    order = np.argsort(cost, kind="stable")
    room = (whole * np.maximum(top - low, 0))[order]
    low[order] += np.clip(budget - whole @ low - (np.cumsum(room) - room), 0, room) / whole[order]
    return low
