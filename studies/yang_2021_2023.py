"""Rerun the studies of Yang et al. (2021, 2023) with geoplan's antenna, search and power rules.

``python studies/yang_2021_2023.py`` prints the tables of docs/stations.md.
"""

import argparse
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.city.environment import CLASSES, los_probability
from geoplan.network.backhaul.stations import control_uplink
from geoplan.network.objectives import OBJECTIVES, RateDistribution
from geoplan.optimize.backhaul import pointing_grid, refine_pointing
from geoplan.radio.antennas.station import StationAntenna, View, view
from geoplan.radio.rates import HopBand, from_others

COMPARED = ("sum-rate", "jain", "max-min", "proportional")
UAVS, HALF_SIDE_M, HIGHEST_M, NOISE_W = 36, 300.0, 120.0, 1e-12
POINTING_GRID = pointing_grid(np.arange(0, HIGHEST_M + 1, 2))
POWER_GRID = pointing_grid(np.arange(0, HIGHEST_M + 1, 20))
CHANNELS, CHANNEL, MOST_W, NAKAGAMI_M = 10, HopBand(100.0, NOISE_W), 0.5, 3.0
ALTITUDES_M = (130, 170, 210, 250, 300)


def swarm(rng: np.random.Generator, altitude_m: float = 300.0) -> Floats:
    """Return UAVs over a square centered on the station."""
    xy = rng.uniform(-HALF_SIDE_M, HALF_SIDE_M, (UAVS, 2))
    return np.column_stack([xy, np.full(UAVS, altitude_m)])


def value_of(rate: Floats, objective: str) -> Floats:
    """Return an objective of the rates along the last axis."""
    return OBJECTIVES[objective].value(RateDistribution.of_links(rate))


def figures(rate: Floats) -> list[float]:
    """Return the sum, the minimum and the Jain index."""
    return [float(value_of(rate, name)) for name in ("sum-rate", "max-min", "jain")]


def elevation_deg(seen: View) -> Floats:
    """Return each UAV's angle above the horizon."""
    return np.degrees(np.arcsin(np.clip(seen.rise_m / seen.distance_m, -1, 1)))


def expected_rate_mbps(
    seen: View, radiated: Floats, band: HopBand, sigmoid: tuple[float, float], shared: bool
) -> tuple[Floats, Floats]:
    """Return the mean rate over clear and blocked links at 28 GHz, and the SINR if clear.

    This is the model of Yang et al. (2021) for when there is no scene. `radiated` is the power
    times both antennas' gains, and `sigmoid` the (a, b) of the line-of-sight probability. Links
    that are `shared`, as on the uplink, hear each other's mean power.
    """
    chance = los_probability(elevation_deg(seen), *sigmoid)
    clear = radiated * 10**-6.14 / seen.distance_m**2
    blocked = radiated * 10**-7.2 / seen.distance_m**3
    floor = band.noise + (from_others(chance * clear + (1 - chance) * blocked) if shared else 0.0)
    rate = chance * band.rate_mbps(clear / floor) + (1 - chance) * band.rate_mbps(blocked / floor)
    return rate, clear / floor


@dataclass(frozen=True)
class PointingDrop:
    """A swarm under the model of 2021."""

    uav_xyz: Floats
    direction: str
    gain_factor: float = 8.0

    def rate_gbps(self, pointings: Floats) -> Floats:
        """Return each UAV's mean rate at each pointing."""
        is_up, seen = self.direction == "uplink", view(pointings, self.uav_xyz)
        power_w, directivity = (0.23, 1.5) if is_up else (0.3, 0.1)
        radiated_w = power_w * StationAntenna(directivity, self.gain_factor).gain(seen.cosine)
        sigmoid = CLASSES["urban"].a, CLASSES["urban"].b
        return (
            expected_rate_mbps(seen, radiated_w, HopBand(2000.0, NOISE_W), sigmoid, is_up)[0] / 1e3
        )

    def winners(self) -> dict[str, Floats]:
        """Return the grid's best pointing for each objective."""
        rate = self.rate_gbps(POINTING_GRID)
        return {name: POINTING_GRID[value_of(1e3 * rate, name).argmax()] for name in COMPARED}

    def refinement_gain(self, start: Floats, objective: str) -> float:
        """Return by what share refinement raises the objective."""

        def judge(pointings: Floats) -> Floats:
            return value_of(1e3 * self.rate_gbps(pointings), objective)[:, None]

        end = refine_pointing(start, judge, 0.3, 2.0, lambda z_m: np.clip(z_m, 0, HIGHEST_M))
        return float(judge(end[None])[0, 0] / judge(start[None])[0, 0] - 1)


