"""Search the orders in which items of a few kinds can be taken."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import gammaln

from geoplan._arrays import Ints

_RUN = 400
"""Steps of one annealing run. Orders are a rugged landscape: many short runs beat a long one."""


def best_order(
    value: Callable[[Ints], float], first: Ints, tries: int, enough: float, rng: np.random.Generator
) -> Ints:
    """Return the best rearrangement of `first` among about `tries`, stopping at `enough`.

    If there are no more distinct orders than that, all are tried. Ties go to `first`.
    """
    best, best_value = first, value(first)
    log_orders = gammaln(len(first) + 1) - gammaln(np.bincount(first) + 1).sum()
    if log_orders <= math.log(max(tries, 1)) + 1e-9:
        scored = ((order, value(order)) for order in distinct_orders(first))
    else:
        scored = (pair for pair in _annealed(value, first, tries, rng))
    while best_value < enough and (pair := next(scored, None)):
        if pair[1] > best_value + 1e-12 * abs(best_value):
            best, best_value = pair
    return best


def distinct_orders(items: Ints) -> Iterator[Ints]:
    """Yield each distinct permutation once, in lexicographic order."""
    order = np.sort(items)
    while True:
        yield order.copy()
        rises = np.flatnonzero(order[:-1] < order[1:])
        if not len(rises):
            return
        i = rises[-1]
        j = np.flatnonzero(order > order[i])[-1]
        order[[i, j]] = order[[j, i]]
        order[i + 1 :] = order[:i:-1].copy()


def _annealed(
    value: Callable[[Ints], float], first: Ints, tries: int, rng: np.random.Generator
) -> Iterator[tuple[Ints, float]]:
    """Yield the orders met by runs that start from `first`, then from shuffles of it."""
    for start in range(0, tries, _RUN):
        order = rng.permutation(first) if start else first
        now, steps = value(order), min(_RUN, tries - start)
        yield order, now
        heat = 0.2 * abs(now) / len(first) * np.linspace(1, 0, steps)
        places = rng.integers(len(first), size=(steps, 2))
        for step, allowance in enumerate(heat * rng.exponential(size=steps)):
            other = _changed(order, places[step, 0], places[step, 1], swap=step % 2 == 0)
            then = value(other)
            yield other, then
            if then >= now - allowance:
                order, now = other, then


def _changed(order: Ints, i: int, j: int, swap: bool) -> Ints:
    """Swap two items, or move one to the other's place."""
    other = order.copy()
    if swap:
        other[i] = order[j]
    elif i < j:
        other[i:j] = order[i + 1 : j + 1]
    else:
        other[j + 1 : i + 1] = order[j:i]
    other[j] = order[i]
    return other
