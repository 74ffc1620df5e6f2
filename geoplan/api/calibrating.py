"""`calibrate`, and the fit that it returns."""

from pathlib import Path
from typing import Any, TypeAlias

import geopandas as gpd
import numpy as np
import pandas as pd

from geoplan._runtime.feedback import Warnings, counted, first_few, progress
from geoplan.api.request import FilePath, Request
from geoplan.api.scenes import Scene
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.export.calibration import write_calibration
from geoplan.inputs import measured_links as reading
from geoplan.inputs.accounts import Ledger
from geoplan.inputs.calibration import model_settings
from geoplan.inputs.measurements import read_measurements
from geoplan.inputs.scenario_file import read_settings
from geoplan.inputs.sources import Source
from geoplan.network.propagation import warn_of_limits
from geoplan.optimize.calibration import fitting
from geoplan.optimize.calibration.links import MeasuredLinks
from geoplan.radio.propagation import is_traced
from geoplan.results.calibration import Check, calibration_of, check_level, fit_summary
from geoplan.settings import Radio
from geoplan.settings.calibration import Calibration
from geoplan.settings.options import keys_named
from geoplan.settings.radio import RADIO_PRESETS

Table: TypeAlias = FilePath | pd.DataFrame
_STEEP_DB_PER_DECADE = 15.0


class Fit:
    """A model's fit to measurements. Once saved, it can be given as ``calibration=``."""

    def __init__(
        self, calibration: Calibration, check: Check, summary: dict[str, Any], inputs: list[Path]
    ) -> None:
        self._calibration, self._check, self._inputs = calibration, check, inputs
        self._path: Path | None = None
        self.summary = summary
        """The figures, as `geoplan calibrate --json` prints them."""

    def __repr__(self) -> str:
        text = "<Fit of {model}: {rmse_before_db:.1f} dB off before, {rmse_after_db:.1f} dB after>"
        return text.format(**self.summary)

    def __fspath__(self) -> str:
        if self._path is None:
            raise InputError("This fit has no file yet. Call its save method first.")
        return str(self._path)

    def save(self, path: FilePath, *, overwrite: bool = False) -> list[Path]:
        """Write the calibration, and beside it a PNG of measured against predicted. Return both."""
        files = write_calibration(
            self._calibration, self._check, Path(path), overwrite, self._inputs
        )
        self._path = files[0].absolute()
        return files


def calibrate(
    scene: Scene | FilePath | None = None,
    measurements: Table | None = None,
    check: Table | None = None,
    **options: Any,
) -> Fit:
    """Fit a path-loss model to a drive test or a test flight.

    Parameters
    ----------
    scene, **options
        As for `plan`. With no ``radio``, the preset nearest to the measured frequency is taken.
    measurements
        A file or a table with a row for each link: both ends, and RSRP, RSSI or path loss.
    check
        More of them, on which the errors are stated and which have no part in the fit. By
        default, the errors are those of blocks of `measurements` that are held out in turn.
    """
    if measurements is None:
        raise InputError("There is nothing to fit. Give a table with --measurements.")
    request, warnings, ledger = _request(scene, options), Warnings(), Ledger()
    scenario = request.scenario
    if scenario.radio.is_geometric:
        raise InputError("line-of-sight has no path loss to calibrate. Choose another --radio.")
    given = {"measurements": measurements} | ({} if check is None else {"check": check})
    sources = [_source(name, table, request, warnings, ledger) for name, table in given.items()]
    tables = [read_measurements(source, scenario.demand.height_m) for source in sources]
    tables = [reading.with_cells(*each, tables[0]) for each in zip(sources, tables, strict=True)]
    radio = _radio(scene, options, sources[0], reading.band_ghz(sources[0], tables[0]))
    reading.band_ghz(sources[-1], tables[-1], radio.frequency_ghz)

    # The frame and the window come from the measurements alone, so that a check changes nothing.
    read = reading.scene_around(sources[0], tables[0], request.sources)
    warnings.extend(read.warnings)
    links = reading.measured_links(sources[0], tables[0], read, radio)
    fitting.check_enough(links, sources[0], _has_blocked_links(read.city, radio))
    progress("Fitting")
    fitted = fitting.fit(links)
    check_level(fitted, sources[0], warnings)
    if check is None:
        checked = Check("blocks", links, fitting.predict_held_out(links))
    else:
        wider = reading.scene_covering(sources[1], tables[1], read)
        others = reading.measured_links(sources[1], tables[1], wider, radio)
        checked = Check("check file", others, fitted.predict(others))
        _warn_of_overlap(sources[1], links, others)
    checked = _of_known_cells(sources[-1], checked)
    calibration = calibration_of(fitted, links, checked, read.city, radio, model_settings(radio))
    heights_m = np.array(calibration.upper_heights_m), calibration.lower_heights_m[1]
    warn_of_limits(read.city, radio, *heights_m, float(links.distance_m.max()), warnings)
    _warn_of_fit(links, calibration, warnings)
    accounts = [*read.accounts, *ledger.settle(map(str, sources), warnings)]
    summary = fit_summary(calibration, fitted, links) | {"radio": radio.preset}
    files = [source.value for source in sources if isinstance(source.value, Path)]
    told = {"warnings": list(warnings), "accounts": accounts}
    return Fit(calibration, checked, summary | told, files)


