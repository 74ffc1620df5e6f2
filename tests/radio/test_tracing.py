"""Single paths of the ray tracer against hand calculations, brute force and reciprocity."""

import cmath
import math

import numpy as np
import pytest
from shapely import box

from geoplan.network.traced_channel import TracedChannel
from geoplan.radio.materials import MATERIALS, Material, fresnel_coefficients, permittivity
from geoplan.radio.tracing.tally import KINDS
from geoplan.settings import Radio
from tests.builders import city, grid, random_blocks

WAVE_M = 0.299792458 / 3.5
CONCRETE = complex(5.24, -17.98 * 0.0462 * 3.5**0.7822 / 3.5)
SOIL = complex(15 * 3.5**-0.1, -17.98 * 0.035 * 3.5**1.63 / 3.5)


def channel(scene, **settings):
    radio = {"preset": "nr-3.5", "path_loss": "ray-traced", "gas_db_per_km": 0, **settings}
    return TracedChannel(scene, Radio(**radio))


def paths(traced, a, b):
    """Return each path's kind, its gain in 1/m², and its points."""
    tally, _ = traced.tally(np.array(a, float), np.array([b], float), 2000)
    found = zip(tally.way_figures[: tally.way_count[0]], tally.ways, strict=False)
    return [(KINDS[int(kind)], gain, way[np.isfinite(way[:, 0])]) for (kind, gain), way in found]


def gain_of(kind, traced, a, b):
    tally, _ = traced.tally(np.array(a, float), np.array([b], float), 0)
    return tally.by_kind[0, KINDS.index(kind)]


def loss_db(traced, a, b):
    return traced.paths(np.array(a, float), np.array([b], float)).loss_db[0]


def in_db(gain):
    return -10 * math.log10(gain * (WAVE_M / (4 * math.pi)) ** 2)


def fresnel(eta, cosine):
    root = cmath.sqrt(eta - (1 - cosine**2))
    return (cosine - root) / (cosine + root), (eta * cosine - root) / (eta * cosine + root)


def by_fields(step, *surfaces):
    """Reflect two crossed fields along a first step, surface by surface; return the mean power."""
    k = np.array(step, float) / np.linalg.norm(step)
    one = np.cross(k, [0.3, 0.5, 0.8])
    fields = np.array([one, np.cross(k, one)]) / np.linalg.norm(one) + 0j
    for eta, normal in surfaces:
        across = np.cross(k, normal) / np.linalg.norm(np.cross(k, normal))
        after, (te, tm) = k - 2 * (k @ normal) * np.array(normal), fresnel(eta, abs(k @ normal))
        fields = te * np.outer(fields @ across, across) + tm * np.outer(
            fields @ np.cross(across, k), np.cross(across, after)
        )
        k = after
    return (np.abs(fields) ** 2).sum() / 2 / np.linalg.norm(step) ** 2


def test_materials_reflect_as_the_textbook_says():
    assert permittivity("concrete", 1) == pytest.approx(5.24 - 0.8307j, abs=1e-4)
    brewster = 1 / math.sqrt(1 + 4)
    head_on, slanted, grazing = fresnel_coefficients(4 + 0j, np.array([1, brewster, 0]))
    assert (*head_on, slanted[1], *grazing) == pytest.approx((-1 / 3, 1 / 3, 0, -1, -1))
    assert permittivity("wet", 60) == permittivity("wet", 10)


def test_two_rays_over_the_ground():
    te, tm = fresnel(SOIL, 101.5 / math.hypot(300, 101.5))
    gain = 1 / (300**2 + 98.5**2) + (abs(te) ** 2 + abs(tm) ** 2) / 2 / (300**2 + 101.5**2)
    traced, ends = channel(city()), ((0, 0, 100), (300, 0, 1.5))
    assert loss_db(traced, *ends) == pytest.approx(in_db(gain), abs=1e-3)
    assert paths(traced, *ends)[0][2][1] == pytest.approx((300 * 100 / 101.5, 0, 0), abs=2e-3)


def test_far_off_two_rays_cancel_as_over_a_plane_earth():
    traced = channel(city(), frequency_ghz=0.7, earth_curvature=False)
    for distance_m in (4000, 8000):
        plane_earth_db = 40 * math.log10(distance_m) - 20 * math.log10(20 * 1.5)
        found_db = loss_db(traced, (0, 0, 20), (distance_m, 0, 1.5))
        assert found_db == pytest.approx(plane_earth_db, abs=0.3)