def pointing_table(drops: int) -> dict[str, Floats]:
    """Return for each link and objective, a row a drop: `figures`, mast, refinement's gain in %."""
    rows = defaultdict(list)
    for direction in ("downlink", "uplink"):
        for seed in range(drops):
            drop = PointingDrop(swarm(np.random.default_rng(seed)), direction)
            for name, at in drop.winners().items():
                found = figures(drop.rate_gbps(at[None])[0])
                gain = 100 * drop.refinement_gain(at, name)
                rows[f"{direction}, {name}"].append([*found, at[2], gain])
    return {name: np.array(values) for name, values in rows.items()}


def power_drop(
    seed: int, objective: str, method: str, balanced: bool, altitude_m: float = 300.0
) -> Floats:
    """Return the rates in Mbit/s at the best pointing, under the model of 2023."""
    rng = np.random.default_rng(seed)
    seen = view(POWER_GRID, swarm(rng, altitude_m))
    fading = rng.gamma(NAKAGAMI_M, 1 / NAKAGAMI_M, UAVS)
    channels: int | Ints = CHANNELS if balanced else rng.integers(CHANNELS, size=UAVS)
    most_w = MOST_W * StationAntenna(1.0).gain(seen.cosine) * fading / seen.distance_m**2
    searched = "exact" if method == "perron-frobenius" else method
    rate = CHANNEL.rate_mbps(control_uplink(most_w, channels, CHANNEL, objective, searched).sinr)
    at = value_of(rate, objective).argmax()
    found = control_uplink(most_w[at, None], channels, CHANNEL, objective, method)
    return CHANNEL.rate_mbps(found.sinr[0])


def power_table(drops: int) -> dict[str, Floats]:
    """Return for each rule and assignment, a row a drop: `figures` and the silenced count."""
    rules = [("sum-rate", "full"), ("sum-rate", "exact"), ("max-min", "exact")]
    table = {}
    for objective, method in [*rules, ("max-min", "perron-frobenius")]:
        for assignment in ("random", "balanced"):
            rates = [power_drop(n, objective, method, assignment != "random") for n in range(drops)]
            rows = [[*figures(rate), (rate == 0).sum()] for rate in rates]
            table[f"{objective}, {method}, {assignment}"] = np.array(rows)
    return table


def altitude_table(drops: int) -> dict[str, Floats]:
    """Return `figures` at full power on random channels, by the swarm's altitude."""
    return {
        f"{altitude_m} m": np.array(
            [figures(power_drop(n, "sum-rate", "full", False, altitude_m)) for n in range(drops)]
        )
        for altitude_m in ALTITUDES_M
    }


def _print_table(title: str, columns: tuple[str, ...], table: dict[str, Floats]) -> None:
    print(f"\n{title}: median (5th–95th percentile)")
    print(f"  {'':<38}" + "".join(f"{column:<32}" for column in columns))
    for name, rows in table.items():
        spreads = np.percentile(rows, [50, 5, 95], axis=0).T
        cells = ["{:.5g} ({:.4g}–{:.4g})".format(*spread) for spread in spreads]
        print(f"  {name:<38}" + "".join(f"{cell:<32}" for cell in cells), flush=True)


def main(arguments: list[str] | None = None) -> None:
    """Print every study's table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=100, help="random layouts for each row")
    drops = parser.parse_args(arguments).drops
    if drops < 1:
        parser.error("--drops must be 1 or more")
    rates = ("sum", "minimum", "Jain")
    _print_table("Pointing, Gbit/s", (*rates, "mast, m", "refinement, %"), pointing_table(drops))
    _print_table("Uplink power, Mbit/s", (*rates, "silenced"), power_table(drops))
    _print_table("Full power by altitude, Mbit/s", rates, altitude_table(drops))


if __name__ == "__main__":
    main()
