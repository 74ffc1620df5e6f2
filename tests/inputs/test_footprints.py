import json

import pytest
import shapely

from geoplan.city.frame import local_crs
from geoplan.inputs.buildings.columns import IS_POINT, is_part
from geoplan.inputs.buildings.footprints import Footprints, read_footprints, with_heights
from geoplan.inputs.sources import Source
from geoplan.settings import Inputs
from tests.builders import layer, lonlat

PODIUM, TOWER = shapely.box(0, 0, 40, 40), shapely.box(10, 10, 20, 20)
AROUND = PODIUM - TOWER


def read(value, **settings):
    source = Source("buildings", value, Inputs(**settings))
    footprints = read_footprints(source, None)
    local = footprints.to_crs(local_crs(*footprints[:1].to_crs(4326).total_bounds[:2]))
    return with_heights([Footprints(source, local)]), " ".join(source.warnings)


def bodies(rows):
    return sorted(zip(rows["height_m"], rows.area.round(), strict=True))


def test_only_buildings_are_kept():
    shapes = [shapely.box(50 * i, 0, 50 * i + 10, 10) for i in range(6)] + [shapely.Point(0, 0)]
    rows, told = read(
        layer(
            shapes,
            building=["yes", "no", None, None, None, "yes", "yes"],
            height=[1, 2, None, 4, 5, 6, 7],
            natural=[None, None, None, "scrub", None, None, None],
            location=[None] * 5 + ["underground", None],
        )
    )
    assert rows["height_m"].tolist() == [1, 5]
    assert all(count in told for count in ("1 feature", "3 polygons", "1 underground"))


def test_duplicates_keep_the_tallest_and_overlaps_stay():
    rows, told = read(layer([TOWER, TOWER, TOWER, PODIUM], height=[None, 30, 20, 9]))
    assert bodies(rows) == [(9, 1600), (30, 100)]
    assert "2 duplicate" in told


def test_a_multipolygon_is_one_building():
    rows, _ = read(layer([shapely.MultiPolygon([TOWER, shapely.box(0, 0, 5, 5)])], height=[9]))
    assert (bodies(rows), rows.index.nunique()) == ([(9, 25), (9, 100)], 1)


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([(TOWER, 90), (AROUND, 10)], [(10, 1500), (90, 100)]),
        ([(TOWER, None), (AROUND, 10)], [(10, 1500), (90, 100)]),
        ([(TOWER, 90)], [(90, 100), (90, 1500)]),
        ([(PODIUM, 10)], [(10, 1600), (90, 1600)]),
    ],
)
def test_parts_replace_an_outline_only_where_they_account_for_it(parts, expected):
    shapes, heights = zip((PODIUM, 90), *parts, strict=True)
    tags = [{"building": "yes"}] + [{"building:part": "yes"}] * len(parts)
    rows, _ = read(layer(shapes, height=heights, tags=tags))
    assert (bodies(rows), rows.index.nunique()) == (expected, 1)


def test_osm_xml_and_overpass_json(tmp_path):
    corners = [lonlat(*xy) for shape in (PODIUM, TOWER) for xy in shape.exterior.coords[:4]]
    nodes = [{"type": "node", "id": 9 - i, "lon": x, "lat": y} for i, (x, y) in enumerate(corners)]
    ways = {1: [9, 8, 7], 2: [7, 6, 9], 3: [5, 4, 3, 2, 5], 4: [5, 4, 3, 2, 5]}
    roles = {1: "outer", 2: "outer", 3: "inner"}
    block = {"type": "multipolygon", "building": "yes", "height": "12 m"}
    part = {"building:part": "yes", "building:levels": "10"}

    def tagged(tags):
        return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())

    xml = "".join('<node id="{id}" lon="{lon}" lat="{lat}"/>'.format(**node) for node in nodes)
    for key, refs in ways.items():
        line = "".join(f'<nd ref="{ref}"/>' for ref in refs)
        xml += f'<way id="{key}">{line}{tagged(part) * (key == 4)}</way>'
    xml += '<relation id="1">'
    xml += "".join(f'<member type="way" ref="{key}" role="{roles[key]}"/>' for key in roles)
    (tmp_path / "a.osm").write_text(f'<osm version="0.6">{xml}{tagged(block)}</relation></osm>')
    members = [{"type": "way", "ref": key} for key in roles]
    elements = [
        *nodes,
        *({"type": "way", "id": k, "nodes": ways[k], "tags": part if k == 4 else {}} for k in ways),
        {"type": "relation", "id": 1, "members": members, "tags": block},
    ]
    (tmp_path / "a.json").write_text(json.dumps({"elements": elements}))
    for name in ("a.osm", "a.json"):
        rows, _ = read(tmp_path / name)
        assert rows["height_m"].sort_values().tolist() == [12, 30]
        assert sorted(rows.area) == pytest.approx([100, 1500], abs=1)


@pytest.mark.parametrize("kind", ["Solid", "MultiSurface"])
def test_cityjson_parts_rise_from_their_buildings_base(tmp_path, kind):
    square = [(0, 0), (100, 0), (100, 100), (0, 100)]
    vertices = [[x, y, z] for z in (0, 80, 200) for x, y in square]
    vertices[8:] = [[x // 2, y // 2, z] for x, y, z in vertices[8:]]

    def body(*faces):
        shell = [[face] for face in faces]
        shape = {"type": kind, "lod": "1.2", "boundaries": [shell] if kind == "Solid" else shell}
        return {"type": "BuildingPart", "parents": ["house"], "geometry": [shape]}

    city = {
        "type": "CityJSON",
        "metadata": {"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/7415"},
        "transform": {"scale": [0.1] * 3, "translate": [155000, 463000, 30]},
        "vertices": vertices,
        "CityObjects": {
            "low": body([0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4]),
            "house": {"type": "Building", "children": ["low", "high"]},
            "high": body([8, 9, 10, 11], [4, 9, 8]),
            "road": body([0, 1, 2, 3]) | {"type": "Road"},
        },
    }
    (tmp_path / "a.json").write_text(json.dumps(city))
    rows, _ = read(tmp_path / "a.json")
    assert (bodies(rows), rows.index.nunique()) == ([(8, 100), (20, 25)], 1)


def test_a_city_of_towers_is_not_taken_for_feet(test_data):
    rows, told = read(test_data / "cities/midtown/buildings.gpkg")
    assert (rows.index.nunique(), rows["height_m"].max()) == (7738, pytest.approx(443.2))
    assert "feet" not in told


def test_helsinki_despite_rings_of_two_points(test_data):
    source = Source("buildings", test_data / "as_found/Helsinki.osm.pbf")
    footprints = read_footprints(source, None)
    outlines = set(footprints.index[~is_part(footprints) & ~footprints[IS_POINT].to_numpy(bool)])
    # Of the 494 tagged as buildings, 12 have too few nodes in the extract to enclose any ground.
    assert len(outlines) == 494 - 12
    rows, _ = read(source.value)
    assert outlines <= set(rows.index)
    assert (
        len(set(rows.index[rows["is_building"]]) - outlines) == 2
    )  # Parts that lie in no outline.
    assert 12.13 in rows["height_m"].tolist()
