"""What other heights or another fleet would cover, and how the city blocks the view."""

import numpy as np

from geoplan.city.los_models import los_probability
from geoplan.export.report.blocks import Block, Column, Points, Section, table
from geoplan.export.report.chart import Axis, Chart, Series, axis
from geoplan.export.style import palette
from geoplan.export.style.coloring import plan_colors
from geoplan.export.style.labels import uav_names
from geoplan.export.style.wording import number, percent, text
from geoplan.results.result import Result

_BLUE = palette.UAVS[0]
_LEAST_SHARE_STEP = 0.01
_HEIGHT = "Height above ground, m"


def what_if(result: Result) -> Section | None:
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
        blocks.append(Points([("Upper bound.", bound)]))
    if not blocks:
        return None
    lead = "These figures come from the points used for planning"
    if not result.scenario.radio.is_geometric:
        lead += ", and leave out interference and capacity"
    lead += ". They cannot be compared with the headline result."
    return Section("what-if", "Would other heights or more UAVs help?", [lead, *blocks])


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


def sight(result: Result) -> Section | None:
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
    columns = [Column("Figure", "name", text, "words"), Column("Value", "value", text)]
    rows = [{"name": name, "value": value} for name, value in figures.items() if value]
    return Section(
        "sight",
        "How the city blocks the view",
        [chart, table("city", columns, rows, title="The city")],
    )
