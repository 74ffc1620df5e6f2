"""Flatten the 3D objects of a city model, whatever its encoding, into footprints with heights."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan._runtime.feedback import counted
from geoplan.city.frame import project
from geoplan.inputs.accounts import FAR
from geoplan.inputs.buildings import columns
from geoplan.inputs.formats import LayerRequest
from geoplan.inputs.formats._city_crs import Axes, find_axes
from geoplan.inputs.formats._faces import Face, has_volume, outline
from geoplan.inputs.tables.lengths import parse_length
from geoplan.inputs.tables.spellings import key
from geoplan.settings import Box
from geoplan.settings.units import FOOT_M

_VEGETATION = ("SolitaryVegetationObject", "PlantCover")
_TRAFFIC = ("Road", "Railway", "Track", "Square", "TransportSquare", "TransportationComplex")
_LANES = ("TrafficArea", "AuxiliaryTrafficArea", "Section", "Intersection", "Waterway")
_GROUND = ("LandUse", "WaterBody", "ReliefFeature", "TINRelief", "RasterRelief", "MassPointRelief")
_BURIED = ("Tunnel", "TunnelPart", "UndergroundBuilding")
GROUP = "CityObjectGroup"
NO_OBSTACLES = {*_VEGETATION, *_TRAFFIC, *_LANES, *_GROUND, *_BURIED, "GenericLogicalSpace", GROUP}
"""Every other kind is an obstacle if it stands tall, so an extension's own kinds are too."""

_STATED = {key(name) for name in (*columns.CITYGML_HEIGHTS, "height", "height_m")}
_ROOFS = {key(name) for name in columns.BAG_ROOFS}
_UNKNOWN_FROM = 9999
# A survey's highest point is a little above the planes that were fitted to the roof.
SURVEY_NOISE_M = 0.5
_SAME_M = 0.05
_ENOUGH = 10


class Template(NamedTuple):
    """Faces that count from an anchor."""

    faces: list[Face]
    anchor: Floats


@dataclass
class Body:
    """A city object, or a part or installation of one, in the file's own coordinates."""

    kind: str
    attributes: dict[str, Any] = field(default_factory=dict)
    faces: list[Face] = field(default_factory=list)
    """Of level of detail 1 and above."""
    plan: list[Face] = field(default_factory=list)
    """Of level 0, whose elevations mean nothing."""
    templates: list[Template] = field(default_factory=list)

    @property
    def is_fixture(self) -> bool:
        """Whether it is attached to a building, and so has no share in its stated height."""
        return "Installation" in self.kind


def is_own_body(kind: str) -> bool:
    """Return whether a nested object gets its own prism, unlike a room, a storey or a wall."""
    if kind.startswith("Int"):
        return False
    is_bridge_element = kind.startswith("BridgeConstruct")
    return is_bridge_element or kind.endswith(("Building", "Bridge", "Part", "Installation"))


@dataclass
class _Prism:
    body: Body
    outline: shapely.Geometry
    base_m: float = np.nan
    top_m: float = np.nan
    stands: bool = False
    stated_m: float = np.nan


