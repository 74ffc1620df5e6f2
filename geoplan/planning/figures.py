"""From each point's service to rates under load, and to the figures of the summary."""

import math
from typing import Any, NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.demand import Sample, Stream
from geoplan.planning.evaluator import Service
from geoplan.planning.problem import Deployment, Problem
from geoplan.radio import rates

ACTIVE_USERS_PER_KM2 = 200
_Z_95 = 1.959964


class Load(NamedTuple):
    """Each point's rate once sectors are shared among their users."""

    served: Bools
    rate_mbps: Floats
    crowds: float
    """How many separate crowds the sample was dealt into."""


def active_users(problem: Problem) -> int:
    """Return how many people use the network at once, where demand is not points."""
    default = max(round(ACTIVE_USERS_PER_KM2 * problem.demand.area_m2 / 1e6), 1)
    return problem.scenario.demand.active_users or default


def required_rates_mbps(problem: Problem, sample: Sample) -> Floats:
    """Return the rate that each point needs."""
    default_mbps = problem.scenario.demand.required_rate_mbps
    return np.nan_to_num(sample.required_rate_mbps, nan=default_mbps)


def share_capacity(problem: Problem, sample: Sample, service: Service) -> Load:
    """Deal the sample into crowds of active users, and share each sector's time within each."""
    if problem.scenario.radio.is_geometric:
        return Load(service.covered, service.peak_rate_mbps, 1)
    crowd, people, crowds = np.zeros(len(sample), np.int64), sample.weight, 1
    if not problem.demand.is_points:
        users = active_users(problem)
        crowds = max(round(len(sample) / users), 1)
        crowd = Stream.CROWDS.generator(problem.scenario.seed).permutation(len(sample)) % crowds
        # Points that do not deal out evenly each stand for a little more or less than one person.
        people = sample.weight * users * crowds / sample.weight.sum()
    on = np.flatnonzero(service.covered & (service.peak_rate_mbps > 0))
    served, rate_mbps = np.zeros(len(sample), bool), np.zeros(len(sample))
    served[on], rate_mbps[on] = share_time(
        service.sector[on] * crowds + crowd[on],
        service.peak_rate_mbps[on],
        required_rates_mbps(problem, sample)[on],
        people[on],
    )
    return Load(served, rate_mbps, crowds)


def share_time(
    group: Ints, peak_mbps: Floats, required_mbps: Floats, people: Floats
) -> tuple[Bools, Floats]:
    """Return who is served, and each person's rate, when every group shares one sector.

    Those who need the least airtime are admitted first, which serves the most. The time left
    over is split evenly among the admitted.
    """
    _, group = np.unique(group, return_inverse=True)
    airtime = required_mbps / peak_mbps
    order = np.lexsort((airtime, group))
    used = np.concatenate([[0], np.cumsum(np.minimum(airtime * people, 2)[order])])
    served = np.empty(len(group), bool)
    served[order] = used[1:] - used[np.searchsorted(group[order], group[order])] <= 1 + 1e-9
    spare = np.maximum(1 - np.bincount(group, served * airtime * people), 0)
    extra = spare / np.maximum(np.bincount(group, served * people), 1)
    return served, served * (required_mbps + extra[group] * peak_mbps)


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for a share of independent points."""
    pull = _Z_95**2 / count
    half = _Z_95 * math.sqrt(share * (1 - share) / count + pull / (4 * count)) / (1 + pull)
    middle = (share + pull / 2) / (1 + pull)
    return min(max(middle - half, 0.0), share), max(min(middle + half, 1.0), share)


def figures(
    problem: Problem, deployment: Deployment, sample: Sample, service: Service
) -> dict[str, Any]:
    """Return the headline figures of one deployment."""
    covered, load = sample.share(service.covered), share_capacity(problem, sample, service)
    exact = problem.demand.is_points
    found: dict[str, Any] = {
        "covered_share": covered,
        "covered_share_ci95": [covered] * 2
        if exact
        else list(wilson_interval(covered, len(sample))),
        "served_share": sample.share(load.served),
    }
    names = ("rate_p5_mbps", "rate_geomean_mbps", "sum_rate_mbps", "total_power_w")
    if deployment.sectors is None:
        return found | dict.fromkeys(names)
    people = sample.weight.sum() if exact else active_users(problem)
    values = (
        rates.percentile_mbps(load.rate_mbps, sample.weight, 5),
        rates.geometric_mean_mbps(load.rate_mbps, sample.weight),
        float(people * sample.share(load.rate_mbps)),
        float(deployment.sectors.power_mw.sum() / 1000),
    )
    return found | dict(zip(names, values, strict=True))
