import csv
import json

import numpy as np
import pytest
from PIL import Image
from shapely import box

from geoplan.export.files.documents import csv_bytes
from tests.builders import layer, town

SIGHT = ("--area", "a.gpkg", "--radio", "line-of-sight", "--max-range", 100, "--effort", "fast")


@pytest.fixture(autouse=True)
def _files(tmp_path):
    layer([box(-150, -150, 150, 150)]).to_file(tmp_path / "a.gpkg")
    town()["buildings"].to_file(tmp_path / "b.gpkg")


def test_compare_scores_every_method_as_plan_does(run, tmp_path):
    words = (*SIGHT, "--buildings", "b.gpkg", "--uavs", 2, "--json")
    rows = {row["method"]: row for row in json.loads(run("compare", *words).stdout)}
    assert list(rows) == [
        "search",
        "exact",
        "greedy",
        "circle-packing",
        "kmeans",
        "grid",
        "particle-swarm",
    ]
    alone = json.loads(run("plan", *words, "--method", "kmeans").stdout)
    assert rows["kmeans"]["covered_share"] == alone["covered_share"]
    assert rows["kmeans"]["claimed_share"] > alone["stages"][0]["covered_share"] + 0.05
    assert all(row["optimizing_share"] <= row["upper_bound_share"] for row in rows.values())
    with (tmp_path / "study/compare.csv").open(encoding="utf-8", newline="") as file:
        saved = {row["method"]: float(row["covered_share"]) for row in csv.DictReader(file)}
    assert saved == {name: row["covered_share"] for name, row in rows.items()}
    with Image.open(tmp_path / "study/compare.png") as picture:
        assert picture.width > 1000


def test_sweep_follows_the_area_of_a_disk(run):
    done = run("sweep", *SIGHT, "--uavs", 1, "--vary", "min-height=30,60,90", "--json")
    expected = [np.pi * (100**2 - (h - 1.5) ** 2) / 300**2 for h in (30, 60, 90)]
    assert [row["covered_share"] for row in json.loads(done.stdout)] == pytest.approx(
        expected, abs=0.003
    )


def test_one_impossible_plan_does_not_lose_the_others(run):
    done = run("sweep", *SIGHT, "--set", "flight.spacing_m=500", "--vary", "uavs=1,3")
    assert done.exit_code == 0
    assert "3: Only 1 UAV of 3" in done.stderr
    assert [line.split()[3] for line in done.stdout.splitlines()[1:3]] == ["1", "-"]


@pytest.mark.parametrize("vary", ["cieling=1,2", "uavs=1,x", "uavs", "uavs=1,,2"])
def test_a_bad_variation_is_refused_before_any_plan(run, tmp_path, vary):
    done = run("sweep", *SIGHT, "--vary", vary)
    assert (done.exit_code, done.stderr.count("\n")) == (2, 1)
    assert not (tmp_path / "study").exists()


def test_a_spreadsheet_runs_no_cell():
    assert csv_bytes([{"a": "=1+1", "b": -2}]) == b"a,b\r\n'=1+1,-2\r\n"
