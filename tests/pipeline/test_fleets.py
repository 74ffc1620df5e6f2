"""Mixed fleets and fixed sites, with every method."""

from pathlib import Path

import numpy as np
import pytest
from shapely import Point, box

import geoplan
from geoplan.optimize.placement.methods import METHODS
from tests.builders import METERS, layer

FIELD = {
    "area": layer([box(-300, -150, 300, 150)]),
    "radio": "line-of-sight",
    "max_range": 500,
    "effort": "fast",
}
BIG = {"name": "big", "max_range_m": 150, "cost": 10, "min_height_m": 45.5}
SMALL = {"name": "small", "max_range_m": 60, "cost": 1, "ceiling_m": 40}


def ring(x, radius_m, count):
    turn = np.linspace(0, 2 * np.pi, count, endpoint=False)
    return [Point(x + radius_m * np.cos(t), radius_m * np.sin(t)) for t in turn]


def test_each_type_goes_where_only_it_will_do():
    # Greedy sends the big UAV to the large crowd, which the small one could have served.
    users = layer([*ring(-200, 20, 30), *ring(150, 120, 12)])
    plan = geoplan.plan(**FIELD, users=users, fleet=[BIG, SMALL])
    uavs = plan.uavs.to_crs(METERS).set_index("type")
    assert plan.summary["covered_share"] == 1
    assert uavs.geometry["big"].x > 0 > uavs.geometry["small"].x
    assert plan.summary["cost"] == 11


