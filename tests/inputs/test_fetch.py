"""Both endpoints always point at a server of the test's own, on loopback."""

import io
import json
import math
import os
import re
import socket
import threading
import tomllib
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qs

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rasterio
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from typer.testing import CliRunner

import geoplan
from geoplan.commands.preparing import fetch
from geoplan.commands.shared import Command
from geoplan.export.picture import _paragraph
from geoplan.inputs.fetch import client
from geoplan.inputs.fetch.client import ReplyError, retry_after_s
from geoplan.inputs.fetch.credit import short_credit
from geoplan.inputs.fetch.place import decode_tile, parse_reply
from tests.builders import METERS, lonlat

BOX = "9.998,49.999,10.002,50.001"
FILES = ["area.geojson", "attribution.txt", "buildings.gpkg", "dtm.tif", "scenario.toml"]


def nodes(*corners):
    return [dict(zip(("lon", "lat"), lonlat(x, y), strict=True)) for x, y in corners]


def square(x, y, side):
    return nodes((x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y))


def way(number, geometry, **tags):
    return {"type": "way", "id": number, "geometry": geometry, "tags": tags}


def member(role, geometry):
    return {"type": "way", "role": role, "geometry": geometry}


COURTYARD = {
    "type": "relation",
    "id": 1,
    "tags": {"building": "yes", "building:levels": "5"},
    "members": [
        member("outer", nodes((0, 0), (50, 0), (50, 50))),
        member("inner", square(10, 10, 30)),
        member("", nodes((0, 0), (0, 50), (50, 50))),
        member("outer", square(20, 20, 10)),
        {"type": "node", "role": "label"},
    ],
}
ELEMENTS = [
    way(1, square(-60, 0, 20), building="yes", height="12 m"),
    way(2, square(-60, 0, 10), height="30", **{"building:part": "yes"}),
    way(3, square(-90, 0, 10), building="no"),
    way(4, nodes((0, -50), (10, -50), (10, -40)), building="yes"),
    way(5, nodes((0, -90), (10, -90)), building="yes"),
    COURTYARD,
]
GOOD = json.dumps({"elements": ELEMENTS}).encode()


def png(elevation_m):
    code = np.round((elevation_m + 32768) * 256).astype(int)
    colors = np.stack([code >> 16, code >> 8 & 255, code & 255], axis=-1).astype(np.uint8)
    Image.fromarray(colors).save(buffer := io.BytesIO(), "PNG")
    return buffer.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        self.server.queries.append((form["data"][0], self.headers["User-Agent"]))
        self.answer(*(self.server.script.pop(0) if self.server.script else (200, GOOD)))

    def do_GET(self):
        self.server.tiles.append(self.path)
        zoom, x, y = map(int, re.findall(r"\d+", self.path))
        u, v = np.meshgrid(*[(np.arange(256) + 0.5) / 256] * 2)
        lon = (x + u) / 2**zoom * 360 - 180
        lat = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * (y + v) / 2**zoom))))
        self.answer(200, png(self.server.ground(lon, lat))[: self.server.tile_bytes])

    def answer(self, status, body, headers=None):
        if status is None:
            self.server.finished.wait(5)
            return
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        own.script, own.queries, own.tiles, own.waits, own.tile_bytes = [], [], [], [], None
        own.ground = lambda lon, lat: 100 + 3000 * (lon - 10) + 2000 * (lat - 50)
        own.finished = threading.Event()
        clock = SimpleNamespace(**vars(client.time) | {"sleep": own.waits.append})
        monkeypatch.setattr(client, "time", clock)
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield own
        own.finished.set()
        own.shutdown()


@pytest.fixture
def download(server):
    app = typer.Typer()
    app.command(cls=Command)(fetch)

    def run(*words, area=BOX, port=server.server_port):
        root = f"http://127.0.0.1:{port}"
        own = [
            f"overpass_url={root}/api",
            f"terrain_url={root}/{{z}}/{{x}}/{{y}}.png",
            "cache=kept",
        ]
        words = [f"--area={area}", *(f"--set=fetch.{setting}" for setting in own), *words]
        return CliRunner().invoke(app, words, catch_exceptions=False)

    return run


