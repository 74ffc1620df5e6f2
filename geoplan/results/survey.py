"""A city's environment, as a whole and tile by tile."""

import math
from dataclasses import asdict
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geoplan._runtime.feedback import Warnings, counted, progress
from geoplan.city import environment
from geoplan.city.environment import ELEVATIONS_DEG, Environment
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.radio.budget import LinkBudget
from geoplan.radio.statistical_radius import best_elevation_deg, cell_radius_m
from geoplan.settings import Scenario

MAX_TILES = 5000
_DEFAULT_TILE_M, _DEFAULT_TILES = 250.0, 400
_RAYS_PER_TILE, _FEWEST_RAYS = 500, 50
_POOR_FIT = 0.05


class Survey:
    """The environment of one city under a scenario's ceiling, handset height and radio."""

    def __init__(self, city: City, scenario: Scenario, warnings: Warnings) -> None:
        progress("Environment")
        self.city, self.scenario, self.warnings = city, scenario, warnings
        self.built = environment.BuiltUp(city)
        self._rays = scenario.flight.ceiling_m, scenario.demand.height_m, scenario.seed
        self.whole = environment.environment_of(
            city.area, self.built, environment.cast_rays(city, self.built, *self._rays)
        )
        self._warn()

    def report(self) -> dict[str, Any]:
        """Return every figure for the whole area, as plain values."""
        whole = self.whole
        classes = environment.CLASSES.items()
        textbook = {name: self._sigmoid(kind.a, kind.b) for name, kind in classes}
        return {
            **asdict(whole),
            "class": environment.nearest_class(ELEVATIONS_DEG, np.array(whole.los_share)),
            "fitted": self._sigmoid(whole.a, whole.b),
            "classes": textbook,
            "from_buildings": self._from_statistics(whole.beta_per_km2),
            "from_blocks": self._from_statistics(whole.blocks_per_km2),
            "radio": self.scenario.radio.preset,
            **self._best_cell(),
            "uav_height_m": self.scenario.flight.ceiling_m,
            "user_height_m": self.scenario.demand.height_m,
            "area_km2": self.city.area.area / 1e6,
            "seed": self.scenario.seed,
            "warnings": list(self.warnings),
        }

    def tiles(self, tile_m: float | None = None) -> gpd.GeoDataFrame:
        """Return the figures for square tiles, cut to the area."""
        area = self.city.area
        usual_m = 50 * math.ceil((area.area / _DEFAULT_TILES) ** 0.5 / 50)
        tile_m = tile_m or max(_DEFAULT_TILE_M, usual_m)
        outlines = _tile_outlines(area, tile_m)
        count = max(5 * environment.RAYS, _RAYS_PER_TILE * len(outlines))
        rays = environment.cast_rays(self.city, self.built, *self._rays, count)
        starts = shapely.STRtree(shapely.points(rays.xy))
        rows: list[dict[str, Any]] = []
        for outline in outlines:
            progress("Tiles", len(rows) / len(outlines))
            which = starts.query(outline, "contains")
            row = {"area_km2": outline.area / 1e6, "points": len(which)}
            if len(which) >= _FEWEST_RAYS:
                found = environment.environment_of(outline, self.built, rays, which)
                rows.append(row | _tile_row(found))
            else:
                rows.append(row | self.built.statistics(outline)._asdict())
        if few := sum("a" not in row for row in rows):
            self.warnings.add(
                f"{counted(few, 'tile')} of {len(rows):,}: too little outdoor ground for a "
                "line-of-sight curve, so those fields are empty. A larger --tile helps."
            )
        columns = ["area_km2", "points", *_tile_row(self.whole)]
        table = {name: [row.get(name, np.nan) for row in rows] for name in columns}
        return gpd.GeoDataFrame(table, geometry=outlines, crs=self.city.crs)

    def _curve(self, los_share: Any) -> dict[str, Any]:
        model = np.array(los_share)
        error = environment.rmse(model, np.array(self.whole.los_share))
        return {"los_share": model.tolist(), "rmse": error}

    def _sigmoid(self, a: float, b: float) -> dict[str, Any]:
        return {"a": a, "b": b, **self._curve(environment.los_probability(ELEVATIONS_DEG, a, b))}

    def _from_statistics(self, beta_per_km2: float) -> dict[str, Any]:
        """Return what the two published models make of α, γ and one way to count β."""
        rise_m, user_m, _ = self._rays
        statistics = self.whole.alpha, beta_per_km2, self.whole.gamma_m
        product = [
            environment.p1410_probability(run_m, user_m + rise_m, user_m, *statistics)
            for run_m in rise_m / np.tan(np.radians(ELEVATIONS_DEG))
        ]
        polynomial = environment.polynomial_sigmoid(*statistics)
        return {
            "alpha_beta_per_km2": self.whole.alpha * beta_per_km2,
            "p1410": self._curve(product),
            "polynomial": self._sigmoid(*polynomial) if polynomial else None,
        }

    def _best_cell(self) -> dict[str, Any]:
        """Return the best elevation free of limits, and the widest raw cell within them."""
        radio, flight, whole = self.scenario.radio, self.scenario.flight, self.whole
        budget, power_dbm = LinkBudget(radio), radio.max_tx_power_dbm
        reach, user_m = budget.reach(power_dbm), self.scenario.demand.height_m
        height_m = np.linspace(flight.min_height_m, flight.ceiling_m, 181)
        radius_m = cell_radius_m(whole, budget, power_dbm, reach, height_m, user_m)
        excess_db = radio.excess_los_db, radio.excess_nlos_db
        has_mean = not (radio.is_geometric or radio.blocked_is_lost)
        return {
            "excess_los_db": excess_db[0] if has_mean else None,
            "excess_nlos_db": excess_db[1] if has_mean else None,
            "best_elevation_deg": best_elevation_deg(whole.a, whole.b, *excess_db)
            if has_mean
            else None,
            "raw_radius_m": float(radius_m.max()),
            "raw_height_m": float(height_m[radius_m.argmax()]) if radius_m.any() else None,
        }

    def _warn(self) -> None:
        if min(self.whole.mapped_share) < environment.MIN_MAPPED_SHARE:
            self.warnings.add(
                "Most low rays leave the mapped buildings before they rise above the roofs, so "
                "line of sight at low elevations is overstated. Give buildings for a wider area."
            )
        if self.whole.fit_rmse > _POOR_FIT:
            self.warnings.add(
                f"The sigmoid misses the measured curve by {self.whole.fit_rmse:.2f}. "
                "Use the measured shares, not a and b."
            )


