"""Set each sector's power, within its UAV's budget and the EIRP limit."""

import numpy as np

from geoplan.feedback import progress
from geoplan.optimize.network import Network, Sectors
from geoplan.optimize.what_if import WhatIf
from geoplan.radio.units import from_db

_STEPS_DB = np.array([-12, -8, -5, -3, -2, -1, -0.5, 0.5, 1, 2, 3, 5, 8, 12])
_LOWEST_SHARE = 1e-4
# The price of a UAV's whole budget, as a share of the demand for each UAV. A high price first
# frees power from sectors that gain little by it; lower ones hand it to those that gain more.
_FIRST_PRICE, _LAST_PRICE = 0.03, 1e-4


def optimize_power(network: Network, start: Sectors, rounds: int) -> Sectors:
    """Cover the most, under all sectors' interference, and spend no power that adds nothing."""
    network.switch_on(start)
    uavs, per_uav = start.power_mw.shape
    demand = network.points.sample.weight.sum() / uavs
    prices = np.geomspace(_FIRST_PRICE, _LAST_PRICE, 2 * rounds) * demand
    for round_, price in enumerate(prices):
        for uav in range(uavs):
            for sector in range(per_uav):
                _improve(network, uav, sector, price / network.max_power_mw[uav])
            progress("Power", (round_ * uavs + uav + 1) / (len(prices) * uavs))
    return network.sectors.copy()


def approach_powers(network: Network, start: Sectors, goal: Sectors) -> Sectors:
    """Move each sector's power as far towards `goal` as it goes without losing any coverage.

    Cuts come first, so that the budget they free is there for the raises.
    """
    network.switch_on(start)
    power_mw, change_mw = network.sectors.power_mw, goal.power_mw - start.power_mw
    moves = [at for at in np.ndindex(power_mw.shape) if change_mw[at]]
    for done, (uav, sector) in enumerate(sorted(moves, key=lambda at: change_mw[at])):
        now_mw, spare_mw = power_mw[uav, sector], network.max_power_mw[uav] - power_mw[uav].sum()
        if now_mw == power_mw[uav].sum() and goal.power_mw[uav, sector] == 0:
            continue
        what_if, channel = WhatIf(network, uav, sector), int(start.channel[uav, sector])
        gain = start.gain(uav, sector, what_if.links.direction)
        held = what_if.worth(now_mw * gain, channel).sum()
        for part in (1.0, 0.9, 0.75, 0.5, 0.25):
            try_mw = now_mw + min(part * change_mw[uav, sector], max(spare_mw, 0))
            if what_if.worth(try_mw * gain, channel, try_mw).sum() >= held:
                power_mw[uav, sector] = try_mw
                network.update(uav, sector)
                break
        progress("Power", (done + 1) / len(moves))
    return network.sectors.copy()


def _improve(network: Network, uav: int, sector: int, price_per_mw: float) -> None:
    sectors, at = network.sectors, (uav, sector)
    now_mw, budget_mw = sectors.power_mw[at], network.max_power_mw[uav]
    others_mw = np.delete(sectors.power_mw[uav], sector).sum()
    most_mw = min(budget_mw - others_mw, network.budget.sector_limit_mw(sectors.elements[at]))
    around_mw = now_mw or budget_mw / sectors.power_mw.shape[1]
    tries_mw = np.minimum(
        np.maximum(around_mw * from_db(_STEPS_DB), _LOWEST_SHARE * budget_mw), most_mw
    )
    # A UAV keeps at least one sector on.
    tries_mw = np.unique([now_mw, *tries_mw[tries_mw > 0], *([0.0] if others_mw > 0 else [])])
    what_if = WhatIf(network, uav, sector)
    gain = sectors.gain(uav, sector, what_if.links.direction)
    worth = [what_if.worth(power * gain, sectors.channel[at], power).sum() for power in tries_mw]
    best_mw = tries_mw[np.argmax(worth - price_per_mw * tries_mw)]
    if best_mw != now_mw:
        sectors.power_mw[at] = best_mw
        network.update(uav, sector)
