"""The kernels against hand-computed scenes, a second method, and properties."""

import numpy as np
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates
from shapely import box

from geoplan.city.frame import Grid
from geoplan.city.rays.occluder_cache import OccluderCache
from tests.builders import city, grid, random_blocks

seeds = st.integers(0, 2**32 - 1)


def lowest(scene, xy, point, **limits):
    """Ask for one ray, which walks the grid, and for many, which share a fan."""
    one, many = (scene.min_altitude(xy, np.tile(point, (n, 1)), **limits)[0] for n in (1, 9000))
    assert many == pytest.approx(one)
    return one


def sees(scene, a, b):
    return scene.line_of_sight(np.array([a], float), np.array([b], float))[0]


def test_a_wall_needs_similar_triangles():
    scene = city([(box(20, -50, 30, 50), 11.5)])
    assert lowest(scene, (100, 0), (0, 0, 1.5)) == pytest.approx(1.5 + 10 * 100 / 20)
    assert sees(scene, (0, 0, 1.5), (100, 0, 51.51))
    assert not sees(scene, (0, 0, 1.5), (100, 0, 51.49))


def test_floor_and_ceiling_bound_the_answer():
    scene = city([(box(20, -50, 30, 50), 11.5)])
    assert lowest(scene, (100, 0), (0, 0, 1.5), floor_m=60) == 60
    assert lowest(scene, (100, 0), (0, 0, 1.5), ceiling_m=51) == np.inf
    assert lowest(scene, (-100, 0), (0, 0, 1.5)) == pytest.approx(0, abs=1e-5)


def test_a_courtyard_is_open_to_the_sky_only():
    scene = city([(box(-30, -30, 30, 30).difference(box(-10, -10, 10, 10)), 21.5)])
    assert lowest(scene, (5, 5), (0, 0, 1.5), floor_m=3) == 3
    assert lowest(scene, (50, 0), (0, 0, 1.5)) == pytest.approx(1.5 + 20 * 50 / 10)
    assert lowest(scene, (0, 0), (20, 0, 1.5)) == np.inf


def test_a_thin_wall_stops_a_shallow_ray():
    scene = city([(box(1003.3, -5, 1003.31, 5), 3.0)])
    assert not sees(scene, (0, 0, 1.5), (2000, 0, 4.48))
    assert lowest(scene, (2000, 0), (0, 0, 1.5)) == pytest.approx(1.5 + 1.5 * 2000 / 1003.3)


def test_a_ray_that_descends_meets_the_far_edge_of_a_roof():
    scene = city([(box(20, -50, 60, 50), 40)])
    assert lowest(scene, (100, 0), (0, 0, 70)) == pytest.approx(70 - 30 * 100 / 60)


def test_a_ridge():
    scene = city(terrain=grid(lambda x, y: np.maximum(30 - np.abs(x) * 0.75, 0)))
    assert lowest(scene, (100, 0), (-100, 0, 1.5)) == pytest.approx(1.5 + 28.5 * 2, abs=1e-4)


def test_a_saddle_peaks_between_pixel_centers():
    # Along the diagonal the patch is 80 s(1 - s): 20 m high midway, though both ends are at 0.
    scene = city(terrain=Grid(np.array([[0, 40], [40, 0]], np.float32), Affine.scale(100)))
    assert sees(scene, (50, 50, 20.01), (150, 150, 20.01))
    assert not sees(scene, (50, 50, 19.99), (150, 150, 19.99))


def test_a_roof_counts_from_the_ground_at_the_centroid():
    scene = city([(box(20, -50, 40, 50), 10)], terrain=grid(lambda x, y: 0.1 * x))
    assert lowest(scene, (100, 0), (0, 0, 1.5)) == pytest.approx(1.5 + 11.5 * 5, abs=1e-4)


