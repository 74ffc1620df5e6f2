import numpy as np
import pytest

from geoplan.radio.antennas.precoding import (
    DonorArray,
    angle_bin,
    line_of_drones,
    steering,
    zero_forcing,
)
from studies.fouda_2019 import power_law_gain


def test_drones_of_an_array():
    xyz = line_of_drones(np.array([0, 0, 100.0]), np.array(10.0), *np.radians([30, 45]), 4)
    assert xyz[:2] == pytest.approx(
        np.array([[9.1856, 5.3033, 110.61], [3.0619, 1.7678, 103.54]]), 1e-4
    )
    assert xyz + xyz[::-1] == pytest.approx(np.tile([0, 0, 200], (4, 1)))


def test_zero_forcing_gains_without_leakage():
    channels = np.array([[1, 0.5j], [0.2, 1]])
    precoders, gain = zero_forcing(channels)
    assert gain == pytest.approx([0.97115, 0.80800], 1e-4)
    assert np.abs(channels @ precoders.T) ** 2 == pytest.approx(np.diag(gain), abs=1e-12)


def test_power_falls_with_twice_the_exponent():
    assert power_law_gain(np.array(100.0)) == pytest.approx(9.9980e-9, 1e-4)


def test_mean_gains_match_drawn_users_and_the_pseudo_inverse():
    rng, uav_rad, user_rad = np.random.default_rng(0), np.radians([[20, 35]]), np.radians(25.5)
    donor = DonorArray(16, 8, 10, 2, np.full(300, -0.7), rng)
    beams, channels, at = donor.beams(uav_rad), donor.channels(uav_rad)[0], angle_bin(user_rad)

    def users(angle_rad):
        sines = np.sin(angle_rad + np.radians(rng.uniform(-10, 10, (300, 40, 8))))
        paths = (rng.normal(size=sines.shape) + 1j * rng.normal(size=sines.shape)) / 4
        return (paths[..., None] * steering(sines, 16)).sum(axis=2)

    user, inverse = users(user_rad), np.linalg.pinv(channels)
    norms = np.linalg.norm(inverse, axis=1)
    assert beams.hop[0] == pytest.approx((norms**-2).mean(axis=0)[:2], 1e-4)
    leak = (np.abs(user @ (inverse / norms[:, None])) ** 2).mean(axis=(0, 1))
    assert beams.leak[0, :, at] == pytest.approx(leak[:2], 0.04)
    left = user - user @ np.linalg.pinv(channels[:, :2]) @ channels[:, :2]
    assert beams.kept[0, at] == pytest.approx((np.abs(left) ** 2).sum(axis=2).mean(), 0.04)
    other = users(np.radians(30.5))
    overlap = (np.abs((user * other.conj()).sum(axis=2)) ** 2).mean()
    assert donor.overlap[at, at + 5] == pytest.approx(overlap, 0.1)


def test_a_square_array_leaves_each_stream_the_gain_of_one_drone():
    rng = np.random.default_rng(0)
    channels = (rng.normal(size=(20_000, 4, 4)) + 1j * rng.normal(size=(20_000, 4, 4))) / 2**0.5
    assert zero_forcing(channels)[1].mean() == pytest.approx(1, 0.02)
    uneven = np.array([1, 1, 0.1, 0.01])
    harmonic = 4 / (1 / uneven).sum()
    assert harmonic < zero_forcing(channels * uneven**0.5)[1].mean() < uneven.mean()
