"""The path-loss models of 3GPP TR 38.901 (table 7.4.1-1) and TR 36.777 (annex B).

Distances are in three dimensions, and heights are above the user's ground.
"""

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio.units import wavelength_m

Height = Floats | float

# TR 38.901's defaults for the rural model.
_BUILDING_M, _STREET_M = 5.0, 20.0
_MAST_M = 25.0
AERIAL_FROM_M = 22.5
"""The height above which TR 36.777 replaces TR 38.901."""


def uma_loss_db(
    distance_m: Floats, los: Bools | bool, frequency_ghz: float, station_m: Height, user_m: Height
) -> Floats:
    """Return the urban macrocell's mean loss, with an environment height of 1 m."""
    d, f = np.log10(distance_m), np.log10(frequency_ghz)
    clear = 28 + 22 * d + 20 * f + 18 * _past_breakpoint(d, frequency_ghz, station_m, user_m)
    blocked = 13.54 + 39.08 * d + 20 * f - 0.6 * (user_m - 1.5)
    return _no_less_than_clear(los, clear, blocked)


def umi_loss_db(
    distance_m: Floats, los: Bools | bool, frequency_ghz: float, station_m: Height, user_m: Height
) -> Floats:
    """Return the street canyon's mean loss."""
    d, f = np.log10(distance_m), np.log10(frequency_ghz)
    clear = 32.4 + 21 * d + 20 * f + 19 * _past_breakpoint(d, frequency_ghz, station_m, user_m)
    blocked = 22.4 + 35.3 * d + 21.3 * f - 0.3 * (user_m - 1.5)
    return _no_less_than_clear(los, clear, blocked)


def _no_less_than_clear(los: Bools | bool, clear_db: Floats, blocked_db: Floats) -> Floats:
    return np.asarray(np.where(los, clear_db, np.maximum(clear_db, blocked_db)))


def _past_breakpoint(
    decades: Floats, frequency_ghz: float, station_m: Height, user_m: Height
) -> Floats:
    """Return by how many decades a slant distance exceeds that of the urban breakpoint."""
    breakpoint_m = 4 * (station_m - 1) * (user_m - 1) / wavelength_m(frequency_ghz)
    return np.asarray(np.maximum(decades - np.log10(np.hypot(breakpoint_m, station_m - user_m)), 0))


def rma_breakpoint_m(frequency_ghz: float, station_m: Height, user_m: Height) -> Height:
    """Return the ground distance at which the rural model steepens."""
    return 2 * np.pi * station_m * user_m / wavelength_m(frequency_ghz)


def rma_loss_db(
    distance_m: Floats, los: Bools | bool, frequency_ghz: float, station_m: Height, user_m: Height
) -> Floats:
    """Return the rural macrocell's mean loss."""
    breakpoint_m = rma_breakpoint_m(frequency_ghz, station_m, user_m)
    is_near = distance_m <= np.hypot(breakpoint_m, station_m - user_m)
    near_m = np.where(is_near, distance_m, breakpoint_m)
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
    return _no_less_than_clear(los, clear, blocked)


def uma_av_loss_db(
    distance_m: Floats, los: Bools | bool, frequency_ghz: float, uav_m: Height
) -> Floats:
    """Return the mean loss between a 25 m mast and a drone."""
    d = np.log10(distance_m)
    clear = 28 + 22 * d + 20 * np.log10(frequency_ghz)
    blocked = -17.5 + (46 - 7 * np.log10(uav_m)) * d + 20 * np.log10(40 * np.pi * frequency_ghz / 3)
    low = uma_loss_db(distance_m, los, frequency_ghz, _MAST_M, np.minimum(uav_m, AERIAL_FROM_M))
    # The blocked fit drops below the clear one on short links, which no obstacle can cause.
    return np.where(uav_m > AERIAL_FROM_M, _no_less_than_clear(los, clear, blocked), low)


def uma_av_los_shadowing_db(uav_m: Height) -> Floats:
    """Return the standard deviation of shadowing on a clear link from a mast to a drone."""
    return np.where(uav_m > AERIAL_FROM_M, 4.64 * np.exp(-0.0066 * uav_m), 4.0)
