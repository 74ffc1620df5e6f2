"""Rerun the comparison of Fouda, Ibrahim, Güvenç and Ghosh (2019) with geoplan's own search.

``python studies/fouda_2019.py`` uses the paper's channel over open ground, and ``--city`` makes
whole plans on the sample city. Both print the tables of docs/in-band.md.
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

import geoplan
from geoplan._arrays import Floats
from geoplan.city.airspace import Airspace
from geoplan.city.demand import PointDemand, Sample
from geoplan.city.model import City
from geoplan.network.access.iab_links import IabChannel, LinkGains
from geoplan.network.access.iab_powers import UserPowers
from geoplan.network.access.iab_turns import Turns
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.optimize.iab import IabCandidates, IabSearch, sum_log_sinr
from geoplan.optimize.placement.task import PlacementTask, UavClass
from geoplan.optimize.swarm import ArrayFormation, DistributedFormation
from geoplan.radio.budget import Reach
from geoplan.radio.units import from_db
from geoplan.results.iab import water_filled
from geoplan.settings import Backhaul, Flight, Radio, Scenario
from geoplan.settings.effort import EFFORTS

UAVS, NOISE_MW, UAV_MW, HALF_M = 4, from_db(-104.0), from_db(36.0), 1200
DONOR = np.array([0, 0, 25.0])
AZIMUTHS_DEG = {"One hot spot": (30,), "Four hot spots": (30, 110, 200, 300)}
FORMATIONS = ("distributed", "array")
MEASURES = ("Unlimited throughput", "Backhaul-limited", "Objective (9)")
SHARED_KEYS = ("throughput_mbps", "sum_spectral_efficiency")
TIE = 0.01
EFFORT = EFFORTS["fast"]._replace(particles=24, swarm_steps=50)
RADIO = Radio.model_validate(
    {
        "preset": "nr-3.5",
        "bandwidth_mhz": 20,
        "downlink_share": 1,
        "sinr_threshold_db": 3,
        "shadowing_nlos_db": 6,
        "uplink": False,
        "shannon_share": 1,
        "max_efficiency_bps_per_hz": 30,
    }
)
ASSUMED = {"duplex": "full", "cancellation_db": 300, "swarm": "paper"}
"""As in the paper, a UAV sends while it receives, and never hears itself."""
METERS = pyproj.CRS("+proj=tmerc +lon_0=0 +lat_0=0 +k=1 +datum=WGS84 +units=m")
DATA = Path(__file__).parent.parent / "data"


def power_law_gain(distance_m: Floats, alpha: float = 2.0) -> Floats:
    """Return the mean power gain of the paper's channel, whose amplitude is 1 / (1 + d^α)."""
    return np.asarray((1 + distance_m**alpha) ** -2.0)


class PowerLaw(IabChannel):
    """The paper's channel: no buildings, and an amplitude of 1 / (1 + d²)."""

    def _to_users(self, users: Floats, senders: Floats) -> tuple[Floats, Floats]:
        return self._in_the_air(users, senders), np.full(len(users), self.band.user_target)

    def _in_the_air(self, uavs: Floats, senders: Floats) -> Floats:
        return np.asarray(power_law_gain(np.linalg.norm(uavs - senders, axis=1)) / NOISE_MW)


def open_ground(layout: str, rng: np.random.Generator) -> tuple[PlacementTask, Sample]:
    """Return one drop: five users near the donor, and twenty in hot spots a kilometer away."""
    turn = np.radians(np.resize(AZIMUTHS_DEG[layout], 20))
    centers = np.vstack([[[150, -150]] * 5, 1000 * np.column_stack([np.cos(turn), np.sin(turn)])])
    xyz = np.column_stack([rng.normal(centers, 40), np.full(25, 1.5)])
    crowd = Sample(xyz, np.ones(25), np.zeros(25, bool), np.zeros(25), np.zeros(25, int))
    none = gpd.GeoDataFrame({"height_m": np.empty(0)}, geometry=[], crs=METERS)
    city = City(METERS, shapely.box(-HALF_M, -HALF_M, HALF_M, HALF_M), none)
    airspace = Airspace(city, Flight(min_height_m=50, ceiling_m=300))
    kinds = (UavClass(Reach(2.0 * HALF_M), UAVS),)
    return PlacementTask(airspace, PointDemand(crowd, [], city.area.area), kinds, EFFORT, 0), crowd


def papers_drop(layout: str, method: str, drop: int, user_powers: bool = False) -> Floats:
    """Return a row of the measures for the donor alone, and one for each formation."""
    networks = (None, *FORMATIONS)
    return np.array([_measure(layout, each, method, drop, user_powers) for each in networks])


