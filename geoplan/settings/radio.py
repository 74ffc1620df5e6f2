"""Settings of the radio, and its presets. docs/radio.md gives the source of each preset value."""

from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, model_validator

from geoplan._runtime.registry import Registry
from geoplan.settings.base import OneOf, Option, Section, Share
from geoplan.settings.calibration import Calibration

PATH_LOSS_MODELS: Registry[Any] = Registry("geoplan.radio.path_loss", "MODEL")

_NAMES = ("mmwave-28", "mmwave-60", "nr-3.5", "lte-700")
_BY_PRESET: dict[str, tuple[Any, ...]] = {
    "frequency_ghz": (28.0, 60.0, 3.5, 0.7),
    "channels": (4, 4, 2, 1),
    "bandwidth_mhz": (100.0, 2160.0, 40.0, 10.0),
    "downlink_share": (0.74, 0.5, 0.74, 1.0),
    "max_tx_power_dbm": (33.0, 23.5, 37.0, 37.0),
    "max_eirp_dbm": (55.0, 40.0, 50.0, 47.0),
    "max_sectors": (8, 4, 3, 3),
    "antenna": ("array", "steered", "array", "array"),
    "max_elements": (64, 177, 16, 2),
    "user_gain_dbi": (5.0, 22.5, 0.0, 0.0),
    "noise_figure_db": (9.0, 7.0, 7.0, 9.0),
    "sinr_threshold_db": (-3.0, 7.5, -5.0, -5.0),
    "path_loss": ("mmwave-28", "free-space", "free-space", "free-space"),
    "excess_los_db": (0.0, 0.0, 1.0, 0.6),
    "excess_nlos_db": (29.0, 40.0, 21.5, 17.0),
    "blocked_is_lost": (False, True, False, False),
    "shadowing_nlos_db": (None, None, 11.0, 14.0),
    "shannon_share": (0.6, 0.2, 0.6, 0.6),
    "max_efficiency_bps_per_hz": (4.4, 1.67, 4.4, 4.4),
    "user_tx_power_dbm": (18.0, 17.5, 23.0, 23.0),
    "uplink_bandwidth_mhz": (20.0, 2160.0, 5.0, 1.4),
    "uav_noise_figure_db": (7.0, 7.0, 5.0, 5.0),
    "uplink_threshold_db": (-3.0, 7.5, -5.0, -5.0),
}

RADIO_PRESETS: dict[str, dict[str, Any]] = {
    name: {key: values[n] for key, values in _BY_PRESET.items()} for n, name in enumerate(_NAMES)
} | {"line-of-sight": {}}


def preset_values(preset: str, path_loss: object = None) -> dict[str, Any]:
    """Return what a preset fills in. Its spread is its own model's error, and fits no other."""
    values = RADIO_PRESETS.get(preset, {})
    if path_loss in (None, values.get("path_loss")):
        return values
    return {key: value for key, value in values.items() if key != "shadowing_nlos_db"}


class Pattern(NamedTuple):
    """A measured antenna: its gain, and two cuts of (angle in degrees, dB below that gain)."""

    name: str
    gain_dbi: float
    horizontal: tuple[tuple[float, float], ...]
    """Clockwise from the front, seen from above."""
    vertical: tuple[tuple[float, float], ...]
    """From the horizon in front, through straight down at 90°."""


