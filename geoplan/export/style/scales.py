"""Where one color ends and the next begins, for heights, relief, SINR and rates."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from geoplan._arrays import Floats
from geoplan.city.grid import Grid
from geoplan.export.style import palette
from geoplan.results.result import Result

HEIGHT_EDGES_M = [6, 12, 20, 40, 80]
MOST_IN_LEGEND = 24
"""With more UAVs than this, a legend lists their colors and not each one."""
MOST_SECTORS_SHOWN = 12
"""More would hide the coverage under them."""
_ROUND_RATES_MBPS = [digit * 10.0**power for power in range(-2, 6) for digit in (1, 2, 5)]


def classify(values: Floats, edges: Sequence[float]) -> NDArray[np.uint8]:
    """Return each value's class from 1, or 0 for NaN. A class includes its lower edge."""
    return np.where(np.isnan(values), 0, np.digitize(values, edges) + 1).astype(np.uint8)


def obstacle_classes(obstacles: Grid) -> NDArray[np.uint8]:
    """Return each pixel's class in `palette.OBSTACLES`, or 0 on open ground."""
    return classify(np.where(obstacles.values > 0, obstacles.values, np.nan), HEIGHT_EDGES_M)


def hillshade_classes(terrain: Grid) -> NDArray[np.uint8]:
    """Return each pixel's class in `palette.GRAYS`, lit from the northwest and 45° up."""
    southward, eastward = np.gradient(terrain.values, terrain.pixel_m)
    light = (0.5 * (eastward + southward) + np.sqrt(0.5)) / np.sqrt(1 + eastward**2 + southward**2)
    return classify(light, np.linspace(0.05, 0.82, len(palette.GRAYS) - 1).tolist())


def sinr_edges_db(result: Result) -> list[float]:
    """Return the radio's threshold, and then multiples of 5 dB."""
    threshold_db = result.scenario.radio.sinr_threshold_db
    return [threshold_db, *(5.0 * (threshold_db // 5 + step) for step in range(2, 7))]


def rate_edges_mbps(result: Result) -> list[float]:
    """Return the round rates just below the highest, so that any radio spans the colors."""
    count, highest_mbps = len(palette.VIRIDIS) - 1, np.nanmax(result.bands["rate_mbps"].values)
    end = max(int(np.searchsorted(_ROUND_RATES_MBPS, 0.9 * float(highest_mbps))), count)
    return _ROUND_RATES_MBPS[end - count : end]


def ticks(edges: Sequence[float]) -> list[str]:
    """Write the edges for a legend."""
    return [f"{edge:,g}".replace("-", "−") for edge in edges]
