"""CityGML and CityJSON, which share one model of objects."""

import json
import re
import tracemalloc
import zipfile
from contextlib import suppress

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geoplan.errors import InputError
from geoplan.inputs.files import limits
from tests.builders import grid, write_raster
from tests.inputs.city_models import (
    X,
    Y,
    block,
    building,
    city_gml,
    city_json,
    heights,
    pos_list,
    prism,
    read,
    saved,
    solid,
    surfaces,
)

HOUSE = block(0, 100, 112)
AREA = (8.999, 49.652, 9.002, 49.654)
CENTERED = pyproj.CRS(f"+proj=tmerc +lon_0=9 +k=0.9996 +y_0={-Y} +datum=WGS84")


def stated(value, unit="m"):
    return f'<b:measuredHeight uom="{unit}">{value}</b:measuredHeight>'


def nested(kind, *content):
    return f"<b:has>{building(*content, kind=kind)}</b:has>"


def bounded(faces, lod=2, key=""):
    inner = f"<b:lod{lod}MultiSurface>{surfaces(faces, key)}</b:lod{lod}MultiSurface>"
    return f"<b:boundedBy><b:WallSurface>{inner}</b:WallSurface></b:boundedBy>"


def linked(key):
    return f'<b:lod2Solid><gml:Solid><gml:exterior xlink:href="#{key}"/></gml:Solid></b:lod2Solid>'


def plan(positions=pos_list):
    return f"<b:lod0FootPrint>{surfaces(block(0, 0, 0)[:1], '', positions)}</b:lod0FootPrint>"


def each_pos(ring):
    return "".join(f"<gml:pos>{x} {y} {z}</gml:pos>" for x, y, z in ring)


def coordinates(ring):
    return f"<gml:coordinates>{' '.join(f'{x},{y},{z}' for x, y, z in ring)}</gml:coordinates>"


HEIGHT_3 = '<b:height><b:Height><b:value uom="m">15</b:value></b:Height></b:height>'
LOW, HIGH = block(0, 100, 108), block(10, 102, 130)
BUILDINGS = {
    "solid": (solid(HOUSE), [12]),
    "surfaces": (bounded(HOUSE), [12]),
    "walls only": (bounded(HOUSE[2:]), [12]),
    "lod3": (solid(block(0, 100, 110)) + bounded(HOUSE, 3), [12]),
    "pos": (solid(HOUSE, positions=each_pos), [12]),
    "coordinates": (solid(HOUSE, positions=coordinates), [12]),
    "plan at zero": (plan() + solid(HOUSE), [12]),
    "plan only": (plan() + stated(14), [14]),
    "flat plan": (plan(lambda ring: pos_list([xyz[:2] for xyz in ring])) + stated(14), [14]),
    "storeys": (plan() + stated(-9999) + "<b:storeysAboveGround>4</b:storeysAboveGround>", [12]),
    "roof only": (bounded(HOUSE[1:2]) + stated(12), [12]),
    "stated higher": (solid(HOUSE) + stated(15), [15]),
    "stated lower": (solid(HOUSE) + stated(9), [12]),
    "stated in feet": (solid(HOUSE) + stated(100, "ft"), [30.48]),
    "marker": (solid(HOUSE) + stated(9999), [12]),
    "marker for the ground": (solid(block(0, -9999, 112)) + stated(12), [12]),
    "height of version 3": (solid(HOUSE) + HEIGHT_3, [15]),
    "own link": (linked("w") + bounded(HOUSE, key="w"), [12]),
    "parts": (
        stated(33)
        + linked("w")
        + nested("BuildingPart", solid(LOW), stated(9))
        + nested("BuildingPart", bounded(HIGH, key="w")),
        [9, 33],
    ),
    "installation": (
        solid(HOUSE) + stated(13) + nested("BuildingInstallation", solid(block(2, 112, 160, 2))),
        [13, 60],
    ),
}


