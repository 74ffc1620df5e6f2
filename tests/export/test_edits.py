"""--overwrite keeps what was edited since it was saved, and says where."""

import shutil
import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pyogrio
import pytest
import shapely

import geoplan
from tests.builders import layer

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture(scope="module")
def plan():
    area = layer([shapely.box(-50, -50, 50, 50)])
    return geoplan.plan(area=area, uavs=1, effort="fast", radio="line-of-sight", max_range=200)


@pytest.fixture(params=["in place", "copied"])
def folder(request, plan, tmp_path, undrawn):
    plan.save(tmp_path / "first")
    if request.param == "in place":
        return tmp_path / "first"
    return shutil.copytree(tmp_path / "first", tmp_path / "out", copy_function=shutil.copyfile)


def aside(folder):
    return {path.name: path for path in folder.glob("edited-*/*")}


def test_an_untouched_plan_is_just_replaced(plan, folder):
    # QGIS turns the write-ahead log on to look at a file, and that changes its bytes.
    with closing(sqlite3.connect(folder / "plan.gpkg")) as package:
        package.execute("PRAGMA journal_mode = WAL")
    (folder / "coverage.tif.aux.xml").write_text("<PAMDataset/>")
    plan.save(folder, overwrite=True)
    assert not aside(folder)


def test_a_new_layer_and_a_layout_are_kept(plan, folder, caplog):
    notes = gpd.GeoDataFrame({"text": ["keep"]}, geometry=[shapely.Point(9, 49)], crs=4326)
    notes.to_file(folder / "plan.gpkg", layer="notes")
    with zipfile.ZipFile(folder / "plan.qgz", "a") as project:
        project.writestr("layout.qpt", "<Layout/>")
    plan.save(folder, overwrite=True)
    kept = aside(folder)
    assert gpd.read_file(kept["plan.gpkg"], layer="notes")["text"].tolist() == ["keep"]
    assert "layout.qpt" in zipfile.ZipFile(kept["plan.qgz"]).namelist()
    assert "coverage.tif" in kept  # The project draws it.
    assert "summary.json" not in kept
    assert str(kept["plan.qgz"].parent) in caplog.text
    assert "notes" not in pyogrio.list_layers(folder / "plan.gpkg")[:, 0]


def test_edits_that_are_still_in_the_write_ahead_log_are_kept(plan, folder):
    with closing(sqlite3.connect(folder / "plan.gpkg")) as package:
        package.executescript("PRAGMA journal_mode = WAL; CREATE TABLE mine AS SELECT 7;")
        plan.save(folder, overwrite=True)
        with closing(sqlite3.connect(aside(folder)["plan.gpkg"])) as copy:
            assert copy.execute("SELECT * FROM mine").fetchall() == [(7,)]


@pytest.mark.parametrize("name", ["uavs.geojson", "scenario.toml", "summary.json", "report.html"])
def test_each_edit_is_kept_apart_from_the_last(plan, folder, name):
    for text in ("first", "second"):
        (folder / name).write_text(text)
        plan.save(folder, overwrite=True)
    assert sorted(path.read_text() for path in folder.glob("edited-*/*")) == ["first", "second"]


def test_a_plan_with_no_checksums_is_kept_whole(plan, tmp_path, undrawn):
    (old,) = FIXTURES.glob("*1")
    shutil.copytree(old, tmp_path / "out")
    plan.save(tmp_path / "out", overwrite=True)
    kept = aside(tmp_path / "out")["plan.gpkg"].parent
    assert geoplan.read_plan(kept).summary == geoplan.read_plan(old).summary


def test_an_edited_export_is_kept_with_its_parts(plan, tmp_path):
    for _ in range(2):
        plan.export("shapefile", tmp_path, overwrite=True)
    assert not aside(tmp_path)
    (tmp_path / "uavs.dbf").write_bytes(b"mine")
    plan.export("shapefile", tmp_path, overwrite=True)
    assert {"uavs.shp", "uavs.shx", "uavs.dbf", "uavs.prj"} <= aside(tmp_path).keys()
    assert aside(tmp_path)["uavs.dbf"].read_bytes() == b"mine"
    assert "coverage.shp" not in aside(tmp_path)


def test_a_single_file_is_kept_and_even_a_quiet_run_says_where(run, tmp_path):
    for _ in range(2):
        assert run("init", "--overwrite").stderr == ""
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.toml"]
    (tmp_path / "scenario.toml").write_text("uavs = 3")
    done = run("init", "--overwrite", "-q")
    kept = aside(tmp_path)["scenario.toml"]
    assert kept.read_text() == "uavs = 3"
    assert str(kept.parent) in done.stderr
