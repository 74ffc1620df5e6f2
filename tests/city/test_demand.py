import pytest
import shapely
from shapely import box

from geoplan import InputError
from geoplan.city.demand import AreaDemand, Stream
from geoplan.city.model import City
from tests.builders import METERS, city, grid


def test_points_are_outdoors_even_and_at_hand_height():
    scene = city([(box(0, 0, 200, 200), 10)], terrain=grid(lambda x, y: 0.1 * x))
    x, y, z = AreaDemand(scene, 1.5).sample(30_000, Stream.REPORT, 0).xyz.T
    assert len(x) >= 30_000
    assert not ((x > 0) & (y > 0)).any()
    assert (x > 0).mean() == pytest.approx(1 / 3, abs=0.003)
    assert z == pytest.approx(0.1 * x + 1.5, abs=1e-4)


def test_streams_share_no_point_and_repeat():
    demand = AreaDemand(city(), 1.5)
    points = [set(demand.sample(2000, stream, 0).xyz[:, 0]) for stream in (*Stream, Stream.REPORT)]
    assert not points[Stream.REPORT] & (points[Stream.OPTIMIZE] | points[Stream.ACCEPT])
    assert points[Stream.REPORT] == points[-1]


def test_far_apart_parts_get_their_share():
    area = shapely.union(box(0, 0, 100, 100), box(20_000, 20_000, 20_300, 20_100))
    x = AreaDemand(City(METERS, area), 1.5).sample(20_000, Stream.REPORT, 0).xyz[:, 0]
    assert (x < 100).mean() == pytest.approx(0.25, abs=0.005)


def test_an_area_under_one_roof_is_refused():
    with pytest.raises(InputError, match="no outdoor ground"):
        AreaDemand(city([(box(-300, -300, 300, 300), 9)]), 1.5).sample(10, Stream.REPORT, 0)
