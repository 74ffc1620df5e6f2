"""Hold each path-loss model against a ray tracer's reference, and time our own tracer.

python benchmarks/propagation.py CITY_DIR REFERENCE.csv

The reference is as `sionna_reference.py` writes it. Set NUMBA_NUM_THREADS=1 to time one core.
"""

import argparse
import logging
import time
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from cities import city_files

import geoplan
from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, project
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.propagation import MODELS

PRESETS = {0.7: "lte-700", 3.5: "nr-3.5", 28.0: "mmwave-28"}
CAP_DB = 50.0
"""Both sides count as no worse than this over free space."""
USERS = 10_000


def errors_db(scene: geoplan.Scene, links: pd.DataFrame, model: str) -> Floats:
    """Return the model's loss less the reference's, for links of one frequency."""
    ends, frequency_ghz = [], float(links["frequency_ghz"].iloc[0])
    for end in ("tx", "rx"):
        xy = project(links[[f"{end}_lon", f"{end}_lat"]].to_numpy(), LONLAT, scene.crs)
        ends.append(np.column_stack([xy, scene.ground_elevation(xy) + links[f"{end}_height_m"]]))
    options = {"radio": PRESETS[frequency_ghz], "set": {"radio.gas_db_per_km": 0}}
    loss_db = scene.path_loss_db(ends[0], ends[1], propagation=model, **options)
    power = (10 ** (-links[["loss_db", "diffuse_db"]] / 10)).sum(axis=1).clip(1e-99)
    cap_db = free_space_loss_db(np.linalg.norm(ends[0] - ends[1], axis=1), frequency_ghz) + CAP_DB
    reference_db = -10 * np.log10(power.to_numpy())
    return np.asarray(np.minimum(loss_db, cap_db) - np.minimum(reference_db, cap_db))


def seconds(scene: geoplan.Scene) -> list[float]:
    """Return the time of a first UAV to users all over the area, and that of another UAV."""
    bounds = scene.area.bounds
    xy = np.random.default_rng(0).uniform(bounds[:2], bounds[2:], (5 * USERS, 2))
    built = shapely.STRtree(scene.buildings.geometry).query(shapely.points(xy), "intersects")[0]
    xy = np.delete(xy, built, axis=0)[:USERS]
    users, taken = np.column_stack([xy, scene.ground_elevation(xy) + 1.5]), []
    for under in users[np.argsort(np.hypot(*(xy - xy.mean(axis=0)).T))[[0, 300]]]:
        start = time.perf_counter()
        scene.path_loss_db(under + np.array([0, 0, 100]), users, propagation="ray-traced")
        taken.append(time.perf_counter() - start)
    return taken


def main() -> None:
    """Print each model's errors, at each frequency in turn."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("city", type=Path)
    parser.add_argument("reference", type=Path)
    given = parser.parse_args()
    logging.disable(logging.WARNING)  # Most models are out of their range here.
    scene, table = geoplan.read_scene(**city_files(given.city)), pd.read_csv(given.reference)
    for model in MODELS:
        error_db = pd.concat(
            pd.Series(errors_db(scene, links, model), links.index)
            for _, links in table.groupby("frequency_ghz")
        )
        words = []
        for name, clear in (("blocked", 0), ("clear", 1)):
            own = error_db[table["clear"] == clear].groupby(table["frequency_ghz"])
            rmse = " / ".join(f"{np.sqrt(np.mean(each**2)):.1f}" for _, each in own)
            bias = " / ".join(f"{each.mean():+.1f}" for _, each in own)
            words.append(f"{name} RMSE {rmse}, bias {bias}")
        print(f"{model:11} {'; '.join(words)}")
    first, second = seconds(geoplan.read_scene(**city_files(given.city)))
    print(f"One UAV to {USERS:,} users: {first:.2f} s; another to the same: {second:.2f} s")


if __name__ == "__main__":
    main()
