"""Who is left out, what the others get, what each stage gained, and what else would help."""

from itertools import pairwise

import numpy as np

from geoplan.city.los_models import los_probability
from geoplan.export.report.blocks import (
    Block,
    BulletList,
    ReportSection,
    TableColumn,
    decimals,
    rate,
    small_percent,
    table,
)
from geoplan.export.report.chart import Axis, Chart, Series, axis, log_axis
from geoplan.export.style import palette
from geoplan.export.style.coloring import plan_colors
from geoplan.export.style.features import uav_names
from geoplan.export.style.wording import demand, is_evaluation, number, percent, supplied, text
from geoplan.results.result import Result

_REASONS = {
    "blocked": ("Blocked", "No UAV is in sight, and no signal gets through well enough"),
    "out of range": ("Out of range", "A UAV is in sight, but too far away or not aimed there"),
    "interference": ("Interference", "The signal is strong enough, but other beams drown it"),
    "capacity": ("Capacity", "Covered, but too many people share the beam"),
    "backhaul": ("Backhaul", "Covered, but the link to the ground cannot carry the traffic"),
}
_REASON_COLUMNS = (
    TableColumn("Reason", "reason", text, "label"),
    TableColumn("What it means", "meaning", text, "words"),
    TableColumn("Share", "bar", small_percent, "bar"),
)
_RATES = {
    "rate_min_mbps": "The worst-off user",
    "rate_p5_mbps": "95% of users get at least",
    "rate_median_mbps": "Half of users get at least",
    "rate_geomean_mbps": "Geometric mean",
    "sum_rate_mbps": "All users together",
}
_STAGES = {
    "placement": "Choose positions",
    "altitude": "Refine heights",
    "backhaul": "Aim the backhaul",
    "sectoring": "Aim the antennas",
    "power": "Set the powers",
    "allocation": "Share out capacity",
}
# By objective: the aim in words, and its column unless the table has it anyway.
_OBJECTIVES = {
    "coverage": ("the most coverage", None),
    "sum-rate": ("the highest total rate", None),
    "max-min": (
        "the best rate for the worst off",
        TableColumn("Lowest, Mbit/s", "rate_min_mbps", rate),
    ),
    "proportional": (
        "rates that are both high and fair (their geometric mean)",
        TableColumn("Geometric mean, Mbit/s", "rate_geomean_mbps", rate),
    ),
    "jain": ("equal rates", TableColumn("Fairness, 0 to 1", "jain_index", decimals(2))),
}
_HOW_FAST = "How fast the service is"
_LOG_RATIO = 30
"""With rates further apart than this, a linear axis would flatten most of them."""
_BLUE = palette.UAVS[0]
_LEAST_SHARE_STEP = 0.01
_HEIGHT = "Height above ground, m"


def left_out(result: Result) -> ReportSection | None:
    """Return the share that is not served, by reason."""
    shares, title = result.summary.get("left_out"), "Who is left out, and why"
    if not shares:
        return None
    rows = [
        {"reason": reason, "meaning": meaning, "bar": shares[name]}
        for name, (reason, meaning) in _REASONS.items()
        if shares[name] > 1e-12
    ]
    if not rows:
        return ReportSection("left-out", title, ["Nobody: every point that was checked is served."])
    total = small_percent(1 - result.summary["served_share"])
    lead = f"The plan leaves {total} of {demand(result)} without service."
    if result.users is not None:
        lead += " The file users.geojson gives each user's reason."
    elif not supplied(result, "users"):
        lead += " People indoors are not counted at all."
    return ReportSection("left-out", title, [lead, table("reasons", _REASON_COLUMNS, rows)])


