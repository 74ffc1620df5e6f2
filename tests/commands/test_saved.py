"""`geoplan export` and `geoplan map`, and what every command prints of hostile names."""

import csv
import json
import sys
from pathlib import Path

import pytest
from shapely import Point, box

from geoplan.commands.terminal import say_table
from tests.builders import layer

NAME = "[/bold]\x1b[2J\nError: forged\u202e"
SPELLED = r"[/bold]\x1b[2J\nError: forged\u202e"
FILE, FILE_SPELLED = NAME.replace("/", ""), SPELLED.replace("/", "")
SCENE = ("--buildings", "b.gpkg", "--area", "area.geojson", "--default-height", 9)
SIGHT = (*SCENE, "--radio", "line-of-sight", "--max-range", 100, "--effort", "fast")
odd_files = pytest.mark.skipif(sys.platform == "win32", reason="Windows forbids such file names")


@pytest.fixture(autouse=True)
def _files(tmp_path):
    """Two sites, of which the first is beside a house of unknown height and too high."""
    houses = layer([box(5, -5, 15, 5), box(-90, 80, -80, 90)], height=[None, 12])
    houses.to_file(tmp_path / "b.gpkg")
    layer([box(-100, -100, 100, 100)]).to_crs(4326).to_file(tmp_path / "area.geojson")
    sites = layer([Point(0, 0), Point(-50, 0)], id=[NAME, "東京"], height_agl_m=[130, 40])
    sites.to_file(tmp_path / "s.gpkg")


def assert_plain(done):
    assert not {"\x1b", "\u202e"} & set(done.output)
    assert "\nError: forged" not in done.output


def test_export_needs_only_the_plan_and_says_what_it_wrote(run, tmp_path):
    run("evaluate", *SIGHT, "--sites", "s.gpkg")
    for name in ("b.gpkg", "area.geojson", "s.gpkg"):
        (tmp_path / name).unlink()
    firsts = {"kmz": "plan.kmz", "csv": "csv/uavs.csv", "shapefile": "shapefile/uavs.shp"}
    for name, first in firsts.items():
        done = run("export", "out", "--format", name)
        files = [Path(line.removeprefix("Wrote ")) for line in done.stdout.splitlines()]
        assert (done.exit_code, files[0]) == (0, tmp_path / "out/exports" / first)
        assert all(file.stat().st_size for file in files)
        assert "assumed heights for 1 UAV" in done.stderr
        again = run("export", "out", "--format", name)
        assert (again.exit_code, again.stdout) == (2, "")
        assert "--overwrite" in again.stderr
    assert run("export", "out", "--format", "kmz", "--overwrite").exit_code == 0
    assert run("export", "gone", "--format", "csv").exit_code == 2
    assert not (tmp_path / "gone").exists()


def test_the_uav_table_can_be_evaluated_and_goes_stale_with_a_warning(run, tmp_path):
    first = run("evaluate", *SIGHT, "--sites", "s.gpkg", "--json")
    run("export", "out", "--format", "csv")
    with (tmp_path / "out/exports/csv/uavs.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["near_assumed_height"] for row in csv.DictReader(file)] == ["True", "False"]
    second = run("evaluate", *SIGHT, "--sites", "out/exports/csv/uavs.csv", "--overwrite", "--json")
    shares = [json.loads(done.stdout)["covered_share"] for done in (first, second)]
    assert shares[0] == pytest.approx(shares[1], abs=1e-4)
    assert ["earlier plan" in done.stderr for done in (first, second)] == [False, True]


def test_tiles_are_written_only_when_asked_for_and_well_formed(run, tmp_path):
    run("evaluate", *SIGHT, "--sites", "s.gpkg")
    path = tmp_path / "out/map.html"
    before = path.read_bytes()
    faults = {
        "Nowhere.Maps": "not a known provider",
        "Thunderforest.Outdoors": "needs a key",
        "file:///{z}/{x}/{y}.png": "not a web address",
        "http://127.0.0.1/{z}/{x}.png": "must hold",
        "http://127.0.0.1/{z}/{x}/{y}?{key}": "no other field",
    }
    for tiles, words in faults.items():
        done = run("map", "out", "--tiles", tiles)
        assert (done.exit_code, path.read_bytes()) == (2, before)
        assert words in done.stderr
    assert "opened from a file" in run("map", "out", "--tiles", "OpenStreetMap").stderr
    assert [b"tile.openstreetmap.org" in page for page in (before, path.read_bytes())] == [0, 1]


@odd_files
def test_ids_and_paths_stay_text_in_results(run):
    done = run("evaluate", *SIGHT, "--sites", "s.gpkg", "-o", FILE, "-v")
    assert_plain(done)
    row = done.stdout.splitlines()[1]
    assert row.startswith(SPELLED)
    assert row.endswith("breaks a limit, check clearance")
    assert f"Site {SPELLED} breaks" in done.stderr
    for words in (
        ("map", FILE),
        ("export", FILE, "--format", "csv"),
        ("inspect", *SCENE, "--sites", "s.gpkg", "--map", f"{FILE}.html"),
        ("init", f"{FILE}.toml"),
    ):
        done = run(*words)
        assert_plain(done)
        assert FILE_SPELLED in done.stdout


@odd_files
@pytest.mark.parametrize(
    "words",
    [
        ("plan", "--uavs", 1, "--buildings", FILE),
        ("evaluate", *SIGHT, "--sites", FILE),
        ("inspect", FILE),
        ("environment", "--buildings", FILE),
        ("viewshed", "--buildings", FILE, "--at", "10,50"),
        ("link", "--buildings", FILE, "--from", "10,50,2", "--to", "10,50,90"),
        ("compare", FILE),
        ("sweep", FILE, "--vary", "uavs=1,2"),
        ("map", FILE),
        ("map", "out", FILE),
        ("export", FILE, "--format", "kmz"),
        ("export", "out", "--format", FILE),
    ],
)
def test_file_names_stay_text_in_errors(run, words):
    done = run(*words)
    assert done.exit_code == 2
    assert_plain(done)
    assert FILE_SPELLED in done.stderr.replace(r"\x0a", r"\n")  # Typer has its own spelling.


def test_flags_beyond_the_listed_uavs_are_counted(run, tmp_path):
    spots = [Point(x, y) for x in (-90, -60, -30) for y in (-60, -30, 0, 30)]
    layer([*spots, Point(0, 0)], height_agl_m=[50] * 13).to_file(tmp_path / "many.gpkg")
    done = run("evaluate", *SIGHT, "--sites", "many.gpkg")
    assert "and 1 more in uavs.geojson; 1 marked check clearance" in done.stdout


def test_columns_line_up_beside_wide_characters(capsys):
    say_table(["UAV", "m"], [["東京", 1], ["abcde", 22]])
    assert capsys.readouterr().out == "UAV     m\n東京    1\nabcde  22\n"
