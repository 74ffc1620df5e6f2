"""All the paths from one transmitter to a group of receivers."""

import hashlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.compiling import kernel
from geoplan._runtime.recent import Recent
from geoplan.city.demand import nearest_outdoors
from geoplan.city.model import City
from geoplan.radio import shadow
from geoplan.radio.path_loss.ray_traced import LEAST_EXCESS_DB, TRACED_M
from geoplan.radio.tracing import straight
from geoplan.radio.tracing.edges import add_diffraction
from geoplan.radio.tracing.facades import Facades, facades_of
from geoplan.radio.tracing.light import Light, light_from
from geoplan.radio.tracing.medium import medium_of
from geoplan.radio.tracing.mirrors import add_reflections
from geoplan.radio.tracing.scatter import add_scattering
from geoplan.radio.tracing.tally import (
    FLOOR,
    OVER_THE_TOP,
    ROOF,
    Tally,
    add,
    add_way,
    empty_tally,
    heading,
)
from geoplan.radio.tracing.views import views_of
from geoplan.radio.units import from_db, to_db
from geoplan.settings import Radio

FLOOR_DB = 20.0
"""How far under the typical blocked link the paths that are not traced are taken to be."""
_LIGHT_BYTES, _VIEW_BYTES, _LINK_BYTES = 200_000_000, 250_000_000, 100_000_000
_HIGHEST_CLIMB_M = 1e7


class Traced(NamedTuple):
    """Some links, along the last axis."""

    excess_db: Floats
    """The loss over all paths, less that of free space."""
    departure: Floats
    """(directions, 3, links), the strongest first."""
    share: Floats


class Tracer:
    """Traces one radio in one city. What it keeps between calls never changes an answer."""

    def __init__(self, solids: City, radio: Radio) -> None:
        self._city, self._radio, self._medium = solids, radio, medium_of(radio)
        self._lights, self._views = Recent(_LIGHT_BYTES), Recent(_VIEW_BYTES)
        self._outdoors, self._links = Recent(_LINK_BYTES // 10), Recent(_LINK_BYTES)

    @cached_property
    def _facades(self) -> Facades:
        return facades_of(self._city.world)

    def _light(self, tx: Floats) -> Light:
        """Return the work that all of a transmitter's links share."""
        scene = self._city.world, self._facades, self._medium
        return self._lights.get(tx.tobytes(), lambda: light_from(*scene, tx))

    def trace(self, tx: Floats, rx: Floats, los: Bools, indoor: Bools) -> Traced:
        """Return the links to a compact group of receivers."""

        def make() -> Traced:
            tally, distance_m = self.tally(tx, rx, los, indoor)
            order = np.argsort(-tally.by_direction[..., 3], axis=1, kind="stable")
            kept = np.take_along_axis(tally.by_direction, order[..., None], 1).transpose(1, 2, 0)
            gain = kept[:, 3].sum(axis=0)
            departure = np.where(kept[:, 3:] > 0, kept[:, :3], kept[:1, :3])
            excess_db = np.maximum(-to_db(gain * distance_m**2), LEAST_EXCESS_DB)
            return Traced(
                excess_db, *(a.astype(np.float32) for a in (departure, kept[:, 3] / gain))
            )

        return self._links.get((tx.tobytes(), _digest(rx)), make)

    def tally(
        self, tx: Floats, rx: Floats, los: Bools, indoor: Bools, ways: int = 0
    ) -> tuple[Tally, Floats]:
        """Return every path's gain, and the distance to which it compares.

        An indoor receiver gets what arrives outside the nearest wall.
        """
        world, medium, tally = self._city.world, self._medium, empty_tally(len(rx), ways)
        key, clear = _digest(rx), np.array(los)
        (xyz,) = self._outdoors.get(key, lambda: (self._outside(rx, indoor),))
        if indoor.any():
            clear[indoor] = self._city.line_of_sight(xyz[indoor], tx)
        is_near = np.hypot(*(xyz - tx)[:, :2].T) <= TRACED_M
        if is_near.any() and len(self._facades.walls):
            scene, light = (world, self._facades, medium), self._light(tx)
            views = self._views.get(key, lambda: views_of(*scene, xyz))
            add_reflections(*scene, light, xyz, tally)
            add_diffraction(*scene, light, views, is_near & ~clear, tally)
            add_scattering(medium, light, views, tally)
            tally.by_kind[~is_near] = tally.by_direction[~is_near] = 0
        straight.add_direct(world, medium, (tx[0], tx[1], tx[2]), xyz, clear, tally)
        self._add_shadow(tx, xyz, np.flatnonzero(~clear), is_near, tally)
        return tally, np.maximum(np.linalg.norm(xyz - tx, axis=1), 1.0)

    def _outside(self, rx: Floats, indoor: Bools) -> Floats:
        xyz = np.array(rx, float, order="C")
        if indoor.any():
            xy, city = nearest_outdoors(self._city, xyz[indoor, :2]), self._city
            lowest_m = city.ground_m(xy) + np.minimum(
                rx[indoor, 2] - city.ground_m(rx[indoor]), 1.5
            )
            xyz[indoor] = np.column_stack([xy, np.maximum(rx[indoor, 2], lowest_m)])
        return xyz

    def _add_shadow(
        self, tx: Floats, xyz: Floats, which: Ints, is_near: Bools, tally: Tally
    ) -> None:
        """Give blocked links a floor, and a way over the top unless one roof edge is that."""
        world, rx = self._city.world, xyz[which]
        ends = np.tile(tx, (len(rx), 1))
        tx_climb_m, rx_climb_m = (
            straight.climbs_m(world, *pair).clip(1e-9, _HIGHEST_CLIMB_M)
            for pair in ((rx, ends), (ends, rx))
        )
        share = (rx_climb_m / (tx_climb_m + rx_climb_m))[:, None]
        apex = rx + share * (ends - rx)
        apex[:, 2] += share[:, 0] * tx_climb_m
        before_m, after_m, distance_m = (
            np.linalg.norm(step, axis=1) for step in (apex - ends, rx - apex, rx - ends)
        )
        detour_m, distance_m = np.maximum(before_m + after_m - distance_m, 0), distance_m.clip(1)
        over_db = shadow.bullington_loss_db(detour_m, distance_m, self._medium.wavelength_m)
        over_db[tally.by_kind[which, ROOF] > 0] = np.inf
        depth_deg = shadow.shadow_depth_deg(
            np.hypot(*(ends - rx)[:, :2].T), tx[2] - rx[:, 2], tx_climb_m
        )
        floor_db = shadow.shadow_loss_db(depth_deg, distance_m, self._radio.frequency_ghz)
        # Where the obstacles have no traced walls, the typical loss is all that is known.
        by_terrain, by_raster = straight.hidden_by(world, rx, ends)
        is_typical = ~by_terrain & (by_raster | ~is_near[which]) & (tx_climb_m > 1e-9)
        floor_db[~is_typical] += FLOOR_DB
        gains = from_db(-np.column_stack([over_db, floor_db])) / distance_m[:, None] ** 2
        _add_untraced(np.stack([ends, apex, rx], axis=1), gains, which, tally)


@kernel
def _add_untraced(ways: Floats, gains: Floats, which: Ints, tally: Tally) -> None:
    for k in range(len(which)):
        if gains[k, 0] > 0:
            add_way(tally, which[k], OVER_THE_TOP, gains[k, 0], ways[k], 3)
        add(tally, which[k], FLOOR, gains[k, 1], heading(ways[k], 0, 2)[0])


def _digest(xyz: Floats) -> bytes:
    return hashlib.blake2b(xyz.tobytes(), digest_size=16).digest()
