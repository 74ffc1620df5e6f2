"""Free space, plus the radio's excess loss on a clear or a blocked link."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.propagation import LinkGeometry, PathLossModel, Validity
from geoplan.radio.units import wavelength_m
from geoplan.settings import Radio


def free_space_loss_db(distance_m: Floats, frequency_ghz: float) -> Floats:
    """Return the loss between isotropic antennas (Friis), taken at 1 m for shorter links."""
    return 20 * np.log10(4 * np.pi * np.maximum(distance_m, 1.0) / wavelength_m(frequency_ghz))


def _loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    excess_db = np.where(paths.los, radio.excess_los_db, radio.excess_nlos_db)
    return free_space_loss_db(paths.distance_m, radio.frequency_ghz) + excess_db


MODEL = PathLossModel(
    loss_db=_loss_db,
    shadowing_db=lambda radio, paths: (4.0, 6.0),  # It has none of its own, and borrows UMa's.
    source="Friis's formula",
    validity=Validity("free space"),
)
