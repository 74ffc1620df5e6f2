"""Real QGIS, without a screen, opens plans of every kind from a folder that was moved."""

import json
import os
import subprocess
import zipfile
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from PIL import Image, ImageColor

from geoplan.city.frame import Grid
from geoplan.export.saved import read_result, write_plan
from geoplan.export.style import palette
from tests.export.conftest import HOSTILE, synthetic_result

PYTHON = "/usr/bin/python3"
NASTY = ["' OR 1=1 -- [% 6*7 %] <b>x</b>", f"\x01\n]]>&amp; {HOSTILE}"]
FLAG = "Near a building of assumed height"


def at(result, *xy):
    """Return points given in meters from the southwest corner, in the plan's CRS."""
    grid = result.bands["server"].transform
    return gpd.GeoSeries(shapely.points(np.add(xy, (grid.c, grid.f - 200))), crs=result.crs)


def with_backhaul(result):
    """Add a donor that serves what were the holes, a hop, a relay and a tether."""
    mast, pad = at(result, (-60, 100), (280, 20)).to_crs(4326)
    first, second = result.uavs.geometry
    hops = {
        "from": ["mast", "1", "pad"],
        "to": [1, 2, 2],
        "kind": ["station", "relay", "tether"],
        "capacity_mbps": [1200.0, 800.0, np.nan],
    }
    lines = [shapely.LineString(ends) for ends in ((mast, first), (first, second), (pad, second))]
    places = {"id": ["mast", "pad"], "kind": ["station", "launch-site"], "uavs": [2, 1]}
    places["azimuth_deg"] = [90.0, np.nan]
    failures = [{"uav": 1, "cuts_off": [2], "lost_share": 0.87}]
    return replace(
        result,
        summary=result.summary | {"backhaul": "in-band", "connected_uavs": 2, "failures": failures},
        backhaul=gpd.GeoDataFrame(hops, geometry=lines, crs=4326),
        stations=gpd.GeoDataFrame(places, geometry=[mast, pad], crs=4326),
        coverage=result.coverage.assign(uav=["1", "2", "mast"], covered=True),
        obstacles=Grid(np.where(result.terrain.values > 28, 15.0, 0), result.terrain.transform),
    )


def bare(result):
    """Return a line-of-sight plan over flat, open ground, whose station reaches no UAV."""
    nothing = Grid(result.terrain.values * np.nan, result.terrain.transform)
    radio = dict.fromkeys(("rx_power_dbm", "sinr_db", "rate_mbps"), nothing)
    fed = with_backhaul(result)
    return replace(
        result,
        sectors=result.sectors.iloc[:0],
        buildings=result.buildings.iloc[:0],
        backhaul=fed.backhaul.iloc[:0],
        stations=fed.stations,
        summary=fed.summary,
        bands=result.bands | radio,
        users=None,
        terrain=None,
    )


def crowded(result):
    """Return 400 UAVs, and buildings that are not all of one geometry type."""
    spots = at(result, *(np.indices((20, 20)).reshape(2, -1).T * (20, 10) + 5)).to_crs(4326)
    uavs = result.uavs.iloc[[0] * 400].assign(id=range(1, 401), near_assumed_height=False)
    pair = at(result, (150, 20), (170, 20)).buffer(5).to_crs(4326).union_all()
    more = result.buildings.assign(geometry=[pair], height_assumed=True)
    buildings = pd.concat([result.buildings, more], ignore_index=True)
    return replace(result, uavs=uavs.set_geometry(spots.array), buildings=buildings)


class Opened:
    """A plan, and what QGIS made of it."""

    def __init__(self, result, folder, out):
        self.result, self.folder, self.stem = result, folder, out / folder.name
        vars(self).update(json.loads(Path(f"{self.stem}.json").read_text()))

    def color(self, x, y, layer=""):
        (point,), (west, _, east, north) = at(self.result, (x, y)), self.extent
        with Image.open(f"{self.stem} {layer}".strip() + ".png") as image:
            pixel = np.array([point.x - west, north - point.y]) * image.width / (east - west)
            return image.convert("RGB").getpixel(tuple(pixel.astype(int).tolist()))


def shade(color):
    """Match a color that may be a tenth transparent."""
    return pytest.approx(ImageColor.getrgb(color), abs=26)


