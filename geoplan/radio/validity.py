"""Say where a radio's models are used outside the ranges that they were made for."""

from collections.abc import Sequence

import numpy as np

from geoplan._arrays import Floats
from geoplan.radio.propagation import MODELS, Span
from geoplan.settings import Radio
from geoplan.settings.radio import RADIO_PRESETS

# Beyond this, the earth's bulge at mid-path passes a third of a meter.
_FLAT_EARTH_M = 5000.0


def range_warnings(
    radio: Radio,
    uav_heights_m: Floats | Sequence[float],
    user_height_m: float,
    farthest_ground_distance_m: float,
) -> list[str]:
    """Return a warning for each model that these links take outside its range."""
    found = []
    if farthest_ground_distance_m > _FLAT_EARTH_M and (
        radio.is_geometric or not radio.earth_curvature
    ):
        found.append(
            f"Links of up to {farthest_ground_distance_m:,.0f} m are traced over a flat earth, "
            "which overstates sight. Use a radio with radio.earth_curvature on."
        )
    if radio.is_geometric:
        return found
    valid = MODELS[radio.path_loss].validity
    faults = [
        *_outside("frequencies", [radio.frequency_ghz], valid.frequency_ghz, "GHz"),
        *_outside("UAV heights", uav_heights_m, valid.uav_height_m, "m"),
        *_outside("user heights", [user_height_m], valid.user_height_m, "m"),
        *_outside("distances", [farthest_ground_distance_m], (0, valid.ground_distance_m), "m"),
    ]
    if faults:
        found.append(
            f"Path loss is extrapolated: {valid.name} holds for {'; and '.join(faults)}. "
            "Treat the figures as rough, or choose another radio.path_loss."
        )
    return found + _other_models(radio)


def _outside(what: str, values: Floats | Sequence[float], span: Span, unit: str) -> list[str]:
    # Heights that come from a difference of elevations are a rounding error off.
    rounded = np.round(values, 2)
    beyond = rounded[(rounded < span[0]) | (rounded > span[1])]
    if not len(beyond):
        return []
    return [f"{what} of {_span(*span)} {unit}, not {_span(beyond.min(), beyond.max())} {unit}"]


def _span(low: float, high: float) -> str:
    return f"{low:,g}" if low == high else f"{low:,g} to {high:,g}"


def _other_models(radio: Radio) -> list[str]:
    found, frequency_ghz, preset = [], radio.frequency_ghz, RADIO_PRESETS[radio.preset]
    own_excess = any(getattr(radio, k) != preset[k] for k in ("excess_los_db", "excess_nlos_db"))
    if radio.path_loss != "free-space" and own_excess:
        found.append(
            f"Links ignore the excess losses under radio.path_loss = {radio.path_loss}. "
            "Set it to free-space to use them."
        )
    retuned = not 0.5 <= frequency_ghz / preset["frequency_ghz"] <= 2
    if radio.path_loss == "free-space" and retuned and not own_excess:
        found.append(
            f"The excess losses of {radio.preset} are for {preset['frequency_ghz']:g} GHz, not "
            f"{frequency_ghz:g} GHz. Set radio.excess_los_db and radio.excess_nlos_db."
        )
    if radio.rain_mm_per_h and frequency_ghz < 1:
        found.append("Rain loss is extrapolated: ITU-R P.838 starts at 1 GHz. It is tiny below.")
    if radio.foliage == "weissberger" and not 0.23 <= frequency_ghz <= 95:
        found.append("Any foliage loss is extrapolated: Weissberger holds for 0.23 to 95 GHz.")
    if not 0.5 <= frequency_ghz <= 100:
        found.append("Any entry loss is extrapolated: TR 38.901 holds for 0.5 to 100 GHz.")
    return found
