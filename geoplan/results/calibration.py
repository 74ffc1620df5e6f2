"""A fit as the record that is saved, and the figures that are told of it."""

from typing import Any, Literal, NamedTuple

import numpy as np

from geoplan._arrays import Floats
from geoplan._runtime.feedback import Warnings
from geoplan.city.frame import LONLAT, project
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.optimize.calibration.fitting import Fitted, Predictions, has_blocked
from geoplan.optimize.calibration.links import MeasuredLinks, rmse_db
from geoplan.radio.calibration import (
    LEAST_EXCESS_DB,
    ResidualField,
    correction_db,
    least_level_db,
)
from geoplan.results.result import CalibrationFigures
from geoplan.settings import Radio
from geoplan.settings.calibration import Calibration, Errors, Residuals

_SUSPECT_LEVEL_DB = 20.0


class Check(NamedTuple):
    """Rows that a fit did not see, and what it predicts for them."""

    held_out: Literal["check file", "blocks"]
    links: MeasuredLinks
    predicted: Predictions


def check_level(fitted: Fitted, subject: object, warnings: Warnings) -> None:
    """Refuse a level that no town can cause, and warn of one that a wrong power explains better."""
    level_db = least_level_db(fitted.parameters)
    remedy = "Check the powers, gains and frequency, or leave the power out to fit differences only"
    if level_db < 2 * LEAST_EXCESS_DB:
        raise InputError(
            f"{subject} has clear links {-level_db:.0f} dB stronger than the model, which is more "
            f"than reflections can add. {remedy}."
        )
    if not LEAST_EXCESS_DB <= level_db <= _SUSPECT_LEVEL_DB:
        warnings.add(
            f"{subject} has clear links {abs(level_db):.0f} dB "
            f"{'weaker' if level_db > 0 else 'stronger'} than the model. {remedy}."
        )


def calibration_of(
    fitted: Fitted,
    links: MeasuredLinks,
    check: Check,
    city: City,
    radio: Radio,
    model_settings: dict[str, float | bool | str],
) -> Calibration:
    """Return the record of a fit to some links."""
    before, parameters, after = (
        round(rmse_db(check.links.measured_db - each), 3) for each in check.predicted
    )
    lower_m, upper_m = np.sort([links.tx[:, 2], links.rx[:, 2]], axis=0).round(1).clip(0, 30_000)
    lon, lat = project(np.median(links.rx[:, :2], axis=0)[None], city.crs, LONLAT)[0].round(5)
    return Calibration(
        geoplan_calibration=1,
        model=radio.path_loss,
        model_settings=model_settings,
        frequency_ghz=radio.frequency_ghz,
        lon=lon,
        lat=lat,
        upper_heights_m=(upper_m.min(), upper_m.max()),
        lower_heights_m=(lower_m.min(), lower_m.max()),
        measurements=len(links),
        level_is_measured="" in fitted.offsets.cells,
        parameters=fitted.parameters,
        errors=Errors(
            held_out=check.held_out,
            points=len(check.links),
            rmse_before_db=before,
            rmse_parameters_db=parameters,
            rmse_after_db=after,
        ),
        residuals=tuple(_residuals(city, *each) for each in fitted.fields),
    )


def _residuals(city: City, spot: Floats, field: ResidualField) -> Residuals:
    places = np.vstack([spot, field.knots])
    lonlat = project(places[:, :2], city.crs, LONLAT).round(7)
    rows = np.column_stack([lonlat, places[:, 2].round(2).clip(0, 30_000)])
    lon, lat, height_m = rows[0]
    return Residuals(
        lon=lon,
        lat=lat,
        height_agl_m=height_m,
        range_m=field.range_m,
        limit_db=round(field.limit_db, 2),
        knots=np.column_stack([rows[1:], field.weights_db.round(4)]).tolist(),
    )


def fit_summary(calibration: Calibration, fitted: Fitted, links: MeasuredLinks) -> dict[str, Any]:
    """Return what `calibrate` tells of a fit."""
    record = calibration.model_dump(mode="json", exclude={"residuals": {"__all__": {"knots"}}})
    del record["geoplan_calibration"]
    errors, steps_db = record.pop("errors"), [None, None]
    if has_blocked(links):
        # Level and slope are the same for both kinds of link, so they are left out.
        flat = fitted.parameters.model_copy(update={"level_db": 0, "slope_db_per_decade": 0})
        steps_db = [
            round(excess_db[~links.los].mean() - excess_db[links.los].mean(), 2)
            for excess_db in (links.excess_db, links.excess_db + correction_db(flat, links.shading))
        ]
    cells, devices = fitted.offsets
    return {
        **errors,
        **record,
        "clear_links": int(links.los.sum()),
        "blocked_step_before_db": steps_db[0],
        "blocked_step_after_db": steps_db[1],
        "apparent_eirp_dbm": {name: round(-db, 2) for name, db in cells.items() if name},
        "device_gain_db": {name: round(-db, 2) for name, db in devices.items() if name},
    }


def calibration_figures(calibration: Calibration) -> CalibrationFigures:
    """Return what a plan's summary says of its calibration."""
    return {
        "file": calibration.file[0],
        "model": calibration.model,
        "frequency_ghz": calibration.frequency_ghz,
        "measurements": calibration.measurements,
        "level_is_measured": calibration.level_is_measured,
        "rmse_before_db": calibration.errors.rmse_before_db,
        "rmse_parameters_db": calibration.errors.rmse_parameters_db,
        "sites_with_residuals": len(calibration.residuals),
    }
