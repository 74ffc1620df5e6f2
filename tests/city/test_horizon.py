"""Nothing is seen from beyond the radio horizon, at √(2Rh) with R = 4/3 × 6,371 km."""

import json

import numpy as np
import pytest
import rasterio
import shapely

import geoplan
from geoplan.city.horizon import CurvedCity
from geoplan.city.rays.fresnel import worst_edge
from tests.builders import city, grid, layer

RADIUS_M = 4 / 3 * 6_371_000


def needed_m(distance_m, user_m=1.5):
    return np.maximum(distance_m - np.sqrt(2 * RADIUS_M * user_m), 0) ** 2 / (2 * RADIUS_M)


@pytest.mark.parametrize("radio", [["lte-700"], ["line-of-sight", "--max-range", "50km"]])
@pytest.mark.parametrize(("height", "clear"), [("30", False), ("71", False), ("240ft", True)])
def test_a_link_of_40_km(run, radio, height, clear):
    ends = ["--from", f"9,49.6525429,{height}", "--to", "9.5541392,49.6512169,1.5"]
    found = json.loads(run("link", "--radio", *radio, *ends, "--json").stdout)
    assert found["line_of_sight"] is clear
    assert found["from_min_height_agl_m"] == pytest.approx(needed_m(40_000), abs=0.1)
    if not clear:
        assert found["obstacle"]["kind"] == "terrain"
        assert found["obstacle"]["ray_m"] == pytest.approx(0, abs=0.01)


def test_a_viewshed_of_30_km(run):
    done = run("viewshed", "--at", "9,49.65", "--radius", "30km", "--resolution", "1000")
    assert done.exit_code == 0, done.output
    with rasterio.open("viewshed.tif") as raster:
        heights_m = raster.read(1, masked=True)
    distance_m = 1000 * np.hypot(*(np.indices(heights_m.shape) - 29.5))
    assert heights_m.count() > 2700
    assert np.abs(heights_m - needed_m(distance_m)).max() < 0.05


def test_a_scene_and_the_line_of_sight_radio():
    area = layer([shapely.box(0, -100, 40_000, 100)])
    users = layer(shapely.points([(20_000, 0), (39_000, 0)]))
    site = layer([shapely.Point(10, 0)], height_agl_m=[30.0])
    scene = geoplan.read_scene(area=area)
    uav, *xy = (p.coords[0] for each in (site, users) for p in each.to_crs(scene.crs).geometry)
    points = np.column_stack([xy, [1.5, 1.5]])
    assert scene.line_of_sight(points, [*uav, 30]).tolist() == [True, False]
    expected_m = needed_m(np.array([19_990, 38_990]))
    assert scene.min_altitude(uav, points) == pytest.approx(expected_m, abs=0.1)
    plan = geoplan.evaluate(scene, site, users=users, radio="line-of-sight", max_range="50 km")
    assert plan.summary["covered_share"] == plan.summary["los_share"] == 0.5


def test_hills_and_walls_agree_with_the_worst_edge():
    rng = np.random.default_rng(0)
    hills = grid(lambda x, y: 8 * np.sin(x / 900) * np.cos(y / 1300), half_m=15_000, pixel_m=100)
    walls = [(shapely.box(3000, y, 3020, y + 60), 12) for y in range(-9000, 9000, 100)]
    town = city(walls, area=(-14_000, -14_000, 14_000, 14_000), terrain=hills)
    a, b = (rng.uniform([x, -9000, 10], [x + 6000, 9000, 30], (500, 3)) for x in (-13_000, 7000))
    above_m = worst_edge(town, a, b, 1.0).above_m
    sure = np.abs(above_m) > 0.1
    clear = CurvedCity(town, town.area.bounds).line_of_sight(a, b)
    assert (clear == (above_m < 0))[sure].all()
    assert 50 < clear.sum() < town.line_of_sight(a, b).sum() - 50
