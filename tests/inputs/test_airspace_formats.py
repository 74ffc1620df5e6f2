"""OpenAir, QGroundControl fences, tables of circles, and the formats that are only named."""

import contextlib
import json
import math
from pathlib import Path

import numpy as np
import openpyxl
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import geoplan
from geoplan._runtime.feedback import Warnings
from geoplan.errors import InputError
from geoplan.inputs.scene import ReadScene
from geoplan.inputs.sources import Source, Sources, Window
from geoplan.inputs.vector import read_outline
from geoplan.inputs.zones.reading import read_records, read_zones
from geoplan.settings import Inputs
from tests.builders import METERS, layer, lonlat, write_text
from tests.inputs.test_zones import ALL, CENTER, HILL, INF, collection, feature, limits, read

FAULTS = Path(__file__).parent / "faults"
BOX = (8.9972293, 49.6507440, 9.0027709, 49.6543418)
GEOD = pyproj.Geod(ellps="WGS84")
CIRCLE = "V X=50:00:00 N 010:00:00 E\nDC 0.1"


@pytest.fixture
def save(tmp_path):
    return lambda content, name="zones.txt", encoding="utf-8": write_text(
        tmp_path, content, name, encoding
    )


def account(path):
    sources = Sources(Inputs(no_fly=path))
    read_zones(sources, ReadScene(HILL, sources, Window.around(HILL.area, METERS), Warnings()))
    (row,) = sources.settle(["no_fly"])
    assert row["unexplained"] == 0
    return row["seen"], row["kept"], row["left_out"]


def openair(body=CIRCLE, floor="GND", top="2000ft AMSL", kind="P"):
    return f"AC {kind}\nAN Test\nAL {floor}\nAH {top}\n{body}\n"


def outline(path):
    (record,) = read_records(Source("no_fly", path))
    return record.geometry


def around(radius_m, bearings_deg):
    same = np.ones(len(bearings_deg))
    return GEOD.fwd(10 * same, 50 * same, bearings_deg, radius_m * same)[:2]


def spot(radius_m, bearing_deg):
    lon, lat, _ = GEOD.fwd(10, 50, bearing_deg, radius_m)
    return f"{lat:.9f}N {lon:.9f}E"


@pytest.mark.parametrize(
    ("name", "area", "area_m2"),
    [
        ("outlines/fence.plan", BOX, 300 * 600),
        ("outlines/zone.txt", BOX, math.pi * 1852**2),
        ("columns/zone_circles.csv", (-122.413, 37.799, -122.408, 37.802), math.pi * 100**2),
    ],
)
def test_one_zone_each(name, area, area_m2):
    scene = geoplan.read_scene(area=area)._read
    wide = Window.around(scene.city.area, scene.city.crs, 2000)
    sources = Sources(Inputs(no_fly=FAULTS / name))
    (zone,) = read_zones(sources, ReadScene(scene.city, sources, wide, Warnings()))
    assert zone.outline.area == pytest.approx(area_m2, rel=0.003)


@pytest.mark.parametrize(
    "text",
    [
        "50:30:36 N 010:15:18 E",
        "50:30:36N,10:15:18E * a comment",
        "50:30:36.00n 010:15:18.00e",
        "50:30.6 N 010:15.3 E",
        "50:30,6 N 010:15,3 E",
        "50.51N 10.255E",
        "N50:30:36 E010:15:18",
        "503036N 0101518E",
        "50°30'36\"N 10°15'18\"E",
        "010:15:18 E 50 30 36 N",
    ],
)
def test_spellings_of_a_position(save, text):
    center = outline(save(openair(f"v x = {text}\ndc 0.1"))).centroid
    assert (center.x, center.y) == pytest.approx((10.255, 50.51), abs=1e-6)


