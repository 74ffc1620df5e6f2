"""The channel of the ray tracer, and the cheap likeness of it by which searches propose."""

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.threads import in_parallel, slices
from geoplan.city.model import City
from geoplan.city.point_bitsets import tile_order
from geoplan.network.channel import FormulaChannel, Paths, Receivers
from geoplan.radio import shadow
from geoplan.radio.path_loss.ray_traced import TYPICAL_CLEAR_DB
from geoplan.radio.propagation import LinkGeometry
from geoplan.radio.tracing.straight import climbs_m
from geoplan.radio.tracing.tally import DIRECTIONS, Tally
from geoplan.radio.tracing.tracer import Traced, Tracer
from geoplan.settings import Radio

_GROUP = 1024


class TracedChannel(FormulaChannel):
    """Reflections, diffraction and scattering. Air, trees and entry are as on the straight line."""

    def __init__(self, city: City, radio: Radio) -> None:
        super().__init__(city, radio)
        self._tracer = Tracer(self.solids, radio)

    def paths(self, tx: Floats, rx: Floats) -> Paths:
        """Return the links between pairs."""
        return self._joined(*self._traced(tx, rx, _groups(tx, rx)))

    def paths_from(self, tx: Floats, rx: Receivers, max_loss_db: float) -> tuple[Ints, Paths]:
        """Return the points within a loss, and their links."""
        xyz = rx.points.sample.xyz
        # Whole groups, the same for every transmitter, so that they share what the points see.
        wanted = np.zeros(len(xyz) // _GROUP + 1, bool)
        wanted[rx.points.near(tx, self.range_m(max_loss_db)) // _GROUP] = True
        near = np.flatnonzero(wanted[np.arange(len(xyz)) // _GROUP])
        groups: list[Ints] = [np.arange(len(near))[part] for part in slices(len(near), _GROUP)]
        paths = self._joined(*self._traced(tx, xyz[near], groups))
        keep = paths.loss_db <= max_loss_db
        return near[keep], Paths._make(column.compress(keep, axis=-1) for column in paths)

    def geometry(self, tx: Floats, rx: Floats) -> LinkGeometry:
        """Return what the budget is told of the links between pairs."""
        return self._traced(tx, rx, _groups(tx, rx))[0]

    def tally(self, tx: Floats, rx: Floats, ways: int) -> tuple[Tally, Floats]:
        """Return the links from one transmitter path by path. See `Tracer.tally`."""
        los, indoor = _sight_of(super().geometry(tx, rx))
        return self._tracer.tally(np.array(tx, float), rx, los, indoor, ways)

    def _joined(self, geometry: LinkGeometry, traced: Traced) -> Paths:
        geometry = geometry._replace(distance_m=geometry.distance_m.clip(1))
        paths = self._paths(geometry, traced.departure[0])
        return paths._replace(departure=traced.departure, share=traced.share)

    def _traced(self, tx: Floats, rx: Floats, groups: list[Ints]) -> tuple[LinkGeometry, Traced]:
        geometry, count = super().geometry(tx, rx), len(rx)
        (los, indoor), ends = _sight_of(geometry), np.broadcast_to(np.asarray(tx, float), rx.shape)
        traced = Traced(
            np.empty(count), np.empty((DIRECTIONS, 3, count)), np.empty((DIRECTIONS, count))
        )

        def trace(own: Ints) -> None:
            found = self._tracer.trace(ends[own[0]], rx[own], los[own], indoor[own])
            for column, values in zip(traced, found, strict=True):
                column[..., own] = values

        in_parallel(trace, groups)
        return geometry._replace(excess_db=traced.excess_db), traced


class ShadowChannel(FormulaChannel):
    """What a traced link typically loses, by how deep in shadow its receiver is."""

    def _measure(
        self, tx: Floats, rx: Floats, distance_m: Floats, los: Bools, indoor: Bools
    ) -> LinkGeometry:
        geometry = super()._measure(tx, rx, distance_m, los, indoor)
        blocked = ~np.asarray(geometry.los)
        starts, ends = rx[blocked], np.broadcast_to(tx, rx.shape)[blocked].astype(float)
        step = ends - starts
        climb_m = climbs_m(self.solids.world, starts, ends)
        depth_deg = shadow.shadow_depth_deg(np.hypot(*step[:, :2].T), step[:, 2], climb_m)
        excess_db = np.full(len(rx), TYPICAL_CLEAR_DB)
        excess_db[blocked] = shadow.shadow_loss_db(
            depth_deg, distance_m[blocked], self.radio.frequency_ghz
        )
        return geometry._replace(excess_db=excess_db)


def _sight_of(geometry: LinkGeometry) -> tuple[Bools, Bools]:
    los = np.asarray(geometry.los)
    return los, np.zeros_like(los) if geometry.indoor is None else geometry.indoor


def _groups(tx: Floats, rx: Floats) -> list[Ints]:
    """Cut links into compact groups that have one transmitter each."""
    sender = np.unique(np.broadcast_to(tx, rx.shape), axis=0, return_inverse=True)[1].ravel()
    groups: list[Ints] = []
    for own in np.split(np.argsort(sender, kind="stable"), np.cumsum(np.bincount(sender))[:-1]):
        order = own[tile_order(rx[own], _GROUP)]
        groups += [order[part] for part in slices(len(order), _GROUP)]
    return groups
