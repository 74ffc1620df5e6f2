import numpy as np
import pytest
import shapely
from affine import Affine
from shapely import box

from geoplan.city.demand import DensityDemand, Patches, Stream
from geoplan.city.frame import Grid
from tests.builders import city

TOWN = city([(box(0, 0, 90, 100), 10)])


def demand(polygons, people, rule="keep"):
    rates = np.full(len(people), np.nan)
    patches = Patches.of_polygons(np.array(polygons), np.array(people, float), rates, TOWN.area)
    return DensityDemand(TOWN, patches, 1.5, rule)


def test_people_crowd_onto_the_outdoor_part():
    both = demand([box(-100, 0, 0, 100), box(0, 0, 100, 100)], [1, 3])
    sample = both.sample(4000, Stream.OPTIMIZE, 0)
    x = sample.xyz[:, 0]
    assert not sample.enclosed.any()
    assert (sample.weight == 1).all()
    assert (x > 90).sum() == pytest.approx(3000, abs=1)
    assert x[x > 0].mean() == pytest.approx(95, abs=0.15)
    assert both.area_m2 == pytest.approx(20_000)


def test_samples_are_more_even_than_random_and_streams_differ():
    shape = box(-200, -200, -100, -100).difference(box(-150, -150, -100, -100))
    samples = [demand([shape], [1]).sample(3000, stream, 0).xyz for stream in Stream]
    assert len({xyz[0, 0] for xyz in samples}) == len(Stream)
    assert all(shapely.intersects_xy(shape, *xyz.T[:2]).all() for xyz in samples)
    errors = [(xyz[:, 0] < -175).mean() - 1 / 3 for xyz in samples]
    assert np.abs(errors).mean() < 0.003  # Random points would miss by 0.007.
    np.testing.assert_equal(demand([shape], [1]).sample(3000, Stream.OPTIMIZE, 0).xyz, samples[0])


@pytest.mark.parametrize(
    ("rule", "enclosed", "east"), [("keep", 0.25, 0.25), ("move", 0, 0.25), ("drop", 0, 0)]
)
def test_a_polygon_without_outdoor_ground(rule, enclosed, east):
    both = demand([box(-50, 0, -10, 10), box(70, 40, 80, 50)], [3, 1], rule)
    sample = both.sample(400, Stream.REPORT, 0)
    assert both.indoor_share == 0.25
    assert sample.enclosed.mean() == pytest.approx(enclosed)
    assert (sample.xyz[:, 0] > 0).mean() == pytest.approx(east)


def test_coarse_pixels_count_by_their_part_in_the_area():
    pixels = Grid(np.array([[100.0, 300.0], [np.nan, 0]]), Affine(1000, 0, -900, 0, -1000, 1000))
    patches = Patches.of_pixels(pixels, TOWN.area)
    np.testing.assert_allclose(patches.people, [100 * 0.3 * 0.2, 300 * 0.1 * 0.2])


def test_rotated_pixels_keep_their_people():
    turned = Affine.translation(-100, -100) @ Affine.rotation(30) @ Affine.scale(10, -20)
    pixels = Grid(np.array([[1.0, 2.0], [3.0, 4.0]]), turned)
    spread = DensityDemand(TOWN, Patches.of_pixels(pixels, TOWN.area), 1.5)
    under = pixels.pixel_values(spread.sample(1000, Stream.REPORT, 0).xyz)
    assert np.bincount(under.astype(int)).tolist() == [0, 100, 200, 300, 400]
