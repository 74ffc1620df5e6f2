"""Where an antenna points, and the shape of its main lobe.

Azimuth runs clockwise from north, and tilt is positive downward. The tilt is that of the beam:
an antenna with an electrical tilt of its own is mounted at the difference.
"""

import math
from typing import TypeAlias

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan._runtime.compiling import kernel

Frame: TypeAlias = tuple[float, float, float, float]
"""The sine and cosine of an antenna's azimuth, then those of its mechanical tilt."""


def frame(azimuth_deg: float, tilt_deg: float) -> Frame:
    """Return a pointing in the form that `local` takes."""
    azimuth, tilt = math.radians(azimuth_deg), math.radians(tilt_deg)
    return math.sin(azimuth), math.cos(azimuth), math.sin(tilt), math.cos(tilt)


def axes(azimuth_deg: float, tilt_deg: float) -> Floats:
    """Return an antenna's forward, right and up directions, as rows of (east, north, up)."""
    sin_a, cos_a, sin_t, cos_t = frame(azimuth_deg, tilt_deg)
    return np.array(
        [
            [sin_a * cos_t, cos_a * cos_t, -sin_t],
            [cos_a, -sin_a, 0.0],
            [sin_a * sin_t, cos_a * sin_t, cos_t],
        ]
    )


@kernel
def local(east: float, north: float, up: float, pointing: Frame) -> tuple[float, float, float]:
    """Return how far a direction goes ahead of an antenna, to its right and above it."""
    sin_a, cos_a, sin_t, cos_t = pointing
    level = sin_a * east + cos_a * north
    return cos_t * level - sin_t * up, cos_a * east - sin_a * north, sin_t * level + cos_t * up


def in_lobe(
    direction: Floats,
    azimuth_deg: float,
    tilt_deg: float,
    width_deg: float,
    height_deg: float,
    electrical_tilt_deg: float = 0.0,
) -> Bools:
    """Return whether each unit direction, of shape (3, n), lies in a lobe of these full widths."""
    low, high = _elevations(height_deg, electrical_tilt_deg)
    pointing = frame(azimuth_deg, tilt_deg - electrical_tilt_deg)
    return _in_lobe(direction, pointing, math.radians(width_deg) / 2, low, high)


@kernel
def _in_lobe(direction: Floats, pointing: Frame, half: float, low: float, high: float) -> Bools:
    sin, cos, all_round = math.sin(half), math.cos(half), half >= math.pi
    # Rounding can take a unit vector a little past a pole.
    lowest = math.sin(low) if low > -math.pi / 2 else -2.0
    highest = math.sin(high) if high < math.pi / 2 else 2.0
    inside = np.empty(direction.shape[1], np.bool_)
    for n in range(len(inside)):
        ahead, aside, above = local(direction[0, n], direction[1, n], direction[2, n], pointing)
        across = all_round | (abs(aside) * cos <= ahead * sin)
        inside[n] = across & (above >= lowest) & (above <= highest)
    return inside


def lobe_outline(
    azimuth_deg: float,
    tilt_deg: float,
    width_deg: float,
    height_deg: float,
    points: int,
    electrical_tilt_deg: float = 0.0,
) -> Floats:
    """Return unit directions around a lobe's rim, `points` a side, with shape (n, 3).

    The rim of a lobe 360° wide is a ring cut open behind the antenna.
    """
    low, high = _elevations(height_deg, electrical_tilt_deg)
    half = math.radians(min(width_deg, 360)) / 2
    edge, end = np.linspace(-1, 1, points, endpoint=False), np.ones(points)
    aside = half * np.concatenate([edge, end, -edge, -end])
    above = (high + low) / 2 + (high - low) / 2 * np.concatenate([end, -edge, -end, edge])
    rim = [np.cos(above) * np.cos(aside), np.cos(above) * np.sin(aside), np.sin(above)]
    return np.asarray(np.column_stack(rim) @ axes(azimuth_deg, tilt_deg - electrical_tilt_deg))


def _elevations(height_deg: float, electrical_tilt_deg: float) -> tuple[float, float]:
    """Return a lobe's lower and upper edge in the antenna's own frame, in radians."""
    low_deg, high_deg = -electrical_tilt_deg - height_deg / 2, height_deg / 2 - electrical_tilt_deg
    return math.radians(max(low_deg, -90)), math.radians(min(high_deg, 90))