def test_a_slope_mirrors_in_its_own_plane():
    normal, a, b = np.array([-0.2, 0, 1]) / 1.04**0.5, np.array([-100, 20, 80]), (100, 0, 21.5)
    step = b - 2 * (normal @ b) * normal - a
    found = gain_of("ground", channel(city(terrain=grid(lambda x, y: 0.2 * x))), a, b)
    assert found == pytest.approx(by_fields(step, (SOIL, normal)), rel=1e-3)


def test_one_wall_with_its_bounce_off_the_ground():
    traced = channel(city([(box(-100, 20, 100, 40), 50)]))
    a, b, wall = (-60, -30, 61.5), (40, 0, 1.5), (CONCRETE, (0, -1, 0))
    expected = by_fields((100, 70, -60), wall) + by_fields((100, 70, -63), wall, (SOIL, (0, 0, 1)))
    ((_, gain, way),) = (path for path in paths(traced, a, b) if path[0] == "one wall")
    assert gain == pytest.approx(expected, rel=5e-3)
    assert way[1] == pytest.approx((-60 + 100 * 5 / 7, 20, 61.5 - 60 * 5 / 7), abs=2e-3)


@pytest.mark.parametrize("wall", [(box(-100, 20, 100, 40), 18), (box(-100, 20, 11, 40), 50)])
def test_a_wall_that_is_too_low_or_too_short_mirrors_nothing(wall):
    assert gain_of("one wall", channel(city([wall])), (-60, -30, 61.5), (40, 0, 1.5)) == 0


def test_walls_that_meet_in_line_mirror_once():
    whole, halves = [box(-50, 20, 50, 40)], [box(-50, 20, 0, 40), box(0, 20, 50, 40)]
    gains = [
        gain_of("one wall", channel(city([(b, 50) for b in each])), (-30, 0, 40), (30, 0, 1.5))
        for each in (whole, halves)
    ]
    assert gains[1] == pytest.approx(gains[0])
    assert gains[0] > 0


@pytest.mark.parametrize(("bounces", "kind"), list(enumerate(KINDS[2:5], 1)))
def test_a_street_canyon_by_its_images(bounces, kind):
    street = city([(box(-300, 10, 300, 30), 60), (box(-300, -30, 300, -10), 60)])
    expected = 0
    for side in (1, -1):
        image_y = side * 20 * bounces + (-1) ** bounces * -4
        walls = [(CONCRETE, (0, 1, 0))] * bounces
        expected += by_fields((200, image_y - 3, -38.5), *walls)
        expected += by_fields((200, image_y - 3, -41.5), *walls, (SOIL, (0, 0, 1)))
    found = gain_of(kind, channel(street), (-100, 3, 40), (100, -4, 1.5))
    assert found == pytest.approx(expected, rel=5e-3)


def keller(n, angles, legs_m, sin_skew=1.0):
    """Return the gain round a metal wedge, far from its shadow's edge (Keller, 1962)."""
    one, other = (
        1 / (math.cos(math.pi / n) - math.cos((angles[0] + sign * angles[1]) / n))
        for sign in (-1, 1)
    )
    scale = math.sin(math.pi / n) / (n * math.sqrt(4 * math.pi**2 / WAVE_M) * sin_skew)
    return scale**2 * (one**2 + other**2) / (legs_m[0] * legs_m[1] * sum(legs_m))


BLOCK = city([(box(0, 0, 60, 200), 20)])


def with_ground(falling):
    return 1 + sum(abs(each) ** 2 for each in fresnel(SOIL, falling)) / 2


def test_a_roof_edge_is_kellers_wedge():
    legs_m = math.hypot(160, 60), math.hypot(10, 18.5)
    angles = 1.5 * math.pi - math.atan2(60, 160), math.atan2(10, 18.5)
    found = gain_of(
        "roof edge", channel(BLOCK, wall_material="metal"), (-100, 100, 80), (70, 100, 1.5)
    )
    assert found == pytest.approx(
        keller(1.5, angles, legs_m) * with_ground(18.5 / legs_m[1]), rel=0.02
    )


def test_a_corner_is_kellers_wedge_on_a_slant():
    flat_m = math.hypot(30, 80), math.hypot(5, 50)
    skew = sum(flat_m) / math.hypot(sum(flat_m), 13.5)
    angles = math.atan2(80, 30), 1.5 * math.pi - math.atan2(5, 50)
    expected = keller(1.5, angles, [leg_m / skew for leg_m in flat_m], skew)
    a, b = (30, -80, 15), (65, 50, 1.5)
    ((_, gain, way),) = (
        p for p in paths(channel(BLOCK, wall_material="metal"), a, b) if p[0] == "corner"
    )
    assert gain == pytest.approx(expected * with_ground(math.sqrt(1 - skew**2)), rel=0.05)
    assert way[1] == pytest.approx((60, 0, 15 - 13.5 * flat_m[0] / sum(flat_m)))


