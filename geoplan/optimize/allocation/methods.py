"""The five ways to solve a `SectorProblem`."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from geoplan._arrays import Floats, Ints
from geoplan.optimize.allocation.problem import (
    LN2,
    Allocation,
    SectorProblem,
    chosen,
    rate,
    water_fill,
)

BISECTIONS = 50
DUAL_STEPS = 300
_EXACT = 1e-10


def allocate(problem: SectorProblem, method: str, rng: np.random.Generator) -> Allocation | None:
    """Return an allocation that keeps every limit, or None if the method finds none.

    `priced` and `dual` find one whenever one exists. Only `random` draws from `rng`.
    """
    if method not in METHODS:
        raise ValueError(f"no method is named {method!r}; use {', '.join(METHODS)}")
    users, subcarriers = problem.gain.shape
    if users > subcarriers or problem.needed_rate.sum() > problem.backhaul:
        return None
    if users == 0:
        bound = 0.0 if method == "priced" else None
        return Allocation(np.zeros(0, int), np.zeros(0), np.zeros(0), bound)
    return METHODS[method](problem, rng)


def _priced(problem: SectorProblem, rng: np.random.Generator) -> Allocation | None:
    """Put a price on power, assign exactly at that price, and bisect it on the budget.

    By weak duality, every price gives a bound: the assignment's value plus the budget's worth.
    """
    cheapest = _cheapest(problem)
    if cheapest is None:
        return None
    visited, bound = [cheapest], problem.backhaul
    live = problem.usable & (problem.gain > 0)
    if not live.any():
        return _best(problem, visited)._replace(bound=0.0)
    # At the lower level every pair has its least power; the upper makes power as good as free.
    lower, upper = float(problem.floor[live].min()) * 1e-6, np.inf
    level = np.inf
    for _ in range(BISECTIONS):
        price = 1 / (level * LN2)
        power = problem.power_at(level)
        value = np.where(problem.usable, rate(problem.gain, power) - price * power, -np.inf)
        subcarrier = linear_sum_assignment(value, maximize=True)[1]
        visited.append(subcarrier)
        bound = min(bound, chosen(value, subcarrier).sum() + price * problem.budget)
        if chosen(power, subcarrier).sum() > problem.budget:
            upper = min(level, float((problem.floor + problem.high)[live].max()) * 1e6)
        else:
            lower = level
        if lower >= upper * (1 - _EXACT):
            break
        level = float(np.sqrt(lower * upper))
    best = _best(problem, visited)
    return best._replace(bound=float(max(bound, best.rate.sum())))


def _dual(problem: SectorProblem, rng: np.random.Generator) -> Allocation | None:
    """Move the multipliers of power, minimum rates and backhaul along their violations."""
    cheapest = _cheapest(problem)
    if cheapest is None:
        return None
    visited, needed = [cheapest], problem.needed_rate
    budget = max(problem.budget, 1e-150)
    unit = 1 / (LN2 * (budget / len(needed) + np.median(problem.floor.min(axis=1))))
    alpha, beta, gamma = 1.0, np.zeros(len(needed)), 0.0
    for iteration in range(1, DUAL_STEPS + 1):
        weight, price = np.maximum(1 + beta - gamma, 0)[:, None], max(alpha, 1e-9) * unit
        power = problem.power_at(weight / (price * LN2))
        rates = rate(problem.gain, power)
        subcarrier = _best_pairs_first(
            np.where(problem.usable, weight * rates - price * power, -np.inf)
        )
        if subcarrier is None:
            subcarrier = cheapest
        visited.append(subcarrier)
        step, got = 0.5 / np.sqrt(iteration), chosen(rates, subcarrier)
        alpha = max(alpha + step * min(chosen(power, subcarrier).sum() / budget - 1, 1), 0)
        beta = np.maximum(beta + step * (needed - got) / np.maximum(needed, 1), 0)
        gamma = max(gamma + step * min(got.sum() / max(problem.backhaul, 1e-150) - 1, 1), 0)
    return _best(problem, visited)


def _greedy(problem: SectorProblem, rng: np.random.Generator) -> Allocation | None:
    """Let users in order take their best free subcarrier, then water-fill."""
    subcarrier = _in_order(problem, problem.gain)
    filled = None if subcarrier is None else water_fill(problem, subcarrier, np.inf)
    return None if filled is None else _within_limits(problem, filled.subcarrier, filled.power)


def _equal(problem: SectorProblem, rng: np.random.Generator) -> Allocation | None:
    """Assign like `greedy` and give everyone the same power."""
    subcarrier = _in_order(problem, problem.gain)
    if subcarrier is None:
        return None
    low, high = chosen(problem.low, subcarrier), chosen(problem.high, subcarrier)
    return _within_limits(problem, subcarrier, np.clip(problem.budget / len(low), low, high))


def _random(problem: SectorProblem, rng: np.random.Generator) -> Allocation | None:
    """Draw subcarriers, and powers between their bounds."""
    subcarrier = _in_order(problem, rng.random(problem.gain.shape))
    if subcarrier is None:
        return None
    most = np.where(np.isfinite(problem.max_power) & (problem.gain > 0), problem.max_power, 0)
    power = rng.uniform(
        chosen(problem.low, subcarrier), chosen(np.maximum(most, problem.high), subcarrier)
    )
    return _within_limits(problem, subcarrier, power, weakest_first=False)


def _cheapest(problem: SectorProblem) -> Ints | None:
    """Return the assignment that needs the least power, if that is within the budget."""
    try:
        subcarrier: Ints = linear_sum_assignment(np.where(problem.usable, problem.low, np.inf))[1]
    except ValueError:  # Every assignment has an unusable pair.
        return None
    return subcarrier if chosen(problem.low, subcarrier).sum() <= problem.budget else None


def _best(problem: SectorProblem, assignments: Iterable[Ints]) -> Allocation:
    """Water-fill each assignment and return the best. At least one must be feasible."""
    distinct = {subcarrier.tobytes(): subcarrier for subcarrier in assignments}
    filled = (water_fill(problem, one, problem.backhaul) for one in distinct.values())
    return max((one for one in filled if one is not None), key=lambda one: one.rate.sum())


def _in_order(problem: SectorProblem, liking: Floats) -> Ints | None:
    """Let each user in turn take the free, usable subcarrier that it likes most."""
    liking = np.where(problem.usable, liking, -np.inf)
    subcarrier = np.zeros(len(liking), int)
    for user, row in enumerate(liking):
        subcarrier[user] = best = row.argmax()
        if row[best] == -np.inf:
            return None
        liking[:, best] = -np.inf
    return subcarrier


def _best_pairs_first(value: Floats) -> Ints | None:
    """Match the most valuable free pair until every user has one. Overwrites `value`."""
    subcarrier = np.zeros(len(value), int)
    for _ in range(len(value)):
        user, best = divmod(int(value.argmax()), value.shape[1])
        if value[user, best] == -np.inf:
            return None
        subcarrier[user] = best
        value[user] = value[:, best] = -np.inf
    return subcarrier


def _within_limits(
    problem: SectorProblem, subcarrier: Ints, power: Floats, weakest_first: bool = True
) -> Allocation | None:
    """Shrink power above the least to fit the budget; drop users to it to fit the backhaul."""
    gain, low = chosen(problem.gain, subcarrier), chosen(problem.low, subcarrier)
    spare, extra = problem.budget - low.sum(), (power - low).sum()
    if spare < 0:
        return None
    power = low + (power - low) * (spare / extra if extra > spare else 1.0)
    for user in np.argsort(gain, kind="stable") if weakest_first else np.arange(len(gain)):
        if rate(gain, power).sum() <= problem.backhaul:
            break
        power[user] = low[user]
    return problem.allocation(subcarrier, power)


METHODS: dict[str, Callable[[SectorProblem, np.random.Generator], Allocation | None]] = {
    "priced": _priced,
    "dual": _dual,
    "greedy": _greedy,
    "equal": _equal,
    "random": _random,
}
