import gzip
import json
import sys
import zipfile
from functools import partial

import geopandas as gpd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from geoplan._runtime.feedback import Warnings
from geoplan.errors import InputError
from geoplan.inputs.formats import LayerRequest
from geoplan.inputs.sources import Source, Window
from geoplan.inputs.vector import polygon_parts, read_layer, read_outline
from geoplan.settings import Inputs
from tests.builders import METERS, layer

RING = [[10, 50], [10.5, 50], [10.5, 50.5], [10, 50.5], [10, 50]]
SQUARE = {"type": "Polygon", "coordinates": [RING]}
FEATURE = {"type": "Feature", "id": "007", "properties": {"name": "Café"}, "geometry": SQUARE}
ONE = json.dumps(FEATURE, ensure_ascii=False)
TWO = f'{{"type": "FeatureCollection", "features": [{ONE}, {ONE}]}}'
ROW = layer([shapely.box(x, 0, x + 10, 10) for x in range(0, 5000, 1000)], height=[1, 2, 3, 4, 5])


def read(path, setting="buildings", warnings=None, **keywords):
    warnings = Warnings() if warnings is None else warnings
    return read_layer(LayerRequest(Source(setting, path, warnings=warnings), **keywords))


def saved(folder, document):
    (path := folder / "a.geojson").write_text(json.dumps(document))
    return path


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.geojson", TWO.encode()),
        ("a.geojson", TWO.encode("utf-8-sig")),
        ("a.geojson", TWO.encode("utf-16")),
        ("a.geojson", TWO.encode("cp1252")),
        ("a.json", f"[{ONE}, {ONE}]".encode()),
        ("a.txt", f"{ONE}\r\n\r\n{ONE}\r\n".encode()),
        ("a.geojsons", f"\x1e{ONE}\n\x1e{ONE}\n".encode()),
        ("a.csv.gz", gzip.compress(f"{ONE}\n{ONE}\n".encode(), mtime=0)),
    ],
    ids=range(8),
)
def test_forms_of_geojson(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    frame = read(tmp_path / name)
    assert frame[["id", "name"]].to_numpy().tolist() == [["007", "Café"]] * 2
    assert frame.total_bounds.tolist() == [10, 50, 10.5, 50.5]
    assert frame.crs == "EPSG:4326"


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.fgb", "a.gdb", "a.parquet", "b.parquet"])
def test_a_window_is_all_that_counts_against_the_limit(tmp_path, name):
    path = tmp_path / name
    if name.endswith("parquet"):
        ROW.to_parquet(path, write_covering_bbox=name == "b.parquet", row_group_size=2)
    else:
        ROW.astype({"height": float}).to_file(path, driver="OpenFileGDB" if "gdb" in name else None)
    assert len(read(path)) == 5
    limited = partial(read, path, max_features=2)
    assert sorted(limited(window=Window(METERS, (900, -5, 2100, 5)))["height"]) == [2, 3]
    assert limited(window=Window(METERS, (0, 900, 10, 990))).empty
    for window in (None, Window(METERS, (0, 0, 5000, 5))):
        with pytest.raises(InputError, match="the limit is 2"):
            limited(window=window)


def test_the_building_layer_is_found_or_asked_for(tmp_path):
    path = tmp_path / "city.gpkg"
    ROW.set_geometry(ROW.centroid).to_file(path, layer="trees")
    ROW[:2].to_file(path, layer="parks")
    assert len(read(path)) == 2
    ROW[:3].to_file(path, layer="lots")
    with pytest.raises(InputError, match=r"trees, parks, lots.*--layer"):
        read(path)
    assert len(read(path, layer="LOTS")) == 3
    ROW[:4].to_file(path, layer="Buildings_2024")
    assert len(read(path)) == 4
    with pytest.raises(InputError, match="no layer 'houses'"):
        read(path, layer="houses")


def test_kmz_folders_are_one_layer_and_keep_z(tmp_path):
    folder = (
        "<Folder><Placemark><Point><coordinates>10,50,{}</coordinates></Point></Placemark></Folder>"
    )
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        body = folder.format(30) + folder.format(40)
        archive.writestr(
            "doc.kml",
            f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>',
        )
    assert read(tmp_path / "a.kmz", "sites").geometry.z.tolist() == [30, 40]


@pytest.mark.parametrize(
    ("setting", "option"),
    [("buildings", "--buildings-crs"), ("no_fly", "--area-crs"), ("launch_sites", "--sites-crs")],
)
def test_a_missing_crs_names_its_option(tmp_path, setting, option):
    path = saved(tmp_path, shapely.box(5000, 5000, 5010, 5010).__geo_interface__)
    with pytest.raises(InputError, match=option):
        read(path, setting)
    source = Source(setting, path, Inputs(**{option[2:].replace("-", "_"): METERS.to_wkt()}))
    assert read_outline(source, METERS).area == pytest.approx(100)


def test_a_fallback_does_not_override_a_named_crs(tmp_path):
    ROW.to_crs(3857).to_file(tmp_path / "a.geojson")
    source = Source("area", tmp_path / "a.geojson", Inputs(area_crs="EPSG:32632"))
    outline = read_outline(source, METERS)
    assert outline.area == pytest.approx(500)


def test_broken_rings_are_mended_or_counted(tmp_path):
    bow_tie = [[0, 0], [2, 2], [2, 0], [0, 2], [0, 0]]
    rings = [[RING[:-1]], [RING, RING[:2]], [bow_tie], [RING[:2]], [[[1, None]] * 4]]
    shapes = [{"type": "Polygon", "coordinates": each} for each in rings] + [None]
    warnings = Warnings()
    frame = read(saved(tmp_path, [{"geometry": shape} for shape in shapes]), warnings=warnings)
    assert shapely.area(polygon_parts(frame).geometry.to_numpy()).tolist() == [0.25, 0.25, 1, 1]
    assert "3 features" in warnings[0]


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.geojson", TWO[:-30], "cut short"),
        ("a.geojson", "", "is empty"),
        ("a.gpkg", "not a database", "cannot be read"),
        ("a.parquet", "PAR1 and no more", "cut short"),
        ("a.json", '{"elements": [], "remark": "runtime error"}', "partial"),
        ("a.json", '{"type": "LineString", "coordinates": [[37, -122], [38, -122]]}', "before lat"),
    ],
)
def test_bad_files_are_refused(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text, "utf-8")
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


