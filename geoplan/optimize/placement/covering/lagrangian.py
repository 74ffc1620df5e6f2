"""An upper bound on maximal covering, by Lagrangian relaxation.

Each point gets a Lagrange multiplier between 0 and its weight. Whatever those are, no fleet covers
more than the weight that they leave, plus the multipliers that its UAVs would collect if each were
alone. The least such figure is that of the linear relaxation. The multipliers are sought by
iterative scaling, with momentum, with a softmax in place of the choice of the best candidates.
"""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.optimize.placement.covering.matrix import CoverageMatrix, point_sums, set_sums

# Temperatures of the softmax, as shares of what the best candidate collects.
_HOT, _COLD = 0.1, 0.002
_MOMENTUM = 0.9
# Between passes over the whole matrix, only the candidates that collect most are looked at.
_STEPS_PER_PASS = 8
_ACTIVE_SHARE, _FEWEST_ACTIVE = 0.15, 2000


class Relaxed(NamedTuple):
    """The outcome of the relaxation."""

    bound: float
    """No choice of candidates covers a greater share."""
    flown: Floats
    """The fraction of a UAV at each candidate."""


def relax(matrix: CoverageMatrix, counts: Ints, uavs: int, passes: int) -> Relaxed:
    """Bound the share that `uavs` candidates cover, with at most `counts` of each kind."""
    weight, everyone = matrix.weight, np.arange(len(matrix.kind))
    own = set_sums(matrix, everyone, weight)
    flown = np.zeros(len(own))
    if not uavs or not own.any():
        return Relaxed(0.0, flown)
    # The weight of a typical set around each point scales that point's steps.
    mass = point_sums(matrix, everyone, own**2)
    typical = np.where(mass > 0, point_sums(matrix, everyone, own**3), 1) / np.where(mass, mass, 1)
    best = float(weight[mass > 0].sum())
    multiplier = ahead = np.where(mass > 0, 0.7, 1.0)
    collected = set_sums(matrix, everyone, weight * multiplier)
    standing = np.full(len(own), -np.inf)
    keep = max(int(_ACTIVE_SHARE * len(own)), _FEWEST_ACTIVE, 50 * uavs)
    for heats in np.geomspace(_HOT, _COLD, passes * _STEPS_PER_PASS).reshape(passes, -1):
        top = max(collected.max(), 0.02 * own.max())
        # A candidate that stood high stays a while, lest the multipliers drift back in its favor.
        standing = np.maximum(standing - heats[0], _standing(collected, matrix.kind) / top)
        active = np.sort(np.argsort(-standing, kind="stable")[:keep])
        for temperature in top * heats:
            scores = set_sums(matrix, active, weight * ahead) / temperature
            share = _softmax(scores, matrix.kind[active], counts, uavs)
            felt = share > 1e-3 * uavs / len(active)
            covers = point_sums(matrix, active[felt], share[felt])
            step = temperature / typical * np.log(np.clip(covers, 0.05, 20))
            before, multiplier = multiplier, np.clip(ahead - step, 0, 1)
            ahead = multiplier + _MOMENTUM * (multiplier - before)
        flown *= 0.8
        flown[active] += 0.2 * share
        collected = set_sums(matrix, everyone, weight * multiplier)
        unclaimed = float((weight * (1 - multiplier)).sum())
        best = min(best, unclaimed + _most_collected(collected, matrix.kind, counts, uavs))
    return Relaxed(best, flown)


def _standing(collected: Floats, kind: Ints) -> Floats:
    """Return how far each candidate is behind the best of its own kind."""
    best = np.zeros(kind.max() + 1)
    np.maximum.at(best, kind, collected)
    return np.asarray(collected - best[kind])


def _most_collected(collected: Floats, kind: Ints, counts: Ints, uavs: int) -> float:
    by_kind = [np.sort(collected[kind == k])[::-1][:count] for k, count in enumerate(counts)]
    return float(np.sort(np.concatenate(by_kind))[::-1][:uavs].sum())


def _softmax(scores: Floats, kind: Ints, counts: Ints, uavs: int) -> Floats:
    """Spread the UAVs in proportion to exp(score), but no more on a kind than its count."""
    share, log_mass = np.zeros(len(scores)), {}
    for k in np.flatnonzero(np.bincount(kind)):
        own = scores[kind == k]
        odds = np.exp(own - own.max())
        share[kind == k], log_mass[k] = odds / odds.sum(), own.max() + np.log(odds.sum())
    left = float(uavs)
    for k in sorted(log_mass, key=lambda k: np.log(counts[k]) - log_mass[k]):
        rest = np.logaddexp.reduce(list(log_mass.values()))
        flying = min(counts[k], left * np.exp(log_mass.pop(k) - rest))
        share[kind == k] *= flying
        left -= flying
    return share