def _tile_row(found: Environment) -> dict[str, Any]:
    figures = {name: value for name, value in asdict(found).items() if not isinstance(value, list)}
    shares = zip(found.elevation_deg, found.los_share, strict=True)
    return {
        **figures,
        "class": environment.nearest_class(ELEVATIONS_DEG, np.array(found.los_share)),
        **{f"los_share_{degrees:.0f}_deg": share for degrees, share in shares},
    }


def _tile_outlines(area: shapely.Geometry, tile_m: float) -> Any:
    """Return the parts of the area in each square of a grid from its southwest corner."""
    if area.area > MAX_TILES * tile_m * tile_m:
        raise InputError(
            f"--tile {tile_m:g} cuts this area into more than {MAX_TILES:,} tiles. "
            f"Use {math.ceil(math.sqrt(area.area / MAX_TILES))} or more."
        )
    west, south, east, north = area.bounds
    tile_m = min(tile_m, max(east - west, north - south))
    outlines = []
    for y in np.arange(south, north, tile_m):
        x = np.arange(west, east, tile_m)
        squares = shapely.box(x, y, x + tile_m, y + tile_m)
        outlines.append(shapely.intersection(squares[shapely.intersects(area, squares)], area))
    # Buffering by nothing drops the lines where the area only touches a square.
    cut = shapely.buffer(np.concatenate(outlines), 0)
    return cut[shapely.area(cut) > 1e-6 * tile_m**2]
