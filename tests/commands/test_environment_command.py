import json
from pathlib import Path

import geopandas as gpd
import pytest
from shapely import box

from tests.builders import layer

TOWN = ("environment", "--buildings", "b.gpkg", "--area", "area.gpkg")


@pytest.fixture(autouse=True)
def _half_built(run):
    """Sixteen blocks of 30 m by 30 m, 20 m high, in the western of two squares of 200 m."""
    corners = range(10, 200, 50)
    blocks = [box(x, y, x + 30, y + 30) for x in corners for y in corners]
    layer(blocks, height=[20.0] * 16).to_file("b.gpkg")
    layer([box(0, 0, 400, 200)]).to_file("area.gpkg")


def test_figures_plot_and_tiles(run):
    found = json.loads(run(*TOWN, "--json", "-o", "out", "--tile", 200.5).stdout)
    figures = [found[key] for key in ("alpha", "beta_per_km2", "gamma_m")]
    assert figures == pytest.approx([0.18, 200, 200**0.5], rel=1e-3)
    assert {"class", "a", "b"} < set(found)
    assert found["from_buildings"]["polynomial"]["b"] > 0
    assert 0 < found["best_elevation_deg"] < 90
    assert json.loads(Path("out/environment.json").read_text()) == found
    assert Path("out/environment.png").read_bytes().startswith(b"\x89PNG")
    tiles = gpd.read_file("out/environment_tiles.geojson")
    assert tiles["alpha"].tolist() == pytest.approx([0.36, 0], abs=0.002)
    assert tiles["los_share_20_deg"][0] < 0.5 < 0.9 < tiles["los_share_20_deg"][1]

    again = run(*TOWN, "-o", "out")
    assert (again.exit_code, "--overwrite" in again.stderr) == (2, True)
    table = run(*TOWN, "-o", "out", "--overwrite").stdout
    assert "0.180" in table
    assert "P.1410, blocks" in table


def test_open_ground_with_the_line_of_sight_radio(run):
    words = "--radio", "line-of-sight", "--max-range", 50, "--min-height", 31.5, "-o", "out"
    found = json.loads(run("environment", "--area", "area.gpkg", "--json", *words).stdout)
    assert (found["alpha"], found["class"], found["best_elevation_deg"]) == (0, "suburban", None)
    assert found["raw_radius_m"] == pytest.approx(40)


@pytest.mark.parametrize(
    "words", [("--tile", 50), *(("-o", "out", "--tile", m) for m in (0, "nan", 1))]
)
def test_bad_tiles_are_refused_and_nothing_is_written(run, words):
    result = run(*TOWN, *words)
    assert (result.exit_code, "--tile" in result.stderr) == (2, True)
    assert not Path("out").exists()
