"""A download that is not whole is refused, and a format that is not read is named."""

import json
import zipfile
from pathlib import Path

import geopandas as gpd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.settings import Inputs
from geoplan.settings.options import FILE_INPUTS

FAULTS = Path(__file__).parent / "faults"
HOUSES = gpd.GeoDataFrame(
    {"height": range(1, 401)},
    geometry=[shapely.box(4 + n / 1e3, 52, 4.0005 + n / 1e3, 52.0005) for n in range(400)],
    crs=4326,
)
FEATURES = json.loads(HOUSES.to_json())["features"] * 3  # Longer than the ends that are read.
NEXT = [{"rel": "self"}, {"rel": "next", "href": "items?offset=4"}]


def files(path, setting="buildings"):
    return Source(setting, path).files()


def reply(path, before=None, after=None, encoding="utf-8"):
    whole = {"type": "FeatureCollection", **(before or {}), "features": FEATURES, **(after or {})}
    path.write_text(json.dumps(whole), encoding)
    return path


@pytest.mark.parametrize(
    ("option", "name"),
    [
        ("--buildings", "buildings_arcgis.geojson"),
        ("--buildings", "buildings_ogcapi.geojson"),
        ("--buildings", "timed_out.osm"),
        ("--no-fly", "zones_ogcapi.geojson"),
        ("--users", "zones_ogcapi.geojson"),
        ("--exclude", "zones_ogcapi.geojson"),
    ],
)
def test_a_reply_that_was_cut_short_is_refused(run, option, name):
    done = run("inspect", "--area", "3.999,51.999,4.003,52.002", option, FAULTS / "partial" / name)
    assert done.exit_code == 2
    assert "partial download" in done.stderr


