"""Statistical models of line of sight from the ground to a UAV.

The source is Al-Hourani, Kandeepan and Lardner, "Optimal LAP Altitude for Maximum Coverage"
(2014), which restates ITU-R P.1410.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval2d
from scipy.optimize import least_squares

from geoplan._arrays import Floats


class Textbook(NamedTuple):
    """One of the four standard environments."""

    alpha: float
    beta_per_km2: float
    gamma_m: float
    a: float
    b: float


CLASSES = {
    "suburban": Textbook(0.1, 750, 8, 4.88, 0.43),
    "urban": Textbook(0.3, 500, 15, 9.61, 0.16),
    "dense-urban": Textbook(0.5, 300, 20, 12.08, 0.11),
    "high-rise": Textbook(0.5, 300, 50, 27.23, 0.08),
}
MAX_ALPHA_BETA, MAX_GAMMA_M = 250.0, 50.0
"""Beyond these the polynomial soon gives a negative b."""

# Rows are powers of αβ and columns powers of γ. The paper's labels have them the other way round.
_A = [
    [9.34e-1, 2.30e-1, -2.25e-3, 1.86e-5],
    [1.97e-2, 2.44e-3, 6.58e-6, 0],
    [-1.24e-4, -3.34e-6, 0, 0],
    [2.73e-7, 0, 0, 0],
]
_B = [
    [1.17, -7.56e-2, 1.98e-3, -1.78e-5],
    [-5.79e-3, 1.81e-4, -1.65e-6, 0],
    [1.73e-5, -2.02e-7, 0, 0],
    [-2.00e-8, 0, 0, 0],
]
_LOW, _HIGH = (1e-6, 1e-6), (90.0, 2.0)


def los_probability(elevation_deg: Floats, a: float | Floats, b: float | Floats) -> Floats:
    """Return Al-Hourani's sigmoid."""
    return 1 / (1 + a * np.exp(np.minimum(-b * (elevation_deg - a), 500)))


def p1410_probability(
    distance_m: float,
    uav_height_m: float,
    user_height_m: float,
    alpha: float,
    beta_per_km2: float,
    gamma_m: float,
) -> float:
    """Return the chance that a ray clears every building over a ground distance (ITU-R P.1410)."""
    crossed = math.floor(distance_m / 1000 * math.sqrt(alpha * beta_per_km2))
    if crossed == 0 or gamma_m == 0:
        return 1.0
    ray_m = uav_height_m - (np.arange(crossed) + 0.5) * (uav_height_m - user_height_m) / crossed
    return float(np.prod(-np.expm1(-(ray_m**2) / (2 * gamma_m**2))))


def polynomial_sigmoid(
    alpha: float, beta_per_km2: float, gamma_m: float
) -> tuple[float, float] | None:
    """Return a and b from the published polynomial, or None where it is not valid."""
    product = alpha * beta_per_km2
    if not (0 < product <= MAX_ALPHA_BETA and 0 < gamma_m <= MAX_GAMMA_M):
        return None
    a, b = (float(polyval2d(product, gamma_m, np.array(table))) for table in (_A, _B))
    return (a, b) if a > 0 and b > 0 else None


def fit_sigmoid(elevation_deg: Floats, los_share: Floats) -> tuple[float, float]:
    """Return the least-squares a and b. A grid finds the valley, since there are several."""
    if (los_share == 1).all():
        return 0.0, 0.0
    grid = np.meshgrid(np.geomspace(1e-3, 89, 48), np.geomspace(1e-3, 1.9, 48))
    a, b = (values.reshape(-1, 1) for values in grid)
    start = ((los_probability(elevation_deg, a, b) - los_share) ** 2).sum(axis=1).argmin()
    fit = least_squares(
        lambda ab: los_probability(elevation_deg, *ab) - los_share,
        (a[start, 0], b[start, 0]),
        bounds=(_LOW, _HIGH),
        x_scale="jac",
    )
    return float(fit.x[0]), float(fit.x[1])


def rmse(model: Floats, measured: Floats) -> float:
    """Return the root mean square difference of two curves."""
    return float(np.sqrt(np.mean((model - measured) ** 2)))


def nearest_class(elevation_deg: Floats, los_share: Floats) -> str:
    """Return the textbook class whose sigmoid is closest to a measured curve."""
    errors = {
        name: rmse(los_probability(elevation_deg, kind.a, kind.b), los_share)
        for name, kind in CLASSES.items()
    }
    return min(errors, key=errors.__getitem__)
