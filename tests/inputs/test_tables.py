import contextlib
import zipfile

import openpyxl
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoplan._runtime.feedback import Warnings
from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.files.text import decode
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.angles import angle
from geoplan.inputs.tables.numbers import readings
from geoplan.inputs.tables.spreadsheet import read_table_points
from geoplan.inputs.users import read_users
from geoplan.settings import Inputs

CLEAN = "id,lon,lat,people\nCafé,10.5,50.25,1200\n007,-3.125,40,3\n"
GERMAN = "id;lon;lat;people\nCafé;10,5;50,25;1.200\n007;-3,125;40;3\n"


def read(folder, data, name="users.csv", **settings):
    if data is not None:
        (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    warnings = Warnings()
    users = read_users(Source("users", folder / name, Inputs(**settings), warnings))
    xy = users.features.get_coordinates().to_numpy().tolist()
    return (users.ids, xy, users.people.tolist()), warnings


EXPECTED = (["Café", "007"], [[10.5, 50.25], [-3.125, 40]], [1200, 3])
FORMS = {
    **{code: CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "spaced thousands": GERMAN.replace("1.200", "1\u202f200"),
    "quoted thousands": CLEAN.replace("1200", '"1,200"'),
    "sep line": "sep=;\n" + GERMAN,
    "title": "Users by lon and lat\nExported: today, 5 pm\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n \n"),
    "spellings": CLEAN.replace("id,lon,lat,people", "ID , Longitude (°E),GPS_LAT,Population"),
    "units row": CLEAN.replace("people\n", "people\n,deg,deg,\n"),
    "minutes": CLEAN.replace("10.5,50.25", "10°30'E,N 50°15'").replace("-3.125", "3°7′30″W"),
    "wkt": "id,WKT,people\nCafé,POINT (10.5 50.25),1200\n007,POINT (-3.125 40),3\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_like_the_clean_one(tmp_path, form):
    assert read(tmp_path, FORMS[form]) == (EXPECTED, [])


def test_an_assumed_code_page_is_stated(tmp_path):
    found, warnings = read(tmp_path, GERMAN.encode("cp1252"))
    assert found == EXPECTED
    assert "read as cp1252" in warnings[0]
    found, warnings = read(tmp_path, "id,x,y\nŁódź,1,2".encode("cp1250"), encoding="cp1250")
    assert (found[0], warnings) == (["Łódź"], [])


def test_other_scripts_and_stray_bytes():
    russian = "имя,lon,lat\nКрасная площадь,1,2\nБольшой театр,3,4\nПарк культуры,5,6\n"
    assert decode(russian.encode("cp1251")).text == russian
    assert decode("Müller Söhne École ".encode() + b"caf\xe9").text == "Müller Söhne École café"


def test_totals_and_notes_are_left_out_aloud(tmp_path):
    found, warnings = read(tmp_path, CLEAN + "Total,7.375,90.25,1203\nSource: census\n")
    assert found == EXPECTED
    assert "2 rows" in warnings[0]
    assert "line 4" in warnings[0]


def test_an_ambiguous_number_needs_the_decimal_option(tmp_path):
    text = "x;y;people\n10;50;1,200\n"
    with pytest.raises(InputError, match=r"line 2 has people '1,200'.*--decimal"):
        read(tmp_path, text)
    assert read(tmp_path, text, decimal=",")[0][2] == [1.2]
    assert read(tmp_path, text, decimal=".")[0][2] == [1200]


def test_workbook_sheets_and_archives(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    rows = [["Crowd"], [], ["id", "lon", "lat", "people"], ["Café", 10.5, 50.25, 1200]]
    for title in ("Day", "Night"):
        sheet = book.create_sheet(title)
        for row in [*rows, ["007", "-3,125", 40, 3 if title == "Day" else 9]]:
            sheet.append(row)
    book.save(tmp_path / "u.xlsx")
    assert read(tmp_path, None, "u.xlsx", users_layer="day") == (EXPECTED, [])
    with pytest.raises(InputError, match=r"Day, Night.*--users-layer"):
        read(tmp_path, None, "u.xlsx")
    with zipfile.ZipFile(tmp_path / "u.zip", "w") as archive:
        archive.writestr("users.csv", CLEAN)
        archive.writestr("README.txt", "About")
    assert read(tmp_path, None, "u.zip") == (EXPECTED, [])


def test_named_columns_in_a_projected_crs(tmp_path):
    (tmp_path / "t.csv").write_text("R;H\n500.000,5;5.538.630\n")
    settings, crs = Inputs(x_column="r", y_column="h", users_crs="EPSG:32632"), pyproj.CRS(32632)
    table = read_table_points(Source("users", tmp_path / "t.csv", settings))
    assert table.get_coordinates().to_numpy().tolist() == [[500_000.5, 5_538_630]]
    assert table.crs == crs


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("", {}, "is empty"),
        ("lon,lat\n", {}, "no row"),
        ("a,b\n1,2\n", {}, "--x-column and --y-column"),
        ("lon,lat\n10,5,50,2\n", {}, "line 2 has 4 cells under 2"),
        ("lon,lat\n10,\n", {}, "line 2 has lat ''"),
        ("lon,lat\n1,2\nabout 10,50\n", {}, "line 3 has lon 'about 10'"),
        ('lon,lat,name\n1,2,"open\n3,4,b\n', {}, "line 2 has a quotation mark"),
        ("x,y\n500000,5538630\n", {}, "--users-crs"),
        ("lon,lat,people\n1,2,-1\n", {}, "0 or more"),
        ("lon,lat,people,pop\n1,2,3,4\n", {}, "--weight-column"),
        ("lon,lat,rate (Hz)\n1,2,3\n", {}, "unknown unit"),
        (CLEAN, {"weight_column": "peple"}, "Did you mean people"),
        (CLEAN, {"encoding": "klingon"}, "--encoding klingon"),
    ],
)
def test_refusals(tmp_path, text, settings, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, **settings)


def test_too_many_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_USERS", 10)
    for rows in (11, 1000):
        with pytest.raises(InputError, match="the limit is 10"):
            read(tmp_path, "lon,lat\n" + "1,2\n" * rows)


@given(st.integers(-(10**11), 10**11))
def test_grouped_numbers_round_trip(cents):
    english = f"{cents / 100:,.2f}"
    assert readings(english) == {".": cents / 100}
    assert readings(english.translate(str.maketrans(",.", ".,"))) == {",": cents / 100}


CELLS = st.sampled_from(
    ["1", "2.5", "2,5", "1.200", "", "nan", "1e999", '"', "Total", "POINT (1 2)", "POINT EMPTY"]
) | st.text(max_size=4)
NAMES = st.sampled_from(["id", "lon", "people", "rate", "geometry", "", "density"])


@given(st.sampled_from(["lon,lat", "wkt"]), st.lists(NAMES, max_size=3), st.data())
def test_no_table_ends_in_a_traceback(tmp_path, place, names, data):
    head = place.split(",") + names
    row = st.lists(CELLS, min_size=len(names), max_size=len(head))
    start = data.draw(st.sampled_from([[], ["1", "2"], ["POINT (1 2)"]]))
    rows = [head] + [start + cells for cells in data.draw(st.lists(row, max_size=4))]
    with contextlib.suppress(InputError):
        read(tmp_path, "\n".join(map(";".join, rows)))


@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"lon,lat\n1,2\n"]), st.binary())
def test_no_bytes_end_in_a_traceback(tmp_path, start, rest):
    angle(decode(rest).text)
    with contextlib.suppress(InputError):
        read(tmp_path, start + rest)
