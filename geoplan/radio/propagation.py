"""From the geometry of links to their losses, by the models that a radio's settings choose."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio import atmosphere, cellular, obstacles, path_loss
from geoplan.settings import Radio

Term = Floats | float

USER_HEIGHT_M = 1.5
HEIGHT_MODELS = ("uma", "umi", "rma", "uma-av")
# The cellular fits turn to nonsense far from their ranges, so heights are held within these.
STATION_HEIGHTS_M = (10.0, 1000.0)
USER_HEIGHTS_M = {"uma": (1.5, 22.5), "umi": (1.5, 22.5), "rma": (1.0, 10.0)}
# With and without line of sight. Free space has none of its own, and borrows that of `uma`.
_SHADOWING_DB = {
    "mmwave-28": (path_loss.MMWAVE_28_SHADOWING_DB[True], path_loss.MMWAVE_28_SHADOWING_DB[False]),
    "free-space": (4.0, 6.0),
    "uma": (4.0, 6.0),
    "umi": (4.0, 7.82),
    "rma": (4.0, 8.0),
    "uma-av": (4.0, 6.0),
}
_RMA_FAR_SHADOWING_DB = 6.0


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
    return radio.path_loss in HEIGHT_MODELS


def losses(radio: Radio, paths: LinkGeometry) -> Losses:
    """Return each link's mean loss, term by term."""
    path_db = model_loss_db(radio, paths)
    edge_db: Term = 0.0
    if paths.edge_v is not None:
        # A blocked link takes the stronger of two ways: over the edge, or by scattering.
        clear_db = model_loss_db(radio, paths._replace(los=True))
        over_db = obstacles.knife_edge_loss_db(paths.edge_v)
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
        0.0 if foliage_m is None else obstacles.foliage_loss_db(foliage_m, radio.frequency_ghz),
        0.0 if paths.indoor is None else paths.indoor * entry_loss_db(radio),
    )


def model_loss_db(radio: Radio, paths: LinkGeometry) -> Floats:
    """Return the loss of the path-loss model alone."""
    distance_m, los, frequency_ghz = paths.distance_m, paths.los, radio.frequency_ghz
    if radio.path_loss == "mmwave-28":
        loss_db = path_loss.mmwave_28_loss_db(distance_m, los) + 20 * np.log10(frequency_ghz / 28)
    elif radio.path_loss == "free-space":
        excess_db = np.where(los, radio.excess_los_db, radio.excess_nlos_db)
        loss_db = path_loss.free_space_loss_db(distance_m, frequency_ghz) + excess_db
    elif radio.path_loss == "uma-av":
        uav_m = _station_m(paths)
        loss_db = cellular.uma_av_loss_db(np.maximum(distance_m, 1), los, frequency_ghz, uav_m)
    else:
        model = {
            "uma": cellular.uma_loss_db,
            "umi": cellular.umi_loss_db,
            "rma": cellular.rma_loss_db,
        }[radio.path_loss]
        heights_m = _station_m(paths), _user_m(radio, paths)
        loss_db = model(np.maximum(distance_m, 1), los, frequency_ghz, *heights_m)
    return np.where(los, loss_db, np.inf) if radio.blocked_is_lost else np.asarray(loss_db)


def shadowing_db(radio: Radio, paths: LinkGeometry) -> Floats:
    """Return the standard deviation of each link's loss about its mean."""
    clear_db: Term
    clear_db, blocked_db = _SHADOWING_DB[radio.path_loss]
    if radio.shadowing_los_db is not None:
        clear_db = radio.shadowing_los_db
    elif radio.path_loss == "uma-av":
        clear_db = cellular.uma_av_los_shadowing_db(_station_m(paths))
    elif radio.path_loss == "rma":
        station_m, user_m = _station_m(paths), _user_m(radio, paths)
        breakpoint_m = cellular.rma_breakpoint_m(radio.frequency_ghz, station_m, user_m)
        is_far = paths.distance_m > np.hypot(breakpoint_m, station_m - user_m)
        clear_db = np.where(is_far, _RMA_FAR_SHADOWING_DB, clear_db)
    if radio.shadowing_nlos_db is not None:
        blocked_db = radio.shadowing_nlos_db
    outdoor_db = np.where(paths.los, clear_db, blocked_db)
    if paths.indoor is None:
        return outdoor_db
    wall_db = paths.indoor * obstacles.ENTRY_SHADOWING_DB[radio.entry_loss]
    return np.asarray(np.hypot(outdoor_db, wall_db))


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
    wall_db = obstacles.wall_loss_db(radio.entry_loss, radio.frequency_ghz)
    return wall_db + obstacles.INDOOR_DB_PER_M * radio.indoor_depth_m


def _station_m(paths: LinkGeometry) -> Floats:
    return np.asarray(np.clip(paths.rise_m + paths.user_height_m, *STATION_HEIGHTS_M))


def _user_m(radio: Radio, paths: LinkGeometry) -> Floats:
    return np.asarray(np.clip(paths.user_height_m, *USER_HEIGHTS_M[radio.path_loss]))
