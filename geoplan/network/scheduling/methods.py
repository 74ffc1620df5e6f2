"""The five methods for a whole network, whose users may outnumber its subcarriers."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.network.objectives import (
    EVEN_RATE,
    MOST_RATE,
    OBJECTIVES,
    POLICY_MEASURES,
    Objective,
    RateDistribution,
    coverage,
)
from geoplan.network.scheduling import prices
from geoplan.network.scheduling.airtime import TOLERANCE, admit, share_time, throttle
from geoplan.network.scheduling.subcarriers import Subcarriers

ALLOCATION_METHODS = ("priced", "dual", "greedy", "equal", "random")
POWER_ROUNDS = 2
_PRICES = {"priced": prices.clearing_prices, "dual": prices.subgradient_prices}
_NO_RATE_MBPS = 1e-12


class Schedule(NamedTuple):
    """Powers and turns, and what they really deliver."""

    power: Floats
    """(sectors, subcarriers), in units of the even spread."""
    price: Floats
    time: Floats
    """(users, subcarriers)."""
    sinr: Floats
    served: Floats
    """People of each user."""
    air_mbps: Floats
    """What the radio carries to each person served."""
    rate_mbps: Floats
    """That, within the backhaul."""
    cut: Bools
    """Who lost people for want of backhaul."""


def make_schedule(
    band: Subcarriers, method: str, objective: str, rng: np.random.Generator
) -> Schedule:
    """Serve as many people as the method can, and use the spare time for the objective."""
    policy = OBJECTIVES[objective].policy
    if method == "random":
        return _at_power(
            band, band.random_power(rng), method, policy, rng.random(band.signal.shape)
        )
    tried = [_at_power(band, band.even_power(), method, policy)]
    if method == "equal":
        return tried[0]
    for _ in range(POWER_ROUNDS):
        last = tried[-1]
        marginal = _marginal_utility(band, last, policy)
        power = band.water_filled(last.power, last.time, marginal, taxed=method != "greedy")
        tried.append(_at_power(band, (power + last.power) / 2, method, policy))
    if method == "priced" and np.isfinite(band.backhaul_mbps).any():
        # This serves whom `equal` serves. Without a backhaul cap, so does the first try.
        tried.append(_at_power(band, band.even_power(), "greedy", policy))
    return max(tried, key=lambda one: (one.served.sum(), _value(one, OBJECTIVES[objective])))


def bound_gap(band: Subcarriers, schedule: Schedule, objective: str) -> float:
    """Return the most by which the radio's rates fall short of the best sharing of time.

    It is a share of the sum, geometric mean or minimum, for these people and these powers.
    """
    policy, mbps = OBJECTIVES[objective].policy, band.mbps(schedule.sinr)
    best = np.zeros(len(schedule.served))
    for sector, members in band.members.items():
        users = members[schedule.served[members] > 0]
        best[users] = prices.best_rates(
            mbps, schedule.price[sector], schedule.served, band.required_mbps, policy, users
        )
    if not schedule.served.any():
        return 0.0
    reached, bound = (
        float(POLICY_MEASURES[policy](RateDistribution(rate, schedule.served)))
        for rate in (schedule.air_mbps, best)
    )
    return max(1 - reached / bound, 0.0) if bound else 0.0


def _at_power(
    band: Subcarriers, power: Floats, method: str, policy: int, liking: Floats | None = None
) -> Schedule:
    """Share out time on the rates that these powers give with all sectors on."""
    sinr, required = band.sinr(power), band.required_mbps
    mbps = band.mbps(sinr)
    if liking is None:
        # Of subcarriers at the radio's top rate, the clearest needs the least power.
        liking = mbps * (1 + 1e-6 * sinr / (sinr + band.full_sinr))
    people, cut = band.people, np.zeros(len(required), bool)
    # Time that the backhaul frees can serve someone new only if that person needs less.
    retries = int(np.ptp(required) > 0)
    while True:
        price, time, served = _shared(band, mbps, liking, people, method, policy)
        kept = admit(band.uav, served, required, -mbps.sum(axis=1), band.backhaul_mbps)
        if not (kept < served).any():
            break
        cut |= kept < served
        people = np.where(cut, kept, people) if retries > 0 else kept
        retries -= 1
    if method not in ("equal", "random"):
        power = band.trimmed(power, time)
        sinr = band.sinr(power)
        mbps = band.mbps(sinr)
    air = _per_person(mbps, time, served)
    served = np.where(air >= required * (1 - TOLERANCE), served, 0.0)
    air = np.where(served > 0, np.maximum(air, required), 0.0)
    rate = throttle(band.uav, served, required, air, band.backhaul_mbps)
    return Schedule(power, price, time, sinr, served, air, rate, cut)


def _shared(
    band: Subcarriers, mbps: Floats, liking: Floats, people: Floats, method: str, policy: int
) -> tuple[Floats, Floats, Floats]:
    """Return the method's prices, and the time and the people served at them."""
    price = np.ones(band.shape)
    if method in _PRICES:
        top = mbps.sum(axis=1)
        able = (people > 0) & (top > 0) & (top >= band.required_mbps)
        for sector, members in band.members.items():
            if len(users := members[able[members]]):
                price[sector] = _PRICES[method](
                    mbps[users], people[users], band.required_mbps[users], policy
                )
    time, served = _at_prices(band, mbps, liking, people, price, policy)
    if method in _PRICES:
        # Whole people do not always fit as the prices suggest: keep each sector's better try.
        plain_time, plain = _at_prices(band, mbps, liking, people, np.ones(band.shape), policy)
        more = band.by_sector(np.add, plain - served)
        gain = _sector_values(band, mbps, plain_time, plain, policy)
        gain -= _sector_values(band, mbps, time, served, policy)
        better = np.where(more == 0, gain > 0, more > 0)[band.sector]
        time[better], served[better] = plain_time[better], plain[better]
    return price, time, served


