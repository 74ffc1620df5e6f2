"""Read a calibration's file, and give a radio all that its files say."""

import json
from dataclasses import replace

import numpy as np
import pyproj
from pydantic import ValidationError

from geoplan._runtime.feedback import Warnings
from geoplan.city.frame import LONLAT, project
from geoplan.city.model import City
from geoplan.errors import InputError
from geoplan.inputs.antenna import with_antenna
from geoplan.inputs.files.limits import check_limit
from geoplan.inputs.files.text import decode
from geoplan.inputs.sources import Source, Sources
from geoplan.network.calibrated import above_ground, is_at
from geoplan.network.problem import Problem
from geoplan.settings import Radio
from geoplan.settings.calibration import CALIBRATION_VERSION, Calibration
from geoplan.settings.radio import PATH_LOSS_MODELS

_MAX_BYTES = 100_000_000
_SAME_TOWN_M = 10_000
_SHAPING = {
    "free-space": ["diffraction", "excess_los_db", "excess_nlos_db"],
    "ray-traced": ["wall_material", "ground_material", "scattering_coefficient"],
}
_REMEDY = "Give the file that `geoplan calibrate -o` wrote"


def read_radio(radio: Radio, sources: Sources, warnings: Warnings) -> Radio:
    """Return the radio with the inputs' antenna pattern and calibration, and the latter's model."""
    radio = with_antenna(radio, sources, warnings)
    if (source := sources.get("calibration")) is None:
        return radio
    if radio.is_geometric:
        raise InputError(
            f"{source}: line-of-sight has no path loss to calibrate. Remove it or choose another "
            "radio."
        )
    calibration, usual = read_calibration(source), Radio(preset=radio.preset)
    if radio.path_loss != calibration.model:
        if radio.names_its_model or radio.path_loss != usual.path_loss:
            raise InputError(
                f"{source} corrects {calibration.model}, but the model is set to "
                f"{radio.path_loss}. Give --propagation {calibration.model}, or calibrate again "
                f"with --propagation {radio.path_loss}, or do without: --drop calibration."
            )
        radio = radio.model_copy(update={"path_loss": calibration.model})
        if radio.shadowing_nlos_db == usual.shadowing_nlos_db:  # It fits only the preset's model.
            radio = radio.model_copy(update={"shadowing_nlos_db": None})
    _warn_of_settings(radio, usual, calibration, warnings)
    return radio.with_calibration(calibration)


def read_calibration(source: Source) -> Calibration:
    """Return the calibration in a file."""
    path = source.existing_path()
    check_limit(source, path.stat().st_size, _MAX_BYTES, "bytes", _REMEDY)
    with source.explaining():
        content = path.read_bytes()
    try:
        record = json.loads(decode(content).text)
        version = record["geoplan_calibration"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{source} is not a calibration, or is cut short. {_REMEDY}.") from None
    if isinstance(version, int) and version > CALIBRATION_VERSION:
        raise InputError(
            f"{source} has format version {version}, and this geoplan reads up to "
            f"{CALIBRATION_VERSION}. Upgrade geoplan."
        )
    try:
        calibration = Calibration.model_validate(record)
    except ValidationError as error:
        fault = error.errors()[0]
        key, rule = ".".join(map(str, fault["loc"])), fault["msg"].removeprefix("Value error, ")
        raise InputError(f"{source} is damaged at {key}: {rule}. {_REMEDY}.") from None
    if calibration.model not in PATH_LOSS_MODELS:
        raise InputError(
            f"{source} corrects the model {calibration.model[:40]!r}, which this geoplan lacks. "
            "Upgrade geoplan, or calibrate again."
        )
    return calibration.read_from(path.name, content)


def model_settings(radio: Radio) -> dict[str, float | bool | str]:
    """Return those of a radio's settings that shape the losses of its model."""
    names = "foliage", *_SHAPING.get(radio.path_loss, ["diffraction"])
    return {name: getattr(radio, name) for name in names}


def _warn_of_settings(
    radio: Radio, usual: Radio, calibration: Calibration, warnings: Warnings
) -> None:
    then = calibration.model_settings
    changed = [name for name, now in model_settings(radio).items() if then.get(name, now) != now]
    if changed:
        options = " ".join(f"--set radio.{name}={str(then[name]).lower()}" for name in changed)
        warnings.add(
            "The calibration corrects the model as it was set then, and this radio sets it "
            f"otherwise. To match, add {options}."
        )
    for kind in ("los", "nlos"):
        name, spread_db = (
            f"shadowing_{kind}_db",
            getattr(calibration.parameters, f"spread_{kind}_db"),
        )
        if spread_db is not None and getattr(radio, name) not in (None, getattr(usual, name)):
            warnings.add(f"radio.{name} gives way to the calibration's {spread_db:.1f} dB.")
    if not calibration.level_is_measured:
        warnings.add(
            "The calibration's transmitters were of unknown power, so it corrects only how links "
            "differ from each other. The level of loss is still the model's, and unchecked."
        )


def warn_of_other_town(radio: Radio, city: City, warnings: Warnings) -> None:
    """Warn if a radio's calibration was measured far from a city's area."""
    if calibration := radio.calibration:
        west, south, east, north = city.area.bounds
        lon, lat = project(np.array([[west + east, south + north]]) / 2, city.crs, LONLAT)[0]
        away_m = pyproj.Geod(ellps="WGS84").inv(lon, lat, calibration.lon, calibration.lat)[2]
        if away_m > _SAME_TOWN_M + np.hypot(east - west, north - south) / 2:
            warnings.add(
                f"The calibration was measured {away_m / 1000:,.0f} km from here. It holds only "
                "as far as buildings and trees are alike. Measure here to be sure."
            )


def with_own_residuals(problem: Problem) -> Problem:
    """Keep a calibration's residuals only where one of the user's sites or stations stands.

    No search can then seek out a measured spot, and ranges and bounds need not allow for one.
    """
    radio, city = problem.scenario.radio, problem.city
    if (calibration := radio.calibration) is None:
        return problem
    given = [each.xyz for each in (problem.brought, problem.stations) if each]
    spots = above_ground(city, np.vstack(given)) if given else np.empty((0, 3))
    own = tuple(each for each in calibration.residuals if is_at(city, each, spots).any())
    radio = radio.with_calibration(calibration.model_copy(update={"residuals": own}))
    return replace(problem, scenario=problem.scenario.model_copy(update={"radio": radio}))
