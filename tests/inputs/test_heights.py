import math

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from geoplan.errors import InputError
from geoplan.inputs.buildings.footprints import Footprints, read_footprints, with_heights
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.lengths import parse_length
from geoplan.settings import Inputs
from tests.builders import layer


def table(columns):
    count = len(next(iter(columns.values())))
    return layer([shapely.box(20 * i, 0, 20 * i + 10, 10) for i in range(count)], **columns)


def read(columns, ground_m=None, raster_m=None, **settings):
    frame = table(columns) if isinstance(columns, dict) else columns
    source = Source("buildings", frame, Inputs(**settings))
    rows = with_heights([Footprints(source, read_footprints(source, None))], ground_m, raster_m)
    return rows, " ".join(source.warnings)


def heights(columns, **keywords):
    return pytest.approx(read(columns, **keywords)[0]["height_m"].tolist())


@pytest.mark.parametrize(
    ("text", "meters"),
    [
        ("12", 12),
        ("12 m", 12),
        ("12M", 12),
        (" 12,5 ", 12.5),
        ("12.13\xa0m", 12.13),
        ("40 ft", 12.192),
        ("40'", 12.192),
        ("7'4\"", 2.2352),
        ("7′ 4″", 2.2352),
        ("1,250 ft", 381),
        ("10;12", 12),
        ("10-12 m", 12),
        ("30 - 40 ft", 12.192),
        ("~9", 9),
        ("1.2e1", 12),
        ("１２", 12),
        ("-1", -1),
        ("350 cm", 3.5),
    ],
)
def test_lengths_as_typed(text, meters):
    assert parse_length(text)[0] == pytest.approx(meters)


@pytest.mark.parametrize("text", ["tall", "3 floors", "1,250", "1.2.3", "inf", "", None, True])
def test_what_is_no_length(text):
    assert math.isnan(parse_length(text)[0])


@given(
    st.lists(st.text("0123456789.,;-e '\"mft", max_size=8) | st.floats() | st.none(), min_size=1)
)
def test_any_column_gives_possible_heights_or_a_refusal(values):
    try:
        rows, _ = read({"height": values, "levels": values}, default_height_m=5)
    except InputError:
        return
    assert rows["height_m"].between(0, 1100, inclusive="right").all()


@pytest.mark.parametrize(
    "columns",
    [
        {"HEIGHT": ["12"]},
        {"measuredHeight": [12]},
        {"HAUTEUR": [12]},
        {"RelH2": [9], "RelHMax": [12], "AbsHMin": [50], "AbsHMax": [62]},
        {"AbsHMin": [50], "AbsHMax": [62]},
        {"b3_h_dak_min": [5], "b3_h_dak_70p": [9], "b3_h_dak_max": [10], "b3_h_maaiveld": [-2]},
        {"HEIGHT_ROOF": [12 / 0.3048], "GROUND_ELEVATION": [30]},
        {"height_ft": [12 / 0.3048]},
        {"roof_height": [82], "ground_height": [70]},
        {"building:levels": ["3"], "roof:levels": ["1"]},
        {"num_floors": [3], "roof_height": [3]},
        {"building:levels": ["2"], "roof:levels": ["1"], "roof:height": ["6 m"]},
        {"building:levels": ["1"], "building:min_level": ["3"]},
        {"building:levels": ["4"], "building:min_level": ["3"]},
        {"building:levels": ["4"], "min_height": ["5"]},
        {"building:levels": ["1"], "min_height": ["9"]},
        {"num_floors": [3], "min_floor": [2], "min_height": [9]},
        {"height": [3], "min_floor": [3]},
        {"height": [12], "min_floor": [3], "roof:height": [2]},
        {"tags": ['{"building:levels": "1", "roof:height": "3", "building:min_level": "2"}']},
        {"relativeheightroofbase": [6], "relativeheightmaximum": [12]},
        {"h_dak_min": [5], "h_dak_max": [13], "h_maaiveld": [1]},
        {"b3_h_50p": [9], "b3_h_max": [13], "b3_h_maaiveld": [1]},
        {"numberOfFloorsAboveGround": [4]},
        {"anzahlDerOberirdischenGeschosse": [4]},
        {"measuredHeight": [-9999], "storeysAboveGround": [4]},
        {"height": [4], "min_height": [8]},
        {"tags": ['{"height": "12 m"}']},
        {"other_tags": ['"name"=>"a","height"=>"12"']},
    ],
    ids=lambda columns: "+".join(columns),
)
@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_publishers_columns_whole_and_cut_short(tmp_path, columns):
    table(columns).to_file(tmp_path / "a.shp")
    assert heights(columns) == [12]
    assert heights(tmp_path / "a.shp") == [12]


def test_markers_are_unknown():
    columns = {"height": [0, -1, -9999, 9999, None, "tall", 8], "storeysAboveGround": [9999] * 7}
    rows, told = read(columns, default_height_m=5)
    assert rows["height_m"].tolist() == [5] * 6 + [8]
    assert "6 buildings got the default" in told
    assert "'tall'" in told


