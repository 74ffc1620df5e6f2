import numpy as np
import pytest
from shapely import box

from geoplan.city.airspace import Airspace, Zone
from geoplan.settings import Flight
from tests.builders import city, grid


def legal_heights(airspace, x, y):
    return airspace.levels_m[airspace.legal_levels(np.array([[x, y]], float))[1][0]].tolist()


def test_clearance_holds_sideways_and_above():
    airspace = Airspace(city([(box(0, 0, 20, 20), 70)]), Flight())
    assert legal_heights(airspace, 29.9, 10) == list(range(80, 121))
    assert legal_heights(airspace, 30.1, 10) == list(range(30, 121))
    assert legal_heights(airspace, 201, 0) == []


def test_a_cliff_and_a_tree_are_obstacles_too():
    cliff = city(terrain=grid(lambda x, y: np.where(x >= 10, 60, 0), pixel_m=2))
    assert legal_heights(Airspace(cliff, Flight()), 1, 0)[0] == 70
    tree = city(canopy=grid(lambda x, y: np.where((x == 0) & (y == 0), 35, np.nan)))
    assert legal_heights(Airspace(tree, Flight()), 14.9, 0)[0] == 45
    assert legal_heights(Airspace(tree, Flight()), 15.1, 0)[0] == 30


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({}, []),
        ({"floor_m": 60}, range(30, 61)),
        ({"ceiling_m": 60}, range(61, 121)),
        ({"floor_m": 40, "ceiling_m": 110}, [*range(30, 41), *range(111, 121)]),
        ({"floor_m": 150, "floor_reference": "AMSL"}, range(30, 51)),
    ],
)
def test_a_zone_closes_its_own_heights(limits, expected):
    zone = Zone("stadium", box(-10, -10, 10, 10), **limits)
    airspace = Airspace(city(terrain=grid(lambda x, y: 100)), Flight(), zones=[zone])
    assert legal_heights(airspace, 0, 0) == list(expected)
    assert len(legal_heights(airspace, 20, 0)) == 91


def test_each_breach_is_named():
    zones = [Zone("stadium", box(-110, -10, -90, 10))]
    airspace = Airspace(city([(box(0, 0, 20, 20), 70)]), Flight(), zones=zones)
    sites = {
        "lowest height": (100, 100, 29),
        "ceiling": (100, -100, 121),
        "clearance": (25, 10, 79),
        "spacing": (-100, 100, 50),
        "of another": (-100, 100, 69),
        "flight area": (201, 0, 50),
        "stadium": (-100, 0, 50),
    }
    found = airspace.breaches(np.array([*sites.values(), (150, 150, 120)], float))
    for word, broken in zip(sites, found, strict=False):
        assert [word in text for text in broken] == [True]
    assert found[-1] == []
