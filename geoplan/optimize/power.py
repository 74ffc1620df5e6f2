"""Set each sector's power, within its UAV's budget and the EIRP limit."""

from dataclasses import replace

import numpy as np

from geoplan._runtime.feedback import progress
from geoplan.network.access.reception import Reception
from geoplan.network.deployment import Sectors
from geoplan.network.objectives import COVERAGE
from geoplan.network.scheduling.association import CellLoad, Workload
from geoplan.optimize.sectoring import SectorDelta
from geoplan.radio.units import from_db

_STEPS = from_db(np.array([-15, -9, -5, -3, -1.5, -0.5, 0.5, 1.5, 3, 6, 12]))
_LOWEST_SHARE = 1e-4
# What the whole fleet's budget costs, in units of the objective. The last is only a tie-break.
_HIGH_PRICE, _LOW_PRICE = 0.05, 1e-3
# Sectors times users that one round of effort can afford to start again.
_RESTART_WORK = 25_000


def optimize_power(
    reception: Reception, start: Sectors, workload: Workload, rounds: int
) -> Sectors:
    """Maximize the objective under all sectors' interference, and spend nothing that adds nothing.

    Sectors are set one at a time. A high price on power first frees it from those that gain
    little by it, and lower prices then hand it to those that gain more. Since interference makes
    local optima, a small network also starts again from random cuts.
    """
    reception.switch_on(start)
    load = CellLoad(reception, workload, rates_matter=False)
    budget_mw = reception.max_power_mw.sum()
    for_coverage = load.estimator.objective == COVERAGE
    low = _LOW_PRICE * (load.estimator.least_share**2 if for_coverage else 1)
    on, rng = np.argwhere(start.power_mw).tolist(), np.random.default_rng(0)
    work = len(on) * max(len(load.users.people), 200)
    restarts = min(rounds * _RESTART_WORK // work, 4 * rounds)
    prices = low, *np.geomspace(_HIGH_PRICE, low, rounds + 1)[:-1], low
    passes = [(price, False) for price in prices]
    passes += [(low, True), (low, False)] * restarts
    best = (load.value - low * start.power_mw.sum() / budget_mw, start)
    for round_, (price, afresh) in enumerate(passes):
        if afresh:
            cut = from_db(rng.uniform(-30, 0, start.power_mw.shape))
            reception.switch_on(replace(start, power_mw=start.power_mw * cut))
            load.settle()
        for done, (uav, sector) in enumerate(on):
            _improve(SectorDelta(load, uav, sector), price / budget_mw)
            progress("Power", (round_ + (done + 1) / len(on)) / len(passes))
        load.settle()
        if (value := load.value - low * reception.sectors.power_mw.sum() / budget_mw) > best[0]:
            best = (value, reception.sectors.copy())
    return best[1]


def approach_powers(reception: Reception, start: Sectors, wanted: Sectors) -> Sectors:
    """Move each sector's power as far towards `wanted` as it goes without losing any coverage.

    Cuts come first, so that the budget they free is there for the raises.
    """
    reception.switch_on(start)
    load = CellLoad(reception, Workload("coverage", 0.0, 1.0), rates_matter=False)
    power_mw, change_mw = reception.sectors.power_mw, wanted.power_mw - start.power_mw
    moves = sorted(map(tuple, np.argwhere(change_mw).tolist()), key=lambda at: change_mw[at])
    for uav, sector in moves:
        delta, now_mw = SectorDelta(load, uav, sector), power_mw[uav, sector]
        gain, channel = reception.gain(uav, sector), start.channel[uav, sector]
        held = delta.trial(gain, now_mw, channel).value
        for part in (1.0, 0.95, 0.85, 0.7, 0.5, 0.25):
            try_mw = min(now_mw + part * change_mw[uav, sector], _most_mw(reception, uav, sector))
            trial = delta.trial(gain, try_mw, channel)
            if trial.value >= held - 1e-12 and (try_mw > 0 or np.count_nonzero(power_mw[uav]) > 1):
                power_mw[uav, sector] = try_mw
                delta.adopt(trial)
                break
    return reception.sectors.copy()


def _most_mw(reception: Reception, uav: int, sector: int) -> float:
    sectors = reception.sectors
    others_mw = 0 if sectors.take_turns(uav) else np.delete(sectors.power_mw[uav], sector).sum()
    limit_mw = reception.budget.sector_limit_mw(sectors.elements[uav, sector])
    return float(max(min(reception.max_power_mw[uav] - others_mw, limit_mw), 0))


def _improve(delta: SectorDelta, price_per_mw: float) -> None:
    reception, at = delta.load.reception, delta.at
    sectors, budget_mw = reception.sectors, reception.max_power_mw[at[0]]
    now_mw, most_mw = sectors.power_mw[at], _most_mw(reception, *at)
    around_mw = now_mw or budget_mw / sectors.power_mw.shape[1]
    tries_mw = np.minimum(np.maximum(around_mw * _STEPS, _LOWEST_SHARE * budget_mw), most_mw)
    # A UAV keeps at least one sector on.
    off = [0.0] if np.delete(sectors.power_mw[at[0]], at[1]).any() else []
    gain = reception.gain(*at)
    powers_mw = np.unique([now_mw, *tries_mw[tries_mw > 0], *off]).tolist()
    trials = delta.each(lambda mw: delta.trial(gain, mw, sectors.channel[at]), powers_mw)
    power_mw, trial = max(
        zip(powers_mw, trials, strict=True),
        key=lambda tried: tried[1].value - price_per_mw * tried[0],
    )
    sectors.power_mw[at] = power_mw
    delta.adopt(trial)
