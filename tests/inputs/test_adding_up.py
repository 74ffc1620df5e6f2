"""Repeated options, folders of tiles and restrictions add up."""

import json
import os
import shutil
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
import shapely

import geoplan
from geoplan.api.request import Request
from geoplan.errors import InputError
from tests.builders import layer, lonlat

FAULTS = Path(__file__).parent / "faults"
BOX = "--area=8.9972293,49.6507440,9.0027709,49.6543418"
SQUARE = layer([shapely.box(-100, -100, 100, 100)])


@pytest.fixture
def inspect(run):
    def found(*words):
        done = run("inspect", *words, "--json")
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout)

    return found


def save(path, *boxes, **columns):
    path.parent.mkdir(exist_ok=True)
    layer([shapely.box(*box) for box in boxes], **columns).to_crs(4326).to_file(path)
    return path


@pytest.mark.parametrize("area", [[BOX], []])
def test_repeated_buildings(inspect, area):
    west, east = (FAULTS / f"repeated/{side}.geojson" for side in ("west", "east"))
    for words in (
        ["--buildings", west, "--buildings", east],
        ["--buildings", west, "--set", f"inputs.buildings={east}"],
        ["--set", f"buildings={west}", "--set", f"buildings={east}"],
    ):
        found = inspect(*words, *area)
        assert (found["buildings"], found["height_max_m"]) == (2, 90)


def test_each_file_keeps_its_own_columns_and_crs(tmp_path):
    layer([shapely.box(0, 0, 9, 9)], height_ft=[100]).to_file(tmp_path / "a.gpkg", layer="houses")
    save(tmp_path / "b.geojson", (20, 0, 29, 9), levels=[2])
    mine = layer([shapely.box(40, 0, 49, 9)], height=[7])
    scene = geoplan.read_scene([tmp_path / "a.gpkg", tmp_path / "b.geojson", mine], layer="houses")
    assert scene.buildings["height_m"].tolist() == pytest.approx([30.48, 6, 7])


def test_a_folder_of_tiles(inspect):
    assert inspect("--buildings", FAULTS / "repeated/tiles")["buildings"] == 2


def test_tiles_in_other_formats_and_systems(tmp_path):
    save(tmp_path / "t/west.geojson", (0, 0, 9, 9), height=[5])
    shutil.move(
        save(tmp_path / "x.geojson", (50, 0, 59, 9), height=[6]), tmp_path / "t/middle.json"
    )
    layer([shapely.box(90, 0, 99, 9)], height=[7]).to_crs(3857).to_file(tmp_path / "t/east.gpkg")
    (tmp_path / "t/about.json").write_text('{"license": "CC0"}')
    scene = geoplan.read_scene(tmp_path / "t")
    assert sorted(scene.buildings["height_m"]) == [5, 6, 7]
    assert scene.buildings.area.tolist() == pytest.approx([81] * 3, rel=1e-3)
    assert "east.gpkg, middle.json, west.geojson were added up" in " ".join(scene.warnings)


def test_other_things_on_the_same_ground_are_no_tiles(tmp_path):
    save(tmp_path / "t/houses.geojson", (0, 0, 9, 9), height=[5])
    save(tmp_path / "t/parks.geojson", (-50, -50, 50, 50))
    with pytest.raises(InputError, match=r"houses, parks.*--layer.*repeat --buildings"):
        geoplan.read_scene(tmp_path / "t")


def test_a_damaged_tile_is_named(tmp_path):
    save(tmp_path / "t/1.geojson", (0, 0, 9, 9), height=[5])
    (tmp_path / "t/2.geojson").write_text('{"type": "FeatureCollection", "features": [')
    with pytest.raises(InputError, match=r"2\.geojson is not valid JSON"):
        geoplan.read_scene(tmp_path / "t")


def test_areas_and_exclusions(inspect, tmp_path):
    box = ",".join(map(str, [*lonlat(0, 0), *lonlat(100, 100)]))
    words = ["--area", save(tmp_path / "a.geojson", (-100, 0, 0, 100)), "--area", box]
    assert inspect(*words)["area_km2"] == pytest.approx(0.02, rel=1e-3)
    for n in (0, 1):
        words += ["--exclude", save(tmp_path / f"{n}.geojson", (20 * n, 10, 20 * n + 10, 60))]
    assert inspect(*words)["area_km2"] == pytest.approx(0.019, rel=1e-3)


def test_one_antenna_at_most(run):
    done = run("plan", BOX, "--uavs", 1, "--antenna-file", "a.msi", "--antenna-file", "b.msi")
    assert "--antenna-file is given 2 files" in done.stderr


def test_the_scenarios_zone_stays_closed(run, undrawn):
    folder = FAULTS / "zones_replaced"
    done = run("plan", folder / "s.toml", "--no-fly", folder / "fire.geojson")
    assert done.exit_code == 0, done.output
    uav = geoplan.read_plan("out").uavs.geometry[0]
    for name in ("hospital", "fire"):
        assert not gpd.read_file(folder / f"{name}.geojson").intersects(uav).any()
    files = [each["file"] for each in geoplan.read_plan("out").summary["inputs"]["no_fly"]]
    assert files == ["hospital.geojson", "fire.geojson"]


