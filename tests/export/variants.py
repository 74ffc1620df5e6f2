"""The synthetic plan with more in it: backhaul, or a large fleet."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import shapely

from geoplan.city.frame import Grid


def placed(result, geometries, **columns):
    """Return a layer of geometries given in meters from the area's corner."""
    corner = result.bands["server"].transform @ (0, 100)
    local = gpd.GeoSeries(geometries, crs=result.crs).translate(*corner)
    return gpd.GeoDataFrame(columns, geometry=local.to_crs(4326))


def with_backhaul(result, station="hill", site="yard", donor=False):
    """Feed the first UAV from a station above it, and the second by relay and on a tether.

    The ground is level at 10 m. The station stands off the terrain, its antenna at 187.5 m, and
    the launch site is at 10 m. The UAVs are at 97.5 m and 130 m.
    """
    first, second = result.uavs["id"]
    ends = [[(-20, 100), (100, 100)], [(100, 100), (260, 60)], [(260, 110), (260, 60)]]
    in_band = {"donor": station, "donor_access_power_dbm": None, "donor_load_share": None}
    return replace(
        result,
        summary=result.summary | ({"in_band": in_band} if donor else {}),
        terrain=Grid(np.full((100, 200), 10.0), result.terrain.transform),
        uavs=result.uavs.assign(altitude_amsl_m=[97.5, 130], height_above_launch_m=[-70.0, 120]),
        backhaul=placed(
            result,
            shapely.linestrings(ends),
            **{"from": [str(station), str(first), str(site)], "to": [first, second, second]},
            kind=["station", "relay", "tether"],
            capacity_mbps=[900.0, 700.0, np.nan],
            length_m=[150.0, 168.096, 130.0],
        ),
        stations=placed(
            result,
            shapely.points([(-20, 100), (260, 110)]),
            id=[station, site],
            kind=["station", "launch-site"],
            height_agl_m=[20.0, 0.0],
            altitude_amsl_m=[187.5, 10.0],
            uavs=[2, 1],
        ),
    )


def with_cells(result, server):
    """Give the plan as many UAVs as `server`, of shape (100, 200), counts, at random spots."""
    count = int(np.nanmax(server))
    spots = placed(result, shapely.points(np.random.default_rng(1).uniform(0, 200, (count, 2))))
    uavs = result.uavs.iloc[[0] * count].reset_index(drop=True).assign(id=range(1, count + 1))
    grid = Grid(server.astype(np.float32), result.bands["server"].transform)
    return replace(
        result, uavs=uavs.set_geometry(spots.geometry), bands=result.bands | {"server": grid}
    )
