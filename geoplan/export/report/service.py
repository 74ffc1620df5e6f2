"""Who is left out, what the others get, and what each stage of planning gained."""

from itertools import pairwise

from geoplan.export.report.blocks import Column, Section, decimals, rate, small_percent, table
from geoplan.export.report.chart import Axis, Chart, Series, axis, log_axis
from geoplan.export.report.given import demand, is_evaluation, supplied
from geoplan.export.style import palette
from geoplan.export.style.wording import number, percent, text
from geoplan.results.result import Result

_REASONS = {
    "blocked": ("Blocked", "No UAV is in sight, and no signal gets through well enough"),
    "out of range": ("Out of range", "A UAV is in sight, but too far away or not aimed there"),
    "interference": ("Interference", "The signal is strong enough, but other beams drown it"),
    "capacity": ("Capacity", "Covered, but too many people share the beam"),
    "backhaul": ("Backhaul", "Covered, but the link to the ground cannot carry the traffic"),
}
_REASON_COLUMNS = (
    Column("Reason", "reason", text, "label"),
    Column("What it means", "meaning", text, "words"),
    Column("Share", "bar", small_percent, "bar"),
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
    "max-min": ("the best rate for the worst off", Column("Lowest, Mbit/s", "rate_min_mbps", rate)),
    "proportional": (
        "rates that are both high and fair (their geometric mean)",
        Column("Geometric mean, Mbit/s", "rate_geomean_mbps", rate),
    ),
    "jain": ("equal rates", Column("Fairness, 0 to 1", "jain_index", decimals(2))),
}
_HOW_FAST = "How fast the service is"
_LOG_RATIO = 30
"""With rates further apart than this, a linear axis would flatten most of them."""


def left_out(result: Result) -> Section | None:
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
        return Section("left-out", title, ["Nobody: every point that was checked is served."])
    total = small_percent(1 - result.summary["served_share"])
    lead = f"The plan leaves {total} of {demand(result)} without service."
    if result.users is not None:
        lead += " The file users.geojson gives each user's reason."
    elif not supplied(result, "users"):
        lead += " People indoors are not counted at all."
    return Section("left-out", title, [lead, table("reasons", _REASON_COLUMNS, rows)])


def rates(result: Result) -> Section | None:
    """Return the spread of users' rates, unless the radio has none."""
    summary, percentiles = result.summary, result.summary.get("rate_percentiles_mbps")
    if percentiles is None:
        return None
    crowd = "With all users active at once."
    if result.users is None:
        crowd = f"For random crowds of {summary['active_users']:,} people active at once."
    figures = table(
        "rate-figures",
        [Column("Who", "who", text, "words"), Column("Mbit/s", "mbps", rate)],
        [{"who": who, "mbps": summary[key]} for key, who in _RATES.items()],
        title="In figures",
        note=f"{crowd} Those who are not served count as 0, or as 0.01 in the geometric mean.",
    )
    served, title = [mbps for mbps in percentiles if mbps > 0], "Rate, Mbit/s"
    if not served:
        return Section("rates", _HOW_FAST, [figures])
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
    return Section("rates", _HOW_FAST, [chart, figures])


def stages(result: Result) -> Section:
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
        Column("Stage", "name", text, "label"),
        Column("Covered", "covered_share", percent),
        Column("Gain, points", "gain", text),
        *[Column("Served", "served_share", percent)] * (not result.scenario.radio.is_geometric),
        Column("Total rate, Mbit/s", "sum_rate_mbps", rate),
        *([own] if own else []),
        Column("Radio power, W", "total_power_w", lambda watts: number(watts, decimals=2)),
    ]
    note = (
        "Each row is the whole plan after that stage, with plain defaults for the stages to come."
    )
    if result.users is None:
        note += " Stages were judged on other points than these test points, so a figure can dip."
    return Section(
        "gains",
        "What each stage gained",
        [f"The plan aims for {aim}.", table("stages", columns, rows, note=note)],
    )
