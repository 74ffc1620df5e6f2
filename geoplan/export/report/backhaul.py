"""How the UAVs reach the ground network, and what a failure would cost."""

from typing import Any

from geoplan.export.report.blocks import (
    Block,
    Column,
    Section,
    Table,
    decimals,
    rate,
    small_percent,
    table,
)
from geoplan.export.report.flight import COORDINATES, located
from geoplan.export.report.given import demand
from geoplan.export.style.wording import number, percent, text
from geoplan.results.result import Result

_MOST_FAILURES = 20
_NOUNS = {"station": "Ground station", "launch-site": "Launch site"}
_LINKS = {"station": "Radio, from the ground", "relay": "Radio, relayed", "tether": "Tether"}
_MODES = {
    "out-of-band": "over clear radio hops in a band of their own",
    "in-band": "over radio hops that share the users' band",
    "tethers": "by cable",
}
_PLACE_COLUMNS = (
    Column("Name", "id", text, "name"),
    Column("Kind", "kind", _NOUNS.get, "words"),
    *COORDINATES,
    Column("Above ground, m", "height_agl_m", number),
    Column("Above sea level, m", "altitude_amsl_m", number),
    Column("Azimuth, °", "azimuth_deg", decimals(0)),
    Column("Tilt, °", "tilt_deg", decimals(0)),
    Column("UAVs", "uavs", decimals(0)),
)
_HOP_COLUMNS = (
    Column("From", "from", text, "name"),
    Column("To UAV", "to", text, "name"),
    Column("Link", "kind", _LINKS.get, "words"),
    Column("Length, m", "length_m", decimals(0)),
    Column("Capacity, Mbit/s", "capacity_mbps", rate),
    Column("Load, Mbit/s", "load_mbps", rate),
)
_FAILURE_COLUMNS = (
    Column("UAV lost", "uav", text, "name"),
    Column("Also cut off", "cuts_off", lambda ids: ", ".join(map(str, ids)) or None, "words"),
    Column("Coverage lost", "lost_share", small_percent, "bar"),
)
_IN_BAND_COLUMNS = (
    Column("Network", "name", text, "words"),
    Column("Covered", "covered_share", percent),
    Column("Served", "served_share", percent),
    Column("Total rate, Mbit/s", "throughput_mbps", rate),
    Column("Sum of efficiencies, bit/s/Hz", "sum_spectral_efficiency", decimals(0)),
)


def links(result: Result) -> Section | None:
    """Return the stations, hops and failures, if backhaul was planned."""
    if result.backhaul is None or result.stations is None:
        return None
    summary, used = result.summary, result.stations[result.stations["uavs"] > 0]
    unused = len(result.stations) - len(used)
    notes = [
        "Azimuth runs clockwise from true north, and a tilt below zero points upward."
        * bool(used["azimuth_deg"].notna().any()),
        f"Not used, and not listed: {unused:,} more." * bool(unused),
    ]
    blocks: list[Block] = [
        "Backhaul is the link from a UAV to the ground network, here "
        f"{_MODES[summary['backhaul']]}. Connected: {summary['connected_uavs']:,} of "
        f"{len(result.uavs):,}.",
        table(
            "stations",
            _PLACE_COLUMNS,
            map(located, used.to_dict("records")),
            title="On the ground",
            note=" ".join(filter(None, notes)),
        ),
        table("hops", _HOP_COLUMNS, result.backhaul.to_dict("records"), title="Links"),
        _failures(result),
    ]
    if in_band := summary.get("in_band"):
        blocks.insert(1, _against_station_alone(summary, in_band))
    return Section("backhaul", "Backhaul", blocks)


def _failures(result: Result) -> Table:
    failures = sorted(result.summary["failures"], key=lambda each: -each["lost_share"])
    notes = [
        f"The {_MOST_FAILURES} worst of {len(failures):,}." * (len(failures) > _MOST_FAILURES),
        f"Each loss is a share of all {demand(result)}.",
        "Its users move to another cell if they can, and no power is set anew."
        if result.summary.get("in_band")
        else "The other UAVs stay where they are, and reroute if they can.",
        "Measured on a subset of the test points." * (result.users is None),
        "A loss below zero means that less interference outweighs the lost signal."
        * any(each["lost_share"] < 0 for each in failures[:_MOST_FAILURES]),
    ]
    rows = [each | {"bar": max(each["lost_share"], 0)} for each in failures[:_MOST_FAILURES]]
    return table("failures", _FAILURE_COLUMNS, rows, title="If one UAV fails", note=" ".join(notes))


def _against_station_alone(summary: dict[str, Any], in_band: dict[str, Any]) -> Table:
    rows = [
        in_band["donor_only"] | {"name": "The station alone"},
        summary | in_band | {"name": "With the UAVs"},
    ]
    note = (
        f"With the UAVs flying, the station itself covers {percent(in_band['donor_load_share'])}. "
        "Total rates are as limited by backhaul. With unlimited backhaul, the total would be "
        f"{rate(in_band['unlimited_throughput_mbps'])} Mbit/s. The sum of efficiencies is the "
        "objective of Fouda et al. (2019). It ignores that users take turns, so it is not a rate."
    )
    return table("in-band", _IN_BAND_COLUMNS, rows, title="What the UAVs add", note=note)