def test_the_edge_of_the_shadow_has_half_of_the_field():
    a, b = (-100, 100, 80), (60 + 18.5 * 160 / 60 - 1e-3, 100, 1.5)
    gain = gain_of("roof edge", channel(BLOCK), a, b) / with_ground(60 / math.hypot(160, 60))
    assert 10 * math.log10(gain * math.dist(a, b) ** 2) == pytest.approx(-6.02, abs=0.35)


def test_a_neighbor_hides_a_corner():
    row = city([(box(0, 0, 30, 200), 20), (box(30, 0, 60, 200), 20)])
    found = paths(channel(row), (30, -80, 15), (65, 50, 1.5))
    assert [tuple(way[1, :2]) for kind, _, way in found if kind == "corner"] == [(60, 0)]


def test_a_rough_wall_scatters_as_its_integral_says():
    a, b = np.array([-20, -150, 80]), np.array([5, 0, 1.5])
    x, z = (
        each.ravel() for each in np.meshgrid(np.arange(-59.75, 60, 0.5), np.arange(0.25, 30, 0.5))
    )
    spots = np.column_stack([x, np.full(len(x), 20), z])
    lit_m, seen_m = (np.linalg.norm(spots - end, axis=1) for end in (a, b))
    reflected = np.array([with_ground(abs(h - 1.5) / d) for h, d in zip(z, seen_m, strict=True)])
    reflected *= (np.abs(fresnel_coefficients(CONCRETE, 170 / lit_m)) ** 2).mean(axis=1)
    expected = (0.3**2 * reflected * 170 / lit_m**3 * 20 / seen_m**3 * 0.25 / math.pi).sum()
    traced = channel(city([(box(-60, 20, 60, 40), 30)]), scattering_coefficient=0.3)
    assert gain_of("scattering", traced, a, b) == pytest.approx(expected, rel=0.1)


def test_a_ridge_takes_bullingtons_loss():
    ridge = city(terrain=grid(lambda x, y: np.maximum(50 - np.abs(x), 0)))
    detour_m = 2 * math.hypot(250, 30) - 500
    v = 2 * math.sqrt(detour_m / WAVE_M)
    edge_db = 6.9 + 20 * math.log10(math.hypot(v - 0.1, 1) + v - 0.1)
    expected_db = in_db(1 / 500**2) + edge_db + (1 - math.exp(-edge_db / 6)) * 10.01
    found = gain_of("over the top", channel(ridge), (-250, 0, 20), (250, 0, 20))
    assert in_db(found) == pytest.approx(expected_db, abs=0.01)


def test_the_air_takes_more_of_a_longer_path():
    scene, ends = city([(box(-100, 20, 100, 40), 50)]), ((-60, -30, 61.5), (40, 0, 1.5))
    thin, thick = (gain_of("one wall", channel(scene, gas_db_per_km=db), *ends) for db in (0, 100))
    detour_m = math.hypot(100, 70, 60) - math.hypot(100, 30, 60)
    assert 10 * math.log10(thin / thick) == pytest.approx(0.1 * detour_m, abs=1e-3)


TOWN = city(random_blocks(3), terrain=grid(lambda x, y: 0.03 * x + 4 * np.sin(y / 60)))


def outdoors(scene, count, height_m, seed=0):
    xy = np.random.default_rng(seed).uniform(-150, 150, (4 * count, 2))
    xyz = np.column_stack([xy, scene.ground_m(xy) + height_m])
    return xyz[~scene.is_enclosed(xyz)][:count]


def test_first_reflections_are_those_of_brute_force():
    traced, uav, sides = channel(TOWN), np.array([10.0, -20, 90]), TOWN.world.walls.prism_walls
    start, step = sides[:, :2], sides[:, 2:4] - sides[:, :2]
    out = step[:, ::-1] * [1, -1] / np.linalg.norm(step, axis=1)[:, None]
    expected, found = set(), set()
    for n, user in enumerate(outdoors(TOWN, 150, 1.5)):
        uav_m, user_m = (((end[:2] - start) * out).sum(axis=1) for end in (uav, user))
        image = uav - 2 * uav_m[:, None] * np.column_stack([out, 0 * uav_m])
        hit = image + (uav_m / (uav_m + user_m))[:, None] * (user - image)
        along = ((hit[:, :2] - start) * step).sum(axis=1) / (step**2).sum(axis=1)
        hit[:, :2] += 1e-3 * out
        hit = hit[(uav_m > 0) & (user_m > 0) & (abs(along - 0.5) < 0.5) & (hit[:, 2] < sides[:, 4])]
        hit = hit[TOWN.line_of_sight(hit, uav) & TOWN.line_of_sight(hit, user)]
        expected |= {(n, *point.round(3)) for point in hit}
        found |= {
            (n, *w[1].round(3)) for kind, _, w in paths(traced, uav, user) if kind == "one wall"
        }
    assert found <= expected
    assert len(found) >= 0.97 * len(expected) > 50


