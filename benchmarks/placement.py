"""Plan a city by several methods, and score each plan again by an independent method.

python benchmarks/placement.py CITY_DIR --uavs 24
python benchmarks/placement.py CITY_DIR --target 80% --runs search:thorough

Covered is a clear line within 250 m. The second score takes seeded random outdoor points, and the
reference of accuracy.py.
"""

import argparse
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from accuracy import Array, Reference
from cities import city_options
from plan import SIGHT, measure

POINTS, RANGE_M, USER_M = 40_000, 250, 1.5
RUNS = ("kmeans:normal", "greedy:normal", "search:normal", "search:thorough")


def outdoor_users(city: Reference, count: int = POINTS) -> Array:
    """Return points drawn evenly from the area's outdoor ground."""
    rng, found = np.random.default_rng(0), np.empty((0, 2))
    while len(found) < count:
        xy = rng.uniform(city.area.bounds[:2], city.area.bounds[2:], (count, 2))
        xy = xy[shapely.contains_xy(city.area, *xy.T)]
        indoors = city.tree.query(shapely.points(xy), "intersects")[0]
        found = np.vstack([found, np.delete(xy, indoors, axis=0)])[:count]
    return np.column_stack([found, city.ground_m(found) + USER_M])


def covered_share(city: Reference, users: Array, uavs: gpd.GeoDataFrame) -> float:
    """Return the share of the users that see a UAV within range."""
    xy, covered = uavs.to_crs(city.crs).get_coordinates().to_numpy(), np.zeros(len(users), bool)
    for uav in np.column_stack([xy, city.ground_m(xy) + uavs["height_agl_m"]]):
        near = np.flatnonzero(~covered & (np.linalg.norm(users - uav, axis=1) <= RANGE_M))
        if len(near):
            covered[near] = city.sees(users[near], uav)
    return float(covered.mean())


def main() -> None:
    """Print a line for each run."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", nargs="+", default=RUNS, metavar="METHOD:EFFORT")
    parser.add_argument("--keep", type=Path, help="save the plans in this folder")
    given, task = parser.parse_known_args()
    city = Reference(given.folder)
    users = outdoor_users(city)
    for each in given.runs:
        method, effort = each.split(":")
        words = [*city_options(given.folder), *SIGHT, f"--method={method}", f"--effort={effort}"]
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(given.keep or scratch, f"{method}-{effort}")
            run = measure("plan", *words, *task, "--overwrite", folder=str(folder))
            checked = covered_share(city, users, gpd.read_file(folder / "uavs.geojson"))
        gap = 100 * (run.summary["upper_bound_share"] - run.summary["optimizing_share"])
        print(f"{each}: {run}; reference {checked:.2%}; bound +{gap:.2f} points", flush=True)


if __name__ == "__main__":
    main()