@pytest.mark.parametrize(
    ("floor", "top", "expected"),
    [
        ("SFC", "UNLIM", ALL),
        ("0", "1000", (-INF, "AGL", 304.8, "AMSL")),
        ("500ft AGL", "1000F MSL", (152.4, "AGL", 304.8, "AMSL")),
        ("500 GND", "300m ASFC", (152.4, "AGL", 300, "AGL")),
        ("1000ALT", "FL 100", (304.8, "AMSL", 3048 * 1.15 + 600, "AMSL")),
        ("ask ATC", "100m AGL/423m AMSL", ALL),
        ("100m AGL\nAL 50m AGL", "", ALL),
    ],
)
def test_spellings_of_limits(save, floor, top, expected):
    (zone,), _ = read(save(openair(floor=floor, top=top)))
    assert limits(zone) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("body", "inner_m", "bearings_deg"),
    [
        ("DC 1", 0, (0, 360)),
        ("DA 1,0,360", 0, (0, 360)),
        ("DP 50N 10E\nDA 1, 300, 40", 0, (-60, 40)),
        ("V D=-\nDP 50N 10E\nDA 1, 300, 40", 0, (40, 300)),
        (f"DP 50N 10E\nDB {spot(1852, 10)}, {spot(1852, 100)}", 0, (10, 100)),
        ("DA 1,0,90\nV D=-\nDA 0.5,90,0", 926, (0, 90)),
        ("DA 0.5,0,90\nV D=-\nDA 1,90,0", 926, (0, 90)),
    ],
)
def test_arcs_are_never_smaller_than_the_true_ones(save, body, inner_m, bearings_deg):
    shape = outline(save(openair(f"V X=50N 10E\n{body}")))
    bearings = np.linspace(*bearings_deg, 2001)[1:-1]
    for radius_m in (1852, inner_m or 900):
        assert shapely.contains_xy(shape, *around(radius_m, bearings)).all()
    true_m2 = math.pi * (1852**2 - inner_m**2) * np.ptp(bearings_deg) / 360
    assert abs(GEOD.geometry_area_perimeter(shape)[0]) == pytest.approx(true_m2, rel=1e-3)


def test_long_edges_airways_and_the_antimeridian(save):
    wide = outline(save(openair("DP 50N 9E\nDP 51N 9E\nDP 51N 11E\nDP 50N 11E")))
    # The great circle between the northern corners reaches 51.0043°.
    assert shapely.contains_xy(wide, [10, 10], [51.004, 50.0001]).all()
    airway = outline(save(openair("V W=1\nDY 49.9N 10E\nDY 50.1N 10E")))
    assert shapely.contains_xy(airway, *around(926, [90, 270])).all()
    assert not shapely.contains_xy(airway, *around(930, [90, 270])).any()
    split = outline(save(openair("V X=16S 180E\nDC 1")))
    assert shapely.contains_xy(split, [179.99, -179.99, 0], -16).tolist() == [True, True, False]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_every_class_is_closed_and_every_airspace_counted(save, encoding):
    text = "* Zürich, a long preamble\n" * 200 + "SP 0,1,0,0,255\n"
    text += openair() + openair(kind="E\nAY RMZ\nAF 123.300\nAA NONE\nAT 50N 10E")
    text += openair().removeprefix("AC P\n") + openair("V X=40N 10E\nDC 1")
    text += "TC Lake\nDP 50N 10E\nDP 50N 11E\nDP 51N 11E\n"
    path = save(text, encoding=encoding)
    zones, said = read(path)
    assert len(zones) == 3
    assert "class E, RMZ is kept closed" in said
    assert "certain times" in said
    left_out = {"far from the area": 1, "of terrain, which is no airspace": 1}
    assert account(path) == (5, 3, left_out)


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("DC 1", "line 5.*V X="),
        ("DP 50:61:00 N 010:00:00 E", "line 5.*out of range"),
        ("DP 50:00:00 010:00:00", "line 5.*not a position"),
        (f"{CIRCLE}\nDQ 1", "line 7.*no OpenAir record"),
        ("DY 50N 10E\nDY 51N 10E", "width"),
        ("", "no outline"),
        ("DP 50N 10E", "encloses nothing"),
    ],
)
def test_an_unreadable_airspace_is_refused(save, body, said):
    with pytest.raises(InputError, match=said):
        read(save(openair(body)))


def test_a_cable_closes_a_corridor(save):
    (zone,), said = read(save(openair("DP 50N 10E\nDP 50.001N 10E", kind="Q")))
    assert 50 <= zone.outline.bounds[2] < 50.5
    assert "on each side" in said


def test_published_openair(test_data):
    path = test_data / "as_found/switzerland_openair.txt"
    records = read_records(Source("no_fly", path))
    assert len(records) == 334
    assert all(record.geometry.is_valid and record.geometry.length for record in records)
    assert (records[0].name, records[0].fields["upper"]) == ("ALPNACH CTR 128.475", "12959 ft")
    assert account(path) == (334, 0, {"far from the area": 334})


