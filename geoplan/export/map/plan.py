"""A plan on the map: UAVs, sectors, users and backhaul as layers, and coverage as overlays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan.export.map.city import city_page
from geoplan.export.map.page import Json, MapPage, ramp, swatch
from geoplan.export.style import features, palette
from geoplan.export.style.coloring import (
    MOST_IN_LEGEND,
    MOST_SECTORS_SHOWN,
    classify,
    colors_by_id,
    plan_colors,
    rate_edges_mbps,
    server_classes,
    sinr_edges_db,
    ticks,
)
from geoplan.export.style.features import (
    PopupFeature,
    Record,
)
from geoplan.export.style.wording import overview, text
from geoplan.results.result import Result


def plan_page(result: Result) -> MapPage:
    """Return the content of a plan's map."""
    layers = result.area, result.buildings, result.airspace
    page = city_page(overview(result), *layers, result.crs, result.terrain, result.obstacles)
    _add_overlays(page, result)
    _add_sectors(page, result)
    add_dots(page, "Users", features.users(result), features.USER_STATES, features.user_state)
    _add_hops(page, result)
    add_places(page, features.places(result))
    _add_uavs(page, result)
    return page


def add_dots(
    page: MapPage,
    name: str,
    dots: Sequence[PopupFeature],
    states: dict[str, tuple[str, str]],
    state_of: Callable[[Record], int],
) -> None:
    """Add a dot for each feature, with the fill and the edge of one of the `states`."""
    legend = [swatch(fill, label, "dot") for label, (fill, _) in states.items()]
    styles = [{"fillColor": fill, "color": edge} for fill, edge in states.values()]
    page.add_features(
        "dots", name, legend, dots, lambda dot: {"state": state_of(dot)}, styles=styles, raised=True
    )


def add_places(page: MapPage, places: Sequence[PopupFeature]) -> None:
    """Add a layer of symbols for each role among the stations and launch sites."""
    page.include([place.record["geometry"] for place in places])
    for role, noun in features.NOUNS.items():
        alike = [place for place in places if place.record["role"] == role]
        legend = [swatch(palette.DONOR if role == "donor" else palette.INK, "", role)]
        page.add_features("symbols", f"{noun}s" if len(alike) > 1 else noun, legend, alike)


def _add_uavs(page: MapPage, result: Result) -> None:
    """Add a labeled marker for each UAV, with a flag on those that need a second look."""
    uavs, colors = features.uavs(result), colors_by_id(result)

    def look(uav: Record) -> Json:
        name = text(uav["id"])
        return {"id": name, "color": colors[name], "flags": features.uav_flags(uav)}

    raised = {flag for uav in uavs for flag in features.uav_flags(uav.record)}
    legend = [swatch("", label, flag) for flag, label in features.FLAGS.items() if flag in raised]
    page.include(result.uavs.geometry)
    page.add_features("markers", "UAVs", legend, uavs, look)


def _add_sectors(page: MapPage, result: Result) -> None:
    """Add the footprints of the main lobes, in their UAVs' colors."""
    colors = colors_by_id(result)
    page.add_features(
        "polygons",
        "Sectors",
        [swatch(palette.INK, "Main lobe. Click a UAV to see its own.", "lobe")],
        features.sectors(result),
        lambda lobe: {
            "owner": text(lobe["uav"]),
            "style": {"fillColor": colors[text(lobe["uav"])]},
        },
        shown=len(result.sectors) <= MOST_SECTORS_SHOWN,
        style={"color": palette.INK, "weight": 1, "opacity": 0.7, "fillOpacity": 0.03},
    )


def _add_hops(page: MapPage, result: Result) -> None:
    for name, kinds, shape, dashes in (
        ("Backhaul hops", ("station", "relay"), "line", None),
        ("Tethers", ("tether",), "dashes", "4 5"),
    ):
        hops = [hop for hop in features.hops(result) if hop.record["kind"] in kinds]
        legend = [swatch(palette.INK, "", shape)]
        style = {"color": palette.INK, "weight": 2.5, "dashArray": dashes}
        page.add_features("lines", name, legend, hops, style=style, raised=True)


def _add_overlays(page: MapPage, result: Result) -> None:
    """Add an overlay for each band that has values."""
    grid = result.bands["server"]
    server, sight, sinr, rate = (
        result.bands[name].values for name in ("server", "line_of_sight", "sinr_db", "rate_mbps")
    )

    def add(name: str, classes: NDArray[Any], shades: list[str], legend: list[Json]) -> None:
        image = page.view.image(grid, classes, shades)
        page.overlays.append({"name": name, "legend": legend, **image})

    has_server = not np.isnan(server).all()
    if has_server:
        legend = _uav_legend(result)
        if np.nanmax(server) > len(result.uavs):
            legend.append(swatch(palette.DONOR, "Donor station"))
        add("Serving UAV", *server_classes(result), [*legend, swatch(palette.HOLE, "Not covered")])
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


def _uav_legend(result: Result) -> list[Json]:
    colors = plan_colors(result)
    if len(colors) > MOST_IN_LEGEND:
        label = "Ground has the color of the UAV that serves it. Cells that meet differ."
        return [ramp(list(dict.fromkeys(colors)), [], label)]
    names = features.uav_names(result).values()
    return [swatch(color, name) for color, name in zip(colors, names, strict=True)]
