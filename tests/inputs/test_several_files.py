import zipfile

import numpy as np
import pytest
from shapely import MultiPoint, Point, box

from geoplan.city.demand import Stream
from geoplan.errors import InputError
from tests.builders import grid, layer, write_raster
from tests.inputs.typed import FAULTS, degrees, problem_of, remarks

WEST = "id,lon,lat,people,priority\n1,9.999,50,10,low\n2,9.9995,50,20,low\nTotal,,,30,"
EAST = "ID;Position;Evacuees;Required kbps;priority\n1;50.001N 10.001E;300;500;high"
LTE = {"radio": {"preset": "lte-700"}}


def saved(path, shapes, **columns):
    layer(shapes, **columns).to_crs(4326).to_file(path)
    return path


def test_files_of_users_add_up(tmp_path):
    problem, accounts = problem_of(tmp_path, users=[WEST, EAST])
    users = problem.demand.users
    assert problem.demand.ids == ["1", "2", "users2-1"]
    assert (users.weight.tolist(), users.rank.tolist()) == ([10, 20, 300], [1, 1, 0])
    np.testing.assert_equal(users.required_rate_mbps, [np.nan, np.nan, 0.5])
    assert accounts == [(3, 2, {"with a total or with no position": 1}), (1, 1, {})]
    assert "its 1 is called users2-1" in remarks(problem)[-1]


@pytest.mark.parametrize("packed", [False, True])
def test_the_tables_of_a_folder_or_an_archive_add_up(tmp_path, packed):
    files = {"a.csv": WEST, "b.txt": EAST, "README.txt": "Counted at noon.", "~$a.xlsx": "x"}
    (folder := tmp_path / "all").mkdir()
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in files.items():
            (folder / name).write_text(text)
            archive.writestr(f"day/{name}", text)
    problem, accounts = problem_of(
        tmp_path, area=None, users=tmp_path / "all.zip" if packed else folder
    )
    assert problem.demand.head_count == 330
    assert accounts == [(4, 3, {"with a total or with no position": 1})]
    assert f"all{'.zip' * packed}/a.csv: left out" in remarks(problem)[0].replace("\\", "/")


def test_nothing_counts_twice_or_goes_unread_in_a_folder(tmp_path):
    (folder := tmp_path / "all").mkdir()
    (folder / "a.csv").write_text(WEST)
    with pytest.raises(InputError, match="is given twice"):
        problem_of(tmp_path, users=[folder, folder / "a.csv"])
    (folder / "a.tsv").write_text(WEST)
    with pytest.raises(InputError, match="may be one table twice"):
        problem_of(tmp_path, users=folder)
    saved(folder / "b.geojson", [Point(0, 0)])
    assert "not read: a.csv, a.tsv" in remarks(problem_of(tmp_path, users=folder)[0])[0]


def test_each_file_has_its_own_crs_and_columns(tmp_path):
    utm = "x,y,heads\n571666.45,5539109.82,7"  # 10° E, 50° N
    points = saved(tmp_path / "p.geojson", [Point(0, 0)], people=[2])
    given = {"users_crs": "EPSG:32632", "users": [utm, "lon,lat\n10,50", points]}
    problem, _ = problem_of(tmp_path, weight_column="heads", **given)
    assert (problem.demand.ids, problem.demand.users.weight.tolist()) == ([1, 2, 3], [7, 1, 2])
    np.testing.assert_allclose(
        degrees(problem, problem.demand.users.xyz), [[10, 50]] * 3, atol=1e-6
    )
    with pytest.raises(InputError, match="Did you mean heads"):
        problem_of(tmp_path, weight_column="head", **given)


def test_every_user_is_accounted_for(tmp_path):
    spots = [Point(50, 50), Point(60, 50), Point(0, 0), Point(900, 0), Point(90_000, 0), None]
    users = layer([*spots, MultiPoint([(70, 50), (80, 50)])], people=[1, 0, 1, 1, 1, 1, 4])
    frames = {"users": users, "buildings": layer([box(-9, -9, 9, 9)], height=[20.0])}
    _, accounts = problem_of(tmp_path, {"demand": {"indoor_users": "drop"}}, frames)
    reasons = ["of weight 0", "indoors", "off the area", "far from the area"]
    assert accounts == [(8, 3, dict.fromkeys([*reasons, "with missing or broken geometry"], 1))]


def test_polygons_and_rasters_add_up(tmp_path):
    people = grid(lambda x, y: np.where((x == 100) & (y == 100), 100, 0))
    rasters = [write_raster(tmp_path / f"{name}.tif", people) for name in "ab"]
    shapes = [box(-90, -90, -50, -50), box(900, 0, 950, 50), box(20, 0, 30, 9), box(-5, -5, 5, 5)]
    blocks = saved(tmp_path / "blocks.gpkg", shapes, people=[600, 5, 0, 50])
    house = {"buildings": layer([box(-9, -9, 9, 9)], height=[20.0])}
    rules = {"demand": {"indoor_users": "drop"}}
    problem, accounts = problem_of(tmp_path, rules, house, users=[blocks, *rasters])
    assert problem.demand.head_count == pytest.approx(800)
    sample = problem.demand.sample(1000, Stream.REPORT, 0)
    assert sample.share(degrees(problem, sample.xyz)[:, 0] > 10) == pytest.approx(0.25, abs=0.002)
    lost = {"of weight 0": 1, "off the area": 1, "indoors": 1}
    assert accounts == [(4, 1, lost), (1, 1, {}), (1, 1, {})]


