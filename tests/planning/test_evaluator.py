"""The evaluator against link budgets worked out by hand."""

import numpy as np
import pytest
from shapely import box

from geoplan.city.demand import Sample
from geoplan.optimize.network import Sectors
from geoplan.planning.evaluator import evaluate
from geoplan.planning.figures import share_time, wilson_interval
from geoplan.planning.problem import Deployment
from geoplan.scenario import Radio
from tests.builders import city

RADIO = Radio(max_sectors=2)
# 100 m from a UAV at (0, 0, 61.5), 36.87° below it, due east.
USER = np.array([[80.0, 0.0]])
GAIN_64_DB, SIDE_LOBE_64 = 18.062, 0.22235


def service(scene, xyz, azimuths, channels, power_mw, radio=RADIO):
    shape = np.shape(azimuths)
    sectors = Sectors(
        np.array(azimuths, float),
        np.full(shape, 36.87),
        np.full(shape, 64),
        np.array(channels),
        np.array(power_mw, float),
    )
    uavs = len(xyz)
    plan = Deployment(np.array(xyz), ["uav"] * uavs, np.full(uavs, 2000.0), np.zeros(uavs), sectors)
    return evaluate(scene, radio, plan, Sample.on_ground(scene, USER, 1.5))


def test_one_sector_in_sight():
    found = service(city(), [(0, 0, 61.5)], [[90, 0]], [[0, 0]], [[100, 0]])
    assert found.rx_power_dbm[0] == pytest.approx(20 + GAIN_64_DB + 5 - 101.4, abs=0.01)
    assert found.sinr_db[0] == pytest.approx(found.rx_power_dbm[0] + 85, abs=0.01)
    assert found.peak_rate_mbps[0] == pytest.approx(440)


def test_a_wall_switches_to_the_blocked_loss_and_its_wider_margin():
    found = service(
        city([(box(60, -9, 70, 9), 30)]), [(0, 0, 61.5)], [[90, 0]], [[0, 0]], [[100, 0]]
    )
    assert found.rx_power_dbm[0] == pytest.approx(20 + GAIN_64_DB + 5 - 130.4, abs=0.01)
    assert found.sinr_db[0] > RADIO.sinr_threshold_db
    assert not found.covered[0]


@pytest.mark.parametrize(("channel", "leak"), [(0, SIDE_LOBE_64 / 64), (1, 0)])
def test_a_side_lobe_interferes_on_its_own_channel_only(channel, leak):
    found = service(city(), [(0, 0, 61.5)], [[90, 270]], [[0, channel]], [[100, 100]])
    snr = 10 ** ((20 + GAIN_64_DB + 5 - 101.4 + 85) / 10)
    assert found.sinr_db[0] == pytest.approx(10 * np.log10(snr / (1 + leak * snr)), abs=0.01)


def test_another_uav_interferes_unless_a_building_hides_it():
    uavs = [(0, 0, 61.5), (160, 0, 61.5)], [[90, 0], [270, 0]], [[0, 0]] * 2, [[100, 0], [50, 0]]
    assert service(city(), *uavs).sinr_db[0] == pytest.approx(2.99, abs=0.01)
    hidden = service(city([(box(90, -9, 99, 9), 30)]), *uavs)
    assert hidden.sinr_db[0] == pytest.approx(25.55, abs=0.01)
    assert hidden.uav[0] == 0


@pytest.mark.parametrize(("range_m", "covered"), [(100.01, True), (99.99, False)])
def test_range_is_slant_range(range_m, covered):
    for radio in (
        Radio(preset="line-of-sight", max_range_m=range_m),
        Radio(max_sectors=2, max_range_m=range_m),
    ):
        found = service(city(), [(0, 0, 61.5)], [[90, 0]], [[0, 0]], [[100, 0]], radio)
        assert found.covered[0] == covered


def test_airtime_goes_to_the_cheapest_first_and_the_rest_is_split():
    # The first three need 10%, 80% and 20% of one sector; the last has another to itself.
    served, rate_mbps = share_time(
        np.array([5, 5, 5, 9]), np.array([100, 12.5, 50, 30]), np.full(4, 10.0), np.ones(4)
    )
    assert served.tolist() == [True, False, True, True]
    assert rate_mbps == pytest.approx([45, 0, 27.5, 30])


def test_wilson_interval_matches_newcombe_1998():
    assert wilson_interval(81 / 263, 263) == pytest.approx((0.2553, 0.3662), abs=1e-4)
