"""The electrical properties of walls and ground, and what they reflect (ITU-R P.2040)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from geoplan._arrays import Floats


class Material(NamedTuple):
    """A row of table 3: at f GHz the permittivity is a·f^b, and the conductivity c·f^d S/m."""

    a: float
    b: float
    c: float
    d: float


MATERIALS = {
    "concrete": Material(5.24, 0, 0.0462, 0.7822),
    "brick": Material(3.91, 0, 0.0238, 0.16),
    "glass": Material(6.31, 0, 0.0036, 1.3394),
    "marble": Material(7.074, 0, 0.0055, 0.9262),
    "wood": Material(1.99, 0, 0.0047, 1.0718),
    "metal": Material(1, 0, 1e7, 0),
    "very-dry": Material(3, 0, 0.00015, 2.52),
    "medium-dry": Material(15, -0.1, 0.035, 1.63),
    "wet": Material(30, -0.4, 0.15, 1.30),
}
# The fits for soil hold from 1 to 10 GHz, and their conductivity runs away above that.
_SOILS, _SOIL_GHZ = ("very-dry", "medium-dry", "wet"), (1.0, 10.0)


def permittivity(name: str, frequency_ghz: float) -> complex:
    """Return a material's complex relative permittivity."""
    a, b, c, d = MATERIALS[name]
    f = float(np.clip(frequency_ghz, *_SOIL_GHZ)) if name in _SOILS else frequency_ghz
    return complex(a * f**b, -17.98 * c * f**d / f)


def fresnel_coefficients(eta: complex, cos_incidence: Floats) -> NDArray[np.complex128]:
    """Return the TE and TM reflection coefficients of a thick, smooth material, as (n, 2)."""
    root = np.sqrt(eta - 1 + cos_incidence**2)
    te = (cos_incidence - root) / (cos_incidence + root)
    return np.column_stack([te, (eta * cos_incidence - root) / (eta * cos_incidence + root)])
