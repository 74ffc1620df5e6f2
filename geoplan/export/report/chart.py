"""Line charts as coordinates for the template's SVG.

The browser sets their text, so they print sharply, take any script, and cost no plotting library.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

_MOST_STEPS = 6


class Series(NamedTuple):
    """Values to draw. NaN leaves a gap, and a series with no label stays out of the legend."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    color: str
    style: Literal["line", "dashes", "dots"] = "line"


@dataclass(frozen=True)
class Axis:
    """A title, and round values from one end to the other."""

    title: str
    ticks: list[float]
    is_share: bool = False
    is_log: bool = False

    def along(self, value: float) -> float:
        """Return how far along the axis a value lies, from 0 to 1."""
        ends = [self.ticks[0], max(value, self.ticks[0]), self.ticks[-1]]
        low, at, high = map(math.log, ends) if self.is_log else ends
        return (at - low) / (high - low)

    def label(self, tick: float) -> str:
        """Write a tick."""
        return f"{100 * tick:.6g}%" if self.is_share else f"{tick:,.8g}"


def axis(
    title: str, values: Sequence[float], least_step: float = 0.0, is_share: bool = False
) -> Axis:
    """Return an axis that holds the values, in steps of 1, 2 or 5 times a power of ten."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    rough = max((high - low) / _MOST_STEPS, least_step) or 1.0
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(d * decade for d in (1, 2, 5, 10) if d * decade >= rough * (1 - 1e-9))
    first, last = math.floor(low / step + 1e-6), math.ceil(high / step - 1e-6)
    if first == last:
        first, last = (first - 1, last) if first > 0 else (first, last + 1)
    return Axis(title, [n * step for n in range(first, last + 1)], is_share)


def log_axis(title: str, values: Sequence[float]) -> Axis:
    """Return an axis of powers of ten that holds the values, which are positive."""
    first, last = math.floor(math.log10(min(values))), math.ceil(math.log10(max(values)))
    return Axis(
        title, [10.0**power for power in range(first, max(last, first + 1) + 1)], is_log=True
    )


@dataclass(frozen=True)
class Chart:
    """Series on two axes, with a note on how to read them."""

    kind: ClassVar = "chart"
    width: ClassVar = 360
    height: ClassVar = 224
    left: ClassVar = 48
    right: ClassVar = 344
    top: ClassVar = 26
    bottom: ClassVar = 186

    name: str
    title: str
    note: str
    x: Axis
    y: Axis
    series: list[Series]

    def column(self, value: float) -> float:
        """Return the SVG's x of a value."""
        return round(self.left + self.x.along(value) * (self.right - self.left), 1)

    def row(self, value: float) -> float:
        """Return the SVG's y of a value."""
        return round(self.bottom - self.y.along(value) * (self.bottom - self.top), 1)

    def path(self, series: Series) -> str:
        """Return the SVG path of a series. A lone point is a stroke of no length, so a dot."""
        steps, is_joined = [], False
        for x, y in zip(series.x, series.y, strict=True):
            if not math.isnan(y):
                at = f"{self.column(x):g} {self.row(y):g}"
                steps.append(f"L{at}" if is_joined else f"M{at}h0")
            is_joined = series.style != "dots" and not math.isnan(y)
        return "".join(steps)
