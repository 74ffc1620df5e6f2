"""The fit at 28 GHz of Kumar, Suman and De (2021), scaled to other frequencies as free space is."""

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Validity
from geoplan.settings import Radio

LOS_SHADOWING_DB, NLOS_SHADOWING_DB = 5.8, 8.7


def mmwave_28_loss_db(distance_m: Floats, los: Bools | bool) -> Floats:
    """Return the mean loss at 28 GHz."""
    decades = np.log10(np.maximum(distance_m, 1.0))
    return np.where(los, 61.4 + 20.0 * decades, 72.0 + 29.2 * decades)


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    scaling_db = 20 * np.log10(radio.frequency_ghz / 28)
    return np.asarray(mmwave_28_loss_db(paths.distance_m, paths.los) + scaling_db)


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=lambda radio, paths: (LOS_SHADOWING_DB, NLOS_SHADOWING_DB),
    source="Kumar, Suman and De, 2021",
    validity=Validity("the 28 GHz fit", frequency_ghz=(24, 30)),
)
