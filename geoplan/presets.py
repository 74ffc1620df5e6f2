"""Starting values of the radio presets. All are assumptions; any can be overridden."""

from typing import Any

RADIO_PRESETS: dict[str, dict[str, Any]] = {
    "mmwave-28": {
        "channels": 4,
        "bandwidth_mhz": 100.0,
        "max_tx_power_dbm": 33.0,
        "max_eirp_dbm": 55.0,
        "max_sectors": 8,
        "max_elements": 64,
        "user_gain_dbi": 5.0,
        "noise_figure_db": 9.0,
        "sinr_threshold_db": -3.0,
        "reliability": 0.9,
    },
    "line-of-sight": {},
}