@pytest.mark.parametrize("name", BUILDINGS)
def test_citygml_buildings(tmp_path, name):
    content, expected = BUILDINGS[name]
    for version in ("1.0", "3.0"):
        city, _, account = read(saved(tmp_path, city_gml(building(content), version=version)))
        assert sorted(city.buildings["height_m"]) == pytest.approx(expected)
        assert 99 < city.buildings.area.max() < 111
        assert (account["seen"], account["kept"]) == (1, 1)


def test_links_to_other_objects(tmp_path):
    early = building(bounded(block(10, 100, 105)), linked("w"))
    path = saved(tmp_path, city_gml(early, building(bounded(HOUSE, key="w"))))
    assert heights(path) == [12, 12]
    _, told, _ = read(saved(tmp_path, city_gml(early, building(linked("gone")))))
    assert "linked from 2 objects" in told


def test_wrappers_names_and_archives(tmp_path):
    model = city_gml(building(solid(HOUSE)))
    inner = re.search("<b:Building>.*</b:Building>", model)[0]
    spaces = " ".join(re.findall(r'xmlns:\w+="[^"]*"', model))
    inner = inner.replace("<b:Building", f"<b:Building {spaces}")
    inner = inner.replace("<gml:Solid", '<gml:Solid srsName="EPSG:32632"')
    wfs = f'<FeatureCollection xmlns="http://www.opengis.net/wfs/2.0"><!--{" " * 5000}-->'
    assert heights(saved(tmp_path, f"{wfs}<member>{inner}</member></FeatureCollection>")) == [12]
    assert heights(saved(tmp_path, model, "a.xml"), layer="Building") == [12]
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("udx/bldg/a.xml", model)
        archive.writestr(
            "a.xsd", '<schema xmlns="http://www.opengis.net/citygml/2.0"><A /></schema>'
        )
    assert heights(tmp_path / "a.zip") == [12]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.gml", "a.xml", "a.zip"]


MAINZ, TOKYO = (8.27, 50.0), (139.76, 35.68)
URL = "http://www.opengis.net/def/crs/EPSG/0/"


def placed(lonlat, code, north_first):
    """Return a building 30 m high at a place."""
    x, y = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*lonlat)
    point = shapely.Point((y, x) if north_first else (x, y))
    return prism(point.buffer(1e-4 if abs(x) < 180 else 9, cap_style="square"), 3, 33)


def middle(city):
    return shapely.get_coordinates(city.buildings.centroid.to_crs(4326))[0].tolist()


@pytest.mark.parametrize(
    ("name", "code", "north_first", "lonlat"),
    [
        ("urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", 25832, False, MAINZ),
        ("urn:adv:crs:ETRS89_UTM32*DE_DHHN92_NH", 4647, False, MAINZ),
        ("urn:adv:crs:ETRS89_UTM33*DE_DHHN2016_NH", 5650, False, (13.4, 52.5)),
        ("EPSG:4647", 25832, False, MAINZ),
        ("urn:adv:crs:DE_DHDN_3GK3*DE_DHHN92_NH", 31467, False, MAINZ),
        ("urn:adv:crs:DE_PD-83_3GK4", 3397, False, (11.0, 51.0)),
        ("urn:adv:crs:DE_RD-83_3GK5", 3399, False, (13.7, 51.0)),
        ("urn:ogc:def:crs:EPSG::31467", 31467, True, MAINZ),
        ("urn:ogc:def:crs,crs:EPSG:6.12:31467,crs:EPSG:6.12:5783", 31467, False, MAINZ),
        (f"http://www.opengis.net/def/crs-compound?1={URL}25832&amp;2={URL}5783", 25832, 0, MAINZ),
        (f"{URL}6697", 6668, True, TOKYO),
        ("EPSG:6697", 6668, False, TOKYO),
        (f"{URL}10170", 6677, True, TOKYO),
        (f"{URL}4979", 4326, True, MAINZ),
        ("EPSG:4326", 4326, False, MAINZ),
    ],
)
def test_crs_names_and_axes(tmp_path, name, code, north_first, lonlat):
    model = city_gml(building(solid(placed(lonlat, code, north_first))), crs=name)
    city, _, _ = read(saved(tmp_path, model))
    assert middle(city) == pytest.approx(lonlat, abs=3e-5)
    assert city.buildings["height_m"].tolist() == [30]