def test_a_fetched_folder(download, server, tmp_path):
    result = download()
    assert result.exit_code == 0
    assert sorted(path.name for path in (tmp_path / "city").iterdir()) == FILES
    assert "Next: geoplan plan city/scenario.toml --uavs 4\n" in result.stdout
    for said in ("includes buildings", "1 of 4 buildings have neither", "convex hull", "no area"):
        assert said in result.stderr

    buildings = gpd.read_file("city/buildings.gpkg").set_index("osm_id").to_crs(METERS)
    areas = {"way/1": 400, "way/2": 100, "way/4": 50, "relation/1": 2500 - 900 + 100}
    assert buildings.area.to_dict() == pytest.approx(areas, abs=0.01)
    assert buildings.loc["way/1", "height"] == "12 m"
    assert buildings.loc["relation/1", "building:levels"] == "5"
    inputs = tomllib.loads((tmp_path / "city/scenario.toml").read_text("utf-8"))["inputs"]
    assert "OpenStreetMap contributors" in inputs["credit"]

    assert "includes buildings" in " ".join(geoplan.read_scene(dtm="city/dtm.tif").warnings)

    with rasterio.open("city/dtm.tif") as raster:
        rows, columns = np.indices(raster.shape).reshape(2, -1)
        to_degrees = pyproj.Transformer.from_crs(raster.crs, 4326, always_xy=True)
        expected_m = server.ground(*to_degrees.transform(*raster.xy(rows, columns)))
        assert np.abs(raster.read(1).ravel() - expected_m).max() < 0.003
    assert len(server.tiles) > 1

    ((query, agent),) = server.queries
    assert agent.startswith("geoplan/")
    south, west, _, _ = map(float, re.search(r"\(([\d.,]+)\)", query)[1].split(","))
    assert 300 <= (49.999 - south) * 111_229 < 310
    assert 300 <= (9.998 - west) * 111_540 * math.cos(math.radians(50)) < 310


def test_the_folder_can_be_planned_from(download, run):
    download("--set", "flight.ceiling_m=90")
    task = ["--uavs", 1, "--radio", "line-of-sight", "--max-range", 150, "--effort", "fast"]
    assert run("plan", "city/scenario.toml", *task, "-o", "out").exit_code == 0
    (uav,) = gpd.read_file("out/uavs.geojson").itertuples()
    ground_m = 100 + 3000 * (uav.geometry.x - 10) + 2000 * (uav.geometry.y - 50)
    assert uav.altitude_amsl_m - uav.height_agl_m == pytest.approx(ground_m, abs=0.1)
    assert uav.height_agl_m <= 90


def test_towers_masts_and_chimneys_are_fetched(download, server):
    def node(number, x, **tags):
        return {"type": "node", "id": number, **nodes((x, 0))[0], "tags": tags}

    found = [
        way(1, square(-60, 0, 20), building="yes", height="12"),
        way(2, square(0, 30, 6), man_made="chimney", height="110"),
        way(3, nodes((0, -50), (30, -50)), man_made="crane", height="44"),
        node(4, 20, man_made="mast", height="95 m"),
        node(5, 50, power="tower"),
        node(6, 80, natural="tree", height="20"),
    ]
    server.script = [(200, json.dumps({"elements": found}).encode())]
    assert "3 structures" in download().stderr
    query = server.queries[0][0]
    for kind in ("node", "way"):
        (pattern,) = re.findall(rf'{kind}\["man_made"~"(.*?)"\]', query)
        assert all(re.search(pattern, value) for value in ("tower", "mast", "chimney"))
        assert not re.search(pattern, "pier")
    rows = geoplan.read_scene("city/buildings.gpkg", area="city/area.geojson").buildings
    expected = [(12, False), (44, False), (50, True), (95, False), (110, False)]
    assert sorted(zip(rows["height_m"], rows["height_assumed"], strict=True)) == expected


def test_the_terrain_is_credited(download, tmp_path):
    download("--set", "inputs.credit=Fire brigade")
    inputs = tomllib.loads((tmp_path / "city/scenario.toml").read_text("utf-8"))["inputs"]
    notice = (tmp_path / "city/attribution.txt").read_text("utf-8")
    here = ["OpenStreetMap", "Mapzen", "Copernicus", "Geological Survey", "Oceanic and Atmospheric"]
    elsewhere = ["DigitalGlobe", "Geoscience Australia", "Österreich", "Canada", "INEGI"]
    elsewhere += ["Land Information New Zealand", "Kartverket", "Environment Agency"]
    assert all(name in notice for name in here + elsewhere)
    assert all(name in inputs["credit"] for name in [*here, "Fire brigade"])
    assert not any(name in inputs["credit"] for name in elsewhere)


@pytest.mark.parametrize(
    ("lon", "lat", "provider"),
    [(10.7, 59.9, "Kartverket"), (16.4, 48.2, "Österreich"), (-0.1, 51.5, "Environment Agency")],
)
def test_the_credit_fits_under_a_picture(lon, lat, provider):
    credit = short_credit((lon, lat, lon + 0.01, lat + 0.01))
    assert provider in credit
    assert " ".join(_paragraph(f"Data: {credit}", 12, "k").get_text().split()).endswith(credit)


def test_cache_and_overwrite(download, server, tmp_path):
    download()
    tiles = len(server.tiles)
    assert "--overwrite" in download().stderr
    assert download("--overwrite").exit_code == 0
    assert (len(server.queries), len(server.tiles)) == (1, tiles)
    for path in (tmp_path / "kept").iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert download("--overwrite").exit_code == 0
    assert (len(server.queries), len(server.tiles)) == (2, 2 * tiles)


