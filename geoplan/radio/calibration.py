"""A calibration's corrections to a model's loss, as formulas, and where they stop holding."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geoplan._arrays import Bools, Floats
from geoplan.settings.calibration import Calibration, Parameters

LEAST_EXCESS_DB = -6.0
"""No link beats free space by more than a ground bounce in phase does."""
BAND_RATIO = 1.5
"""Frequencies within this ratio are one band."""
_DEPTH_SCALE_M = 5.0
_RECEIVERS_AT_ONCE = 2048


class Shading(NamedTuple):
    """What a calibration is told of some links. The arrays broadcast."""

    distance_m: Floats
    los: Bools | bool
    excess_db: Floats
    """The model's loss over free space, without gases, rain, foliage and building entry."""
    depth_m: Floats | float
    """How far a blocked link passes under its worst edge, at right angles to the link."""


def terms(fit: Parameters, links: Shading) -> dict[str, Floats]:
    """Return what each parameter is multiplied by. None grows beyond what was measured."""
    blocked = np.logical_not(links.los) * np.ones_like(links.distance_m)
    depth_m = np.clip(links.depth_m, 0, fit.most_depth_m)
    decades = np.log10(np.clip(links.distance_m, fit.near_m, fit.far_m) / fit.near_m)
    return {
        "level_db": np.ones_like(decades),
        "slope_db_per_decade": decades,
        "blocked_db": blocked,
        "excess_share": blocked * np.clip(links.excess_db, 0, fit.most_excess_db),
        "depth_db": blocked * np.log10(1 + depth_m / _DEPTH_SCALE_M),
    }


def unchanged(name: str) -> float:
    """Return the value of a parameter that leaves the model as it is."""
    return float(Parameters.model_fields[name].default)


def correction_db(fit: Parameters, links: Shading, residual_db: Floats | float = 0.0) -> Floats:
    """Return what to add to the model's loss. The sum never falls as excess or depth grows."""
    parts = (
        (getattr(fit, name) - unchanged(name)) * term for name, term in terms(fit, links).items()
    )
    return np.asarray(np.maximum(sum(parts, residual_db), LEAST_EXCESS_DB - links.excess_db))


def least_level_db(fit: Parameters) -> float:
    """Return the least that level and slope together add at any distance."""
    return fit.level_db + min(fit.slope_db_per_decade, 0) * float(np.log10(fit.far_m / fit.near_m))


def largest_residual_db(calibration: Calibration) -> float:
    """Return the most by which any transmitter's residuals change a link."""
    return max((each.limit_db for each in calibration.residuals), default=0.0)


def most_gain_db(calibration: Calibration) -> float:
    """Return the most by which any link's loss can fall below the model's."""
    fit = calibration.parameters
    blocked_db = (1 - fit.excess_share) * fit.most_excess_db - fit.blocked_db
    return max(blocked_db, 0) - least_level_db(fit) + largest_residual_db(calibration)


class ResidualField(NamedTuple):
    """Simple kriging with an exponential covariance, the usual one of shadowing (Gudmundson)."""

    knots: Floats
    """(n, 3), with heights above the ground."""
    weights_db: Floats
    range_m: float
    limit_db: float

    def at(self, points: Floats) -> Floats:
        """Return the residual at points like the knots. Far from them it fades to nothing."""
        parts = np.split(points, range(_RECEIVERS_AT_ONCE, len(points), _RECEIVERS_AT_ONCE))
        found = [
            (np.exp(-cdist(part, self.knots) / self.range_m) * self.weights_db).sum(axis=1)
            for part in parts
        ]
        return np.concatenate(found).clip(-self.limit_db, self.limit_db)


def sector_loss_db(
    direction: Floats, azimuth_deg: Floats, tilt_deg: Floats, widths_deg: tuple[Floats, Floats]
) -> Floats:
    """Return how far below its peak a measured transmitter sends in unit directions, (3, ...).

    This is the parabolic pattern of 3GPP TR 38.901, table 7.3-1, with any horizontal and vertical
    width. With a NaN azimuth or tilt, it is the same all round in that plane.
    """
    east, north, up = direction
    azimuth = np.where(np.isnan(azimuth_deg), np.arctan2(east, north), np.radians(azimuth_deg))
    tilt = np.radians(np.nan_to_num(tilt_deg))
    forward = east * np.sin(azimuth) + north * np.cos(azimuth)
    aside = east * np.cos(azimuth) - north * np.sin(azimuth)
    ahead = forward * np.cos(tilt) - up * np.sin(tilt)
    above = forward * np.sin(tilt) + up * np.cos(tilt)
    across_deg = np.where(np.isnan(azimuth_deg), 0, np.degrees(np.arctan2(aside, ahead)))
    down_deg = np.where(np.isnan(tilt_deg), 0, np.degrees(np.arcsin(above.clip(-1, 1))))
    off = (across_deg / widths_deg[0]) ** 2 + (down_deg / widths_deg[1]) ** 2
    return np.asarray(np.minimum(12 * off, 30.0))


def extrapolation_warnings(
    calibration: Calibration,
    frequency_ghz: float,
    uav_heights_m: Floats | Sequence[float],
    user_height_m: float,
    farthest_m: float,
) -> list[str]:
    """Return a warning if links are unlike those that were measured."""
    faults, fit = [], calibration.parameters
    if not 1 / BAND_RATIO <= frequency_ghz / calibration.frequency_ghz <= BAND_RATIO:
        faults.append(f"at {calibration.frequency_ghz:g} GHz, not {frequency_ghz:g} GHz")
    ends = (
        ("from", np.asarray(uav_heights_m), calibration.upper_heights_m),
        ("to", np.array([user_height_m]), calibration.lower_heights_m),
    )
    for word, heights_m, (low_m, high_m) in ends:
        beyond = heights_m[(heights_m < low_m / 1.5 - 2) | (heights_m > 1.5 * high_m + 2)]
        if len(beyond):
            faults.append(
                f"{word} heights of {_span(low_m, high_m)} m, not "
                f"{_span(beyond.min(), beyond.max())} m"
            )
    if farthest_m > 2 * fit.far_m:
        faults.append(f"over up to {fit.far_m:,.0f} m, not {farthest_m:,.0f} m")
    if not faults:
        return []
    return [
        f"The calibration is extrapolated: it was measured {'; and '.join(faults)}. Its error here "
        "may be larger than it states. Compare with the figures without it, or measure links like "
        "these."
    ]


def _span(low: float, high: float) -> str:
    return " to ".join(dict.fromkeys(f"{each:,.0f}" for each in (low, high)))
