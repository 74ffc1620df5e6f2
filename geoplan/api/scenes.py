"""`read_scene`, and the scene that it returns."""

from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from numpy.typing import ArrayLike

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import Warnings
from geoplan.api.request import FilePath, Request
from geoplan.city.horizon import CurvedCity
from geoplan.city.model import City
from geoplan.city.rays.fan import extent
from geoplan.errors import InputError
from geoplan.inputs import scene as reading
from geoplan.inputs.calibration import read_radio, warn_of_other_town
from geoplan.network.channel import ChannelModel
from geoplan.network.propagation import channel_for
from geoplan.results.probes import mean_loss_db
from geoplan.settings import Radio

_MAX_STANDOFF_M = 50_000


class _Points(NamedTuple):
    values: Floats
    bounds: tuple[float, float, float, float]


class Scene:
    """Buildings and terrain in one metric frame, with exact line of sight.

    Get one from `read_scene`. Coordinates are meters in `crs`, and z is absolute. Lines
    longer than 5 km pass over an earth of 4/3 the radius.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._read = self._widest = reading.read_scene(request.sources)
        self._earth = CurvedCity(self._read.city, self._read.window.bounds)
        self._channel: tuple[City, Radio, ChannelModel] | None = None

    def __repr__(self) -> str:
        city = self._read.city
        return f"<Scene: {len(city.buildings):,} buildings, {city.area.area / 1e6:.2f} km²>"

    @property
    def crs(self) -> pyproj.CRS:
        """The local metric CRS, a transverse Mercator about the area."""
        return self._read.city.crs

    @property
    def area(self) -> shapely.Geometry:
        """Where people need service, in `crs`."""
        return self._read.city.area

    @property
    def buildings(self) -> gpd.GeoDataFrame:
        """The footprints in `crs`, with `height_m`, `height_source` and `height_assumed`."""
        return self._read.city.buildings.drop(columns=["building", "is_building"])

    @property
    def warnings(self) -> list[str]:
        """What was assumed or left out in reading."""
        return list(self._read.warnings)

    def ground_elevation(self, xy: ArrayLike) -> Floats:
        """Return the ground's elevation in meters at points of shape (n, 2)."""
        spots = _points(xy, 2, "xy")
        return self._earth_around(spots).city.ground_m(spots.values)

    def line_of_sight(self, a: ArrayLike, b: ArrayLike) -> Bools:
        """Return whether each straight line from `a` to `b` is clear.

        Parameters
        ----------
        a, b
            Points of shape (n, 3). Either may be a single point, to pair with all of the other.
        """
        starts, ends = _pairs(a=a, b=b)
        if len(starts.values) == 1:
            starts, ends = ends, starts
        return self._earth_around(starts, ends).line_of_sight(starts.values, ends.values)

    def path_loss_db(self, uavs: ArrayLike, users: ArrayLike, **options: Any) -> Floats:
        """Return the mean loss in dB between isotropic antennas, for each pair of points.

        It has the air, trees and building entry in it, and is inf for a link that is lost. It is
        the same both ways: the end that is higher above the ground counts as the UAV.

        Parameters
        ----------
        uavs, users
            Points of shape (n, 3). Either may be a single point, to pair with all of the other.
        **options
            As for `plan`: ``radio``, ``propagation``, ``calibration``, and ``set`` for any
            setting, as in ``set={"radio.frequency_ghz": 2.6}``.
        """
        pair, request = _pairs(uavs=uavs, users=users), self._request.updated(options)
        if not reading.reads_the_same(request.sources, self._request.sources):
            raise InputError("These options would change the scene. Give them to read_scene.")
        warnings = Warnings()
        radio = read_radio(request.scenario.radio, request.sources, warnings)
        if radio.is_geometric:
            raise InputError(
                "line-of-sight has no path loss. Choose another radio, such as nr-3.5."
            )
        city = self._earth_around(*pair).city
        warn_of_other_town(radio, city, warnings)
        if self._channel is None or self._channel[0] is not city or self._channel[1] != radio:
            self._channel = city, radio, channel_for(city, radio)
        one, other = np.broadcast_arrays(*(points.values for points in pair))
        return mean_loss_db(city, radio, self._channel[2], one, other, warnings)

    def min_altitude(
        self,
        xy: ArrayLike,
        points: ArrayLike,
        floor_m: float | None = None,
        ceiling_m: float | None = None,
    ) -> Floats:
        """Return the lowest absolute z over one spot that sees each point.

        Parameters
        ----------
        xy
            The spot, of shape (2,).
        points
            Shape (n, 3). One inside a building, under a canopy or under the ground gets inf.
        floor_m
            The least z to return. By default, the ground or the roof at the spot.
        ceiling_m
            Where a higher z is needed, inf is returned. A ceiling makes the search faster.
        """
        spot, targets = _points(xy, 2, "xy"), _points(points, 3, "points")
        low_m = -np.inf if floor_m is None else float(floor_m)
        high_m = np.inf if ceiling_m is None else float(ceiling_m)
        if len(spot.values) != 1 or not low_m <= high_m:
            raise InputError("min_altitude takes one spot, and a floor no higher than the ceiling.")
        earth = self._earth_around(spot, targets)
        return earth.min_altitude(spot.values[0], targets.values, low_m, high_m)

    def _earth_around(self, *groups: _Points) -> CurvedCity:
        """Return the city, with more of it read if points lie beyond what has been."""
        for values, (west, south, east, north) in groups:
            read = self._widest.window.box.bounds
            inside_m = min(west - read[0], south - read[1], read[2] - east, read[3] - north)
            if not len(values) or inside_m >= 0:
                continue
            box = shapely.MultiPoint([(west, south), (east, north)]).envelope
            if not self.area.envelope.buffer(_MAX_STANDOFF_M).covers(box):
                raise InputError(
                    f"Points span {box.bounds}, far from the scene at {self.area.bounds}. "
                    "Give coordinates in scene.crs."
                )
            self._widest = self._widest.covering(box.union(self._widest.window.box))
            self._earth = CurvedCity(self._widest.city, self._widest.window.bounds)
        return self._earth


