"""The allocation problem of Kumar, Suman and De, and its exact powers for a fixed assignment.

"Dynamic Resource Allocation in UAV-enabled mmWave Communication Networks": every user gets one
subcarrier to itself, and the sum of log2(1 + gain × power) is to be as large as possible.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from geoplan._arrays import Bools, Floats, Ints

LN2 = float(np.log(2))
BISECTIONS = 50
DUAL_STEPS = 300
_EXACT = 1e-10


class Allocation(NamedTuple):
    """Each user's subcarrier, power and rate in bit/s/Hz."""

    subcarrier: Ints
    power: Floats
    rate: Floats
    bound: float | None = None
    """A sum rate that no allocation exceeds, where the method proves one."""


@dataclass(frozen=True, eq=False)
class SectorProblem:
    """One sector's users and limits. Powers are in any one unit, rates in bit/s/Hz."""

    gain: Floats
    """(users, subcarriers): the SINR that a unit of power gives."""
    max_power: Floats | float
    """What the interference threshold allows each pair; may be inf."""
    min_rate: Floats | float
    """For each user."""
    budget: float
    backhaul: float = np.inf
    """Cap on the sum of the rates."""

    def __post_init__(self) -> None:
        if np.ndim(self.gain) != 2 or not np.isfinite(self.gain).all():
            raise ValueError("gain must be a finite array of shape (users, subcarriers)")
        if not np.isfinite(self.budget):
            raise ValueError("budget must be finite")
        for name in ("gain", "max_power", "min_rate", "budget", "backhaul"):
            if not np.all(np.asarray(getattr(self, name)) >= 0):
                raise ValueError(f"{name} must be 0 or more")

    @cached_property
    def needed_rate(self) -> Floats:
        """`min_rate`, one for each user."""
        return np.broadcast_to(np.asarray(self.min_rate, float), len(self.gain))

    @cached_property
    def floor(self) -> Floats:
        """1 / gain: the water level at which a pair starts to take power."""
        return 1 / np.maximum(self.gain, 1e-150, dtype=float)

    @cached_property
    def low(self) -> Floats:
        """The power at which each pair just has its minimum rate."""
        with np.errstate(over="ignore"):
            return np.asarray(np.expm1(LN2 * self.needed_rate)[:, None] * self.floor)

    @cached_property
    def high(self) -> Floats:
        """The most power that each pair can take."""
        return np.where(self.gain > 0, np.minimum(self.max_power, self.budget), 0.0)

    @cached_property
    def usable(self) -> Bools:
        """Whether a pair can have its minimum rate."""
        return self.low <= self.high

    def power_at(self, level: Floats | float) -> Floats:
        """Return every pair's power at a water level."""
        return np.minimum(np.maximum(level - self.floor, self.low), self.high)

    def allocation(self, subcarrier: Ints, power: Floats) -> Allocation:
        """Return an assignment and its powers with the rates that they give."""
        return Allocation(subcarrier, power, rate(chosen(self.gain, subcarrier), power))


def rate(gain: Floats, power: Floats) -> Floats:
    """Return Shannon's bit/s/Hz."""
    return np.asarray(np.log1p(gain * power) / LN2)


def chosen(pairs: Floats, subcarrier: Ints) -> Floats:
    """Return each user's entry of a (users, subcarriers) array."""
    return pairs[np.arange(len(subcarrier)), subcarrier]


def water_fill(problem: SectorProblem, subcarrier: Ints, backhaul: float) -> Allocation | None:
    """Return the best powers for an assignment, or None if its least powers exceed the budget.

    Between the levels at which a user leaves its least power or reaches its most, total power is
    linear in the level and sum rate in its logarithm, so interpolation finds the level exactly.
    """
    gain, floor, low, high = (
        chosen(pairs, subcarrier)
        for pairs in (problem.gain, problem.floor, problem.low, problem.high)
    )
    if low.sum() > problem.budget:
        return None
    levels = np.sort(np.concatenate([floor + low, floor + high]))
    powers = np.clip(levels[:, None] - floor, low, high)
    powers[0], powers[-1] = low, high
    step = np.arange(len(levels))
    # Blending two rows of powers, unlike subtracting from a huge level, loses no digits.
    at = np.interp(problem.budget, powers.sum(axis=1), step)
    row = min(int(at), len(levels) - 2)
    power = powers[row] + (at - row) * (powers[row + 1] - powers[row])
    if rate(gain, power).sum() > backhaul:
        level = np.exp(np.interp(backhaul, rate(gain, powers).sum(axis=1), np.log(levels)))
        power = np.clip(level - floor, low, power)
    return problem.allocation(subcarrier, power)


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
