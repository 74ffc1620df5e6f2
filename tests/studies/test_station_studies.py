"""Worked examples for the models of Yang et al. (2021, 2023), and their rerun with few drops."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geoplan.city.environment import los_probability
from geoplan.network.backhaul.stations import control_uplink
from geoplan.optimize.backhaul import refine_pointing
from geoplan.radio.antennas.station import StationAntenna, view
from studies import yang_2021_2023 as study

UAVS = np.array([[0, 0, 300], [300, 0, 300], [-200, 100, 300]], float)
AT = np.array([[1.2, 0, 20]])
SEEN = view(AT, UAVS)


def near(expected):
    return pytest.approx(expected, rel=1e-4)


def test_geometry():
    assert SEEN.cosine[0] == near([0.93204, 0.90085, 0.52605])
    assert SEEN.distance_m[0] == near([280, 410.37, 358.33])
    chance = los_probability(study.elevation_deg(SEEN)[0], 9.61, 0.16)
    assert chance == near([0.999975, 0.95621, 0.98813])


@pytest.mark.parametrize(
    ("directivity", "gain"),
    [
        (0.1, [0.74563, 0.72068, 0.42084]),
        (1, [7.4563, 7.2068, 4.2084]),
        (1.5, [11.184, 10.810, 0.01]),
    ],
)
def test_gains(directivity, gain):
    assert StationAntenna(directivity).gain(SEEN.cosine[0]) == near(gain)


@pytest.mark.parametrize(
    ("directivity", "share"), [(0.1, 0.2), (0.5, 0.94), (1, 1.51), (1.5, 1.32)]
)
def test_the_share_of_its_input_that_the_pattern_radiates(directivity, share):
    gain = StationAntenna(directivity).gain(np.linspace(-1, 1, 200_001))
    assert gain.mean() == pytest.approx(share, abs=0.006)
    assert gain.min() > 0


def test_the_edge_margin_narrows_the_lobe():
    cosine = np.cos(np.radians([57.9, 58.1, 60.1]))
    assert StationAntenna(1).beamwidth_deg == near(120)
    assert (StationAntenna(1).gain(cosine) > 1).tolist() == [True, True, False]
    assert (StationAntenna(1, edge_margin_deg=2).gain(cosine) > 1).tolist() == [True, False, False]


def test_rates_at_one_pointing():
    down = study.PointingDrop(UAVS, "downlink").rate_gbps(AT)[0]
    assert down == near([3.2335, 1.8143, 1.5335])
    assert study.figures(down) == near([6.5813, 1.5335, 0.89682])
    up = study.PointingDrop(UAVS, "uplink").rate_gbps(AT)[0]
    assert up[:2] == near([3.2781, 0.98994])
    assert study.figures(up)[::2] == near([4.2691, 0.51809])


@pytest.mark.parametrize(
    ("objective", "at", "expected"),
    [
        ("sum-rate", (1.8, 4.8, 120), {"sum-rate": 8.8340}),
        ("max-min", (1.2, 0.6, 56), {"max-min": 1.7800}),
        ("proportional", (1.8, 4.2, 110), {"sum-rate": 8.6256}),
        ("jain", (3.0, 4.5, 0), {"jain": 0.98613, "sum-rate": 2.0947}),
    ],
)
def test_grid_optima(objective, at, expected):
    assert len(study.POINTING_GRID) == 11 * 21 * 61
    drop = study.PointingDrop(UAVS, "downlink")
    winner = drop.winners()[objective]
    assert winner == near(at)
    rate = drop.rate_gbps(winner[None])[0]
    assert {name: float(study.value_of(rate, name)) for name in expected} == near(expected)


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_each_winner_beats_the_others_at_its_own_objective(direction):
    drop = study.PointingDrop(study.swarm(np.random.default_rng(1)), direction)
    winners = drop.winners()
    rate = drop.rate_gbps(np.array(list(winners.values())))
    for n, (name, at) in enumerate(winners.items()):
        assert study.value_of(rate, name)[n] == study.value_of(rate, name).max()
        assert drop.refinement_gain(at, name) >= 0


def test_one_uav_overhead_wants_the_zenith_and_the_highest_mast():
    drop = study.PointingDrop(UAVS[:1], "downlink")
    start = drop.winners()["sum-rate"]
    end = refine_pointing(start, drop.rate_gbps, 0.3, 2, lambda z: np.clip(z, 0, 120))
    assert end[[0, 2]] == near([np.pi / 2, 120])


@given(st.floats(0, 6.3), st.sampled_from(["downlink", "uplink"]))
def test_turning_swarm_and_antenna_together_changes_nothing(turn, direction):
    c, s = np.cos(turn), np.sin(turn)
    turned = study.PointingDrop(UAVS @ np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]]), direction)
    expected = study.PointingDrop(UAVS, direction).rate_gbps(AT)
    assert turned.rate_gbps(AT + np.array([0, turn, 0])) == near(expected)


def test_uplink_powers_at_one_pointing():
    most_w = 0.5 * StationAntenna(1).gain(SEEN.cosine) / SEEN.distance_m**2

    def solve(objective, method):
        found = control_uplink(most_w, 1, study.CHANNEL, objective, method)
        return study.CHANNEL.rate_mbps(found.sinr[0]), 0.5 * found.power_share[0]

    assert solve("sum-rate", "full")[0] == near([117.54, 41.646, 30.763])
    assert solve("sum-rate", "exact")[0] == near([2550.3, 0, 0])
    for method in ("exact", "perron-frobenius"):
        rate, power_w = solve("max-min", method)
        assert rate == near([58.496] * 3)
        assert power_w == near([0.17231, 0.38293, 0.5])


def test_balanced_channels_give_the_published_max_min_rate():
    assert study.power_drop(0, "max-min", "exact", balanced=True).min() == near(41.504)


def test_it_prints_every_table(capsys):
    study.main(["--drops", "1"])
    assert capsys.readouterr().out.count("percentile") == 3