def test_an_area_settles_an_ambiguous_order(tmp_path):
    path = saved(tmp_path, city_json(("Building", placed(TOKYO, 6677, True)), crs=f"{URL}6677"))
    assert "easting first" in read(path)[1]
    city, told, _ = read(path, area=(139.759, 35.679, 139.761, 35.681))
    assert (middle(city), "northing first" in told) == (pytest.approx(TOKYO), True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (city_gml(building(solid(HOUSE)), crs="urn:local:grid"), "urn:local:grid.*--buildings-crs"),
        (city_gml(building(solid(HOUSE)), crs=""), "--buildings-crs"),
        (city_gml(building(solid(HOUSE)))[:-30], "cut short"),
        (city_gml().replace("\n", '<!DOCTYPE a [<!ENTITY b "c">]>', 1), "entities"),
        (json.dumps(city_json(("Building", HOUSE)) | {"type": "CityJSONFeature"}), "first line"),
    ],
    ids=["unknown CRS", "no CRS", "cut", "entities", "no header"],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read(saved(tmp_path, text))


def test_the_size_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_TEXT_BYTES", 100)
    with pytest.raises(InputError, match="into tiles"):
        read(saved(tmp_path, city_gml(building(solid(HOUSE)))))


def test_only_the_window_is_held_in_memory(tmp_path):
    far = building(solid(block(5000, 0, 9)), f"<gml:description>{'x' * 30_000}</gml:description>")
    path = saved(tmp_path, city_gml(building(solid(HOUSE)), *[far] * 400))
    read(path, area=AREA)
    tracemalloc.start()
    _, _, account = read(path, area=AREA)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (account["kept"], account["left_out"]) == (1, {"far from the area": 400})
    assert peak < path.stat().st_size / 4


SLOPE = [[[[X + x, Y + y, 100 + x / 9] for x, y in ((0, 20), (90, 20), (90, 40), (0, 20))]]]
OBJECTS = [
    ("Building", HOUSE),
    ("Bridge", block(20, 139, 140)),
    ("OtherConstruction", block(40, 100, 210)),
    ("CityFurniture", block(60, 100, 125, 1)),
    ("CityFurniture", block(70, 100, 101, 1)),
    ("GenericCityObject", block(80, 100, 107)[2:3]),
    ("GenericCityObject", block(120, 149, 150)),
    ("GenericCityObject", SLOPE),
    ("Road", SLOPE),
    ("SolitaryVegetationObject", block(100, 100, 130)),
]


@pytest.mark.parametrize("encoding", ["gml", "json"])
def test_what_stands_tall_is_an_obstacle(tmp_path, encoding):
    gml = city_gml(*(building(solid(faces), kind=kind) for kind, faces in OBJECTS))
    path = saved(tmp_path, gml if encoding == "gml" else city_json(*OBJECTS), f"a.{encoding}")
    city, told, account = read(path)
    assert sorted(city.buildings["height_m"]) == pytest.approx([7, 12, 25, 40, 50, 110])
    assert "--canopy" in told
    assert account["left_out"] == {
        "of the kind Road": 1,
        "of the kind SolitaryVegetationObject": 1,
        "of the kind GenericCityObject, lying flat": 1,
        "lower than 2 m": 1,
    }


