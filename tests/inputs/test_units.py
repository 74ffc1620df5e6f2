import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from shapely import Point, box

from geoplan.errors import InputError
from geoplan.inputs.site_columns import ground_columns, uav_columns
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spreadsheet import read_table
from geoplan.inputs.users import read_users
from tests.builders import grid, layer, write_raster
from tests.inputs.typed import FAULTS, problem_of, remarks

TOWN = (-122.413, 37.799, -122.407, 37.803)
BOX = (8.9972293, 49.6507440, 9.0027709, 49.6543418)


def source_of(folder, text, setting):
    """Save rows that are parted by |, each after a position."""
    head, *rows = text.split("|")
    lines = [f"lon,lat,{head}", *(r[1:] if r[:1] == "^" else f"10,50,{r}" for r in rows)]
    (folder / "t.csv").write_text("\n".join(lines), encoding="utf-8")
    return Source(setting, folder / "t.csv")


def columns(folder, text, setting="sites"):
    source = source_of(folder, text, setting)
    read = uav_columns if setting == "sites" else ground_columns
    return read(Fields(source, read_table(source))), source.warnings


@pytest.mark.parametrize(
    ("file", "setting", "heights_m"),
    [
        ("unit_beside", "sites", [30.48]),
        ("heights_with_units", "sites", [25, 24.384]),
        ("altitude_feet", "sites", [60.96]),
        ("mast_feet", "ground_stations", [9.144]),
    ],
)
def test_heights_in_feet(tmp_path, file, setting, heights_m):
    problem, _ = problem_of(tmp_path, area=TOWN, **{setting: FAULTS / f"columns/{file}.csv"})
    assert (problem.sites or problem.stations).xyz[:, 2] == pytest.approx(heights_m)
    assert len(remarks(problem)) == (file == "heights_with_units")


def test_a_power_in_watts(tmp_path):
    problem, _ = problem_of(tmp_path, area=BOX, sites=FAULTS / "columns/watts.csv")
    assert problem.sites.tx_power_dbm == pytest.approx([0])


@pytest.mark.parametrize(
    ("file", "people", "rates_mbps"),
    [("evacuees", 890, [2, 2]), ("rates_with_units", 2, [0.256, 2])],
)
def test_people_and_their_rates(tmp_path, file, people, rates_mbps):
    problem, _ = problem_of(tmp_path, area=TOWN, users=FAULTS / f"columns/{file}.csv")
    assert problem.demand.head_count == people
    assert problem.demand.users.required_rate_mbps == pytest.approx(rates_mbps)
    assert remarks(problem) == []


@pytest.mark.parametrize(
    "text",
    [
        *(f"{head}|100" for head in ("Alt ft AGL", "AltFtAGL", "ft AGL", "AGL [feet]", "agl_ft")),
        "Height above ground in feet|100",
        "Altitude (feet above ground level)|100",
        "Antenna height (ft),Tower height (m)|100,50",
        "agl|100ft",
        "Altitude (ft),AGL/AMSL|100,AGL",
        "Alt (ft),notes,kind|100,x,AGL",
        "Mast height (ft),Ground elevation|100,",
        "agl|100'",
        'agl|"99\' 12"""',
        "agl|30.48 metres",
        "altitude|100 ft AGL",
        "Elevation|100ftAGL",
        "agl|^deg,deg,ft|100",
        "agl|^,,[ft]|100",
        "Alt|^,,ft AGL|100",
        "agl,|100,ft",
        "agl,measure|100,feet",
        "uom,name,agl|ft,a,100",
        "agl,power,height_unit,power_unit|100,1,ft,W",
        "alt,unit,ref|100,ft,AGL",
        "alt,unit|100,ft AGL",
        "Alt (ft),Altitude reference|100,agl",
        "agl (ft),unit|100,Engine 5",
        "height_agl_m,unit|30.48,Alpha",
        "height_agl_m,power,unit|30.48,1,W",
    ],
)
def test_ways_to_say_100_feet_above_the_ground(tmp_path, text):
    found, warnings = columns(tmp_path, text)
    assert found["height_agl_m"] == pytest.approx([30.48])
    assert [each for each in warnings if "Tower" not in each] == []


