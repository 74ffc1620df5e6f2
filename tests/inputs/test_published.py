"""Files as their publishers saved them, through the command line."""

import json
import re

import pytest

GOTHENBURG = (
    "--buildings gothenburg/buildings.shp --dtm gothenburg/torgg_dem.tif "
    "--dsm gothenburg/torgg_dsm.tif --canopy gothenburg/torgg_cdsm.tif"
)
UTM = "--buildings utm_without_crs.geojson"


@pytest.fixture
def inspect(run, test_data, monkeypatch):
    monkeypatch.chdir(test_data / "as_found")
    return lambda options: run("inspect", "--json", *options.split())


@pytest.mark.parametrize(
    ("options", "facts"),
    [
        (
            "--buildings hollywood/vinest.geojson --dtm hollywood/terrain.tif",
            {"buildings": 470, "height_max_m": 85.5, "height": 451, "ground_max_m": 147},
        ),
        ("--buildings eiffelave.geojson", {"height_max_m": 324, "height": 2}),
        (GOTHENBURG, {"buildings": 137, "raster": 130}),
        ("--dtm bilbao/DEM.tif --building-heights bilbao/BDSM.tif", {"buildings": 0}),
        (
            "--buildings lower_manhattan/buildings.shp --height-unit ft",
            {"height_median_m": 154 * 0.3048, "height_max_m": 1722 * 0.3048},
        ),
        (f"{UTM} --buildings-crs EPSG:32734", {"buildings": 305, "height_max_m": 12.5}),
        (f"{UTM} --buildings-crs EPSG:32734 --height-column roof_height", {"height_max_m": 12.5}),
        ("--buildings nested_tags.geojson", {"buildings": 1463, "storeys": 1388}),
        ("--buildings bare_feature_array.json --default-height 9", {"default": 718}),
        ("--buildings Helsinki.osm.pbf", {"buildings": 484, "heights_assumed": 314}),
        ("--buildings overture_buildings.parquet", {"buildings": 100, "heights_assumed": 61}),
        ("--buildings delft.json", {"buildings": 160, "other_obstacles": 28}),
        ("--buildings 3dbag_sample.city.json", {"height_median_m": 9.02, "height_max_m": 11.72}),
        ("--buildings citygml/LoD2_32_280_5657_1_NW.gml", {"buildings": 83, "height_max_m": 13.13}),
        ("--buildings citygml/64413325_bldg_6697_op.gml", {"buildings": 25, "height_max_m": 21.8}),
        ("--buildings citygml/3880_5819.gml", {"buildings": 3, "height_max_m": 13.56}),
        ("--buildings manila.zip --default-height 9", {"buildings": 10840}),
        ("--buildings Annedal_EPSG3006.zip --default-height 9", {"buildings": 123}),
        ("--dtm dem.asc.gz --dtm-crs EPSG:2154", {"ground_max_m": 77.5}),
    ],
)
def test_facts(inspect, options, facts):
    found = json.loads(inspect(options).stdout)
    found |= found["height_sources"]
    assert {name: found[name] for name in facts} == pytest.approx(facts, abs=0.01)
    assert not re.search("feet|was not read|is unused", " ".join(found["warnings"]))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ("--buildings lower_manhattan/buildings.shp", "--height-unit"),
        (UTM, "--buildings-crs"),
        ("--buildings bare_feature_array.json", "--default-height"),
        ("--dtm dem.asc.gz", "--dtm-crs"),
        ("--canopy gothenburg/CDSM_KRbig.asc", "--surface-crs"),
        ("--dtm bilbao/DEM.tif --dsm bilbao/BDSM.tif", "--building-heights"),
    ],
)
def test_refusals(inspect, options, remedy):
    result = inspect(options)
    assert result.exit_code == 2
    assert remedy in result.stderr.split("Error:")[1]