class CityTable:
    """Takes a model's objects one by one, and keeps only the outlines of those in the window."""

    def __init__(self, request: LayerRequest) -> None:
        self._request, self._source = request, request.source
        self._axes: dict[str, tuple[Axes, Box | None]] = {}
        self._families: list[tuple[Body, list[_Prism]]] = []
        self._frame: Axes | None = None
        self._others: Counter[str] = Counter()
        self._flat: Counter[str] = Counter()

    def skip(self, kind: str) -> None:
        """Book an object that is no obstacle."""
        self._source.account.saw(1)
        self._source.account.leave_out(1, f"of the kind {kind[:40]}")
        self._others[kind] += 1

    def is_far(self, xyz: Floats, crs_name: str, official_order: bool) -> bool:
        """Return whether some positions of the file are known to lie outside the window."""
        if not _are_usable(xyz):
            return False
        axes, window = self._reading(crs_name, xyz[0], official_order)
        if window is None:
            return False
        xy = axes.oriented(xyz)[:, :2]
        return bool(((xy.max(axis=0) < window[:2]) | (xy.min(axis=0) > window[2:])).any())

    def add(self, family: list[Body], crs_name: str, official_order: bool = False) -> None:
        """Take an object, followed by its parts and installations."""
        self._source.account.saw(1)
        xyz = _positions(family)
        if _are_usable(xyz) and any(body.templates for body in family):
            axes, _ = self._reading(crs_name, xyz[0], official_order)
            for body in family:
                for faces, anchor in body.templates:
                    body.faces += [[axes.placed(ring, anchor) for ring in face] for face in faces]
            xyz = _positions(family)
        if not _are_usable(xyz):
            self._keep(family[0], [])  # It is booked with the features that have no geometry.
            return
        if self.is_far(xyz, crs_name, official_order):
            self._source.account.leave_out(1, FAR)
            return
        axes, _ = self._axes[crs_name]
        prisms = [self._prism(body, axes) for body in family if body.faces or body.plan]
        stands = any(prism.stands or prism.stated_m > 0 for prism in prisms)
        if prisms and not stands and _role(family[0].kind) == columns.FURNITURE:
            self._flat[family[0].kind[:40]] += 1
            return
        if axes.doubt:
            self._source.warn(axes.doubt)
        self._keep(family[0], prisms)

    def frame(self, crs_name: str = "") -> gpd.GeoDataFrame:
        """Return a row for each body. Those of one object share their index value."""
        if plants := sum(self._others[kind] for kind in _VEGETATION):
            self._source.warn(
                f"{self._source}: left out {counted(plants, 'object')} of vegetation. For trees "
                "to block sight, give their heights as a raster with --canopy."
            )
        for kind, count in self._flat.items():
            self._source.leave_out(count, "object", f"of the kind {kind}, lying flat")
        self._unstate_elevations()
        rows, shapes, index = [], [], []
        for number, (root, prisms) in enumerate(self._families):
            for row, shape in self._rows(root, prisms):
                rows.append(row)
                shapes.append(shape)
                index.append(number)
        if self._frame is None:
            self._frame = find_axes(crs_name, np.zeros(3), self._request, official_order=False)
        # Where nothing has a position, no CRS is missed.
        crs = self._frame.crs or (None if self._axes else "EPSG:4326")
        return gpd.GeoDataFrame(rows, index=index, geometry=gpd.GeoSeries(shapes, index), crs=crs)

    def _reading(self, crs_name: str, sample: Floats, official: bool) -> tuple[Axes, Box | None]:
        """Return how to read the coordinates of a CRS, and the window in it."""
        if crs_name not in self._axes:
            axes = find_axes(crs_name, sample, self._request, official_order=official)
            self._axes[crs_name] = axes, self._request.bounds(axes.crs)
            self._frame = self._frame or axes
        return self._axes[crs_name]

    def _keep(self, root: Body, prisms: list[_Prism]) -> None:
        for body in (root, *(prism.body for prism in prisms)):
            body.faces, body.plan, body.templates = [], [], []
        self._families.append((root, prisms))
        self._request.check_count(len(self._families))

    def _prism(self, body: Body, axes: Axes) -> _Prism:
        faces = body.faces or body.plan
        xyz = axes.oriented(np.concatenate([ring for face in faces for ring in face]))
        prism = _Prism(body, outline(faces, xyz, axes.unit_m), stated_m=self._stated_m(body, axes))
        levels_m = xyz[np.abs(xyz[:, 2]) < _UNKNOWN_FROM * axes.z_unit_m, 2]
        if body.faces and len(levels_m):
            prism.base_m, prism.top_m = levels_m.min(), levels_m.max()
            is_known = len(levels_m) == len(xyz)
            prism.stands = is_known and has_volume(faces, xyz, prism.outline, axes.unit_m)
        own, common = axes.crs, self._frame and self._frame.crs
        if own and common and own is not common:
            moved = shapely.transform(prism.outline, lambda xy: project(xy, own, common))
            prism.outline = moved
        return prism

    def _stated_m(self, body: Body, axes: Axes) -> float:
        unit_m = {"ft": FOOT_M, "m": 1.0, None: axes.z_unit_m}[self._source.settings.height_unit]
        return _greatest(body.attributes, _STATED, unit_m)

    def _unstate_elevations(self) -> None:
        """Disregard stated heights that merely repeat the roofs' elevations."""
        prisms = [prism for _, prisms in self._families for prism in prisms]
        stated = [prism for prism in prisms if prism.stands and prism.stated_m > 0]
        alike = [prism for prism in stated if abs(prism.stated_m - prism.top_m) < _SAME_M]
        if len(alike) >= max(_ENOUGH, 0.9 * len(stated)):
            if any(abs(prism.base_m) > _SAME_M for prism in alike):
                self._source.warn(
                    f"{self._source}: its stated heights equal the roofs' elevations, so the "
                    "heights were taken from its geometry."
                )
            for prism in alike:
                prism.stated_m = np.nan

    def _rows(
        self, root: Body, prisms: list[_Prism]
    ) -> Iterator[tuple[dict[str, Any], shapely.Geometry | None]]:
        if not prisms or self._frame is None:
            yield {}, None
            return
        own = next((prism for prism in prisms if prism.body is root), None)
        stated_m = own.stated_m if own else self._stated_m(root, self._frame)
        if own and not own.stands and any(p.stands and not p.body.is_fixture for p in prisms):
            prisms = [
                prism for prism in prisms if prism is not own or prism.top_m > _base_m(prisms)
            ]
        role = _role(root.kind)
        base_m = _base_m(prisms, role != columns.BUILDING)
        roof_m = _greatest(root.attributes, _ROOFS, 1.0)
        _raise_to_stated(root, prisms, base_m, stated_m, roof_m)
        for prism in prisms:
            inherited = {} if prism.body.is_fixture else root.attributes
            row = {**inherited, **prism.body.attributes, columns.MODEL_ROLE: role}
            row.pop("geometry", None)
            height_m = prism.top_m - base_m
            if not prism.stands and not height_m > 0:
                height_m = prism.stated_m if prism.stated_m > 0 else stated_m
            if height_m > 0:
                row["height"] = f"{height_m:.3f} m"
            row[columns.MODEL_HEIGHT] = round(height_m, 3) if height_m > 0 else np.nan
            row[columns.MODEL_TOP] = prism.top_m
            yield row, prism.outline


