"""The other placement methods and the relaxation, against brute force and hand calculation."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import shapely
from scipy.optimize import linprog

from geoplan._runtime.feedback import Warnings
from geoplan.city.airspace import Airspace, Zone
from geoplan.city.demand import AreaDemand, PointDemand, Sample
from geoplan.errors import InputError
from geoplan.optimize.placement.covering.integer_program import relax
from geoplan.optimize.placement.covering.matrix import (
    incidence,
    point_sums,
    recast_matrix,
    set_sums,
)
from geoplan.optimize.placement.methods.exact import place_exactly
from geoplan.optimize.placement.methods.grid import place_on_grid
from geoplan.optimize.placement.methods.kmeans import place_by_kmeans
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.task import PlacementTask, UavClass
from geoplan.radio.budget import Reach
from geoplan.settings import Flight
from geoplan.settings.effort import EFFORTS
from tests.builders import city, random_blocks


def place_greedily(placer, uavs):
    return placer.placed(placer.greedy(uavs))


METHODS = {
    "exact": place_exactly,
    "greedy": lambda placer, uavs, _: place_greedily(placer, uavs),
    "kmeans": place_by_kmeans,
    "grid": place_on_grid,
}
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
PLAIN = (UavClass(Reach(110.0), 99),)
QUICK = EFFORTS["fast"]._replace(matrix_rays=6000)


def users_task(xy, weight=1.0, scene=None, kinds=PLAIN, airspace=None, **more):
    scene = scene or city()
    users = Sample.on_ground(scene, np.array(xy, float), 1.5)
    users.weight[:] = weight
    demand = PointDemand(users, list(range(len(users))), scene.area.area)
    return PlacementTask(airspace or Airspace(scene, Flight()), demand, kinds, QUICK, 0, **more)


def scattered(seed, count=16, **more):
    rng = np.random.default_rng(seed)
    xy, weight = rng.uniform(-200, 200, (count, 2)), rng.integers(1, 9, count)
    return users_task(xy, weight, city(random_blocks(seed)), **more)


def dense(matrix):
    return incidence(matrix, np.arange(len(matrix.kind))).toarray()


@pytest.mark.parametrize("seed", range(3))
def test_search_and_exact_match_brute_force_and_stay_under_the_bound(seed):
    placer, warnings = Placer(scattered(seed), 3), Warnings()
    matrix = placer.matrix
    triples = np.array(list(combinations(np.unique(matrix.bits), 3)))
    unions = np.unique(np.bitwise_or.reduce(triples, axis=1)).astype(np.int64)
    best = ((unions[:, None] >> np.arange(16) & 1) @ matrix.weight).max()
    assert place_exactly(placer, 3, warnings).claimed_share == pytest.approx(best)
    assert not warnings
    assert placer.search(3).claimed_share >= best - 1e-9
    assert relax(matrix, np.array([99]), 3, 12).bound >= best - 1e-12


def test_the_bound_is_just_above_the_linear_program():
    kinds = (UavClass(Reach(130.0), 1), UavClass(Reach(80.0), 5))
    matrix = Placer(scattered(5, 90, kinds=kinds), 4).matrix
    columns = np.unique(np.column_stack([matrix.kind, dense(matrix)]), axis=0)
    kind, covers = columns[:, 0], columns[:, 1:].T
    fleet = np.array([kind == 0, kind >= 0])
    rows = np.block([[-covers, np.eye(90)], [fleet, np.zeros((2, 90))]])
    gains = np.concatenate([0 * kind, matrix.weight])
    optimum = -linprog(-gains, rows, [*[0] * 90, 1, 4], bounds=(0, 1)).fun
    assert optimum - 1e-9 <= relax(matrix, np.array([1, 5]), 4, 12).bound <= optimum + 0.02


def test_sums_over_bit_sets_are_matrix_products():
    matrix = Placer(scattered(1, 150), 2).matrix
    rng, every = np.random.default_rng(0), np.arange(len(matrix.kind))
    by_point, by_set = rng.random(150), rng.random(len(every))
    assert set_sums(matrix, every, by_point) == pytest.approx(dense(matrix) @ by_point)
    assert point_sums(matrix, every, by_set) == pytest.approx(by_set @ dense(matrix))


def test_a_recast_table_agrees_with_link_by_link_tests():
    placer, reach = Placer(scattered(2, 150), 2), Reach(190.0, 70.0)
    task = replace(placer.task, kinds=(UavClass(reach, 9),))
    matrix = recast_matrix(task, placer.points, placer.total_weight, placer.matrix)
    some = np.arange(0, len(matrix.kind), 53)
    for xyz, row in zip(matrix.xyz[some], incidence(matrix, some).toarray(), strict=True):
        assert np.flatnonzero(row).tolist() == task.covers(placer.points, xyz, reach).tolist()


def test_exact_escapes_the_trap_that_greedy_falls_into():
    # One UAV reaches two neighbors. Greedy takes the middle pair, and then only one end.
    task = users_task([(x, 0) for x in (-195, -65, 65, 195)], [2, 3, 3, 2])
    assert place_greedily(Placer(task, 2), 2).claimed_share == pytest.approx(0.8)
    assert place_exactly(Placer(task, 2), 2, Warnings()).claimed_share == pytest.approx(1)


def test_a_reduced_program_says_so_and_is_no_worse_than_greedy():
    task = replace(scattered(3, 600), effort=QUICK._replace(program_scale=0.003))
    placer, warnings = Placer(task, 4), Warnings()
    placed = place_exactly(placer, 4, warnings)
    assert placed.claimed_share >= place_greedily(placer, 4).claimed_share
    assert "not proven best" in warnings[0]
    assert "from 600 points" in warnings[0]


def test_kmeans_hovers_over_weighted_centroids():
    task = users_task([(-150, 0), (-110, 0), (120, 90), (120, 130)], [3, 1, 1, 1])
    xy = place_by_kmeans(Placer(task, 2), 2, Warnings()).layout.xyz[:, :2]
    assert np.array(sorted(xy.tolist())) == pytest.approx(np.array([[-140, 0], [120, 110]]))


def test_a_grid_of_four_takes_the_quarters_of_a_square():
    scene = city()
    task = PlacementTask(
        Airspace(scene, Flight()), AreaDemand(scene, 1.5), PLAIN, EFFORTS["fast"], 0
    )
    xy = place_on_grid(Placer(task, 4), 4, Warnings()).layout.xyz[:, :2]
    assert np.abs(xy) == pytest.approx(100, abs=3)


@pytest.mark.parametrize("method", [place_by_kmeans, place_on_grid])
def test_blind_methods_claim_users_whom_walls_hide(method):
    yard = shapely.box(-60, -60, 60, 60).difference(shapely.box(-1, -1, 1, 1))
    task = users_task([(0, 0)], scene=city([(yard, 200)]), kinds=(UavClass(Reach(200.0), 1),))
    placer = Placer(task, 1)
    placed = method(placer, 1, Warnings())
    assert placed.claimed_share == 1
    assert placer.refiner(placed.layout, dense=False).share == 0


@every_method
def test_more_uavs_than_users_all_fly_legally(method):
    scene = city(random_blocks(1))
    airspace = Airspace(scene, Flight(), zones=[Zone("park", shapely.box(-60, -60, 60, 60))])
    task = users_task([(0, 0), (170, 170)], scene=scene, airspace=airspace)
    xyz = method(Placer(task, 6), 6, Warnings()).layout.xyz
    assert airspace.breaches(xyz) == [[]] * 6


@every_method
def test_a_fleet_that_cannot_fit_is_refused(method):
    airspace = Airspace(city(), Flight(), shapely.box(-4, -4, 4, 4))
    with pytest.raises(InputError, match="found room"):
        method(Placer(users_task([(0, 0)], airspace=airspace), 9), 9, Warnings())


@every_method
def test_a_mixed_fleet_flies_only_what_pays_around_a_fixed_site(method):
    kinds = (UavClass(Reach(90.0), 2, price=0.6), UavClass(Reach(80.0), 3, 40, 50, price=0.1))
    fixed = ((np.array([150.0, 150, 40]), Reach(80.0)),)
    xy, weight = [(-150, -150), (150, 150), (-150, 150)], [10, 9, 1]
    task = users_task(xy, weight, kinds=kinds, all_fly=False, fixed=fixed)
    placed = method(Placer(task, 4), 4, Warnings())
    assert placed.layout.kind.tolist() == [1]
    assert 40 <= placed.layout.xyz[0, 2] <= 50
    assert placed.claimed_share == pytest.approx(0.95)


@every_method
def test_uavs_fly_even_if_fixed_sites_cover_everyone(method):
    task = users_task([(0, 0)], fixed=((np.array([0.0, 0, 40]), Reach(80.0)),))
    placed = method(Placer(task, 2), 2, Warnings())
    assert (len(placed.layout.xyz), placed.claimed_share) == (2, 1)
