import contextlib

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoplan.errors import InputError
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.angles import angle, position
from geoplan.inputs.tables.spreadsheet import read_table_points
from geoplan.settings import Inputs
from tests.inputs.typed import FAULTS, degrees, problem_of, remarks

SPOT = [-122.4105, 37.8006]


def read(folder, text, **settings):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    source = Source("users", folder / "t.csv", Inputs(**settings))
    return read_table_points(source).get_coordinates().to_numpy(), source.warnings


def one_cell(*cells, head="Location"):
    return "\n".join([f"id,{head}", *('a,"{}"'.format(c.replace('"', '""')) for c in cells)])


@pytest.mark.parametrize("file", ["one_cell", "mgrs", "degrees_minutes", "degrees_minutes_seconds"])
def test_typed_positions(tmp_path, file):
    area = (-122.413, 37.799, -122.407, 37.803)
    problem, _ = problem_of(tmp_path, area=area, users=FAULTS / f"columns/{file}.csv")
    np.testing.assert_allclose(degrees(problem, problem.demand.users.xyz), [SPOT], atol=3e-5)
    assert remarks(problem) == []


@pytest.mark.parametrize(
    "cell",
    [
        *("37.8006,-122.4105", "(37.8006, -122.4105)", "[-122.4105, 37.8006]", "37.8006 -122.4105"),
        *("37,8006; -122,4105", "37,8006, -122,4105", "37,8006,-122,4105", "37,8006 -122,4105"),
        *(
            "37.8006° N, 122.4105° W",
            "W122.4105 N37.8006",
            "37.8006N122.4105W",
            "37.8006/−122.4105",
        ),
        *("37°48'02.2\"N 122°24'37.8\"W", "N 37° 48.036′ W 122° 24.630′", "37 48.036 -122 24.630"),
        *("37 48 02.2 N 122 24 37.8 W", "37:48:02.2N 122:24:37.8W", "37-48-02.2N 122-24-37.8W"),
        *("374802.2N 1222437.8W", "3748.036N/12224.630W", "37d48m02.2sN 122d24m37.8sW"),
        *("lon: -122.4105, lat: 37.8006", '{"lat": 37.8006, "lng": -122.4105}'),
        *("geo:37.8006,-122.4105;u=35", "geo:0,0?q=37.8006,-122.4105(Gate)"),
        "POINT (-122.4105 37.8006)",
        "https://maps.example/maps?q=37.8006%2C-122.4105",
        "https://maps.example/place/Gate/@37.79,-122.42,17z/data=!3d37.8006!4d-122.4105",
        *("10SEG5189583855", "10s eg 51895 83855"),
    ],
)
def test_a_position_in_one_cell(tmp_path, cell):
    xy, warnings = read(tmp_path, one_cell(cell))
    np.testing.assert_allclose(xy, [SPOT], atol=3e-5)
    assert warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n37º48´2.2´´N,122º24´37.8´´W",
        "lat;lon\n37° 48,036';-122° 24,63'",
        "lon,lat\n37.8006 North,122.4105 West",
        "Latitude (°N),Longitude (°W)\n37.8006,122.4105",
        "lat_n,lon_w\n37.8006,-122.4105",
        "lat,N/S,lon,E/W\n37.8006,N,122.4105,W",
        "lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec\n37,48,2.2,-122,24,37.8",
        "lat,lon,side\n37.8006,-122.4105,E",
        "lat,lon\n#geo+lat,#geo+lon\n37.8006,-122.4105",
        "address,Location,GPS\n1 Main St,Gate 2,37.8006 -122.4105",
        'id,"Position (lat, lon)"\n1,"37.8006, -122.4105"',
    ],
)
def test_positions_across_columns(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text)[0], [SPOT], atol=3e-5)


