"""Any channel model, corrected by a radio's calibration."""

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.frame import LONLAT, project
from geoplan.city.model import City
from geoplan.city.rays.fresnel import blocking_height_m, foliage_depth_m
from geoplan.network.channel import ChannelModel, Paths, Receivers, solids_of
from geoplan.radio.calibration import (
    LEAST_EXCESS_DB,
    ResidualField,
    Shading,
    correction_db,
    largest_residual_db,
    most_gain_db,
)
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.propagation import LinkGeometry, losses, shadowing_db
from geoplan.settings import Radio
from geoplan.settings.calibration import Calibration, Residuals

SAME_SPOT_M = 2.0
"""An antenna this close to a measured transmitter takes its residuals."""


def calibrated(channel: ChannelModel, city: City, radio: Radio) -> ChannelModel:
    """Return a channel under the radio's calibration, or as it is if there is none."""
    if radio.calibration is None:
        return channel
    return CalibratedChannel(channel, city, radio, radio.calibration)


def above_ground(city: City, xyz: Floats) -> Floats:
    """Return points with their height above the ground in place of z."""
    return np.column_stack([xyz[:, :2], xyz[:, 2] - city.ground_m(xyz)])


def is_at(city: City, residuals: Residuals, points: Floats) -> Bools:
    """Return which points, with heights above the ground, are at a measured transmitter."""
    spot = project(np.array([[residuals.lon, residuals.lat]]), LONLAT, city.crs)[0]
    return np.asarray(
        np.linalg.norm(points - [*spot, residuals.height_agl_m], axis=1) <= SAME_SPOT_M
    )


class Shader:
    """Tells the part of a link's loss that a calibration corrects from the part that it keeps.

    Gases, rain, foliage and building entry are kept: a dry drive outdoors says nothing of them.
    """

    def __init__(self, city: City, radio: Radio) -> None:
        self._city, self._radio, self._solids = city, radio, solids_of(city, radio)
        self._through_trees = self._solids is not city

    def shading(self, tx: Floats, rx: Floats, paths: Paths) -> tuple[Shading, Bools]:
        """Return the links, still without their depths, and whether each user is indoors."""
        indoor = self._city.is_indoors(rx)
        foliage_m = foliage_depth_m(self._city, rx, tx) if self._through_trees else None
        rise_m = tx[..., 2] - rx[:, 2]
        geometry = LinkGeometry(paths.distance_m, True, rise_m, foliage_m=foliage_m, indoor=indoor)
        free_db = free_space_loss_db(paths.distance_m, self._radio.frequency_ghz)
        kept_db = losses(self._radio, geometry)._replace(path_loss_db=free_db).total_db
        return Shading(paths.distance_m, paths.los, paths.loss_db - kept_db, 0.0), indoor

    def depth_m(self, tx: Floats, rx: Floats, which: Bools) -> Floats:
        """Return how far some links pass under their worst edges, and 0 for the others."""
        depth_m = np.zeros(len(rx))
        if which.any():
            a, b = rx[which], tx if tx.ndim == 1 else tx[which]
            above_m = blocking_height_m(self._solids, a, b, self._radio.earth_curvature)
            level = np.hypot(*(b - a)[:, :2].T) / np.linalg.norm(b - a, axis=1).clip(1e-9)
            depth_m[which] = above_m * level
        return depth_m


class CalibratedChannel:
    """Another model's paths, with their loss and spread as the measurements have them."""

    def __init__(
        self, model: ChannelModel, city: City, radio: Radio, calibration: Calibration
    ) -> None:
        self.model, self.city, self.radio, self._calibration = model, city, radio, calibration
        self._shader, self._gain_db = Shader(city, radio), most_gain_db(calibration)
        self._fields = [(each, _field(city, each)) for each in calibration.residuals]

    def paths(self, tx: Floats, rx: Floats) -> Paths:
        """Return the links to receivers, from one transmitter or from one for each."""
        return self._corrected(tx, rx, self.model.paths(tx, rx), np.inf)

    def paths_from(self, tx: Floats, rx: Receivers, max_loss_db: float) -> tuple[Ints, Paths]:
        """Return the points that one transmitter reaches within a loss, and their links."""
        xyz, point = rx.points.sample.xyz, rx.points.near(tx, self.range_m(max_loss_db))
        if 0 < 4 * len(point) < len(xyz):  # With the wider loss, the model would look much farther.
            paths = self.model.paths(tx, xyz[point])
        else:
            point, paths = self.model.paths_from(tx, rx, max_loss_db + self._gain_db)
        paths = self._corrected(np.asarray(tx, float), xyz[point], paths, max_loss_db)
        keep = np.flatnonzero(paths.loss_db <= max_loss_db)
        return point[keep], Paths._make(each.take(keep, axis=-1) for each in paths)

    def range_m(self, max_loss_db: float) -> float:
        """Return the model's range at the most that a link can gain, or that of free space."""
        at_1_m_db = free_space_loss_db(np.ones(1), self.radio.frequency_ghz).item()
        free_m = 10 ** (min(max_loss_db - LEAST_EXCESS_DB - at_1_m_db, 200) / 20)
        return float(min(self.model.range_m(max_loss_db + self._gain_db), free_m))

    def _corrected(self, tx: Floats, rx: Floats, paths: Paths, max_loss_db: float) -> Paths:
        """Correct links. One that is over `max_loss_db` anyway is spared the walk to its edge."""
        if not len(rx):
            return paths
        fit = self._calibration.parameters
        links, indoor = self._shader.shading(tx, rx, paths)
        if fit.depth_db:
            least_db = correction_db(fit, links, -largest_residual_db(self._calibration))
            walked = ~paths.los & np.isfinite(paths.loss_db)
            walked &= paths.loss_db + least_db <= max_loss_db
            links = links._replace(depth_m=self._shader.depth_m(tx, rx, walked))
        loss_db = paths.loss_db + correction_db(fit, links, self._residual_db(tx, rx))
        geometry = LinkGeometry(paths.distance_m, paths.los, tx[..., 2] - rx[:, 2], indoor=indoor)
        measured = np.where(
            paths.los, fit.spread_los_db is not None, fit.spread_nlos_db is not None
        )
        spread_db = np.where(measured, shadowing_db(self.radio, geometry), paths.spread_db)
        return paths._replace(loss_db=loss_db, spread_db=spread_db)

    def _residual_db(self, tx: Floats, rx: Floats) -> Floats:
        """Return the residual of each link that has either end at a measured transmitter."""
        residual_db = np.zeros(len(rx))
        if self._fields:
            a, b = (above_ground(self.city, np.broadcast_to(end, rx.shape)) for end in (tx, rx))
            for residuals, field in self._fields:
                for near, far in ((b, a), (a, b)):
                    there = is_at(self.city, residuals, near)
                    residual_db[there] = field.at(far[there])
        return residual_db


def _field(city: City, residuals: Residuals) -> ResidualField:
    knots = np.array(residuals.knots)
    places = np.column_stack([project(knots[:, :2], LONLAT, city.crs), knots[:, 2]])
    return ResidualField(places, knots[:, 3], residuals.range_m, residuals.limit_db)