def rates(result: Result) -> ReportSection | None:
    """Return the spread of users' rates, unless the radio has none."""
    summary, percentiles = result.summary, result.summary.get("rate_percentiles_mbps")
    if percentiles is None:
        return None
    crowd = "With all users active at once."
    if result.users is None:
        crowd = f"For random crowds of {summary['active_users']:,} people active at once."
    figures = table(
        "rate-figures",
        [TableColumn("Who", "who", text, "words"), TableColumn("Mbit/s", "mbps", rate)],
        [{"who": who, "mbps": summary[key]} for key, who in _RATES.items()],
        title="In figures",
        note=f"{crowd} Those who are not served count as 0, or as 0.01 in the geometric mean.",
    )
    served, title = [mbps for mbps in percentiles if mbps > 0], "Rate, Mbit/s"
    if not served:
        return ReportSection("rates", _HOW_FAST, [figures])
    is_wide = served[-1] > _LOG_RATIO * served[0]
    at_least = [1 - n / 100 for n, mbps in enumerate(percentiles) if mbps > 0]
    x = log_axis(title, served) if is_wide else axis(title, [0, *served])
    line = Series("", [x.ticks[0], *served], [at_least[0], *at_least], palette.UAVS[0])
    chart = Chart(
        "rate-chart",
        "The spread of rates",
        "Each step to the right is ten times the rate." * is_wide,
        x,
        Axis("Users who get at least that rate", [0, 0.25, 0.5, 0.75, 1], is_share=True),
        [line],
    )
    return ReportSection("rates", _HOW_FAST, [chart, figures])


def stages(result: Result) -> ReportSection:
    """Return the plan's figures after each stage."""
    summary, (aim, own) = result.summary, _OBJECTIVES[result.scenario.objective]
    names = _STAGES | ({"placement": "Positions as supplied"} if is_evaluation(result) else {})
    rows = [
        stage | {"name": names.get(stage["name"], stage["name"])} for stage in summary["stages"]
    ]
    for before, after in pairwise(rows):
        if "covered_share" in before:
            was = round(before["covered_share"], 3)  # So that the printed figures add up.
            after["gain"] = f"{100 * (round(after['covered_share'], 3) - was):+z.1f}"
    columns = [
        TableColumn("Stage", "name", text, "label"),
        TableColumn("Covered", "covered_share", percent),
        TableColumn("Gain, points", "gain", text),
        *[TableColumn("Served", "served_share", percent)]
        * (not result.scenario.radio.is_geometric),
        TableColumn("Total rate, Mbit/s", "sum_rate_mbps", rate),
        *([own] if own else []),
        TableColumn("Radio power, W", "total_power_w", lambda watts: number(watts, decimals=2)),
    ]
    note = (
        "Each row is the whole plan after that stage, with plain defaults for the stages to come."
    )
    if result.users is None:
        note += " Stages were judged on other points than these test points, so a figure can dip."
    return ReportSection(
        "gains",
        "What each stage gained",
        [f"The plan aims for {aim}.", table("stages", columns, rows, note=note)],
    )


def what_if(result: Result) -> ReportSection | None:
    """Return coverage against height and fleet size, and the upper bound, where there are any."""
    summary = result.summary
    blocks: list[Block] = [each for each in (_by_height(result), _by_fleet(result)) if each]
    if summary.get("upper_bound_share") is not None:
        bound = (
            "No choice of as many UAVs, among the positions that were tried, covers more than "
            f"{percent(summary['upper_bound_share'])} of the planning points. This plan covers "
            f"{percent(summary['optimizing_share'])} of them. The bound is not a forecast: it may "
            "be out of any plan's reach, and it says nothing of positions that were not tried."
        )
        if summary["upper_bound_share"] >= 1:
            bound = (
                "It is 100% of the planning points, so it rules nothing out. This plan covers "
                f"{percent(summary['optimizing_share'])} of them."
            )
        blocks.append(BulletList([("Upper bound.", bound)]))
    if not blocks:
        return None
    lead = "These figures come from the points used for planning"
    if not result.scenario.radio.is_geometric:
        lead += ", and leave out interference and capacity"
    lead += ". They cannot be compared with the headline result."
    return ReportSection("what-if", "Would other heights or more UAVs help?", [lead, *blocks])