def test_the_sign_of_zero_degrees():
    assert angle("-0 30").degrees == angle("0°30'W").degrees == -0.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n37 61.0,122 24", "line 2 has lat '37 61.0'"),
        ("lat,lon\n37.5 30,122 24", "has lat"),
        ("lat,lon\n-37.8 N,122.4 W", "has lat"),
        ("lat,lon\n37.8 N,122.4 O", "has lon"),
        ("lat,lon\n37.8 N,22.4 N", "Give a longitude"),
        ("lat,lon,name\nTBD,TBD,Gate\n1,2,Hall", "line 2 has lon 'TBD'"),
        (one_cell("37.8, -122.4", "-122.4, 37.8"), "line 3 has its coordinates in another order"),
        (one_cell("37.8, -122.4", "37 48.036"), "line 3 .* both coordinates"),
        (one_cell("37.8, -122.4", "37,80"), "line 3 .* both coordinates"),
        (one_cell("10S EG 518 8385", head="MGRS"), "line 2 .* a whole MGRS"),
        (one_cell("EG 51895 83855", head="USNG"), "a whole MGRS"),
        (one_cell("10C EG 51895 83855", head="MGRS"), "a whole MGRS"),
        (one_cell("1 Main St"), "no columns of coordinates"),
    ],
)
def test_what_is_no_position_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_a_coarse_square_gives_its_center_and_a_warning(tmp_path):
    xy, warnings = read(tmp_path, one_cell("10S EG 51 83", head="MGRS"))
    utm = pyproj.Transformer.from_crs(4326, 32610, always_xy=True).transform(*xy[0])
    assert utm == pytest.approx((551_500, 4_183_500), abs=1)
    assert "squares of up to 1,000 m" in warnings[0]


def test_eastings_and_northings_in_one_cell(tmp_path):
    xy, _ = read(tmp_path, one_cell("551895, 4183855"), users_crs="EPSG:32610")
    assert xy.tolist() == [[551_895, 4_183_855]]


@pytest.mark.parametrize("cell", ["50.001, 10.001", "10.001, 50.001"])
def test_the_area_settles_the_order(tmp_path, cell):
    problem, _ = problem_of(tmp_path, users=one_cell(cell))
    np.testing.assert_allclose(degrees(problem, problem.demand.users.xyz), [[10.001, 50.001]])
    assert remarks(problem) == []


def test_an_order_that_nothing_settles_is_never_silent(tmp_path):
    problem, _ = problem_of(tmp_path, area=None, users=one_cell("50.001, 10.001"))
    assert "is taken to have the latitude first" in remarks(problem)[0]
    assert "latitude first" in read(tmp_path, one_cell("50.001, 10.001"))[1][0]
    with pytest.raises(InputError, match="lat_lon or lon_lat"):
        problem_of(tmp_path, area=(31, 31, 31.003, 31.003), users=one_cell("31.001, 31.002"))
    xy, warnings = read(tmp_path, one_cell("10.5, 50.5", head="lon_lat"))
    assert (xy.tolist(), warnings) == ([[10.5, 50.5]], [])
    xy, warnings = read(tmp_path, one_cell("10.5, 50.5", "50.4N 10.4E"))
    assert (xy.tolist(), warnings) == ([[10.5, 50.5], [10.4, 50.4]], [])


PIECES = [*"0159 .,;-°'\"NSEWdm/(", "37", "122.4", "10S", "EG", "geo:", "lat", "lon", "ZAH", "61X"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12)
SQUARES = st.from_regex(r"([0-9]{1,2}[A-Z]|[ABYZ])[A-Z]{2}[0-9]{0,11}", fullmatch=True)


@given(st.lists(TEXTS | SQUARES, min_size=1, max_size=4))
def test_no_position_ends_in_a_traceback(tmp_path, cells):
    for cell in cells:
        angle(cell), position(cell)
    for text in (one_cell(*cells, head="MGRS"), "lat|lon\n" + "\n".join(f"{c}|1" for c in cells)):
        with contextlib.suppress(InputError):
            read(tmp_path, text)
