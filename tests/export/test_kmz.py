"""The KMZ, as GDAL and an XML parser read it."""

import html
import io
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pyogrio
import pytest
import shapely
from PIL import Image

from geoplan import Plan
from tests.export.variants import placed, with_backhaul

needs_libkml = pytest.mark.skipif(
    "LIBKML" not in pyogrio.list_drivers(), reason="this GDAL cannot read KMZ"
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "plan.kmz"


def read(path, layer):
    return pyogrio.read_dataframe(path, layer=layer)


def heights(layer):
    return shapely.get_coordinates(layer.geometry, include_z=True)[:, 2].tolist()


def document(path):
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist()[0] == "doc.kml"
        root = ElementTree.fromstring(archive.read("doc.kml"))
        assert {href.text for href in root.iterfind(".//{*}href")} == set(archive.namelist()[1:])
        return root


@needs_libkml
def test_uavs_hops_and_cables_are_at_their_altitudes(result, path):
    # The station, the launch site and a UAV share the id 1.
    Plan(with_backhaul(result, station=1, site=1)).export("kmz", path)
    uavs, hops = read(path, "UAVs"), read(path, "Backhaul")
    assert heights(uavs) == [97.5, 130]
    assert uavs.geometry.force_2d().geom_equals_exact(result.uavs.geometry, 1e-8).all()
    assert heights(hops) == pytest.approx([187.5, 97.5, 97.5, 130, 10, 130], abs=0.002)
    assert heights(read(path, "Stations and launch sites")) == pytest.approx([187.5, 10], abs=0.002)
    assert {*uavs["altitudeMode"], *hops["altitudeMode"]} == {"absolute"}
    assert uavs["Name"].tolist() == ["UAV 1 (check clearance)", "UAV 2 (breaks a limit)"]
    assert "assumed height" in uavs["description"][0]
    assert "<td>Above ground</td><td>87.5 m</td>" in uavs["description"][0]
    assert "900 Mbit/s" in hops["description"][0]
    assert "vertical datum" in document(path).findtext("{*}Document/{*}description")


@needs_libkml
def test_without_terrain_heights_are_above_the_ground(result, path):
    result = with_backhaul(result)
    flat = replace(result, terrain=None, uavs=result.uavs.assign(altitude_amsl_m=np.nan))
    Plan(flat).export("kmz", path)
    uavs, hops = read(path, "UAVs"), read(path, "Backhaul")
    assert heights(uavs) == [87.5, 120]
    assert heights(hops) == [20, 87.5, 87.5, 120, 0, 120]
    assert {*uavs["altitudeMode"], *hops["altitudeMode"]} == {"relativeToGround"}
    sector = read(path, "Sectors").geometry[0]
    assert shapely.hausdorff_distance(sector, result.sectors.geometry[0]) < 1e-7
    assert len(read(path, "Users")) == 4


@pytest.mark.parametrize(
    ("floor_m", "ceiling_m", "expected"),
    [
        (np.nan, 150, [("1", "absolute", 150)]),
        (0, np.nan, [("1", "relativeToGround", 120)]),
        (60, 150, [("0", "relativeToGround", 60), ("0", "absolute", 150)]),
    ],
)
def test_a_zone_has_walls_only_if_it_reaches_the_ground(result, path, floor_m, ceiling_m, expected):
    airspace = result.airspace.assign(floor_m=floor_m, ceiling_m=ceiling_m)
    Plan(replace(result, airspace=airspace)).export("kmz", path)
    drawn = [
        (
            polygon.findtext("{*}extrude"),
            polygon.findtext("{*}altitudeMode"),
            float(polygon.findtext(".//{*}coordinates").rpartition(",")[2]),
        )
        for polygon in document(path).iterfind(".//{*}Placemark[{*}styleUrl='#no-fly']//{*}Polygon")
    ]
    assert drawn == expected


@pytest.mark.parametrize("place", [(18.95, 69.65), (179.999, -16.8)])
def test_the_draped_coverage_lies_where_it_belongs(make_result, path, place):
    result = make_result(*place)
    Plan(result).export("kmz", path)
    box = {e.tag.split("}")[1]: float(e.text) for e in document(path).find(".//{*}LatLonBox")}
    with zipfile.ZipFile(path) as archive:
        image = Image.open(io.BytesIO(archive.read("files/coverage.png"))).convert("RGBA")
    spots = placed(result, shapely.points([(301.5, 101.5), (298.5, 101.5), (41.5, 121.5)])).geometry
    columns = (spots.x - box["west"]) % 360 / (box["east"] - box["west"]) * image.width
    rows = (box["north"] - spots.y) / (box["north"] - box["south"]) * image.height
    hole, second, house = (image.getpixel(pixel) for pixel in zip(columns, rows, strict=True))
    assert (hole, second, house[3]) == ((0x2B, 0x2D, 0x36, 255), (0xE6, 0x9F, 0, 255), 0)


def test_users_text_stays_text(make_result, path, hostile):
    name = f"{hostile} ]]> $[name] &amp;"
    Plan(with_backhaul(make_result(uav_ids=(name, "a\x1b\0")), name, name)).export("kmz", path)
    root = document(path)
    values = [value.text for value in root.iterfind(".//{*}Data[@name='id']/{*}value")]
    assert values[:2] == [name, r"a\x1b\x00"]
    assert not any("<" in element.text for element in root.iterfind(".//{*}name"))
    balloons = [element.text for element in root.iterfind(".//{*}description")]
    assert not any("<img" in balloon or "$[" in balloon for balloon in balloons)
    assert f"UAV {name}" in html.unescape(balloons[1])
