"""Settings for reading and downloading data."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from geoplan.settings.base import Section

Box = tuple[float, float, float, float]


class Inputs(Section):
    """The files to read, and how to read them."""

    buildings: Path | None = None
    """Building footprints with heights."""
    dtm: Path | tuple[Path, ...] | None = None
    """Terrain: a raster, a list or folder of tiles, or spot heights. Without it, flat at 0 m."""
    dsm: Path | None = None
    """A raster of the elevation of roofs, trees and ground."""
    building_heights: Path | None = None
    """A raster of building heights above the ground."""
    canopy: Path | None = None
    """A raster of tree heights above the ground."""
    area: Box | Path | None = None
    """Where people need service: a polygon file, or west, south, east, north in degrees."""
    exclude: Path | None = None
    """Polygons, such as water, to take out of the area."""
    users: Path | None = None
    """The demand: points, polygons or a density raster. By default, all outdoor ground."""
    flight_area: Box | Path | None = None
    """Where UAVs may hover: a polygon file or a box. By default, the area."""
    no_fly: Path | tuple[Path, ...] | None = None
    """Zones that no UAV may enter, and local ceilings: one file or a list."""
    sites: Path | None = None
    """The deployment that `evaluate` scores."""
    fixed_sites: Path | None = None
    """Sites that are there already. They serve and interfere; new UAVs go around them."""
    antenna_file: Path | None = None
    """A vendor's antenna pattern in MSI/Planet format, for every sector."""
    ground_stations: Path | None = None
    """Points with `id` and `height_agl_m`, to which every UAV must have a chain of clear hops."""
    launch_sites: Path | None = None
    """Points to which UAVs are tethered, one UAV to each at most."""
    layer: str | None = None
    """The layer of the buildings file to read."""
    height_column: str | None = None
    """The column that holds building heights."""
    height_unit: Literal["m", "ft"] | None = None
    """The unit of building heights that state none."""
    height_reference: Literal["ground", "absolute"] | None = None
    """Whether the height column counts from the ground or holds roof elevations."""
    ground_column: str | None = None
    """The column of ground elevations to subtract from roof elevations."""
    storey_height_m: float = Field(3.0, ge=1, le=10)
    """The height of one storey."""
    default_height_m: float | None = Field(None, gt=0, le=1000)
    """The height of buildings that have none."""
    buildings_crs: str | None = None
    """The CRS of the buildings, if their file names none or a wrong one."""
    dtm_crs: str | None = None
    """The CRS of the terrain, if its file names none or a wrong one."""
    dtm_unit: Literal["m", "ft"] | None = None
    """The unit of the terrain's elevations."""
    surface_crs: str | None = None
    """The CRS of the DSM, building-height and canopy rasters, if they name none."""
    surface_unit: Literal["m", "ft"] | None = None
    """The unit of the DSM, building-height and canopy rasters."""
    area_crs: str | None = None
    """The CRS of the area, exclusion, flight-area and no-fly files, if they name none."""
    users_crs: str | None = None
    """The CRS of the users, if their file names none or a wrong one."""
    sites_crs: str | None = None
    """The CRS of sites, if their file names none or a wrong one."""
    users_layer: str | None = None
    """The layer or sheet of the users file to read."""
    x_column: str | None = None
    """The column of a table that holds longitudes or eastings."""
    y_column: str | None = None
    """The column of a table that holds latitudes or northings."""
    weight_column: str | None = None
    """The column of the users file that says how many people each feature stands for."""
    rate_column: str | None = None
    """The column of the users file that holds required rates, in Mbit/s."""
    encoding: str | None = None
    """The encoding of text files that mark none, such as cp1252."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark of tables in which it is ambiguous."""
    credit: str | None = None
    """Whom to credit for the data, on maps and in reports."""


class Fetch(Section):
    """Where `geoplan fetch` downloads from. No other command uses the network."""

    overpass_url: str = "https://overpass-api.de/api/interpreter"
    """The Overpass endpoint for footprints."""
    terrain_url: str = "https://s3.amazonaws.com/elevation-tiles-prod/terrarium/{z}/{x}/{y}.png"
    """The address of Terrarium elevation tiles."""
    timeout_s: float = Field(120.0, gt=0, le=3600)
    """How long to wait for one reply."""
    retries: int = Field(3, ge=0, le=10)
    """How often to ask again when a service is busy."""
    wait_s: float = Field(30.0, ge=0, le=600)
    """How long to wait before asking again, unless the service says."""
    cache: Path | None = None
    """The folder for downloads. By default, the user's cache folder."""
