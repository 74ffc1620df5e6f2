"""Count the links on which `geoplan viewshed` disagrees with a slow, independent method.

python benchmarks/accuracy.py CITY_DIR

The reference clips each ray against the footprints with GEOS, in UTM, and samples the terrain in
its own CRS.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import rasterio
import shapely
from cities import city_files
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

Array = NDArray[np.float64]
SPOTS, LINKS_PER_SPOT, RADIUS_M, TERRAIN_STEPS = 6, 10_000, 245, 500


class Reference:
    """Prisms on terrain, with nothing in common with geoplan's kernels."""

    def __init__(self, folder: Path) -> None:
        area = gpd.read_file(folder / "area.geojson")
        self.crs, self.dtm = area.estimate_utm_crs(), folder / "dtm.tif"
        self.area = area.to_crs(self.crs).union_all()
        path = city_files(folder)["buildings"]
        read = gpd.read_parquet if path.suffix == ".parquet" else gpd.read_file
        buildings = read(path).to_crs(self.crs).explode()
        self.tree = shapely.STRtree(buildings.make_valid().to_numpy())
        centroids = buildings.centroid.get_coordinates().to_numpy()
        self.roof_m = self.ground_m(centroids) + buildings["height"].to_numpy()

    def ground_m(self, xy: Array) -> Array:
        """Return the bilinear ground at points of shape (..., 2)."""
        if not self.dtm.exists():
            return np.zeros(xy.shape[:-1])
        with rasterio.open(self.dtm) as raster:
            to_raster = pyproj.Transformer.from_crs(self.crs, raster.crs, always_xy=True)
            column, row = ~raster.transform @ to_raster.transform(xy[..., 0], xy[..., 1])
            at = [row - 0.5, column - 0.5]
            return np.asarray(map_coordinates(raster.read(1), at, order=1, mode="nearest"))

    def sees(self, users: Array, uav: Array) -> NDArray[np.bool_]:
        """Return whether each user sees the UAV."""
        lines = shapely.linestrings([[user[:2], uav[:2]] for user in users])
        ray, building = self.tree.query(lines, "intersects")
        inside = shapely.intersection(lines[ray], self.tree.geometries[building])
        xy, pair = shapely.get_coordinates(inside, return_index=True)
        ray, building = ray[pair], building[pair]
        along = np.hypot(*(xy - users[ray, :2]).T) / shapely.length(lines[ray])
        steps = TERRAIN_STEPS if self.dtm.exists() else 2
        path = users + np.linspace(0, 1, steps)[:, None, None] * (uav - users)
        clear = np.asarray((path[..., 2] >= self.ground_m(path[..., :2])).all(axis=0))
        clear[ray[users[ray, 2] + along * (uav[2] - users[ray, 2]) < self.roof_m[building]]] = False
        return clear


def viewshed(folder: Path, city: Reference, xy: Array) -> tuple[Array, Array]:
    """Run the command, and return its outdoor cells in the reference's CRS and their heights."""
    lon, lat = pyproj.Transformer.from_crs(city.crs, 4326, always_xy=True).transform(*xy.tolist())
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "viewshed.tif"
        command = [sys.executable, "-m", "geoplan", "viewshed", "-q", f"--at={lon},{lat}"]
        command += [f"--buildings={city_files(folder)['buildings']}", f"--radius={RADIUS_M}"]
        command += [f"--output={output}", *[f"--dtm={city.dtm}"] * city.dtm.exists()]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        with rasterio.open(output) as raster:
            height_m = raster.read(1, masked=True)
            row, column = np.nonzero(~height_m.mask)
            to_utm = pyproj.Transformer.from_crs(raster.crs, city.crs, always_xy=True)
            cells = to_utm.transform(*raster.transform @ (column + 0.5, row + 0.5))
    return np.column_stack(cells), height_m.compressed()


def main() -> None:
    """Compare links from seeded spots, each at a height from 60 to 120 m."""
    folder, rng = Path(sys.argv[1]), np.random.default_rng(0)
    city, wrong = Reference(folder), 0
    inner = gpd.GeoSeries([city.area.buffer(-RADIUS_M)])
    for xy in inner.sample_points(SPOTS, rng=rng).get_coordinates().to_numpy():
        cells, needed_m = viewshed(folder, city, xy)
        some, height_m = rng.choice(len(cells), LINKS_PER_SPOT), rng.uniform(60, 120)
        users = np.column_stack([cells[some], city.ground_m(cells[some]) + 1.5])
        uav = np.append(xy, city.ground_m(xy[None]) + height_m)
        wrong += int((city.sees(users, uav) != (needed_m[some] <= height_m)).sum())
    print(f"{wrong} of {SPOTS * LINKS_PER_SPOT:,} links differ")


if __name__ == "__main__":
    main()
