import json
import math
import zipfile

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from geoplan._runtime.feedback import Warnings
from geoplan.city.airspace import Airspace
from geoplan.errors import InputError
from geoplan.inputs.scene import ReadScene
from geoplan.inputs.sources import Sources, Window
from geoplan.inputs.zones.reading import read_zones
from geoplan.settings import Flight, Inputs
from tests.builders import METERS, city, grid, layer, lonlat, write_text

INF = math.inf
ALL = (-INF, "AGL", INF, "AGL")
CORNERS = [(0, 0), (100, 0), (100, 100), (0, 100), (0, 0)]
RING = [list(lonlat(x, y)) for x, y in CORNERS]
SQUARE = {"type": "Polygon", "coordinates": [RING]}
CENTER = {"type": "Point", "coordinates": [10, 50]}
HILL, FLAT = city(terrain=grid(lambda x, y: 200.0)), city()


def read(*paths, place=HILL, frames=None, **inputs):
    sources = Sources(Inputs(no_fly=paths or None, **inputs), frames or {})
    scene = ReadScene(place, sources, Window.around(place.area, METERS), Warnings())
    return read_zones(sources, scene), " ".join(sources.warnings)


def limits(zone):
    return zone.floor_m, zone.floor_reference, zone.ceiling_m, zone.ceiling_reference


