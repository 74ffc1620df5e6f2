"""Particle swarm optimization over a box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats
from geoplan.optimize.effort import Effort

_INERTIA = (0.9, 0.4)
_PULL = 1.49
_TOP_SPEED = 0.25
_STALL = 20


class Flock(NamedTuple):
    """The size of one run."""

    particles: int
    iterations: int

    @classmethod
    def of(cls, effort: Effort) -> "Flock":
        """Return 16 × 30, 24 × 45 or 80 × 125 for the three levels of effort."""
        more = effort.relocations
        return cls(max(12 + more // 5, more // 3), max(27 + more * 3 // 10, more // 2 + 5))


def maximize(
    fitness: Callable[[Floats], Floats], start: Floats, low: Floats, high: Floats, iterations: int,
    rng: np.random.Generator,
) -> tuple[Floats, float]:  # fmt: skip
    """Return the best particle seen and its fitness. `fitness` scores all particles at once.

    Bests are whole particles. The run ends early once the best has long stood still.
    """
    at, top_speed = start.clip(low, high), _TOP_SPEED * (high - low)
    speed = 0.1 * top_speed * rng.uniform(-1, 1, at.shape)
    best, best_value, stalled = at.copy(), fitness(at), 0
    for inertia in np.linspace(*_INERTIA, iterations):
        leader, record = best[best_value.argmax()], best_value.max()
        own, social = _PULL * rng.random((2, *at.shape))
        speed = inertia * speed + own * (best - at) + social * (leader - at)
        speed = speed.clip(-top_speed, top_speed)
        at = (at + speed).clip(low, high)
        value = fitness(at)
        better = value > best_value
        best[better], best_value[better] = at[better], value[better]
        stalled = 0 if best_value.max() > record else stalled + 1
        if stalled >= max(_STALL, iterations // 2):
            break
    return best[best_value.argmax()], float(best_value.max())
