"""Record seeded plans, and compare two recordings: the check that a refactoring changes nothing.

    python benchmarks/recorded_plans.py before       # on one commit
    python benchmarks/recorded_plans.py after before # on another; exits 1 if any plan differs

It uses the public interface alone, so it runs on any release. Floating point differs between
processors, so make both recordings on one machine.
"""

import argparse
import hashlib
import json
import logging
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

import geoplan

DATA = Path(__file__).parents[1] / "data"
_CRS = "+proj=tmerc +lon_0=10 +lat_0=50 +k=1 +datum=WGS84 +units=m"
_METHODS = ("search", "exact", "greedy", "circle-packing", "kmeans", "grid", "particle-swarm")
_RADIOS = ("mmwave-28", "mmwave-60", "nr-3.5", "lte-700")
_LAYERS = ("uavs", "sectors", "coverage", "users", "backhaul")


def _points(xy: Any, **columns: Any) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(columns, geometry=list(shapely.points(xy)), crs=_CRS)


def _town() -> dict[str, gpd.GeoDataFrame]:
    rng = np.random.default_rng(1)
    centers, halves = rng.uniform(-150, 150, (40, 2)), rng.uniform(3, 18, (40, 2))
    blocks = shapely.box(*(centers - halves).T, *(centers + halves).T)
    heights = {"height": rng.uniform(3, 50, 40)}
    return {
        "buildings": gpd.GeoDataFrame(heights, geometry=list(blocks), crs=_CRS),
        "area": gpd.GeoDataFrame(geometry=[shapely.box(-150, -150, 150, 150)], crs=_CRS),
    }


def cases() -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the options of a plan for each radio, backhaul mode, method and objective."""
    rng = np.random.default_rng(2)
    crowd = {"users": _points(rng.normal(0, 55, (90, 2)), weight=rng.integers(1, 4, 90))}
    stations = {"ground_stations": _points([(-160, -160)], id=["A"], height_agl_m=[60])}
    two = _points([(-160, -160), (160, 100)], id=["A", "B"], height_agl_m=[60, 55])
    drums = _points(rng.uniform(-140, 140, (6, 2)), height_agl_m=[51] * 6)
    tethers = {"launch_sites": drums, "tether_length": 60}
    sites = _points([(-60, 0), (70, 40)], id=["a", "b"], height_agl_m=[80, 90])
    sight = {"radio": "line-of-sight", "max_range": 130}
    fleet = [{"name": "big", "count": 1}, {"name": "small", "count": 2, "max_range_m": 90}]
    in_band = {"backhaul.mode": "in-band"}
    iab = {**crowd, **stations, "radio": "nr-3.5", "uavs": 2}

    for method in _METHODS:
        yield f"sight-{method}", {**sight, "uavs": 3, "method": method}
    for radio in _RADIOS:
        yield f"area-{radio}", {"radio": radio, "uavs": 2}
        yield f"crowd-relays-{radio}", {**crowd, **stations, "radio": radio, "uavs": 2}
    for objective in ("sum-rate", "max-min", "proportional", "jain"):
        yield f"crowd-{objective}", {**crowd, "uavs": 2, "objective": objective}
        yield f"iab-{objective}", {**iab, "objective": objective, "set": in_band}
    for method in ("dual", "greedy", "equal", "random"):
        yield f"allocation-{method}", {**crowd, "uavs": 1, "set": {"allocation.method": method}}
    yield "crowd-kmeans", {**crowd, "uavs": 2, "method": "kmeans"}
    yield "time-shared", {**crowd, "uavs": 2, "set": {"sectoring.mode": "time-shared"}}
    yield "uma", {**crowd, "uavs": 2, "radio": "nr-3.5", "set": {"radio.path_loss": "uma"}}
    yield "rma", {**crowd, "uavs": 1, "radio": "lte-700", "set": {"radio.path_loss": "rma"}}
    yield "diffraction", {**crowd, "uavs": 1, "set": {"radio.diffraction": True}}
    yield "sight-target", {**sight, "target": "80%"}
    yield "crowd-target", {**crowd, "target": "80%"}
    yield "sight-relays", {**sight, **stations, "uavs": 3, "set": {"backhaul.max_hop_m": 170}}
    yield "relays", {**crowd, **stations, "uavs": 3, "set": {"backhaul.max_hop_m": 170}}
    yield "sight-grid-relays", {**sight, **stations, "uavs": 3, "method": "grid"}
    yield "uplink", {**crowd, **stations, "uavs": 3, "set": {"backhaul.direction": "uplink"}}
    yield "tethers", {**crowd, **tethers, "uavs": 2}
    yield "fleet", {**sight, "set": {"fleet": fleet}}
    yield "fixed", {**crowd, "uavs": 1, "fixed_sites": sites}
    yield "sites", {**crowd, **stations, "sites": sites}
    yield "iab-coverage", {**iab, "set": in_band}
    yield "iab-area", {**iab, "users": None, "set": in_band}
    yield "iab-array", {**iab, "set": in_band | {"backhaul.formation": "array"}}
    yield "iab-swarm", {**iab, "method": "particle-swarm", "set": in_band}
    yield "iab-kmeans", {**iab, "method": "kmeans", "set": in_band}
    yield "iab-two-stations", {**iab, "ground_stations": two, "set": in_band}
    yield "iab-target", {**iab, "target": "60%", "set": in_band}
    yield "iab-sites", {**iab, "uavs": None, "sites": sites, "set": in_band}


def record(plan: geoplan.Plan) -> dict[str, Any]:
    """Return a plan's summary and layers as flat, exact values."""
    flat: dict[str, Any] = {}

    def add(name: str, value: Any) -> None:
        if isinstance(value, dict | list):
            for key, part in value.items() if isinstance(value, dict) else enumerate(value):
                add(f"{name}.{key}", part)
        else:
            flat[name] = repr(value.item() if isinstance(value, np.generic) else value)

    add("summary", {k: v for k, v in plan.summary.items() if k not in ("inputs", "versions")})
    for name in _LAYERS:
        if (layer := getattr(plan, name)) is not None:
            add(name, layer.drop(columns="geometry").to_dict("list"))
            add(f"{name}.geometry", hashlib.sha256(b"".join(layer.geometry.to_wkb())).hexdigest())
    return flat


def main() -> None:
    """Record every case, and compare it with an earlier recording if one is named."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("earlier", type=Path, nargs="?")
    parser.add_argument("--only", default="", help="Cases with this in their name.")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    logging.getLogger("geoplan").setLevel(logging.ERROR)
    town = geoplan.read_scene(**_town())
    runs: list[tuple[str, Any, dict[str, Any]]] = [
        (name, town, options) for name, options in cases()
    ]
    runs += [(path.stem, path, {"uavs": 3}) for path in sorted(DATA.glob("north_beach*.toml"))]
    differing = 0
    for name, scene, options in runs:
        if arguments.only not in name:
            continue
        make = geoplan.evaluate if "sites" in options else geoplan.plan
        found = record(make(scene, effort="fast", seed=3, **options))
        (arguments.folder / f"{name}.json").write_text(json.dumps(found, indent=0), "utf-8")
        before = found
        if arguments.earlier:
            before = json.loads((arguments.earlier / f"{name}.json").read_text("utf-8"))
        changed = [key for key in before | found if before.get(key) != found.get(key)]
        differing += bool(changed)
        print(f"{name}: {len(changed)} of {len(found)} values differ", flush=True)
        for key in changed[:4]:
            print(f"    {key}: {before.get(key)} -> {found.get(key)}")
    sys.exit(differing > 0)


if __name__ == "__main__":
    main()
