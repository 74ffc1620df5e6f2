"""Time line of sight beside GDAL's viewshed and Embree, and count the links that each gets wrong.

python benchmarks/sight.py CITY_DIR

From each of 12 seeded spots, to every outdoor 1 m cell within 245 m. geoplan answers all altitudes
from 30 to 120 m; the peers answer one. Each time is the best of 12, and the mean over the spots.
Embree needs `pip install embreex`, and GDAL a Python with its bindings, such as Debian's with
python3-gdal. A peer that is missing is left out.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import geopandas as gpd
import numba
import numpy as np
import pyproj
import rasterio.features
import shapely
from accuracy import Array, Reference
from affine import Affine
from cities import city_files

import geoplan

SPOTS, ROUNDS, REPEATS, CHECKED_LINKS = 12, 4, 3, 2000
RADIUS_M, USER_M, FLOOR_M, CEILING_M = 245, 1.5, 30, 120
MESH_M = 4


class View(NamedTuple):
    """One UAV, and the outdoor cells around it."""

    uav: Array
    ground_m: float
    users: Array
    checked: Any
    """Which users are compared with the reference."""


class Timing(NamedTuple):
    """By view, the time taken and what the checked users see."""

    seconds: list[float]
    seen: list[Any]


class Raster:
    """The city on 1 m cells, as raster tools need it."""

    def __init__(self, scene: geoplan.Scene) -> None:
        west, south, east, north = np.round(scene.area.buffer(5).bounds)
        self.corner = west, north
        x, y = np.meshgrid(np.arange(west, east) + 0.5, np.arange(north, south, -1) - 0.5)
        xy = np.stack([x, y], axis=2)
        ground_m = scene.ground_elevation(xy.reshape(-1, 2)).reshape(x.shape)
        self.ground = np.dstack([xy, ground_m])
        self.outlines = scene.buildings.geometry.to_numpy()
        centroids = shapely.get_coordinates(shapely.centroid(self.outlines))
        self.roof_m = scene.ground_elevation(centroids) + scene.buildings["height_m"].to_numpy()
        roofs = rasterio.features.rasterize(
            sorted(zip(self.outlines, self.roof_m, strict=True), key=lambda pair: pair[1]),
            x.shape,
            -np.inf,
            transform=Affine(1, 0, west, 0, -1, north),
            dtype="float64",
        )
        self.outdoor, self.surface = np.isneginf(roofs), np.maximum(roofs, ground_m)


def choose_views(scene: geoplan.Scene, raster: Raster) -> list[View]:
    """Return seeded positions from 60 to 120 m that are inside nothing."""
    rng, views = np.random.default_rng(0), list[View]()
    inner, cells = gpd.GeoSeries([scene.area.buffer(-RADIUS_M)]), raster.ground[raster.outdoor]
    while len(views) < SPOTS:
        x, y = inner.sample_points(1, rng=rng).get_coordinates().to_numpy()[0]
        pixel = int(raster.corner[1] - y), int(x - raster.corner[0])
        uav = raster.ground[pixel] + (0, 0, rng.uniform(60, CEILING_M))
        if uav[2] > raster.surface[pixel] + 10:
            users = cells[np.hypot(*(cells - uav)[:, :2].T) <= RADIUS_M] + (0, 0, USER_M)
            checked = rng.choice(len(users), CHECKED_LINKS)
            views.append(View(uav, raster.ground[pixel][2], users, checked))
    return views


def best_of(call: Callable[[], Any]) -> tuple[float, Any]:
    """Return the least time of a few calls, and the answer."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        answer = call()
        seconds.append(time.perf_counter() - start)
    return min(seconds), answer


def by_geoplan(scene: geoplan.Scene, views: list[View], threads: int) -> Timing:
    """Answer all altitudes through the public call, its checks of the input included."""
    numba.set_num_threads(threads)
    timing = Timing([], [])
    for uav, ground_m, users, checked in views:
        limits = ground_m + FLOOR_M, ground_m + CEILING_M
        seconds, lowest_m = best_of(partial(scene.min_altitude, uav[:2], users, *limits))
        timing.seconds.append(seconds)
        timing.seen.append(lowest_m[checked] <= uav[2])
    return timing


