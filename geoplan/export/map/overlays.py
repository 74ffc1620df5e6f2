"""The coverage bands as pictures, each with its legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan.export.map import palette
from geoplan.export.map.images import classify, picture
from geoplan.export.map.page import Json, Page, ramp, swatch
from geoplan.export.map.wording import text
from geoplan.planning.result import Result

_MOST_IN_LEGEND = 24
_ROUND_RATES_MBPS = [digit * 10.0**power for power in range(-2, 6) for digit in (1, 2, 5)]


def add_overlays(page: Page, result: Result, colors: Sequence[str]) -> None:
    """Add an overlay for each band that has values. `colors` has one for each UAV."""
    grid = result.bands["server"]
    server, sight, sinr, rate = (
        result.bands[name].values for name in ("server", "line_of_sight", "sinr_db", "rate_mbps")
    )

    def add(name: str, classes: NDArray[Any], shades: list[str], legend: list[Json]) -> None:
        image = picture(page.view, grid, classes, shades)
        page.overlays.append({"name": name, "legend": legend, **image})

    hole = swatch(palette.HOLE, "Not covered")
    has_server = not np.isnan(server).all()
    if has_server:
        classes, shades = server_classes(result, colors)
        donor = [swatch(palette.DONOR, "Donor station")] * bool(np.nanmax(server) > len(colors))
        add("Serving UAV", classes, shades, [*_uav_legend(result, colors), *donor, hole])
    if not np.isnan(sight).all():
        legend = [swatch(palette.GOOD, "Sees a UAV"), swatch(palette.HOLE, "Sees none")]
        add("Line of sight", classify(sight, [0.5]), [palette.HOLE, palette.GOOD], legend)
    if not np.isnan(sinr).all():
        threshold = result.scenario.radio.sinr_threshold_db
        edges = [threshold, *(5.0 * (threshold // 5 + step) for step in range(2, 7))]
        shades = [palette.HOLE, *palette.VIRIDIS]
        label = f"SINR, dB. Coverage needs at least {_ticks(edges)[0]} dB."
        add("SINR", classify(sinr, edges), shades, [ramp(shades, _ticks(edges), label)])
    if not np.isnan(rate).all():
        edges = _rate_edges(float(np.nanmax(rate)))
        classes = np.where(rate <= 0, len(palette.VIRIDIS) + 1, classify(rate, edges))
        label = "Mbit/s, for a user who has the sector alone"
        legend = [ramp(palette.VIRIDIS, _ticks(edges), label), swatch(palette.HOLE, "No service")]
        add("Rate", classes, [*palette.VIRIDIS, palette.HOLE], legend)
    if has_server:
        add("Holes", server == 0, [palette.BAD], [swatch(palette.BAD, "Outdoors and not covered")])


def server_classes(result: Result, colors: Sequence[str]) -> tuple[NDArray[np.uint8], list[str]]:
    """Return who serves each pixel, as classes from 1, and the classes' colors."""
    shades = [palette.HOLE, *dict.fromkeys(colors), palette.DONOR]
    own = (shades.index(color, 1) + 1 for color in colors)
    lookup = np.array([0, 1, *own, len(shades)], np.uint8)
    server = np.nan_to_num(result.bands["server"].values, nan=-1).astype(np.int32)
    return lookup.take(server + 1, mode="clip"), shades


def _uav_legend(result: Result, colors: Sequence[str]) -> list[Json]:
    if len(colors) > _MOST_IN_LEGEND:
        label = "Ground has the color of the UAV that serves it. Cells that meet differ."
        return [ramp(list(dict.fromkeys(colors)), [], label)]
    ids = result.uavs["id"]
    return [swatch(color, f"UAV {text(id_)}") for color, id_ in zip(colors, ids, strict=True)]


def _rate_edges(highest_mbps: float) -> list[float]:
    """Return the round rates just below the highest, so that any radio spans the colors."""
    count = len(palette.VIRIDIS) - 1
    end = max(int(np.searchsorted(_ROUND_RATES_MBPS, 0.9 * highest_mbps)), count)
    return _ROUND_RATES_MBPS[end - count : end]


def _ticks(edges: Sequence[float]) -> list[str]:
    return [f"{edge:,g}".replace("-", "−") for edge in edges]
