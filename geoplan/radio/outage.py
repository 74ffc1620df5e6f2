"""The distribution of SINR under lognormal shadowing and Nakagami fading, and outage.

Powers are in units of the noise, and are those at the mean loss in dB: medians of the shadowing.
`coupling` is (users, sectors), and `coupling_los` goes with its `data`.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import from_db

LN_PER_DB = math.log(10) / 10
# Fading this slight, 0.14 dB, stands in for none: it keeps the integrand smooth.
_STEADIEST_M = 1000.0
_SPAN = 5.0
_HERMITE = special.roots_hermitenorm(7)


class Lognormal(NamedTuple):
    """The mean and standard deviation of a quantity's natural logarithm."""

    mu: Floats
    sigma: Floats


def fenton_wilkinson(mean: Floats, variance: Floats) -> Lognormal:
    """Return the lognormal with a sum's mean and variance."""
    squared = np.log1p(variance / np.maximum(mean**2, 1e-300))
    with np.errstate(divide="ignore"):
        return Lognormal(np.log(mean) - squared / 2, np.sqrt(squared))


def outage_probability(
    budget: LinkBudget,
    signal: Floats,
    los: Bools,
    coupling: sparse.csr_array,
    coupling_los: Bools,
    nakagami_m: float,
    sector: Ints,
) -> Floats:
    """Return the chance that each user's SINR is below the radio's threshold.

    All sectors of a UAV reach a user through the same shadow, and each fades on its own. So the
    serving UAV's shadow cancels against its other sectors, and acts only against the noise and
    the other UAVs. Only the sum over those UAVs is fitted by a lognormal; the rest is integrated.
    """
    m, per_uav = min(nakagami_m, _STEADIEST_M), budget.radio.max_sectors
    uav = coupling.indices // per_uav
    is_own = uav == np.repeat(sector // per_uav, np.diff(coupling.indptr))
    power = coupling.data.astype(float)
    own = np.where(is_own, power, 0.0)
    others = _other_uavs(coupling, power - own, uav, shadowing_sigma(budget, coupling_los), m)
    return _integrate(
        np.asarray(signal, float) / from_db(budget.radio.sinr_threshold_db),
        shadowing_sigma(budget, los),
        _gamma_nodes(sum_by_user(coupling, own), sum_by_user(coupling, own**2) / m),
        _HERMITE[1] / _HERMITE[1].sum(),
        others.mu,
        others.sigma,
        1 / math.sqrt(m),
        *_fading_table(m),
    )


def shadowing_sigma(budget: LinkBudget, los: Bools) -> Floats:
    """Return the deviation of the natural logarithm of each link's shadowing."""
    return LN_PER_DB * np.where(los, budget.shadowing_db(True), budget.shadowing_db(False))


def sum_by_user(coupling: sparse.csr_array, values: Floats) -> Floats:
    """Add up values that go with `coupling.data`, for each user."""
    users = coupling.shape[0]
    user = np.repeat(np.arange(users), np.diff(coupling.indptr))
    return np.bincount(user, values, users).astype(float)


def _other_uavs(
    coupling: sparse.csr_array, power: Floats, uav: Ints, sigma: Floats, m: float
) -> Lognormal:
    """Fit the sum of links of which those from one UAV rise and fall together, but for fading."""
    growth = np.exp(sigma**2)
    mean = power * np.sqrt(growth)
    by_uav = sparse.csr_array(
        (mean * np.sqrt(growth - 1), uav, coupling.indptr), coupling.shape, copy=True
    )
    by_uav.sum_duplicates()
    variance = sum_by_user(by_uav, by_uav.data**2) + sum_by_user(coupling, mean**2 * growth / m)
    return fenton_wilkinson(sum_by_user(coupling, mean), variance)


def _gamma_nodes(mean: Floats, variance: Floats) -> Floats:
    """Return (users, nodes) values of a sum of fades, whose cube root is nearly normal.

    That is the approximation of Wilson and Hilferty to a gamma variate.
    """
    ninth = (variance / np.maximum(9 * mean**2, 1e-300))[:, None]
    return np.asarray(mean[:, None] * (1 - ninth + np.sqrt(ninth) * _HERMITE[0]).clip(0) ** 3)


@lru_cache(maxsize=8)
def _fading_table(m: float) -> tuple[Floats, float]:
    """Return the distribution function of a fade's amplitude, and its entries per unit."""
    amplitude = np.linspace(0, math.sqrt(special.gammainccinv(m, 1e-12) / m), 4096)
    return special.gammainc(m, m * amplitude**2), float(1 / amplitude[1])


@kernel
def _normal_nodes(sigma: float, detail: float) -> tuple[Floats, Floats]:
    """Return values and weights of a lognormal of median 1, close enough to resolve `detail`."""
    if sigma == 0:
        return np.ones(1), np.ones(1)
    step = min(0.8, detail / sigma)
    count = math.ceil(_SPAN / step)
    z = step * np.arange(-count, count + 1)
    weight = np.exp(-(z**2) / 2)
    return np.exp(sigma * z), weight / weight.sum()


@kernel
def _integrate(
    signal: Floats,
    sigma: Floats,
    own: Floats,
    own_weight: Floats,
    others_mu: Floats,
    others_sigma: Floats,
    fade_width: float,
    table: Floats,
    per_unit: float,
) -> Floats:
    """Average the chance that signal × fade < own + (1 + others) / shadow."""
    outage, last = np.ones(len(signal)), len(table) - 1
    for user in np.flatnonzero(signal > 0):
        shadow, shadow_weight = _normal_nodes(sigma[user], fade_width)
        other, other_weight = _normal_nodes(others_sigma[user], math.hypot(fade_width, sigma[user]))
        rest, scale = 1 + math.exp(others_mu[user]) * other, per_unit**2 / signal[user]
        total = 0.0
        for i in range(len(shadow)):
            for j in range(len(rest)):
                outside, weight = rest[j] / shadow[i], shadow_weight[i] * other_weight[j]
                for k in range(len(own_weight)):
                    place = min(math.sqrt((own[user, k] + outside) * scale), last)
                    step = min(int(place), last - 1)
                    chance = table[step] + (place - step) * (table[step + 1] - table[step])
                    total += weight * own_weight[k] * chance
        outage[user] = min(total, 1.0)
    return outage
