"""No obstacle is lower than its data says: 3DBAG in its forms, and towers and masts."""

import json
from pathlib import Path

import geopandas as gpd
import pytest
import shapely

from geoplan.errors import InputError
from tests.builders import layer
from tests.inputs.city_models import block, city_json, heights, prism, read, saved

FAULTS = Path(__file__).parent / "faults" / "heights"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("3dbag_tile.gpkg", [12] * 10 + [150]),
        ("ground18.city.json", [9, 9, 9]),
        ("lat_first.city.json", [30]),
        ("structures.city.json", [20, 20, 75, 90, 110]),
        ("spire.geojson", [10, 47]),
        ("parts.gml", [6, 9]),
        ("part.geojson", [10.2] * 3),
    ],
)
def test_heights_as_published(tmp_path, name, expected):
    (tmp_path / name).write_bytes((FAULTS / name).read_bytes())
    assert heights(tmp_path / name) == expected
    assert "unused" not in read(tmp_path / name)[1]


PODIUM, TOWER = shapely.box(0, 0, 20, 10), shapely.box(20, 0, 30, 10)


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize(
    ("chosen", "expected"),
    [(None, [9, 11, 90]), ("pand", [9, 11, 90]), ("lod12_2d", [9, 90]), ("LOD22_3D", [9, 90])],
)
def test_a_3dbag_tile(tmp_path, chosen, expected, is_old):
    whole, new = PODIUM | TOWER, shapely.box(50, 0, 60, 10)
    body = shapely.MultiPolygon([shapely.Polygon(face[0]) for face in prism(whole, 20, 110)])
    ground, roof = ("h_maaiveld", "h_dak_max") if is_old else ("b3_h_maaiveld", "b3_h_max")
    layers = {
        "pand": layer([whole, new], identificatie=["a", "b"], b3_bouwlagen=[2, 3], **{ground: 20}),
        "lod12_2d": layer([whole], identificatie=["a"], **{roof: [110]}),
        "lod22_2d": layer([PODIUM, TOWER], identificatie=["a", "a"], **{roof: [31, 104]}),
        "lod22_3d": layer([body], identificatie=["a"]),
    }
    for name, table in layers.items():
        table = table.drop(columns="identificatie") if is_old else table
        table.to_file(tmp_path / "a.gpkg", layer=name)
    city, _, account = read(tmp_path / "a.gpkg", layer=chosen)
    assert (sorted(city.buildings["height_m"]), account["kept"]) == (expected, 2)
    layers["lod22_3d"].to_file(tmp_path / "alone.gpkg")
    assert heights(tmp_path / "alone.gpkg") == [90]


def test_3dbag_without_its_roofs_is_flagged(tmp_path):
    gpd.read_file(FAULTS / "3dbag_tile.gpkg", layer="pand").to_file(tmp_path / "a.gpkg")
    assert "not its roofs" in read(tmp_path / "a.gpkg")[1]


def test_3dbag_sequences_and_replies(tmp_path):
    surveyed = {"attributes": {"b3_h_dak_max": 48, "b3_h_maaiveld": 18}}
    model = city_json(("Building", block(0, 18, 27), surveyed))
    head = model | {"CityObjects": {}, "vertices": []}
    feature = {key: model[key] for key in ("CityObjects", "vertices")} | {"type": "CityJSONFeature"}
    for form in (
        f"{json.dumps(head)}\n{json.dumps(feature)}\n",
        {"type": "FeatureCollection", "features": [feature], "metadata": head},
        {"feature": feature, "id": "0", "metadata": head},
    ):
        assert heights(saved(tmp_path, form, "a.json")) == [30]


def town(folder, *features, crs=4326):
    """Save a house of 8 m with some features, each a shape and its tags."""
    shapes, tags = zip((PODIUM, {"building": "yes", "height": "8"}), *features, strict=True)
    layer(shapes, tags=list(map(json.dumps, tags))).to_crs(crs).to_file(folder / "a.gpkg")
    return folder / "a.gpkg"


BESIDE, INSIDE = shapely.Point(60, 5), shapely.Point(5, 5)


@pytest.mark.parametrize(
    ("shape", "tags", "height_m", "assumed"),
    [
        (BESIDE, {"man_made": "mast", "height": "95 m"}, 95, False),
        (BESIDE, {"man_made": "chimney"}, 80, True),
        (BESIDE, {"power": "tower"}, 50, True),
        (BESIDE, {"generator:source": "wind", "height:hub": 90, "rotor:diameter": 80}, 130, False),
        (TOWER, {"man_made": "water_tower", "amenity": "cafe", "building": "no"}, 45, True),
        (TOWER, {"man_made": "tower", "building": "yes"}, 50, True),
        (shapely.LineString([(40, 0), (60, 0)]), {"man_made": "crane", "height": "40"}, 40, False),
        (INSIDE, {"man_made": "mast", "height": "6"}, 14, False),
        (INSIDE, {"man_made": "mast", "height": "20", "location": "roof"}, 28, False),
    ],
)
def test_structures_are_obstacles(tmp_path, shape, tags, height_m, assumed):
    tree = (shapely.Point(90, 0), {"natural": "tree", "height": "25"})
    rows = read(town(tmp_path, (shape, tags), tree), default_height_m=5)[0].buildings
    found = sorted(zip(rows["height_m"], rows["height_assumed"], strict=True))
    assert found == [(8, False), (height_m, assumed)]


@pytest.mark.parametrize("crs", [4326, 3857, 32632])
def test_a_point_gets_its_stated_width(tmp_path, crs):
    rows = read(town(tmp_path, (BESIDE, {"man_made": "silo", "diameter": 12}), crs=crs))[
        0
    ].buildings
    west, south, east, north = rows.geometry.iloc[-1].bounds
    assert (east - west, north - south) == pytest.approx((12, 12), abs=0.1)


def test_a_mast_lends_no_height_to_houses(tmp_path):
    mast = (BESIDE, {"man_made": "mast", "height": "95"})
    assert heights(town(tmp_path, mast, (TOWER, {"building": "yes"}))) == [8, 8, 95]
    layer([BESIDE, TOWER], man_made=["mast", None], height=[95, None]).to_file(tmp_path / "b.gpkg")
    with pytest.raises(InputError, match="1 building without a height"):
        read(tmp_path / "b.gpkg")


def test_a_file_of_only_masts(tmp_path):
    layer([BESIDE, INSIDE], man_made="mast", height=[95, None]).to_file(tmp_path / "a.gpkg")
    assert heights(tmp_path / "a.gpkg") == [50, 95]
