"""Channels and powers of UAVs that send to one receiver, after Yang et al. (2023).

Everything is in received powers: `most` is what arrives from each UAV at full power. The rules
take one channel along the last axis, with zeros for empty places, and any leading axes.
"""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.radio.rates import HopBand, shared_sinr

_HALVINGS = 16
_MOST_ITERATIONS = 20_000
_AGREEMENT = 1e-7


class Uplink(NamedTuple):
    """Each UAV's part in a solution."""

    power_share: Floats
    """Of its full power; 0 if silenced."""
    sinr: Floats
    channel: Ints


def control(
    most: Floats, channels: int | Ints, band: HopBand, objective: str, method: str
) -> Uplink:
    """Solve each row of `most`, of shape (cases, UAVs), all positive.

    `channels` is each UAV's channel, or a number of channels to fill evenly.
    """
    if isinstance(channels, int):
        order = np.argsort(-most, axis=-1, kind="stable")
        by_rank = balanced_channels(most.shape[-1], channels, objective)
        ranked = control(np.take_along_axis(most, order, -1), by_rank, band, objective, method)
        rank = np.argsort(order, axis=-1)
        share, sinr = (np.take_along_axis(part, rank, -1) for part in ranked[:2])
        return Uplink(share, sinr, by_rank[rank])
    _, row = np.unique(channels, return_inverse=True)
    place = np.tril(row[:, None] == row, -1).sum(1)
    table = np.zeros((len(most), row.max() + 1, place.max() + 1))
    table[:, row, place] = most
    received = _received(table, band, objective, method)
    share, sinr = received[:, row, place] / most, shared_sinr(received, band.noise)[:, row, place]
    return Uplink(share, sinr, np.broadcast_to(channels, most.shape))


def balanced_channels(uavs: int, channels: int, objective: str) -> Ints:
    """Return the channels of UAVs ranked strongest first, in counts that differ by at most one.

    For the sum, the strongest each lead a channel. Otherwise like goes with like, and the
    strongest take the fuller channels, which no other even split beats for the minimum.
    """
    dealt = np.arange(uavs) % channels
    return dealt if objective == "sum-rate" else np.sort(dealt)


def _received(most: Floats, band: HopBand, objective: str, method: str) -> Floats:
    if method == "full":
        return most
    if method == "perron-frobenius":
        return np.stack([perron_frobenius(case, band.noise)[0] for case in most])
    if objective == "sum-rate":
        return on_off(most, band)
    if objective == "proportional":
        return proportional(most, band.noise)
    return equal_rates(most, band.noise) if objective == "jain" else max_min(most)


def on_off(most: Floats, band: HopBand) -> Floats:
    """Maximize the sum: the strongest few send at full power (Inaltekin and Hanly, 2012).

    That is exact while no rate reaches the band's cap.
    """
    order = np.argsort(-most, axis=-1, kind="stable")
    ranked = np.take_along_axis(most, order, -1)
    sums = [
        band.rate_mbps(shared_sinr(ranked[..., : last + 1], band.noise)).sum(-1)
        for last in range(most.shape[-1])
    ]
    return np.where(np.argsort(order, axis=-1) <= np.argmax(sums, axis=0)[..., None], most, 0.0)


def max_min(most: Floats) -> Floats:
    """Maximize each channel's minimum: all arrive as strong as its weakest can."""
    return np.minimum(most, _weakest(most))


def equal_rates(most: Floats, noise: float) -> Floats:
    """Give the max-min rate to everybody on all channels (the last axis but one), at least power.

    With t the SINR and n on the channel, each arrives at tσ²/(1 − (n − 1)t). It is worked out
    from 1/t = n − 1 + σ²/q, which keeps its digits when noise is negligible.
    """
    others, noise_share = (most > 0).sum(-1, keepdims=True) - 1, noise / _weakest(most)
    worst = np.argmax(others + noise_share, axis=-2, keepdims=True)
    room = np.take_along_axis(others, worst, -2) - others
    level = noise / (room + np.take_along_axis(noise_share, worst, -2))
    return np.asarray(np.minimum(most, level))


def proportional(most: Floats, noise: float) -> Floats:
    """Maximize the sum of the rates' logarithms.

    It is concave in the log powers and treats all alike, so each arrives at one common level or
    else at its most. The level is where raising a UAV gains it what the others lose:
    1/Rᵢ = Σⱼ SINRⱼ/Rⱼ over j ≠ i, with R in nats.
    """
    low, high = _weakest(most), most.max(-1, keepdims=True)
    for _ in range(_HALVINGS):
        level = np.sqrt(low * high)
        sinr = shared_sinr(np.minimum(most, level), noise)
        harm = (sinr / np.maximum(np.log1p(sinr), 1e-300)).sum(-1, keepdims=True)
        top = sinr.max(-1, keepdims=True)
        rises = (1 + top) / np.log1p(top) > harm
        low, high = np.where(rises, level, low), np.where(rises, high, level)
    return np.asarray(np.minimum(most, high))


def perron_frobenius(most: Floats, noise: float) -> tuple[Floats, int]:
    """Approach `equal_rates` by the paper's iteration, for one table of (channels, places).

    Each power is divided by its rate, and all are scaled so that the largest is at its limit.
    Returns the received powers and the number of iterations.
    """
    present, received = most > 0, most.astype(float)
    share = np.ones(present.sum())
    for iteration in range(_MOST_ITERATIONS):
        rate = np.log1p(shared_sinr(received, noise)[present])
        if math.isclose(rate.min(), rate.max(), rel_tol=_AGREEMENT):
            return received, iteration
        share /= rate
        share /= share.max()
        received[present] = share * most[present]
    return received, _MOST_ITERATIONS


def _weakest(most: Floats) -> Floats:
    return np.asarray(np.where(most > 0, most, np.inf).min(-1, keepdims=True))
