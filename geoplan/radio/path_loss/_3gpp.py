"""What the models of 3GPP TR 38.901 (table 7.4.1-1) and TR 36.777 (annex B) share.

Distances are in three dimensions, and heights are above the user's ground. The fits turn to
nonsense far from their ranges, so heights are held within limits.
"""

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio.propagation import STATION_HEIGHTS_M, LinkGeometry, Term
from geoplan.radio.units import wavelength_m


def station_height_m(paths: LinkGeometry) -> Floats:
    """Return the height of each link's UAV."""
    return np.asarray(np.clip(paths.rise_m + paths.user_height_m, *STATION_HEIGHTS_M))


def clear_or_worse(los: Bools | bool, clear_db: Floats, blocked_db: Floats) -> Floats:
    """Return each link's loss. A blocked link loses no less than a clear one."""
    return np.asarray(np.where(los, clear_db, np.maximum(clear_db, blocked_db)))


def past_breakpoint(decades: Floats, frequency_ghz: float, station_m: Term, user_m: Term) -> Floats:
    """Return by how many decades a slant distance exceeds that of the urban breakpoint."""
    breakpoint_m = 4 * (station_m - 1) * (user_m - 1) / wavelength_m(frequency_ghz)
    return np.asarray(np.maximum(decades - np.log10(np.hypot(breakpoint_m, station_m - user_m)), 0))
