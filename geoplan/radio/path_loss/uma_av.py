"""The urban macrocell with aerial vehicles of 3GPP TR 36.777, from a 25 m mast to a drone."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.path_loss._3gpp import clear_or_worse, station_height_m
from geoplan.radio.path_loss.uma import uma_loss_db
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Term, Validity
from geoplan.settings import Radio

_MAST_M = 25.0
_AERIAL_FROM_M = 22.5
"""The height above which TR 36.777 replaces TR 38.901."""


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    distance_m, frequency_ghz = np.maximum(paths.distance_m, 1), radio.frequency_ghz
    uav_m, los = station_height_m(paths), paths.los
    d = np.log10(distance_m)
    clear = 28 + 22 * d + 20 * np.log10(frequency_ghz)
    blocked = -17.5 + (46 - 7 * np.log10(uav_m)) * d + 20 * np.log10(40 * np.pi * frequency_ghz / 3)
    low = uma_loss_db(distance_m, los, frequency_ghz, _MAST_M, np.minimum(uav_m, _AERIAL_FROM_M))
    # The blocked fit drops below the clear one on short links, which no obstacle can cause.
    return np.where(uav_m > _AERIAL_FROM_M, clear_or_worse(los, clear, blocked), low)


def _shadowing_db(radio: Radio, paths: LinkGeometry) -> tuple[Term, Term]:
    uav_m = station_height_m(paths)
    return np.where(uav_m > _AERIAL_FROM_M, 4.64 * np.exp(-0.0066 * uav_m), 4.0), 6.0


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=_shadowing_db,
    source="3GPP TR 36.777",
    validity=Validity("TR 36.777 UMa-AV", (0.5, 6), (10, 100), (25, 25), 4000),
    uses_heights=True,
    telling_heights_m=(_AERIAL_FROM_M, _AERIAL_FROM_M + 1e-6),
)
