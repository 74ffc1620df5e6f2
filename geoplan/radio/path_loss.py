"""Path loss and noise."""

import numpy as np
from scipy.special import ndtri

from geoplan._arrays import Bools, Floats
from geoplan.radio.units import wavelength_m

MMWAVE_28_SHADOWING_DB = {True: 5.8, False: 8.7}
"""Standard deviation of shadowing, with and without line of sight."""


def free_space_loss_db(distance_m: Floats, frequency_ghz: float) -> Floats:
    """Return the loss between isotropic antennas (Friis), taken at 1 m for shorter links."""
    return 20 * np.log10(4 * np.pi * np.maximum(distance_m, 1.0) / wavelength_m(frequency_ghz))


def mmwave_28_loss_db(distance_m: Floats, los: Bools | bool) -> Floats:
    """Return the mean loss at 28 GHz, as in Kumar, Suman and De (2021)."""
    decades = np.log10(np.maximum(distance_m, 1.0))
    return np.where(los, 61.4 + 20.0 * decades, 72.0 + 29.2 * decades)


def shadowing_margin_db(deviation_db: float, reliability: float) -> float:
    """Return the fade that lognormal shadowing stays within with the given probability."""
    return float(ndtri(reliability) * deviation_db)
