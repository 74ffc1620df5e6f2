"""Reference values are those of Al-Hourani, Kandeepan and Lardner (2014), or worked by hand."""

import numpy as np
import pytest
from shapely import box

from geoplan.api.request import Request
from geoplan.city.environment import (
    CLASSES,
    ELEVATIONS_DEG,
    BuiltUp,
    estimate_environment,
    fit_sigmoid,
    los_probability,
    nearest_class,
    p1410_probability,
    polynomial_sigmoid,
)
from geoplan.inputs.scene import read_scene
from tests.builders import city, grid


@pytest.mark.parametrize(
    ("name", "a", "b", "product", "sigmoid"),
    [
        ("suburban", 4.880, 0.4290, 1.000, 0.999),
        ("urban", 9.612, 0.1581, 0.781, 0.597),
        ("dense-urban", 12.081, 0.1139, 0.573, 0.282),
        ("high-rise", 27.230, 0.0797, 0.087, 0.033),
    ],
)
def test_textbook_classes(name, a, b, product, sigmoid):
    kind = CLASSES[name]
    found_a, found_b = polynomial_sigmoid(*kind[:3])
    assert found_a == pytest.approx(a, abs=6e-4)
    assert found_b == pytest.approx(b, abs=6e-5)
    assert p1410_probability(200, 100, 1.5, *kind[:3]) == pytest.approx(product, abs=6e-4)
    elevation_deg = np.degrees(np.arctan2(98.5, 200))
    assert los_probability(elevation_deg, kind.a, kind.b) == pytest.approx(sigmoid, abs=6e-4)
    curve = los_probability(ELEVATIONS_DEG, kind.a, kind.b)
    assert nearest_class(ELEVATIONS_DEG, curve) == name
    fitted = los_probability(ELEVATIONS_DEG, *fit_sigmoid(ELEVATIONS_DEG, curve))
    assert fitted == pytest.approx(curve, abs=1e-3)


def test_a_ray_that_crosses_no_building_is_clear():
    assert p1410_probability(81, 2, 1.5, 0.5, 300, 50) == 1
    assert p1410_probability(82, 2, 1.5, 0.5, 300, 50) < 0.001


@pytest.mark.parametrize(
    ("product", "gamma_m"), [(200, 54), (300, 48), (400, 25), (500, 4), (0, 0)]
)
def test_the_polynomial_is_not_extrapolated(product, gamma_m):
    assert polynomial_sigmoid(0.5, 2 * product, gamma_m) is None


def test_overlaps_split_blocks_and_the_edge():
    overlapping = [(box(0, 0, 40, 40), 10), (box(20, 0, 60, 40), 20), (box(60, 0, 80, 40), 20)]
    town = city([*overlapping, (box(-100, 0, -80, 20), 10), (box(190, 0, 290, 10), 99)])
    found = BuiltUp(town).statistics(town.area)
    assert found == pytest.approx(((3200 + 400 + 100) / 160_000, 4 / 0.16, 125**0.5, 2 / 0.16))


def test_a_raster_gives_the_figures_of_the_same_footprints():
    def tops(x, y):
        return np.select(
            [(abs(x) < 25) & (abs(y) < 25), (abs(x - 100) < 15) & (abs(y) < 15)], [80, 60], np.nan
        )

    ground = grid(lambda x, y: 50)
    blocks = [(box(-25, -25, 25, 25), 30), (box(85, -15, 115, 15), 10)]
    for footprints in ([], blocks[:1], blocks):
        town = city(footprints, terrain=ground, structures=grid(tops))
        expected = (3400 / 160_000, 12.5, 250**0.5, 12.5)
        assert BuiltUp(town).statistics(town.area) == pytest.approx(expected)


def test_open_ground_sees_everything():
    found = estimate_environment(city(), 120, 1.5, 0)
    assert (found.alpha, found.beta_per_km2, found.gamma_m, found.fit_rmse) == (0, 0, 0, 0)
    assert los_probability(np.array([0.0, 45]), found.a, found.b).tolist() == [1, 1]


def test_street_canyons_match_geometry():
    # From a spot x across a street of width w, a wall h above the eye hides h|cos φ| > x tan θ.
    rows = [(box(x, -900, x + 20, 900), 21.5) for x in range(-600, 600, 40)]
    found = estimate_environment(city(rows), 120, 1.5, 0)
    across = np.abs(np.cos(np.linspace(0, np.pi, 2001)))
    hidden = np.minimum(across / np.tan(np.radians(ELEVATIONS_DEG))[:, None], 1).mean(axis=1)
    assert found.los_share == pytest.approx(1 - hidden, abs=0.012)


def test_the_edge_of_the_map_does_not_flatter_low_rays():
    def lowest(half_m):
        corners = range(-half_m + 10, half_m, 50)
        blocks = [(box(x, y, x + 30, y + 30), 25) for x in corners for y in corners]
        return estimate_environment(city(blocks, (-100, -100, 100, 100)), 120, 1.5, 0).los_share[0]

    assert lowest(100) == pytest.approx(lowest(400), abs=0.03)


@pytest.mark.parametrize(
    ("name", "alpha", "beta", "blocks", "gamma_m", "curve", "nearest"),
    [
        ("north_beach", 0.427, 2273, 1153, 8.3, [0.34, 0.59, 0.76, 0.91], "dense-urban"),
        ("nantes", 0.355, 1594, 261, 8.8, [0.49, 0.70, 0.83, 0.95], "urban"),
        ("midtown", 0.551, 1701, 109, 59.1, [0.05, 0.20, 0.43, 0.78], "high-rise"),
    ],
)
def test_real_cities_match_an_independent_survey(
    test_data, name, alpha, beta, blocks, gamma_m, curve, nearest
):
    files = {path.stem: path for path in (test_data / "cities" / name).iterdir()}
    given = {key: files.get(key) for key in ("buildings", "area", "dtm")}
    found = estimate_environment(read_scene(Request.of(None, given).sources).city, 120, 1.5, 0)
    assert found.alpha == pytest.approx(alpha, abs=0.01)
    assert found.los_share[::2] == pytest.approx(curve, abs=0.04)
    assert (found.beta_per_km2, found.gamma_m) == pytest.approx((beta, gamma_m), rel=0.03)
    # Large blocks across the edge are many in a small area; ours count only if centered in it.
    assert found.blocks_per_km2 == pytest.approx(blocks, rel=0.12)
    assert nearest_class(ELEVATIONS_DEG, np.array(found.los_share)) == nearest
