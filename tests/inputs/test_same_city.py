"""One city gives one result, whatever the format, unit and CRS that it comes in."""

import json

import numpy as np
import pytest
import shapely

import geoplan
from geoplan.city.frame import project
from tests.builders import METERS, grid, layer, random_blocks, write_raster
from tests.inputs.city_models import building, city_gml, city_json, prism, solid

UTM = "EPSG:32632"
WALL = layer([shapely.box(-10, -50, 10, 50)], height=[30.0])
RING = shapely.get_coordinates(WALL.to_crs(UTM).geometry).round(3).tolist()
# From 1.5 m up at x = -50, a line that grazes the near edge is this high at x = 50.
GRAZING_M = 1.5 + (30 - 1.5) * 100 / 40


def assert_the_wall_stands(path, **options):
    scene = geoplan.read_scene(path, **options)
    user, uav = project(np.array([[-50.0, 0], [50, 0]]), METERS, scene.crs)
    uavs = np.array([[*uav, GRAZING_M - 0.05], [*uav, GRAZING_M + 0.05]])
    assert scene.line_of_sight(np.array([[*user, 1.5]] * 2), uavs).tolist() == [False, True]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", UTM])
@pytest.mark.parametrize(("unit", "height"), [("m", 30), ("ft", 30 / 0.3048)])
def test_units_and_crs(tmp_path, crs, unit, height):
    WALL.assign(height=height).to_crs(crs).to_file(tmp_path / "b.gpkg")
    assert_the_wall_stands(tmp_path / "b.gpkg", height_unit=unit)


@pytest.mark.parametrize("crs", ["EPSG:4326", UTM])
def test_gml(tmp_path, crs):
    WALL.to_crs(crs).to_file(tmp_path / "b.gml")
    assert_the_wall_stands(tmp_path / "b.gml")


def test_csv_with_wkt(tmp_path):
    (tmp_path / "b.csv").write_text(f'the_geom,Height\n"{shapely.Polygon(RING).wkt}",30\n')
    assert_the_wall_stands(tmp_path / "b.csv", buildings_crs=UTM)


ESRI = {
    "geometryType": "esriGeometryPolygon",
    "spatialReference": {"wkid": 32632},
    "fields": [{"name": "HEIGHT", "type": "esriFieldTypeDouble"}],
    "features": [{"attributes": {"HEIGHT": 30}, "geometry": {"rings": [RING[::-1]]}}],
}
SHAPES = [{"type": "Polygon", "arcs": [[0]], "properties": {"height": 30}}]
TOPOLOGY = {
    "type": "Topology",
    "objects": {"b": {"type": "GeometryCollection", "geometries": SHAPES}},
    "arcs": [shapely.get_coordinates(WALL.to_crs(4326).geometry).tolist()],
}
CITY_HEAD = {
    "type": "CityJSON",
    "transform": {"scale": [0.001] * 3, "translate": [0, 0, 200]},
    "metadata": {"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/32632"},
}
SOLID = {"type": "Solid", "lod": "1", "boundaries": [[[[3, 2, 1, 0]], [[4, 5, 6, 7]]]]}
CITY_FEATURE = {
    "type": "CityJSONFeature",
    "CityObjects": {"a": {"type": "Building", "geometry": [SOLID]}},
    "vertices": [[round(x * 1e3), round(y * 1e3), z] for z in (0, 30_000) for x, y in RING[:4]],
}


@pytest.mark.parametrize(
    ("name", "documents"),
    [("b.json", [ESRI]), ("b.topojson", [TOPOLOGY]), ("b.city.jsonl", [CITY_HEAD, CITY_FEATURE])],
)
def test_json_dialects(tmp_path, name, documents):
    (tmp_path / name).write_text("\n".join(map(json.dumps, documents)))
    assert_the_wall_stands(tmp_path / name)


@pytest.mark.parametrize("slope", [0, 0.2])
def test_geopackage_citygml_and_cityjson_give_the_same_sight(tmp_path, slope):
    outlines, heights = zip(*random_blocks(3, count=15, half_m=100), strict=True)
    blocks = layer(outlines, height=np.add(heights, 5))
    blocks.to_crs(UTM).to_file(tmp_path / "b.gpkg")
    bodies = [
        prism(shape, 200 + slope * own.bounds[0], 200 + slope * own.centroid.x + height)
        for shape, own, height in zip(
            blocks.to_crs(UTM).geometry, outlines, blocks["height"], strict=True
        )
    ]
    (tmp_path / "b.gml").write_text(city_gml(*(building(solid(faces)) for faces in bodies)))
    (tmp_path / "b.json").write_text(json.dumps(city_json(*(("Building", b) for b in bodies))))
    dtm = write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 200 + slope * x, half_m=600))
    rng = np.random.default_rng(0)
    xy = rng.uniform(-120, 120, (2, 2000, 2))
    z = 200 + slope * xy[..., 0] + [np.full(2000, 1.5), rng.uniform(10, 120, 2000)]
    sights = []
    for name in ("b.gpkg", "b.gml", "b.json"):
        scene = geoplan.read_scene(tmp_path / name, dtm=dtm, height_reference="ground")
        ends = [np.column_stack([project(xy[i], METERS, scene.crs), z[i]]) for i in (0, 1)]
        sights.append(scene.line_of_sight(*ends).tolist())
    assert sights[0] == sights[1] == sights[2]
    assert 0.2 < np.mean(sights[0]) < 0.8
