"""The sector array of Kumar, Suman and De (2021), corrected to radiate exactly its input.

An array of N elements has gain N in a main lobe π/√N wide and high, and a constant side lobe.
"""

import numpy as np

from geoplan._arrays import Bools, Floats


def beamwidth_deg(elements: float) -> float:
    """Return the full width of the main lobe."""
    return float(180 / np.sqrt(elements))


def side_lobe_gain(elements: float) -> float:
    """Return the gain that spreads the power left by the main lobe over the rest of the sphere."""
    root = np.sqrt(elements)
    s = np.sin(np.pi / (2 * root))
    return float((1 - s * root / 2) / (1 - s / (2 * root)))


def axes(azimuth_deg: float, tilt_deg: float) -> Floats:
    """Return an antenna's forward, right and up directions, as rows of (east, north, up).

    Azimuth runs clockwise from north, and tilt is positive downward.
    """
    sin_a, sin_t = np.sin(np.radians([azimuth_deg, tilt_deg]))
    cos_a, cos_t = np.cos(np.radians([azimuth_deg, tilt_deg]))
    return np.array(
        [
            [sin_a * cos_t, cos_a * cos_t, -sin_t],
            [cos_a, -sin_a, 0.0],
            [sin_a * sin_t, cos_a * sin_t, cos_t],
        ]
    )


def in_main_lobe(direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float) -> Bools:
    """Return whether each unit direction, of shape (3, n), lies in the main lobe."""
    east, north, up = direction
    # Written out, since a threaded matrix product need not round the same way on every run.
    ahead, aside, above = (
        x * east + y * north + z * up for x, y, z in axes(azimuth_deg, tilt_deg).tolist()
    )
    half = np.radians(beamwidth_deg(elements)) / 2
    sin, cos = float(np.sin(half)), float(np.cos(half))
    return np.asarray((np.abs(aside) * cos <= ahead * sin) & (np.abs(above) <= sin))


def array_gain(direction: Floats, azimuth_deg: float, tilt_deg: float, elements: float) -> Floats:
    """Return the linear gain towards each unit direction, of shape (3, n)."""
    inside = in_main_lobe(direction, azimuth_deg, tilt_deg, elements)
    return np.where(inside, float(elements), side_lobe_gain(elements))


def main_lobe_outline(azimuth_deg: float, tilt_deg: float, elements: float, points: int) -> Floats:
    """Return unit directions around the main lobe's rim, `points` a side, with shape (n, 3)."""
    half = np.radians(beamwidth_deg(elements)) / 2
    edge, end = np.linspace(-half, half, points, endpoint=False), np.full(points, half)
    aside, above = (
        np.concatenate([edge, end, -edge, -end]),
        np.concatenate([end, -edge, -end, edge]),
    )
    local = [np.cos(above) * np.cos(aside), np.cos(above) * np.sin(aside), np.sin(above)]
    return np.asarray(np.column_stack(local) @ axes(azimuth_deg, tilt_deg))
