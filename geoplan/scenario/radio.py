"""Settings of the radio."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from geoplan.presets import RADIO_PRESETS
from geoplan.scenario.base import Section, Share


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
