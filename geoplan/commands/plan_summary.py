"""A finished plan as the terminal shows it."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoplan._runtime.feedback import counted, fleet_words
from geoplan.commands.terminal import say, say_table

if TYPE_CHECKING:
    import geopandas as gpd

    from geoplan import Plan
    from geoplan.results.result import Summary

_Rows = Mapping[str, Mapping[str, Any]]
_UAVS_LISTED = 12
_TO_OPEN = {"Map": "map.html", "Report": "report.html", "QGIS": "plan.qgz"}
_COVERED = {"Covered": ("covered_share", ".1%")}
_SERVED = {"Served": ("served_share", ".1%")}
_RATES = {
    "Sum rate, Mbit/s": ("sum_rate_mbps", ",.0f"),
    "Geomean": ("rate_geomean_mbps", ".2f"),
    "Jain": ("jain_index", ".2f"),
    "Power, W": ("total_power_w", ".2f"),
}
_IN_BAND = {
    "Sum rate, Mbit/s": ("throughput_mbps", ",.0f"),
    "Sum of efficiencies, bit/s/Hz": ("sum_spectral_efficiency", ",.0f"),
}


def say_plan(plan: "Plan", folder: Path) -> None:
    """Print the UAVs, the figures after each stage, the result, and the files to open."""
    summary = plan._result.summary
    _say_uavs(plan.uavs)
    columns = _COVERED if summary["sum_rate_mbps"] is None else _COVERED | _SERVED | _RATES
    _say_figures("After", columns, {stage["name"]: stage for stage in summary["stages"]})
    if in_band := summary.get("in_band"):
        networks: _Rows = {
            "The station alone": in_band["donor_only"],
            "With the UAVs": {**summary, **in_band},
        }
        _say_figures("In band", _COVERED | _SERVED | _IN_BAND, networks)
        say(
            "Rates are as limited by backhaul. Without that limit the sum would be "
            f"{in_band['unlimited_throughput_mbps']:,.0f} Mbit/s."
        )
        say("The sum of efficiencies is the objective of Fouda et al.; it ignores taking turns.")
    say()
    _say_result(summary)
    for label, name in _TO_OPEN.items():
        if (folder / name).exists():
            say(f"{label}: {folder.absolute() / name}")


def _say_uavs(uavs: "gpd.GeoDataFrame") -> None:
    say_table(
        ["UAV", "Longitude", "Latitude", "Height, m", "Load", ""],
        [
            [
                uav.id,
                f"{uav.geometry.x:.6f}",
                f"{uav.geometry.y:.6f}",
                f"{uav.height_agl_m:.0f}",
                f"{uav.load_share:.1%}",
                _flags(uav),
            ]
            for uav in uavs.head(_UAVS_LISTED).itertuples()
        ],
    )
    if len(uavs) > _UAVS_LISTED:
        rest = Counter(map(_flags, uavs.iloc[_UAVS_LISTED:].itertuples()))
        flagged = "".join(f"; {count} marked {flag}" for flag, count in rest.items() if flag)
        say(f"and {len(uavs) - _UAVS_LISTED} more in uavs.geojson{flagged}")


def _say_figures(title: str, columns: dict[str, tuple[str, str]], rows: _Rows) -> None:
    say()
    say_table(
        [title, *columns],
        [
            [name, *(format(row[key], style) for key, style in columns.values())]
            for name, row in rows.items()
        ],
    )


def _say_result(summary: "Summary") -> None:
    low, high = summary["covered_share_ci95"]
    interval = f" (95% interval {low:.1%} to {high:.1%})" if low < high else ""
    say(
        f"{fleet_words(summary)} over {summary['area_km2']:.2f} km²: "
        f"{summary['covered_share']:.1%} covered{interval}."
    )
    if failures := summary.get("failures"):
        worst = max(failures, key=lambda failure: failure["lost_share"])
        say(
            f"Backhaul: {summary['connected_uavs']} connected. The worst failure, of UAV "
            f"{worst['uav']}, loses {worst['lost_share']:.1%} of the demand and cuts off "
            f"{counted(len(worst['cuts_off']), 'other UAV')}."
        )
    if summary["upper_bound_share"] is not None:
        say(
            "Noise-limited, on the optimizing sample: {optimizing_share:.1%}; no choice of the "
            "candidates exceeds {upper_bound_share:.1%}.".format(**summary)
        )


def _flags(uav: Any) -> str:
    raised = {
        "existing site": uav.fixed,
        "breaks a limit": uav.breaches,
        "check clearance": uav.near_assumed_height,
    }
    return ", ".join(flag for flag, cause in raised.items() if cause)
