"""What is said of a plan, and of each UAV, sector, user, hop, station and zone in it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from geoplan._runtime.feedback import fleet_words
from geoplan.export.style import palette
from geoplan.export.style.wording import number, percent, text, yes_no
from geoplan.results.result import Result

Record = dict[str, Any]
"""A row of a layer."""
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
HOP_ROWS: Rows = {
    "Length": ("length_m", partial(number, unit="m", decimals=0)),
    "Capacity": ("capacity_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Load": ("load_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Uplink": ("uplink_mbps", partial(number, unit="Mbit/s", decimals=0)),
    "Clearance": ("fresnel_clearance", partial(number, unit="Fresnel radii")),
}
STATION_ROWS: Rows = {
    "Above ground": ("height_agl_m", partial(number, unit="m")),
    "Above sea level": ("altitude_amsl_m", partial(number, unit="m")),
    "UAVs": ("uavs", text),
    "Azimuth": ("azimuth_deg", partial(number, unit="°", decimals=0)),
    "Downward tilt": ("tilt_deg", partial(number, unit="°", decimals=0)),
    "Beamwidth": ("beamwidth_deg", partial(number, unit="°", decimals=0)),
    "Power to users": ("access_power_dbm", partial(number, unit="dBm")),
    "Share of demand": ("load_share", percent),
}
NO_FLY_LABELS = ["No flight from", "Up to"]
NOUNS = {"launch-site": "Launch site", "station": "Ground station", "donor": "Donor station"}
"""By role, which is also the class of its symbol in `map/assets/map.css`."""
FLAGS = {"breach": "Breaks a flight limit", "caution": "Near a building of assumed height"}
# Light to dark, and outlined, so that they differ without color and show on any overlay.
USER_STATES = {
    "Served": {"fillColor": "#ffffff", "color": palette.INK},
    "Covered, not served": {"fillColor": palette.CAUTION, "color": palette.INK},
    "Not covered": {"fillColor": palette.NO_FLY, "color": "#ffffff"},
}


def title(result: Result) -> str:
    """Return the result in one line."""
    return f"{percent(result.summary['covered_share'])} covered by {fleet_words(result.summary)}"


def uav_names(result: Result) -> dict[str | None, str]:
    """Return what to call each UAV or fixed site, by its id as text."""
    return {
        text(uav["id"]): f"{'Site' if uav.get('fixed') else 'UAV'} {text(uav['id'])}"
        for uav in result.uavs.to_dict("records")
    }


def row_values(record: Record, rows: Rows) -> list[str | None]:
    """Return a feature's figures as the text of its pop-up."""
    return [write(record.get(column)) for column, write in rows.values()]


def uav_flags(uav: Record) -> dict[str, str]:
    """Return what a pilot must be told about a UAV: a `breach`, a `caution`, both or neither."""
    flags = {}
    if breaches := text(uav.get("breaches")):
        flags["breach"] = f"{FLAGS['breach']}: {breaches}."
    if yes_no(uav.get("near_assumed_height")) == "yes":
        flags["caution"] = f"{FLAGS['caution']}. Check the clearance on site."
    return flags


def user_state(user: Record) -> int:
    """Return a user's place in `USER_STATES`."""
    served, covered = (yes_no(user.get(key)) for key in ("served", "covered"))
    return 2 if covered != "yes" else 1 if served == "no" else 0


def hop_title(hop: Record) -> str:
    """Name a hop or a cable by its ends."""
    start = {"tether": "Tether from site", "relay": "Hop from UAV"}.get(hop["kind"])
    return f"{start or 'Hop from station'} {text(hop['from'])} to UAV {text(hop['to'])}"


def places(result: Result) -> list[Record]:
    """Return the stations and launch sites, each with its `role`, and a donor with its figures."""
    in_band = result.summary.get("in_band") or {}
    records = [] if result.stations is None else result.stations.to_dict("records")
    for place in records:
        place["role"] = place["kind"]
        if place["kind"] == "station" and text(place["id"]) == text(in_band.get("donor")):
            place["role"] = "donor"
            for key in ("access_power_dbm", "load_share"):
                place[key] = in_band.get(f"donor_{key}")
    return list(records)


def no_fly_values(zone: Record) -> list[str | None]:
    """Return a zone's limits in words, to go with `NO_FLY_LABELS`."""
    return [_limit(zone, "floor", "the ground"), _limit(zone, "ceiling", "any height")]


def _limit(zone: Record, side: str, unbounded: str) -> str | None:
    height = zone.get(f"{side}_m")
    if height is None or pd.isna(height) or np.isinf(height):
        return unbounded
    datum = "sea level" if zone.get(f"{side}_reference") == "AMSL" else "ground"
    return number(height, f"m above {datum}", 0)
