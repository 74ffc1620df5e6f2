"""From the geometry of links to their losses, with a warning where a model is out of its range."""

from collections.abc import Callable, Sequence
from math import inf, log10
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from geoplan._arrays import Bools, Floats
from geoplan._runtime.registry import Registry
from geoplan.radio import atmosphere
from geoplan.radio.calibration import extrapolation_warnings
from geoplan.radio.units import Level
from geoplan.settings import Radio
from geoplan.settings.radio import PATH_LOSS_MODELS, RADIO_PRESETS

Term = Floats | float
Span = tuple[float, float]

USER_HEIGHT_M = 1.5
STATION_HEIGHTS_M = (10.0, 1000.0)
"""A model that uses heights holds the UAV's within these."""
ENTRY_SHADOWING_DB = {"low": 4.4, "high": 6.5, "high-v19": 6.5}
INDOOR_DB_PER_M = 0.5
FOLIAGE_MAX_DEPTH_M = 400.0
# The share of glass in a facade, and its loss: dB, and dB per GHz. The rest is concrete.
_GLASS = {"low": (0.3, 2.0, 0.2), "high": (0.7, 23.0, 0.3), "high-v19": (0.7, 25.4, 0.11)}
# Beyond this, the earth's bulge at mid-path passes a third of a meter.
_FLAT_EARTH_M = 5000.0
OF_TRACING = ("wall_material", "ground_material", "scattering_coefficient")
_WIDE_USER_DBI = 10.0


class LinkGeometry(NamedTuple):
    """Links between UAVs and users. The arrays broadcast; None means that there is none."""

    distance_m: Floats
    los: Bools | bool
    """Whether nothing solid is in the way."""
    rise_m: Term
    """How far the UAV is above the user."""
    user_height_m: Term = USER_HEIGHT_M
    edge_v: Floats | None = None
    """The diffraction parameter of the worst edge."""
    foliage_m: Floats | None = None
    indoor: Bools | None = None
    excess_db: Term | None = None
    """What tracing found the loss to be over that of free space."""


class Validity(NamedTuple):
    """The ranges that a model was made for. Outside them it runs with a warning."""

    name: str
    """What the warning calls the model."""
    frequency_ghz: Span = (0, inf)
    uav_height_m: Span = (0, inf)
    user_height_m: Span = (0, inf)
    ground_distance_m: float = inf


class PathLossModel(NamedTuple):
    """A choice of `radio.path_loss`."""

    loss_db: Callable[[Radio, LinkGeometry], Floats]
    """The mean loss between isotropic antennas."""
    shadowing_db: Callable[[Radio, LinkGeometry], tuple[Term, Term]]
    """The standard deviation about that mean, were each link clear, and were it blocked."""
    source: str
    """What the report cites."""
    validity: Validity
    uses_heights: bool = False
    """Whether it is a fit for users near the ground, and takes the heights of both ends."""
    telling_heights_m: tuple[float, ...] = ()
    """UAV heights that the search for the least loss must not miss, such as at a step."""
    least_excess_db: float | None = None
    """For a model whose links are traced, the least `LinkGeometry.excess_db` that one can have."""


MODELS: Registry[PathLossModel] = PATH_LOSS_MODELS


class Losses(NamedTuple):
    """The terms of the mean loss, which are the same in both directions."""

    path_loss_db: Floats
    diffraction_db: Term
    gas_db: Term
    rain_db: Term
    foliage_db: Term
    entry_db: Term

    @property
    def total_db(self) -> Floats:
        """Their sum; inf for a link that is lost."""
        return np.asarray(sum((term for term in self[1:] if np.any(term)), self.path_loss_db))


def uses_heights(radio: Radio) -> bool:
    """Return whether the model is a fit for users near the ground, and takes their heights."""
    return MODELS[radio.path_loss].uses_heights


def is_traced(radio: Radio) -> bool:
    """Return whether each link's paths are traced through the city."""
    return MODELS[radio.path_loss].least_excess_db is not None and not radio.is_geometric


def losses(radio: Radio, paths: LinkGeometry) -> Losses:
    """Return each link's mean loss, term by term."""
    path_db = model_loss_db(radio, paths)
    edge_db: Term = 0.0
    if paths.edge_v is not None:
        # A blocked link takes the stronger of two ways: over the edge, or by scattering.
        clear_db = model_loss_db(radio, paths._replace(los=True))
        over_db = knife_edge_loss_db(paths.edge_v)
        over = paths.los | (clear_db + over_db < path_db)
        path_db, edge_db = np.where(over, clear_db, path_db), np.where(over, over_db, 0.0)
    rain_db: Term = 0.0
    if radio.rain_mm_per_h:
        sine = np.clip(paths.rise_m / np.maximum(paths.distance_m, 1e-9), -1, 1)
        rain_db = rain_db_per_km(radio, np.degrees(np.arcsin(sine))) / 1000 * paths.distance_m
    foliage_m = paths.foliage_m
    return Losses(
        path_db,
        edge_db,
        gas_db_per_km(radio) / 1000 * paths.distance_m,
        rain_db,
        0.0 if foliage_m is None else foliage_loss_db(foliage_m, radio.frequency_ghz),
        0.0 if paths.indoor is None else np.where(paths.indoor, entry_loss_db(radio), 0.0),
    )


def model_loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    """Return the loss of the path-loss model alone."""
    loss_db = MODELS[radio.path_loss].loss_db(radio, paths)
    is_lost = radio.blocked_is_lost and not is_traced(radio)
    return np.where(paths.los, loss_db, np.inf) if is_lost else np.asarray(loss_db)


