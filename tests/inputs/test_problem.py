"""Inputs that only make sense, or fail to, in the light of another."""

import json

import geopandas as gpd
import numpy as np
import pytest
import shapely

from geoplan.city.demand import nearest_outdoors
from geoplan.inputs import scene
from tests.builders import city, grid, layer, lonlat, write_raster

BLOCKS = [shapely.box(x, -40, x + 30, 40) for x in (-60, 30)]


@pytest.fixture
def inspect(run):
    layer(BLOCKS, height=[20, 20]).to_file("b.gpkg")

    def found(*options, buildings="b.gpkg"):
        result = run("inspect", "--json", "--buildings", buildings, *options)
        return result.stderr if result.exit_code else json.loads(result.stdout)

    return found


def box(west, south, east, north):
    return ",".join(map(str, (*lonlat(west, south), *lonlat(east, north))))


def test_no_uav_flies_over_unknown_ground(inspect):
    write_raster("t.tif", grid(lambda x, y: 5, half_m=100))
    found = inspect("--dtm", "t.tif", "--flight-area", box(5, 0, 205, 100))
    assert found["flight_area_km2"] == pytest.approx(0.01, rel=1e-3)
    assert "misses 50.0% of --flight-area" in found["warnings"][-1]
    assert "no terrain under" in inspect("--dtm", "t.tif", "--flight-area", box(200, 0, 300, 99))


def test_a_flight_area_across_the_antimeridian(run):
    area = "179.999,0,-179.999,0.001"
    found = json.loads(run("inspect", "--json", "--area", area, "--flight-area", area).stdout)
    assert found["flight_area_km2"] == pytest.approx(0.002 * 111.32 * 0.001 * 110.57, rel=1e-3)


@pytest.mark.parametrize("option", ["--area", "--exclude", "--flight-area"])
def test_outlines_report_what_they_leave_out(inspect, option):
    layer([shapely.box(-20, -20, 20, 20), shapely.Point(0, 0)]).to_file("o.gpkg")
    assert any("1 feature without an area" in w for w in inspect(option, "o.gpkg")["warnings"])


def test_fixed_sites_are_counted(inspect):
    layer([shapely.Point(0, 0)], height_agl_m=[50]).to_file("s.gpkg")
    assert inspect("--set", "inputs.fixed_sites=s.gpkg")["fixed_sites"] == 1


def test_spot_heights_with_decimal_commas(inspect):
    corners = shapely.points([(x, y) for x in (-99, 99) for y in (-99, 99)])
    layer(corners, elevation=["12,345", "12,345", "12,345", "12,3450"]).to_file("t.gpkg")
    assert inspect("--dtm", "t.gpkg")["ground_max_m"] == pytest.approx(12.345)


@pytest.mark.parametrize("name", ["far.gpkg", "far.shp", "far.fgb", "far.parquet"])
def test_the_stated_extent_tells_open_ground_from_another_place(inspect, monkeypatch, name):
    apart = layer([shapely.box(x, x, x + 9, x + 9) for x in (-3000, 3000)], height=[9, 9])
    write = gpd.GeoDataFrame.to_parquet if name.endswith("parquet") else gpd.GeoDataFrame.to_file
    write(apart.to_crs(32632), name)
    read = scene.read_footprints

    def only_windows(source, window):
        assert window is not None
        return read(source, window)

    monkeypatch.setattr(scene, "read_footprints", only_windows)
    assert inspect("--area", box(0, 0, 99, 99), buildings=name)["buildings"] == 0
    assert "does not overlap" in inspect("--area", box(9000, 0, 9099, 99), buildings=name)


@pytest.mark.parametrize(
    ("name", "columns", "told"),
    [
        ("c.gpkg", {"height": 3, "building:levels": 20}, "3.0 m for 20"),
        ("c.gpkg", {"MAX_HEIGHT": 90, "stories": 2}, "--height-column MAX_HEIGHT"),
        ("c.shp", {"building_l": 1, "building_1": 20}, "may be in 'building_1'"),
        ("c.shp", {"HAUTEUR": 9, "Z_MIN_SOL": 5, "Z_MAX_TOIT": 22}, "--height-column Z_MAX_TOIT"),
    ],
)
def test_signs_that_buildings_are_read_too_low(inspect, name, columns, told):
    layer(BLOCKS).assign(**columns).to_crs(32632).to_file(name)
    assert told in " ".join(inspect(buildings=name)["warnings"])


def test_people_leave_by_the_nearest_open_wall():
    terrace = city([(shapely.box(0, 0, 10, 100), 9), (shapely.box(10, 0, 200, 100), 9)])
    moved = nearest_outdoors(terrace, np.array([[9, 40.2], [100.3, 60]]))
    assert moved == pytest.approx(np.array([[-0.5, 40.2], [100.3, 100.5]]))

    tops = grid(lambda x, y: np.where((abs(x) < 25) & (y > 0) & (y < 55), 9, np.nan))
    moved = nearest_outdoors(city(structures=tops), np.array([[20.0, 31], [1, 8]]))
    assert moved == pytest.approx(np.array([[25.5, 31], [1, 4.5]]))


def test_unknown_column_names_are_listed_despite_decimal_commas(inspect, tmp_path):
    (tmp_path / "u.csv").write_text("Oben;Quer;Zahl\n50,0001;10,0001;2,5\n")
    assert "['Oben', 'Quer', 'Zahl']" in inspect("--users", "u.csv")


def test_fixed_sites_without_a_crs_name_the_option(inspect, tmp_path):
    (tmp_path / "s.csv").write_text("x,y,height_agl_m\n571667,5539110,50\n")
    fixed = ("--set", "inputs.fixed_sites=s.csv")
    assert "--sites-crs" in inspect(*fixed)
    assert inspect(*fixed, "--sites-crs", "EPSG:32632")["fixed_sites"] == 1
