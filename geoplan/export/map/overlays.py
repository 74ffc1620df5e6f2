"""The coverage bands as pictures, each with its legend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan.export.map.images import picture
from geoplan.export.map.page import Json, Page, ramp, swatch
from geoplan.export.style import palette
from geoplan.export.style.coloring import server_classes
from geoplan.export.style.labels import uav_names
from geoplan.export.style.scales import (
    MOST_IN_LEGEND,
    classify,
    rate_edges_mbps,
    sinr_edges_db,
    ticks,
)
from geoplan.results.result import Result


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
        edges = sinr_edges_db(result)
        shades = [palette.HOLE, *palette.VIRIDIS]
        label = f"SINR, dB. Coverage needs at least {ticks(edges)[0]} dB."
        add("SINR", classify(sinr, edges), shades, [ramp(shades, ticks(edges), label)])
    if not np.isnan(rate).all():
        edges = rate_edges_mbps(result)
        classes = np.where(rate <= 0, len(palette.VIRIDIS) + 1, classify(rate, edges))
        label = "Mbit/s, for a user who has the sector alone"
        legend = [ramp(palette.VIRIDIS, ticks(edges), label), swatch(palette.HOLE, "No service")]
        add("Rate", classes, [*palette.VIRIDIS, palette.HOLE], legend)
    if has_server:
        add("Holes", server == 0, [palette.BAD], [swatch(palette.BAD, "Outdoors and not covered")])


def _uav_legend(result: Result, colors: Sequence[str]) -> list[Json]:
    if len(colors) > MOST_IN_LEGEND:
        label = "Ground has the color of the UAV that serves it. Cells that meet differ."
        return [ramp(list(dict.fromkeys(colors)), [], label)]
    names = uav_names(result).values()
    return [swatch(color, name) for color, name in zip(colors, names, strict=True)]
