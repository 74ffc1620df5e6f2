"""Trace a scene with Sionna RT, and write reference losses for `propagation.py`.

python benchmarks/sionna_reference.py CITY_DIR REFERENCE.csv

Sionna is not a dependency. Install `sionna-rt` and a recent LLVM, such as 19, to run this.
"""

import argparse
import tempfile
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from cities import city_files

import geoplan
from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, project
from geoplan.city.model import City

FREQUENCIES_GHZ = (0.7, 3.5, 28.0)
HEIGHTS_M, USERS, WITHIN_M = (60.0, 90.0, 120.0), 70, 600.0
TERRAIN_STEP_M, RAYS, BATCH = 5.0, 1_000_000, 5


def building_triangles(city: City, origin: Floats) -> Floats:
    """Return the walls and roofs as (n, 3, 3)."""
    x0, y0, x1, y1, top = city.world.walls.prism_walls.T
    foot = np.minimum(*(city.ground_m(np.column_stack(xy)) for xy in ((x0, y0), (x1, y1)))) - 5
    a, b, c, d = (
        np.column_stack(p) for p in ((x0, y0, foot), (x1, y1, foot), (x1, y1, top), (x0, y0, top))
    )
    pieces = shapely.constrained_delaunay_triangles(city.footprints)
    triangles, owner = shapely.get_parts(pieces, return_index=True)
    xy = shapely.get_coordinates(shapely.orient_polygons(triangles)).reshape(-1, 4, 2)[:, :3]
    roofs = np.dstack([xy, np.repeat(city.roof_m[owner, None], 3, axis=1)])
    return np.asarray(np.vstack([np.stack([a, b, c], 1), np.stack([a, c, d], 1), roofs]) - origin)


def ground_triangles(city: City, origin: Floats) -> Floats:
    """Return the terrain as (n, 3, 3)."""
    west, south, east, north = city.area.buffer(300).bounds
    steps = 2 if city.terrain is None else int((east - west) / TERRAIN_STEP_M)
    x, y = np.meshgrid(np.linspace(west, east, steps), np.linspace(south, north, steps))
    z = city.ground_m(np.column_stack([x.ravel(), y.ravel()])).reshape(x.shape)
    p = np.dstack([x, y, z])
    a, b, c, d = (q.reshape(-1, 3) for q in (p[:-1, :-1], p[:-1, 1:], p[1:, 1:], p[1:, :-1]))
    return np.asarray(np.vstack([np.stack([a, b, c], 1), np.stack([a, c, d], 1)]) - origin)


def write_ply(path: Path, triangles: Floats) -> None:
    """Write a mesh whose triangles share their corners."""
    corners, index = np.unique(triangles.reshape(-1, 3).round(3), axis=0, return_inverse=True)
    with path.open("w") as file:
        file.write(f"ply\nformat ascii 1.0\nelement vertex {len(corners)}\n")
        file.write("".join(f"property float {axis}\n" for axis in "xyz"))
        file.write(f"element face {len(triangles)}\nproperty list uchar int vertex_indices\n")
        file.write("end_header\n")
        np.savetxt(file, corners, "%.3f")
        np.savetxt(file, index.reshape(-1, 3), "3 %d %d %d")


def links(city: City, rng: np.random.Generator) -> Iterator[tuple[Floats, Floats]]:
    """Yield UAVs in the middle of the area, each with outdoor users around it."""
    west, south, east, north = city.area.bounds
    xy = rng.uniform((west, south), (east, north), (20_000, 2))
    spots = np.column_stack([xy, city.ground_m(xy) + 1.5])
    spots = spots[shapely.contains_xy(city.area, *xy.T) & ~city.is_enclosed(spots)]
    middle = spots[np.hypot(*(spots[:, :2] - spots[:, :2].mean(axis=0)).T) < (east - west) / 4]
    for height_m, under in zip(HEIGHTS_M, middle, strict=False):
        near = spots[np.hypot(*(spots - under)[:, :2].T) < WITHIN_M]
        yield under + np.array([0, 0, height_m - 1.5]), near[rng.permutation(len(near))[:USERS]]


def losses_db(
    rt: Any, scene: Any, materials: dict[str, Any], uav: Floats, users: Floats, frequency_ghz: float
) -> list[Floats]:
    """Return sight, the loss with smooth walls, and the loss by scattering alone."""
    scene.frequency, solver = frequency_ghz * 1e9, rt.PathSolver()
    soil_ghz = min(max(frequency_ghz, 1), 10)
    materials["walls"].conductivity = 0.0462 * frequency_ghz**0.7822
    materials["ground"].relative_permittivity = 15 * soil_ghz**-0.1
    materials["ground"].conductivity = 0.035 * soil_ghz**1.63 * frequency_ghz / soil_ghz
    for name in [*scene.transmitters, *scene.receivers]:
        scene.remove(name)
    scene.add(rt.Transmitter("uav", uav.tolist()))
    for n, user in enumerate(users):
        scene.add(rt.Receiver(f"user{n}", user.tolist()))
    found = []
    for rough in (False, True):
        for material in materials.values():
            material.scattering_coefficient = 0.4 * rough
        paths = solver(
            scene,
            max_depth=4,
            samples_per_src=RAYS,
            refraction=False,
            diffuse_reflection=rough,
            diffraction=not rough,
        )
        power = np.square([np.array(part) for part in paths.a]).sum(axis=(0, 2, 3, 4)) / 2
        kinds = np.array(paths.interactions)[:, :, 0]
        if rough:
            power *= (kinds == rt.InteractionType.DIFFUSE).any(axis=0)
        else:
            found.append(((kinds == 0).all(axis=0) & (power > 0)).any(axis=1).astype(int))
        found.append(-10 * np.log10(np.where(power.any(axis=1), power.sum(axis=1), np.nan)))
    return found


def main() -> None:
    """Write the table."""
    rt = import_module("sionna.rt")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", type=Path)
    parser.add_argument("reference", type=Path)
    given = parser.parse_args()
    city = geoplan.read_scene(**city_files(given.city))._read.city
    origin, scene = np.append(city.area.centroid.coords[0], 0), rt.load_scene()
    materials = {
        name: rt.RadioMaterial(name + "-stuff", 10.0, 5.24) for name in ("walls", "ground")
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, mesh in (("walls", building_triangles), ("ground", ground_triangles)):
            write_ply(path := Path(folder, f"{name}.ply"), mesh(city, origin))
            scene.edit(
                add=rt.SceneObject(fname=str(path), name=name, radio_material=materials[name])
            )
    antenna = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="VH")
    scene.tx_array = scene.rx_array = antenna
    rows = []
    for number, (uav, users) in enumerate(links(city, np.random.default_rng(0))):
        for frequency_ghz in FREQUENCIES_GHZ:
            for some in np.split(users, range(BATCH, len(users), BATCH)):
                found = losses_db(rt, scene, materials, uav - origin, some - origin, frequency_ghz)
                row: dict[str, Any] = {"uav": number, "frequency_ghz": frequency_ghz}
                for end, xyz in (("tx", np.tile(uav, (len(some), 1))), ("rx", some)):
                    row[f"{end}_lon"], row[f"{end}_lat"] = project(xyz[:, :2], city.crs, LONLAT).T
                    row[f"{end}_height_m"] = xyz[:, 2] - city.ground_m(xyz)
                row |= dict(zip(("clear", "loss_db", "diffuse_db"), found, strict=True))
                rows.append(pd.DataFrame(row))
            pd.concat(rows).round(8).to_csv(given.reference, index=False)


if __name__ == "__main__":
    main()
