"""What a scenario of format 1 means by the settings that it leaves out."""

from typing import Any

DEFAULTS: dict[str, dict[str, Any]] = {
    "allocation": {"channel_feedback": "ideal"},
    "backhaul": {
        "duplex": "full",
        "cancellation_db": 300.0,
        "user_powers": False,
        "swarm": "paper",
    },
    "placement": {"spread_discs": False},
}
"""By table. Its objective is `coverage`, and its head counts give only proportions."""

_HANDSETS_AT_60_GHZ = {
    "channels": 3,
    "max_tx_power_dbm": 23.0,
    "max_eirp_dbm": 40.0,
    "max_sectors": 8,
    "antenna": "array",
    "max_elements": 64,
    "user_gain_dbi": 15.0,
    "noise_figure_db": 10.0,
    "sinr_threshold_db": 0.0,
    "shannon_share": 0.6,
    "max_efficiency_bps_per_hz": 4.4,
    "user_tx_power_dbm": 10.0,
    "uav_noise_figure_db": 10.0,
    "uplink_threshold_db": 0.0,
}


def radio_defaults(preset: object) -> dict[str, Any]:
    """Return the values in which a preset differs from today's."""
    if preset == "line-of-sight":
        return {}
    handsets = _HANDSETS_AT_60_GHZ if preset == "mmwave-60" else {}
    return {"downlink_share": 1.0, "shadowing_nlos_db": None, **handsets}


def with_defaults(tables: dict[str, Any]) -> dict[str, Any]:
    """Return a scenario's tables with format 1's values under those that it gives."""
    radio = tables.get("radio", {})
    preset = radio.get("preset") if isinstance(radio, dict) else None
    filled = {"objective": "coverage", **tables}
    for name, old in (DEFAULTS | {"radio": radio_defaults(preset)}).items():
        if isinstance(given := tables.get(name, {}), dict):
            filled[name] = old | given
    return filled
