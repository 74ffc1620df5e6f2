"""Expected values are hand calculations from the cited papers and standards."""

import numpy as np
import pytest

from geoplan.radio import propagation, rates, units
from geoplan.radio.antennas import sector as antenna
from geoplan.radio.antennas.sector import in_lobe
from geoplan.radio.path_loss.mmwave_28 import mmwave_28_loss_db


def test_28_ghz_loss():
    loss_db = mmwave_28_loss_db(np.array([100.0, 100.0]), np.array([True, False]))
    assert loss_db == pytest.approx([101.4, 130.4])


def test_noise_and_margin():
    assert units.noise_dbm(100, 9) == pytest.approx(-85)
    assert propagation.shadowing_margin_db(5.8, 0.9) == pytest.approx(7.433, abs=1e-3)


@pytest.mark.parametrize(("elements", "gain"), [(1, 1.0), (16, 0.24642), (64, 0.22235)])
def test_side_lobe_gain(elements, gain):
    assert antenna.side_lobe_gain(elements) == pytest.approx(gain, rel=1e-4)


@pytest.mark.parametrize("elements", [1, 2, 16, 64])
def test_the_array_radiates_exactly_its_input(elements):
    n = np.arange(400_000)
    up, turn = 1 - (2 * n + 1) / len(n), n * np.pi * (3 - np.sqrt(5))
    sphere = np.array([np.sqrt(1 - up**2) * np.sin(turn), np.sqrt(1 - up**2) * np.cos(turn), up])
    assert antenna.array_gain(sphere, 70, 35, elements).mean() == pytest.approx(1, abs=0.005)


def test_azimuth_is_clockwise_from_north_and_tilt_is_down():
    east_down, east_up, north_down = np.array([[1, 0, -1], [1, 0, 1], [0, 1, -1]]) / np.sqrt(2)
    directions = np.column_stack([east_down, east_up, north_down])
    assert in_lobe(directions, 90, 45, 22.5, 22.5).tolist() == [True, False, False]


def test_spectral_efficiency_of_tr_36_942():
    sinr = np.array([0.09, 0.1, 1, 10, 1e6])
    assert rates.spectral_efficiency(sinr) == pytest.approx([0, 0.083, 0.6, 2.076, 4.4], abs=1e-3)