def test_templates(tmp_path):
    pole = prism(shapely.box(0, 0, 1, 1), 0, 10)
    matrix = np.diag([2, 2, 4, 1]).ravel().tolist()

    def instance(x, shape):
        point = f"<gml:Point><gml:pos>{X + x} {Y} 100</gml:pos></gml:Point>"
        inner = f"<transformationMatrix>{' '.join(map(str, matrix))}</transformationMatrix>"
        inner = f"<ImplicitGeometry>{inner}{shape}<referencePoint>{point}</referencePoint>"
        tag = "b:lod2ImplicitRepresentation"
        return building(f"<{tag}>{inner}</ImplicitGeometry></{tag}>", kind="CityFurniture")

    gml = city_gml(
        instance(5000, f"<relativeGMLGeometry>{surfaces(pole, 't')}</relativeGMLGeometry>"),
        instance(0, '<relativeGMLGeometry xlink:href="#t"/>'),
    )
    model = city_json(("CityFurniture", pole))
    model["geometry-templates"] = {
        "templates": model["CityObjects"]["0"]["geometry"],
        "vertices-templates": np.divide(model["vertices"], 1e4).tolist(),
    }
    model["vertices"] = [[X * 1e4, Y * 1e4, 100e4]]
    shape = {"type": "GeometryInstance", "template": 0, "boundaries": [0]}
    model["CityObjects"]["0"]["geometry"] = [shape | {"transformationMatrix": matrix}]
    for path in (saved(tmp_path, gml), saved(tmp_path, model, "a.json")):
        rows = read(path, area=AREA)[0].buildings
        assert [*rows["height_m"], *rows.area] == pytest.approx([40, 4], abs=0.01)


@pytest.mark.parametrize(
    ("ground_m", "roofs_m"),
    [
        (lambda x, y: 100 + x / 2, [112, 140]),
        (lambda x, y: 94, [112, 140]),
        (lambda x, y: 104, [116, 140]),
        (lambda x, y: 0, [12, 40]),
    ],
    ids=["slope", "lower", "higher", "another datum"],
)
def test_roofs_keep_their_elevations_on_terrain(tmp_path, ground_m, roofs_m):
    dtm = write_raster(tmp_path / "dtm.tif", grid(ground_m, half_m=500), CENTERED)
    city, told, _ = read(saved(tmp_path, city_json(*OBJECTS[:2])), dtm=dtm)
    assert sorted(city.roof_m) == pytest.approx(roofs_m, abs=0.05)
    assert ("different levels" in told) == (roofs_m[0] == 12)


RICH = [building(content) for content, _ in BUILDINGS.values()][-6:]
PIECES = re.findall(r"<[^>]*>|[^<\s]+|\s", city_gml(*RICH))
ODD = ["", "nan", "1e400", "-1e11", "x", "0", " 5 ", "<b:Building/>", "<gml:pos>1</gml:pos>"]


@settings(max_examples=60)
@given(st.lists(st.tuples(st.integers(0, len(PIECES) - 1), st.sampled_from(ODD)), max_size=30))
def test_damaged_citygml_is_read_or_refused(tmp_path, changes):
    pieces = list(PIECES)
    for number, (at, odd) in enumerate(changes):
        if not pieces[at].startswith("<") or number == 29:
            pieces[at] = odd
    with suppress(InputError):
        assert (read(saved(tmp_path, "".join(pieces)))[0].buildings["height_m"] > 0).all()


def places(value):
    for key in value if isinstance(value, dict) else range(min(len(value), 2)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


@settings(max_examples=120)
@given(st.data(), st.sampled_from([None, -1, 1e300, 10**30, "0", "x", [], [[]], {}, ["0"], True]))
def test_damaged_cityjson_is_read_or_refused(tmp_path, data, odd):
    house = ("Building", HOUSE, {"children": ["1"], "attributes": {"measuredHeight": 20}})
    model = city_json(house, ("BuildingPart", HIGH, {"parents": ["0"]}))
    holder, key = data.draw(st.sampled_from(list(places(model))))
    holder[key] = odd
    with suppress(InputError):
        assert (read(saved(tmp_path, model))[0].buildings["height_m"] > 0).all()
