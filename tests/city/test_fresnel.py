"""Worst edges and foliage depths, by hand and against dense sampling."""

import numpy as np
import pytest
from shapely import box

from geoplan.city.rays.fresnel import KINDS, blocking_height_m, foliage_depth_m, worst_edge
from tests.builders import city, grid, random_blocks


def rough_city():
    return city(
        random_blocks(3, count=15),
        terrain=grid(lambda x, y: 8 * np.sin(x / 40) * np.cos(y / 55)),
        structures=grid(lambda x, y: np.where((x % 130 == 0) & (y % 70 == 0), 35, np.nan)),
        canopy=grid(lambda x, y: np.where((x % 90 < 30) & (y % 110 < 40), 42 + x / 50, np.nan)),
    )


def random_links(scene, count):
    rng = np.random.default_rng(5)
    a, b = rng.uniform([-250, -250, 9], [250, 250, 70], (2, count, 3))
    in_the_open = ~scene.is_enclosed(a) & ~scene.is_enclosed(b)
    return a[in_the_open], b[in_the_open]


@pytest.mark.parametrize("above_m", [-2.0, 0.0, 3.27])
def test_a_thin_wall_at_mid_path(above_m):
    scene = city([(box(0, -9, 0.01, 9), 50 + above_m)])
    edge = worst_edge(scene, np.array([-250, 0, 50]), np.array([250, 0, 50]), 0.08565, False)
    assert edge.v[0] == pytest.approx(np.sqrt(2) * above_m / 3.272, abs=1e-3)
    assert (KINDS[edge.kind[0]], edge.fraction[0]) == ("building", pytest.approx(0.5, abs=1e-4))


def test_flat_ground_counts_where_it_mirrors_the_link_even_straight_down():
    uavs = np.array([[1000, 0, 100], [0, 0, 100]])
    edges = worst_edge(city(), np.array([0, 0, 1.5]), uavs, 0.1, curved=False)
    detour_m = np.array([np.hypot(1000, 101.5) - np.hypot(1000, 98.5), 3])
    assert edges.v == pytest.approx(-2 * np.sqrt(detour_m / 0.1))


def test_the_earth_bulges_into_a_long_link():
    edge = worst_edge(city(), np.array([0, 0, 1]), np.array([10_000, 0, 1]), 0.1)
    assert edge.above_m[0] == pytest.approx(1.47 - 1, abs=0.005)


def test_the_sign_agrees_with_line_of_sight():
    scene = rough_city()
    a, b = random_links(scene, 3000)
    clear = scene.line_of_sight(a, b)
    assert 0.2 < clear.mean() < 0.8
    assert ((worst_edge(scene, a, b, 0.1, curved=False).v < 0) == clear).all()


def test_blocked_links_and_foliage_match_dense_sampling():
    scene, t = rough_city(), np.linspace(0, 1, 40_001)
    a, b = random_links(scene, 40)
    v, depth_m = worst_edge(scene, a, b, 0.1, curved=False).v, foliage_depth_m(scene, a, b)
    assert min((v > 0).sum(), (depth_m > 0).sum()) >= 5
    for n in range(len(a)):
        ray, length_m = a[n] + t[:, None] * (b[n] - a[n]), np.linalg.norm(b[n] - a[n])
        tops = scene.elevations(ray)
        assert depth_m[n] == pytest.approx((ray[:, 2] < tops.canopy_m).mean() * length_m, abs=0.1)
        skyline = np.column_stack([ray[:, :2], np.max(tops, axis=0)])
        around_m = sum(np.linalg.norm(skyline - end, axis=1) for end in (a[n], b[n]))
        detour_m = (around_m - length_m)[skyline[:, 2] > ray[:, 2]].max(initial=0)
        assert max(v[n], 0) == pytest.approx(2 * np.sqrt(detour_m / 0.1), rel=0.01, abs=0.02)


@pytest.mark.parametrize("is_hilly", [False, True])
@pytest.mark.parametrize("half_m", [280, 9000])
def test_the_blocking_height_is_that_of_the_worst_edge(is_hilly, half_m):
    hills = grid(lambda x, y: 15 * np.sin(x / 40) + y / 20) if is_hilly else None
    town, rng = city(random_blocks(3), terrain=hills), np.random.default_rng(0)
    a, b = (np.c_[rng.uniform(-m, m, (600, 2)), np.zeros(600)] for m in (280, half_m))
    a[:, 2], b[:, 2] = town.ground_m(a) + 1.5, town.ground_m(b) + rng.uniform(0.5, 40, 600)
    above_m = worst_edge(town, a, b, 0.1).above_m
    assert 0.1 < (above_m > 0).mean() < 0.9
    assert blocking_height_m(town, a, b) == pytest.approx(above_m.clip(0), abs=1e-6)