def plan(*fences):
    """Return a plan of squares, (half side, inclusion), and circles, (radius, inclusion, x)."""
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1)]
    polygons = [
        {"inclusion": f[1], "polygon": [lonlat(f[0] * x, f[0] * y)[::-1] for x, y in corners]}
        for f in fences
        if len(f) == 2
    ]
    circles = [
        {"inclusion": f[1], "circle": {"center": lonlat(f[2], 0)[::-1], "radius": f[0]}}
        for f in fences
        if len(f) == 3
    ]
    return {"fileType": "Plan", "geoFence": {"polygons": polygons, "circles": circles}}


def test_an_inclusion_fence_closes_all_outside_it(save):
    path = save(plan((150, True), (50, False, 0)), "a.plan")
    zones, said = read(path)
    left = shapely.box(-500, -500, 500, 500) - shapely.union_all([zone.outline for zone in zones])
    true_m2 = 300**2 - math.pi * 50**2
    assert true_m2 - 40 < left.area < true_m2
    assert "all outside" in said
    assert account(path) == (2, 2, {})
    for setting in ("area", "flight_area"):
        assert read_outline(Source(setting, path), METERS).area == pytest.approx(left.area, abs=1)


def test_several_inclusion_fences(save):
    for fences, area_m2, said in (
        ([(150, True), (100, True, 0)], math.pi * 100**2, "inside all"),
        ([(50, True, -100), (50, True, 100)], 2 * math.pi * 50**2, "each is open"),
    ):
        source = Source("flight_area", save(plan(*fences), "a.plan"))
        assert 0.995 * area_m2 < read_outline(source, METERS).area < area_m2
        assert said in source.warnings[0]


@pytest.mark.parametrize(
    ("setting", "content", "said"),
    [
        ("area", plan(), "no fence"),
        ("no_fly", plan(), "no fence"),
        ("flight_area", plan((50, False)), "Give it as --no-fly"),
        ("no_fly", plan((50, "yes")), "neither true nor false"),
        ("no_fly", plan((-5, False, 0)), "radius of -5"),
        ("buildings", plan((50, True)), "only the fences"),
    ],
)
def test_unusable_plans_are_refused(save, setting, content, said):
    with pytest.raises(InputError, match=said):
        read_records(Source(setting, save(content, "a.plan")))


@pytest.mark.parametrize(
    ("header", "cells", "radius_m", "expected"),
    [
        ("Radius (ft)", "500", 152.4, ALL),
        ("radius in meters", "150", 150, ALL),
        ("radius", "0.1 NM", 185.2, ALL),
        ("radius", '"1,500 feet"', 457.2, ALL),
        ("radius_m", "1\u202f250", 1250, ALL),
        ("radius,unit", "0.2,km", 200, ALL),
        ("radius,", "500,ft", 152.4, ALL),
        ("Diameter [m]", "300", 150, ALL),
        ("radius_m,floor_m,ceiling_m", "90,n/a,60", 90, (-INF, "AGL", 60, "AGL")),
        ("radius_m,floor,ceiling,unit", "90,100,200,ft", 90, (30.48, "AGL", 60.96, "AGL")),
        (
            "radius,unit,floor,unit,ref,ceiling,unit,ref",
            "0.1,nm,100,ft,AGL,400,m,AMSL",
            185.2,
            (30.48, "AGL", 400, "AMSL"),
        ),
    ],
)
def test_circles_in_a_table(save, header, cells, radius_m, expected):
    path = save(f"Name,Lat,Lon,{header}\n007,50,10,{cells}\n", "z.csv")
    (zone,), _ = read(path, area_crs="EPSG:25832", x_column="of_the_sites")
    assert math.sqrt(zone.outline.area / math.pi) == pytest.approx(radius_m + 0.05, abs=0.05)
    assert (zone.name, *limits(zone)) == pytest.approx(("007", *expected))


def test_tables_of_every_kind_in_a_folder(save, tmp_path):
    save("name;lat;lon;radius_m\nA;50,0;10,0;1.500\nFar;50,0;-10,0;100\n", "a.csv")
    save('name,wkt\nB,"POLYGON ((10 50, 10.001 50, 10 50.001, 10 50))"\n', "b.csv")
    book = openpyxl.Workbook()
    for row in (["Zones"], ["name", "lat", "lon", "radius_m"], ["C", 50, 10, 20]):
        book.active.append(row)
    book.save(tmp_path / "c.xlsx")
    save(openair(), "d.txt")
    save(plan((50, False)), "e.plan")
    save("Drawn for a test.", "readme.txt")
    zones, said = read(tmp_path)
    assert [zone.name for zone in zones] == ["A", "B", "C", "Test", "polygon fence 1"]
    assert zones[0].outline.bounds[2] == pytest.approx(1500, abs=0.2)
    assert "(Far): far from the area" in said
    assert "left unread (readme.txt)" in said
    save("name,lat,lon,radius_m\nTypo,50,ten,100\n", "f.csv")
    with pytest.raises(InputError, match=r"f\.csv: line 2"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("lat,lon,reach_km\n50.1,10,20", "no radius"),
        ("lat,lon,radius_m\n50,10,20\n10,50,20", "swapped"),
        ("lat,lon,radius_m,unit\n50,10,2,km", "both m and km"),
        ("lat,lon,radius,unit\n50,10,2,blocks", "2 blocks"),
        ("lat,lon,radius_m\n50,10,1.500", "thousands"),
    ],
)
def test_doubtful_circles_are_refused(save, text, said):
    with pytest.raises(InputError, match=said):
        read(save(text, "z.csv"))


