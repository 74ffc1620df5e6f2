"""The allocation problem of Kumar, Suman and De, and its exact powers for a fixed assignment.

"Dynamic Resource Allocation in UAV-enabled mmWave Communication Networks": every user gets one
subcarrier to itself, and the sum of log2(1 + gain × power) is to be as large as possible.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints

LN2 = float(np.log(2))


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