def _role(kind: str) -> str:
    if kind.endswith(("Building", "BuildingPart")):
        return columns.BUILDING
    return columns.CONSTRUCTION if "Bridge" in kind or "Construct" in kind else columns.FURNITURE


def _base_m(prisms: list[_Prism], may_float: bool = False) -> float:
    """Return the lowest point of an object, unless it is only a roof or a plan."""
    if may_float or any(prism.stands and not prism.body.is_fixture for prism in prisms):
        return float(np.fmin.reduce([prism.base_m for prism in prisms]))
    return np.nan


def _raise_to_stated(
    root: Body, prisms: list[_Prism], base_m: float, stated_m: float, roof_m: float
) -> None:
    """Raise each part to its own stated height, and the tallest to that of the whole."""
    for prism in prisms:
        if prism.body is not root and prism.stands and prism.stated_m > 0:
            # A part on top of another counts either from its own foot or from the ground.
            from_ground = abs(base_m + prism.stated_m - prism.top_m) < _SAME_M
            if not from_ground:
                prism.top_m = max(prism.top_m, prism.base_m + prism.stated_m)
    shaped = [prism for prism in prisms if np.isfinite(prism.top_m)]
    if not shaped:
        return
    tallest = max(shaped, key=lambda prism: (not prism.body.is_fixture, prism.top_m))
    is_higher = roof_m > tallest.top_m + SURVEY_NOISE_M
    wanted_m = np.fmax(base_m + stated_m, roof_m if is_higher else np.nan)
    # The stated height may be that of a spire or an antenna, which has its own prism.
    others_m = [prism.top_m for prism in shaped if prism is not tallest]
    if not any(0 <= top_m - wanted_m + _SAME_M < SURVEY_NOISE_M for top_m in others_m):
        tallest.top_m = np.fmax(tallest.top_m, wanted_m)


def _greatest(attributes: dict[str, Any], keys: set[str], unit_m: float) -> float:
    """Return the greatest length under some names, in meters, or NaN."""
    lengths = [parse_length(value) for name, value in attributes.items() if key(name) in keys]
    known = [n if has_unit else n * unit_m for n, has_unit in lengths if 0 < n < _UNKNOWN_FROM]
    return max(known, default=np.nan)


def _are_usable(xyz: Floats) -> bool:
    return len(xyz) > 0 and bool((np.abs(xyz) < 1e9).all())


def _positions(family: list[Body]) -> Floats:
    rings = [ring for body in family for face in (*body.faces, *body.plan) for ring in face]
    anchors = [template.anchor[None] for body in family for template in body.templates]
    return np.concatenate([*rings, *anchors, np.empty((0, 3))])
