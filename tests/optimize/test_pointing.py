"""Aiming a station in a city."""

import numpy as np
import pyproj
import pytest
import shapely
from pydantic import ValidationError
from scipy.stats import gmean

from geoplan.city.airspace import Airspace
from geoplan.city.demand import AreaDemand
from geoplan.network.backhaul.stations import StationLinks
from geoplan.network.problem import GroundSites, Problem
from geoplan.optimize.backhaul import aim_station
from geoplan.radio.rates import relay_capacity_mbps
from geoplan.settings import Backhaul, Scenario
from tests import builders

OPEN = builders.city()
WALLED = builders.city([(shapely.box(20, -10, 30, 10), 20)])
PAPER_2023 = {
    "hop_bandwidth_mhz": 100,
    "uplink_channels": 1,
    "hop_uav_power_dbm": 10 * np.log10(500),
    "hop_uav_gain_dbi": 0,
    "hop_noise_dbm": -90,
    "hop_margin_db": 0,
    "hop_loss_at_1m_db": 0,
    "hop_shannon_share": 1,
    "hop_max_efficiency": 100,
    "station_directivity": 1,
    "station_edge_margin_deg": 0,
    "direction": "uplink",
}


def problem(scene=OPEN, at=(0, 0, 5), highest_m=None, seed=0, **backhaul):
    scenario = Scenario.model_validate({"seed": seed, "backhaul": backhaul})
    stations = GroundSites(["depot"], np.array([at], float), np.array([highest_m or at[2]], float))
    airspace = Airspace(scene, scenario.flight)
    return Problem(scenario, airspace, AreaDemand(scene, 1.5), stations=stations)


def aim(uavs, optimize=True, **settings):
    return aim_in(problem(**settings), uavs, optimize)


def aim_in(task, uavs, optimize=True):
    links = StationLinks(task, 0, np.array(uavs, float))
    return links.state(aim_station(links, task.warnings) if optimize else links.baseline())


def value(state, direction, objective):
    rate = state.capacity_mbps if direction == "downlink" else state.uplink_mbps
    return {
        "max-min": rate.min(),
        "sum-rate": rate.sum(),
        "proportional": gmean(rate),
        "jain": rate.mean() ** 2 / (rate**2).mean(),
    }[objective]


def swarm(count):
    return np.random.default_rng(3).uniform([-400, -400, 60], [400, 400, 120], (count, 3))


def test_a_relay_hop_by_hand():
    # 27 + 2 × 15 − 6 dB, less 127.41 of free space and 0.20 of gas, over −77.97 dBm of noise.
    far_mbps = 0.6 * 800 * np.log2(1 + 10 ** (1.36 / 10))
    rate = relay_capacity_mbps(Backhaul(), np.array([0, 100, 2000.0]))
    assert rate == pytest.approx([4.4 * 800, 4.4 * 800, far_mbps], rel=3e-3)


@pytest.mark.parametrize("optimize", [False, True])
@pytest.mark.parametrize(
    ("uav", "azimuth_deg", "tilt_deg"),
    [((600, 0, 700), 90, -45), ((-600, -600, 100), 225, 0), ((-1, 600, 40), 359.905, 5.7106)],
)
def test_it_points_at_a_lone_uav(optimize, uav, azimuth_deg, tilt_deg):
    found = aim([uav], optimize, at=(0, 0, 100))
    assert (found.azimuth_deg, found.tilt_deg) == pytest.approx((azimuth_deg, tilt_deg), abs=0.01)
    # On boresight, 36 dBm and a gain of 4 equal a UAV's 27 dBm and 15 dBi, to 0.02 dB.
    distance_m = np.linalg.norm(np.subtract([uav], (0, 0, 100)), axis=1)
    expected = relay_capacity_mbps(Backhaul(), distance_m)
    assert found.capacity_mbps == pytest.approx(expected, rel=4e-3)


def test_azimuth_is_from_true_north():
    ends = *builders.lonlat(40_000, 0), *builders.lonlat(40_000, 100)
    expected_deg = pyproj.Geod(ellps="WGS84").inv(*ends)[0]
    assert expected_deg > 0.4
    found = aim([(40_000, 100, 50)], False, at=(40_000, 0, 5))
    assert found.azimuth_deg == pytest.approx(expected_deg, abs=1e-3)


def test_the_baseline_raises_the_mast_only_as_far_as_it_must():
    assert aim([(-100, 0, 40)], False, scene=WALLED, highest_m=30).altitude_m == 5
    # The line passes the wall at 0.8z + 8, and 0.6 of the Fresnel radius there is 0.26 m.
    found = aim([(100, 0, 40)], False, scene=WALLED, highest_m=30)
    assert found.altitude_m == pytest.approx((20.26 - 8) / 0.8, abs=0.06)
    assert found.uplink_power_dbm.tolist() == [27]


def test_the_mast_stays_clear_where_lower_would_be_better():
    uavs = [(500, 0, 130), (-500, 0, 130), (0, 500, 130), (0, -500, 130)]
    settings = {"highest_m": 60, "station_directivity": 0.3}
    assert aim(uavs, **settings).altitude_m == 5
    assert aim(uavs, scene=WALLED, **settings).altitude_m == pytest.approx(15.72, abs=0.06)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