def test_paths_are_the_same_backwards(monkeypatch):
    # A path's twin by way of the ground is taken at the receiver, so this ground reflects nothing.
    monkeypatch.setitem(MATERIALS, "medium-dry", Material(1 + 1e-12, 0, 0, 0))
    traced, compared = channel(city(random_blocks(3))), dict.fromkeys(KINDS[2:7], 0)
    ends = (outdoors(traced.city, 150, height_m, seed) for seed, height_m in ((1, 25), (2, 12)))
    for a, b in zip(*ends, strict=True):
        back = {
            (kind, way[::-1].round(1).tobytes()): gain for kind, gain, way in paths(traced, b, a)
        }
        for kind, gain, way in paths(traced, a, b):
            if kind in compared and (other := back.get((kind, way.round(1).tobytes()))):
                assert gain == pytest.approx(other, rel=0.01)
                compared[kind] += 1
    assert min(compared.values()) >= 5


def test_traced_backwards_a_link_loses_about_the_same():
    traced, uavs, users = channel(TOWN), outdoors(TOWN, 80, 70, 1), outdoors(TOWN, 80, 1.5, 2)
    difference_db = traced.paths(uavs, users).loss_db - traced.paths(users, uavs).loss_db
    assert abs(difference_db.mean()) < 1
    assert np.median(np.abs(difference_db)) < 1


def test_no_link_is_left_with_nothing():
    yard = box(-20, -20, 20, 20).difference(box(-1, -1, 1, 1))
    for preset in ("mmwave-28", "mmwave-60", "lte-700"):
        found = channel(city([(yard, 80)]), preset=preset).paths(
            np.array([300.0, 0, 30]), np.array([[0, 0, 1.5], [-30, 0, 1.5], [-5000, 0, 1.5]])
        )
        assert np.isfinite(found.loss_db).all()
        assert not found.los.any()


def test_each_path_leaves_in_its_own_direction():
    scene = city([(box(-5, -15, 5, 15), 100), (box(-200, 60, 200, 80), 100)])
    found = channel(scene).paths(np.array([-80.0, 0, 31.5]), np.array([[80, 0, 1.5]]))
    assert found.departure[0, :, 0] == pytest.approx(np.array([160, 120, -30]) / 202.24, abs=1e-3)
    assert found.share[0, 0] > 0.7
    assert found.share.sum() == pytest.approx(1)
    assert np.linalg.norm(found.departure, axis=1) == pytest.approx(1, abs=1e-5)


def test_a_link_does_not_depend_on_the_others():
    uav, users = np.array([10.0, -20, 90]), outdoors(TOWN, 1500, 1.5)
    users[::7, 2] += 30
    together = channel(TOWN).paths(uav, users).loss_db
    alone = [loss_db(channel(TOWN), uav, user) for user in users[:60]]
    assert together[:60].tolist() == pytest.approx(alone, abs=1e-9)


def test_indoors_is_the_nearest_wall_and_the_way_in():
    traced, uav = channel(BLOCK), (-100, 100, 80)
    outside_db = loss_db(traced, uav, (-0.5, 100, 1.5)) - in_db(
        1 / math.dist(uav, (-0.5, 100, 1.5)) ** 2
    )
    expected_db = in_db(1 / math.dist(uav, (5, 100, 1.5)) ** 2) + outside_db + 12.70 + 4.15
    assert loss_db(traced, uav, (5, 100, 1.5)) == pytest.approx(expected_db, abs=0.01)


def test_behind_a_raster_building_a_link_gets_the_typical_loss():
    tops = grid(lambda x, y: np.where(np.abs(x) < 20, 40.0, np.nan))
    a, b = (-270, 0, 61.5), (35, 0, 1.5)
    depth_deg = math.degrees(math.atan2(38.5, 20) - math.atan2(60, 305))
    typical_db = 8.6 + 0.28 * depth_deg + 11 * math.log10(math.dist(a, b) / 300)
    found_db = loss_db(channel(city(structures=tops)), a, b) - in_db(1 / math.dist(a, b) ** 2)
    assert found_db == pytest.approx(typical_db, abs=0.1)
