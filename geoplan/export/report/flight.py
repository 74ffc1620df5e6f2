"""Where each UAV hovers, and the limits that it must keep."""

from typing import Any

import pandas as pd

from geoplan.export.picture.lettering import uav_labels
from geoplan.export.report.blocks import (
    Block,
    Column,
    Flag,
    Section,
    decimals,
    small_percent,
    table,
)
from geoplan.export.report.given import supplied
from geoplan.export.style.wording import number, text, yes_no
from geoplan.results.result import Result

COORDINATES = (
    Column("Longitude", "longitude", "{:z.6f}".format),
    Column("Latitude", "latitude", "{:z.6f}".format),
)
_UAV_COLUMNS = (
    Column("UAV", "id", text, "name"),
    Column("On the map", "label", text, "name"),
    *COORDINATES,
    Column("Above ground, m", "height_agl_m", number),
    Column("Above sea level, m", "altitude_amsl_m", number),
    Column("Above launch, m", "height_above_launch_m", number),
    Column("Launch site", "launch_site", text, "name"),
    Column("Backhaul from", "parent", text, "name"),
    Column("Type", "type", text, "name"),
    Column("Power, dBm", "tx_power_dbm", number),
    Column("Covers", "load_share", small_percent),
)
_ZONE_COLUMNS = (
    Column("Zone", "name", text, "name"),
    Column("No flight from", "floor", text, "words"),
    Column("Up to", "ceiling", text, "words"),
)
_TYPE_COLUMNS = (
    Column("Type", "name", text, "name"),
    Column("Flown", "flown", decimals(0)),
    Column("Available", "count", decimals(0)),
    Column("Lowest, m", "low_m", number),
    Column("Highest, m", "high_m", number),
    Column("Power limit, dBm", "max_tx_power_dbm", number),
    Column("Range, m", "max_range_m", decimals(0)),
    Column("Cost of one", "cost", "{:,g}".format),
)


def flags_of(uav: dict[Any, Any]) -> list[Flag]:
    """Return what needs a second look at one UAV."""
    flags = _breaches(uav)
    if yes_no(uav.get("connected")) == "no":
        flags.append(Flag("breach", "Has no backhaul:", "it serves nobody."))
    if yes_no(uav.get("near_assumed_height")) == "yes":
        advice = "check the clearance on site."
        flags.append(Flag("caution", "Near a building of assumed height:", advice))
    return flags


def located(record: dict[Any, Any]) -> dict[Any, Any]:
    """Return a point's record with its coordinates."""
    return record | {"longitude": record["geometry"].x, "latitude": record["geometry"].y}


def positions(result: Result) -> Section:
    """Return the table of UAVs."""
    uavs = [located(uav) | {"flags": flags_of(uav)} for uav in result.uavs.to_dict("records")]
    has_types = bool(result.scenario.fleet) or result.uavs["type"].nunique() > 1
    for uav, label in zip(uavs, uav_labels(result.uavs["id"]), strict=True):
        uav["label"] = None if label == text(uav["id"]) else label
        uav["type"] = "existing site" if uav.get("fixed") else uav["type"] if has_types else None
        if text(uav.get("launch_site")) == text(uav.get("parent")):
            uav["parent"] = None
    notes = [
        "Coordinates are WGS 84 degrees. Height above ground counts from the ground under the "
        "UAV, not from a roof or the take-off point.",
        "There is no terrain data, so altitudes above sea level are unknown."
        if result.terrain is None
        else "Sea level is the terrain data's own datum, which a GPS receiver's may not match.",
    ]
    if "height_above_launch_m" in result.uavs:
        notes.append(
            "Height above launch counts from the launch site, or else from the station's ground."
        )
        if (result.uavs["height_above_launch_m"] > result.scenario.flight.ceiling_m).any():
            notes.append("It exceeds the ceiling here: check that the UAVs' own limits allow it.")
    return Section(
        "positions", "Where to fly", [table("uavs", _UAV_COLUMNS, uavs, note=" ".join(notes))]
    )


def limits(result: Result) -> Section:
    """Return the flight limits, the no-fly zones and the types of UAV."""
    scenario, flight = result.scenario, result.scenario.flight_limits
    zones = result.airspace[result.airspace["kind"] == "no-fly"].to_dict("records")
    tether_m = scenario.backhaul.tether_length_m if supplied(result, "launch_sites") else None
    rules = {
        "Height": f"{flight.min_height_m:,g} m to {flight.ceiling_m:,g} m above the ground",
        "Clearance": f"Every obstacle within {flight.clearance_m:g} m sideways is at least "
        f"{flight.clearance_m:g} m below",
        "Spacing": f"At least {flight.spacing_m:,g} m between UAVs, in three dimensions",
        "Flight area": "Inside the flight area that was supplied"
        if supplied(result, "flight_area")
        else "Inside the area",
        "No-fly zones": "Outside those below" if zones else "None were supplied for this area",
        "Assumed heights": flight.avoid_assumed_heights and "No position beside such a building",
        "Tether": tether_m and f"At most {tether_m:,g} m of cable",
    }
    breaking = sum(bool(_breaches(uav)) for uav in result.uavs.to_dict("records"))
    kept = (
        f"These limits are broken at {breaking:,} of the positions, as flagged above."
        if breaking
        else "Every position keeps these limits, as far as the data shows."
    )
    if any(result.uavs.get("fixed", ())):
        kept += " Existing sites are not checked, since the plan does not fly them."
    blocks: list[Block] = [
        kept,
        table(
            "limits",
            [Column("Limit", "limit", text, "label"), Column("Rule", "rule", text, "words")],
            [{"limit": limit, "rule": rule} for limit, rule in rules.items() if rule],
        ),
    ]
    if zones:
        rows = [
            {
                "name": text(zone["name"]) or "Unnamed",
                "floor": _level(zone, "floor") or "the ground",
                "ceiling": _level(zone, "ceiling") or "any height",
            }
            for zone in zones
        ]
        blocks.append(table("zones", _ZONE_COLUMNS, rows, title="No-fly zones"))
    if scenario.fleet:
        types = [
            kind.model_dump()
            | dict(zip(("low_m", "high_m"), scenario.heights_of(kind), strict=True))
            | {"flown": (result.uavs["type"] == kind.name).sum()}
            for kind in scenario.fleet
        ]
        blocks.append(table("types", _TYPE_COLUMNS, types, title="Types of UAV"))
    return Section("flight-limits", "Flight limits", blocks)


def _level(zone: dict[Any, Any], side: str) -> str | None:
    if pd.isna(zone[f"{side}_m"]):
        return None
    datum = "sea level" if zone[f"{side}_reference"] == "AMSL" else "ground"
    return number(zone[f"{side}_m"], f"m above {datum}")


def _breaches(uav: dict[Any, Any]) -> list[Flag]:
    flags = []
    if breaches := text(uav.get("breaches")):
        flags.append(Flag("breach", "Breaks a flight limit:", f"it is {breaches}."))
    if "launch_site" in uav and not text(uav["launch_site"]) and not uav.get("fixed"):
        flags.append(Flag("breach", "Has no tether:", "no launch site's cable reaches it."))
    return flags
