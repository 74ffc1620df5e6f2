"""Demand points in compact groups of 64, so that a set of them is a few machine words."""

import math

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.city.demand import Sample

WORD = 64


def tile_order(xy: Floats, size: int) -> Ints:
    """Order points by sort-tile-recursive packing: each run of `size` is a compact tile."""
    x, y = xy[:, 0], xy[:, 1]
    aspect = (np.ptp(y) + 1) / (np.ptp(x) + 1) if len(xy) else 1.0
    per_strip = size * max(round(math.sqrt(math.ceil(len(xy) / size) * aspect)), 1)
    order = _ascending(x)
    for start in range(0, len(order), per_strip):
        strip = order[start : start + per_strip]
        strip[:] = strip[_ascending(y[strip])]
    return order


def _ascending(values: Floats) -> Ints:
    """Return a stable order, to a billionth of the range, several times faster than argsort."""
    if not len(values):
        return np.empty(0, np.int64)
    steps = ((values - values.min()) * (2**30 / (np.ptp(values) + 1e-9))).astype(np.int64)
    return np.asarray(np.sort(steps << 32 | np.arange(len(values))) & (2**32 - 1))


class PackedPoints:
    """A sample in tiles of one word each."""

    def __init__(self, sample: Sample) -> None:
        self.order = tile_order(sample.xyz, WORD)
        """For each packed point, its place in the original sample."""
        self.sample = sample[self.order]
        starts = np.arange(0, len(sample), WORD)
        xy = self.sample.xyz[:, :2]
        self.boxes: Floats = np.column_stack(
            [np.minimum.reduceat(xy, starts), np.maximum.reduceat(xy, starts)]
        )
        """(west, south, east, north) of each word."""
        self._east_so_far = np.maximum.accumulate(self.boxes[:, 2])
        self._west_from_here = np.minimum.accumulate(self.boxes[::-1, 0])[::-1].copy()

    def words_near(self, xy: Floats, radius_m: float) -> Ints:
        """Return the words that come within a radius of the bounding box of some spots."""
        spots = np.atleast_2d(xy)[:, :2]
        low, high = spots.min(axis=0), spots.max(axis=0)
        first = self._east_so_far.searchsorted(low[0] - radius_m)
        boxes = self.boxes[first : self._west_from_here.searchsorted(high[0] + radius_m, "right")]
        gap = np.maximum(np.maximum(boxes[:, :2] - high, low - boxes[:, 2:]), 0)
        return int(first) + np.flatnonzero(gap[:, 0] ** 2 + gap[:, 1] ** 2 <= radius_m**2)

    def near(self, xy: Floats, radius_m: float) -> Ints:
        """Return the packed points within a radius of one spot, and a few just beyond it."""
        points = (self.words_near(xy, radius_m)[:, None] * WORD + np.arange(WORD)).ravel()
        return points[points < len(self.sample)]
