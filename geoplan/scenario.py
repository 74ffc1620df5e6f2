"""Every setting of a plan: frozen, validated, and laid out as in a scenario file."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from geoplan._version import FORMAT_VERSION
from geoplan.presets import RADIO_PRESETS

Box = tuple[float, float, float, float]


def _share(value: Any) -> Any:
    """Read ``"90%"`` as 0.9. A bare 90 is refused rather than guessed at."""
    try:
        if isinstance(value, str) and value.strip().endswith("%"):
            share = round(float(value.strip()[:-1]) / 100, 12)
        else:
            share = float(value)
    except (TypeError, ValueError):
        share = float("nan")
    if not 0 < share <= 1:
        raise ValueError("write a share above 0 and up to 100%, as 90% or as 0.9")
    return share


Share = Annotated[float, BeforeValidator(_share)]


class Section(BaseModel):
    """A table of a scenario file."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True
    )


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


class Flight(Section):
    """Limits that no planned position breaks."""

    min_height_m: float = Field(30.0, gt=0, le=30_000)
    """Lowest height above the ground."""
    ceiling_m: float = Field(120.0, gt=0, le=30_000)
    """Greatest height above the ground."""
    clearance_m: float = Field(10.0, ge=0, le=500)
    """No obstacle within this distance sideways may be less than this far below."""
    spacing_m: float = Field(20.0, ge=0, le=30_000)
    """Least distance between two UAVs, in three dimensions."""
    avoid_assumed_heights: bool = False
    """Forbid, and not only flag, positions beside a building whose height is assumed."""

    @model_validator(mode="after")
    def _floor_below_ceiling(self) -> Self:
        if self.min_height_m > self.ceiling_m:
            raise ValueError(
                f"the lowest height, {self.min_height_m:g} m, is above the ceiling, "
                f"{self.ceiling_m:g} m; lower --min-height or raise --ceiling"
            )
        return self


class Radio(Section):
    """The radio. A preset fills in every value that is not given."""

    preset: str = "mmwave-28"
    """The starting values."""
    max_range_m: float | None = Field(None, gt=0, le=200_000)
    """Longest slant range at which a UAV serves anyone. `line-of-sight` needs it."""
    channels: int = Field(1, ge=1, le=64)
    """Channels that sectors can use."""
    bandwidth_mhz: float = Field(1.0, gt=0, le=20_000)
    """Width of one channel."""
    max_tx_power_dbm: float = Field(0.0, ge=-50, le=90)
    """Power of one UAV, all its sectors together."""
    max_eirp_dbm: float = Field(0.0, ge=-50, le=120)
    """Limit on one sector's power plus its peak gain."""
    max_sectors: int = Field(1, ge=1, le=32)
    """Most sectors on one UAV."""
    max_elements: int = Field(1, ge=1, le=4096)
    """Antenna elements in one sector. A wider beam uses fewer."""
    user_gain_dbi: float = Field(0.0, ge=-30, le=60)
    """Gain of the user's antenna, towards signal and interference alike."""
    noise_figure_db: float = Field(0.0, ge=0, le=40)
    """Noise figure of the user's receiver."""
    sinr_threshold_db: float = Field(0.0, ge=-30, le=60)
    """Lowest SINR that counts as covered."""
    reliability: Annotated[Share, Field(ge=0.5, lt=1)] = 0.9
    """Chance that shadowing leaves a covered user's SNR above the threshold."""

    @property
    def is_geometric(self) -> bool:
        """Whether a clear line within range is all that counts."""
        return self.preset == "line-of-sight"

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        preset = given.get("preset", "mmwave-28")
        if not isinstance(preset, str) or preset not in RADIO_PRESETS:
            raise ValueError(f"no preset is named {preset!r}; use {' or '.join(RADIO_PRESETS)}")
        return {**RADIO_PRESETS[preset], **given}

    @model_validator(mode="after")
    def _geometric_takes_a_range_alone(self) -> Self:
        if not self.is_geometric:
            return self
        if unused := sorted(self.model_fields_set - {"preset", "max_range_m"}):
            raise ValueError(
                f"line-of-sight has no use for {', '.join(unused)}; "
                "remove that or choose another radio"
            )
        if self.max_range_m is None:
            raise ValueError("line-of-sight needs a range; add, for example, --max-range 250")
        return self


class Demand(Section):
    """The people to serve."""

    height_m: float = Field(1.5, gt=0, le=100)
    """Height of a handset above the ground."""
    active_users: int | None = Field(None, ge=1, le=10_000_000)
    """People who use the network at once, where demand is not points. By default 200 per km²."""
    required_rate_mbps: float = Field(1.0, ge=0)
    """The rate that a user needs to count as served."""
    indoor_users: Literal["keep", "move", "drop"] = "keep"
    """Users inside a building stay indoors, move to the nearest outdoor spot, or are left out."""
    outside_users: Literal["drop", "keep"] | None = None
    """Users off the area are left out or kept. By default, left out only if an area is given."""


class Placement(Section):
    """How positions are chosen."""

    method: Literal["search"] = "search"
    """The placement method."""


class Sectoring(Section):
    """How antennas are pointed."""

    method: Literal["adaptive", "uniform"] = "adaptive"
    """Point each sector at the demand that its UAV sees, or spread them evenly."""


class Power(Section):
    """How power is shared among sectors."""

    method: Literal["optimized", "equal"] = "optimized"
    """Set each sector's power, or split each UAV's budget evenly."""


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


class Scenario(Section):
    """All settings of one plan."""

    format_version: int = Field(FORMAT_VERSION, ge=1, le=FORMAT_VERSION)
    """Version of the file format."""
    uavs: int | None = Field(None, ge=1, le=5000)
    """UAVs to place. With a target, the most to use."""
    target: Share | None = None
    """Share of the demand to cover with the fewest UAVs."""
    objective: Literal["coverage"] = "coverage"
    """What the plan maximizes."""
    effort: Literal["fast", "normal", "thorough"] = "normal"
    """How long to search, counted in iterations."""
    seed: int = Field(0, ge=0, lt=2**63)
    """Seed of every random draw."""
    inputs: Inputs = Inputs()
    flight: Flight = Flight()
    radio: Radio = Radio.model_validate({})
    demand: Demand = Demand()
    placement: Placement = Placement()
    sectoring: Sectoring = Sectoring()
    power: Power = Power()
    fetch: Fetch = Fetch()

    def as_tables(self) -> dict[str, Any]:
        """Return the settings as plain nested values, as a scenario file holds them."""
        tables = self.model_dump(mode="json", exclude_none=True)
        if self.radio.is_geometric:
            tables["radio"] = {key: tables["radio"][key] for key in ("preset", "max_range_m")}
        if self.fetch == Fetch():
            del tables["fetch"]
        return tables
