"""Settings for reading and downloading data."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from geoplan.settings.base import Option, Section

Box = tuple[float, float, float, float]


class Inputs(Section):
    """The files to read, and how to read them."""

    buildings: Annotated[Path | None, Option("FILE", "scene")] = None
    """Building footprints with heights."""
    dtm: Annotated[Path | tuple[Path, ...] | None, Option("FILE", "scene")] = None
    """Terrain: a raster, tiles or a folder of them, or spot heights. Without it, flat at 0 m."""
    dsm: Annotated[Path | None, Option("FILE", "scene")] = None
    """A raster of the elevation of roofs, trees and ground."""
    building_heights: Annotated[Path | None, Option("FILE", "scene")] = None
    """A raster of building heights above the ground."""
    canopy: Annotated[Path | None, Option("FILE", "scene")] = None
    """A raster of tree heights above the ground."""
    area: Annotated[Box | Path | None, Option("FILE|W,S,E,N", "scene")] = None
    """Where people need service: a polygon file, or west, south, east, north in degrees.
    By default, the footprints' hull."""
    exclude: Annotated[Path | None, Option("FILE", "scene")] = None
    """Polygons, such as water, to take out of the area."""
    users: Annotated[Path | None, Option("FILE", "users")] = None
    """The demand: points, polygons or a density raster. By default, all outdoor ground."""
    flight_area: Annotated[Box | Path | None, Option("FILE|W,S,E,N", "flight")] = None
    """Where UAVs may hover: a polygon file or a box. By default, the area."""
    no_fly: Annotated[Path | tuple[Path, ...] | None, Option("FILE", "flight")] = None
    """Zones that no UAV may enter, and local ceilings, in one file or several."""
    sites: Annotated[Path | None, Option("FILE", "sites")] = None
    """UAV positions to score: points with `height_agl_m` or `altitude_amsl_m`."""
    sectors: Annotated[Path | None, Option("FILE", "sectors")] = None
    """The sites' sectors, one a row, to score as they stand. Without it they are pointed anew."""
    fixed_sites: Annotated[Path | None, Option("FILE", "task sites")] = None
    """Sites that are there already, such as masts. They serve and interfere, and are not flown."""
    antenna_file: Annotated[Path | None, Option("FILE", "radio")] = None
    """A vendor's antenna pattern in MSI/Planet format, for every sector."""
    ground_stations: Annotated[Path | None, Option("FILE", "backhaul")] = None
    """Points with `id` and `height_agl_m`, to which every UAV must have a chain of clear hops."""
    launch_sites: Annotated[Path | None, Option("FILE", "backhaul")] = None
    """Points to which UAVs are tethered, one UAV to each at most."""
    layer: Annotated[str | None, Option("NAME", "scene")] = None
    """The layer of the buildings file to read."""
    height_column: Annotated[str | None, Option("NAME", "scene")] = None
    """The column that holds building heights."""
    height_unit: Annotated[Literal["m", "ft"] | None, Option("", "scene")] = None
    """The unit of building heights that state none."""
    height_reference: Annotated[Literal["ground", "absolute"] | None, Option("", "scene")] = None
    """Whether the height column counts from the ground or holds roof elevations."""
    ground_column: Annotated[str | None, Option("NAME", "scene")] = None
    """The column of ground elevations to subtract from roof elevations."""
    storey_height_m: Annotated[float, Option("M", "scene")] = Field(3.0, ge=1, le=10)
    """The height of one storey."""
    default_height_m: Annotated[float | None, Option("M", "scene")] = Field(None, gt=0, le=1000)
    """The height of buildings that have none."""
    buildings_crs: Annotated[str | None, Option("CRS", "scene")] = None
    """The CRS of the buildings, if their file names none or a wrong one."""
    dtm_crs: Annotated[str | None, Option("CRS", "scene")] = None
    """The CRS of the terrain, if its file names none or a wrong one."""
    dtm_unit: Annotated[Literal["m", "ft"] | None, Option("", "scene")] = None
    """The unit of the terrain's elevations."""
    surface_crs: Annotated[str | None, Option("CRS", "scene")] = None
    """The CRS of the DSM, building-height and canopy rasters, if they name none."""
    surface_unit: Annotated[Literal["m", "ft"] | None, Option("", "scene")] = None
    """The unit of the DSM, building-height and canopy rasters."""
    area_crs: Annotated[str | None, Option("CRS", "scene")] = None
    """The CRS of the area, exclusion, flight-area and no-fly files, if they name none."""
    users_crs: Annotated[str | None, Option("CRS", "users")] = None
    """The CRS of the users, if their file names none or a wrong one."""
    sites_crs: Annotated[str | None, Option("CRS", "task sites")] = None
    """The CRS of sites, if their file names none or a wrong one."""
    users_layer: Annotated[str | None, Option("NAME", "users")] = None
    """The layer or sheet of the users file to read."""
    x_column: Annotated[str | None, Option("NAME", "scene")] = None
    """The column of a table that holds longitudes or eastings."""
    y_column: Annotated[str | None, Option("NAME", "scene")] = None
    """The column of a table that holds latitudes or northings."""
    weight_column: Annotated[str | None, Option("NAME", "users")] = None
    """The column of the users file that says how many people each feature stands for."""
    rate_column: Annotated[str | None, Option("NAME", "users")] = None
    """The column of the users file that holds required rates, in Mbit/s."""
    encoding: Annotated[str | None, Option("NAME", "scene")] = None
    """The encoding of text files that mark none, such as cp1252."""
    decimal: Annotated[Literal[".", ","] | None, Option("", "scene")] = None
    """The decimal mark of tables in which it is ambiguous."""
    credit: Annotated[str | None, Option("TEXT", groups="")] = None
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
