"""Search for the elevation, azimuth and mast height of a station's antenna.

Gain jumps at the beam's edge, so the search compares grids of pointings and uses no gradient.
"""

from collections.abc import Callable

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan._runtime.threads import slices
from geoplan.radio.antennas.station import boresight, pointing_along

Judge = Callable[[Floats], Floats]
"""From pointings to their merits, a row each: higher is better, and later columns break ties."""

_AT_ONCE = 1024
_MOST_ROUNDS = 40
_MOST_PAIRS = 2000
_FINEST_RAD = 1e-5
_OFFSETS = np.linspace(-1, 1, 9)
_TIE_DIGITS = 10


def score(rate: Floats, objective: str) -> Floats:
    """Return the sum, minimum, Jain index or geometric mean of the rates along the last axis."""
    if objective == "sum-rate":
        return np.asarray(rate.sum(-1))
    if objective == "max-min":
        return np.asarray(rate.min(-1))
    if objective == "jain":
        return np.asarray(rate.sum(-1) ** 2 / (rate.shape[-1] * (rate**2).sum(-1)))
    with np.errstate(divide="ignore"):
        return np.asarray(np.exp(np.log(rate).mean(-1)))


def merits(allowed: Bools, *criteria: Floats) -> Floats:
    """Return a judge's answer for criteria that are not negative. Rounding errors are ties."""
    with np.errstate(divide="ignore"):
        return np.column_stack([allowed, *np.round(np.log(criteria), _TIE_DIGITS)])


def grid(altitudes_m: Floats, step_rad: float = 0.3, downward: bool = False) -> Floats:
    """Return the pointings of Yang et al. (2021), and if asked those below the horizon too."""
    up = np.arange(0, np.pi + 1e-9, step_rad)
    if downward:
        up = np.append(up, -np.arange(step_rad, np.pi / 2 + step_rad, step_rad))
    axes = np.meshgrid(up, np.arange(0, 2 * np.pi - 1e-9, step_rad), altitudes_m, indexing="ij")
    return np.stack(axes, -1).reshape(-1, 3)


def corners(toward: Floats, edge_rad: float) -> Floats:
    """Return the boresights that put two of these unit vectors just inside or outside a beam.

    The pointings that hold a given set of UAVs can be a sliver that every grid misses, but these
    are its corners. Among very many UAVs, only an even share of the pairs is taken.
    """
    first, second = np.nonzero(~np.eye(len(toward), dtype=bool))
    some = slice(None, None, len(first) // _MOST_PAIRS + 1)
    a, b = toward[first[some]], toward[second[some]]
    across, halfway = np.cross(a, b), 1 + (a * b).sum(-1, keepdims=True)
    cosine = np.cos(edge_rad + np.array([-_FINEST_RAD, _FINEST_RAD]))[:, None, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        aside = np.sqrt(1 - 2 * cosine**2 / halfway) / np.linalg.norm(across, axis=-1)[:, None]
        found = (cosine * (a + b) / halfway + aside * across).reshape(-1, 3)
    return np.asarray(found[np.isfinite(found).all(-1)])


def first_best(merit: Floats) -> int:
    """Return the best row, the first on ties."""
    return int(np.lexsort(-merit.T[::-1])[0])


def best(pointings: Floats, judge: Judge) -> Floats:
    """Return the best of the pointings, the first on ties."""
    merit = np.concatenate([judge(pointings[part]) for part in slices(len(pointings), _AT_ONCE)])
    return np.asarray(pointings[first_best(merit)])


def refine(
    start: Floats, judge: Judge, step_rad: float, step_m: float, usable: Callable[[Floats], Floats]
) -> Floats:
    """Improve a pointing on ever finer grids around it, taking only improvements.

    `usable` returns those of some altitudes that the mast may have.
    """
    here = start
    for _ in range(_MOST_ROUNDS):
        altitudes_m = np.unique(np.append(usable(here[2] + np.array([-step_m, step_m])), here[2]))
        around = pointing_along(_around(here, step_rad)[:, None], altitudes_m).reshape(-1, 3)
        last, here = here, best(np.vstack([here, around]), judge)
        # A long move may be along a ridge that goes on, so it keeps its stride.
        turned = np.linalg.norm(boresight(here) - boresight(last))
        if turned < 0.7 * step_rad and abs(here[2] - last[2]) < 0.7 * step_m:
            step_rad, step_m = step_rad / 2, step_m / 2
        if step_rad < _FINEST_RAD:
            break
    return here


def _around(pointing: Floats, reach_rad: float) -> Floats:
    """Return a square of directions across the boresight, as even at the zenith as elsewhere."""
    up, around, _ = pointing
    ahead, above, aside = boresight(
        np.array([[up, around], [up + np.pi / 2, around], [0, around + np.pi / 2]])
    )
    steps = reach_rad * _OFFSETS[:, None]
    return np.asarray(ahead + (steps * above)[:, None] + steps * aside).reshape(-1, 3)
