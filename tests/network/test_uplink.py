"""Uplink power control against worked examples, enumeration and a general optimizer."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from geoplan.network.backhaul.stations import control_uplink
from geoplan.radio.rates import HopBand, shared_sinr

UNIT = HopBand(1.0, 1.0)
GAINS = st.lists(st.floats(-2, 4), min_size=1, max_size=5).map(lambda x: 10 ** np.array(x))


def near(expected):
    return pytest.approx(expected, rel=1e-4)


def solve(gain, objective, method="exact", channels=1, band=UNIT):
    found = control_uplink(np.array([gain], float), channels, band, objective, method)
    return found.power_share[0], band.rate_mbps(found.sinr[0]), found.channel[0]


def rates(received):
    """Shannon's rates on one channel, written out apart from the code under test."""
    return np.log2((1 + received.sum(-1))[..., None] / (1 + received.sum(-1)[..., None] - received))


def test_the_sum_is_not_concave_in_power():
    assert solve([10, 10], "sum-rate")[1] == near([3.4594, 0])
    assert UNIT.rate_mbps(shared_sinr(np.array([5.0, 5.0]), 1)).sum() == near(1.7489)
    assert solve([10, 10], "sum-rate", "full")[1].sum() == near(1.8658)


def test_the_weakest_is_silenced():
    gain = [1.2, 1.1, 0.2]
    sums = [solve(gain[:k], "sum-rate", "full")[1].sum() for k in (1, 2, 3)]
    assert sums == near([1.1375, 1.2370, 1.2349])
    assert solve(gain, "sum-rate")[0].tolist() == [1, 1, 0]


def test_max_min_leaves_each_channel_its_own_rate_and_jain_equalizes():
    gain, channels = [10, 4, 2, 5], np.array([7, 7, 7, 2])
    power, rate, _ = solve(gain, "max-min", channels=channels)
    assert power == near([0.2, 0.5, 1, 1])
    assert rate == near([0.48543] * 3 + [2.5850])
    for method in ("exact", "perron-frobenius"):
        power, rate, _ = solve(gain, "jain", method, channels)
        assert power == near([0.2, 0.5, 1, 0.08])
        assert rate == near([0.48543] * 4)


@pytest.mark.parametrize(("uavs", "rate_mbps"), [(8, 19.265), (4, 41.504)])
def test_without_noise_only_the_busiest_channel_counts(uavs, rate_mbps):
    gain = np.geomspace(1, 50, uavs)
    assert solve(gain, "max-min", band=HopBand(100, 1e-12))[1] == near([rate_mbps] * uavs)


@given(GAINS)
def test_no_powers_beat_the_exact_rules(gain):
    corners = list(itertools.product([0, 1], repeat=len(gain)))
    tried = rates(np.vstack([corners, np.random.default_rng(0).random((2000, len(gain)))]) * gain)
    assert solve(gain, "sum-rate")[1].sum() == pytest.approx(tried.sum(1).max())
    assert solve(gain, "max-min")[1].min() >= tried.min(1).max() * (1 - 1e-9)
    capped = solve(gain, "sum-rate", band=HopBand(1, 1, 0.6, 4.4))[1].sum()
    assert capped >= 0.997 * np.minimum(0.6 * tried, 4.4).sum(1).max()


@given(GAINS)
def test_a_general_optimizer_agrees_with_the_exact_rules(gain):
    def least(cost):
        bounds = [(-16, 0)] * len(gain)
        start = np.full(len(gain), -1.0)
        return minimize(lambda x: cost(rates(np.exp(x) * gain)), start, bounds=bounds).fun

    fair = np.log(solve(gain, "proportional")[1]).sum()
    assert fair == pytest.approx(-least(lambda rate: -np.log(rate).sum()), abs=1e-3)
    assert solve(gain, "sum-rate")[1].sum() >= -least(lambda rate: -rate.sum()) - 1e-9


@given(st.integers(0, 1000))
def test_the_iteration_reaches_the_closed_form(seed):
    rng = np.random.default_rng(seed)
    gain, channels = 10 ** rng.uniform(-1, 8, 36), rng.integers(10, size=36)
    power, rate, _ = solve(gain, "max-min", "perron-frobenius", channels)
    assert rate == near([solve(gain, "max-min", channels=channels)[1].min()] * 36)
    assert power.max() == near(1)


@given(GAINS)
def test_no_other_even_split_has_a_higher_minimum(gain):
    _, rate, channel = solve(gain, "max-min", channels=2)
    assert abs((channel == 0).sum() - (channel == 1).sum()) <= 1
    for other in set(itertools.permutations(channel)):
        assert rate.min() >= solve(gain, "max-min", channels=np.array(other))[1].min() - 1e-12


def test_for_the_sum_the_strongest_get_a_channel_each():
    power, _, channel = solve([20, 900, 30, 1000], "sum-rate", channels=2)
    assert power.tolist() == [0, 1, 0, 1]
    assert channel[1] != channel[3]