@pytest.mark.parametrize(
    ("drop", "zones"), [([], 2), (["--drop", "no-fly"], 1), (["--drop", "hospital.geojson"], 1)]
)
def test_dropping_a_zone_is_explicit(inspect, drop, zones):
    folder = FAULTS / "zones_replaced"
    found = inspect(folder / "s.toml", "--no-fly", folder / "fire.geojson", *drop)
    assert found["no_fly_zones"] == zones


def test_dropping_what_is_not_there_is_refused(run):
    done = run("inspect", FAULTS / "zones_replaced/s.toml", "--drop", "clinic.geojson")
    assert done.exit_code == 2
    assert "hospital.geojson" in done.stderr


def test_uavs_stay_inside_both_flight_areas(inspect, tmp_path):
    save(tmp_path / "area.geojson", (-100, -100, 100, 100))
    save(tmp_path / "west.geojson", (-100, -100, 0, 100))
    save(tmp_path / "north.geojson", (-100, 50, 100, 100))
    save(tmp_path / "east.geojson", (50, -100, 100, 100))
    (tmp_path / "s.toml").write_text('area = "area.geojson"\nflight_area = "west.geojson"')

    def flown_m2(*words):
        return round(1e6 * inspect(*words)["flight_area_km2"], -1)

    assert flown_m2("s.toml", "--flight-area", "north.geojson") == 5000
    assert flown_m2("s.toml", "--flight-area", "north.geojson", "--drop", "flight-area") == 10_000
    repeated = ["--flight-area", "north.geojson", "--flight-area", "west.geojson"]
    assert flown_m2("--area", "area.geojson", *repeated) == 25_000
    with pytest.raises(InputError, match="--drop flight-area"):
        geoplan.plan("s.toml", flight_area="east.geojson", uavs=1)


def test_zones_in_memory_add_up_and_are_saved(tmp_path, undrawn):
    file = save(tmp_path / "a.geojson", (-90, -90, -80, -80), name=["a"])
    b, c = (layer([shapely.box(x, 0, x + 9, 9)], name=[n]) for n, x in (("b", 20), ("c", 60)))
    scene = geoplan.read_scene(area=SQUARE, no_fly=[file, b])
    options = {"uavs": 1, "effort": "fast", "radio": "line-of-sight", "max_range": 200}
    geoplan.plan(scene, no_fly=c, **options).save(tmp_path / "out")

    def names(plan):
        return set(plan._result.airspace["name"].dropna()) & set("abc")

    assert names(geoplan.plan(tmp_path / "out/scenario.toml")) == {"a", "b", "c"}
    assert names(geoplan.evaluate(tmp_path / "out", drop="no-fly", no_fly=b)) == {"b"}
    moved = file.rename(tmp_path / "moved.geojson")
    with pytest.raises(InputError, match=r"no longer there.*--drop a\.geojson"):
        geoplan.evaluate(tmp_path / "out")
    scored = geoplan.evaluate(tmp_path / "out", no_fly=moved)
    assert names(scored) == {"a", "b", "c"}
    assert "a.geojson is no longer there" in " ".join(scored.summary["warnings"])
    assert names(geoplan.evaluate(tmp_path / "out", drop="a.geojson")) == {"b", "c"}


def test_gml_leaves_nothing_beside_it_and_trusts_no_old_notes(tmp_path):
    path = tmp_path / "b.gml"
    shutil.copyfile(FAULTS / "other/first.gml", path)
    assert geoplan.read_scene(path).buildings["height_m"].max() == 9
    assert list(tmp_path.iterdir()) == [path]
    gpd.read_file(path)  # As QGIS does, this leaves a .gfs.
    assert path.with_suffix(".gfs").exists()
    shutil.copyfile(FAULTS / "other/second.gml", path)
    os.utime(path, (0, 0))
    assert geoplan.read_scene(path).buildings["height_m"].max() == 48.5


@pytest.mark.parametrize("option", ["--no-fly", "--area", "--exclude", "--flight-area", "--users"])
def test_no_other_input_leaves_anything_beside_gml(inspect, tmp_path, option):
    path = shutil.copyfile(FAULTS / "other/first.gml", tmp_path / "z.gml")
    inspect(BOX, option, path)
    assert list(tmp_path.iterdir()) == [path]


def test_parquets_own_geometry_type():
    scene = geoplan.read_scene(FAULTS / "other/utm.parquet")
    west, south, *_ = scene.buildings.to_crs(32631).total_bounds
    stored = shapely.from_wkb(pd.read_parquet(FAULTS / "other/utm.parquet")["geometry"])
    assert (west, south) == pytest.approx(shapely.total_bounds(stored)[:2], abs=0.01)