@pytest.fixture(scope="module")
def plans(tmp_path_factory):
    out = tmp_path_factory.mktemp("qgis")
    plain = {"PATH": os.defpath, "HOME": str(out), "LANG": "C.UTF-8"}
    asking = [PYTHON, "-c", "import qgis, osgeo_utils"]
    if not Path(PYTHON).exists() or subprocess.run(asking, env=plain, check=False).returncode:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{PYTHON} has no QGIS")
    hostile = synthetic_result(uav_ids=NASTY)
    hostile.summary["credit"] = NASTY[0]
    large = Grid(np.zeros((1100, 1100)), hostile.terrain.transform)  # It needs tiles and overviews.
    results = {
        "hostile": hostile,
        "backhaul": with_backhaul(synthetic_result()),
        "bare": bare(synthetic_result()),
        "crowded": replace(crowded(synthetic_result()), terrain=large),
        "antimeridian": synthetic_result(longitude=179.999, latitude=-16.8),
        "plain": synthetic_result(),
    }
    for name, result in results.items():
        write_plan(result, out / "saved" / name, False)
    moved = (out / "saved").rename(out / "Tromsø 東京 #1")
    probe = [PYTHON, Path(__file__).with_name("qgis_probe.py"), out, *(moved / n for n in results)]
    subprocess.run(probe, env=plain | {"QT_QPA_PLATFORM": "offscreen"}, check=True, timeout=300)
    return {name: Opened(result, moved / name, out) for name, result in results.items()}


@pytest.fixture(params=["plain", "hostile", "backhaul", "bare", "crowded", "antimeridian"])
def plan(plans, request):
    return plans[request.param]


def test_every_layer_is_valid_and_styled(plan):
    assert plan.read
    assert plan.errors == plan.messages == plan.cog_errors == []
    assert pyproj.CRS(plan.crs).equals(plan.result.crs)
    for name, layer in plan.layers.items():
        assert layer["valid"], name
        assert layer["source"].startswith(str(plan.folder))
        expected = {"Area": ["singleSymbol"], "Terrain shading": ["hillshade"]}
        assert layer["renderer"] in expected.get(name, ["RuleRenderer", "singlebandpseudocolor"])


def test_the_geopackage_is_styled_without_the_project(plan):
    alone = [(name, layer) for name, layer in plan.alone if name != "layer_styles"]
    tables = ["uavs", "sectors", "coverage", "users", "backhaul", "stations", "area", "airspace"]
    saved = [name for name in [*tables, "buildings"] if getattr(plan.result, name) is not None]
    assert sorted(name for name, _ in alone) == sorted(saved)
    for name, layer in alone:
        assert layer["features"] == len(getattr(plan.result, name))
        assert layer["labeled"] == (name in ("uavs", "stations", "backhaul", "airspace"))
        if name != "area" and layer["features"]:
            assert sum(layer["counts"].values()) >= layer["features"], name


def test_the_first_view_holds_the_area_and_the_stations(plan):
    west_m = 0 if plan.result.stations is None else -60
    margin_m = 0.05 * (400 - west_m)
    corners = (west_m - margin_m, -margin_m), (400 + margin_m, 200 + margin_m)
    expected = at(plan.result, *corners).total_bounds
    assert plan.extent == pytest.approx(expected, abs=0.2, rel=0)
    assert shapely.box(*plan.canvas).buffer(0.1).contains(shapely.box(*plan.extent))
    assert shapely.box(*plan.canvas).centroid.distance(shapely.box(*expected).centroid) < 0.2


@pytest.mark.parametrize("name", ["plain", "hostile", "antimeridian"])
def test_the_house_and_the_coverage_are_drawn_in_their_places(plans, name):
    color = plans[name].color
    for x, y in ((42, 122), (78, 158)):
        assert color(x, y) == ImageColor.getrgb(palette.BUILDINGS[4])  # It is 50 m tall.
    for x, y in ((38, 122), (42, 118), (82, 158), (78, 162), (198, 150)):
        assert color(x, y) == shade(palette.UAVS[0])
    assert color(202, 150) == shade(palette.UAVS[1])
    assert color(350, 150) == shade(palette.HOLE)


def test_flags_are_drawn_beside_their_uavs(plans):
    # At this scale a millimeter of screen is 1.66 m. Each spot is on a disc, beside its glyph.
    assert plans["plain"].color(100 + 7.7, 100 + 5) == shade(palette.UAVS[6])
    assert plans["plain"].color(260 - 7.7, 60 + 5) == shade(palette.NO_FLY)