def test_the_order_of_fallbacks():
    columns = {"height": [10, None, None, None], "levels": [9, 2, None, None]}

    def raster_m(polygons):
        return np.where(shapely.bounds(polygons)[:, 0] < 50, 20.0, np.nan)

    rows, _ = read(columns, raster_m=raster_m)
    assert rows["height_m"].tolist() == [10, 6, 20, 10]
    assert rows["height_source"].tolist() == ["height", "storeys", "raster", "estimate"]
    assert rows["height_assumed"].tolist() == [False, False, False, True]
    assert heights(columns, default_height_m=7, storey_height_m=4) == [10, 8, 7, 7]


def test_no_heights_at_all_need_a_default():
    with pytest.raises(InputError, match=r"--default-height.*--height-column.*owner"):
        read({"owner": ["a"], "roof_height": [2]})
    with pytest.raises(InputError, match="no column 'hgt'"):
        read({"height": [3]}, height_column="hgt", default_height_m=5)


def test_a_spire_without_storeys_is_still_above_its_roof():
    rows, _ = read({"building": ["yes", "church"], "height": [8, None], "roof:height": [None, 35]})
    assert rows[["height_m", "height_assumed"]].to_numpy().tolist() == [[8, False], [38, True]]


def test_floors_never_become_meters():
    with pytest.raises(InputError, match="--storeys-column if it counts floors"):
        read({"NV": [3, 2]})
    assert heights({"NV": [3, 2]}, storeys_column="nv") == [9, 6]
    assert heights({"tags": ['{"NV": 3}']}, storeys_column="NV") == [9]
    assert "1 value that cannot be" in read({"NV": ["3", "many"]}, storeys_column="NV")[1]
    for name in ("floors", "TotalFloors"):
        rows, told = read({name: [3, 2]}, height_column=name)
        assert (rows["height_m"].tolist(), "read as --storeys-column" in told) == ([9, 6], True)
    with pytest.raises(InputError, match=r"no column 'NW'.*--storeys-column"):
        read({"NV": [3]}, storeys_column="NW")


@pytest.mark.parametrize(
    ("columns", "advice"),
    [
        ({"height": [9, 9], "max_hgt": [9.5, 40]}, "--height-column max_hgt"),
        ({"height": [9, 9], "BLDG_H": [30.5, 40]}, "--height-column BLDG_H"),
        ({"height": [9, 9], "TotalFloors": [3, 20]}, "--storeys-column TotalFloors"),
        ({"height": [9, None], "NV": ["3", "20"]}, "'NV'. Name one that counts floors with --sto"),
    ],
)
def test_unused_numbers_are_named(columns, advice):
    assert advice in read(columns)[1]


def test_gaps_in_a_named_column_point_to_the_usual_one():
    columns = {"top": [9, None], "height": [8, 70]}
    assert "--height-column height" in read(columns, height_column="top")[1]
    assert read(columns | {"top": [9, 71]}, height_column="top")[1] == ""


def test_ids_areas_and_years_are_not_named():
    columns = {"OBJECTID": [3, 4], "Shape_Area": [90.5, 80], "built": [1920, 1988], "fid": [5, 6]}
    assert "unused" not in read(columns | {"height": [9, None], "floor_area": [50, 60]})[1]
    assert read(columns | {"height": [9, 12], "levels": [3, 4], "flats": [4, 7]})[1] == ""


def test_a_named_column_may_be_in_only_some_inputs():
    settings = Inputs(height_column="top", height_unit="ft", storeys_column="NV")
    frames = [table({"top": [100]}), table({"height": [None, 12, None], "NV": [None, None, 2]})[1:]]
    sources = [Source("buildings", frame, settings) for frame in frames]
    rows = with_heights([Footprints(each, read_footprints(each, None)) for each in sources])
    assert rows["height_m"].tolist() == pytest.approx([30.48, 12, 6])
    assert "no column 'NV'" in sources[0].warnings[0]
    assert "without --height-column, --height-unit" in sources[1].warnings[0]


def test_feet():
    with pytest.raises(InputError, match="--height-unit"):
        read({"height": [100, 1250]})
    with pytest.raises(InputError, match="--height-unit"):
        read({"height": [40] * 20, "levels": [4] * 20})
    assert heights({"height": ["100", "1250", "5 m"]}, height_unit="ft") == [30.48, 381, 5]
    assert "looks like feet" in read({"height": list(range(20, 40))})[1]
    assert read({"height": list(range(20, 40))}, height_unit="m")[1] == ""
    assert read({"height": [4, 12, 30, 45, 130, 541] * 5})[1] == ""


def test_roof_elevations():
    def ground_m(xy):
        return 300 + xy[:, 0]

    roofs = {"height": [315, 345]}
    with pytest.raises(InputError, match="--height-reference"):
        read(roofs, ground_m)
    with pytest.raises(InputError, match="--ground-column or --dtm"):
        read(roofs, height_reference="absolute")
    with pytest.raises(InputError, match="below the ground"):
        read({"height": [10, 20]}, ground_m, height_reference="absolute")
    assert heights(roofs, ground_m=ground_m, height_reference="absolute") == [10, 20]
    assert heights(roofs, ground_m=ground_m, height_reference="ground") == [315, 345]
    assert heights(roofs | {"base": [300, 300]}, ground_column="BASE") == [15, 45]


def test_z_is_a_height_only_on_request():
    roof = layer([shapely.force_3d(shapely.box(0, 0, 9, 9), 25)])
    assert heights(roof, default_height_m=5) == [5]
    assert heights(roof, height_column="z") == [25]
