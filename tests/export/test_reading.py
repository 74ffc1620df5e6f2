"""Opening a saved plan."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from geopandas.testing import assert_geodataframe_equal

from geoplan._version import FORMAT_VERSION
from geoplan.errors import InputError
from geoplan.export.saved import read_result, write_plan

pytestmark = pytest.mark.usefixtures("short_report")

LAYERS = ("uavs", "sectors", "coverage", "users", "area", "buildings", "airspace")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("uav_ids", [(1, 2**60 + 1), ("007", "2024-01-02")])
def test_all_that_was_saved_comes_back(make_result, tmp_path, uav_ids):
    result = make_result(uav_ids=uav_ids)
    result.uavs["ID"] = ["north", None]
    result.uavs["fid"] = [5, 5]
    result.uavs["hops"] = [[1, 2], None]
    result.uavs["checked"] = pd.array([True, None], dtype="boolean")
    result = replace(result, obstacles=result.bands["sinr_db"], attached={"area": result.area})
    folder = tmp_path / "go! #1 é.zip"
    write_plan(result, folder, False)
    before = sorted(folder.iterdir())

    saved = read_result(folder)
    for name in LAYERS:
        assert_geodataframe_equal(getattr(saved, name), getattr(result, name), check_like=True)
    assert_geodataframe_equal(saved.attached["area"], result.area)
    assert (saved.scenario, saved.summary) == (result.scenario, result.summary)
    assert saved.crs == result.crs
    pairs = [(saved.bands[name], grid) for name, grid in result.bands.items()]
    for got, grid in [*pairs, (saved.terrain, result.terrain), (saved.obstacles, result.obstacles)]:
        np.testing.assert_array_equal(got.values, grid.values)
        assert got.transform == grid.transform
    assert sorted(folder.iterdir()) == before


def test_empty_layers_keep_their_columns(result, tmp_path):
    empty = {name: getattr(result, name).iloc[:0] for name in ("sectors", "buildings", "airspace")}
    write_plan(replace(result, users=None, terrain=None, **empty), tmp_path, False)
    saved = read_result(tmp_path)
    for name, frame in empty.items():
        assert_geodataframe_equal(getattr(saved, name), frame)
    assert (saved.users, saved.terrain, saved.obstacles) == (None, None, None)


def test_a_newer_format_is_refused_by_name(tmp_path):
    (tmp_path / "summary.json").write_text(f'{{"format_version": {FORMAT_VERSION + 1}}}')
    with pytest.raises(InputError, match=f"format version {FORMAT_VERSION + 1}.*Upgrade geoplan"):
        read_result(tmp_path)


@pytest.mark.parametrize(
    ("name", "fault"), [("", "not a saved plan"), ("gone", "does not exist"), ("a", "not a folder")]
)
def test_what_is_not_a_plan_is_refused(tmp_path, name, fault):
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match=f"{fault}.*Give the folder"):
        read_result(tmp_path / name)


@pytest.mark.parametrize(
    "name", ["summary.json", "plan.gpkg", "coverage.tif", "plan-terrain.tif", "scenario.toml"]
)
def test_a_damaged_file_is_named(result, tmp_path, name):
    write_plan(result, tmp_path, False)
    path = tmp_path / name
    content = path.read_bytes()
    for damaged in (content[: len(content) // 2] + b"\xff", b""):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=f"damaged: {name} .*plan again"):
            read_result(tmp_path)
    path.unlink()
    with pytest.raises(InputError, match=f"{name} is missing"):
        read_result(tmp_path)
