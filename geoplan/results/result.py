"""The plain record of a finished plan: all that is saved, and all that is read back."""

from dataclasses import dataclass, field

import geopandas as gpd
import pyproj

from geoplan.city.grid import Grid
from geoplan.network.deployment import Deployment
from geoplan.results.summary import Summary
from geoplan.settings import Scenario

BANDS = ("server", "line_of_sight", "rx_power_dbm", "sinr_db", "rate_mbps")
_OF_THE_PLAN = ("uavs", "sectors", "coverage", "users", "backhaul", "stations")
LAYERS = (*_OF_THE_PLAN, "area", "buildings", "airspace")


@dataclass(frozen=True, eq=False)
class Result:
    """A plan that needs none of its inputs. Vector layers are in longitude and latitude."""

    scenario: Scenario
    summary: Summary
    """The content of summary.json: plain values, with None for what does not apply."""
    uavs: gpd.GeoDataFrame
    """One point a UAV."""
    sectors: gpd.GeoDataFrame
    """The main lobes' footprints on the ground. Empty for the line-of-sight radio."""
    coverage: gpd.GeoDataFrame
    """Who serves where: one multipolygon a UAV, and one, with no `uav`, for the holes."""
    users: gpd.GeoDataFrame | None
    """Each user's service, when the demand is points."""
    area: gpd.GeoDataFrame
    buildings: gpd.GeoDataFrame
    airspace: gpd.GeoDataFrame
    """The flight area and the no-fly zones."""
    crs: pyproj.CRS
    """The local metric CRS of the grids."""
    bands: dict[str, Grid]
    """`BANDS`, on one north-up grid; NaN indoors, off the area and where they do not apply.

    `server` counts the rows of `uavs` from 1, with 0 for a hole.
    """
    terrain: Grid | None
    """Ground elevation in meters on a north-up grid, or None where the ground is flat."""
    obstacles: Grid | None = None
    """Height above ground of obstacles that came as rasters, on a north-up grid."""
    backhaul: gpd.GeoDataFrame | None = None
    """Hops and cables, when there are ground stations or launch sites."""
    stations: gpd.GeoDataFrame | None = None
    """Those stations and launch sites."""
    deployment: Deployment | None = None
    """In `crs`, with no rounding. A plan of format 1 has only its layers."""
    attached: dict[str, gpd.GeoDataFrame] = field(default_factory=dict)
    """Inputs that came from memory, by their setting's name, to be saved with the plan."""
