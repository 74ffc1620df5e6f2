"""The paper's fixed-point step: association, and the least powers that meet every SINR target."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints

_ITERATIONS = 500
_TOLERANCE = 1e-9


class Settled(NamedTuple):
    """Where the iteration ended."""

    power: Floats
    """Of each transmitter."""
    server: Ints
    """The transmitter of each receiver."""
    met: Bools
    """Whether each receiver gets its target."""


def settle(
    needed: Callable[[Floats], Floats], cap: Callable[[Floats], Floats], start: Floats
) -> Settled:
    """Join each receiver to its cheapest transmitter, which then sends what its neediest takes.

    `needed(powers)` has, for each receiver and transmitter, target × (interference + noise) / gain,
    or inf where the two cannot pair. The target is applied there alone: the paper's (18) and (20)
    apply it again. `cap(powers)` brings powers within the budgets.
    """
    power = start
    for _ in range(_ITERATIONS):
        cost = needed(power)
        server, least = cost.argmin(axis=1), cost.min(axis=1)
        wanted, reachable = np.zeros(len(power)), np.isfinite(least)
        np.maximum.at(wanted, server[reachable], least[reachable])
        last, power = power, cap(wanted)
        if np.allclose(power, last, rtol=_TOLERANCE, atol=0):
            break
    least = needed(power)[np.arange(len(server)), server]
    return Settled(power, server, least <= power[server] * (1 + 1e-6))


def water_fill(snr: Floats, people: Floats) -> Floats:
    """Return each user's power, with a mean of 1 over equal turns, for the greatest sum rate."""
    order = np.argsort(-snr, kind="stable")
    floor = 1 / snr[order]
    level = (people.sum() + np.cumsum(people[order] * floor)) / np.cumsum(people[order])
    return np.asarray(np.maximum(level[level > floor][-1] - 1 / snr, 0))