class Radio(Section):
    """The radio. A preset fills in every value that is not given."""

    preset: Annotated[str, OneOf(RADIO_PRESETS), Option("PRESET", "radio", keyword="radio")] = (
        "mmwave-28"
    )
    """The radio's starting values."""
    max_range_m: Annotated[float | None, Option("M", "radio")] = Field(None, gt=0, le=200_000)
    """Longest slant range at which a UAV serves anyone. `line-of-sight` needs it."""
    frequency_ghz: float = Field(28.0, ge=0.1, le=300)
    """Carrier frequency."""
    channels: int = Field(1, ge=1, le=64)
    """Channels that sectors can use."""
    bandwidth_mhz: float = Field(1.0, gt=0, le=20_000)
    """Width of one channel."""
    downlink_share: Share = 1.0
    """The downlink's part of the time: less than 1 for TDD; 1 for FDD, with a paired uplink."""
    max_tx_power_dbm: float = Field(0.0, ge=-50, le=90)
    """Power of one UAV, all its sectors together."""
    max_eirp_dbm: float = Field(0.0, ge=-50, le=120)
    """Limit on one sector's power plus its peak gain."""
    max_sectors: int = Field(1, ge=1, le=32)
    """Most sectors on one UAV."""
    antenna: Literal["array", "3gpp", "steered"] = "array"
    """Each sector's pattern, unless `inputs.antenna_file` gives a measured one."""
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
    path_loss: Annotated[
        str, OneOf(PATH_LOSS_MODELS), Option("NAME", "radio", keyword="propagation")
    ] = "mmwave-28"
    """The model of mean loss. By default, the preset's."""
    excess_los_db: float = Field(0.0, ge=0, le=100)
    """What `free-space` adds to a clear link."""
    excess_nlos_db: float = Field(0.0, ge=0, le=200)
    """What `free-space` adds to a blocked link."""
    wall_material: Literal["concrete", "brick", "glass", "marble", "wood", "metal"] = "concrete"
    """What `ray-traced` takes every wall to be made of."""
    ground_material: Literal["very-dry", "medium-dry", "wet", "concrete"] = "medium-dry"
    """What `ray-traced` takes the ground to be."""
    scattering_coefficient: float = Field(0.4, ge=0, le=1)
    """How rough `ray-traced` takes walls to be: the scattered field over the reflected one."""
    blocked_is_lost: bool = False
    """Whether a blocked link carries nothing but what `diffraction` lets through."""
    shadowing_los_db: float | None = Field(None, ge=0, le=30)
    """Standard deviation of shadowing on a clear link, in place of the model's."""
    shadowing_nlos_db: float | None = Field(None, ge=0, le=30)
    """The same on a blocked link. A preset's value holds only under the preset's own model."""
    gas_db_per_km: float | None = Field(None, ge=0, le=1000)
    """Absorption by the air, in place of that of the standard atmosphere at sea level."""
    rain_mm_per_h: float = Field(0.0, ge=0, le=300)
    """Rain along the whole of every link."""
    polarization: Literal["horizontal", "vertical", "circular"] = "horizontal"
    """Matters only in rain."""
    diffraction: bool = False
    """Whether each link's worst knife edge counts. It takes a second, slower ray."""
    earth_curvature: bool = True
    """Whether the earth's bulge can block links longer than 2 km."""
    foliage: Literal["weissberger", "opaque"] = "weissberger"
    """Whether a canopy weakens a link by its depth, or blocks it like a wall."""
    entry_loss: Literal["low", "high", "high-v19"] = "low"
    """The outer walls around indoor users: plain glass, or coated glass and more concrete."""
    indoor_depth_m: float = Field(8.3, ge=0, le=200)
    """How far indoor users are from the outer wall."""
    shannon_share: float = Field(0.6, gt=0, le=1)
    """Share of the Shannon capacity that the downlink achieves."""
    max_efficiency_bps_per_hz: float = Field(4.4, gt=0, le=30)
    """Cap on the downlink's spectral efficiency."""
    uplink: bool = True
    """Whether a covered user must also be heard by the UAV."""
    user_tx_power_dbm: float = Field(23.0, ge=-50, le=90)
    """Power into the user's antenna."""
    uplink_bandwidth_mhz: float = Field(1.0, gt=0, le=20_000)
    """Width over which a user at the cell's edge spreads that power."""
    uav_noise_figure_db: float = Field(0.0, ge=0, le=40)
    """Noise figure of the UAV's receiver."""
    uplink_threshold_db: float = Field(0.0, ge=-30, le=60)
    """Lowest SNR at which the UAV hears a user."""

    # Not a setting: it is read from `inputs.antenna_file`, and never saved.
    _pattern: Pattern | None = PrivateAttr(None)

    @property
    def pattern(self) -> Pattern | None:
        """The measured antenna, once its file has been read."""
        return self._pattern

    def with_pattern(self, pattern: Pattern | None) -> Self:
        """Return this radio with a measured antenna on every sector."""
        radio = self.model_copy()
        radio._pattern = pattern
        return radio

    # Nor are these. The first is read from `inputs.calibration`.
    _calibration: Calibration | None = PrivateAttr(None)
    _names_its_model: bool = PrivateAttr(False)

    @property
    def calibration(self) -> Calibration | None:
        """The fit to measurements, once read. A copy with another `path_loss` has none."""
        own = self._calibration
        return own if own is not None and own.model == self.path_loss else None

    def with_calibration(self, calibration: Calibration | None) -> Self:
        """Return this radio with its model's losses corrected, or with None, as they were."""
        radio = self.model_copy()
        radio._calibration = calibration
        return radio

    @property
    def names_its_model(self) -> bool:
        """Whether an option chose `path_loss`, so that a calibration may not choose another."""
        return self._names_its_model

    def with_named_model(self) -> Self:
        """Return this radio with `names_its_model` set."""
        radio = self.model_copy()
        radio._names_its_model = True
        return radio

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
            raise ValueError(f"no preset is named {preset!r}; use {', '.join(RADIO_PRESETS)}")
        return {**preset_values(preset, given.get("path_loss")), **given}

    @model_validator(mode="after")
    def _blocking_does_not_help(self) -> Self:
        if self.excess_nlos_db < self.excess_los_db:
            raise ValueError("excess_nlos_db is below excess_los_db; raise it or lower the other")
        return self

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
