from itertools import combinations

import numpy as np
import pytest

from geoplan.city.airspace import Airspace
from geoplan.city.demand import AreaDemand, PointDemand, Sample
from geoplan.optimize.placement.covering.greedy import value
from geoplan.optimize.placement.heights import covered_by_height
from geoplan.optimize.placement.placer import Placer
from geoplan.optimize.placement.refine import Refiner
from geoplan.optimize.placement.task import PlacementTask, UavClass
from geoplan.radio.budget import Reach
from geoplan.settings import Flight
from geoplan.settings.effort import EFFORTS
from tests.builders import city, grid, random_blocks


def covered_share(task, sample, layout):
    return Refiner(task, task.open_points(sample), sample.weight.sum(), layout).share


def task_for(scene, reach, demand=None):
    demand = demand or AreaDemand(scene, 1.5)
    return PlacementTask(
        Airspace(scene, Flight()), demand, (UavClass(reach, 99),), EFFORTS["fast"], 0
    )


def covers(scene, xyz, sample, reach):
    distance_m = np.linalg.norm(sample.xyz - xyz, axis=1)
    in_sight = scene.line_of_sight(sample.xyz, xyz)
    return (in_sight & (distance_m <= reach.los_m)) | (distance_m <= reach.nlos_m)


@pytest.mark.parametrize("reach", [Reach(110.0), Reach(110.0, 60.0)])
def test_the_table_and_height_curves_agree_with_link_by_link_tests(reach):
    scene = city(random_blocks(3), terrain=grid(lambda x, y: 0.6 * np.abs(x)))
    task = task_for(scene, reach)
    placer = Placer(task, 2)
    matrix, sample = placer.matrix, placer.points.sample
    for candidate in range(0, len(matrix.kind), 97):
        words = np.zeros(len(placer.points.boxes), np.uint64)
        entries = slice(*matrix.start[candidate : candidate + 2])
        words[matrix.word[entries]] = matrix.bits[entries]
        found = np.unpackbits(words.view(np.uint8), bitorder="little")[: len(sample)] == 1
        expected = covers(scene, matrix.xyz[candidate], sample, reach)
        # The table keeps 5 mm in hand, so it may miss a point but never invents one.
        assert not (found & ~expected).any()
        assert (expected & ~found).sum() <= 2
    xy = placer.spots[:1]
    curve = covered_by_height(task.airspace, xy, sample, np.arange(len(sample)), reach)[0]
    altitudes = scene.ground_m(xy)[0] + task.airspace.levels_m
    expected = [covers(scene, np.append(xy, z), sample, reach).sum() for z in altitudes]
    assert curve == pytest.approx(expected, abs=2)


def test_on_open_ground_uavs_fly_low_and_apart():
    task = task_for(city(), Reach(100.0))
    layout = Placer(task, 4).search(4).layout
    assert layout.xyz[:, 2] == pytest.approx(30)
    share = covered_share(task, task.sample(4, 30), layout)
    assert share == pytest.approx(4 * np.pi * (100**2 - 28.5**2) / 400**2, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_matches_brute_force_over_its_candidates(seed):
    rng = np.random.default_rng(seed)
    scene = city(random_blocks(seed))
    users = Sample.on_ground(scene, rng.uniform(-200, 200, (24, 2)), 1.5)
    users.weight[:] = rng.integers(1, 9, len(users))
    task = task_for(scene, Reach(110.0), PointDemand(users, list(range(24)), scene.area.area))
    placer = Placer(task, 2)
    matrix = placer.matrix
    sets = np.zeros(len(matrix.kind), np.uint64)
    sets[np.diff(matrix.start) > 0] = matrix.bits
    members = (np.unique(sets)[:, None] >> np.arange(24, dtype=np.uint64)) & np.uint64(1)
    best = max((a | b) @ matrix.weight for a, b in combinations(members, 2))
    assert value(matrix, placer.greedy(2)) <= best + 1e-9
    assert covered_share(task, users, placer.search(2).layout) >= best - 1e-9
