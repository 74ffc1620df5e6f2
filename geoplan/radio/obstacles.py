"""What edges, trees and outer walls take from a signal."""

import math

import numpy as np

from geoplan._arrays import Floats

ENTRY_SHADOWING_DB = {"low": 4.4, "high": 6.5, "high-v19": 6.5}
INDOOR_DB_PER_M = 0.5
FOLIAGE_MAX_DEPTH_M = 400.0
# The share of glass in a facade, and its loss: dB, and dB per GHz. The rest is concrete.
_GLASS = {"low": (0.3, 2.0, 0.2), "high": (0.7, 23.0, 0.3), "high-v19": (0.7, 25.4, 0.11)}


def knife_edge_loss_db(v: Floats) -> Floats:
    """Return the loss over one edge with diffraction parameter `v` (ITU-R P.526)."""
    shifted = np.maximum(v, -0.78) - 0.1
    return np.where(v > -0.78, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0.0)


def foliage_loss_db(depth_m: Floats, frequency_ghz: float) -> Floats:
    """Return the loss through trees in leaf, by Weissberger's model."""
    by_depth = np.where(depth_m <= 14, 0.45 * depth_m, 1.33 * depth_m**0.588)
    return np.asarray(frequency_ghz**0.284 * by_depth)


def wall_loss_db(kind: str, frequency_ghz: float) -> float:
    """Return the mean loss through a building's outer wall (3GPP TR 38.901, table 7.4.3-2)."""
    share, glass_db, glass_db_per_ghz = _GLASS[kind]
    glass = 10 ** (-(glass_db + glass_db_per_ghz * frequency_ghz) / 10)
    concrete = 10 ** (-(5 + 4 * frequency_ghz) / 10)
    return 5 - 10 * math.log10(share * glass + (1 - share) * concrete)
