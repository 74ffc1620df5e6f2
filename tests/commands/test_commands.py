import json
import signal
import subprocess
import sys
import time

import numpy as np
import pyproj
import pytest
import rasterio
from shapely import Point, box

from tests.builders import grid, layer, lonlat, write_raster

INPUTS = ("--buildings", "b.gpkg", "--area", "area.geojson")
SIGHT = ("--radio", "line-of-sight", "--max-range", 100, "--effort", "fast")


@pytest.fixture(autouse=True)
def _files(tmp_path):
    """One wall, 20 m east of the origin and 10 m above a handset."""
    layer([box(20, -50, 30, 50)], height=[11.5]).to_crs(3857).to_file(tmp_path / "b.gpkg")
    layer([box(-100, -100, 100, 100)]).to_crs(4326).to_file(tmp_path / "area.geojson")
    write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 200))


def at(x, y, *height):
    return ",".join(map(str, (*lonlat(x, y), *height)))


def test_plan_writes_every_file_and_map_redraws_without_the_inputs(run, tmp_path):
    done = run("plan", *INPUTS, "--dtm", "dtm.tif", *SIGHT, "--uavs", 2, "-o", "out", "--json")
    assert done.exit_code == 0
    assert json.loads(done.stdout) == json.loads((tmp_path / "out/summary.json").read_text("utf-8"))
    for uav in json.loads((tmp_path / "out/uavs.geojson").read_text("utf-8"))["features"]:
        fields = uav["properties"]
        assert fields["altitude_amsl_m"] == pytest.approx(fields["height_agl_m"] + 200)
    for name in ("b.gpkg", "dtm.tif", "area.geojson", "out/map.html"):
        (tmp_path / name).unlink()
    assert run("map", "out").exit_code == 0
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert written >= {"map.html", "coverage.tif", "coverage.geojson", "sectors.geojson"}


def test_a_missed_target_writes_the_plan_and_exits_3(run, tmp_path):
    done = run("plan", *INPUTS, *SIGHT, "--uavs", 1, "--target", "99%")
    assert done.exit_code == 3
    assert "--uavs caps the fleet at 1" in done.stderr
    assert (tmp_path / "out/uavs.geojson").exists()


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (("--uavs", 1, "--buildings", "gone.gpkg"), ["gone.gpkg", "Check the path"]),
        (("--uavs", 1, "--set", "flight.cieling_m=9"), ["Did you mean flight.ceiling_m"]),
        (("--uavs", 1, "--area", "2.3,48.8,2.31,48.81"), ["2.3", "48.8", "10.000", "49.99"]),
        (("--uavs", 1, "--no-fly", "area.geojson"), ["no legal place", "--no-fly"]),
        (("--uavs", 1, "--clearance", 200), ["no legal place", "--ceiling"]),
        (("--uavs", 3, "--set", "flight.spacing_m=400"), ["Only 1 UAV of 3"]),
        (("--uavs", 0), ["--uavs", "greater than or equal to 1"]),
        (("--uavs", 1, "--radio", "line-of-sight"), ["--max-range"]),
        (("--uavs", 1, "--min-height", 130), ["--min-height", "--ceiling"]),
        (("--target", 90), ["90%"]),
        ((), ["--uavs", "--target"]),
    ],
)
def test_bad_input_gets_one_message_and_no_files(run, tmp_path, words, expected):
    inputs = INPUTS[:2] if "--area" in words else INPUTS  # A second area would add to the first.
    done = run("plan", *inputs, "--effort", "fast", "-q", *words)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    for text in expected:
        assert text in done.stderr
    assert not (tmp_path / "out").exists()


def test_options_override_a_scenario_whose_paths_count_from_its_folder(run, tmp_path):
    (tmp_path / "job").mkdir()
    (tmp_path / "job/s.toml").write_text('uavs = 5\n[inputs]\narea = "../area.geojson"\n')
    assert json.loads(run("plan", "job/s.toml", *SIGHT, "--uavs", 1, "--json").stdout)["uavs"] == 1


def test_an_id_cannot_steer_the_terminal(run, tmp_path):
    layer([Point(0, 0)], id=["[red]\x1b[2J"], height_agl_m=[999]).to_file(tmp_path / "s.gpkg")
    done = run("evaluate", *INPUTS, *SIGHT, "--sites", "s.gpkg")
    assert r"[red]\x1b[2J" in done.stdout
    assert "\x1b" not in done.output


def test_viewshed_holds_the_lowest_height_and_nodata_indoors(run):
    words = ("--buildings", "b.gpkg", "--dtm", "dtm.tif", "--at", at(0, 0), "--radius", 90)
    assert run("viewshed", *words, "-o", "v.tif").exit_code == 0
    with rasterio.open("v.tif") as raster:
        to_raster = pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True)
        spots = [(50.5, 0.5), (-50.5, 0.5), (25.5, 0.5), (80.5, 80.5)]
        spots = [to_raster.transform(*lonlat(*spot)) for spot in spots]
        behind, in_front, indoors, beyond = (v[0] for v in raster.sample(spots, masked=True))
    assert behind == pytest.approx(1.5 + 10 * 50.5 / 20.5, abs=0.01)
    assert in_front == 0
    assert indoors is beyond is np.ma.masked


def test_link_names_the_obstacle_and_the_budget(run):
    words = ("link", "--buildings", "b.gpkg", "--from", at(0, 0, 1.5), "--to", at(96, 0, 29.5))
    found = json.loads(run(*words, "--json").stdout)
    assert (found["line_of_sight"], found["obstacle"]["kind"]) == (False, "building")
    assert found["obstacle"]["ground_distance_m"] == pytest.approx(20, abs=0.01)
    assert found["to_min_height_agl_m"] == pytest.approx(49.5, abs=0.01)
    assert found["azimuth_deg"] == pytest.approx(90, abs=0.01)
    assert found["budget"]["path_loss_db"] == pytest.approx(130.4, abs=0.01)
    assert "blocked" in run(*words).stdout


def test_help_loads_no_heavy_library():
    code = """
import sys, geoplan.commands
geoplan.commands.app(["--help"], standalone_mode=False)
print(*sys.modules)
"""
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert "typer" in loaded.stdout.split()
    assert not {"numpy", "pydantic", "numba", "geopandas"} & set(loaded.stdout.split())


def test_the_demo_runs_every_stage_on_the_sample(run):
    summary = json.loads(run("demo", "--uavs", 2, "--effort", "fast", "--json").stdout)
    assert [stage["name"] for stage in summary["stages"]][:2] == ["placement", "altitude"]
    assert summary["sum_rate_mbps"] > 0
    assert summary["area_km2"] == pytest.approx(1.08, abs=0.01)
    assert summary["environment"]["alpha"] == pytest.approx(0.427, abs=0.002)
    assert "OpenStreetMap" in summary["credit"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows sends Ctrl-C to a whole console.")
def test_ctrl_c_ends_a_step_that_never_returns_to_python():
    stuck = (
        "from geoplan.commands.terminal import watch_for_interrupt; import hashlib\n"
        "watch_for_interrupt(); print(flush=True); hashlib.pbkdf2_hmac('sha1', b'', b'', 2**31 - 1)"
    )
    with subprocess.Popen([sys.executable, "-c", stuck], stdout=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 130
        finally:
            child.kill()