def test_a_uav_that_adds_nothing_stays_on_the_ground():
    users = layer(ring(0, 20, 9))
    plan = geoplan.plan(**FIELD, users=users, fleet=[BIG, {**SMALL, "count": 3}])
    assert plan.uavs["type"].tolist() == ["small"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_trades_coverage_against_cost(method):
    # A big UAV covers 36% of the field for a cost of 10, and a small one 4.9% for 1.
    fleet = [{**BIG, "count": 1}, {**SMALL, "count": 2}]
    free = geoplan.plan(**FIELD, fleet=fleet, method=method).uavs
    assert free["type"].tolist().count("big") == 1
    assert len(free) <= 3
    assert (free.query("type == 'big'")["height_agl_m"] >= 45.5).all()
    assert (free.query("type == 'small'")["height_agl_m"] <= 40).all()
    dear = geoplan.plan(**FIELD, fleet=fleet, method=method, set={"placement.cost_weight": 0.04})
    assert dear.uavs["type"].tolist() == ["small", "small"]


def test_power_is_traded_too_and_each_type_keeps_its_own():
    fleet = [{"name": "loud", "max_tx_power_dbm": 40}, {"name": "quiet", "max_tx_power_dbm": 27}]
    settings = {"placement.power_weight_per_w": 0.05}
    plan = geoplan.plan(area=FIELD["area"], effort="fast", fleet=fleet, set=settings)
    assert plan.uavs[["type", "max_tx_power_dbm"]].to_numpy().tolist() == [["quiet", 27]]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_plans_around_a_fixed_site(method):
    mast = layer([Point(-150, 0)], id=[1], height_agl_m=[30])
    plan = geoplan.plan(**FIELD | {"max_range": 145}, uavs=1, fixed_sites=mast, method=method)
    new, fixed = plan.uavs.to_crs(METERS).itertuples()
    assert (new.id, new.fixed, fixed.id, fixed.fixed) == (2, False, 1, True)
    assert fixed.geometry.distance(Point(-150, 0)) < 0.001
    disk = np.pi * (145**2 - 28.5**2) / (600 * 300)
    if method == "kmeans":  # It hovers over the centroid of what the mast leaves.
        assert new.geometry.x == pytest.approx(150 * disk / (1 - disk), abs=3)
    else:
        assert new.geometry.x > 100
        assert plan.summary["covered_share"] == pytest.approx(2 * disk, abs=0.02)


def test_a_target_that_fixed_sites_meet_needs_no_new_uav():
    mast = layer([Point(0, 0)], height_agl_m=[30])
    summary = geoplan.plan(**FIELD, target="90%", fixed_sites=mast).summary
    assert (summary["uavs"], summary["fixed_sites"], summary["target_met"]) == (1, 1, True)


def test_a_plan_with_a_mast_scores_as_it_was_planned(run):
    # The mast is too low to fly, and too far from the station for a hop.
    mast = layer([Point(-150, 0)], id=["mast"], height_agl_m=[20])
    station = layer([Point(250, 0)], id=["A"], height_agl_m=[5])
    town = FIELD | {"max_range": 145, "ground_stations": station}
    town["set"] = {"backhaul.max_hop_m": 200}
    plan = geoplan.plan(**town, uavs=1, fixed_sites=mast)
    plan.save("out")
    drone = plan.uavs[:1].drop(columns="fixed")
    assert run("export", "out", "--format", "csv").exit_code == 0
    for scored in (
        geoplan.evaluate("out/scenario.toml", "out/uavs.geojson"),
        geoplan.evaluate("out/scenario.toml", drone),
        geoplan.evaluate(sites="out/exports/csv/uavs.csv", **town),
    ):
        assert scored.summary["covered_share"] == pytest.approx(
            plan.summary["covered_share"], abs=1e-4
        )
        found = scored.uavs[["id", "fixed", "breaches"]].to_numpy().tolist()
        assert found == [["1", False, ""], ["mast", True, ""]]
    assert any("marks 1 site as fixed" in warning for warning in scored.summary["warnings"])
    page = Path("out/map.html").read_text("utf-8")
    assert "covered by 1 UAV and 1 existing site" in page
    assert ("UAV 1" in page, "Site mast" in page, "UAV mast" in page) == (True, True, False)
    said = run("evaluate", "out/scenario.toml", "--sites", "out/uavs.geojson", "-o", "scored")
    assert "1 UAV and 1 existing site over" in said.stdout


def test_sites_that_are_all_fixed_can_be_scored():
    mast = layer([Point(0, 0)], height_agl_m=[20], fixed=["Yes"])
    summary = geoplan.evaluate(sites=mast, **FIELD | {"max_range": 100}).summary
    assert (summary["uavs"], summary["fixed_sites"]) == (1, 1)
    disk = np.pi * (100**2 - 18.5**2) / (600 * 300)
    assert summary["covered_share"] == pytest.approx(disk, abs=0.002)


@pytest.mark.parametrize(
    ("fixed", "message"), [("no", "site 1 has the id of one of"), ("maybe", "Give true or false")]
)
def test_sites_that_may_or_may_not_be_fixed_are_refused(fixed, message):
    mast = layer([Point(0, 0)], height_agl_m=[20])
    drone = layer([Point(50, 0)], height_agl_m=[50], fixed=[fixed])
    with pytest.raises(geoplan.InputError, match=message):
        geoplan.evaluate(sites=drone, fixed_sites=mast, **FIELD)


def test_a_fleet_survives_saving(tmp_path):
    plan = geoplan.plan(**FIELD, fleet=[BIG, SMALL], uavs=1)
    plan.save(tmp_path / "out")
    assert geoplan.plan(tmp_path / "out/scenario.toml").uavs.equals(plan.uavs)
    scored = geoplan.evaluate(tmp_path / "out/scenario.toml", tmp_path / "out/uavs.geojson")
    assert scored.summary["covered_share"] == pytest.approx(plan.summary["covered_share"], abs=1e-4)


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ([{"name": "a", "cuont": 2}], "Did you mean count"),
        ([{"name": "a", "min_height_m": 200}], "'a' must fly at 200 m or more"),
        ([{"name": "a"}, {"name": "a"}], "same name"),
        ([{"count": 1}], "name of fleet type 1"),
    ],
)
def test_a_bad_fleet_is_explained(fleet, message):
    with pytest.raises(geoplan.InputError, match=message):
        geoplan.plan(**FIELD, fleet=fleet)
