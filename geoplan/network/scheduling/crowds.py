"""What people get once sectors are shared out: association, then allocation."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.demand import Sample, Stream
from geoplan.city.point_bitsets import PackedPoints
from geoplan.network.access.service import FAINTEST_DB, network_of
from geoplan.network.backhaul.routing import backhaul_caps_mbps
from geoplan.network.deployment import NO_SECTOR, Deployment
from geoplan.network.problem import Problem
from geoplan.network.scheduling.association import associate, peak_rates_mbps
from geoplan.network.scheduling.scheduler import Crowd, Delivered, deliver
from geoplan.radio.budget import LinkBudget

ACTIVE_USERS_PER_KM2 = 200
_DRAWN_USERS, _MOST_CROWDS, _LARGEST_CROWD = 4000, 20, 20_000


class Rates(NamedTuple):
    """The covered users of one crowd, or of several drawn from a sample, and what they get."""

    point: Ints
    """Each one's place in the sample."""
    share: Floats
    """The share of the whole demand that each stands for."""
    crowds: list[Crowd]
    delivered: list[Delivered]

    def of(self, field: str) -> np.ndarray:
        """Return a field of `Crowd` or `Delivered` for all the users."""
        parts = self.crowds if field in Crowd._fields else self.delivered
        return np.concatenate([getattr(part, field) for part in parts])


def active_users(problem: Problem) -> int | None:
    """Return how many people use the network at once, or None if the demand is those people."""
    default = max(round(ACTIVE_USERS_PER_KM2 * problem.demand.area_m2 / 1e6), 1)
    return None if problem.demand.is_points else problem.scenario.demand.active_users or default


def required_rates_mbps(problem: Problem, sample: Sample) -> Floats:
    """Return the rate that each point needs."""
    default_mbps = problem.scenario.demand.required_rate_mbps
    return np.nan_to_num(sample.required_rate_mbps, nan=default_mbps)


def draw_crowds(problem: Problem, sample: Sample, covered: Bools) -> tuple[Ints, Floats, int]:
    """Return covered points, the people whom each stands for, and how many crowds they make.

    Drawing only those leaves the share in holes exact, however few crowds there are.
    """
    scenario, point, share = problem.scenario, np.flatnonzero(covered), sample.share(covered)
    people, crowds = sample.weight[point], 1
    if (active := active_users(problem)) and len(point):
        size = min(max(round(active * share), 1), len(point), _LARGEST_CROWD)
        crowds = max(min(_DRAWN_USERS // size, _MOST_CROWDS, len(point) // size), 1)
        order = Stream.CROWDS.generator(scenario.seed).permutation(len(sample))
        point = order[covered[order]][: crowds * size]
        people = np.full(
            len(point), 1.0 if size == round(active * share) else active * share / size
        )
    return point, people, crowds


def share_out(problem: Problem, deployment: Deployment, sample: Sample, covered: Bools) -> Rates:
    """Return the rates of the covered users, or of seeded crowds drawn from the covered points."""
    scenario, share = problem.scenario, sample.share(covered)
    point, people, crowds = draw_crowds(problem, sample, covered)
    users = replace(sample[point], weight=people)
    parts = _join(problem, deployment, users, crowds)
    seeds = Stream.FADING.generator(scenario.seed).integers(2**63, size=crowds).tolist()
    delivered = [
        _deliver(problem, deployment, crowd, seed)
        for (_, crowd), seed in zip(parts, seeds, strict=True)
    ]
    which = np.concatenate([members for members, _ in parts])
    shares = people[which] * share / (people.sum() or 1)
    return Rates(point[which], shares, [crowd for _, crowd in parts], delivered)


def _deliver(problem: Problem, deployment: Deployment, crowd: Crowd, seed: int) -> Delivered:
    """Allocate, and again within the backhaul's caps if it cannot carry all that."""
    assert deployment.sectors is not None
    allocate = partial(deliver, problem.scenario, deployment.sectors, crowd, deployment.allocation)
    free = allocate(np.random.default_rng(seed))
    if deployment.routes is None:
        return free
    uav, uavs = crowd.sector // problem.scenario.radio.max_sectors, len(deployment.xyz)
    wanted_mbps, people = (
        np.bincount(uav, crowd.people * each, uavs).astype(float)
        for each in (free.served_share * free.rate_mbps, 1)
    )
    caps_mbps = backhaul_caps_mbps(deployment.routes, wanted_mbps, people)
    if np.allclose(caps_mbps, wanted_mbps, rtol=1e-9):
        return free
    return allocate(np.random.default_rng(seed), caps_mbps)


def _join(
    problem: Problem, deployment: Deployment, users: Sample, crowds: int
) -> list[tuple[Ints, Crowd]]:
    """Deal users into crowds, and let each join a sector. Return each crowd with its members."""
    assert deployment.sectors is not None
    points, budget = PackedPoints(users), LinkBudget(problem.scenario.radio)
    reception = network_of(problem.city, budget, deployment, points, FAINTEST_DB)
    reception.switch_on(deployment.sectors)
    received, people, dealt = reception.received(), points.sample.weight, points.order % crowds
    peak_mbps = peak_rates_mbps(reception, received)
    at = (np.arange(len(users)), associate(received, peak_mbps, people, dealt))
    sector = np.where(peak_mbps[at] > 0, received.sector[at], NO_SECTOR)
    los, coupling, coupling_los = reception.coupling(sector)
    required_mbps, signal = required_rates_mbps(problem, points.sample), received.best[at]
    entry_of = np.repeat(np.arange(len(users)), np.diff(coupling.indptr))
    parts = []
    for number in range(crowds):
        member = (dealt == number) & (sector != NO_SECTOR)
        crowd = Crowd(
            people[member],
            required_mbps[member],
            sector[member],
            signal[member],
            los[member],
            coupling[np.flatnonzero(member)],
            coupling_los[member[entry_of]],
        )
        parts.append((points.order[member], crowd))
    return parts