@pytest.mark.parametrize(
    "text", ["alt|100 ft AGL|1500 m MSL", "height,unit,datum|100,ft,AGL|1.5,km,AMSL"]
)
def test_each_row_has_its_own_unit_and_reference(tmp_path, text):
    found, _ = columns(tmp_path, text)
    np.testing.assert_allclose(found["height_agl_m"], [30.48, np.nan])
    np.testing.assert_allclose(found["altitude_amsl_m"], [np.nan, 1500])


@pytest.mark.parametrize(
    "text",
    [
        *("power|10 W", "Tx power (mW)|10000", "txPowerKW|0.01", "power_dbw|10", "power|40dBm"),
        *("Transmit power,unit|10,watts", "tx_power|10 dBW", "Tx (W)|10"),
    ],
)
def test_ways_to_say_ten_watts(tmp_path, text):
    found, warnings = columns(tmp_path, text)
    assert (found["tx_power_dbm"], warnings) == (pytest.approx([40]), [])


@pytest.mark.parametrize(
    "text",
    [
        *("Required kbps|500", "kbit/s|500", "rate|0.5 Mb/s", "rate|500 kilobits per second"),
        *("rate,units|500,kbps", 'rate|"500,000 bps"', "Bandwidth needed (Gbit/s)|0.0005"),
    ],
)
def test_ways_to_say_half_a_megabit(tmp_path, text):
    source = source_of(tmp_path, text, "users")
    assert (read_users(source).rate_mbps, source.warnings) == (pytest.approx([0.5]), [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("agl|100 furlongs", "line 2 has agl '100 furlongs'. Give one of the units m, ft"),
        ("agl|100 W", "Give one of the units"),
        ("agl|<100 m", "Give a number"),
        ("agl,ft or m|100,ft|30,hands", "has ft or m 'hands'"),
        ("agl,unit|100,fathoms", "has unit 'fathoms'"),
        ("agl,unit|100,ft|50,storeys", "line 3 has unit 'storeys'"),
        ("agl,unit|100,ft|50,", "line 3 .* give this one's too"),
        ("agl|100 ft|50", "line 3 .* give this one's too"),
        ("agl,unit|100 m,ft", "contradicts the ft"),
        ("height_agl_m,unit|100,ft", "contradicts the m"),
        ("height_agl_m|^,,ft|100", "says both ft and m"),
        ("height_agl_m|100 m AMSL", "contradicts the AGL"),
        ("height|100 m AMSL|50 m", "line 3 .* say which"),
        ("height,height_ref|100,ellipsoid", "has height_ref 'ellipsoid'"),
        ("Height (ft ATO)|100", "unknown unit"),
        ("power (dB)|3", "unknown unit"),
        ("power|0 W", "above 0"),
    ],
)
def test_unknown_and_contradicting_units_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        columns(tmp_path, text)


def test_megabytes_are_not_taken_for_megabits(tmp_path):
    for text in ("capacity|5 MB/s", "capacity (MB/s)|5"):
        with pytest.raises(InputError, match="Mbit/s"):
            columns(tmp_path, text, "ground_stations")


def test_what_is_assumed_of_units_is_said(tmp_path):
    found, warnings = columns(tmp_path, "agl (ft),power|25 m,5")
    assert (found["height_agl_m"], found["tx_power_dbm"]) == ([25], [5])
    assert "state another unit" in warnings[0]
    assert "'power' is taken to be in dBm" in warnings[1]
    found, warnings = columns(tmp_path, "agl,max height,unit|10,100,ft", "ground_stations")
    assert found["height_agl_m"] == pytest.approx([3.048])
    assert "'unit' is taken to apply to 'agl' too" in warnings[0]


def test_units_in_the_attributes_of_a_layer_and_in_sectors(tmp_path):
    points = layer([Point(0, 0), Point(50, 0)], alt=[100, 40], units=["ft AGL", "m AGL"])
    sectors = "uav,azimuth,tilt,elements,channel,power\n1,90°,30 deg,1,1,0.1 W\n2,0,30,1,1,-10 dBW"
    rules = {"radio": {"preset": "lte-700"}}
    problem, _ = problem_of(tmp_path, rules, {"sites": points}, sectors=sectors)
    assert problem.sites.xyz[:, 2] == pytest.approx([30.48, 40])
    assert problem.deployment.sectors.power_mw[:, 0] == pytest.approx([100, 100])


