"""The site-specific model, whose paths `geoplan.radio.tracing` finds among walls and terrain.

The formula here is only what a typical traced link loses. Ranges for placement come from it.
"""

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Validity
from geoplan.settings import Radio

_TYPICAL_EXCESS_DB = (-1.5, 20.0)


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    excess_db = np.where(paths.los, *_TYPICAL_EXCESS_DB)
    return free_space_loss_db(paths.distance_m, radio.frequency_ghz) + excess_db


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=lambda radio, paths: (4.0, 7.0),
    source="Ray tracing, with the materials of ITU-R P.2040",
    validity=Validity("ray tracing", (0.5, 100)),
    is_traced=True,
)