def test_waits_when_told_to(download, server):
    server.script = [(429, b"", {"Retry-After": 7}), (504, b""), (429, b"")]
    assert download().exit_code == 0
    assert server.waits == [7, 30, 30]
    assert retry_after_s("Thu, 01 Jan 1970 00:02:00 GMT", 100) == 20


@pytest.mark.parametrize(
    ("reply", "said", "tries"),
    [
        ((200, GOOD[:-1] + b', "remark": "runtime error: Query timed out"}'), "timed out", 2),
        ((200, GOOD[:-9]), "complete JSON", 2),
        ((200, GOOD, {"Content-Length": len(GOOD) + 9}), "broke off", 2),
        ((200, b"<html>Sign in</html>"), "complete JSON", 2),
        ((200, b'{"elements": [{"type": "way", "id": 1, "tags": {"building": "a"}}]}'), "parts", 2),
        ((None, b""), "fetch.timeout_s", 2),
        ((429, b""), "HTTP 429", 2),
        ((429, b"", {"Retry-After": 3600}), "in 60 minutes", 1),
        ((406, b""), "HTTP 406", 1),
        ((301, b"", {"Location": "/elsewhere"}), "moved to /elsewhere", 1),
    ],
)
def test_bad_replies_are_neither_used_nor_kept(download, server, tmp_path, reply, said, tries):
    server.script = [reply] * 2
    timeout_s = 0.3 if reply[0] is None else 30
    result = download("--set=fetch.retries=1", f"--set=fetch.timeout_s={timeout_s}")
    assert (result.exit_code, len(server.queries)) == (2, tries)
    assert said in result.stderr.splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_a_cut_tile_leaves_earlier_files_whole(download, server, tmp_path):
    download()
    before = {path: path.read_bytes() for path in (tmp_path / "city").iterdir()}
    server.tile_bytes = -20
    result = download("--overwrite", area="11,50,11.001,50.001")
    assert "complete PNG" in result.stderr
    assert {path: path.read_bytes() for path in (tmp_path / "city").iterdir()} == before


def test_offline(download, server):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        result = download(port=deaf.getsockname()[1])
    assert (result.exit_code, server.waits, result.stderr.count("\n")) == (2, [], 1)
    assert "Check that you are online" in result.stderr


@pytest.mark.parametrize(
    ("area", "said"),
    [("9,49,10,50", "100 km²"), ("11,50,10,50.1", "west"), ("0,88,1,89", "84°"), ("a.shp", "box")],
)
def test_boxes_are_checked_before_asking(download, server, area, said):
    result = download(area=area)
    assert (result.exit_code, server.queries) == (2, [])
    assert said in result.stderr


@pytest.mark.parametrize(("land_m", "lowest_m"), [(5, 0), (-4, -4)])
def test_the_sea_floor_is_raised_but_low_land_is_not(download, server, land_m, lowest_m):
    server.ground = lambda lon, lat: np.where(lon > 10.003, -35.0, land_m)
    found = json.loads(download("--json").stdout)
    assert (found["ground_min_m"], found["ground_max_m"]) == (lowest_m, land_m)
    assert "down to -35.0 m, are taken for sea floor" in " ".join(found["warnings"])


def test_places_without_buildings_or_heights(download, server, tmp_path):
    untagged = json.dumps({"elements": [way(1, square(0, 0, 9), building="yes")]}).encode()
    server.script = [(200, untagged), (200, b'{"elements": []}')]
    assert "--default-height" in download().stdout
    assert "no building here" in download("--overwrite", area="11,50,11.001,50.001").stderr
    assert not (tmp_path / "city/buildings.gpkg").exists()


junk = st.none() | st.floats() | st.text(max_size=3) | st.just([]) | st.just({})
lines = st.lists(st.sampled_from([*square(0, 0, 9), *square(3, 3, 9), None]), max_size=7) | junk
members = st.lists(st.builds(member, st.sampled_from(["outer", "inner"]), lines) | junk, max_size=4)
elements = st.fixed_dictionaries(
    {"type": st.sampled_from(["way", "relation"]), "geometry": lines, "members": members},
    optional={"id": junk, "tags": junk},
).map({"id": 1, "tags": {"building": "yes"}}.__or__)


@settings(max_examples=150)
@given(st.lists(elements | junk, max_size=2))
def test_any_reply_gives_footprints_or_is_rejected(listed):
    with suppress(ReplyError):
        for row in parse_reply(json.dumps({"elements": listed}).encode()).rows:
            assert row["geometry"].is_valid
            assert row["geometry"].area > 0


TILE = png(np.full((256, 256), 12.5))


@given(st.integers(0, len(TILE)), st.binary(max_size=4), st.text(max_size=30))
def test_a_damaged_tile_or_header_is_never_misread(at, patch, header):
    with suppress(ReplyError):
        assert (decode_tile(TILE[:at] + patch + TILE[at + len(patch) :]) == 12.5).all()
    assert (retry_after_s(header, 0) or 0) >= 0
