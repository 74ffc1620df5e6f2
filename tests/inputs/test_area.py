from pathlib import Path

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine

import geoplan
from geoplan.city.frame import Grid, project
from geoplan.errors import InputError
from geoplan.inputs.scene import reads_the_same
from geoplan.inputs.sources import Sources
from geoplan.settings import Inputs
from tests.builders import METERS, city, grid, layer, random_blocks, write_raster

ROW = [shapely.box(x, 0, x + 10, 50) for x in range(0, 200, 20)]


def test_the_default_area_is_the_hull_without_strays():
    scene = geoplan.read_scene(layer([*ROW, shapely.box(9000, 0, 9010, 10)], height=[9] * 11))
    assert scene.area.area == pytest.approx(190 * 50, rel=1e-4)
    assert scene._read.area_source == "hull of the footprints"
    assert "1 stray footprint" in scene.warnings[0]
    assert "1 building far from the area" in scene.warnings[1]


def test_the_default_area_is_clipped_to_the_terrain(tmp_path):
    dtm = write_raster(tmp_path / "t.tif", grid(lambda x, y: 5, half_m=90))
    scene = geoplan.read_scene(layer(ROW, height=[9] * 10), dtm=dtm)
    assert scene.area.area == pytest.approx(95 * 50, rel=1e-4)


def test_without_footprints_the_users_set_the_area():
    users = layer(shapely.points([(0, 0), (1000, 0), (0, 1000)]))
    scene = geoplan.read_scene(users=users)
    assert scene._read.area_source == "hull of the users"
    assert 0.499e6 < scene.area.area < 0.8e6


def test_users_change_the_scene_only_if_they_set_the_area():
    def sources(users, **others):
        return Sources(Inputs(users=Path(users), **others))

    assert not reads_the_same(sources("a.csv"), sources("b.csv"))
    assert reads_the_same(*(sources(name, buildings=Path("b.shp")) for name in ("a.csv", "b.csv")))


def test_an_area_across_the_antimeridian():
    # On the equator, a degree is 111,319 m east to west and 110,574 m south to north.
    halves = [shapely.box(179.99, 0, 180, 0.01), shapely.box(-180, 0, -179.99, 0.01)]
    split = gpd.GeoDataFrame(geometry=halves, crs=4326)
    whole = gpd.GeoDataFrame(geometry=[shapely.box(179.99, 0, 180.01, 0.01)], crs=4326)
    for area in ((179.99, 0, -179.99, 0.01), split, whole.to_crs(32660)):
        assert geoplan.read_scene(area=area).area.area == pytest.approx(2226.4 * 1105.7, rel=1e-3)


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ((10.1, 50, 10, 50.1), "Swap the two"),
        ((10, 50, 10, 50.1), "encloses no ground"),
        ((-180, -90, 180, 90), "limit is 200 km"),
        ((0, 40, 10, 50), "1,112 km, and the limit"),
        ((10, 50, 11.5, 51), "km², and the limit is 5,000"),
    ],
)
def test_bad_boxes_are_refused(box, message):
    with pytest.raises(InputError, match=message):
        geoplan.read_scene(area=box)


def test_a_box_with_latitude_first_is_recognized(tmp_path):
    dtm = write_raster(tmp_path / "t.tif", grid(lambda x, y: 5))
    for inputs in ({"dtm": dtm}, {"buildings": layer(ROW, height=[9] * 10)}):
        with pytest.raises(InputError, match="swapped"):
            geoplan.read_scene(area=(49.999, 9.999, 50.001, 10.001), **inputs)


def test_a_gap_between_buildings_is_open_ground():
    blocks = layer([shapely.box(x, x, x + 9, x + 9) for x in (-2000, 2000)], height=[9, 9])
    scene = geoplan.read_scene(blocks, area=layer([shapely.box(0, 0, 50, 50)]))
    assert any("no building near the area" in warning for warning in scene.warnings)


@pytest.mark.parametrize(
    ("crs", "pixel", "unit"),
    [
        ("EPSG:25832", 4, "m"),
        ("EPSG:4326", 5e-5, "m"),
        ("EPSG:3857", 6, "m"),
        ("+proj=lcc +lat_1=48 +lat_2=52 +lon_0=7 +datum=WGS84 +units=ft", 13, "ft"),
    ],
)
def test_line_of_sight_is_the_same_in_any_crs_and_unit(tmp_path, crs, pixel, unit):
    def hills(x, y):
        return 200 + 0.05 * x + 15 * np.sin(x / 70) * np.cos(y / 90)

    crs, per_m, blocks = pyproj.CRS(crs), {"m": 1, "ft": 1 / 0.3048}[unit], random_blocks(3)
    x, y = project(np.zeros((1, 2)), METERS, crs)[0]
    raster = Grid(np.empty((160, 160)), Affine(pixel, 0, x - 80 * pixel, 0, -pixel, y + 80 * pixel))
    raster.values.flat[:] = hills(*project(raster.centers(), crs, METERS).T) * per_m
    buildings = layer([b[0] for b in blocks], height=[b[1] * per_m for b in blocks]).to_crs(crs)
    dtm = write_raster(tmp_path / "t.tif", raster, crs)
    scene = geoplan.read_scene(buildings, dtm=dtm, dtm_unit=unit, height_unit=unit)

    xy = np.random.default_rng(0).uniform(-150, 150, (2, 4000, 2))
    z = [hills(*xy[0].T) + 1.5, hills(*xy[1].T) + 70]
    truth = city(blocks, terrain=grid(hills, pixel_m=2))
    expected = truth.line_of_sight(*map(np.column_stack, zip(xy, z, strict=True)))
    moved = [project(points, METERS, scene.crs) for points in xy]
    seen = scene.line_of_sight(*map(np.column_stack, zip(moved, z, strict=True)))
    assert 0.2 < expected.mean() < 0.8
    assert (seen != expected).sum() <= 2
