"""What the figures take for granted."""

from geoplan.export.report.blocks import Points, Section
from geoplan.export.report.given import supplied
from geoplan.results.result import Result


def model(result: Result) -> Section:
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
    return Section("assumptions", "Assumptions", [Points(entries)])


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
    trees = ", trees" * (not supplied(result, "canopy") and not supplied(result, "dsm"))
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
    covered = (
        "means that the signal is strong enough against noise and interference (a ratio of "
        f"{radio.sinr_threshold_db:g} dB or more), with a margin for {100 * radio.reliability:g}% "
        "reliability"
        f"{', and that the UAV hears the handset' * radio.uplink}. Reflections are not traced."
    )
    served = (
        "means covered, and given the required rate once capacity is shared out: "
        f"{demand.required_rate_mbps:g} Mbit/s, unless the users' data says otherwise."
    )
    return [people, ("Covered", covered), ("Served", served)]


def _backhaul(result: Result) -> tuple[str, str]:
    mode = result.summary.get("backhaul")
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