@pytest.mark.parametrize("step", [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (-1, -1)])
def test_rays_along_an_axis_or_through_a_corner(step):
    # The index has its origin at -63, so these rays also run along its cells' edges and corners.
    ring = box(-62, -62, 64, 64).difference(box(-23, -23, 25, 25))
    xy = 1 + 96 * np.array(step)
    assert lowest(city([(ring, 13.5)]), xy, (1, 1, 1.5)) == pytest.approx(1.5 + 12 * 96 / 24)


def test_no_ray_slips_between_blocks_that_touch_at_a_corner():
    scene = city([(box(0, 10, 10, 20), 30), (box(10, 0, 20, 10), 30)])
    assert not sees(scene, (0, 0, 1.5), (20, 20, 1.5))
    assert lowest(scene, (20, 20), (0, 0, 1.5), floor_m=5) == pytest.approx(1.5 + 28.5 * 2)


def test_a_user_right_below_the_uav():
    scene = city([(box(1, -9, 9, 9), 100)], terrain=grid(lambda x, y: 0.5 * x))
    assert lowest(scene, (0, 0), (0, 0, 1.5), floor_m=30) == 30
    assert sees(scene, (0, 0, 1.5), (0, 0, 120))
    assert not sees(scene, (5, 0, 4), (5, 0, 120))


def test_a_uav_cannot_hover_inside_a_building():
    scene = city([(box(-10, -10, 10, 10), 50)])
    assert lowest(scene, (0, 0), (100, 0, 80)) == 50
    assert not sees(scene, (5, 0, 80), (0, 0, 49))


def test_raster_obstacles_are_flat_topped_columns():
    tops = grid(lambda x, y: np.where(x == 30, 11.5, np.nan))
    for scene in (city(structures=tops), city(canopy=tops)):
        assert lowest(scene, (100, 0), (0, 0, 1.5)) == pytest.approx(1.5 + 10 * 100 / 25)
        assert lowest(scene, (100, 0), (30, 0, 1.5)) == np.inf


def hilly(seed):
    noise = np.random.default_rng(seed).uniform(0, 6, (41, 41))
    return grid(lambda x, y: 15 * np.sin(x / 40) * np.cos(y / 55) + noise, 200)


def rays(seed, count=300):
    rng = np.random.default_rng(seed)
    return rng.uniform((-260, -260, -10), (260, 260, 90), (2, count, 3))


@given(seeds)
def test_walls_agree_with_polygon_clipping(seed):
    blocks, (a, b) = random_blocks(seed), rays(seed)
    a[:, 2], b[:, 2] = np.abs(a[:, 2]), np.abs(b[:, 2])
    lines, expected = shapely.linestrings(np.stack([a, b], axis=1)[..., :2]), np.ones(len(a), bool)
    for outline, height in blocks:
        xy, ray = shapely.get_coordinates(shapely.intersection(lines, outline), return_index=True)
        t = np.hypot(*(xy - a[ray, :2]).T) / shapely.length(lines[ray])
        expected[ray[a[ray, 2] + t * (b - a)[ray, 2] < height]] = False
    assert 0 < expected.sum() < len(a)
    assert (city(blocks).line_of_sight(a, b) == expected).all()


@given(seeds, st.floats(0, 360))
def test_terrain_agrees_with_dense_sampling(seed, turn_deg):
    hills, (a, b) = hilly(seed), rays(seed, 100)
    hills = Grid(hills.values, Affine.rotation(turn_deg) @ hills.transform)
    path = a + np.linspace(0, 1, 3000)[:, None, None] * (b - a)
    column, row = ~hills.transform @ (path[..., 0], path[..., 1])
    ground = map_coordinates(hills.values, [row - 0.5, column - 0.5], order=1, mode="nearest")
    gap_m = (path[..., 2] - ground).min(axis=0)
    decided = (gap_m < -1e-4) | (gap_m > 0.1)
    assert (city(terrain=hills).line_of_sight(a, b) == (gap_m > 0))[decided].all()


