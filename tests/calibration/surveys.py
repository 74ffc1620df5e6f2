"""Surveys whose truth is known, worked out without the code that fits them."""

import numpy as np
import pandas as pd
import pyproj
import shapely

from tests.builders import layer

FREQUENCY_GHZ = 3.5


def blocks():
    """Return the library's keywords for a grid of houses, with a crossing in the middle."""
    corners = np.arange(-280, 280, 100)
    houses = [shapely.box(x, y, x + 35, y + 30) for x in corners for y in corners]
    heights = np.random.default_rng(0).uniform(8, 25, len(houses))
    return {
        "buildings": layer(houses, height=heights),
        "area": layer([shapely.box(-300, -300, 300, 300)]),
    }


def friis_db(distance_m):
    return 32.448 + 20 * np.log10(distance_m * FREQUENCY_GHZ)


def outdoors(scene, count, rng):
    west, south, east, north = scene.area.bounds
    xy = rng.uniform((west, south), (east, north), (3 * count, 2))
    return xy[~shapely.intersects_xy(scene.buildings.union_all().buffer(1), *xy.T)][:count]


def middle(scene):
    return np.array(scene.area.envelope.centroid.coords[0])


def survey(scene, tx, rx, rng, clear_db=4.0, blocked_db=15.0, slope=0.0, noise_db=(2.0, 4.0)):
    """Return links between points with heights above the ground, and their loss over free space."""
    tx, rx = np.broadcast_arrays(tx, rx)
    a, b = (np.c_[end[:, :2], scene.ground_elevation(end[:, :2]) + end[:, 2]] for end in (tx, rx))
    los, distance_m = scene.line_of_sight(a, b), np.linalg.norm(a - b, axis=1)
    loss_db = friis_db(distance_m) + np.where(los, clear_db, blocked_db)
    loss_db += slope * np.log10(distance_m / distance_m.min())
    loss_db += np.where(los, *noise_db) * rng.standard_normal(len(a))
    table = {"path_loss_db": loss_db.round(2), "frequency_ghz": FREQUENCY_GHZ}
    to_degrees = pyproj.Transformer.from_crs(scene.crs, 4326, always_xy=True).transform
    for name, end in (("tx", tx), ("rx", rx)):
        lon, lat = np.round(to_degrees(end[:, 0], end[:, 1]), 8)
        table |= {f"{name}_lon": lon, f"{name}_lat": lat, f"{name}_height_m": end[:, 2].round(2)}
    return pd.DataFrame(table)


def drive_test(scene, count=600, seed=0, mast=(0, 0), height_m=35, **truth):
    rng = np.random.default_rng(seed)
    xy = outdoors(scene, count, rng)
    tx = np.append(middle(scene) + mast, height_m)
    return survey(scene, tx, np.c_[xy, np.full(len(xy), 1.5)], rng, **truth)


def flight(scene, count=500, seed=0, **truth):
    """Return the links from a UAV all over the town to one receiver on the ground."""
    rng = np.random.default_rng(seed)
    tx = np.c_[middle(scene) + rng.uniform(-280, 280, (count, 2)), rng.uniform(30, 120, count)]
    return survey(scene, tx, np.append(middle(scene) + np.array([12, 30]), 1.5), rng, **truth)


def as_received(table, sent_dbm, name="rssi_dbm"):
    return table.assign(**{name: sent_dbm - table["path_loss_db"]}).drop(columns="path_loss_db")


def bearings_deg(table):
    ends = (table[name] for name in ("tx_lon", "tx_lat", "rx_lon", "rx_lat"))
    return pyproj.Geod(ellps="WGS84").inv(*ends)[0]


def patches_db(table):
    """Return a smooth pattern on the ground, as trees that the map lacks would cause."""
    return 7 * np.sin(table["rx_lon"] * 900) * np.cos(table["rx_lat"] * 1300)
