"""What `geoplan calibrate` found, as its file holds it. docs/calibration.md explains each part."""

from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from geoplan.settings.base import Section

CALIBRATION_VERSION = 1

_Longitude = Annotated[float, Field(ge=-180, le=180)]
_Latitude = Annotated[float, Field(ge=-90, le=90)]
_Height = Annotated[float, Field(ge=0, le=30_000)]
_Weight = Annotated[float, Field(ge=-1e4, le=1e4)]


class Parameters(Section):
    """What is changed in a model's loss between any two positions. The defaults change nothing."""

    level_db: float = Field(0.0, ge=-100, le=200)
    """Added to every link."""
    slope_db_per_decade: float = Field(0.0, ge=-10, le=30)
    """Added for each tenfold of distance from `near_m` to `far_m`, and no further."""
    near_m: float = Field(1.0, ge=1)
    far_m: float = Field(1.0, ge=1)
    blocked_db: float = Field(0.0, ge=0, le=60)
    """Added to a blocked link."""
    excess_share: float = Field(1.0, ge=0, le=1.5)
    """How much is real of what the model takes from a blocked link beyond free space."""
    most_excess_db: float = Field(0.0, ge=0, le=1000)
    """The most of that which was measured. Any more counts in full."""
    depth_db: float = Field(0.0, ge=0, le=40)
    """Added to a blocked link, times log10(1 + depth / 5 m), by its depth under the worst edge."""
    typical_depth_m: float = Field(0.0, ge=0)
    most_depth_m: float = Field(0.0, ge=0)
    """The greatest depth that was measured. A greater one counts as this."""
    spread_los_db: float | None = Field(None, ge=0, le=30)
    """The error on held-out clear links, which becomes their shadowing."""
    spread_nlos_db: float | None = Field(None, ge=0, le=30)
    """The same for blocked links, if any were measured."""

    @model_validator(mode="after")
    def _near_before_far(self) -> Self:
        if self.near_m > self.far_m:
            raise ValueError("near_m is beyond far_m")
        return self


class Residuals(Section):
    """What the parameters miss around one fixed transmitter. It holds for that spot alone."""

    lon: _Longitude
    lat: _Latitude
    height_agl_m: _Height
    range_m: float = Field(gt=0)
    """The distance at which residuals correlate by 1/e."""
    limit_db: float = Field(ge=0, le=100)
    """No residual is larger, either way."""
    knots: tuple[tuple[_Longitude, _Latitude, _Height, _Weight], ...] = Field(
        min_length=1, max_length=5000
    )
    """Longitude, latitude, height above the ground, and kriging weight."""


class Errors(Section):
    """Root mean square errors on points that the fit did not see."""

    held_out: Literal["check file", "blocks"]
    points: int = Field(ge=1)
    rmse_before_db: float = Field(ge=0)
    """Of the plain model, with an offset for each cell of unknown power."""
    rmse_parameters_db: float = Field(ge=0)
    """With the parameters, which is all that a new position gets."""
    rmse_after_db: float = Field(ge=0)
    """With the transmitters' residuals too."""


class Calibration(Section):
    """A path-loss model's fit to measurements."""

    geoplan_calibration: Literal[1]
    """The version of the file's format."""
    model: str
    """The `radio.path_loss` that was fitted."""
    model_settings: dict[str, float | bool | str]
    """The settings of the radio that shaped that model's losses."""
    frequency_ghz: float = Field(ge=0.1, le=300)
    lon: _Longitude
    lat: _Latitude
    """The middle of the measurements."""
    upper_heights_m: tuple[_Height, _Height]
    """The least and greatest height above the ground of the links' upper ends."""
    lower_heights_m: tuple[_Height, _Height]
    measurements: int = Field(ge=1)
    level_is_measured: bool
    """False if no transmitter's power was known, so that the level is still the model's."""
    parameters: Parameters
    errors: Errors
    residuals: tuple[Residuals, ...] = ()

    _file: tuple[str, bytes] = PrivateAttr(("", b""))

    @property
    def file(self) -> tuple[str, bytes]:
        """The name and the content of the file that it was read from, for a plan to keep."""
        return self._file

    def read_from(self, name: str, content: bytes) -> Self:
        """Return this calibration with its file."""
        calibration = self.model_copy()
        calibration._file = name, content
        return calibration
