"""The paths between positions: the interface of channel models, and the model of formulas."""

from typing import NamedTuple, Protocol

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel
from geoplan.city.model import City
from geoplan.city.point_bitsets import PackedPoints
from geoplan.city.rays.fresnel import EARTH_RADIUS_M, foliage_depth_m, without_canopy, worst_edge
from geoplan.city.rays.occluder_cache import OccluderCache
from geoplan.radio.budget import LinkBudget
from geoplan.radio.propagation import LinkGeometry, losses, shadowing_db, uses_heights
from geoplan.radio.units import wavelength_m
from geoplan.settings import Radio

CURVED_FROM_M = 2000.0
"""On a shorter link the earth's bulge is under 6 cm, less than any height is known to."""
_ROUNDING_M = 1e-6


class Paths(NamedTuple):
    """The paths of some links, with the links along the last axis and the strongest path first."""

    loss_db: Floats
    """The mean loss between isotropic antennas, over all paths together."""
    spread_db: Floats
    """The standard deviation of the loss about that mean."""
    departure: Floats
    """(paths, 3, links): unit vectors in which the paths leave the transmitter."""
    share: Floats
    """(paths, links): each path's part of the power that arrives."""
    los: Bools
    """Whether nothing solid is in the straight line."""
    distance_m: Floats


class Receivers:
    """Points to which so many transmitters will be traced, with what speeds that up."""

    def __init__(self, city: City, points: PackedPoints, transmitters: int) -> None:
        self.points = points
        self.occluders = OccluderCache(city, points.sample.xyz, transmitters)


class ChannelModel(Protocol):
    """What becomes of a radio's signal in a city. The network knows propagation only by this."""

    def paths(self, tx: Floats, rx: Floats) -> Paths:
        """Return the links to receivers, (n, 3), from one transmitter or from one for each."""

    def paths_from(self, tx: Floats, rx: Receivers, max_loss_db: float) -> tuple[Ints, Paths]:
        """Return the points that one transmitter may reach within a loss, and their links."""

    def range_m(self, max_loss_db: float) -> float:
        """Return a distance beyond which `paths_from` returns no link."""


def solids_of(city: City, radio: Radio) -> City:
    """Return the city with only what blocks a radio outright; itself, if all of it does."""
    passes = city.canopy is not None and not radio.is_geometric and radio.foliage != "opaque"
    return without_canopy(city) if passes else city