def test_the_hidden_views_show_their_own_bands(plans):
    color, white = plans["plain"].color, (255, 255, 255)
    assert color(350, 150, "Holes") == shade(palette.BAD)
    assert color(350, 50, "Holes") == color(60, 140, "SINR") == white
    assert color(350, 150, "Line of sight") == shade(palette.HOLE)
    assert color(350, 50, "Line of sight") == shade(palette.GOOD)
    assert color(20, 50, "SINR") == shade(palette.VIRIDIS[5])  # 28 dB
    assert color(180, 50, "SINR") == shade(palette.VIRIDIS[2])  # 12 dB
    assert color(380, 50, "SINR") == shade(palette.HOLE)  # −8 dB
    assert plans["plain"].layers["SINR"]["legend"][:2] == ["Under −3 dB: too low", "−3 to 5 dB"]
    assert color(20, 50, "Rate, alone in the sector") == shade(palette.VIRIDIS[5])
    assert color(350, 150, "Rate, alone in the sector") == shade(palette.HOLE)
    # The slope at x = 10 faces the light, and that at x = 190 faces away.
    assert color(10, 94, "Terrain shading") > color(190, 94, "Terrain shading")


def test_the_layers_are_those_that_the_plan_has(plans):
    assert plans["backhaul"].shown == [
        "UAVs",
        "Ground sites",
        "Backhaul",
        "Sectors",
        "Users",
        "Area",
        "Airspace",
        "Buildings",
        "Serving UAV",
        "Other obstacles",
        "Terrain shading",
    ]
    assert list(plans["bare"].layers) == [
        "UAVs",
        "Ground sites",
        "Area",
        "Airspace",
        "Serving UAV",
        "Holes",
        "Line of sight",
    ]


def test_legends_and_labels(plans):
    plan = plans["backhaul"]
    assert plan.title == "87.2% covered by 2 UAVs"
    counts = {name: layer["counts"] for name, layer in plan.layers.items()}
    assert counts["UAVs"] == {"UAV 1": 1, "UAV 2": 1, FLAG: 1, "Breaks a flight limit": 1}
    assert counts["Users"] == {"Served": 2, "Covered, not served": 1, "Not covered": 1}
    assert counts["Backhaul"] == {"Hop from a station": 1, "Hop from a UAV": 1, "Tether": 1}
    assert counts["Serving UAV"]["Donor station"] == 1
    assert {"1", "2", "88 m", "120 m", "mast", "1,200 Mbit/s"} <= set(plan.labels)


def test_a_large_fleet_has_a_short_legend(plans):
    layers = plans["crowded"].layers
    assert len(layers["UAVs"]["legend"]) == len(palette.UAVS)
    assert sum(layers["UAVs"]["counts"].values()) == 400
    assert layers["Buildings"]["counts"]["Height assumed"] == 1


def test_users_text_stays_text(plans):
    plan = plans["hostile"]
    assert plan.credit == NASTY[0]
    assert f"{NASTY[0]}, 88 m" in plan.labels
    assert HOSTILE in plan.labels
    for layer in (plan.layers["UAVs"], dict(plan.alone)["coverage"]):
        assert layer["legend"][0].replace("\N{WORD JOINER}", "") == f"UAV {NASTY[0]}"
        assert list(layer["counts"].values())[:2] == [1, 1]


@pytest.mark.filterwarnings("error")
def test_a_plan_that_qgis_never_closed_can_be_read_and_replaced(plans):
    folder = plans["plain"].folder
    assert (folder / "plan.gpkg-wal").exists()
    assert read_result(folder).uavs["id"].tolist() == [1, 2]
    write_plan(synthetic_result(uav_ids=(3, 4)), folder, True)
    assert read_result(folder).uavs["id"].tolist() == [3, 4]
    assert sorted(path.name for path in folder.glob("plan.*")) == ["plan.gpkg", "plan.qgz"]


def test_users_text_is_in_no_expression_and_no_path_is_absolute(tmp_path):
    write_plan(synthetic_result(uav_ids=NASTY), tmp_path, False)
    with zipfile.ZipFile(tmp_path / "plan.qgz") as archive:
        text = archive.read("plan.qgs").decode()
    assert str(tmp_path) not in text
    places = {
        (element.tag, key)
        for element in ElementTree.fromstring(text).iter()
        for key, value in [*element.items(), ("", element.text or "")]
        if "6*7" in value or "onerror" in value
    }
    assert places == {("rule", "label"), ("value", ""), ("abstract", "")}
