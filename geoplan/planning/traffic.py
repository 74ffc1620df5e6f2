"""Whose traffic crosses each hop, and how much of it the hops can carry."""

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.planning.problem import NO_PARENT, Routes


def behind(routes: Routes) -> Bools:
    """Return, for each UAV's hop, the UAVs whose traffic crosses it: (hops, UAVs)."""
    crosses = np.zeros((len(routes.parent),) * 2, bool)
    uav = hop = np.arange(len(routes.parent))
    while len(uav):
        crosses[hop, uav] = True
        onward = routes.parent[hop] != NO_PARENT
        uav, hop = uav[onward], routes.parent[hop[onward]]
    return crosses


def backhaul_caps_mbps(routes: Routes, wanted_mbps: Floats, people: Floats) -> Floats:
    """Return what each UAV may carry: max-min fair for each person, by progressive filling.

    A hop carries no more than its capacity, and a station shares its time among its hops.
    """
    airtime = behind(routes) / np.maximum(routes.capacity_mbps, 1e-12)[:, None]
    direct = (routes.parent == NO_PARENT) & (routes.station != NO_PARENT)
    by_station = [
        airtime[direct & (routes.station == s)].sum(axis=0)
        for s in np.unique(routes.station[direct])
    ]
    airtime = np.vstack([airtime, *by_station])
    given_mbps, rising = np.zeros(len(people)), (wanted_mbps > 0) & (people > 0)
    while rising.any():
        pace, spare = (
            (airtime * people * rising).sum(axis=1),
            1 - (airtime * given_mbps).sum(axis=1),
        )
        until_full = np.divide(spare, pace, out=np.full(len(pace), np.inf), where=pace > 0)
        until_content = (wanted_mbps - given_mbps)[rising] / people[rising]
        step = max(min(until_full.min(), until_content.min()), 0.0)
        given_mbps += step * people * rising
        rising[rising] = until_content > step
        rising &= ~(airtime[until_full <= step] > 0).any(axis=0)
    return given_mbps