KEYS = "type features geometry geometries coordinates properties crs elements CityObjects vertices"
KINDS = ["Feature", "Polygon", "MultiPolygon", "Point", "GeometryCollection", "CityJSON"]
JSON = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from([*KINDS, RING, SQUARE, FEATURE]),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(KEYS.split()), inner)
    ),
    max_leaves=10,
)


@given(kind=st.sampled_from(KINDS), key=st.sampled_from(KEYS.split()), value=JSON)
def test_any_json_is_read_or_refused(tmp_path, kind, key, value):
    for document in (value, FEATURE | {key: value}, {"type": kind, key: value}):
        try:
            frame = read(saved(tmp_path, document))
        except InputError:
            continue
        assert isinstance(frame, gpd.GeoDataFrame)
        assert polygon_parts(frame).is_valid.all()


def test_shift_jis_needs_its_encoding(tmp_path):
    (path := tmp_path / "a.geojson").write_bytes(ONE.replace("Café", "表示").encode("cp932"))
    with pytest.raises(InputError, match="--encoding"):
        read(path)
    assert read(path, encoding="cp932")["name"].tolist() == ["表示"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no line break in a name")
@pytest.mark.parametrize(
    ("name", "cause"), [("a\nb", "a line break"), ("urgent!/ab", "a !"), ("a;b", "a ;")]
)
def test_a_path_that_gdal_would_not_be_given_whole_is_explained(tmp_path, name, cause):
    houses, path = layer([shapely.box(0, 0, 9, 9)]), tmp_path / f"{name}.gpkg"
    path.parent.mkdir(exist_ok=True)
    houses.to_file(tmp_path / "ab.gpkg")  # What the first name would silently open.
    path.write_bytes((tmp_path / "ab.gpkg").read_bytes())
    with pytest.raises(InputError, match=f"has {cause} in its path.*Rename"):
        read(path)
    path.with_suffix(".geojson").write_text(houses.to_json(to_wgs84=True))
    assert len(read(path.with_suffix(".geojson"))) == 1
