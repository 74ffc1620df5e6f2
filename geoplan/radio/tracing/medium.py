"""What the tracer knows of one radio: its wavelength, the air, and how surfaces reflect."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoplan._runtime.compiling import leaf
from geoplan.radio import propagation
from geoplan.radio.materials import fresnel_coefficients, permittivity
from geoplan.radio.units import wavelength_m
from geoplan.settings import Radio

Coefficients: TypeAlias = NDArray[np.complex128]
"""TE and TM reflection coefficients, at even steps of the cosine of the angle of incidence."""
_STEPS = 512


class Medium(NamedTuple):
    """One radio's numbers, in the form that kernels take."""

    wavelength_m: float
    air_per_m: float
    """Power falls by exp(-`air_per_m` × length) in gases and rain."""
    wall: Coefficients
    ground: Coefficients
    scattered_share: float
    """The part of a wall's reflected power that it also scatters."""


def medium_of(radio: Radio) -> Medium:
    """Return a radio's medium."""
    cosines, frequency_ghz = np.linspace(0, 1, _STEPS + 1), radio.frequency_ghz
    air_db_per_km = propagation.gas_db_per_km(radio)
    air_db_per_km += float(propagation.rain_db_per_km(radio, np.zeros(1))[0])
    return Medium(
        float(wavelength_m(frequency_ghz)),
        air_db_per_km * math.log(10) / 10_000,
        fresnel_coefficients(permittivity(radio.wall_material, frequency_ghz), cosines),
        fresnel_coefficients(permittivity(radio.ground_material, frequency_ghz), cosines),
        radio.scattering_coefficient**2,
    )


@leaf
def coefficients(table: Coefficients, cosine: float) -> tuple[complex, complex]:
    """Return the TE and TM coefficients at an angle of incidence."""
    place = min(abs(cosine), 1.0) * _STEPS
    step = min(int(place), _STEPS - 1)
    past = place - step
    te = table[step, 0] + past * (table[step + 1, 0] - table[step, 0])
    return te, table[step, 1] + past * (table[step + 1, 1] - table[step, 1])


@leaf
def reflectances(table: Coefficients, cosine: float) -> tuple[float, float]:
    """Return the shares of TE and of TM power that are reflected."""
    te, tm = coefficients(table, cosine)
    return te.real**2 + te.imag**2, tm.real**2 + tm.imag**2


@leaf
def reflectance(table: Coefficients, cosine: float) -> float:
    """Return the share of unpolarized power that is reflected."""
    te, tm = reflectances(table, cosine)
    return (te + tm) / 2
