"""What a saved plan's files hold, as other programs read them."""

import json
import sqlite3
import tomllib
from contextlib import closing
from dataclasses import replace

import geopandas as gpd
import numpy as np
import pyogrio
import pytest
import rasterio
import shapely
from affine import Affine

from geoplan.city.frame import Grid
from geoplan.export.files.gis import write_raster
from geoplan.export.saved import write_plan
from geoplan.inputs.scenario_file import read_settings
from geoplan.settings.options import resolve

pytestmark = pytest.mark.usefixtures("short_report")


def properties(collection, name):
    return [feature["properties"][name] for feature in collection["features"]]


def test_geojson_follows_rfc_7946(result, tmp_path, strict_json):
    write_plan(result, tmp_path, False)
    uavs = strict_json(tmp_path / "uavs.geojson")
    assert "crs" not in uavs
    point = result.uavs.geometry[0]
    assert uavs["features"][0]["geometry"]["coordinates"] == pytest.approx(
        [point.x, point.y], abs=1e-9, rel=0
    )
    assert properties(uavs, "id") == [1, 2]
    assert properties(uavs, "altitude_amsl_m") == [97.5, None]
    coverage = strict_json(tmp_path / "coverage.geojson")
    shell, courtyard = coverage["features"][0]["geometry"]["coordinates"][0]
    assert shapely.LinearRing(shell).is_ccw
    assert not shapely.LinearRing(courtyard).is_ccw
    assert strict_json(tmp_path / "sectors.geojson")["features"][1]["geometry"] is None


@pytest.mark.parametrize("dtype", [object, float, "Int64"])
def test_the_holes_row_does_not_turn_ids_into_floats(result, tmp_path, strict_json, dtype):
    result.coverage["uav"] = result.coverage["uav"].astype(dtype)
    write_plan(result, tmp_path, False)
    assert repr(properties(strict_json(tmp_path / "coverage.geojson"), "uav")) == "[1, 2, None]"


def test_users_text_is_unchanged(make_result, tmp_path, strict_json, hostile):
    write_plan(make_result(uav_ids=("007", "12:30")), tmp_path, False)
    ids = ["007", "2024-01-02", "[1, 2]", hostile]
    assert properties(strict_json(tmp_path / "users.geojson"), "id") == ids
    assert properties(strict_json(tmp_path / "uavs.geojson"), "id") == ["007", "12:30"]
    with closing(sqlite3.connect(tmp_path / "plan.gpkg")) as package:
        assert [row[0] for row in package.execute("SELECT id FROM users")] == ids


def test_polygons_are_cut_at_the_antimeridian(make_result, tmp_path, strict_json):
    write_plan(make_result(longitude=179.999, latitude=-16.8), tmp_path, False)
    geometry = strict_json(tmp_path / "coverage.geojson")["features"][0]["geometry"]
    parts = shapely.geometry.shape(geometry).geoms
    assert len(parts) == 2
    assert all(part.bounds[2] - part.bounds[0] < 0.01 for part in parts)


def test_the_geopackage_has_every_layer_in_version_1_3(result, tmp_path):
    write_plan(result, tmp_path, False)
    layers = {name for name, _ in pyogrio.list_layers(tmp_path / "plan.gpkg")}
    tables = {"uavs", "sectors", "coverage", "users", "area", "buildings", "airspace"}
    assert layers == {*tables, "layer_styles"}
    with closing(sqlite3.connect(tmp_path / "plan.gpkg")) as package:
        assert package.execute("PRAGMA user_version").fetchone() == (10300,)


def test_the_raster_is_cloud_optimized_with_named_bands(result, tmp_path):
    write_plan(result, tmp_path, False)
    with rasterio.open(tmp_path / "coverage.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        names = ("server", "line_of_sight", "rx_power_dbm", "sinr_db", "rate_mbps")
        assert raster.descriptions == names
        house = result.buildings.to_crs(raster.crs).centroid[0]
        indoors, east = raster.sample([(house.x, house.y), (house.x + 191, house.y)])
    assert indoors.tolist() == [-9999] * 5
    assert east == pytest.approx([2, 1, -75.1, 4.9, 298])


def test_bands_on_different_grids_are_refused(result, tmp_path):
    bands = {"a": result.terrain, "b": Grid(result.terrain.values, Affine.scale(3, -3))}
    with pytest.raises(ValueError, match="one grid"):
        write_raster(tmp_path / "x.tif", bands, result.crs)


def test_the_summary_is_strict_json(result, tmp_path, strict_json):
    result.summary.update(a=np.float32(0.5), b=float("nan"), c=(np.int64(3), np.inf))
    write_plan(result, tmp_path, False)
    summary = strict_json(tmp_path / "summary.json")
    assert [summary[key] for key in "abc"] == [0.5, None, [3, None]]


def test_the_scenario_finds_its_inputs_after_a_move(result, tmp_path):
    folder = tmp_path / "plan"
    given = {"inputs.dtm": tmp_path / "dtm.tif", "inputs.no_fly": folder / "zones.geojson"}
    scenario = resolve(given, {"uavs": 2, "seed": 7, "inputs.layer": "houses"})
    houses = result.buildings.to_crs(32634).assign(fid=["a"], geom=[1])
    write_plan(replace(result, scenario=scenario, attached={"buildings": houses}), folder, False)
    moved = folder.rename(tmp_path / "moved")

    assert tomllib.loads((moved / "scenario.toml").read_text())["seed"] == 7
    inputs = resolve(read_settings(moved / "scenario.toml"), {}).inputs
    assert inputs.dtm == tmp_path / "dtm.tif"
    assert inputs.no_fly == moved / "zones.geojson"
    saved = gpd.read_file(inputs.buildings, layer="houses")
    assert saved.crs == 32634
    assert saved.geometry[0].equals_exact(houses.geometry[0], 0)
    assert saved.loc[0, ["height_m", "fid", "geom"]].tolist() == [50, "a", 1]


def test_the_summary_has_each_list_of_numbers_on_one_line(result, tmp_path, short_report):
    more = {"curve": [[1.5, -2e-09, None], [True, False]], "words": ["[\n 1,\n 2\n]", "b"]}
    write_plan(replace(result, summary=result.summary | more), tmp_path, overwrite=False)
    text = (tmp_path / "summary.json").read_text("utf-8")
    assert "\n    [1.5, -2e-09, null],\n    [true, false]\n" in text
    assert json.loads(text) == result.summary | more
