"""The objectives as the optimizers see them: smooth functions of a few sums for each sector.

They assume that a sector shares its time evenly, or so as to even out rates for `max-min` and
`jain`. Reported figures never come from here, but from the realized allocation.
"""

import math
from typing import NamedTuple

from geoplan._arrays import Floats
from geoplan._runtime.compiling import leaf
from geoplan.radio.rates import UNSERVED_MBPS

OBJECTIVES = ("coverage", "sum-rate", "max-min", "proportional", "jain")
COVERAGE, SUM_RATE, MAX_MIN, PROPORTIONAL, JAIN = range(5)

# The columns of the sums. Each adds up, over a sector's users, people times: 1, their peak rate,
# its logarithm, its inverse, and the airtime that their required rate takes.
PEOPLE, PEAK, LOG_PEAK, INVERSE_PEAK, AIRTIME = range(5)

_LOG_UNSERVED = math.log(UNSERVED_MBPS)
# Fading and whole subcarriers cost airtime, so a sector counts as full before it is.
_USABLE_AIRTIME = 0.8
_SOFT_MIN_POWER = 4


class Goal(NamedTuple):
    """What to maximize, and over whom."""

    objective: int
    people: float
    others: float
    """Where points stand for a random crowd, a user shares with the mean load plus this: 1."""
    least_share: float
    """The share of the demand that is worth more than any gain in a lesser aim."""
    rates_matter: bool
    """Under `coverage`, whether ties go to better rates."""


@leaf
def add_user(
    sums: Floats, sector: int, people: float, peak: float, log: float, need: float
) -> None:
    """Add people with one peak rate and required rate to a sector; negative people remove them."""
    inverse = people / peak
    sums[sector, PEOPLE] += people
    sums[sector, PEAK] += people * peak
    sums[sector, LOG_PEAK] += people * log
    sums[sector, INVERSE_PEAK] += inverse
    sums[sector, AIRTIME] += inverse * need


@leaf
def value(sums: Floats, goal: Goal) -> float:
    """Return the objective. Rates enter through logarithms, so all have about the same scale."""
    covered = served = logs = total = even = even_squared = soft = 0.0
    for s in range(len(sums)):
        people = sums[s, PEOPLE]
        if people > 1e-9 * goal.people:
            sharing = max(people + goal.others, 1.0)
            even_rate = people / (sharing * sums[s, INVERSE_PEAK])
            covered += people
            served += people * _USABLE_AIRTIME / max(sums[s, AIRTIME], _USABLE_AIRTIME)
            logs += sums[s, LOG_PEAK] - people * (math.log(sharing) + _LOG_UNSERVED)
            total += sums[s, PEAK] / sharing
            even += people * even_rate
            even_squared += people * even_rate**2
            soft += people / even_rate**_SOFT_MIN_POWER
    if covered == 0:
        return -1e30
    covered_share, served_share = covered / goal.people, served / goal.people
    mean_log = logs / goal.people
    if goal.objective == COVERAGE:
        lesser = 0.5 * served_share + (0.02 * mean_log if goal.rates_matter else 0.0)
        return covered_share + goal.least_share * lesser
    if goal.objective == SUM_RATE:
        return math.log(total) + 1e-3 * mean_log
    if goal.objective == PROPORTIONAL:
        return mean_log + _LOG_UNSERVED * (covered_share - served_share)
    if goal.objective == JAIN:
        return even**2 / (goal.people * even_squared) * served / covered + 0.02 * math.log(even)
    return 10 * served_share / goal.least_share - math.log(soft / covered) / _SOFT_MIN_POWER
