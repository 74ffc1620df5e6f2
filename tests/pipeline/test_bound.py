"""The upper bound of whole plans."""

import numpy as np
import pytest
import shapely

from geoplan.pipeline.planner import Run
from geoplan.pipeline.stages import solve
from geoplan.radio.budget import LinkBudget
from geoplan.results.build import coverage_bound
from tests.builders import city, random_blocks
from tests.network.builders import problem_of
from tests.sizes import resize

SIGHT = {"preset": "line-of-sight", "max_range_m": 100}


@pytest.fixture
def few_candidates(monkeypatch):
    resize(monkeypatch, matrix_rays=2000)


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
    run = solve(problem)
    found = coverage_bound(problem, run)
    assert found["upper_bound_share"] == pytest.approx(0.8)
    assert found["optimizing_share"] == pytest.approx(run.score.covered_share)


@pytest.mark.usefixtures("few_candidates")
@pytest.mark.parametrize("rays", [1, 100])
def test_narrow_beams_do_not_beat_the_bound(monkeypatch, rays):
    resize(monkeypatch, bound_rays=rays)
    scene = city(random_blocks(1), area=(-900, -900, 900, 900))
    xy = np.random.default_rng(0).uniform(-900, 900, (200, 2))
    xy = xy[~shapely.contains_xy(scene.buildings.union_all(), *xy.T)]
    problem = problem_of(scene, xy, uavs=1, radio={"max_tx_power_dbm": 10})
    run = solve(problem)
    found = coverage_bound(problem, run)
    assert 0 < run.score.covered_share <= found["optimizing_share"] + 1e-12
    assert found["optimizing_share"] <= found["upper_bound_share"] <= 1
    placer, reach = run.placer, LinkBudget(problem.scenario.radio).best_reach(10, canopy=False)
    some = placer.matrix.xyz[:: len(placer.matrix.xyz) // 300]
    best = max(len(placer.task.covers(placer.points, xyz, reach)) for xyz in some)
    assert (
        best / len(xy) <= found["upper_bound_share"] <= (1 if rays == 1 else best / len(xy) + 0.05)
    )


def test_sites_that_the_user_brings_have_no_bound():
    found = coverage_bound(problem_of(city()), Run(None))
    assert found == {"upper_bound_share": None, "optimizing_share": None}
