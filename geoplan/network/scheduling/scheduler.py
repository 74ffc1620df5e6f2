"""What each person of a crowd gets once subcarriers, power and backhaul are shared out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from geoplan._arrays import Bools, Floats, Ints
from geoplan.network.deployment import Sectors
from geoplan.network.scheduling.methods import (
    ALLOCATION_METHODS,
    Schedule,
    bound_gap,
    make_schedule,
)
from geoplan.network.scheduling.subcarriers import Subcarriers
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import from_db
from geoplan.settings import Scenario

_FEWEST_PEOPLE = 1e-9
"""A user of no weight counts as this many people, so that it is told what one there would get."""
_LOWEST_SINR = 0.1
"""Where the radio's mapping starts to carry anything."""


class Crowd(NamedTuple):
    """Covered users and the mean powers that they receive, in units of one channel's noise.

    Sectors are numbered UAV × sectors + sector, which is their place in `Sectors`' flat arrays.
    """

    people: Floats
    """How many people each user stands for; not always a whole number."""
    required_mbps: Floats
    sector: Ints
    signal: Floats
    """From the user's sector, with its power spread evenly over the channel."""
    los: Bools
    coupling: sparse.csr_array
    """(users, sectors): likewise from each sector that interferes, averaged over its turns."""
    coupling_los: Bools
    """For each entry of `coupling.data`, whether that link is in sight."""


class Delivered(NamedTuple):
    """The service of each user of a crowd."""

    served: Bools
    """Whether any of the user's people are served; `served_share` says how many."""
    rate_mbps: Floats
    """For each person served; 0 if none is."""
    sinr_db: Floats
    """The realized mean over the user's turns, or over the band if it has none."""
    reason: NDArray[np.str_]
    """Why some or all are not served: `capacity`, `backhaul` or `interference`; else empty."""
    bound_gap: float | None
    """For `priced`: the most that a better sharing of time could add, as a share of the bound."""
    served_share: Floats
    power_mw: Floats
    """(UAVs, sectors, subcarriers): what is really sent."""


def deliver(
    scenario: Scenario,
    sectors: Sectors,
    crowd: Crowd,
    method: str,
    rng: np.random.Generator,
    backhaul_mbps: Floats | None = None,
) -> Delivered:
    """Allocate by one method and return the rates that result with all sectors on.

    `backhaul_mbps` has a cap for each UAV. Generators in the same state give the same fading,
    whatever the method.
    """
    if method not in ALLOCATION_METHODS:
        raise ValueError(f"no method is named {method!r}; use {', '.join(ALLOCATION_METHODS)}")
    subcarriers = scenario.allocation.subcarriers
    even_mw = np.repeat(sectors.power_mw[..., None] / subcarriers, subcarriers, axis=-1)
    if not len(crowd.sector):
        none, gap = np.zeros(0), 0.0 if method == "priced" else None
        return Delivered(none > 0, none, none, np.zeros(0, "U12"), gap, none, even_mw)
    band = _band(scenario, sectors, crowd, rng, backhaul_mbps)
    schedule = make_schedule(band, method, scenario.objective, rng)
    return Delivered(
        served=schedule.served > 0,
        rate_mbps=schedule.rate_mbps,
        sinr_db=_mean_sinr_db(schedule),
        reason=_reasons(band, schedule),
        bound_gap=bound_gap(band, schedule, scenario.objective) if method == "priced" else None,
        served_share=schedule.served / band.people,
        power_mw=even_mw * schedule.power.reshape(even_mw.shape),
    )


def _band(
    scenario: Scenario,
    sectors: Sectors,
    crowd: Crowd,
    rng: np.random.Generator,
    backhaul_mbps: Floats | None,
) -> Subcarriers:
    settings, radio = scenario.allocation, scenario.radio
    uavs, each = sectors.power_mw.shape
    shape = (len(crowd.sector), settings.subcarriers)
    fading = rng.gamma(settings.nakagami_m, 1 / settings.nakagami_m, shape)
    caps = np.full(uavs, np.inf if backhaul_mbps is None else backhaul_mbps, float)
    if settings.backhaul_cap_mbps is not None:
        caps = np.minimum(caps, settings.backhaul_cap_mbps)
    max_power = np.full(uavs * each, float(settings.subcarriers))
    if settings.interference_threshold_db is not None:
        loudest = np.full(uavs * each, 1e-100)
        np.maximum.at(loudest, crowd.coupling.indices, crowd.coupling.data)
        max_power = np.minimum(max_power, from_db(settings.interference_threshold_db) / loudest)
    full_sinr = 2 ** min(radio.max_efficiency_bps_per_hz / radio.shannon_share, 100) - 1
    return Subcarriers(
        sector=crowd.sector,
        people=np.maximum(crowd.people, _FEWEST_PEOPLE, dtype=float),
        required_mbps=np.array(crowd.required_mbps, float),
        signal=fading * crowd.signal[:, None],
        coupling=crowd.coupling,
        width_mhz=sectors.time_share.ravel() * (radio.bandwidth_mhz / settings.subcarriers),
        max_power=max_power,
        uav=crowd.sector // each,
        backhaul_mbps=caps,
        efficiency=LinkBudget(radio).spectral_efficiency,
        full_sinr=max(full_sinr, _LOWEST_SINR) * (1 + 1e-12),
    )


def _mean_sinr_db(schedule: Schedule) -> Floats:
    turns = np.where(schedule.time.any(axis=1, keepdims=True), schedule.time, 1.0)
    mean = np.einsum("kn,kn->k", turns, schedule.sinr) / turns.sum(axis=1)
    return np.asarray(10 * np.log10(np.maximum(mean, 1e-30)))


def _reasons(band: Subcarriers, schedule: Schedule) -> NDArray[np.str_]:
    """Blame interference where one person alone in the sector would need to be rid of it."""
    short = schedule.served < band.people
    reason = np.where(short, np.where(schedule.cut, "backhaul", "capacity"), "").astype("U12")
    if short.any():
        alone = band.mbps(band.sinr(band.even_power())).sum(axis=1)
        quiet = band.mbps(band.signal).sum(axis=1)
        jammed = (alone < band.required_mbps) & (quiet >= band.required_mbps)
        reason[short & jammed] = "interference"
    return reason