def _measure(
    layout: str, formation: str | None, method: str, drop: int, user_powers: bool
) -> Floats:
    rng, uavs = np.random.default_rng(drop), UAVS if formation else 0
    task, crowd = open_ground(layout, rng)
    chosen = {"array_gain": False, "formation": formation or "array", "user_powers": user_powers}
    settings = Backhaul.model_validate(ASSUMED | chosen)
    problem = Problem(Scenario(radio=RADIO, backhaul=settings), task.airspace, task.demand)
    limits = np.full(uavs, UAV_MW), np.full(uavs, np.inf), np.zeros(uavs, bool)
    fleet = Deployment(np.zeros((uavs, 3)), ["uav"] * uavs, *limits)

    def channel(draws: int) -> IabChannel:
        scheduled = crowd.xyz[rng.integers(len(crowd), size=draws)]
        return PowerLaw(problem, DONOR, 0.0, fleet, scheduled, rng)

    links, no_uavs = channel(16), (np.empty((0, 3)), np.ones(1))
    xyz, power = _place(task, crowd, links, method, rng) if formation else no_uavs
    access = links.access(xyz[None], crowd.xyz)
    air = LinkGains(links.band, links.hops(xyz[None]), links.direct(crowd.xyz), access)
    received = air.receive(power[None], crowd.weight)
    if not formation:
        received = water_filled(received, crowd.weight)
    elif user_powers:
        powers = UserPowers(links, received)
        received = powers.at(powers.levels(crowd))
    schedulers = Turns(links).unlimited(), Turns(links)
    totals = [each.share(received, crowd).total_mbps(crowd.weight) for each in schedulers]
    return np.concatenate([*totals, sum_log_sinr(received, crowd.weight)])


def _place(
    task: PlacementTask, crowd: Sample, links: IabChannel, method: str, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    kind, is_array = np.zeros(UAVS, np.int64), links.band.is_array
    formation = (
        ArrayFormation(task, kind, (2.0, 20.0)) if is_array else DistributedFormation(task, kind)
    )
    search = IabSearch(Turns(links), formation, crowd, np.zeros(UAVS, bool), False, EFFORT, rng)
    spots = np.vstack([crowd.xyz[:, :2], rng.uniform(-HALF_M, HALF_M, (200, 2))])
    perches = IabCandidates(task, spots, lambda xyz: np.ones(len(xyz), bool), rng)
    starts = [*map(search.particle, perches.over(crowd, kind[:1] if is_array else kind, 48, rng))]
    if method == "particle-swarm":
        return search.alternate(starts, 2)[:2]
    return search.for_objective(starts, "proportional", 3)[:2]


def city_drop(layout: str, method: str, drop: int, user_powers: bool = False) -> Floats:
    """Return the same figures for whole plans: 50 users in hot spots, and 10 near the donor."""
    rng, area = np.random.default_rng(drop), gpd.read_file(DATA / "north_beach/area.geojson")
    area, donor = area.to_crs(area.estimate_utm_crs()), pd.read_csv(DATA / "north_beach_donor.csv")
    near = gpd.GeoSeries.from_xy(donor["lon"], donor["lat"], crs=4326).to_crs(area.crs)
    bounds = area.buffer(-100).total_bounds
    spots = rng.uniform(bounds[:2], bounds[2:], (4, 2))
    far_xy = rng.normal(np.resize(spots[: len(AZIMUTHS_DEG[layout])], (50, 2)), 30)
    xy = np.vstack([far_xy, rng.normal(near.get_coordinates(), 40, (10, 2))])
    users, rows = gpd.GeoDataFrame(geometry=shapely.points(xy), crs=area.crs), []
    settings = {f"backhaul.{key}": value for key, value in ASSUMED.items()}
    settings |= {"backhaul.user_powers": user_powers, "radio.downlink_share": 1}
    settings["radio.shadowing_nlos_db"] = RADIO.shadowing_nlos_db
    for formation in FORMATIONS:
        found = geoplan.plan(
            DATA / "north_beach_in_band.toml",
            users=users,
            method=method,
            effort="fast",
            seed=drop,
            set=settings | {"backhaul.formation": formation, "demand.indoor_users": "move"},
        ).summary["in_band"]
        rows.append([found[key] for key in ("unlimited_throughput_mbps", *SHARED_KEYS)])
    alone = [found["donor_only"][key] for key in ("throughput_mbps", *SHARED_KEYS)]
    return np.array([alone, *rows])


def table(one_drop: Callable[[str, str, int], Floats], method: str, drops: int) -> None:
    """Print means over the drops, and in how many of them the claims hold."""
    print("| Layout | Measure | Donor alone | Distributed | Array | Array leads | Both beat it |")
    print("|---|---|---|---|---|---|---|")
    for layout in AZIMUTHS_DEG:
        found = np.array([one_drop(layout, method, drop) for drop in range(drops)])
        for name, (alone, apart, array) in zip(MEASURES, found.T, strict=True):
            means = " | ".join(f"{each.mean():,.0f}" for each in (alone, apart, array))
            wins = array > apart + TIE, np.minimum(apart, array) > alone + TIE
            counts = " | ".join(f"{each.sum()} of {drops}" for each in wins)
            print(f"| {layout} | {name} | {means} | {counts} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--city", action="store_true")
    parser.add_argument("--method", choices=("particle-swarm", "search"), default="particle-swarm")
    parser.add_argument("--drops", type=int, default=12)
    parser.add_argument("--user-powers", action="store_true")
    given = parser.parse_args()
    one_drop = partial(city_drop if given.city else papers_drop, user_powers=given.user_powers)
    table(one_drop, given.method, given.drops)