@pytest.mark.parametrize("side", ["before", "after"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "marks",
    [
        {"exceededTransferLimit": True},
        {"properties": {"exceededTransferLimit": True}},
        {"numberMatched": 5000, "numberReturned": 1200},
        {"totalFeatures": 5000, "numberReturned": 1200},
        {"links": NEXT, "crs": None},
    ],
)
def test_each_mark_is_found_at_either_end(tmp_path, side, encoding, marks):
    with pytest.raises(InputError, match="partial download"):
        files(reply(tmp_path / "a.json", encoding=encoding, **{side: marks}))


@pytest.mark.parametrize(
    "marks",
    [
        {"exceededTransferLimit": False},
        {"numberMatched": 1200, "numberReturned": 1200, "links": NEXT},
        {"totalFeatures": "unknown", "numberReturned": 1200},
        {"remark": "No errors were found"},
    ],
)
def test_a_whole_reply_passes(tmp_path, marks):
    assert files(reply(tmp_path / "a.json", after=marks)) == [tmp_path / "a.json"]


def test_the_words_of_a_feature_are_no_mark(tmp_path):
    last = {**FEATURES[0], "links": NEXT, "properties": {"a": [1], "exceededTransferLimit": True}}
    (path := tmp_path / "a.json").write_text(json.dumps({"features": [last, *FEATURES, last]}))
    assert files(path) == [path]


def test_every_page_of_a_reply_is_whole(tmp_path):
    def page(name, number):
        return reply(tmp_path / name, {"page": number, "numberMatched": 3600})

    pages = [page("1.geojson", 1), page("2.geojson", 2), page("2 (1).geojson", 2)]
    with pytest.raises(InputError, match=r"holds 1\.geojson.*1,200 of 3,600"):
        files(tmp_path)
    pages.append(page("3.geojson", 3))
    assert len(files(tmp_path)) == 4
    assert Source("buildings", pages[0], Inputs(buildings=tuple(pages))).files() == pages[:1]


@pytest.mark.parametrize(
    "marks", ['numberMatched="9" numberReturned="2"', 'numberMatched="unknown" next="page2"']
)
def test_one_page_of_a_wfs(tmp_path, marks):
    text = (FAULTS / "other/first.gml").read_text().replace("xmlns:a=", f"{marks} xmlns:a=")
    (tmp_path / "a.gml").write_text(text)
    with pytest.raises(InputError, match="partial download"):
        files(tmp_path / "a.gml")


@pytest.mark.parametrize(
    ("name", "cut"),
    [(f"a.{end}",) * 2 for end in ("gpkg", "shp", "parquet", "gml", "kml", "geojson", "fgb")]
    + [("a.shp", "a.dbf")],
)
def test_a_file_that_ends_early_is_refused(run, tmp_path, name, cut):
    if name.endswith("parquet"):
        HOUSES.to_parquet(tmp_path / name)
    else:
        HOUSES.to_file(tmp_path / name, driver="KML" if name.endswith("kml") else None)
    assert files(tmp_path / name) == [tmp_path / name]
    data = (tmp_path / cut).read_bytes()
    (tmp_path / cut).write_bytes(data[:-20])
    done = run("inspect", "--buildings", name, "--area", "4,52,4.003,52.002")
    assert done.exit_code == 2
    assert "cut short" in done.stderr


def test_a_pbf_that_ends_early_is_refused(test_data, tmp_path):
    whole = test_data / "as_found/Helsinki.osm.pbf"
    assert files(whole) == [whole]
    (tmp_path / "a.osm.pbf").write_bytes(whole.read_bytes()[:-1000])
    with pytest.raises(InputError, match="cut short"):
        files(tmp_path / "a.osm.pbf")


@pytest.mark.parametrize("setting", FILE_INPUTS)
def test_a_browsers_unfinished_file(tmp_path, setting):
    (tmp_path / "a.gpkg.crdownload").write_bytes(b"x")
    with pytest.raises(InputError, match="unfinished"):
        files(tmp_path / "a.gpkg.crdownload", setting)


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [
        ("a.dwg", b"AC1032\0\0", "AutoCAD"),
        ("a.ifc", b"ISO-10303-21;", "IFC.*CityJSON"),
        ("a.obj", b"v 0 0 0", "3D mesh"),
        ("tileset.json", b'{"asset": {}, "geometricError": 9}', "3D Tiles"),
        ("a.osm.bz2", b"BZh91AY&SY", "bzip2.*Unpack"),
        ("a.7z", b"7z\xbc\xaf'\x1c", "7-Zip"),
        ("a.e57", b"ASTM-E57", "pdal translate"),
        ("a.tif", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
        ("a.geojson", b"<!DOCTYPE html><html>", "web page"),
        ("a.geojson", b'{"error": {"code": 400}}', "server's error"),
        ("a.qgz", b"PK", "QGIS"),
    ],
)
@pytest.mark.parametrize("option", ["--buildings", "--dtm", "--no-fly"])
def test_a_format_that_is_not_read_is_named(run, tmp_path, name, data, words, option):
    (tmp_path / name).write_bytes(data)
    done = run("inspect", "--area", "4,52,4.003,52.002", option, name)
    assert done.exit_code == 2
    with pytest.raises(InputError, match=words) as error:
        files(tmp_path / name, option[2:].replace("-", "_"))
    assert str(error.value) in done.stderr


def test_unread_data_beside_other_files_is_named_and_a_manual_is_not(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name, text in {"a.geojson": "{}", "b.dwg": "", "readme.pdf": "%PDF-"}.items():
            archive.writestr(name, text)
    source = Source("buildings", tmp_path / "a.zip")
    assert [file.name for file in source.files()] == ["a.geojson"]
    (warning,) = source.warnings
    assert "b.dwg, which is an AutoCAD drawing" in warning


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("padding", [0, 100_000])
def test_no_xml_may_declare_entities(tmp_path, encoding, padding):
    text = f'<!--{" " * padding}--><!DOCTYPE osm [<!ENTITY a "b">]><osm>&a;</osm>'
    (tmp_path / "a.osm").write_text(text, encoding)
    with pytest.raises(InputError, match="declares XML entities"):
        files(tmp_path / "a.osm")


STARTS = [b"", b"{", b'{"features":[', b"<osm>", b"PAR1", b"\0\0'\n", b"SQLite format 3\0"]


@given(
    st.sampled_from([*STARTS, b"\0\0\0\r\n\tOSMHeader", b"fgb\x03fgb\0"]), st.binary(max_size=120)
)
def test_any_bytes_pass_or_are_refused(tmp_path, start, rest):
    (path := tmp_path / "a.dbf").write_bytes(start + rest)
    try:
        found = files(path)
    except InputError as error:
        found = [path] if str(path) in str(error) else []
    assert found == [path]
