"""The upper bound of whole plans."""

import numpy as np
import pytest
import shapely

from geoplan.city.airspace import Airspace
from geoplan.city.demand import AreaDemand, PointDemand, Sample
from geoplan.network.problem import Problem
from geoplan.pipeline.stages import Outcome
from geoplan.radio.budget import LinkBudget
from geoplan.results.bound import coverage_bound
from geoplan.results.build import solve
from geoplan.settings import Scenario
from geoplan.settings.effort import EFFORTS
from tests.builders import city, random_blocks

SIGHT = {"preset": "line-of-sight", "max_range_m": 100}


@pytest.fixture
def few_candidates(monkeypatch):
    monkeypatch.setitem(EFFORTS, "fast", EFFORTS["fast"]._replace(table_rays=2000))


def problem_of(scene, xy=None, **settings):
    scenario = Scenario.model_validate({"effort": "fast", **settings})
    demand = AreaDemand(scene, 1.5)
    if xy is not None:
        users = Sample.on_ground(scene, np.array(xy, float), 1.5)
        demand = PointDemand(users, list(range(len(xy))), scene.area.area)
    return Problem(scenario, Airspace(scene, scenario.flight), demand)


def test_on_open_ground_the_bound_is_the_area_of_the_disks():
    problem = problem_of(city(), uavs=2, radio=SIGHT)
    found = coverage_bound(problem, solve(problem))
    disks = 2 * np.pi * (100**2 - 28.5**2) / 400**2
    assert found["optimizing_share"] <= found["upper_bound_share"]
    assert found["upper_bound_share"] == pytest.approx(disks, abs=0.015)


@pytest.mark.usefixtures("few_candidates")
@pytest.mark.parametrize("method", ["search", "exact", "greedy", "kmeans", "grid"])
def test_two_uavs_can_cover_the_two_largest_of_three_far_groups(method):
    xy = [(-180, -180)] * 5 + [(180, 180)] * 3 + [(-180, 180)] * 2
    problem = problem_of(city(), xy, uavs=2, radio=SIGHT, placement={"method": method})
    outcome = solve(problem)
    found = coverage_bound(problem, outcome)
    assert found["upper_bound_share"] == pytest.approx(0.8)
    assert found["optimizing_share"] == pytest.approx(outcome.covered_share)


@pytest.mark.usefixtures("few_candidates")
@pytest.mark.parametrize("rays", [1, 100])
def test_narrow_beams_do_not_beat_the_bound(monkeypatch, rays):
    monkeypatch.setattr("geoplan.results.bound._RAYS_PER_TABLE_RAY", rays)
    scene = city(random_blocks(1), area=(-900, -900, 900, 900))
    xy = np.random.default_rng(0).uniform(-900, 900, (200, 2))
    xy = xy[~shapely.contains_xy(scene.buildings.union_all(), *xy.T)]
    problem = problem_of(scene, xy, uavs=1, radio={"max_tx_power_dbm": 10})
    outcome = solve(problem)
    found = coverage_bound(problem, outcome)
    assert 0 < outcome.covered_share <= found["optimizing_share"] + 1e-12
    assert found["optimizing_share"] <= found["upper_bound_share"] <= 1
    placer, reach = outcome.placer, LinkBudget(problem.scenario.radio).best_reach(10, canopy=False)
    some = placer.matrix.xyz[:: len(placer.matrix.xyz) // 300]
    best = max(len(placer.task.covers(placer.points, xyz, reach)) for xyz in some)
    assert (
        best / len(xy) <= found["upper_bound_share"] <= (1 if rays == 1 else best / len(xy) + 0.05)
    )


def test_sites_that_the_user_brings_have_no_bound():
    found = coverage_bound(problem_of(city()), Outcome([]))
    assert found == {"upper_bound_share": None, "optimizing_share": None}
