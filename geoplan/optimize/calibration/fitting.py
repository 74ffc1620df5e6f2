"""Choose what to fit by held-out blocks, fit it, and predict rows that the fit did not see."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan._runtime.feedback import counted, progress
from geoplan.errors import InputError
from geoplan.optimize.calibration.kriging import Fields, fit_fields, residuals_db
from geoplan.optimize.calibration.links import FOLDS, MeasuredLinks, rmse_db
from geoplan.optimize.calibration.parameters import (
    OF_BLOCKED_LINKS,
    Offsets,
    fit_parameters,
    plain_offsets,
)
from geoplan.radio.calibration import correction_db
from geoplan.settings.calibration import Parameters

FEWEST_LINKS, FEWEST_OF_A_KIND = 50, 10
_WORTHWHILE = 0.99
"""A further parameter is kept if it cuts the held-out error to this share."""


class Predictions(NamedTuple):
    """What some rows should measure; NaN for a transmitter that the fit has not met."""

    before_db: Floats
    parameters_db: Floats
    after_db: Floats


class Fitted(NamedTuple):
    """All that is learned from some measurements."""

    parameters: Parameters
    offsets: Offsets
    fields: Fields
    plain_offsets: Offsets

    def predict(self, links: MeasuredLinks) -> Predictions:
        """Predict rows by the plain model, with the parameters, and with the residuals too."""
        fit = self.parameters, self.offsets
        return Predictions(
            links.model_db + self.plain_offsets.of(links),
            _predicted_db(links, *fit),
            _predicted_db(links, *fit, residuals_db(self.fields, links)),
        )


def check_enough(links: MeasuredLinks, subject: object, can_be_blocked: bool) -> None:
    """Refuse measurements from which no fit could be told from chance."""
    if (count := _count(links, np.ones(len(links), bool))) < FEWEST_LINKS:
        raise InputError(
            f"{subject} has {counted(count, 'usable link')} that differ by 5 m or more, and a "
            f"calibration takes {FEWEST_LINKS}. Measure at more places: several hundred are better."
        )
    block, side_m = links.blocks()
    if (count := int(block.max()) + 1) < FOLDS:
        raise InputError(
            f"{subject} lies in {counted(count, 'block')} of {side_m:g} m, and checking a fit "
            f"takes {FOLDS}. Measure over a wider area."
        )
    if (count := _count(links, links.los)) < FEWEST_OF_A_KIND:
        raise InputError(
            f"{subject} has {counted(count, 'clear link')}, and it takes {FEWEST_OF_A_KIND} to "
            "tell the level from what buildings take. Measure in sight of the transmitter too, "
            "or check its height against the roof that it stands on."
        )
    if can_be_blocked and not (links.cell == "").any() and not has_blocked(links):
        raise InputError(
            f"{subject} has fewer than {FEWEST_OF_A_KIND} blocked links from transmitters that "
            "have clear ones too. With unknown powers, only their difference can be learned. "
            "Measure behind buildings too, or give eirp_dbm."
        )


def has_blocked(links: MeasuredLinks) -> bool:
    """Return whether enough blocked links can be compared with clear ones."""
    comparable = np.isin(links.cell, list({*links.cell[links.los]}))
    return _count(links, ~links.los & comparable) >= FEWEST_OF_A_KIND


def fit(links: MeasuredLinks) -> Fitted:
    """Fit the fewest parameters that predict held-out blocks well, and then the residuals."""
    if not (is_shaded := has_blocked(links)) and links.los.any():
        links = links[links.los]  # A few blocked links would only bend the level.
    weights, folds = links.weights, links.folds()
    base = OF_BLOCKED_LINKS if is_shaded else ()
    choices = [base, (*base, "slope_db_per_decade")]
    choices += [(*names, "depth_db") for names in choices if is_shaded]
    tried = [_trials(links, weights, folds, names) for names in choices]
    best = 0
    for n in range(1, len(choices)):
        if rmse_db(_unseen(tried[n]), weights) < _WORTHWHILE * rmse_db(
            _unseen(tried[best]), weights
        ):
            best = n
    parameters, offsets = fit_parameters(links, weights, choices[best])
    spreads = {}
    for name, kind in (("spread_los_db", links.los), ("spread_nlos_db", ~links.los)):
        if np.isfinite(spread_db := rmse_db(_unseen(tried[best])[kind], weights[kind])):
            spreads[name] = round(min(spread_db, 30.0), 2)
    missed_db = links.measured_db - _predicted_db(links, parameters, offsets)
    fields = fit_fields(links, missed_db, tried[best])
    return Fitted(parameters.model_copy(update=spreads), offsets, fields, plain_offsets(links))


def predict_held_out(links: MeasuredLinks) -> Predictions:
    """Predict each block by a whole fit without it, so that no choice has seen it either."""
    found_db, folds = np.empty((3, len(links))), links.folds()
    for n, held in enumerate(folds):
        progress("Checking", n / len(folds))
        found_db[:, held] = fit(links[~held]).predict(links[held])
    return Predictions(*found_db)


def _count(links: MeasuredLinks, which: Bools) -> int:
    return len(np.unique(links[which].distinct)) if which.any() else 0


def _predicted_db(
    links: MeasuredLinks, parameters: Parameters, offsets: Offsets, residual_db: Floats | float = 0
) -> Floats:
    corrected_db = links.model_db + correction_db(parameters, links.shading, residual_db)
    return corrected_db + offsets.of(links)


def _trials(
    links: MeasuredLinks, weights: Floats, folds: list[Bools], names: tuple[str, ...]
) -> list[tuple[Bools, Floats]]:
    """Return each fold, and what a fit without it misses on every row."""
    trials = []
    for held in folds:
        missed_db = np.full(len(links), np.nan)
        if not held.all():
            found = fit_parameters(links[~held], weights[~held], names)
            missed_db = links.measured_db - _predicted_db(links, *found)
        trials.append((held, missed_db))
    return trials


def _unseen(trials: list[tuple[Bools, Floats]]) -> Floats:
    """Return each row's error in the trial that held it out."""
    return np.asarray(np.select(*zip(*trials, strict=True)))
