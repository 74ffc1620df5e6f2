"""The rural macrocell of 3GPP TR 38.901, with its default buildings and streets."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.path_loss._3gpp import clear_or_worse, station_height_m
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Term, Validity
from geoplan.radio.units import wavelength_m
from geoplan.settings import Radio

_BUILDING_M, _STREET_M = 5.0, 20.0
_USER_HEIGHTS_M = (1.0, 10.0)


def _breakpoint_m(radio: Radio, paths: LinkGeometry) -> tuple[Floats, Floats]:
    """Return the ground distance and the slant distance at which the loss steepens."""
    station_m, user_m = station_height_m(paths), np.clip(paths.user_height_m, *_USER_HEIGHTS_M)
    ground_m = 2 * np.pi * station_m * user_m / wavelength_m(radio.frequency_ghz)
    return ground_m, np.hypot(ground_m, station_m - user_m)


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    distance_m, frequency_ghz = np.maximum(paths.distance_m, 1), radio.frequency_ghz
    station_m, user_m = station_height_m(paths), np.clip(paths.user_height_m, *_USER_HEIGHTS_M)
    breakpoint_m, slant_m = _breakpoint_m(radio, paths)
    near_m = np.where(distance_m <= slant_m, distance_m, breakpoint_m)
    clear = (
        20 * np.log10(40 * np.pi * near_m * frequency_ghz / 3)
        + min(0.03 * _BUILDING_M**1.72, 10) * np.log10(near_m)
        - min(0.044 * _BUILDING_M**1.72, 14.77)
        + 0.002 * np.log10(_BUILDING_M) * near_m
        + 40 * np.log10(distance_m / near_m)
    )
    blocked = (
        161.04
        - 7.1 * np.log10(_STREET_M)
        + 7.5 * np.log10(_BUILDING_M)
        - (24.37 - 3.7 * (_BUILDING_M / station_m) ** 2) * np.log10(station_m)
        + (43.42 - 3.1 * np.log10(station_m)) * (np.log10(distance_m) - 3)
        + 20 * np.log10(frequency_ghz)
        - (3.2 * np.log10(11.75 * user_m) ** 2 - 4.97)
    )
    return clear_or_worse(paths.los, clear, blocked)


def _shadowing_db(radio: Radio, paths: LinkGeometry) -> tuple[Term, Term]:
    _, slant_m = _breakpoint_m(radio, paths)
    return np.where(paths.distance_m > slant_m, 6.0, 4.0), 8.0


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=_shadowing_db,
    source="3GPP TR 38.901",
    validity=Validity("TR 38.901 RMa", (0.5, 30), (10, 150), _USER_HEIGHTS_M, 5000),
    uses_heights=True,
)