def _by_height(result: Result) -> Chart | None:
    curves = [each for each in result.summary.get("height_curves", ()) if any(each["legal"])]
    if not curves:
        return None
    levels_m = curves[0]["height_agl_m"]
    if len(curves) <= len(palette.UAVS):
        series, title = _each_uav(result, curves), "Covered by the whole fleet"
        least_step = _LEAST_SHARE_STEP
        note = (
            "Each line moves one UAV up or down while the others stay. A dot marks its planned "
            "height, and the line breaks off where it may not fly."
        )
    else:
        own = np.percentile([each["own_share"] for each in curves], [90, 50, 10], axis=0)
        series = [
            Series("The median UAV", levels_m, own[1].tolist(), _BLUE),
            Series("Eight in ten lie between", levels_m, own[0].tolist(), _BLUE, "dashes"),
            Series("", levels_m, own[2].tolist(), _BLUE, "dashes"),
        ]
        title, least_step = "Covered by one UAV alone", _LEAST_SHARE_STEP / len(curves)
        note = "What each UAV would reach from its spot, whether or not it may fly at that height."
    note += " This chart uses a denser set of points." * (result.users is None)
    y = axis(title, [y for each in series for y in each.y], least_step, is_share=True)
    x = axis(_HEIGHT, levels_m, least_step=1)
    return Chart("height-chart", "Coverage against height", note, x, y, series)


def _each_uav(result: Result, curves: list[dict[str, list[float]]]) -> list[Series]:
    names = uav_names(result)
    ids = list(names)
    colors, lines, dots = plan_colors(result), [], []
    for curve in curves:
        row, levels_m = ids.index(text(curve["uav"])), curve["height_agl_m"]
        shares = np.where(curve["legal"], curve["fleet_share"], np.nan).tolist()
        lines.append(Series(names[ids[row]], levels_m, shares, colors[row]))
        height_m = float(result.uavs["height_agl_m"].iloc[row])
        share = float(np.interp(height_m, levels_m, curve["fleet_share"]))
        dots.append(Series("", [height_m], [share], colors[row], "dots"))
    return lines + dots


def _by_fleet(result: Result) -> Chart | None:
    summary, curve = result.summary, result.summary.get("fleet_curve")
    if not curve or not curve["uavs"]:
        return None
    flown = summary["uavs"] - summary["fixed_sites"]
    line = Series("Added one at a time", curve["uavs"], curve["covered_share"], _BLUE)
    series = [line if len(line.x) > 1 else line._replace(style="dots")]
    if summary["optimizing_share"] is not None:
        series.append(
            Series("This plan", [flown], [summary["optimizing_share"]], palette.BAD, "dots")
        )
    shares = [0, *(share for each in series for share in each.y)]
    return Chart(
        "fleet-chart",
        "Coverage against fleet size",
        "The line is a quick estimate, with each new UAV where it adds most. A full plan for "
        "that many may differ.",
        axis("UAVs", [0, flown, *curve["uavs"]], least_step=1),
        axis("Covered", shares, _LEAST_SHARE_STEP, is_share=True),
        series,
    )


def sight(result: Result) -> ReportSection | None:
    """Return the line-of-sight curve, beside the figures of the city."""
    city, degrees = result.summary.get("environment"), np.arange(0.0, 91, 2)
    if not city:
        return None
    fitted = los_probability(degrees, city["a"], city["b"]).tolist()
    chart = Chart(
        "sight-chart",
        "The line-of-sight curve",
        f"From random outdoor points to a UAV {result.scenario.flight.ceiling_m:,g} m above them. "
        "This describes the city; coverage uses each link's own line, never this curve.",
        Axis("Angle of the UAV above the horizon, °", list(range(0, 91, 15))),
        Axis("Chance of a clear line", [0, 0.25, 0.5, 0.75, 1], is_share=True),
        [
            Series("Fitted curve", degrees.tolist(), fitted, _BLUE),
            Series("Traced rays", city["elevation_deg"], city["los_share"], palette.INK, "dots"),
        ],
    )
    heights_m = result.buildings["height_m"]
    figures = {
        "Footprints in the model": f"{len(heights_m):,}",
        "With an assumed height": f"{result.buildings['height_assumed'].sum():,}",
        "Median height": len(heights_m) and number(heights_m.median(), "m"),
        "Tallest": len(heights_m) and number(heights_m.max(), "m"),
        "Share of the area built on": percent(city["alpha"]),
        "Fitted curve's a and b": f"{city['a']:.3g} and {city['b']:.3g}",
    }
    columns = [TableColumn("Figure", "name", text, "words"), TableColumn("Value", "value", text)]
    rows = [{"name": name, "value": value} for name, value in figures.items() if value]
    return ReportSection(
        "sight",
        "How the city blocks the view",
        [chart, table("city", columns, rows, title="The city")],
    )
