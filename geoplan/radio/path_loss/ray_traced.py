"""The site-specific model: free space, plus what `geoplan.radio.tracing` finds for each link.

A link that has not been traced gets a typical excess. Ranges for the covering layout come from it.
"""

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Validity
from geoplan.settings import Radio

TRACED_M = 2000.0
"""A receiver farther than this from a transmitter, on the map, gets no path by way of a wall."""
LEAST_EXCESS_DB = -12.0
"""No link gains more over free space, so that ranges can be sure. Only metal walls come near."""
TYPICAL_CLEAR_DB, _TYPICAL_BLOCKED_DB = -1.5, 20.0


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    typical_db = np.where(paths.los, TYPICAL_CLEAR_DB, _TYPICAL_BLOCKED_DB)
    excess_db = typical_db if paths.excess_db is None else paths.excess_db
    return free_space_loss_db(paths.distance_m, radio.frequency_ghz) + excess_db


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=lambda radio, paths: (4.0, 7.0),
    source="Ray tracing, with the materials of ITU-R P.2040",
    validity=Validity("ray tracing", (0.5, 100), ground_distance_m=TRACED_M),
    least_excess_db=LEAST_EXCESS_DB,
)
