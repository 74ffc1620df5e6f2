"""The urban macrocell of 3GPP TR 38.901."""

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio.path_loss._3gpp import clear_or_worse, past_breakpoint, station_height_m
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Term, Validity
from geoplan.settings import Radio

_USER_HEIGHTS_M = (1.5, 22.5)


def uma_loss_db(
    distance_m: Floats, los: Bools | bool, frequency_ghz: float, station_m: Term, user_m: Term
) -> Floats:
    """Return the urban macrocell's mean loss, with an environment height of 1 m."""
    d, f = np.log10(distance_m), np.log10(frequency_ghz)
    clear = 28 + 22 * d + 20 * f + 18 * past_breakpoint(d, frequency_ghz, station_m, user_m)
    blocked = 13.54 + 39.08 * d + 20 * f - 0.6 * (user_m - 1.5)
    return clear_or_worse(los, clear, blocked)


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    heights_m = station_height_m(paths), np.clip(paths.user_height_m, *_USER_HEIGHTS_M)
    return uma_loss_db(np.maximum(paths.distance_m, 1), paths.los, radio.frequency_ghz, *heights_m)


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=lambda radio, paths: (4.0, 6.0),
    source="3GPP TR 38.901",
    validity=Validity("TR 38.901 UMa", (0.5, 100), (25, 25), _USER_HEIGHTS_M, 5000),
    uses_heights=True,
)