@pytest.mark.parametrize(
    ("name", "typed", "value"),
    [
        ("flight.ceiling_m", "400ft", 121.92),
        ("flight.ceiling_m", " 400 Feet", 121.92),
        ("flight.ceiling_m", "400\xa0ft AGL", 121.92),
        ("flight.ceiling_m", "400'", 121.92),
        ("flight.ceiling_m", "1e2", 100),
        ("radio.max_range_m", "1.5 km", 1500),
        ("radio.max_range_m", "1NM", 1852),
        ("radio.max_tx_power_dbm", "2 W", 33.0103),
        ("radio.frequency_ghz", "700 MHz", 0.7),
        ("demand.required_rate_mbps", "256 kbit/s", 0.256),
    ],
)
def test_a_setting_may_state_its_unit(name, typed, value):
    section, key = name.split(".")
    scenario = Request.of(None, {"set": {name: typed}}).scenario
    assert getattr(getattr(scenario, section), key) == pytest.approx(value)


@pytest.mark.parametrize(
    ("name", "typed"),
    [("ceiling", "400 kg"), ("ceiling", "1,200ft"), ("demand.required_rate_mbps", "2 MBps")],
)
def test_a_wrong_unit_is_refused(name, typed):
    with pytest.raises(InputError, match=typed):
        Request.of(None, {"set": {name: typed}})


@pytest.mark.parametrize(
    ("name", "encoding"), [("2.json", "utf-16"), ("2.json", "utf-8"), ("tile_2.geojson", "utf-8")]
)
def test_no_tile_is_passed_over_for_its_name_or_its_start(tmp_path, name, encoding):
    save(tmp_path / "t/buildings_1.geojson", (0, 0, 9, 9), height=[5])
    tower = json.loads(save(tmp_path / "x.geojson", (50, 0, 59, 9), height=[90]).read_text())
    (tmp_path / "t" / name).write_text(json.dumps({"about": "x" * 2**21, **tower}), encoding)
    assert geoplan.read_scene(tmp_path / "t").buildings["height_m"].max() == 90


@pytest.mark.parametrize(("name", "cause"), [("2.json", "is empty"), ("2.shx", ".shp is missing")])
def test_what_is_left_of_a_tile_is_refused(tmp_path, name, cause):
    save(tmp_path / "t/1.geojson", (0, 0, 9, 9), height=[5])
    (tmp_path / "t" / name).touch()
    with pytest.raises(InputError, match=cause):
        geoplan.read_scene(tmp_path / "t")


@pytest.mark.parametrize("given", ["t", ["t/1.geojson", "t/2.shp"]])
def test_among_several_a_crs_is_for_the_files_that_name_none(run, tmp_path, given):
    save(tmp_path / "t/1.geojson", (0, 0, 9, 9), height=[150])
    layer([shapely.box(50, 0, 59, 9)], height=[10]).to_crs(3857).to_file(tmp_path / "t/2.shp")
    (tmp_path / "t/2.prj").unlink()
    scene = geoplan.read_scene(given, area=SQUARE, buildings_crs="EPSG:3857")
    assert sorted(scene.buildings["height_m"]) == [10, 150]


def test_each_tile_is_read_by_its_own_columns(inspect, tmp_path):
    save(tmp_path / "b/1.geojson", (0, 0, 9, 9), building=["yes"], HGT_X=[90])
    save(tmp_path / "b/2.geojson", (50, 0, 59, 9), height=[100], height_unit=["ft"])
    save(tmp_path / "b/3.geojson", (70, 0, 79, 9))
    scene = geoplan.read_scene(tmp_path / "b", height_column="HGT_X", default_height=7)
    assert scene.buildings["height_m"].tolist() == pytest.approx([90, 30.48, 7])
    (tmp_path / "u").mkdir()
    for n, column in enumerate(["people", "Evacuees", "Population (thousands)"]):
        users = layer([shapely.Point(10 * (n // 2), 0)], **{column: [2]})
        users.to_crs(4326).to_file(tmp_path / f"u/{n}.geojson")
    found = inspect("--users", "u")
    assert found["demand"]["people"] == 2004
    assert "1.geojson has 1 feature with the same place" in " ".join(found["warnings"])


def test_parts_and_masts_beside_the_buildings_layer(tmp_path):
    layers = {
        "buildings": layer([shapely.box(0, 0, 30, 30)], building=["yes"], height=[10]),
        "building_parts": layer([shapely.box(0, 0, 9, 9)], height=[60]),
        "masts": layer([shapely.Point(50, 0)], man_made=["mast"], height=[150]),
        "trees": layer([shapely.Point(60, 0)], height=[20]),
    }
    for name, frame in layers.items():
        frame.to_file(tmp_path / "city.gpkg", layer=name)
    assert sorted(geoplan.read_scene(tmp_path / "city.gpkg").buildings["height_m"]) == [10, 60, 150]


def test_the_waypoints_of_a_gpx_file(inspect, tmp_path):
    (tmp_path / "a.gpx").write_text('<gpx version="1.1"><wpt lat="50" lon="10"/></gpx>')
    assert inspect("--users", "a.gpx")["demand"]["users"] == 1
