"""The urban microcell, or street canyon, of 3GPP TR 38.901."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.path_loss._3gpp import clear_or_worse, past_breakpoint, station_height_m
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Validity
from geoplan.settings import Radio

_USER_HEIGHTS_M = (1.5, 22.5)


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    station_m, user_m = station_height_m(paths), np.clip(paths.user_height_m, *_USER_HEIGHTS_M)
    d, f = np.log10(np.maximum(paths.distance_m, 1)), np.log10(radio.frequency_ghz)
    beyond = past_breakpoint(d, radio.frequency_ghz, station_m, user_m)
    clear = 32.4 + 21 * d + 20 * f + 19 * beyond
    blocked = 22.4 + 35.3 * d + 21.3 * f - 0.3 * (user_m - 1.5)
    return clear_or_worse(paths.los, clear, blocked)


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=lambda radio, paths: (4.0, 7.82),
    source="3GPP TR 38.901",
    validity=Validity("TR 38.901 UMi", (0.5, 100), (10, 10), _USER_HEIGHTS_M, 5000),
    uses_heights=True,
)
