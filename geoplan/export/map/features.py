"""UAVs, sectors and users, each with the figures of its pop-up."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from geoplan.export.map import palette
from geoplan.export.map.page import Json, Page, swatch
from geoplan.export.map.wording import number, percent, text, yes_no
from geoplan.planning.result import Result

Rows = dict[str, tuple[str, Callable[[Any], str | None]]]
"""By label: the column, and how its values are written."""

UAV_ROWS: Rows = {
    "Type": ("type", text),
    "Above ground": ("height_agl_m", partial(number, unit="m")),
    "Above sea level": ("altitude_amsl_m", partial(number, unit="m")),
    "Above launch": ("height_above_launch_m", partial(number, unit="m")),
    "Power": ("tx_power_dbm", partial(number, unit="dBm")),
    "Power limit": ("max_tx_power_dbm", partial(number, unit="dBm")),
    "Share of demand": ("load_share", percent),
    "Has backhaul": ("connected", yes_no),
    "Backhaul from": ("parent", text),
    "Launch site": ("launch_site", text),
}
SECTOR_ROWS: Rows = {
    "Azimuth": ("azimuth_deg", partial(number, unit="°", decimals=0)),
    "Downward tilt": ("tilt_deg", partial(number, unit="°", decimals=0)),
    "Beamwidth": ("beamwidth_deg", partial(number, unit="°", decimals=0)),
    "Channel": ("channel", text),
    "Power": ("tx_power_dbm", partial(number, unit="dBm")),
    "Time share": ("time_share", percent),
}
USER_ROWS: Rows = {
    "Server": ("uav", text),
    "Covered": ("covered", yes_no),
    "Served": ("served", yes_no),
    "Line of sight": ("line_of_sight", yes_no),
    "SINR": ("sinr_db", partial(number, unit="dB")),
    "Rate": ("rate_mbps", partial(number, unit="Mbit/s", decimals=2)),
    "Needs": ("required_rate_mbps", partial(number, unit="Mbit/s", decimals=2)),
    "Weight": ("weight", text),
    "Reason": ("reason", text),
}
MOST_SECTORS_SHOWN = 12  # More would hide the coverage under them.
_FLAGS = {"breach": "Breaks a flight limit", "caution": "Near a building of assumed height"}
# Light to dark, and outlined, so that they differ without color and show on any overlay.
USER_STATES = {
    "Served": {"fillColor": "#ffffff", "color": palette.INK},
    "Covered, not served": {"fillColor": palette.CAUTION, "color": palette.INK},
    "Not covered": {"fillColor": palette.NO_FLY, "color": "#ffffff"},
}


def add_uavs(page: Page, result: Result, colors: Sequence[str]) -> None:
    """Add a labeled marker for each UAV, with a flag on those that need a second look."""
    features: list[Json] = []
    for uav, color in zip(result.uavs.to_dict("records"), colors, strict=True):
        (position,) = page.view.positions(uav["geometry"])
        page.include(*position)
        point = uav["geometry"]
        features.append(
            {
                "position": position,
                "id": text(uav["id"]),
                "title": f"UAV {text(uav['id'])}",
                "color": color,
                "flags": uav_flags(uav),
                "values": [f"{point.x:.6f}", f"{point.y:.6f}", *row_values(uav, UAV_ROWS)],
            }
        )
    raised = {flag for feature in features for flag in feature["flags"]}
    legend = [swatch("", label, flag) for flag, label in _FLAGS.items() if flag in raised]
    labels = ["Longitude", "Latitude", *UAV_ROWS]
    page.add_layer("markers", "UAVs", legend, labels=labels, features=features)


def add_sectors(page: Page, result: Result, colors: Sequence[str]) -> None:
    """Add the footprints of the main lobes, in their UAVs' colors."""
    color_of = dict(zip(map(text, result.uavs["id"]), colors, strict=True))
    features = [
        {
            "rings": rings,
            "owner": text(sector["uav"]),
            "title": f"Sector of UAV {text(sector['uav'])}",
            "style": {"fillColor": color_of.get(text(sector["uav"]), palette.INK)},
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


def add_users(page: Page, result: Result) -> None:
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


def uav_flags(uav: Json) -> dict[str, str]:
    """Return what a pilot must be told about a UAV: a `breach`, a `caution`, both or neither."""
    flags = {}
    if breaches := text(uav.get("breaches")):
        flags["breach"] = f"{_FLAGS['breach']}: {breaches}."
    if yes_no(uav.get("near_assumed_height")) == "yes":
        flags["caution"] = f"{_FLAGS['caution']}. Check the clearance on site."
    return flags


def user_state(user: Json) -> int:
    """Return a user's place in `USER_STATES`."""
    served, covered = (yes_no(user.get(key)) for key in ("served", "covered"))
    return 2 if covered != "yes" else 1 if served == "no" else 0


def row_values(record: dict[str, Any], rows: Rows) -> list[str | None]:
    """Return a feature's figures as the text of its pop-up."""
    return [write(record.get(column)) for column, write in rows.values()]
