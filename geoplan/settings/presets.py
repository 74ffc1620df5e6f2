"""Starting values of the radio presets. docs/radio.md gives each one's source, if it has one."""

from typing import Any

_NAMES = ("mmwave-28", "mmwave-60", "nr-3.5", "lte-700")
_BY_PRESET: dict[str, tuple[Any, ...]] = {
    "frequency_ghz": (28.0, 60.0, 3.5, 0.7),
    "channels": (4, 3, 2, 1),
    "bandwidth_mhz": (100.0, 2160.0, 40.0, 10.0),
    "max_tx_power_dbm": (33.0, 23.0, 37.0, 37.0),
    "max_eirp_dbm": (55.0, 40.0, 50.0, 47.0),
    "max_sectors": (8, 8, 3, 3),
    "max_elements": (64, 64, 16, 2),
    "user_gain_dbi": (5.0, 15.0, 0.0, 0.0),
    "noise_figure_db": (9.0, 10.0, 7.0, 9.0),
    "sinr_threshold_db": (-3.0, 0.0, -5.0, -5.0),
    "path_loss": ("mmwave-28", "free-space", "free-space", "free-space"),
    "excess_los_db": (0.0, 0.0, 1.0, 0.6),
    "excess_nlos_db": (29.0, 40.0, 21.5, 17.0),
    "blocked_is_lost": (False, True, False, False),
    "user_tx_power_dbm": (18.0, 10.0, 23.0, 23.0),
    "uplink_bandwidth_mhz": (20.0, 2160.0, 5.0, 1.4),
    "uav_noise_figure_db": (7.0, 10.0, 5.0, 5.0),
    "uplink_threshold_db": (-3.0, 0.0, -5.0, -5.0),
}
# Listed here too, so that choosing another preset for a saved scenario replaces them all.
_SHARED: dict[str, Any] = {
    "reliability": 0.9,
    "rain_mm_per_h": 0.0,
    "polarization": "horizontal",
    "diffraction": False,
    "earth_curvature": True,
    "foliage": "weissberger",
    "entry_loss": "low",
    "indoor_depth_m": 8.3,
    "shannon_share": 0.6,
    "max_efficiency_bps_per_hz": 4.4,
    "uplink": True,
}

RADIO_PRESETS: dict[str, dict[str, Any]] = {
    name: {key: values[n] for key, values in _BY_PRESET.items()} | _SHARED
    for n, name in enumerate(_NAMES)
} | {"line-of-sight": {}}
