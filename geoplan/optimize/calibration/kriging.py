"""Map what the parameters miss around each fixed transmitter, where that predicts new blocks."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from geoplan._arrays import Bools, Floats
from geoplan.network.calibrated import SAME_SPOT_M
from geoplan.optimize.calibration.links import MeasuredLinks, bins, rmse_db
from geoplan.radio.calibration import ResidualField

_RANGES_M = (25.0, 50.0, 100.0, 200.0)
_NUGGETS = (0.1, 0.3, 1.0, 3.0)
"""The variance that is a knot's own, over that which it shares with its neighbors."""
_KNOT_SIDE_M, _FEWEST_KNOTS, _MOST_KNOTS = 10.0, 30, 600
_BEYOND_CHANCE = 14.0
"""Twice the log of a likelihood ratio that noise alone reaches about once in a thousand times."""

Fields = list[tuple[Floats, ResidualField]]
"""Each with its transmitter's position."""


def fit_fields(
    links: MeasuredLinks, missed_db: Floats, trials: Sequence[tuple[Bools, Floats]]
) -> Fields:
    """Return the fields that help.

    Each trial has the rows that it holds out, and what a fit without them misses on every row.
    """
    fields, weights = [], links.weights
    for spot, own in _fixed_transmitters(links):
        rx, weight = links.rx[own], weights[own]
        if (field := _kriged(rx, missed_db[own], weight)) is None:
            continue
        without_db, with_db = np.full((2, len(rx)), np.nan)
        for held, trial_db in ((held[own], trial_db[own]) for held, trial_db in trials):
            without_db[held] = with_db[held] = trial_db[held]
            seen = ~held & ~np.isnan(trial_db)
            if seen.any() and (tried := _kriged(rx[seen], trial_db[seen], weight[seen])):
                with_db[held] -= tried.at(rx[held])
        if rmse_db(with_db, weight) < rmse_db(without_db, weight):
            fields.append((spot, field))
    return fields


def residuals_db(fields: Fields, links: MeasuredLinks) -> Floats:
    """Return each link's residual, which is 0 unless its transmitter has a field."""
    found_db = np.zeros(len(links))
    for spot, field in fields:
        own = np.linalg.norm(links.tx - spot, axis=1) <= SAME_SPOT_M
        found_db[own] = field.at(links.rx[own])
    return found_db


def _fixed_transmitters(links: MeasuredLinks) -> Iterator[tuple[Floats, Bools]]:
    """Yield each spot that was heard at many places, and its rows. A mast's cells share one."""
    spot = bins(links.tx, SAME_SPOT_M / 2)
    counts, is_free = np.bincount(spot), np.ones(len(links), bool)
    for each in np.argsort(-counts, kind="stable")[: (counts >= _FEWEST_KNOTS).sum()]:
        if (here := is_free & (spot == each)).any():
            middle = np.median(links.tx[here], axis=0)
            own = is_free & (np.linalg.norm(links.tx - middle, axis=1) <= SAME_SPOT_M)
            is_free &= ~own
            if bins(links.rx[own], _KNOT_SIDE_M).max() + 1 >= _FEWEST_KNOTS:
                yield middle, own


def _kriged(points: Floats, values_db: Floats, weights: Floats) -> ResidualField | None:
    """Return the field through the means of some values in small cells, or None for mere noise.

    Its range and nugget are those of greatest likelihood, with the variance profiled out.
    """
    side_m = _KNOT_SIDE_M
    while (cell := bins(points, side_m)).max() >= _MOST_KNOTS:
        side_m *= 1.25
    sums = [np.bincount(cell, weights * column) for column in (*points.T, values_db)]
    means = np.column_stack(sums) / np.bincount(cell, weights)[:, None]
    knots, means_db = means[:, :3], means[:, 3]
    apart_m, tried = cdist(knots, knots), []
    for range_m in _RANGES_M:
        shared = np.exp(-apart_m / range_m)
        for nugget in _NUGGETS:
            factor = cho_factor(shared + nugget * np.eye(len(knots)), check_finite=False)
            weights_db = cho_solve(factor, means_db, check_finite=False)
            misfit = len(knots) * np.log(max(means_db @ weights_db, 1e-12))
            misfit += 2 * np.log(np.diag(factor[0])).sum()
            limit_db = min(float(np.abs(shared @ weights_db).max()), 100.0)
            tried.append((misfit, ResidualField(knots, weights_db, range_m, limit_db)))
    misfit, field = min(tried, key=lambda each: each[0])
    of_noise = len(knots) * np.log(max(float(means_db @ means_db), 1e-12))
    return field if misfit < of_noise - _BEYOND_CHANCE else None