def _request(scene: Scene | FilePath | None, options: dict[str, Any]) -> Request:
    if isinstance(scene, Scene):
        return scene._request.updated(options)
    return Request.of(scene, options)


def _source(
    name: str, table: Table, request: Request, warnings: Warnings, ledger: Ledger
) -> Source:
    value: Path | gpd.GeoDataFrame
    if isinstance(table, gpd.GeoDataFrame):
        value = table.copy()
    elif isinstance(table, pd.DataFrame):
        value = gpd.GeoDataFrame(table.copy(), geometry=[None] * len(table))
    else:
        value = Path(table).expanduser()
    source = Source(name, value, request.scenario.inputs, warnings)
    file = value.name if isinstance(value, Path) else "(in memory)"
    return Source(name, value, source.settings, warnings, ledger.account(str(source), name, file))


def _radio(
    scene: Scene | FilePath | None, options: dict[str, Any], source: Source, band_ghz: float | None
) -> Radio:
    """Return the radio whose plain model is fitted: at the measured frequency, and with no rain."""
    scenario = _request(scene, options).scenario
    radio, keys = scenario.radio, keys_named(options)
    if scene and not isinstance(scene, Scene):
        keys |= read_settings(Path(scene)).keys()
    if band_ghz is None:
        source.warn(
            f"{source} has no frequency_ghz, so it is taken to be at the radio's "
            f"{radio.frequency_ghz:g} GHz. If it is not, add that column or choose a --radio."
        )
    elif "radio.preset" not in keys and radio.preset == Radio().preset:
        bands = {name: own["frequency_ghz"] for name, own in RADIO_PRESETS.items() if own}
        preset = min(bands, key=lambda name: abs(np.log(bands[name] / band_ghz)))
        radio = _request(scene, options | {"radio": preset}).scenario.radio
        source.warn(
            f"No --radio was given, so {preset} is taken as the nearest to {band_ghz:g} GHz, and "
            f"the model {radio.path_loss} is fitted. Plan with --radio {preset} too."
        )
    if radio.rain_mm_per_h:
        source.warn("The measurements are taken to be from a dry day. Plans add their rain on top.")
    if scenario.inputs.calibration:
        source.warn("inputs.calibration is not used: a fit starts from the plain model.")
    if scenario.inputs.antenna_file:
        source.warn("inputs.antenna_file is not used: the table describes the measured antennas.")
    update = {"frequency_ghz": band_ghz or radio.frequency_ghz, "rain_mm_per_h": 0.0}
    return radio.model_copy(update=update)


def _has_blocked_links(city: City, radio: Radio) -> bool:
    """Return whether a plan in this city would use links behind buildings."""
    is_built = len(city.buildings) > 0 or city.structures is not None
    return is_built and (is_traced(radio) or not radio.blocked_is_lost)


def _warn_of_overlap(source: Source, fitted: MeasuredLinks, checked: MeasuredLinks) -> None:
    seen = {row.tobytes() for row in np.hstack([fitted.tx, fitted.rx]).round(1)}
    if count := sum(row.tobytes() in seen for row in np.hstack([checked.tx, checked.rx]).round(1)):
        source.warn(
            f"{source} repeats {counted(count, 'link')} of --measurements, so its errors flatter "
            "the fit. Check on other streets, or leave --check out."
        )


def _of_known_cells(source: Source, check: Check) -> Check:
    """Return the rows that can be predicted: an unknown power must have been fitted elsewhere."""
    unmet = np.asarray(np.isnan(check.predicted).any(axis=0))
    if unmet.any():
        names = first_few(
            sorted({name or "those of known power" for name in check.links.cell[unmet]})
        )
        fault = f"from transmitters that the fit did not hear elsewhere: {names}"
        if unmet.all():
            raise InputError(
                f"{source} has only rows {fault}. Measure each transmitter in several blocks, "
                "and name it and give its power in the same way throughout."
            )
        source.warn(f"{source}: the errors leave out {counted(int(unmet.sum()), 'row')} {fault}.")
    predicted = fitting.Predictions(*(each[~unmet] for each in check.predicted))
    return Check(check.held_out, check.links[~unmet], predicted)


def _warn_of_fit(links: MeasuredLinks, calibration: Calibration, warnings: Warnings) -> None:
    if not fitting.has_blocked(links):
        warnings.add(
            "Too few links are blocked to fit them. They take the level and the slope of the "
            "clear ones, and keep the model's excess loss and spread."
        )
    parameters = calibration.parameters
    if parameters.slope_db_per_decade > _STEEP_DB_PER_DECADE:
        far_db = parameters.slope_db_per_decade * np.log10(parameters.far_m / parameters.near_m)
        warnings.add(
            f"The fitted slope adds {far_db:.0f} dB to every link of {parameters.far_m:,.0f} m or "
            "more, clear ones too. Trees or a beam's downtilt can cause that, and a UAV may meet "
            "neither. If you can, give --canopy, and tilt_deg with vertical_beamwidth_deg."
        )
    if calibration.errors.rmse_parameters_db >= calibration.errors.rmse_before_db:
        warnings.add(
            "On held-out points the parameters do no better than the plain model. Plan without "
            "them, or measure more."
        )
