"""Find the fewest UAVs that cover every user on open ground, beside an exact set cover.

python benchmarks/open_ground.py [EFFORT]

The case is from Lyu, Zeng, Zhang and Lim (arXiv 1612.01047, Table I): 400 users uniform in a square
whose side is 20 cell radii. Their spiral algorithm needs 85.6 on average over five layouts.
"""

import logging
import sys
import time

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.spatial import KDTree

import geoplan

USERS, RADIUS_M, SIDE_M, LAYOUTS = 400, 500.0, 10_000.0, 5
# A cell is widest from the lowest height: 30 m, or 28.5 m above the users.
RANGE_M = float(np.hypot(RADIUS_M, 28.5))
CRS = "+proj=tmerc +lat_0=45 +lon_0=5 +datum=WGS84"


def exact_cover(xy: NDArray[np.float64], radius_m: float) -> int:
    """Solve set cover over the users and the crossings of their circles, with no flight limit."""
    z = xy @ (1, 1j)
    one, other = z[KDTree(xy).query_pairs(2 * radius_m, output_type="ndarray").T]
    aside = 1j * (other - one) * np.sqrt(radius_m**2 / abs(other - one) ** 2 - 0.25)
    centers = np.concatenate([z, (one + other) / 2 + aside, (one + other) / 2 - aside])
    covers = np.unique(abs(z[:, None] - centers) <= radius_m + 1e-6, axis=1)
    ones = np.ones(covers.shape[1])
    constraint = LinearConstraint(covers, lb=1)
    return round(
        float(milp(ones, integrality=ones, bounds=Bounds(0, 1), constraints=constraint).fun)
    )


def main() -> None:
    """Print each seeded layout's fleet sizes, and their means."""
    logging.disable(logging.WARNING)
    area, found = gpd.GeoDataFrame(geometry=[shapely.box(0, 0, SIDE_M, SIDE_M)], crs=CRS), []
    for seed in range(LAYOUTS):
        xy, start = np.random.default_rng(seed).uniform(0, SIDE_M, (USERS, 2)), time.perf_counter()
        summary = geoplan.plan(
            users=gpd.GeoDataFrame(geometry=shapely.points(xy), crs=CRS),
            area=area,
            target="100%",
            radio="line-of-sight",
            max_range=RANGE_M,
            effort=(*sys.argv[1:], "thorough")[0],
        ).summary
        seconds = time.perf_counter() - start
        found.append((summary["uavs"], exact_cover(xy, RADIUS_M)))
        print(
            f"layout {seed}: {found[-1][0]} UAVs cover {summary['covered_share']:.1%} "
            f"in {seconds:.0f} s; exact {found[-1][1]}"
        )
    print("mean: {:.1f}; exact {:.1f}".format(*np.mean(found, axis=0)))


if __name__ == "__main__":
    main()
