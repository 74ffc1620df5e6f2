"""How far to trust the headline: the table that stands under it."""

from typing import Any

from geoplan.export.report.blocks import ReportTable, TableColumn, decimals
from geoplan.export.style.wording import has_rates, percent, text
from geoplan.results.result import Result


def _points(change: Any) -> str | None:
    return None if change is None else f"{100 * change:+z.1f}".replace("-", "−")


_SERVED = (
    TableColumn("Served", "served_share", percent),
    TableColumn("Change, points", "served_change", _points),
)
_COVERED = (
    TableColumn("Covered", "covered_share", percent),
    TableColumn("Change, points", "covered_change", _points),
)


def table(result: Result) -> ReportTable | None:
    """Return the plan's shares in each case, if it was saved with any."""
    summary = result.summary
    if not (figures := summary.get("sensitivity")):
        return None
    served, covered = summary["served_share"], summary["covered_share"]
    rows: list[dict[str, Any]] = [
        {"case": "As planned", "served_share": served, "covered_share": covered}
    ]
    note = "Each error is tried alone, and no position, antenna or power is set again."
    if summary["backhaul"] == "out-of-band":
        note += " Hops that break are routed again, where they can be."
    for case in figures["cases"]:
        rows.append(
            {
                **case,
                "case": case["description"][0].upper() + case["description"][1:],
                "served_change": case["served_share"] - served,
                "covered_change": case["covered_share"] - covered,
                "uavs_lost": case["uavs_lost"] or None,
            }
        )
        if case["draws"] > 1:
            verb = "serves" if has_rates(result) else "covers"
            worst = percent(case["worst_served_share"])
            note += f" Drift is the mean of {case['draws']} draws; the worst {verb} {worst}."
        if case["caveats"]:
            note += f" A plan {case['description']} would warn: “{' '.join(case['caveats'])}”"
    if result.users is None or figures["points"] < len(result.users):
        note += f" Changes are measured on {figures['points']:,} points, so they are approximate."
    columns = (
        TableColumn("The same deployment", "case", text, "words"),
        *(_SERVED if has_rates(result) else ()),
        *_COVERED,
        TableColumn("UAVs lost", "uavs_lost", decimals(0)),
    )
    return ReportTable("sensitivity", columns, rows, "How far to trust these figures", note)
