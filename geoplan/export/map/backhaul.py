"""Hops, cables, ground stations and launch sites."""

from functools import partial

from geoplan.export.map import palette
from geoplan.export.map.features import Rows, row_values
from geoplan.export.map.page import Json, Page, swatch
from geoplan.export.map.wording import number, text
from geoplan.planning.result import Result

_HOP_ROWS: Rows = {
    "Length": ("length_m", partial(number, unit="m", decimals=0)),
    "Capacity": ("capacity_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Load": ("load_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Clearance": ("fresnel_clearance", partial(number, unit="Fresnel radii")),
}
_STATION_ROWS: Rows = {
    "Above ground": ("height_agl_m", partial(number, unit="m")),
    "UAVs": ("uavs", text),
    "Azimuth": ("azimuth_deg", partial(number, unit="°", decimals=0)),
    "Downward tilt": ("tilt_deg", partial(number, unit="°", decimals=0)),
}
_NOUNS = {"station": "Ground station", "launch-site": "Launch site"}


def add_backhaul(page: Page, result: Result) -> None:
    """Add the lines from the ground to the UAVs, and the places where they start."""
    if result.backhaul is None or result.stations is None:
        return
    is_cable = result.backhaul["kind"] == "tether"
    for name, hops, shape in (
        ("Backhaul hops", result.backhaul[~is_cable], "line"),
        ("Tethers", result.backhaul[is_cable], "dashes"),
    ):
        features: list[Json] = [
            {
                "positions": page.view.positions(hop["geometry"]),
                "title": f"{text(hop['from'])} to {text(hop['to'])}",
                "values": row_values(hop, _HOP_ROWS),
            }
            for hop in hops.to_dict("records")
        ]
        style = {
            "color": palette.INK,
            "weight": 2.5,
            "dashArray": "4 5" * (shape == "dashes") or None,
        }
        if features:
            legend, labels = [swatch(palette.INK, "", shape)], list(_HOP_ROWS)
            page.add_layer(
                "lines", name, legend, style=style, labels=labels, features=features, raised=True
            )
    for kind, noun in _NOUNS.items():
        features = []
        for place in result.stations[result.stations["kind"] == kind].to_dict("records"):
            (position,) = page.view.positions(place["geometry"])
            page.include(*position)
            title = f"{noun} {text(place['id'])}"
            features.append(
                {
                    "position": position,
                    "title": title,
                    "state": 0,
                    "values": row_values(place, _STATION_ROWS),
                }
            )
        if features:
            style = {"fillColor": palette.INK, "color": "#ffffff", "radius": 8, "weight": 3}
            page.add_layer(
                "dots", f"{noun}s", [swatch(palette.INK, "", "dot")], styles=[style],
                labels=list(_STATION_ROWS), features=features, raised=True,
            )  # fmt: skip