def _at_prices(
    band: Subcarriers, mbps: Floats, liking: Floats, people: Floats, price: Floats, policy: int
) -> tuple[Floats, Floats]:
    """Admit the people whose required rate costs least first, then share the spare time."""
    own = price[band.sector]
    order = np.lexsort((band.required_mbps * prices.unit_cost(mbps, own), band.sector))
    time, served = np.zeros(mbps.shape), np.zeros(len(mbps))
    share_time(
        order,
        band.start,
        mbps,
        liking / own,
        price,
        people,
        band.required_mbps,
        policy,
        time,
        served,
    )
    return time, served


def _marginal_utility(band: Subcarriers, schedule: Schedule, policy: int) -> Floats:
    """Return what one more Mbit/s to each user is worth: the value of the time that it frees."""
    served, rate = schedule.served, np.maximum(schedule.air_mbps, _NO_RATE_MBPS)
    paid = (schedule.time * schedule.price[band.sector]).sum(axis=1)
    cost = paid / np.maximum(rate * served, 1e-100)
    people, carried = (
        np.maximum(band.by_sector(np.add, values), 1e-30)[band.sector]
        for values in (served, served * rate)
    )
    # Prices have a mean of 1 in every sector; the policy says how the sectors compare.
    if policy == MOST_RATE:
        return np.asarray(cost * carried)
    return np.asarray(cost * people * ((people / carried) ** 2 if policy == EVEN_RATE else 1))


def _per_person(mbps: Floats, time: Floats, served: Floats) -> Floats:
    return np.asarray(np.einsum("kn,kn->k", mbps, time) / np.where(served > 0, served, 1))


def _sector_values(
    band: Subcarriers, mbps: Floats, time: Floats, served: Floats, policy: int
) -> Floats:
    rate = _per_person(mbps, time, served)
    if policy == EVEN_RATE:
        return band.by_sector(np.minimum, np.where(served > 0, rate, 1e100))
    utility = rate if policy == MOST_RATE else np.log(np.maximum(rate, _NO_RATE_MBPS))
    return band.by_sector(np.add, served * utility)


def _value(schedule: Schedule, objective: Objective) -> float:
    """Return the objective among the served. Scheduling cannot change who is covered."""
    measure = POLICY_MEASURES[objective.policy] if objective.value is coverage else objective.value
    rates = RateDistribution(schedule.rate_mbps, schedule.served)
    return float(measure(rates)) if schedule.served.any() else 0.0
