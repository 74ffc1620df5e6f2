"""The radio's numbers, each with where it comes from."""

from collections.abc import Iterator
from typing import Any

from geoplan.export.report.blocks import Block, ReportSection, TableColumn, table
from geoplan.export.style.wording import supplied, text, yes_no
from geoplan.radio.propagation import MODELS
from geoplan.results.result import Result
from geoplan.settings import Allocation, Backhaul, Radio
from geoplan.settings import Section as Settings

Labels = dict[str, tuple[str, str]]
"""By setting: its name for the reader, and its unit."""

_RADIO: Labels = {
    "frequency_ghz": ("Frequency", "GHz"),
    "channels": ("Channels", ""),
    "bandwidth_mhz": ("Width of a channel", "MHz"),
    "max_tx_power_dbm": ("Power limit of a UAV", "dBm"),
    "max_eirp_dbm": ("Limit on radiated power (EIRP)", "dBm"),
    "max_range_m": ("Longest range", "m"),
    "max_sectors": ("Most beams on a UAV", ""),
    "antenna": ("Antenna pattern", ""),
    "max_elements": ("Antenna elements in a beam", ""),
    "user_gain_dbi": ("Handset's antenna gain", "dBi"),
    "noise_figure_db": ("Handset's noise figure", "dB"),
    "sinr_threshold_db": ("Least signal over noise and interference", "dB"),
    "path_loss": ("Path loss model", ""),
    "excess_los_db": ("Extra loss on a clear link", "dB"),
    "excess_nlos_db": ("Extra loss on a blocked link", "dB"),
    "blocked_is_lost": ("A blocked link is lost", ""),
    "diffraction": ("Signals bend over roof edges", ""),
    "shadowing_los_db": ("Shadowing on a clear link", "dB"),
    "shadowing_nlos_db": ("Shadowing on a blocked link", "dB"),
    "gas_db_per_km": ("Absorption by the air", "dB/km"),
    "rain_mm_per_h": ("Rain", "mm/h"),
    "entry_loss": ("Loss through walls, for indoor users", ""),
    "shannon_share": ("Share of the theoretical capacity", ""),
    "max_efficiency_bps_per_hz": ("Highest efficiency", "bit/s/Hz"),
}
_UPLINK: Labels = {
    "user_tx_power_dbm": ("Handset's power", "dBm"),
    "uplink_bandwidth_mhz": ("Width of the uplink", "MHz"),
    "uav_noise_figure_db": ("UAV's noise figure", "dB"),
    "uplink_threshold_db": ("Least uplink signal over noise", "dB"),
}
_ALLOCATION: Labels = {
    "nakagami_m": ("Fading (Nakagami m)", ""),
    "backhaul_cap_mbps": ("Cap on a UAV's traffic", "Mbit/s"),
}
_BACKHAUL: dict[str, Labels] = {
    "out-of-band": {
        "frequency_ghz": ("Backhaul frequency", "GHz"),
        "hop_bandwidth_mhz": ("Width of a hop's band", "MHz"),
        "max_hop_m": ("Longest hop", "m"),
        "fresnel_clearance": ("Clearance around a hop", "Fresnel radii"),
        "station_power_dbm": ("Station's power", "dBm"),
        "hop_uav_power_dbm": ("UAV's backhaul power", "dBm"),
        "hop_uav_gain_dbi": ("UAV's backhaul gain", "dBi"),
        "hop_noise_figure_db": ("Noise figure on a hop", "dB"),
        "hop_margin_db": ("Margin on a hop", "dB"),
    },
    "in-band": {
        "formation": ("Formation", ""),
        "donor_power_dbm": ("Station's power", "dBm"),
        "donor_elements": ("Station's antenna elements", ""),
        "target_sinr_db": ("Least backhaul signal over noise and interference", "dB"),
    },
}
_TETHER: Labels = {"tether_capacity_mbps": ("Capacity of a tether", "Mbit/s")}
_SOURCES = {
    "frequency_ghz": "The preset's band",
    "shannon_share": "3GPP TR 36.942",
    "max_efficiency_bps_per_hz": "3GPP TR 36.942",
}
_COLUMNS = (
    TableColumn("Quantity", "name", text, "words"),
    TableColumn("Value", "value", text),
    TableColumn("Source", "source", text, "words"),
)


def numbers(result: Result) -> ReportSection | None:
    """Return the numbers behind the signal and the backhaul, if there are any."""
    scenario, radio, rows = result.scenario, result.scenario.radio, []
    if not radio.is_geometric:
        labels = _RADIO | (_UPLINK if radio.uplink else {})
        if radio.path_loss != "free-space":
            del labels["excess_los_db"], labels["excess_nlos_db"]
        if scenario.inputs.antenna_file:
            del labels["antenna"], labels["max_elements"]
            rows.append({"name": "Antenna pattern", "value": "measured", "source": "Supplied file"})
        sources = _SOURCES | {"path_loss": MODELS[radio.path_loss].source}
        rows += _rows(labels, radio, Radio(preset=radio.preset), sources)
        rows += _rows(_ALLOCATION, scenario.allocation, Allocation(), {})
    labels = _BACKHAUL.get(result.summary["backhaul"], {})
    if supplied(result, "launch_sites"):
        labels = labels | _TETHER
    rows += _rows(labels, scenario.backhaul, Backhaul(), {})
    if not rows:
        return None
    blocks: list[Block] = [
        "geoplan's presets are not calibrated in the field. Check each number marked “Assumed” "
        "against the equipment that will fly. The file scenario.toml has every setting.",
        table("radio-numbers", _COLUMNS, rows),
    ]
    return ReportSection("radio", "Radio numbers", blocks)


def _rows(
    labels: Labels, used: Settings, usual: Settings, sources: dict[str, str]
) -> Iterator[dict[str, Any]]:
    for key, (name, unit) in labels.items():
        if (value := getattr(used, key)) is None:
            continue
        source = sources.get(key, "Assumed")
        if value != getattr(usual, key) and key != "path_loss":
            source = "Set in the scenario"
        if isinstance(value, bool):
            value = yes_no(value)
        elif not isinstance(value, str):
            value = f"{value:,g} {unit}".strip()
        yield {"name": name, "value": value, "source": source}