def shadowing_db(radio: Radio, paths: LinkGeometry) -> Floats:
    """Return the standard deviation of each link's loss about its mean."""
    clear_db, blocked_db = MODELS[radio.path_loss].shadowing_db(radio, paths)
    if radio.shadowing_los_db is not None:
        clear_db = radio.shadowing_los_db
    if radio.shadowing_nlos_db is not None:
        blocked_db = radio.shadowing_nlos_db
    if radio.calibration:
        fit = radio.calibration.parameters
        clear_db = clear_db if fit.spread_los_db is None else fit.spread_los_db
        blocked_db = blocked_db if fit.spread_nlos_db is None else fit.spread_nlos_db
    outdoor_db = np.where(paths.los, clear_db, blocked_db)
    if paths.indoor is None:
        return outdoor_db
    wall_db = np.where(paths.indoor, ENTRY_SHADOWING_DB[radio.entry_loss], 0.0)
    return np.asarray(np.hypot(outdoor_db, wall_db))


def shadowing_margin_db(deviation_db: Level, reliability: float) -> Level:
    """Return the fade that lognormal shadowing stays within with the given probability."""
    return float(ndtri(reliability)) * deviation_db


def gas_db_per_km(radio: Radio) -> float:
    """Return the absorption of the air."""
    given = radio.gas_db_per_km
    return atmosphere.gas_db_per_km(radio.frequency_ghz) if given is None else given


def rain_db_per_km(radio: Radio, elevation_deg: Floats) -> Floats:
    """Return the attenuation by rain at each elevation."""
    tilt_deg = atmosphere.POLARIZATION_TILT_DEG[radio.polarization]
    return atmosphere.rain_db_per_km(
        radio.frequency_ghz, radio.rain_mm_per_h, elevation_deg, tilt_deg
    )


def entry_loss_db(radio: Radio) -> float:
    """Return what the outer wall and the rooms behind it take from an indoor user."""
    wall_db = wall_loss_db(radio.entry_loss, radio.frequency_ghz)
    return wall_db + INDOOR_DB_PER_M * radio.indoor_depth_m


def knife_edge_loss_db(v: Floats) -> Floats:
    """Return the loss over one edge with diffraction parameter `v` (ITU-R P.526)."""
    shifted = np.maximum(v, -0.78) - 0.1
    return np.where(v > -0.78, 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0.0)


def foliage_loss_db(depth_m: Floats, frequency_ghz: float) -> Floats:
    """Return the loss through trees in leaf, by Weissberger's model."""
    by_depth = np.where(depth_m <= 14, 0.45 * depth_m, 1.33 * depth_m**0.588)
    return np.asarray(frequency_ghz**0.284 * by_depth)


def wall_loss_db(kind: str, frequency_ghz: float) -> float:
    """Return the mean loss through a building's outer wall (3GPP TR 38.901, table 7.4.3-2)."""
    share, glass_db, glass_db_per_ghz = _GLASS[kind]
    glass = 10 ** (-(glass_db + glass_db_per_ghz * frequency_ghz) / 10)
    concrete = 10 ** (-(5 + 4 * frequency_ghz) / 10)
    return 5 - 10 * log10(share * glass + (1 - share) * concrete)


def range_warnings(
    radio: Radio,
    uav_heights_m: Floats | Sequence[float],
    user_height_m: float,
    farthest_ground_distance_m: float,
) -> list[str]:
    """Return a warning for each model that these links take outside its range."""
    found = []
    if not radio.earth_curvature and farthest_ground_distance_m > _FLAT_EARTH_M:
        found.append(
            f"Links of up to {farthest_ground_distance_m:,.0f} m are traced over a flat earth, "
            "which overstates sight. Turn radio.earth_curvature on."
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
    if radio.calibration:
        links = uav_heights_m, user_height_m, farthest_ground_distance_m
        found += extrapolation_warnings(radio.calibration, radio.frequency_ghz, *links)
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


def _of_tracing(radio: Radio) -> list[str]:
    """Return what the tracer ignores, or what only the tracer would use."""
    found, preset = [], Radio(preset=radio.preset)
    if not is_traced(radio):
        if own := [k for k in OF_TRACING if getattr(radio, k) != getattr(preset, k)]:
            found.append(f"Links ignore radio.{own[0]}. Add --propagation ray-traced to use it.")
        return found
    if radio.blocked_is_lost and not preset.blocked_is_lost:
        found.append(
            "Ray tracing ignores radio.blocked_is_lost, and gives blocked links their paths."
        )
    if radio.user_gain_dbi > _WIDE_USER_DBI:
        found.append(
            f"Ray tracing gives every path the user's {radio.user_gain_dbi:g} dBi, though so "
            "narrow a beam takes in only a few. That flatters blocked links, and overstates "
            "interference."
        )
    return found


def _other_models(radio: Radio) -> list[str]:
    found, frequency_ghz, preset = [], radio.frequency_ghz, RADIO_PRESETS[radio.preset]
    own_excess = any(getattr(radio, k) != preset[k] for k in ("excess_los_db", "excess_nlos_db"))
    if radio.path_loss != "free-space" and own_excess:
        found.append(
            f"Links ignore the excess losses under radio.path_loss = {radio.path_loss}. "
            "Set it to free-space to use them."
        )
    found += _of_tracing(radio)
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
