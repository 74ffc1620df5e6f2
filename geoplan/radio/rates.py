"""From SINR to rate."""

import math

import numpy as np

from geoplan._arrays import Floats

UNSERVED_MBPS = 0.01
"""What a rate of zero counts as inside a logarithm."""
MAX_EFFICIENCY = 4.4
UPLINK_SHANNON_SHARE, UPLINK_MAX_EFFICIENCY = 0.4, 2.0


def shannon_efficiency(sinr: Floats, share: float, cap: float) -> Floats:
    """Return a share of Shannon's bit/s/Hz, up to a cap: the rate of every user and every hop."""
    return np.asarray(np.minimum(share / math.log(2) * np.log1p(sinr), cap))


def spectral_efficiency(sinr: Floats, share: float = 0.6, cap: float = MAX_EFFICIENCY) -> Floats:
    """Return bit/s/Hz by the attenuated, capped Shannon bound of 3GPP TR 36.942.

    The defaults are those of its downlink. Nothing gets through below -10 dB.
    """
    return np.where(sinr < 0.1, 0.0, shannon_efficiency(sinr, share, cap))
