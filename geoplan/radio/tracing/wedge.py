"""Diffraction at a wedge, by the uniform theory of Kouyoumjian and Pathak (1974).

The faces reflect as their material does, in the heuristic form of Holm (2000). Each face takes the
ray that grazes it more closely, which makes the coefficient reciprocal.
"""

import math

import numpy as np
from scipy.special import modfresnelm

from geoplan._runtime.compiling import leaf
from geoplan.radio.tracing.medium import Medium, coefficients

_STEPS = 256
_ROOTS = np.arange(_STEPS) / np.arange(_STEPS, 0, -1)
# The transition function F(x), at even steps of √x / (1 + √x).
_TRANSITION = np.append(2j * _ROOTS * np.exp(1j * _ROOTS**2) * modfresnelm(_ROOTS)[0], 1)


@leaf
def _term(angle: float, n: float, kl: float) -> complex:
    """Return cot(angle / 2n) · F(kL·a), which stays finite on the boundary that it belongs to."""
    off = angle - 2 * math.pi * n * round(angle / (2 * math.pi * n))
    off = math.copysign(max(abs(off), 1e-9), off)
    root = math.sqrt(2 * kl) * abs(math.sin(off / 2))
    place = _STEPS * root / (1 + root)
    step = min(int(place), _STEPS - 1)
    transition = _TRANSITION[step] + (place - step) * (_TRANSITION[step + 1] - _TRANSITION[step])
    return complex(transition / math.tan(off / (2 * n)))


@leaf
def wedge_gain(
    medium: Medium,
    n: float,
    angles: tuple[float, float],
    sin_skew: float,
    legs_m: tuple[float, float],
) -> float:
    """Return the gain by way of an edge, averaged over polarizations.

    The wedge's outer angle is nπ. `angles` are those of the two ends from one face, about the
    edge, and `sin_skew` is the sine of the angle between the rays and the edge.
    """
    low, high, (before_m, after_m) = min(angles[0], angles[1]), max(angles[0], angles[1]), legs_m
    k = 2 * math.pi / medium.wavelength_m
    kl = k * before_m * after_m / (before_m + after_m) * sin_skew**2
    shadow, both = _term(math.pi - high + low, n, kl), _term(math.pi + high - low, n, kl)
    first, second = _term(math.pi - high - low, n, kl), _term(math.pi + high + low, n, kl)
    first_te, first_tm = coefficients(medium.wall, sin_skew * math.sin(low))
    second_te, second_tm = coefficients(medium.wall, sin_skew * math.sin(n * math.pi - high))
    soft = shadow + first_te * first + second_te * (second + first_te * both)
    hard = shadow + first_tm * first + second_tm * (second + first_tm * both)
    squared = (soft.real**2 + soft.imag**2 + hard.real**2 + hard.imag**2) / 2
    spreading = before_m * after_m * (before_m + after_m)
    return squared / (8 * math.pi * k * (n * sin_skew) ** 2 * spreading)
