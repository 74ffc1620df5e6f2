import numpy as np
import pytest
import shapely
from shapely import Point, box

import geoplan
from geoplan.city.demand import Stream
from geoplan.city.frame import project
from geoplan.errors import InputError
from geoplan.inputs.problem import read_problem
from geoplan.inputs.sources import Sources
from geoplan.settings import DemandSettings, Inputs, Scenario
from tests.builders import METERS, grid, layer, lonlat, write_raster

AREA = layer([box(-100, -100, 100, 100)])
HOUSE = layer([box(0, 0, 40, 20)], height=[10.0])


def problem(users, rules=None, area=AREA, buildings=HOUSE, **settings):
    frames = {"area": area, "buildings": buildings}
    (frames if hasattr(users, "crs") else settings)["users"] = users
    scenario = Scenario(inputs=Inputs(**settings), demand=DemandSettings(**(rules or {})))
    frames = {name: frame for name, frame in frames.items() if frame is not None}
    return read_problem(scenario, Sources(scenario.inputs, frames))


def sampled(read, count=4000):
    sample = read.demand.sample(count, Stream.REPORT, 0)
    return sample, project(sample.xyz, read.city.crs, METERS)


def said(read, words):
    return any(words in warning for warning in read.warnings)


def table(folder, spots, head="lon,lat", order=1):
    rows = [",".join(map(str, lonlat(*spot)[::order])) for spot in spots]
    (folder / "users.csv").write_text("\n".join([head, *rows]))
    return folder / "users.csv"


def test_weights_rates_and_ids():
    points = [Point(-50, 0), Point(-60, 5), Point(-70, 5)]
    read = problem(layer(points, ID=[7, 9, 11], People=[3, None, 0], rate_kbps=[500, None, 1]))
    sample, xy = sampled(read)
    assert read.demand.ids == [7, 9]
    assert sample.weight.tolist() == [3, 1]
    np.testing.assert_equal(sample.required_rate_mbps, [0.5, np.nan])
    np.testing.assert_allclose(xy, [[-50, 0], [-60, 5]], atol=0.01)
    assert said(read, "taken as 1")
    assert said(read, "weight 0")


def test_a_multipoint_shares_its_people():
    read = problem(layer([shapely.MultiPoint([(-5, -5), (-9, -9)])], weight=[5]))
    assert sampled(read)[0].weight.tolist() == [2.5, 2.5]


@pytest.mark.parametrize(
    ("rule", "spots", "enclosed"),
    [
        ("keep", [[10, 3], [-50, 0]], [True, False]),
        ("move", [[10, -0.5], [-50, 0]], [False, False]),
        ("drop", [[-50, 0]], [False]),
    ],
)
def test_indoor_users(rule, spots, enclosed):
    read = problem(layer([Point(10, 3), Point(-50, 0)]), {"indoor_users": rule})
    sample, xy = sampled(read)
    np.testing.assert_allclose(xy, spots, atol=0.02)
    assert sample.enclosed.tolist() == enclosed
    assert said(read, "inside a building: 1 of 2 users")


def test_users_off_the_area():
    users = layer([Point(-50, 0), Point(900, 0)])
    far_house = layer([box(0, 0, 40, 20), box(890, -10, 910, 10)], height=[10.0, 10.0])
    dropped = problem(users, buildings=far_house)
    assert dropped.demand.ids == [1]
    assert said(dropped, "off the area and left out: 1 of 2")
    kept = problem(users, {"outside_users": "keep"}, buildings=far_house)
    assert sampled(kept)[0].enclosed.tolist() == [False, True]
    assert problem(users, area=None).demand.ids == [1, 2]
    with pytest.raises(InputError, match="does not overlap"):
        problem(layer([Point(90_000, 0)]))


