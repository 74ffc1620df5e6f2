"""Attenuation by gases (ITU-R P.676-12, annex 1) and by rain (ITU-R P.838-3)."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio import gas_lines

POLARIZATION_TILT_DEG = {"horizontal": 0.0, "circular": 45.0, "vertical": 90.0}

# The standard atmosphere at sea level: 15 °C and 7.5 g/m³ of water.
_DRY_HPA, _VAPOR_HPA, _THETA = 1013.25, 7.5 * 288.15 / 216.7, 300 / 288.15


@cache
def gas_db_per_km(frequency_ghz: float) -> float:
    """Return the absorption of the standard atmosphere at sea level, summed line by line."""
    f = frequency_ghz
    return 0.182 * f * (_oxygen_lines(f) + _dry_continuum(f) + _water_lines(f))


def _oxygen_lines(f: float) -> float:
    line, a1, a2, a3, a4, a5, a6 = np.array(gas_lines.OXYGEN).T
    strength = a1 * 1e-7 * _DRY_HPA * _THETA**3 * np.exp(a2 * (1 - _THETA))
    width = a3 * 1e-4 * (_DRY_HPA * _THETA ** (0.8 - a4) + 1.1 * _VAPOR_HPA * _THETA)
    overlap = (a5 + a6 * _THETA) * 1e-4 * (_DRY_HPA + _VAPOR_HPA) * _THETA**0.8
    return _sum_lines(f, line, strength, np.sqrt(width**2 + 2.25e-6), overlap)


def _water_lines(f: float) -> float:
    line, b1, b2, b3, b4, b5, b6 = np.array(gas_lines.WATER_VAPOR).T
    strength = b1 * 0.1 * _VAPOR_HPA * _THETA**3.5 * np.exp(b2 * (1 - _THETA))
    width = b3 * 1e-4 * (_DRY_HPA * _THETA**b4 + b5 * _VAPOR_HPA * _THETA**b6)
    width = 0.535 * width + np.sqrt(0.217 * width**2 + 2.1316e-12 * line**2 / _THETA)
    return _sum_lines(f, line, strength, width, 0.0)


def _sum_lines(
    f: float, line: Floats, strength: Floats, width: Floats, overlap: Floats | float
) -> float:
    shape = sum((width - overlap * off) / (off**2 + width**2) for off in (line - f, line + f))
    return float(np.sum(strength * f / line * shape))


def _dry_continuum(f: float) -> float:
    width = 5.6e-4 * (_DRY_HPA + _VAPOR_HPA) * _THETA**0.8
    debye = 6.14e-5 / (width * (1 + (f / width) ** 2))
    nitrogen = 1.4e-12 * _DRY_HPA * _THETA**1.5 / (1 + 1.9e-5 * f**1.5)
    return float(f * _DRY_HPA * _THETA**2 * (debye + nitrogen))


class _Fit(NamedTuple):
    """A line plus Gaussians in the logarithm of frequency."""

    heights: tuple[float, ...]
    centers: tuple[float, ...]
    widths: tuple[float, ...]
    slope: float
    offset: float

    def at(self, frequency_ghz: float) -> float:
        x = math.log10(frequency_ghz)
        bumps = zip(self.heights, self.centers, self.widths, strict=True)
        line = self.slope * x + self.offset
        return line + sum(a * math.exp(-(((x - b) / c) ** 2)) for a, b, c in bumps)


_LOG_K_H = _Fit(
    (-5.33980, -0.35351, -0.23789, -0.94158),
    (-0.10008, 1.26970, 0.86036, 0.64552),
    (1.13098, 0.45400, 0.15354, 0.16817),
    -0.18961,
    0.71147,
)
_LOG_K_V = _Fit(
    (-3.80595, -3.44965, -0.39902, 0.50167),
    (0.56934, -0.22911, 0.73042, 1.07319),
    (0.81061, 0.51059, 0.11899, 0.27195),
    -0.16398,
    0.63297,
)
_ALPHA_H = _Fit(
    (-0.14318, 0.29591, 0.32177, -5.37610, 16.1721),
    (1.82442, 0.77564, 0.63773, -0.96230, -3.2998),
    (-0.55187, 0.19822, 0.13164, 1.47828, 3.43990),
    0.67849,
    -1.95537,
)
_ALPHA_V = _Fit(
    (-0.07771, 0.56727, -0.20238, -48.2991, 48.5833),
    (2.3384, 0.95545, 1.1452, 0.791669, 0.791459),
    (-0.76284, 0.54039, 0.26809, 0.116226, 0.116479),
    -0.053739,
    0.83433,
)


def rain_coefficients(
    frequency_ghz: float, elevation_deg: Floats | float, tilt_deg: float
) -> tuple[Floats, Floats]:
    """Return k and α for a path's elevation and its polarization's tilt from the horizontal."""
    k_h, k_v = 10 ** _LOG_K_H.at(frequency_ghz), 10 ** _LOG_K_V.at(frequency_ghz)
    h, v = k_h * _ALPHA_H.at(frequency_ghz), k_v * _ALPHA_V.at(frequency_ghz)
    lean = np.cos(np.radians(elevation_deg)) ** 2 * math.cos(math.radians(2 * tilt_deg))
    k = (k_h + k_v + (k_h - k_v) * lean) / 2
    return k, (h + v + (h - v) * lean) / (2 * k)


def rain_db_per_km(
    frequency_ghz: float, rain_mm_per_h: float, elevation_deg: Floats | float, tilt_deg: float
) -> Floats:
    """Return the specific attenuation k·R^α."""
    k, alpha = rain_coefficients(frequency_ghz, elevation_deg, tilt_deg)
    return np.asarray(k * rain_mm_per_h**alpha)