@given(seeds)
def test_columns_agree_with_the_same_pixels_as_prisms(seed):
    rng = np.random.default_rng(seed)
    heights = np.where(rng.random((21, 21)) < 0.1, rng.uniform(3, 60, (21, 21)), np.nan)
    tops, (a, b) = grid(lambda x, y: heights, 200, 20), rays(seed)
    prisms = [
        (box(x - 10, y - 10, x + 10, y + 10), top)
        for (x, y), top in zip(tops.centers(), tops.values.flat, strict=True)
        if np.isfinite(top)
    ]
    assert (city(structures=tops).line_of_sight(a, b) == city(prisms).line_of_sight(a, b)).all()


@given(seeds, st.floats(0, 360), st.sampled_from([0, 25, 60]), st.sampled_from([130, 500]))
def test_a_sweep_agrees_with_single_rays(seed, turn_deg, floor_m, span_m):
    """Under fine and coarse ceilings over the terrain, with rays that climb and that descend."""
    rng, hills = np.random.default_rng(seed), hilly(seed)
    hills = Grid(hills.values, Affine.rotation(turn_deg) @ hills.transform)
    scene, spot = city(random_blocks(seed), terrain=hills), rng.uniform(-100, 100, 2)
    xy = spot + rng.uniform(-span_m, span_m, (30_000, 2))
    points = np.column_stack(
        [xy, scene.ground_m(xy) + rng.choice([-0.1, 0, 1.5, 1.5, 50], len(xy))]
    )
    together = scene.min_altitude(spot, points, floor_m, 200)[:2000]
    few_at_a_time = [
        scene.min_altitude(spot, few, floor_m, 200) for few in np.split(points[:2000], 50)
    ]
    assert together == pytest.approx(np.concatenate(few_at_a_time), abs=1e-6)


@given(seeds)
def test_remembered_walls_hide_only_what_is_hidden(seed):
    rng, scene = np.random.default_rng(seed), city(random_blocks(seed))
    points = np.column_stack([rng.uniform(-250, 250, (300, 2)), np.full(300, 1.5)])
    shade, found, blocked = OccluderCache(scene, points, 100), 0, 0
    for uav in rng.uniform((-3000, -3000, 30), (3000, 3000, 120), (60, 3)):
        hidden, seen = shade.hides(np.arange(300), uav), scene.line_of_sight(points, uav)
        assert not (hidden & seen).any()
        found, blocked = found + hidden.sum(), blocked + (~seen).sum()
    assert found > blocked / 2


@given(seeds)
def test_indoors_agrees_with_point_in_polygon(seed):
    blocks, xy = random_blocks(seed), np.random.default_rng(seed).uniform(-260, 260, (20_000, 2))
    inside = shapely.contains_xy(shapely.union_all([outline for outline, _ in blocks]), *xy.T)
    assert (np.isfinite(city(blocks).elevations(xy).structure_m) == inside).all()


@given(seeds)
def test_sight_is_reciprocal(seed):
    scene, (a, b) = city(random_blocks(seed), terrain=hilly(seed)), rays(seed)
    assert (scene.line_of_sight(a, b) == scene.line_of_sight(b, a)).all()


@given(seeds)
def test_mirroring_the_city_changes_nothing(seed):
    blocks, hills, (a, b) = random_blocks(seed), hilly(seed), rays(seed)
    mirrored = city(
        [(shapely.transform(outline, np.fliplr), height) for outline, height in blocks],
        terrain=Grid(hills.values[::-1, ::-1].T, hills.transform),
    )
    seen = city(blocks, terrain=hills).line_of_sight(a, b)
    assert (mirrored.line_of_sight(a[:, [1, 0, 2]], b[:, [1, 0, 2]]) == seen).all()


@given(seeds)
def test_climbing_never_loses_sight_and_one_pass_gives_every_altitude(seed):
    scene, (points, ends) = city(random_blocks(seed), terrain=hilly(seed)), rays(seed)
    altitudes = np.linspace(0, 300, 16)
    seen = np.array([scene.line_of_sight(points, np.append(ends[0, :2], z)) for z in altitudes])
    assert (seen[1:] >= seen[:-1]).all()
    assert (seen == (scene.min_altitude(ends[0, :2], points) <= altitudes[:, None])).all()