class FormulaChannel:
    """The straight path alone: exact line of sight, and the radio's formulas for its loss."""

    def __init__(self, city: City, radio: Radio) -> None:
        self.city, self.radio, self._budget = city, radio, LinkBudget(radio)
        self.solids = solids_of(city, radio)
        self._through_trees = self.solids is not city

    def paths(self, tx: Floats, rx: Floats) -> Paths:
        """Return the links between pairs. One shorter than a meter counts as a meter."""
        geometry = self.geometry(tx, rx)
        departure = (rx - tx).T / np.maximum(geometry.distance_m, 1e-9)
        return self._paths(geometry._replace(distance_m=geometry.distance_m.clip(1)), departure)

    def paths_from(self, tx: Floats, rx: Receivers, max_loss_db: float) -> tuple[Ints, Paths]:
        """Return the points within range, in or out of sight as each is, and their links."""
        los_m, nlos_m = (self._budget.range_m(max_loss_db, los) for los in (True, False))
        near, sample = rx.points.near(tx, los_m), rx.points.sample
        users = sample.xyz.take(near, axis=0)
        los, indoor = self._sight(tx, users, sample.enclosed[near], rx.occluders.hides(near, tx))
        keep, distance_m, departure = _within(users, np.array(tx, float), los, los_m, nlos_m)
        geometry = self._measure(tx, users.take(keep, axis=0), distance_m, los[keep], indoor[keep])
        return near[keep], self._paths(geometry, departure)

    def range_m(self, max_loss_db: float) -> float:
        """Return the longer of the ranges in and out of sight."""
        return max(self._budget.range_m(max_loss_db, los) for los in (True, False))

    def geometry(self, tx: Floats, rx: Floats) -> LinkGeometry:
        """Return what the formulas are told of the links between pairs."""
        los, indoor = self._sight(tx, rx, self.city.is_enclosed(rx))
        return self._measure(tx, rx, np.linalg.norm(rx - tx, axis=1), los, indoor)

    def _paths(self, geometry: LinkGeometry, departure: Floats) -> Paths:
        return Paths(
            losses(self.radio, geometry).total_db,
            shadowing_db(self.radio, geometry),
            departure[None],
            np.broadcast_to(1.0, (1, departure.shape[1])),
            np.asarray(geometry.los),
            geometry.distance_m,
        )

    def _sight(
        self, tx: Floats, rx: Floats, enclosed: Bools, hidden: Bools | bool = False
    ) -> tuple[Bools, Bools]:
        """Return whether each straight line is free of solids, and whether each user is indoors."""
        indoor = enclosed.copy()
        if self.city.canopy is not None:
            indoor[enclosed] = self.city.is_indoors(rx[enclosed])
        los = ~((indoor if self._through_trees else enclosed) | hidden)
        ends = tx if tx.ndim == 1 else tx.compress(los, axis=0)
        los[los] = self.solids.line_of_sight(rx.compress(los, axis=0), ends, a_is_open=True)
        return los, indoor

    def _measure(
        self, tx: Floats, rx: Floats, distance_m: Floats, los: Bools, indoor: Bools
    ) -> LinkGeometry:
        """Measure only what the radio's models use, since each measure costs a pass."""
        los, edge_v = self._edges(tx, rx, distance_m, los, indoor)
        geometry = LinkGeometry(distance_m, los, tx[..., 2] - rx[:, 2], edge_v=edge_v)
        if uses_heights(self.radio):
            geometry = geometry._replace(user_height_m=rx[:, 2] - self.city.ground_m(rx))
        if self._through_trees:
            geometry = geometry._replace(foliage_m=foliage_depth_m(self.city, rx, tx))
        return geometry._replace(indoor=indoor) if indoor.any() else geometry

    def _edges(
        self, tx: Floats, rx: Floats, distance_m: Floats, los: Bools, indoor: Bools
    ) -> tuple[Bools, Floats | None]:
        """Return sight over the curved earth and, with diffraction, each link's worst edge."""
        city, radio = self.solids, self.radio
        curved = los & (distance_m > CURVED_FROM_M) & radio.earth_curvature
        if curved.any() and not radio.diffraction:
            # The straight line to a UAV that is lower by d²/2R stays under the bent one.
            lower = np.broadcast_to(tx, rx.shape)[curved].astype(float)
            lower[:, 2] -= distance_m[curved] ** 2 / (2 * EARTH_RADIUS_M)
            curved[curved] = ~city.line_of_sight(rx[curved], lower, a_is_open=True)
        traced = ~indoor if radio.diffraction else curved
        v = np.full(len(los), np.inf) if radio.diffraction else None
        if traced.any():
            wave_m = wavelength_m(radio.frequency_ghz)
            ends = tx if tx.ndim == 1 else tx[traced]
            edges = worst_edge(city, rx[traced], ends, wave_m, radio.earth_curvature)
            los = los.copy()
            los[traced] &= ~curved[traced] | (edges.above_m <= _ROUNDING_M)
            if v is not None:
                # Where the exact test finds a link blocked, it at least grazes.
                v[traced] = np.where(los[traced], edges.v, np.maximum(edges.v, 0))
        return los, v


@kernel
def _within(
    users: Floats, uav: Floats, los: Bools, los_m: float, nlos_m: float
) -> tuple[Ints, Floats, Floats]:
    """Return the users within their range, their distances, and the directions to them."""
    keep, squared, count = np.empty(len(users) + 1, np.int64), np.empty(len(users) + 1), 0
    for n in range(len(users)):
        dx, dy, dz = users[n, 0] - uav[0], users[n, 1] - uav[1], users[n, 2] - uav[2]
        keep[count], squared[count] = n, dx * dx + dy * dy + dz * dz
        count += squared[count] <= (los_m if los[n] else nlos_m) ** 2
    distance_m, direction = np.maximum(np.sqrt(squared[:count]), 1e-9), np.empty((3, count))
    for axis in range(3):
        for n in range(count):
            direction[axis, n] = (users[keep[n], axis] - uav[axis]) / distance_m[n]
    return keep[:count], distance_m, direction
