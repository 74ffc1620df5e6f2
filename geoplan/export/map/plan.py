"""A plan on the map: UAVs, sectors, users and backhaul as layers, and coverage as overlays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from geoplan.export.map.page import Json, MapPage, ramp, swatch
from geoplan.export.map.projection import picture
from geoplan.export.style import palette
from geoplan.export.style.coloring import (
    MOST_IN_LEGEND,
    MOST_SECTORS_SHOWN,
    classify,
    colors_by_id,
    rate_edges_mbps,
    server_classes,
    sinr_edges_db,
    ticks,
)
from geoplan.export.style.features import (
    FLAGS,
    HOP_ROWS,
    NOUNS,
    SECTOR_ROWS,
    STATION_ROWS,
    UAV_ROWS,
    USER_ROWS,
    USER_STATES,
    hop_title,
    places,
    row_values,
    uav_flags,
    uav_names,
    user_state,
)
from geoplan.export.style.wording import text
from geoplan.results.result import Result


def add_uavs(page: MapPage, result: Result, colors: Sequence[str]) -> None:
    """Add a labeled marker for each UAV, with a flag on those that need a second look."""
    features: list[Json] = []
    names = uav_names(result)
    for uav, color in zip(result.uavs.to_dict("records"), colors, strict=True):
        (position,) = page.view.positions(uav["geometry"])
        page.include(*position)
        point = uav["geometry"]
        features.append(
            {
                "position": position,
                "id": text(uav["id"]),
                "title": names[text(uav["id"])],
                "color": color,
                "flags": uav_flags(uav),
                "values": [f"{point.x:.6f}", f"{point.y:.6f}", *row_values(uav, UAV_ROWS)],
            }
        )
    raised = {flag for feature in features for flag in feature["flags"]}
    legend = [swatch("", label, flag) for flag, label in FLAGS.items() if flag in raised]
    labels = ["Longitude", "Latitude", *UAV_ROWS]
    page.add_layer("markers", "UAVs", legend, labels=labels, features=features)


def add_sectors(page: MapPage, result: Result) -> None:
    """Add the footprints of the main lobes, in their UAVs' colors."""
    color_of, names = colors_by_id(result), uav_names(result)
    features = [
        {
            "rings": rings,
            "owner": text(sector["uav"]),
            "title": f"Sector of {names[text(sector['uav'])]}",
            "style": {"fillColor": color_of[text(sector["uav"])]},
            "values": row_values(sector, SECTOR_ROWS),
        }
        for sector in result.sectors.to_dict("records")
        if (rings := page.view.rings(sector["geometry"]))
    ]
    if features:
        page.add_layer(
            "polygons",
            "Sectors",
            [swatch(palette.INK, "Main lobe. Click a UAV to see its own.", "lobe")],
            shown=len(features) <= MOST_SECTORS_SHOWN,
            style={"color": palette.INK, "weight": 1, "opacity": 0.7, "fillOpacity": 0.03},
            labels=list(SECTOR_ROWS),
            features=features,
        )


def add_users(page: MapPage, result: Result) -> None:
    """Add a dot for each user, which tells whether they are served."""
    if result.users is None or result.users.empty:
        return
    users = result.users[~(result.users.geometry.isna() | result.users.geometry.is_empty)]
    positions = page.view.positions(users.geometry.to_numpy())
    features: list[Json] = []
    for user, position in zip(users.to_dict("records"), positions, strict=True):
        features.append(
            {
                "position": position,
                "title": f"User {text(user.get('id')) or ''}",
                "state": user_state(user),
                "values": row_values(user, USER_ROWS),
            }
        )
    page.add_layer(
        "dots",
        "Users",
        [swatch(style["fillColor"], label, "dot") for label, style in USER_STATES.items()],
        styles=list(USER_STATES.values()),
        labels=list(USER_ROWS),
        features=features,
        raised=True,
    )


def add_backhaul(page: MapPage, result: Result) -> None:
    """Add the lines from the ground to the UAVs, and the places where they start."""
    if result.backhaul is None or result.stations is None:
        return
    is_cable = result.backhaul["kind"] == "tether"
    for name, hops, shape, dashes in (
        ("Backhaul hops", result.backhaul[~is_cable], "line", None),
        ("Tethers", result.backhaul[is_cable], "dashes", "4 5"),
    ):
        features: list[Json] = [
            {
                "positions": page.view.positions(hop["geometry"]),
                "title": hop_title(hop),
                "values": row_values(hop, HOP_ROWS),
            }
            for hop in hops.to_dict("records")
        ]
        if features:
            page.add_layer(
                "lines",
                name,
                [swatch(palette.INK, "", shape)],
                labels=list(HOP_ROWS),
                style={"color": palette.INK, "weight": 2.5, "dashArray": dashes},
                features=features,
                raised=True,
            )
    add_places(page, places(result))


def add_places(page: MapPage, records: list[Json]) -> None:
    """Add a layer of symbols for each role among `records`, as `places` returns them."""
    for role, noun in NOUNS.items():
        features = []
        for place in (place for place in records if place["role"] == role):
            spot = place["geometry"]
            (position,) = page.view.positions(spot)
            page.include(*position)
            features.append(
                {
                    "position": position,
                    "title": f"{noun} {text(place['id'])}",
                    "values": [f"{spot.x:.6f}", f"{spot.y:.6f}", *row_values(place, STATION_ROWS)],
                }
            )
        if features:
            color = palette.DONOR if role == "donor" else palette.INK
            page.add_layer(
                "symbols",
                noun + "s" * (len(features) > 1),
                [swatch(color, "", role)],
                labels=["Longitude", "Latitude", *STATION_ROWS],
                features=features,
            )


def add_overlays(page: MapPage, result: Result, colors: Sequence[str]) -> None:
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