def test_what_cannot_be_added_up_is_refused(tmp_path):
    counted = saved(tmp_path / "a.gpkg", [box(0, 0, 50, 50)], people=[5])
    with pytest.raises(InputError, match="is points, which cannot be added to the polygons"):
        problem_of(tmp_path, users=[counted, WEST])
    with pytest.raises(InputError, match="cannot be added up"):
        problem_of(tmp_path, users=[counted, saved(tmp_path / "b.gpkg", [box(0, 0, 9, 9)])])


@pytest.mark.parametrize(
    ("setting", "part", "ids"),
    [
        ("sites", "sites", [1, 2]),
        ("fixed_sites", "fixed", [1, 2]),
        ("ground_stations", "stations", ["S1", "S2"]),
        ("launch_sites", "launch_sites", ["L1", "L2"]),
    ],
)
def test_files_of_sites_add_up(tmp_path, setting, part, ids):
    files = ["lon,lat,agl\n10,50,60", "GPS,Alt (ft AGL)\n50.001N 10E,100"]
    problem, accounts = problem_of(tmp_path, **{setting: files})
    assert getattr(problem, part).ids == ids
    assert getattr(problem, part).xyz[:, 2] == pytest.approx([60, 30.48])
    assert (accounts, remarks(problem)) == ([(1, 1, {})] * 2, [])


def test_ids_that_collide_between_files(tmp_path):
    files = [
        "id,lon,lat,agl\nA,10,50,60\nB,10,50.001,60",
        "id,lon,lat,agl\nA,10,50,60\nB,10.001,50,60",
    ]
    problem, accounts = problem_of(tmp_path, sites=files)
    assert problem.sites.ids == ["A", "B", "sites2-B"]
    assert accounts[1] == (2, 1, {"that an earlier file has too": 1})
    with pytest.raises(InputError, match="the id B, as an earlier file has, and --sectors"):
        problem_of(tmp_path, LTE, sites=files, sectors="uav,azimuth\nA,0")


def test_files_of_sectors_add_up(tmp_path):
    head = "uav,azimuth,tilt,elements,channel,"
    files = [f"{head}tx_power_dbm\nA,0,30,1,1,20", f"{head}tx_power_w\nA,180,40,1,1,1"]
    problem, accounts = problem_of(tmp_path, LTE, sites="id,lon,lat,agl\nA,10,50,60", sectors=files)
    assert problem.deployment.sectors.tilt_deg[0, :2].tolist() == [30, 40]
    assert problem.deployment.sectors.power_mw[0, :2] == pytest.approx([100, 1000])
    assert accounts == [(1, 1, {})] * 3


def test_far_masts_are_left_out_but_no_site_to_evaluate_is(tmp_path):
    area, masts = (
        (8.9972293, 49.6507440, 9.0027709, 49.6543418),
        FAULTS / "columns/regional_masts.csv",
    )
    for setting in ("fixed_sites", "ground_stations", "launch_sites"):
        problem, accounts = problem_of(tmp_path, area=area, **{setting: masts})
        assert (problem.fixed or problem.stations or problem.launch_sites).ids == ["here"]
        assert accounts == [(2, 1, {"far from the area": 1})]
        assert remarks(problem)[0].endswith("far from the area: far.")
    with pytest.raises(InputError, match="where site far is"):
        problem_of(tmp_path, area=area, sites=masts)


def test_a_register_may_reach_beyond_the_terrain_and_have_gaps_there(tmp_path):
    dtm = write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 100))
    masts = "lon,lat,agl\n12,50,unknown\n10.02,50,30\n10,50,30"
    problem, accounts = problem_of(tmp_path, dtm=dtm, fixed_sites=masts)
    assert problem.fixed.ids == [3]
    assert accounts == [(3, 1, {"far from the area": 1, "off the terrain": 1})]


def test_no_id_is_shared_with_a_site(tmp_path):
    own = "id,lon,lat,agl\n1,10.001,50,9"
    for setting in ("sites", "fixed_sites"):
        given = {setting: "lon,lat,agl\n10,50,60", "ground_stations": own, "launch_sites": own}
        problem, _ = problem_of(tmp_path, **given)
        assert problem.brought.ids == [1]
        assert (problem.stations.ids, problem.launch_sites.ids) == (["S1"], ["L1"])


@pytest.mark.parametrize(
    ("head", "row", "label"),
    [
        ("id,Call sign", "7,Eagle 1", "7 (Eagle 1)"),
        ("id,Name,callsign,Tail number", "7,Truck,Eagle 1,N12", "7 (Truck / Eagle 1 / N12)"),
        ("Name,callsign", "Truck,Eagle 1", "Truck (Eagle 1)"),
        ("Registration", "D-ABCD", "D-ABCD"),
        ("id,Station", "7,Fire hall", "7 (Fire hall)"),
    ],
)
def test_names_and_call_signs(tmp_path, head, row, label):
    problem, _ = problem_of(tmp_path, ground_stations=f"{head},lon,lat,agl\n{row},10,50,9")
    assert (problem.stations.labels, remarks(problem)) == ([label], [])