def read_scene(buildings: FilePath | gpd.GeoDataFrame | None = None, **options: Any) -> Scene:
    """Read footprints and terrain, each in any CRS, into one metric frame.

    Parameters
    ----------
    buildings
        Footprints with heights.
    **options
        The command line's input options, with underscores: ``dtm``, ``area``, ``exclude``,
        ``height_column``, ``default_height`` and so on. Vector inputs may be GeoDataFrames.

    Raises
    ------
    InputError
        If an input cannot be used. The message gives the remedy.
    """
    return Scene(Request.of(None, {"buildings": buildings, **options}))


def _pairs(**ends: ArrayLike) -> tuple[_Points, _Points]:
    one, other = (_points(values, 3, name) for name, values in ends.items())
    names, counts = list(ends), (len(one.values), len(other.values))
    if 1 not in counts and counts[0] != counts[1]:
        raise InputError(
            f"{names[0]} has {counts[0]} points and {names[1]} has {counts[1]}. Give equally many."
        )
    return one, other


def _points(values: ArrayLike, columns: int, name: str) -> _Points:
    points = np.asarray(values, dtype=float)
    points = points.reshape(0, columns) if points.size == 0 else np.atleast_2d(points)
    if points.ndim != 2 or points.shape[1] != columns:
        raise InputError(f"{name} has shape {np.shape(values)}. Give shape (n, {columns}).")
    points = np.require(points, requirements=["C", "W"])
    bounds, is_finite = extent(points)
    if not is_finite:
        raise InputError(f"{name} holds NaN or infinity. Give finite coordinates.")
    return _Points(points, bounds)
