"""Read the fences of a QGroundControl plan, as zones or as the outline that they leave open."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import shapely

from geoplan._arrays import Floats
from geoplan.city.frame import LONLAT
from geoplan.errors import InputError
from geoplan.inputs import arcs
from geoplan.inputs.files.text import as_ascii, decode
from geoplan.inputs.formats import LayerRequest, VectorFormat, VectorLayer
from geoplan.inputs.sources import Source

_MARKS = re.compile(
    rb'"fileType"\s*:\s*"(Plan|GeoFence|Mission)"|"geoFence"\s*:\s*\{|"(doJumpId|firmwareType)"\s*:'
)
_OUTLINES = ("area", "flight_area", "fence")
_WORLD = shapely.box(-180, -90, 180, 90)


class _Fence(NamedTuple):
    name: str
    outline: shapely.Geometry
    is_inclusion: bool


def _is_plan(head: bytes) -> bool:
    text = as_ascii(head)
    return text.startswith(b"{") and b'"Feature' not in text and _MARKS.search(text) is not None


def _read(layer: VectorLayer, request: LayerRequest) -> gpd.GeoDataFrame:
    source = request.source
    if source.setting not in (*_OUTLINES, "no_fly", "exclude"):
        raise InputError(
            f"{source} is a QGroundControl plan, of which only the fences are read. Give it as "
            "--no-fly, --flight-area or --area."
        )
    request.check_text_size(layer.path)
    try:
        fences = list(_fences(json.loads(decode(layer.path.read_bytes()).text)))
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as e:
        cause = f"{e} is missing" if isinstance(e, KeyError) else e
        raise InputError(
            f"{source} is not a whole QGroundControl plan: {cause}. Save it again."
        ) from None
    if not fences:
        raise InputError(
            f"{source} is a QGroundControl plan with no fence. Draw one under Plan, Fence, and "
            "save it again."
        )
    request.check_count(len(fences))
    shapes = _shapes(fences, source)
    return gpd.GeoDataFrame({"name": list(shapes)}, geometry=list(shapes.values()), crs=LONLAT)


def _shapes(fences: list[_Fence], source: Source) -> dict[str, shapely.Geometry]:
    """Return, by name, what the fences mean for an input."""
    closed = {fence.name: fence.outline for fence in fences if not fence.is_inclusion}
    inclusions = [fence.outline for fence in fences if fence.is_inclusion]
    if source.setting in _OUTLINES:
        if not inclusions:
            raise InputError(
                f"{source} has only exclusion fences, which bound no area. Give it as --no-fly."
            )
        return {"fence": _inside(inclusions, source) - shapely.union_all(list(closed.values()))}
    if not inclusions:
        return closed
    if source.setting == "exclude":
        raise InputError(f"{source} has an inclusion fence. Give it as --area, which obeys both.")
    source.warn(f"{source} has an inclusion fence, so all outside that is closed.")
    return closed | {"outside the inclusion fence": _WORLD - _inside(inclusions, source)}


def _inside(inclusions: list[shapely.Geometry], source: Source) -> shapely.Geometry:
    """Return where inclusion fences let a UAV be. Autopilots differ on what several mean."""
    shared = shapely.intersection_all(inclusions)
    if len(inclusions) > 1:
        outcome = (
            "only what lies inside all of them is open. Draw them as one to open more"
            if shared.area
            else "they share no ground, so each is open. Check that the autopilot takes them so"
        )
        source.warn(f"{source} has {len(inclusions)} inclusion fences, and {outcome}.")
    return shared if shared.area else shapely.union_all(inclusions)


def _fences(plan: dict[str, Any]) -> Iterator[_Fence]:
    fence = plan if plan.get("fileType") == "GeoFence" else plan.get("geoFence") or {}
    polygons = list(fence.get("polygons") or [])
    if fence.get("polygon"):  # Version 1 has one polygon, to stay in.
        polygons.append({"polygon": fence["polygon"], "inclusion": True})
    for number, item in enumerate(polygons, 1):
        corners = _lonlat(item["polygon"])
        if len(corners) < 3 or (outline := arcs.enclosed(corners)).is_empty:
            raise ValueError(f"polygon {number} encloses nothing")
        yield _Fence(f"polygon fence {number}", outline, _is_inclusion(item))
    for number, item in enumerate(fence.get("circles") or [], 1):
        center, radius_m = _lonlat([item["circle"]["center"]])[0], float(item["circle"]["radius"])
        if not 0.1 <= radius_m <= arcs.MAX_RADIUS_M:
            raise ValueError(f"circle {number} has a radius of {radius_m:g} m")
        corners = arcs.circle(tuple(center), radius_m, outer=not _is_inclusion(item))
        yield _Fence(f"circular fence {number}", arcs.enclosed(corners), _is_inclusion(item))


def _is_inclusion(item: dict[str, Any]) -> bool:
    if item["inclusion"] not in (True, False):
        raise ValueError("inclusion is neither true nor false")
    return bool(item["inclusion"])


def _lonlat(positions: list[Any]) -> Floats:
    """Return positions, which a plan has with latitude first."""
    lonlat = np.array([[float(at[1]), float(at[0])] for at in positions]).reshape(-1, 2)
    if not all(isinstance(at, list) for at in positions) or not (abs(lonlat) <= (180, 90)).all():
        raise ValueError("a position is not a latitude and a longitude")
    return lonlat


FORMAT = VectorFormat((".plan",), _read, _is_plan)
