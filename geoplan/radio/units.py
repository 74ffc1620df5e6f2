"""Decibels."""

from typing import TypeVar, cast

import numpy as np

from geoplan._arrays import Floats

Level = TypeVar("Level", float, Floats)


def from_db(level_db: Level) -> Level:
    """Return the ratio for dB, or milliwatts for dBm."""
    return cast(Level, np.power(10.0, level_db / 10))


def to_db(ratio: Level) -> Level:
    """Return dB for a ratio, or dBm for milliwatts; -inf for zero."""
    with np.errstate(divide="ignore"):
        return cast(Level, 10 * np.log10(ratio))
