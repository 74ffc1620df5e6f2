"""The paths of one link, one by one."""

from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT, grid_north_deg, project
from geoplan.network.traced_channel import TracedChannel
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.tracing.tally import FLOOR, KINDS, SCATTERING
from geoplan.radio.units import to_db

_MOST_PATHS = 4096


def traced_paths(channel: TracedChannel, uav: Floats, user: Floats) -> list[dict[str, Any]]:
    """Return a link's paths, strongest first. Scattering and the floor have no single way."""
    tally, compared_m = channel.tally(uav, user[None], _MOST_PATHS)
    count, by_kind = int(tally.way_count[0]), tally.by_kind[0]
    found = [
        (int(kind), gain, way[np.isfinite(way[:, 0])])
        for (kind, gain), way in zip(tally.way_figures[:count], tally.ways, strict=False)
    ]
    found += [(kind, by_kind[kind], np.empty((0, 3))) for kind in (SCATTERING, FLOOR)]
    distance_m = np.array(np.linalg.norm(uav - user))
    free_db = free_space_loss_db(distance_m, channel.radio.frequency_ghz)
    return [
        {
            "kind": KINDS[kind],
            "loss_db": float(free_db - to_db(gain * compared_m[0] ** 2)),
            "share": float(gain / by_kind.sum()),
            **_way(channel, way),
        }
        for kind, gain, way in sorted(found, key=lambda path: -path[1])
        if gain > 0
    ]


def _way(channel: TracedChannel, way: Floats) -> dict[str, Any]:
    if not len(way):
        return dict.fromkeys(("length_m", "azimuth_deg", "elevation_deg", "points"))
    crs, (east, north, up) = channel.city.crs, way[1] - way[0]
    azimuth_deg = np.degrees(np.arctan2(east, north)) + grid_north_deg(way[:1, :2], crs)[0]
    return {
        "length_m": float(np.linalg.norm(np.diff(way, axis=0), axis=1).sum()),
        "azimuth_deg": float(azimuth_deg % 360),
        "elevation_deg": float(np.degrees(np.arctan2(up, np.hypot(east, north)))),
        "points": np.column_stack([project(way[:, :2], crs, LONLAT), way[:, 2]]).tolist(),
    }
