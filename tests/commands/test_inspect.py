import json
import re
import tomllib

import pytest
import shapely
from shapely import Point, box

from geoplan.inputs.scenario_file import read_settings
from geoplan.settings.options import KEYS, resolve
from tests.builders import grid, layer, write_raster


def test_inspect_reports_what_was_read_and_assumed(run, tmp_path):
    two_parts = shapely.union(box(0, 0, 9, 9), box(20, 0, 29, 9))
    outlines = [two_parts, box(50, 50, 60, 60), box(-60, -60, -50, -50)]
    layer(outlines, height=[10, 30, None]).to_file("b.gpkg")
    layer([box(-100, -100, 100, 100)]).to_file("area.gpkg")
    layer([box(0, -150, 150, 150)]).to_file("zone.gpkg")
    layer([Point(55, 55), Point(80, 0)], id=["{{7*7}}</script>", "b"]).to_file("users.gpkg")
    write_raster("dtm.tif", grid(lambda x, y: 50 + 0.1 * x))
    words = (
        *("inspect", "--buildings", "b.gpkg", "--area", "area.gpkg", "--dtm", "dtm.tif"),
        *("--no-fly", "zone.gpkg", "--users", "users.gpkg", "--default-height", 12),
    )
    found = json.loads(run(*words, "--json", "--map", "inputs.html").stdout)
    expected = {
        "buildings": 3,
        "height_median_m": 12,
        "height_max_m": 30,
        "heights_assumed": 1,
        "ground_min_m": 40,
        "ground_max_m": 60,
        "area_km2": 0.04,
        "no_fly_zones": 1,
        "flyable_share": 0.5,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=0.03)
    assert found["demand"] == {"kind": "points", "users": 2, "people": 2, "enclosed": 1}
    assert r"{{7*7}}\u003c/script>" in (tmp_path / "inputs.html").read_text("utf-8")
    assert "median 12.0 m, top 30.0 m" in run(*words).stdout


def test_init_explains_every_setting_and_loads(run, tmp_path):
    assert run("init", "--buildings", "b.gpkg", "--uavs", 3, "--area", "1,2,3,4").exit_code == 0
    path = tmp_path / "scenario.toml"
    scenario = resolve(read_settings(path), {})
    assert (scenario.uavs, scenario.inputs.area) == (3, (1, 2, 3, 4))
    assert scenario.inputs.buildings == tmp_path / "b.gpkg"
    assert run("init").exit_code == 2

    path.write_text(re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", path.read_text("utf-8")), "utf-8")
    assert set(read_settings(path)) == set(KEYS)
    assert tomllib.loads(path.read_text("utf-8"))["flight"]["ceiling_m"] == 120
