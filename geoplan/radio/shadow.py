"""What a blocked link loses over free space, judged from its own vertical plane alone."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.propagation import knife_edge_loss_db


def shadow_depth_deg(ground_distance_m: Floats, rise_m: Floats, climb_m: Floats) -> Floats:
    """Return how far under a receiver's skyline a transmitter is, that is `climb_m` too low."""
    skyline = np.arctan2(rise_m + climb_m, ground_distance_m)
    return np.asarray(np.degrees(skyline - np.arctan2(rise_m, ground_distance_m)))


def shadow_loss_db(depth_deg: Floats, distance_m: Floats, frequency_ghz: float) -> Floats:
    """Return the typical loss among buildings.

    It is a least-squares fit to the blocked links that Sionna RT traced in North Beach and
    Midtown Manhattan, 58 to 626 m long, and is 8 to 10 dB off on any one.
    """
    decades = np.log10(np.maximum(distance_m, 100) / 300)
    return np.asarray(8.6 + 0.28 * depth_deg + 11 * decades + 1.3 * np.log10(frequency_ghz / 3.5))


def bullington_loss_db(detour_m: Floats, distance_m: Floats, wavelength_m: float) -> Floats:
    """Return the loss over any number of obstacles, by Bullington's method in ITU-R P.526.

    `detour_m` is that by way of the point where the two ends' skylines meet.
    """
    edge_db = knife_edge_loss_db(2 * np.sqrt(detour_m / wavelength_m))
    return np.asarray(edge_db + (1 - np.exp(-edge_db / 6)) * (10 + 0.02 * distance_m / 1000))
