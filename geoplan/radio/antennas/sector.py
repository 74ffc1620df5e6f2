"""What every sector antenna offers, and the array of Kumar, Suman and De (2021).

That array is corrected to radiate exactly its input: with N elements it has gain N in a main lobe
π/√N wide and high, and a constant side lobe.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio.antennas.lobes import in_lobe, lobe_outline
from geoplan.radio.units import Level

_HALVINGS = 6


class Antenna(ABC):
    """One kind of sector antenna, in each size that it comes in. Gains are linear."""

    electrical_tilt_deg = 0.0
    """How far the beam points below the antenna's own front."""

    def __init__(self, max_elements: int) -> None:
        halves = (max_elements >> n for n in range(_HALVINGS + 1))
        self.sizes = tuple(size for size in halves if size)
        """The element counts worth trying, largest first."""
        self._typical: dict[float, tuple[float, float]] = {}

    @abstractmethod
    def gain(
        self, direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float
    ) -> Floats:
        """Return the gain towards each unit direction, of shape (3, n)."""

    @abstractmethod
    def peak_gain(self, elements: Level) -> Level:
        """Return the gain that no direction exceeds."""

    @abstractmethod
    def beamwidths_deg(self, elements: float) -> tuple[float, float]:
        """Return the main lobe's full width and height."""

    def main_gain(self, elements: float) -> float:
        """Return the mean gain inside the main lobe."""
        return self._mean_gains(elements)[0]

    def side_gain(self, elements: float) -> float:
        """Return the mean gain outside the main lobe."""
        return self._mean_gains(elements)[1]

    def in_lobe(
        self, direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float
    ) -> Bools:
        """Return whether each unit direction, of shape (3, n), lies in the main lobe."""
        widths_deg = self.beamwidths_deg(elements)
        return in_lobe(direction, azimuth_deg, tilt_deg, *widths_deg, self.electrical_tilt_deg)

    def lobe_outline(
        self, azimuth_deg: float, tilt_deg: float, elements: float, points: int
    ) -> Floats:
        """Return unit directions around the main lobe's rim, `points` a side, as (n, 3)."""
        widths_deg = self.beamwidths_deg(elements)
        return lobe_outline(azimuth_deg, tilt_deg, *widths_deg, points, self.electrical_tilt_deg)

    def elements_for_width(self, width_deg: float) -> int:
        """Return the largest size whose beam is this wide, or else as wide as any."""
        widths_deg = {size: self.beamwidths_deg(size)[0] for size in self.sizes}
        enough_deg = min(width_deg, max(widths_deg.values()))
        return max(size for size in self.sizes if widths_deg[size] >= enough_deg)

    def beams_needed(self, radius_m: float, height_m: float, elements: float) -> int:
        """Return how many main lobes fill the solid angle of a disc, seen from above its center."""
        width, height = map(math.radians, self.beamwidths_deg(elements))
        return max(math.ceil(cell_solid_angle_sr(radius_m, height_m) / (width * height)), 1)

    def _mean_gains(self, elements: float) -> tuple[float, float]:
        if elements not in self._typical:
            width_deg, height_deg = self.beamwidths_deg(elements)
            across, across_weight = _samples(0, width_deg, 180)
            up, up_weight = _samples(-self.electrical_tilt_deg, height_deg, 90)
            east, north = np.outer(np.cos(up), np.sin(across)), np.outer(np.cos(up), np.cos(across))
            direction = np.array([east.ravel(), north.ravel(), np.repeat(np.sin(up), len(across))])
            weight = np.outer(up_weight * np.cos(up), across_weight).ravel()
            pointed = direction, 0.0, self.electrical_tilt_deg, elements
            gain, inside = self.gain(*pointed), self.in_lobe(*pointed)
            main = float(np.average(gain[inside], weights=weight[inside]))
            rest = np.where(inside, 0.0, weight)
            side = float(np.average(gain, weights=rest)) if rest.any() else main
            self._typical[elements] = main, side
        return self._typical[elements]


def _samples(center_deg: float, width_deg: float, limit_deg: float) -> tuple[Floats, Floats]:
    """Return midpoints and steps in radians over ±`limit_deg`, closer together near a lobe."""
    near_deg = np.clip(center_deg + width_deg * np.linspace(-4, 4, 65), -limit_deg, limit_deg)
    edges = np.radians(np.union1d(np.linspace(-limit_deg, limit_deg, 121), near_deg))
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


class SectorArray(Antenna):
    """The array with a flat main lobe and a flat side lobe."""

    def gain(
        self, direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float
    ) -> Floats:
        """Return the gain towards each unit direction, of shape (3, n)."""
        return array_gain(direction, azimuth_deg, tilt_deg, elements)

    def peak_gain(self, elements: Level) -> Level:
        """Return the number of elements."""
        return 1.0 * elements

    def main_gain(self, elements: float) -> float:
        """Return the number of elements."""
        return float(elements)

    def side_gain(self, elements: float) -> float:
        """Return the side lobe's gain."""
        return side_lobe_gain(elements)

    def beamwidths_deg(self, elements: float) -> tuple[float, float]:
        """Return the main lobe's full width and height, which are equal."""
        width_deg = beamwidth_deg(elements)
        return width_deg, width_deg

    def elements_for_width(self, width_deg: float) -> int:
        """Return the most elements whose beam is this wide, and at least one."""
        return min(self.sizes[0], max(int((180 / width_deg) ** 2 + 1e-9), 1))


def beamwidth_deg(elements: float) -> float:
    """Return the full width of the array's main lobe."""
    return 180 / math.sqrt(elements)


def side_lobe_gain(elements: float) -> float:
    """Return the gain that spreads the power left by the main lobe over the rest of the sphere."""
    root = math.sqrt(elements)
    s = math.sin(math.pi / (2 * root))
    return (1 - s * root / 2) / (1 - s / (2 * root))


def array_gain(direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float) -> Floats:
    """Return the array's linear gain towards each unit direction, of shape (3, n)."""
    width_deg = beamwidth_deg(elements)
    inside = in_lobe(direction, azimuth_deg, tilt_deg, width_deg, width_deg)
    return np.where(inside, float(elements), side_lobe_gain(elements))


def cell_solid_angle_sr(radius_m: float, height_m: float) -> float:
    """Return the solid angle of a disc, seen from above its center."""
    return 2 * math.pi * (1 - math.cos(math.atan2(radius_m, height_m)))