def test_every_zone_is_accounted_for(save, tmp_path):
    far = {"type": "Point", "coordinates": [20, 50]}
    features = feature(), feature(CENTER), feature(far), feature(far, radius_m=5)
    save(collection(*features, feature(restriction="NO_RESTRICTION")), "a.json")
    save("<kml><Folder><Placemark/><NetworkLink/></Folder></kml>", "b.kml")
    layer([shapely.box(0, 0, 9, 9), None]).to_file(tmp_path / "c.gpkg")
    seen, kept, left_out = account(tmp_path)
    assert (seen, kept, left_out.pop("far from the area")) == (9, 2, 2)
    assert list(left_out.values()) == [1] * 5


def test_openaip_limits(save):
    low, high = ({"value": v, "unit": 1, "referenceDatum": d} for v, d in ((100, 0), (2000, 1)))
    (zone,), said = read(save(feature(type=4, lowerLimit=low, upperLimit=high), "z.geojson"))
    assert limits(zone) == pytest.approx((30.48, "AGL", 609.6, "AMSL"))
    assert "kept closed" in said


def test_aixm_is_refused_by_name(save, tmp_path):
    path = FAULTS / "outlines/two_volumes.xml"
    with pytest.raises(InputError, match=r"is AIXM.*OpenAir"):
        geoplan.read_scene(area=path)
    save(feature(), "beside.json")
    late = path.read_text().replace("?>", f"?><!--{'x' * 9000}-->")
    for each in (path, save(late, "late.gml"), tmp_path):
        with pytest.raises(InputError, match=r"is AIXM.*OpenAir"):
            read(each)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a.xml", b'<?xml version="1.0"?><AIXM-Snapshot version="4.5"/>', "AIXM"),
        ("a.aip", b'<?xml version="1.0"?>\n<OPENAIP VERSION="1"/>', "openAIP"),
        ("a.bin", b"\xc2CUB" + bytes(200), "SeeYou"),
        ("a.txt", b"QGC WPL 110\n0\t0\t0\t5001\t4\t0\t0\t0\t50\t10\t0\t1\n", r"ArduPilot.*\.plan"),
        ("a.fen", b"50.0 10.0\n50.1 10.0\n", "ArduPilot"),
        ("a.sua", b"TYPE=P\nTITLE=A\nPOINT=N500000 E0100000\n", "Newport-Peace"),
    ],
)
def test_other_formats_are_named(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=said):
        read(tmp_path / name)


SAMPLES = {
    "a.txt": openair(
        f"{CIRCLE}\nDP 50:00.1N 10E\nV D=-\nDA 0.2,10,200\nDB {spot(200, 0)},{spot(200, 90)}\n"
        "V W=0.1\nDY 50N 10E\nDY 50N 10.01E"
    ),
    "a.plan": json.dumps(plan((150, True), (50, False, 0))),
    "a.csv": "name,lat,lon,radius,unit,floor,ceiling_m\nA,50.0,10.0,0.1,km,10 ft,90\n",
}


@settings(max_examples=150)
@given(
    st.sampled_from(list(SAMPLES)),
    st.floats(0, 1),
    st.integers(0, 6),
    st.text(' \n,.:;-+*"[]{}0159NSEWDe°٣', max_size=3),
)
def test_any_damage_gives_zones_or_a_message(tmp_path_factory, name, share, cut, patch):
    text, path = SAMPLES[name], tmp_path_factory.getbasetemp() / name
    at = int(share * len(text))
    path.write_text(text[:at] + patch + text[at + cut :], "utf-8")
    with contextlib.suppress(InputError):
        assert all(zone.outline.is_valid for zone in read(path)[0])
