"""The warnings, what the figures take for granted, and what it takes to repeat the plan."""

from geoplan.export.report.blocks import (
    Block,
    BulletList,
    ReportSection,
    TableColumn,
    decimals,
    table,
)
from geoplan.export.style.wording import is_evaluation, supplied, text
from geoplan.results.result import Result

_INPUT_COLUMNS = (
    TableColumn("Input", "input", text, "label"),
    TableColumn("File", "file", text, "name"),
    TableColumn("Bytes", "bytes", decimals(0)),
    TableColumn("SHA-256", "sum", text, "code"),
)


def model(result: Result) -> ReportSection:
    """Return the assumptions of the model, in words."""
    entries = [
        (
            "Not a flight authorization.",
            "The plan checks hovering positions against the limits and zones that were supplied. "
            "It does not check airspace rules, permits, the route to each position, weather, "
            "endurance or flight over people.",
        ),
        *_city(result),
        *_service(result),
        _backhaul(result),
    ]
    return ReportSection("assumptions", "Assumptions", [BulletList(entries)])


def _city(result: Result) -> list[tuple[str, str]]:
    count, assumed = len(result.buildings), int(result.buildings["height_assumed"].sum())
    entries = []
    if count:
        prisms = "Each is a solid block with its mapped outline and a flat roof."
        entries.append(("Buildings are prisms.", f"{prisms} There are no overhangs or spires."))
    elif result.obstacles is None:
        entries.append(("No buildings.", "None were supplied, so the ground counts as open."))
    if assumed:
        guessed = (
            f"{assumed:,} of {count:,} footprints had no height and were given a default or an "
            "estimate. Clearance and line of sight near them are no better than that."
        )
        entries.append(("Some heights are assumed.", guessed))
    if result.obstacles is not None:
        rasters = "Obstacles that came as height images are only as sharp as their pixels."
        entries.append(("Obstacles from rasters.", rasters))
    trees = "" if supplied(result, "canopy") or supplied(result, "dsm") else ", trees"
    unmapped = f"Cranes, masts, wires{trees} and anything else missing from the data are ignored."
    entries.append(("Only what is mapped.", unmapped))
    if result.terrain is None:
        flat = "There is no terrain data. Hills would change both coverage and clearance."
        entries.append(("The ground is assumed flat.", flat))
    return entries


def _service(result: Result) -> list[tuple[str, str]]:
    radio, demand = result.scenario.radio, result.scenario.demand
    where = "are where the supplied data puts them"
    if result.users is None and not supplied(result, "users"):
        where = "are spread evenly over the area's outdoor ground"
    people = ("People", f"{where}, with handsets {demand.height_m:g} m up. Nobody moves or drifts.")
    if radio.is_geometric:
        covered = (
            f"means a clear line to a UAV no more than {radio.max_range_m:,g} m away. Signal "
            "strength, interference and capacity are not modeled, so there are no rates."
        )
        return [people, ("Covered", covered)]
    uplink = ", and that the UAV hears the handset" if radio.uplink else ""
    covered = (
        "means that the signal is strong enough against noise and interference (a ratio of "
        f"{radio.sinr_threshold_db:g} dB or more), with a margin for {100 * radio.reliability:g}% "
        f"reliability{uplink}. Reflections are not traced."
    )
    served = (
        "means covered, and given the required rate once capacity is shared out: "
        f"{demand.required_rate_mbps:g} Mbit/s, unless the users' data says otherwise."
    )
    return [people, ("Covered", covered), ("Served", served)]


def _backhaul(result: Result) -> tuple[str, str]:
    mode = result.summary["backhaul"]
    if mode == "tethers":
        return "Tethers", "are straight and taut. Sag and wind are not modeled."
    if mode == "in-band":
        return "Backhaul shares the users' band.", "The station's channels are drawn at random."
    if mode == "out-of-band":
        return "Backhaul hops", "have a band of their own, and do not interfere with each other."
    return (
        "Backhaul is assumed ideal.",
        "No ground stations or launch sites were supplied, so every UAV is taken to reach the "
        "ground network wherever it hovers. That link has yet to be planned.",
    )


def warnings(result: Result) -> ReportSection:
    """Return every warning, word for word."""
    found = [("", str(warning)) for warning in result.summary["warnings"]]
    return ReportSection(
        "warnings", "Warnings", [BulletList(found) if found else "Planning raised none."]
    )


def provenance(result: Result) -> ReportSection:
    """Return the inputs' checksums, the seed, the versions and the credit."""
    summary = result.summary
    files = [
        each | {"input": name.replace("_", " "), "sum": _checksum(each)}
        for name, sums in summary["inputs"].items()
        for each in (sums if isinstance(sums, list) else [sums])
    ]
    scenario, versions = result.scenario, summary["versions"]
    method = "as supplied" if is_evaluation(result) else scenario.placement.method
    entries = [
        ("Data:", summary["credit"] or "no credit was given."),
        ("Passed in memory, with no checksum:", ", ".join(sorted(result.attached))),
        ("Seed:", str(scenario.seed)),
        ("Placement:", f"{method}, at {scenario.effort} effort"),
        ("Versions:", ", ".join(f"{name} {at}" for name, at in versions.items())),
    ]
    blocks: list[Block] = [
        "With the same inputs and versions, planning from scenario.toml repeats this plan.",
        table("inputs", _INPUT_COLUMNS, files),
        BulletList([entry for entry in entries if entry[1]]),
    ]
    return ReportSection("record", "For the record", blocks)


def _checksum(file: dict[str, str]) -> str:
    return file.get("sha256") or f"{file['sha256_of_first_256_mib']} (first 256 MiB)"
