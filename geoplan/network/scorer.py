"""The figures of one deployment on one sample, and its score."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.city.demand import Sample
from geoplan.network.access.service import Service, evaluate
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.network.scheduling.crowds import Rates, active_users, share_out
from geoplan.radio import rates

_Z_95 = 1.959964
_RATE_FIGURES = (
    "sum_rate_mbps",
    "rate_median_mbps",
    "rate_geomean_mbps",
    "rate_p5_mbps",
    "rate_min_mbps",
    "jain_index",
    "total_power_w",
)


class Score:
    """What a deployment gives a sample. Each part is worked out when it is first asked for."""

    def __init__(
        self,
        problem: Problem,
        deployment: Deployment,
        sample: Sample,
        like: "Score | None" = None,
    ) -> None:
        self.problem, self.deployment, self.sample = problem, deployment, sample
        if (
            like
            and like.deployment.xyz is deployment.xyz
            and like.deployment.sectors is deployment.sectors
        ):
            self.service: Service = like.service
        else:
            self.service = evaluate(problem.city, problem.scenario.radio, deployment, sample)
        self.covered_share = sample.share(self.service.covered)

    @cached_property
    def rates(self) -> Rates | None:
        """The covered users' rates, or None for the line-of-sight radio."""
        if self.deployment.sectors is None:
            return None
        if self.deployment.in_band is not None:
            return Rates(
                *self.deployment.in_band.share_out(self.problem, self.sample, self.service.covered)
            )
        return share_out(self.problem, self.deployment, self.sample, self.service.covered)

    @cached_property
    def served_share(self) -> float:
        """The share that is covered and gets its required rate."""
        if self.rates is None or (self.rates.of("served_share") == 1).all():
            return self.covered_share
        return float((self.rates.share * self.rates.of("served_share")).sum())

    @property
    def score(self) -> float:
        """The scenario's objective; higher is better.

        While anyone is unserved the lowest rate is 0 whatever is done, so `max-min` then scores
        minus the unserved share.
        """
        objective = self.problem.scenario.objective
        if objective == "coverage":
            return self.covered_share
        if objective == "max-min":
            return float(self.figures["rate_min_mbps"] or self.served_share - 1)
        names = {
            "sum-rate": "sum_rate_mbps",
            "proportional": "rate_geomean_mbps",
            "jain": "jain_index",
        }
        return float(self.figures[names[objective]])

    @cached_property
    def figures(self) -> dict[str, Any]:
        """Coverage with its interval, service, rates and power."""
        covered = self.covered_share
        exact = self.problem.demand.is_points
        interval = (covered, covered) if exact else wilson_interval(covered, len(self.sample))
        found = {
            "covered_share": covered,
            "covered_share_ci95": list(interval),
            "served_share": self.served_share,
        }
        if self.rates is None or self.deployment.sectors is None:
            return found | dict.fromkeys(_RATE_FIGURES)
        rate_mbps, share = self.distribution(self.rates)
        people = active_users(self.problem) or self.sample.weight.sum()
        values = (
            people * (share * rate_mbps).sum(),
            rates.percentile_mbps(rate_mbps, share, 50),
            rates.geometric_mean_mbps(rate_mbps, share),
            rates.percentile_mbps(rate_mbps, share, 5),
            rate_mbps[share > 0].min(),
            rates.jain_index(rate_mbps, share),
            self.deployment.sectors.mean_power_mw.sum() / 1000,
        )
        return found | dict(zip(_RATE_FIGURES, map(float, values), strict=True))

    def distribution(self, found: Rates) -> tuple[Floats, Floats]:
        """Return rates and the share that gets each, with all the unserved at 0."""
        unserved = 1 - self.served_share
        share = np.append(found.share * found.of("served_share"), unserved * (unserved > 1e-12))
        return np.append(found.of("rate_mbps"), 0.0), share


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    """Return Wilson's 95% interval for a share of independent points."""
    pull = _Z_95**2 / count
    half = _Z_95 * math.sqrt(share * (1 - share) / count + pull / (4 * count)) / (1 + pull)
    middle = (share + pull / 2) / (1 + pull)
    return min(max(middle - half, 0.0), share), max(min(middle + half, 1.0), share)