@pytest.mark.parametrize(
    "head",
    [
        "Occupants",
        "Attendance",
        "No. of evacuees",
        "Est. total population",
        "POP_2020",
        "# people",
        "Displaced persons",
    ],
)
def test_words_for_a_head_count(tmp_path, head):
    source = source_of(tmp_path, f"{head},visitors|850,no", "users")
    assert (read_users(source).people, source.warnings) == ([850], [])


def test_two_head_counts_need_a_choice(tmp_path):
    with pytest.raises(InputError, match=r"'evacuees' and 'staff'.*--weight-column"):
        read_users(source_of(tmp_path, "evacuees,staff|850,12", "users"))


def test_unused_numbers_are_named_in_one_warning(tmp_path):
    head = "people,staff,Beds,video,OBJECTID,ShelterID,zip_code,Phone,notes|5,2,9,2 Mbps,1,2,3,4,a"
    read_users(source := source_of(tmp_path, head, "users"))
    (warning,) = source.warnings
    assert "'staff', 'Beds', 'video' are not used" in warning
    assert "--weight-column or --rate-column" in warning
    (warning,) = columns(tmp_path, "agl,EIRP|60,40")[1]
    assert "'EIRP' is not used. To use a column, name it" in warning


def test_a_site_under_the_ground_is_refused(tmp_path):
    ground = {"area": (8.9991688, 49.6520032, 9.0008312, 49.6530826)}
    ground["dtm"] = FAULTS / "terrain/plateau.tif"
    for setting in ("sites", "fixed_sites", "ground_stations", "launch_sites"):
        with pytest.raises(InputError, match=r" b is 1,420\.0 m under the ground"):
            problem_of(tmp_path, **ground, **{setting: FAULTS / "terrain/site.csv"})


def test_stations_and_launch_sites_by_altitude(tmp_path):
    dtm, row = write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 100)), "lon,lat,amsl\n10,50,{}"
    given = {"ground_stations": row.format(112), "launch_sites": row.format(99.6)}
    problem, _ = problem_of(tmp_path, dtm=dtm, **given)
    assert problem.stations.xyz[0, 2] == problem.stations.highest_m[0] == 112
    assert problem.launch_sites.xyz[0, 2] == pytest.approx(100.5)
    with pytest.raises(InputError, match="has the altitude of the ground under it"):
        problem_of(tmp_path, dtm=dtm, ground_stations=row.format(100))


def test_a_fixed_site_inside_a_building_is_named(tmp_path):
    house = {"buildings": layer([box(-9, -9, 9, 9)], height=[20.0])}
    masts = "id,lon,lat,agl\nlow,10,50,5\nhigh,10,50,25"
    problem, _ = problem_of(tmp_path, frames=house, fixed_sites=masts)
    assert "fixed site low is inside a building" in remarks(problem)[-1]


HEADS = ["agl", "alt", "height (ft)", "unit", "ref", "power", "", "capacity", "amsl", "rate", "z"]
CELLS = st.sampled_from(
    ["1", "", "2 ft", "ft", "AGL", "5 m MSL", "-1 W", "1e308 kW", "6'2''", "1,200 kbps", "m", "°"]
) | st.text("01.,eE' mftW/-", max_size=6)


@given(st.lists(st.sampled_from(HEADS), min_size=1, max_size=4), st.data())
def test_no_unit_ends_in_a_traceback(tmp_path, head, data):
    row = st.lists(CELLS.map('"{}"'.format), min_size=len(head), max_size=len(head))
    text = "|".join(map(",".join, [head, *data.draw(st.lists(row, min_size=1, max_size=3))]))
    for setting in ("sites", "ground_stations"):
        with contextlib.suppress(InputError):
            columns(tmp_path, text, setting)
    with contextlib.suppress(InputError):
        read_users(source_of(tmp_path, text, "users"))
