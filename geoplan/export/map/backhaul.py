"""Hops, cables, ground stations and launch sites."""

from geoplan.export.map.page import Json, Page, swatch
from geoplan.export.style import palette
from geoplan.export.style.labels import HOP_ROWS, NOUNS, STATION_ROWS, hop_title, places, row_values
from geoplan.export.style.wording import text
from geoplan.results.result import Result


def add_backhaul(page: Page, result: Result) -> None:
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


def add_places(page: Page, records: list[Json]) -> None:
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