def test_no_ground_is_made_up_for_a_user(tmp_path):
    dtm = write_raster(tmp_path / "dtm.tif", grid(lambda x, y: 100 + x / 10))
    users = layer([Point(20, 30), Point(250, 0), Point(900, 0)])
    with pytest.raises(InputError, match="no terrain under 1 of 3"):
        problem(users, {"outside_users": "keep"}, dtm=dtm)
    read = problem(users, area=None, dtm=dtm)
    np.testing.assert_allclose(sampled(read)[0].xyz[:, 2], [103.5, 126.5], atol=0.01)
    assert said(read, "off the terrain")


def test_swapped_coordinates(tmp_path):
    read = problem(table(tmp_path, [(-50, 10)], order=-1))
    np.testing.assert_allclose(sampled(read)[1], [[-50, 10]], atol=0.01)
    assert said(read, "swapped")
    (tmp_path / "users.csv").write_text("lon,lat\n10,50\n50,10\n")
    with pytest.raises(InputError, match=r"line 3 seems .* swapped"):
        problem(tmp_path / "users.csv")


def test_x_and_y_that_fit_either_way_are_refused(tmp_path):
    (tmp_path / "u.csv").write_text("x,y\n31.001,31.002\n")
    area = AREA.set_geometry([box(31, 31, 31.003, 31.003)], crs=4326)
    with pytest.raises(InputError, match="--x-column"):
        problem(tmp_path / "u.csv", area=area, buildings=None)
    read = problem(tmp_path / "u.csv", area=area, buildings=None, x_column="x", y_column="y")
    assert read.demand.ids == [1]


@pytest.mark.parametrize(
    ("spots", "area_m2"), [([(0, 0)], 7654), ([(0, 0), (300, 0), (0, 400)], 61_203)]
)
def test_users_alone_give_the_area(tmp_path, spots, area_m2):
    read = problem(table(tmp_path, spots), area=None, buildings=None)
    assert read.city.area.area == pytest.approx(area_m2, rel=0.001)
    assert not said(read, "off the area")


def test_polygons_are_cut_at_the_area():
    polygons = [box(-100, -100, -50, 0), box(50, -100, 150, 0)]
    read = problem(layer(polygons, population=[100, 600], rate_mbps=[2, 5]))
    sample, xy = sampled(read)
    assert sample.share(xy[:, 0] > 0) == pytest.approx(0.75, abs=0.001)
    assert (sample.required_rate_mbps == np.where(xy[:, 0] > 0, 5, 2)).all()
    assert said(read, "42.9% of the people are off the area")
    by_density = problem(layer([polygons[0], box(50, -50, 100, 0)], density=[1, 6]))
    assert (sampled(by_density)[1][:, 0] > 0).mean() == pytest.approx(0.75, abs=0.001)


def test_density_raster(tmp_path):
    people = grid(lambda x, y: np.where(y > -50, 0, np.where(x > 0, 3, 1)))
    _, xy = sampled(problem(write_raster(tmp_path / "people.tif", people)))
    # The pixels' edges are at x = 5 and y = -45.
    assert (xy[:, 0] > 5).mean() == pytest.approx(3 * 95 / (3 * 95 + 105), abs=0.005)
    assert xy[:, 1].max() == pytest.approx(-45, abs=0.5)
    alone = problem(tmp_path / "people.tif", area=None, buildings=None)
    assert alone.city.area.area == pytest.approx(610**2, rel=0.001)


def test_lines_are_not_users():
    with pytest.raises(InputError, match="feature 2 is a LineString"):
        problem(layer([Point(0, 0), shapely.LineString([(0, 0), (1, 1)])]))


@pytest.mark.parametrize("shape", [Point, lambda x, y: box(x - 2, y - 2, x + 2, y + 2)])
def test_the_plan_serves_the_heavier_crowd(shape):
    users = layer([shape(-90, -90), shape(90, 90)], people=[1, 9])
    plan = geoplan.plan(
        area=AREA, users=users, uavs=1, effort="fast", radio="line-of-sight", max_range=60
    )
    assert plan.summary["covered_share"] == pytest.approx(0.9, abs=0.001)
