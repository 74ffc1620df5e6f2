"""Show what ten times the area, and ten times the users, cost in time and memory.

python benchmarks/scaling.py CITY_DIR [--radio lte-700] [--uavs 400] [--users 100000]

Area: the whole city against a tenth of it around its middle, with a tenth of the UAVs. Users: that
tenth, with so many users spread evenly outdoors against a tenth of them. Exports are included.
"""

import argparse
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from accuracy import Reference
from cities import city_options
from placement import outdoor_users
from plan import SIGHT, Run, measure
from scipy.optimize import brentq


def tenth_of(area: shapely.Geometry) -> shapely.Geometry:
    """Return the part of an area within a square around its middle."""

    def part(half_m: float) -> shapely.Geometry:
        return area.intersection(area.point_on_surface().buffer(half_m, cap_style="square"))

    return part(brentq(lambda half_m: part(half_m).area - area.area / 10, 1, area.length))


def show(name: str, small: Run, large: Run) -> None:
    """Print two runs and their ratios."""
    print(f"{name}, a tenth: {small}\n{name}, all: {large}")
    time, memory = large.seconds / small.seconds, large.peak_mb / small.peak_mb
    print(f"{name}: {time:.1f} times the time, {memory:.1f} times the memory", flush=True)


def main() -> None:
    """Run the four plans."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--radio", help="default: line of sight within 250 m")
    parser.add_argument("--uavs", type=int, default=400, help="for the whole area")
    parser.add_argument("--users", type=int, default=100_000)
    given = parser.parse_args()
    whole = ["plan", *city_options(given.folder)]
    whole += [f"--radio={given.radio}"] if given.radio else SIGHT
    city = Reference(given.folder)
    city.area = tenth_of(city.area)
    users = shapely.points(outdoor_users(city, given.users)[:, :2])
    with tempfile.TemporaryDirectory() as scratch:

        def saved(name: str, shapes: np.ndarray) -> str:
            gpd.GeoSeries(shapes, crs=city.crs).to_file(path := Path(scratch, f"{name}.gpkg"))
            return f"--{name}={path}"

        tenth = [*whole, saved("area", np.array([city.area])), f"--uavs={max(given.uavs // 10, 1)}"]
        show("Area", measure(*tenth), measure(*whole, f"--uavs={given.uavs}"))
        show("Users", *(measure(*tenth, saved("users", users[::step])) for step in (10, 1)))


if __name__ == "__main__":
    main()
