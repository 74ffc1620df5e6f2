"""Decibels, wavelength and thermal noise."""

from typing import TypeVar, cast

import numpy as np

from geoplan._arrays import Floats

Level = TypeVar("Level", float, Floats)
THERMAL_NOISE_DBM_PER_HZ = -174.0
LIGHT_M_PER_NS = 0.299792458


def from_db(level_db: Level) -> Level:
    """Return the ratio for dB, or milliwatts for dBm."""
    return cast(Level, np.power(10.0, level_db / 10))


def to_db(ratio: Level) -> Level:
    """Return dB for a ratio, or dBm for milliwatts; -inf for zero."""
    with np.errstate(divide="ignore"):
        return cast(Level, 10 * np.log10(ratio))


def wavelength_m(frequency_ghz: float) -> float:
    """Return the wavelength in a vacuum."""
    return LIGHT_M_PER_NS / frequency_ghz


def noise_dbm(bandwidth_mhz: float, noise_figure_db: float) -> float:
    """Return a receiver's noise power at 290 K."""
    return float(THERMAL_NOISE_DBM_PER_HZ + 10 * np.log10(bandwidth_mhz * 1e6) + noise_figure_db)
