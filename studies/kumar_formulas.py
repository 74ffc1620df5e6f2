"""Formulas of Kumar, Suman and De (2021) that no plan uses: sizing a cell, and their SINR fit."""

import math

import numpy as np
from scipy import sparse, special

from geoplan._arrays import Bools, Floats
from geoplan.radio.antennas.sector import SectorArray, cell_solid_angle_sr
from geoplan.radio.budget import LinkBudget
from geoplan.radio.outage import Lognormal, fenton_wilkinson, shadowing_sigma, sum_by_user


def beams_for_cell(radius_m: float, height_m: float, elements: int) -> int:
    """Return how many of the array's beams a disc needs: ⌈ΩN/π²⌉."""
    return SectorArray(elements).beams_needed(radius_m, height_m, elements)


def elements_for_cell(radius_m: float, height_m: float) -> int:
    """Return the largest array whose beam reaches from a disc's center to its edge."""
    return int((math.pi / math.atan2(radius_m, height_m)) ** 2 + 1e-9)


def elements_for_beams(radius_m: float, height_m: float, beams: int) -> int:
    """Return the largest array of which `beams` beams still fill a disc: ⌊Sπ²/Ω⌋."""
    return int(beams * math.pi**2 / cell_solid_angle_sr(radius_m, height_m))


class SinrFit(Lognormal):
    """A lognormal SINR."""

    def below(self, level: Floats | float) -> Floats:
        """Return the chance of a value under `level`."""
        gap = np.log(level) - self.mu
        spread = special.ndtr(gap / np.where(self.sigma > 0, self.sigma, 1.0))
        return np.where(self.sigma > 0, spread, gap > 0)


def independent_sinr(
    budget: LinkBudget,
    signal: Floats,
    los: Bools,
    coupling: sparse.csr_array,
    coupling_los: Bools,
    nakagami_m: float = math.inf,
) -> SinrFit:
    """Return each user's SINR as Kumar, Suman and De (2021) fit it: every link on its own.

    Their fit has no fading. A finite `nakagami_m` adds it to the moments.
    """
    growth = np.exp(shadowing_sigma(budget, coupling_los) ** 2)
    mean = coupling.data * np.sqrt(growth)
    variance = mean**2 * (growth * (1 + 1 / nakagami_m) - 1)
    rest = fenton_wilkinson(1 + sum_by_user(coupling, mean), sum_by_user(coupling, variance))
    fade_mean, fade_variance = _log_fading(nakagami_m)
    with np.errstate(divide="ignore"):
        mu = np.log(signal) + fade_mean - rest.mu
    return SinrFit(mu, np.sqrt(shadowing_sigma(budget, los) ** 2 + fade_variance + rest.sigma**2))


def _log_fading(m: float) -> tuple[float, float]:
    """Return the mean and variance of the logarithm of a fade."""
    if math.isinf(m):
        return 0.0, 0.0
    return float(special.digamma(m) - math.log(m)), float(special.polygamma(1, m))