@pytest.mark.parametrize("objective", ["max-min", "sum-rate", "proportional", "jain"])
def test_each_step_of_the_search_is_no_worse(direction, objective):
    settings = {"highest_m": 12, "direction": direction, "objective": objective}
    steps = [
        aim(swarm(9), False, **settings),
        aim(swarm(9), station_refine=False, **settings),
        aim(swarm(9), **settings),
    ]
    baseline, coarse, fine = (value(step, direction, objective) for step in steps)
    assert baseline * (1 - 1e-9) <= coarse <= fine * (1 + 1e-9)
    assert fine > baseline
    assert 5 <= steps[-1].altitude_m <= 12
    assert np.nanmax(steps[-1].uplink_power_dbm) <= 27


def test_the_search_matches_brute_force_and_reports_its_own_pointing():
    uavs = np.array([(900, 100, 120), (300, 700, 90), (500, -600, 60)], float)
    found = aim(uavs, hop_loss_at_1m_db=61.4, hop_noise_dbm=-78)
    toward = uavs - (0, 0, 5)
    distance_m = np.linalg.norm(toward, axis=1)

    def rates(azimuth_deg, tilt_deg):
        a, t = np.radians(azimuth_deg), np.radians(tilt_deg)
        along = np.stack([np.sin(a) * np.cos(t), np.cos(a) * np.cos(t), -np.sin(t)], -1)
        cosine = along @ toward.T / distance_m
        gain = np.where(cosine >= np.cos(np.arccos(0.25) - np.radians(2)), 4 * cosine, 0.01)
        return 480 * np.log2(1 + 10 ** ((36 + 15 - 6 - 61.4 + 78) / 10) * gain / distance_m**2)

    assert found.capacity_mbps == pytest.approx(rates(found.azimuth_deg, found.tilt_deg))
    tried = rates(*np.meshgrid(np.arange(0, 360, 0.25), np.arange(-90, 90, 0.25)))
    assert found.capacity_mbps.min() >= tried.min(-1).max() * (1 - 1e-4)


def test_it_finds_the_sliver_of_pointings_that_holds_every_uav():
    # Three UAVs lie 73.4° off a slanted axis, all around it; the beam counts up to 73.52°.
    off, around = np.radians(73.4), np.radians([0, 100, 215])
    cone = np.c_[np.sin(off) * np.cos(around), np.sin(off) * np.sin(around), [np.cos(off)] * 3]
    c, s = np.cos(0.15), np.sin(0.15)
    uavs = 600 * cone @ np.array([[c, 0, -s], [0, 1, 0], [s, 0, c]]) + (0, 0, 5)
    assert not aim(uavs, station_refine=False).in_beam.all()
    found = aim(uavs)
    assert found.in_beam.all()
    assert found.tilt_deg == pytest.approx(np.degrees(0.15) - 90, abs=0.3)


def test_a_beam_narrower_than_the_grid_still_finds_a_uav():
    narrow = {"station_directivity": 1.9999, "station_edge_margin_deg": 0, "objective": "sum-rate"}
    found = aim([(700, 310, 90), (-1500, 0, 90)], **narrow)
    assert found.azimuth_deg == pytest.approx(np.degrees(np.arctan2(700, 310)), abs=0.01)
    assert found.in_beam.tolist() == [True, False]


def test_the_settings_reach_the_model_of_2023():
    uavs = [(0, 0, 300), (300, 0, 300), (-200, 100, 300)]
    for method in ("exact", "perron-frobenius"):
        found = aim(uavs, uplink_power=method, **PAPER_2023)
        assert found.uplink_mbps == pytest.approx([58.496] * 3, rel=1e-4)
    found = aim(uavs, at=(0, 0, 20), objective="sum-rate", **PAPER_2023)
    assert found.uplink_mbps == pytest.approx([100 * np.log2(1 + 4e12 / 280**2), 0, 0])
    assert np.isnan(found.uplink_power_dbm).tolist() == [False, True, True]


def test_channels_are_even_or_drawn_from_the_seed():
    assert np.bincount(aim(swarm(10)).uplink_channel).tolist() == [3, 3, 2, 2]
    first, again, other = (
        aim(swarm(10), False, uplink_assignment="random", seed=seed).uplink_channel.tolist()
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_the_least_sinr_rules_pointings_out_or_is_reported_as_unmet():
    uavs = np.array([(300, 0, 105), (300, 20, 105), (300, -20, 105), (-900, 0, 300)], float)

    def outside(least_db):
        task = problem(objective="sum-rate", station_min_sinr_db=least_db)
        return (~aim_in(task, uavs).in_beam).sum(), list(task.warnings)

    assert outside(None) == (1, [])
    assert outside(-5) == (0, [])
    count, (warning,) = outside(40)
    assert count == 1
    assert "Station depot" in warning


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"uplink_power": "perron-frobenius", "objective": "sum-rate"}, "cannot maximize sum-rate"),
        ({"station_directivity": 1.9999}, "leaves nothing of a beam 1.15° wide"),
    ],
)
def test_settings_that_disagree_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        Backhaul(**settings)