def feature(geometry=SQUARE, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(*features, **members):
    return {"type": "FeatureCollection", "features": features, **members}


def kml(body):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'


def kml_polygon(z=0, mode=""):
    ring = "\n ".join(f"{lon}, {lat},{z}" for lon, lat in RING)
    outer = f"<outerBoundaryIs><LinearRing><coordinates>{ring}</coordinates></LinearRing>"
    return f"<Polygon>{mode}{outer}</outerBoundaryIs></Polygon>"


@pytest.fixture
def save(tmp_path):
    return lambda content, name="zones.json", encoding="utf-8": write_text(
        tmp_path, content, name, encoding
    )


@pytest.mark.parametrize(
    ("fields", "expected", "said"),
    [
        ({}, ALL, ""),
        ({"floor_m": 50, "ceiling_m": 80}, (50, "AGL", 80, "AGL"), ""),
        ({"floor_m": 0, "ceiling_m": 80}, (-INF, "AGL", 80, "AGL"), ""),
        ({"Floor_ft_AGL": 100}, (30.48, "AGL", INF, "AGL"), ""),
        ({"permitted_height_m": 60}, (60, "AGL", INF, "AGL"), ""),
        ({"floor": "12,5 m AGL", "ceiling": "UNL"}, (12.5, "AGL", INF, "AGL"), ""),
        ({"lower": "SFC", "upper": "1,500' MSL"}, (-INF, "AGL", 457.2, "AMSL"), "sea level"),
        ({"upper": 250, "unit": "m", "reference": "AMSL"}, (-INF, "AGL", 250, "AMSL"), "sea"),
        (
            {"LOWER_VAL": "1000", "LOWER_UOM": "FT", "LOWER_CODE": "MSL"},
            (304.8, "AMSL", INF, "AGL"),
            "sea level",
        ),
        ({"lower": "FL 100"}, (3048 * 0.85 - 600, "AMSL", INF, "AGL"), "weather"),
        ({"lower": "300 m WGS84", "upper": "400 m WGS84"}, (214, "AMSL", 507, "AMSL"), "ellipsoid"),
        ({"floor": 100, "ceiling": 110}, (30.48, "AGL", 110, "AGL"), "names no unit"),
        ({"floor": "100 feet AGL", "top": "90 meters AGL"}, (30.48, "AGL", 90, "AGL"), ""),
        ({"permitted_height_m": 90, "floor_m": 0, "ceiling_m": 50}, ALL, "two zones"),
        ({"ceiling": 60}, ALL, "greatest height allowed"),
        ({"ceiling_m": 60}, ALL, "greatest height allowed"),
        ({"max_height": 60}, ALL, "closed or allowed"),
        ({"floor_m": 90, "ceiling_m": 40}, ALL, "not below the top"),
        ({"floor_m": "by NOTAM", "ceiling_m": 70}, (-INF, "AGL", 70, "AGL"), "cannot be read"),
        ({"upper": "1.500 ft AGL"}, ALL, "cannot be read"),
        ({"floor_m": 9999}, ALL, "cannot be read"),
        ({"upper_m": -9998}, ALL, "no top"),
        ({"CEILING": 200, "UNIT": "Feet"}, (60.96, "AGL", INF, "AGL"), "grants nothing"),
        ({"CEILING": 0, "UNIT": "Feet"}, ALL, "grants nothing"),
        ({"restriction": "SOMETHING_NEW"}, ALL, "not known"),
    ],
)
def test_limits(save, fields, expected, said):
    (zone,), warnings = read(save(feature(**fields)))
    assert limits(zone) == pytest.approx(expected)
    assert said in warnings if said else not warnings
    assert zone.outline.hausdorff_distance(shapely.Polygon(CORNERS)) < 0.01


def test_sea_level_limits_close_everything_without_terrain(save):
    (zone,), warnings = read(save(feature(floor_amsl_m=250, ceiling_amsl_m=300)), place=FLAT)
    assert limits(zone) == ALL
    assert "--dtm" in warnings


def test_a_facility_map_caps_the_height(save):
    zones, _ = read(save(feature(CEILING=200, UNIT="Feet")))
    airspace = Airspace(HILL, Flight(), zones=zones)
    _, legal = airspace.legal_levels(np.array([[50.0, 50.0], [-50.0, 50.0]]))
    assert [airspace.levels_m[row].max() for row in legal] == [60, 120]


def test_ed269(save):
    volume = {
        "uomDimensions": "FT",
        "lowerLimit": 100,
        "lowerVerticalReference": "AGL",
        "upperLimit": 1000,
        "upperVerticalReference": "AMSL",
        "horizontalProjection": {"type": "Circle", "center": [10, 50], "radius": 80},
    }
    zone = {
        "identifier": "A1",
        "type": "COMMON",
        "restriction": "REQ_AUTHORISATION",
        "applicability": [{"permanent": "NO", "startDateTime": "2020-01-01T00:00:00Z"}],
        "geometry": [volume, {"lowerLimit": 50, "horizontalProjection": SQUARE}],
    }
    free = {**zone, "identifier": "B2", "restriction": "NO_RESTRICTION", "geometry": [volume]}
    for document in (
        {"title": "Zones", "features": [zone, free]},
        {"UASZoneList": [zone, free]},
        [{"title": "Zones"}, zone, free],
    ):
        (circle, square), warnings = read(save(document, encoding="utf-16"))
        assert (circle.name, *limits(circle)) == pytest.approx(("A1", 30.48, "AGL", 304.8, "AMSL"))
        assert circle.outline.area == pytest.approx(math.pi * 80**2, rel=0.003)
        assert limits(square) == ALL
        for said in ("1 zone (B2): marked NO_", "authorization", "certain times", "larger circle"):
            assert said in warnings


def test_ed318(save):
    low = {"lower": 0, "lowerReference": "AGL", "upper": 50, "upperReference": "AGL"}
    high = {**low, "lower": 200, "upper": 300, "uom": "ft"}
    circle = {**CENTER, "extent": {"subType": "Circle", "radius": 40}, "layer": low}
    both = {"type": "GeometryCollection", "geometries": [circle, {**SQUARE, "layer": high}]}
    named = feature(both, type="PROHIBITED", variant="COMMON", name=[{"text": "Jail"}])
    (one, other), warnings = read(save(collection(named, feature(type="NO_RESTRICTION"))))
    assert (one.name, *limits(one)) == ("Jail", -INF, "AGL", 50, "AGL")
    assert one.outline.area == pytest.approx(math.pi * 40**2, rel=0.006)
    assert limits(other) == pytest.approx((60.96, "AGL", 91.44, "AGL"))
    assert warnings.endswith("1 zone (#2): marked NO_RESTRICTION, and left open.")


@pytest.mark.parametrize(("radius", "radius_m"), [(0.5, 0.5), ("300 ft", 91.44), ("5 NM", 9260)])
def test_a_circle_contains_the_true_one_and_little_more(save, radius, radius_m):
    geod, same = pyproj.Geod(ellps="WGS84"), np.ones(3600)
    lon, lat, _ = geod.fwd(10, 50, 60, radius_m)
    (zone,), _ = read(save(feature({"type": "Point", "coordinates": [lon, lat]}, radius=radius)))
    to_local = pyproj.Transformer.from_crs(4326, METERS, always_xy=True).transform
    for reach_m, inside in ((radius_m, True), (radius_m + 0.15, False)):
        rim = geod.fwd(lon * same, lat * same, np.arange(3600) / 10, reach_m * same)[:2]
        assert (shapely.contains_xy(zone.outline, *to_local(*rim)) == inside).all()


def test_kml_folders_data_and_altitudes(save, tmp_path):
    data = '<ExtendedData><Data name="floor_m"><value>70</value></Data></ExtendedData>'
    raised = kml_polygon(60, "<extrude>1</extrude><altitudeMode>relativeToGround</altitudeMode>")
    label = "<Point><coordinates>{},{}</coordinates></Point>".format(*lonlat(50, 50))
    text = kml(
        f"<Folder><Placemark><name>Süd</name>{data}{kml_polygon()}</Placemark></Folder>"
        f"<Folder><Folder><Placemark><name>B</name>{raised}</Placemark></Folder></Folder>"
        f"<Placemark>{label}</Placemark><NetworkLink/>"
    )
    with zipfile.ZipFile(tmp_path / "z.kmz", "w") as archive:
        archive.writestr("doc.kml", text)
        archive.writestr("files/icon.png", "")
    with zipfile.ZipFile(tmp_path / "linked.kmz", "w") as archive:  # As GDAL writes it.
        archive.writestr("doc.kml", "<kml><Document><NetworkLink/></Document></kml>")
        archive.writestr("layers/zones.kml", text)
    for path in (save(text, "z.kml"), tmp_path / "z.kmz", tmp_path / "linked.kmz"):
        zones, warnings = read(path)
        assert [(z.name, *limits(z)) for z in zones] == [
            ("Süd", 70, "AGL", INF, "AGL"),
            ("B", *ALL),
        ]
        assert zones[1].outline.area == pytest.approx(10_000, abs=1)
        for said in ("(B): the altitude", "label", "links or images"):
            assert said in warnings


def test_every_layer_and_file_is_read(save, tmp_path):
    path, square = tmp_path / "z.gpkg", shapely.Polygon(CORNERS)
    table = layer([square, square, None], floor_m=[50, None, 1], ceiling_m=[None, 70, 2])
    table.to_crs(3857).to_file(path, layer="a")
    layer([shapely.LineString([(-900, 0), (900, 0)])], radius_m=[20]).to_file(path, layer="b")
    zones, warnings = read(path, save(feature()))
    assert [limits(z)[::2] for z in zones] == [(50, INF), (-INF, 70), (-INF, INF), (-INF, INF)]
    assert 20 <= zones[2].outline.bounds[3] <= 20.1
    assert "left out 1 feature" in warnings


def test_shapefiles_parquet_and_tables_in_memory(tmp_path):
    table = layer([shapely.Polygon(CORNERS)], CEILING=[100], UNIT=["Feet"])
    table.to_file(tmp_path / "z.shp")
    table.to_parquet(tmp_path / "z.parquet")
    found = read(tmp_path / "z.shp", tmp_path / "z.parquet")[0] + read(frames={"no_fly": table})[0]
    assert [zone.floor_m for zone in found] == pytest.approx([30.48] * 3)


def test_shapes(save):
    continent = [[-170, -60], [170, -60], [170, 80], [-170, 80]]
    bow_tie = [RING[0], RING[2], RING[1], RING[3]]
    shapes = [{"type": "Polygon", "coordinates": [ring]} for ring in (continent, bow_tie)]
    shapes.append({"type": "LineString", "coordinates": RING})
    (huge, crossed, traced), _ = read(save("\n".join(json.dumps(feature(s)) for s in shapes)))
    assert huge.outline.covers(shapely.box(-500, -500, 500, 500))
    assert (crossed.outline.area, traced.outline.area) == pytest.approx((5000, 10_000), abs=1)


def test_a_missing_crs_is_named_by_an_option(save):
    to_utm = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    path = save(feature({"type": "Polygon", "coordinates": [[to_utm(*p) for p in RING]]}))
    with pytest.raises(InputError, match="--area-crs"):
        read(path)
    assert read(path, area_crs="EPSG:32632")[0][0].outline.area == pytest.approx(10_000, abs=1)


def test_swapped_coordinates_are_noticed(save):
    swapped = {"type": "Polygon", "coordinates": [[p[::-1] for p in RING]]}
    zones, warnings = read(save(feature(swapped)))
    assert not zones
    assert "1 zone within 50.00000,10.00000" in warnings


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (feature(CENTER), "radius_m"),
        (feature(CENTER, radius_m=-3), "radius, -3"),
        (feature(None, name="X"), "X, with no usable outline"),
        (collection(feature(), properties={"exceededTransferLimit": True}), "cut short"),
        ('{"features": [', "not valid JSON"),
        ("", "is empty"),
        ("[" * 5000, "nested"),
        (kml("<NetworkLink/>"), "follows no link"),
        (kml("<Placemark>"), "not valid KML"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]>' + kml(""), "entities"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(save, content, said):
    with pytest.raises(InputError, match=f"--no-fly .*zones.json .*{said}"):
        read(save(content))


WORDS = (
    "type features geometry geometries coordinates properties crs name layer extent radius center "
    "horizontalProjection lower upper lowerReference uom floor ceiling_m CEILING UNIT Feet AMSL "
    "applicability restriction Polygon MultiPolygon Point LineString Circle Feature FL50 1e999"
)
words = st.sampled_from(WORDS.split())
leaves = st.none() | st.booleans() | st.floats() | st.integers() | words | st.text(max_size=8)
values = st.recursive(
    leaves | st.sampled_from([SQUARE, CENTER, RING, [RING], 10**400]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=4),
    max_leaves=8,
)
tables = st.dictionaries(words, values, max_size=4)
rings = st.lists(st.sampled_from([*RING, [10, 50], [180, 90], [-180, -90], [0, 0]]), max_size=7)
geometries = st.builds(dict.__or__, st.sampled_from([SQUARE, CENTER]), tables) | st.builds(
    dict, type=st.just("Polygon"), coordinates=st.lists(rings, max_size=3)
)
documents = values | st.builds(
    lambda shape, fields: feature(shape) | {"properties": fields}, geometries, tables
)


def read_or_refuse(folder, text):
    (path := folder.getbasetemp() / "any.json").write_text(text, "utf-8")
    try:
        zones, _ = read(path)
    except InputError:
        return
    for zone in zones:
        assert zone.outline.is_valid
        assert zone.floor_m < INF
        assert zone.ceiling_m > 0


@settings(max_examples=100)
@given(documents)
def test_any_json_gives_zones_or_a_message(tmp_path_factory, document):
    read_or_refuse(tmp_path_factory, json.dumps(document))


@settings(max_examples=100)
@given(st.integers(0, 330), st.integers(0, 30), st.text("<>/, -.09enaif&", max_size=4))
def test_any_damaged_kml_gives_zones_or_a_message(tmp_path_factory, at, cut, patch):
    text = kml(f"<Placemark>{kml_polygon(5)}</Placemark>")
    read_or_refuse(tmp_path_factory, text[:at] + patch + text[at + cut :])
