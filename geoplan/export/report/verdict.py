"""The top of the first page: the result, and what must be known before relying on it."""

from dataclasses import dataclass
from typing import Any

from geoplan._runtime.feedback import counted
from geoplan.export.report.blocks import Flag, rate
from geoplan.export.report.flight import flags_of
from geoplan.export.style.features import title
from geoplan.export.style.wording import demand, is_evaluation, number, percent, text
from geoplan.results.result import Result

_MOST_NAMED = 10


@dataclass(frozen=True)
class Verdict:
    """The headline with its figures and alerts."""

    title: str
    subtitle: str
    basis: str
    """What the headline is a share of, and how sure it is."""
    alerts: list[Flag]
    figures: list[tuple[str, str]]


def verdict(result: Result) -> Verdict:
    """Return the result in a few words."""
    summary, radio = result.summary, result.scenario.radio
    longitude, latitude = result.area.geometry.iloc[0].representative_point().coords[0]
    place = (
        f"{abs(latitude):.3f}° {'NS'[latitude < 0]}, {abs(longitude):.3f}° {'EW'[longitude < 0]}"
    )
    facts = [
        f"{number(summary['area_km2'], 'km²', 2)} near {place}",
        f"{radio.preset} radio",
        radio.max_range_m and f"{radio.max_range_m:,g} m range",
        is_evaluation(result) and "positions as supplied",
        result.backhaul is None and "backhaul assumed ideal",
        result.terrain is None and "ground assumed flat",
    ]
    return Verdict(
        title=title(result),
        subtitle=" · ".join(str(fact) for fact in facts if fact),
        basis=_basis(result),
        alerts=_alerts(result),
        figures=_figures(result),
    )


def _basis(result: Result) -> str:
    summary = result.summary
    share = f"The plan covers {percent(summary['covered_share'])} of {demand(result)}"
    if result.users is not None:
        weighted = ", counted by weight" * bool(result.users["weight"].nunique() > 1)
        return (
            f"{share}{weighted}. Every user point ({len(result.users):,}) was checked, so there is "
            "no sampling interval. The plan was made for those same points: people who stand "
            "elsewhere may fare worse."
        )
    low, high = map(percent, summary["covered_share_ci95"])
    return (
        f"{share}, with a 95% interval of {low} to {high}. That is measured on "
        f"{counted(summary['evaluated_points'], 'test point')} that played no part in planning. "
        "The interval allows for the choice of points only, not for errors in the city's data or "
        "in the assumptions."
    )


def _alerts(result: Result) -> list[Flag]:
    summary, alerts = result.summary, []
    if summary.get("target_met") is False:
        missed = f"The target of {percent(summary['target'])} is not met."
        alerts.append(Flag("breach", missed, summary.get("shortfall") or ""))
    flagged: dict[tuple[str, str], list[str]] = {}
    for uav in result.uavs.to_dict("records"):
        for flag in flags_of(uav):
            flagged.setdefault(flag[:2], []).append(text(uav["id"]) or "")
    for (level, fault), ids in sorted(flagged.items()):
        more = f" and {len(ids) - _MOST_NAMED:,} more" * (len(ids) > _MOST_NAMED)
        names = f"UAV{'s' * (len(ids) > 1)} {', '.join(ids[:_MOST_NAMED])}{more}"
        alerts.append(Flag(level, fault, f"{names}. See the table of positions."))
    return alerts


def _figures(result: Result) -> list[tuple[str, str]]:
    summary, uavs = result.summary, result.uavs
    heights_m = (uavs[~uavs["fixed"]] if "fixed" in uavs else uavs)["height_agl_m"]
    span_m = " to ".join(dict.fromkeys(f"{h:,.0f}" for h in (heights_m.min(), heights_m.max())))
    figures: list[tuple[Any, str]] = [
        (summary.get("target_met") and percent(summary["target"]), "target, which is met"),
        (len(heights_m) and f"{span_m} m", "above the ground"),
        (percent(summary.get("los_share")), "in sight of a UAV"),
    ]
    if not result.scenario.radio.is_geometric:
        median = rate(summary.get("rate_median_mbps"))
        figures += [
            (percent(summary.get("served_share")), "served at the required rate"),
            (median and f"{median} Mbit/s", "for the median user"),
        ]
    return [(value, label) for value, label in figures if value]
