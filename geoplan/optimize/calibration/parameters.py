"""Fit the parameters, and the offsets of cells and devices, by bounded least squares."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import lsq_linear

from geoplan._arrays import Floats
from geoplan.optimize.calibration.links import MeasuredLinks
from geoplan.radio.calibration import least_level_db, terms, unchanged
from geoplan.settings.calibration import Parameters

OF_BLOCKED_LINKS = ("blocked_db", "excess_share")
# How far each parameter is expected to be from the model, and a measurement from the truth. They
# decide only what the data leave open, such as a step against a share of a flat excess loss.
_EXPECTED = {
    "level_db": 100.0,
    "slope_db_per_decade": 20.0,
    "blocked_db": 10.0,
    "excess_share": 1.0,
    "depth_db": 20.0,
}
_DEVICE_DB, _NOISE_DB = 10.0, 6.0


class Offsets(NamedTuple):
    """What belongs to the equipment and not to the town, by name: dB to add to a loss."""

    cells: dict[str, float]
    """Minus the EIRP of each transmitter of unknown power, and 0 for the empty name."""
    devices: dict[str, float]

    def of(self, links: MeasuredLinks) -> Floats:
        """Return each row's offset; NaN for a transmitter that the fit has not met."""
        cell_db = pd.Series(links.cell).map(self.cells).to_numpy(float)
        return np.asarray(cell_db + pd.Series(links.device).map(self.devices).fillna(0.0), float)


def plain_offsets(links: MeasuredLinks) -> Offsets:
    """Return the offsets with which the uncalibrated model fits best: one for each cell."""
    cells = _cell_means(links.cell, links.measured_db - links.model_db, links.weights)
    return Offsets(cells, {})


def fit_parameters(
    links: MeasuredLinks, weights: Floats, names: Sequence[str]
) -> tuple[Parameters, Offsets]:
    """Fit the level and the named parameters. The rest leave the model as it is."""
    spans, is_known = _spans(links), links.cell == ""
    names = ["level_db", *names] if is_known.any() else list(names)
    device, devices = pd.factorize(links.device, sort=True)
    # Devices differ about their mean, so that the level is that of the average one.
    each = np.eye(len(devices))[device]
    each -= np.average(each, axis=0, weights=weights)
    term = terms(spans, links.shading)
    design = np.column_stack([*(term[name] for name in names), each])
    missed_db = links.measured_db - links.model_db
    found = _solve(design, missed_db, weights, links.cell, names)
    values = {name: found[n] + unchanged(name) for n, name in enumerate(names)}
    fit = spans.model_copy(update={name: round(float(v), 3) for name, v in values.items()})
    if not is_known.any():
        # Any level fits as well. This is the least at which no clear link beats the model's.
        fit = fit.model_copy(update={"level_db": round(abs(least_level_db(fit)), 3)})
        missed_db = missed_db - fit.level_db
    cells = _cell_means(links.cell, missed_db - design @ found, weights)
    device_db = np.empty(len(devices))
    device_db[device] = each @ found[len(names) :]
    return fit, Offsets(cells, dict(zip(devices, device_db.tolist(), strict=True)))


def _solve(
    design: Floats, missed_db: Floats, weights: Floats, cell: NDArray[Any], names: Sequence[str]
) -> Floats:
    """Return each column's factor. Unknown powers drop out as each cell's means are taken away."""
    table, devices = np.column_stack([design, missed_db]), design.shape[1] - len(names)
    code = pd.factorize(cell)[0]
    sums = np.column_stack([np.bincount(code, weights * column) for column in table.T])
    table -= (sums / np.bincount(code, weights)[:, None])[code] * (cell != "")[:, None]
    table *= np.sqrt(weights)[:, None]
    prior = np.diag(_NOISE_DB / np.array([*map(_EXPECTED.get, names), *[_DEVICE_DB] * devices]))
    rows = np.vstack([table, np.column_stack([prior, np.zeros(len(prior))])])
    reduced = np.asarray(np.linalg.qr(rows, mode="r"))
    bounds = np.array([*map(_bounds, names), *[(-np.inf, np.inf)] * devices]).T
    return np.asarray(lsq_linear(reduced[:, :-1], reduced[:, -1], tuple(bounds), "bvls").x)


def _bounds(name: str) -> tuple[float, float]:
    """Return how far a parameter may go from the model, by the limits of its field."""
    low, high = Parameters.model_fields[name].metadata
    return low.ge - unchanged(name), high.le - unchanged(name)


def _spans(links: MeasuredLinks) -> Parameters:
    """Return parameters that change nothing, with the ranges that these links cover."""
    near_m, far_m = np.percentile(links.distance_m, [1, 99])
    spans = {"near_m": near_m, "far_m": far_m}
    if (blocked := ~links.los).any():
        spans["most_excess_db"] = np.percentile(links.excess_db[blocked], 99).clip(0, 1000)
        depths_m = np.percentile(links.depth_m[blocked], [50, 99])
        spans["typical_depth_m"], spans["most_depth_m"] = depths_m
    return Parameters(**{name: round(float(value), 2) for name, value in spans.items()})


def _cell_means(cell: NDArray[Any], values_db: Floats, weights: Floats) -> dict[str, float]:
    code, names = pd.factorize(cell, sort=True)
    means_db = np.bincount(code, weights * values_db) / np.bincount(code, weights)
    return {name: float(db) if name else 0.0 for name, db in zip(names, means_db, strict=True)}
