"""A panel of the elements of 3GPP TR 38.901 (table 7.3-1), half a wavelength apart."""

import math
from functools import cache

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.compiling import kernel
from geoplan.radio.antennas.sector import Antenna, Frame, frame, local
from geoplan.radio.units import Level

ELEMENT_GAIN = 10 ** (8 / 10)
_ELEMENT_WIDTH = math.radians(65)
_FLOOR_DB = 30.0


class Panel(Antenna):
    """The elements are fed in phase, and the whole panel is turned to point the beam."""

    def gain(
        self, direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float
    ) -> Floats:
        """Return the element's gain times the array factor."""
        return _gain(direction, frame(azimuth_deg, tilt_deg), *panel_shape(int(elements)))

    def peak_gain(self, elements: Level) -> Level:
        """Return 8 dBi times the number of elements."""
        return ELEMENT_GAIN * elements

    def beamwidths_deg(self, elements: float) -> tuple[float, float]:
        """Return the full widths at 3 dB below the peak, horizontal and vertical."""
        rows, columns = panel_shape(int(elements))
        return _width_deg(columns), _width_deg(rows)


@cache
def panel_shape(elements: int) -> tuple[int, int]:
    """Return the rows and columns of the squarest panel that is no wider than it is tall."""
    columns = max(n for n in range(1, math.isqrt(elements) + 1) if elements % n == 0)
    return elements // columns, columns


@cache
def _width_deg(in_line: int) -> float:
    # Up to the first null the gain only falls.
    angle = np.linspace(0, math.asin(min(2 / in_line, 1)), 2001)
    direction = np.array([np.sin(angle), np.cos(angle), 0 * angle])
    gain = _gain(direction, frame(0, 0), 1, in_line)
    return round(2 * math.degrees(np.interp(-(10**-0.3), -gain / gain[0], angle)), 4)


@kernel
def _line_gain(count: int, cosine: float) -> float:
    """Return the gain of elements in a line, at an angle to that line."""
    phase = math.pi / 2 * cosine
    if count == 1 or abs(phase) < 1e-9:
        return float(count)
    return (math.sin(count * phase) / math.sin(phase)) ** 2 / count


@kernel
def _gain(direction: Floats, pointing: Frame, rows: int, columns: int) -> Floats:
    gain = np.empty(direction.shape[1])
    for n in range(len(gain)):
        ahead, aside, above = local(direction[0, n], direction[1, n], direction[2, n], pointing)
        off = math.atan2(aside, ahead) ** 2 + math.asin(min(abs(above), 1.0)) ** 2
        below_db = min(12 * off / _ELEMENT_WIDTH**2, _FLOOR_DB)
        element = ELEMENT_GAIN * math.exp(-math.log(10) / 10 * below_db)
        gain[n] = element * _line_gain(rows, above) * _line_gain(columns, aside)
    return gain
