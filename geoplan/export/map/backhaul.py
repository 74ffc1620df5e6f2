"""Hops, cables, ground stations and launch sites."""

from functools import partial

from geoplan.export.map import palette
from geoplan.export.map.features import Rows, row_values
from geoplan.export.map.page import Json, Page, swatch
from geoplan.export.map.wording import number, percent, text
from geoplan.planning.result import Result

HOP_ROWS: Rows = {
    "Length": ("length_m", partial(number, unit="m", decimals=0)),
    "Capacity": ("capacity_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Load": ("load_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Uplink": ("uplink_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Clearance": ("fresnel_clearance", partial(number, unit="Fresnel radii")),
}
STATION_ROWS: Rows = {
    "Above ground": ("height_agl_m", partial(number, unit="m")),
    "UAVs": ("uavs", text),
    "Azimuth": ("azimuth_deg", partial(number, unit="°", decimals=0)),
    "Downward tilt": ("tilt_deg", partial(number, unit="°", decimals=0)),
    "Beamwidth": ("beamwidth_deg", partial(number, unit="°", decimals=0)),
    "Power to users": ("access_power_dbm", partial(number, unit="dBm")),
    "Share of demand": ("load_share", percent),
}
NOUNS = {"launch-site": "Launch site", "station": "Ground station", "donor": "Donor station"}
"""By role, which is also the class of its symbol in `assets/map.css`."""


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
                "lines", name, [swatch(palette.INK, "", shape)], labels=list(HOP_ROWS),
                style={"color": palette.INK, "weight": 2.5, "dashArray": dashes},
                features=features, raised=True,
            )  # fmt: skip
    add_places(page, places(result))


def hop_title(hop: Json) -> str:
    """Name a hop or a cable by its ends."""
    start = {"tether": "Tether from site", "relay": "Hop from UAV"}.get(hop["kind"])
    return f"{start or 'Hop from station'} {text(hop['from'])} to UAV {text(hop['to'])}"


def places(result: Result) -> list[Json]:
    """Return the stations and launch sites, each with its `role`, and a donor with its figures."""
    in_band = result.summary.get("in_band") or {}
    records = [] if result.stations is None else result.stations.to_dict("records")
    for place in records:
        place["role"] = place["kind"]
        if place["kind"] == "station" and text(place["id"]) == text(in_band.get("donor")):
            place["role"] = "donor"
            for key in ("azimuth_deg", "access_power_dbm", "load_share"):
                place[key] = in_band.get(f"donor_{key}")
    return list(records)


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
                "symbols", noun + "s" * (len(features) > 1), [swatch(color, "", role)],
                labels=["Longitude", "Latitude", *STATION_ROWS], features=features,
            )  # fmt: skip
