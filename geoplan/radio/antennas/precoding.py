"""Linear arrays and zero-forcing, after Fouda, Ibrahim, Güvenç and Ghosh (2019)."""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from geoplan._arrays import Floats, Ints

Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]

BINS = 180
"""Patterns are tabulated by degree, from one end of the array's axis to the other."""
_SINES = 4096
_SPREAD_POINTS = 64
_RIDGE = 1e-9


def line_of_drones(
    center: Floats, spacing_m: Floats, azimuth_rad: Floats, elevation_rad: Floats, drones: int
) -> Floats:
    """Return the positions of an array's drones, (..., drones, 3): the paper's (27), corrected.

    The azimuth runs from the x axis toward the y axis.
    """
    level = np.cos(elevation_rad)
    axis = [level * np.cos(azimuth_rad), level * np.sin(azimuth_rad), np.sin(elevation_rad)]
    along_m = np.multiply.outer(spacing_m, (drones - 1) / 2 - np.arange(drones))
    return np.asarray(center[..., None, :] + along_m[..., None] * np.stack(axis, -1)[..., None, :])


def steering(sine: Floats, elements: int) -> Complexes:
    """Return unit-norm responses of a half-wavelength array, by sine of the angle off broadside."""
    return np.asarray(np.exp(-1j * np.pi * sine[..., None] * np.arange(elements)) / elements**0.5)


def zero_forcing(channels: Complexes) -> tuple[Complexes, Floats]:
    """Return unit-norm precoders and each stream's gain |h·v|². Channels and precoders are rows.

    The precoders are the normalized columns of the pseudo-inverse.
    """
    gram = channels @ channels.conj().swapaxes(-1, -2)
    # The ridge gives receivers that cannot be told apart a gain of about 0, and not an error.
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(channels.shape[-2]))
    precoders = inverse.swapaxes(-1, -2) @ channels.conj()
    precoders /= np.linalg.norm(precoders, axis=-1, keepdims=True)
    return precoders, np.abs((channels * precoders).sum(axis=-1)) ** 2


def angle_bin(angle_rad: Floats) -> Ints:
    """Return the bin of each angle off broadside. A linear array mirrors back onto front."""
    share = np.arcsin(np.sin(angle_rad)) / np.pi + 0.5
    return np.asarray(np.minimum(share * BINS, BINS - 1), np.int64)


@lru_cache(maxsize=4)
def _tables(elements: int, spread_deg: float) -> tuple[Complexes, Complexes]:
    """Return the steering vector at each sine, and each bin's channel covariance by lag."""
    center_rad = ((np.arange(BINS) + 0.5) / BINS - 0.5) * np.pi
    within = (2 * np.arange(_SPREAD_POINTS) + 1) / _SPREAD_POINTS - 1
    sines = np.sin(center_rad[:, None] + np.radians(spread_deg) * within)
    # A channel's covariance is Toeplitz, so one value for each lag describes it.
    by_lag = steering(sines, elements).mean(axis=1) / elements**0.5
    return steering(np.linspace(-1, 1, _SINES + 1), elements), by_lag


class Beams(NamedTuple):
    """Mean gains of the donor's streams for a batch of layouts, as shares of the array's gain."""

    hop: Floats
    """(layouts, UAVs): of each backhaul stream at its UAV."""
    leak: Floats
    """(layouts, UAVs, bins): of each backhaul stream at a user who is not being nulled."""
    kept: Floats
    """(layouts, bins): of a direct user's own stream, once it avoids every UAV."""


class DonorArray:
    """A donor that zero-forces toward its UAVs and one scheduled user, over frozen fading draws.

    There is one draw for each of `scheduled_rad`, the angles of the users whose turn it is.
    """

    def __init__(
        self,
        elements: int,
        paths: int,
        spread_deg: float,
        uavs: int,
        scheduled_rad: Floats,
        rng: np.random.Generator,
    ) -> None:
        shape, spread_rad = (len(scheduled_rad), uavs + 1, paths), np.radians(spread_deg)
        self._scheduled_rad = scheduled_rad
        self._offset_rad = rng.uniform(-spread_rad, spread_rad, shape)
        scattered = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        self._amplitude = scattered / np.sqrt(2 * paths)
        self._steering, self._by_lag = _tables(elements, spread_deg)
        self._twice = np.where(np.arange(elements), 2.0, 1.0)
        counted = self._twice * (elements - np.arange(elements))
        self.overlap: Floats = ((self._by_lag * counted) @ self._by_lag.conj().T).real.clip(0)
        """(bins, bins): the mean gain at one angle of a beam matched to a user at another."""

    def channels(self, uav_rad: Floats) -> Complexes:
        """Return channels of mean power 1: (layouts, draws, UAVs and then the user, elements)."""
        layouts, draws = len(uav_rad), len(self._scheduled_rad)
        angle_rad = np.empty((layouts, draws, uav_rad.shape[1] + 1))
        angle_rad[..., :-1], angle_rad[..., -1] = uav_rad[:, None], self._scheduled_rad
        sine = np.sin(angle_rad[..., None] + self._offset_rad)
        responses = self._steering[np.rint((sine + 1) * _SINES / 2).astype(np.int64)]
        return np.asarray((self._amplitude[..., None, :] @ responses)[..., 0, :])

    def beams(self, uav_rad: Floats) -> Beams:
        """Return the mean gains for UAVs at these angles off broadside, (layouts, UAVs)."""
        channels = self.channels(uav_rad)
        precoders, gain = zero_forcing(channels)
        taken = np.linalg.qr(channels[:, :, :-1].conj().swapaxes(-1, -2))[0].swapaxes(-1, -2)
        kept = 1 - self._pattern(taken).sum(axis=1)
        return Beams(gain[..., :-1].mean(axis=1), self._pattern(precoders[:, :, :-1]), kept.clip(0))

    def _pattern(self, precoders: Complexes) -> Floats:
        """Return E|h·v|² in each bin, averaged over the draws."""
        elements = precoders.shape[-1]
        spectrum = (np.abs(np.fft.fft(precoders, 2 * elements)) ** 2).mean(axis=1)
        lags = np.fft.ifft(spectrum)[..., :elements] * self._twice
        return np.asarray(np.einsum("lun,bn->lub", lags, self._by_lag).real.clip(0))
