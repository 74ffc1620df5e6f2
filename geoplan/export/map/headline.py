"""The result in words, for the top of the map's panel."""

from geoplan._runtime.feedback import counted
from geoplan.export.map.page import MapPage
from geoplan.export.style.features import title
from geoplan.export.style.wording import number, percent, text, yes_no
from geoplan.results.result import Result


def add_headline(page: MapPage, result: Result) -> None:
    """Give the page its title, figures, warnings and credit."""
    summary = result.summary
    page.title = title(result)
    radio = result.scenario.radio
    facts = [
        f"{radio.preset} radio",
        radio.max_range_m and f"{radio.max_range_m:,g} m range",
        number(summary.get("area_km2"), "km²", 2),
    ]
    page.subtitle = " · ".join(fact for fact in facts if fact)
    low, high = summary.get("covered_share_ci95") or (None, None)
    target = percent(summary.get("target"))
    figures = {
        "95% interval": f"{percent(low)} to {percent(high)}" if low != high else None,
        "Target": target,
        "Served": percent(summary.get("served_share")),
        "Sees a UAV": percent(summary.get("los_share")),
        "Total rate": number(summary.get("sum_rate_mbps"), "Mbit/s", 0),
        "5th percentile rate": number(summary.get("rate_p5_mbps"), "Mbit/s"),
    }
    page.figures = [(label, value) for label, value in figures.items() if value]
    if target and not summary.get("target_met", True):
        reason = summary.get("shortfall") or ""
        page.alerts.append(f"The target of {target} is not met. {reason}".strip())
    if breaking := sum(bool(text(value)) for value in result.uavs.get("breaches", ())):
        page.alerts.append(f"Flight limits are broken by {counted(breaking, 'UAV')}.")
    if near := sum(yes_no(value) == "yes" for value in result.uavs.get("near_assumed_height", ())):
        page.alerts.append(f"Clearance rests on assumed heights for {counted(near, 'UAV')}.")
    page.warnings = [str(warning) for warning in summary.get("warnings") or ()]
    page.credit = summary.get("credit") or ""