def by_gdal(raster: Raster, views: list[View]) -> Timing | None:
    """Answer one altitude on the surface model."""
    pythons = [shutil.which("python3", path=folder) for folder in os.get_exec_path()]
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.npz")
        np.savez(
            job,
            surface=raster.surface.astype(np.float32),
            corner=raster.corner,
            repeats=REPEATS,
            observers=[view.uav for view in views],
            radius_m=RADIUS_M,
            user_height_m=USER_M,
            users=[view.users[view.checked] for view in views],
        )
        for python in filter(None, [sys.executable, *pythons]):
            command = [python, str(Path(__file__).with_name("gdal_viewshed.py")), str(job)]
            if (done := subprocess.run(command, capture_output=True, check=False)).returncode == 0:
                return Timing(**json.loads(done.stdout))
    return None


def by_embree(raster: Raster, views: list[View]) -> Timing | None:
    """Answer one altitude on triangles. Making the rays is not timed."""
    if not find_spec("embreex"):
        return None
    from embreex import mesh_construction, rtcore_scene

    scene, timing = rtcore_scene.EmbreeScene(), Timing([], [])
    mesh_construction.TriangleMesh(scene, _triangles(raster).astype(np.float32))
    for view in views:
        length_m = np.linalg.norm(view.uav - view.users, axis=1)
        starts, ways = (
            np.float32(view.users),
            np.float32((view.uav - view.users) / length_m[:, None]),
        )
        cast = partial(scene.run, starts, ways, np.float32(length_m), query="OCCLUDED")
        seconds, hit = best_of(cast)
        timing.seconds.append(seconds)
        timing.seen.append(hit[view.checked] == -1)
    return timing


def _triangles(raster: Raster) -> Array:
    """Return the walls and any terrain. A climbing ray meets no roof before a wall."""
    rings, owner = shapely.get_rings(raster.outlines, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    top = np.column_stack([xy, raster.roof_m[owner[ring]]])
    foot = np.column_stack([xy, np.full(len(xy), raster.ground[..., 2].min())])
    wall = np.flatnonzero(ring[1:] == ring[:-1])
    quads = [np.stack([foot[wall], foot[wall + 1], top[wall + 1], top[wall]], axis=1)]
    if np.ptp((nodes := raster.ground[::MESH_M, ::MESH_M])[..., 2]):
        corners = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
        quads.append(np.stack(corners, axis=2).reshape(-1, 4, 3))
    return np.concatenate(quads)[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)


def exact_sight(folder: Path, scene: geoplan.Scene, views: list[View]) -> list[Any]:
    """Return what the checked users see, by the independent reference."""
    reference = Reference(folder)
    to_utm = pyproj.Transformer.from_crs(scene.crs, reference.crs, always_xy=True)

    def moved(xyz: Array) -> Array:
        return np.column_stack([*to_utm.transform(xyz[:, 0], xyz[:, 1]), xyz[:, 2]])

    ends = moved(np.array([view.uav for view in views]))
    return [
        reference.sees(moved(v.users[v.checked]), end) for v, end in zip(views, ends, strict=True)
    ]


def main() -> None:
    """Print a table for one city."""
    folder = Path(sys.argv[1])
    scene = geoplan.read_scene(**city_files(folder))
    raster = Raster(scene)
    views = choose_views(scene, raster)
    contenders: dict[str, Callable[[], Timing | None]] = {
        "geoplan, all altitudes": partial(by_geoplan, scene, views, 1),
        "geoplan on two threads": partial(by_geoplan, scene, views, min(os.cpu_count() or 1, 2)),
        "GDAL, one altitude": partial(by_gdal, raster, views),
        "Embree, one altitude": partial(by_embree, raster, views),
    }
    timings: dict[str, Timing] = {}
    for _ in range(ROUNDS):  # In turns, so that a busy moment on the machine favors none.
        for name, contender in contenders.items():
            if timing := contender():
                before = timings.get(name, timing).seconds
                timings[name] = timing._replace(seconds=list(map(min, before, timing.seconds)))
    for name in contenders.keys() - timings.keys():
        print(f"{name.split(',')[0]} is not installed.")
    own = timings["geoplan, all altitudes"]
    truth = exact_sight(folder, scene, views)
    print(f"{folder.name}: {np.mean([len(view.users) for view in views]):,.0f} cells a spot")
    print(f"{'':24}{'ms':>7}{'× geoplan':>11}{'wrong':>9}")
    for name, (seconds, seen) in timings.items():
        ratio, wrong = sum(seconds) / sum(own.seconds), np.mean(np.not_equal(seen, truth))
        print(f"{name:24}{1000 * np.mean(seconds):7.2f}{ratio:11.2f}{wrong:9.3%}")


if __name__ == "__main__":
    main()
