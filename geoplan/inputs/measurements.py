"""Read a drive test or a test flight: one row for each measured link."""

import re
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geoplan._arrays import Bools, Floats
from geoplan.city.frame import LONLAT, project
from geoplan.errors import InputError
from geoplan.inputs import points
from geoplan.inputs.site_columns import POWER, warn_of_assumed_unit
from geoplan.inputs.sources import Source
from geoplan.inputs.tables import coordinates
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spellings import named, spelling, stem
from geoplan.inputs.tables.spreadsheet import read_table, read_table_rows, table_sources
from geoplan.inputs.tables.units import AGL, AMSL, ANGLE_UNITS, LENGTH_UNITS, POWER_UNITS, Quantity
from geoplan.inputs.tables.unused import warn_of_unused

_TX = ("tx", "transmitter", "cell", "site", "bs", "mast", "antenna")
_RX = ("rx", "receiver", "ue", "user", "phone")
_AXES = ("lon|lng|long|longitude", "lat|latitude"), ("x|easting", "y|northing")
_LONGEST_M, _HIGHEST_M = 100_000, 30_000
_SECTOR_WIDTH_DEG = 65.0
_MAX_DEVICES = 100


def _of(ends: tuple[str, ...], *names: str) -> list[str]:
    return [each for end in ends for name in names for each in (end + name, name + end)]


def _axis_pattern(ends: tuple[str, ...], axis: str) -> str:
    end = "|".join(ends)
    return f"(({end})({axis})|({axis})({end}))(deg|m|wgs84)?"


_LOSS = Quantity("path_loss_db", ("pathloss", "loss", "pl"), {"db": 1.0})
_RSRP = Quantity("rsrp_dbm", ("rsrp", "ssrsrp", "nrrsrp", "ltersrp", "nrssrsrp"), POWER_UNITS)
_RSSI = Quantity("rssi_dbm", ("rssi", "rxpower", "receivedpower", "rxlevel", "signal"), POWER_UNITS)
_ANY_SIGNAL = Quantity(
    "rsrp_dbm (or rssi_dbm or path_loss_db)",
    (*_LOSS.stems, *_RSRP.stems, *_RSSI.stems),
    {"db": 1.0, **POWER_UNITS},
)
_TX_LON = Quantity("tx_lon", (), rarer=_axis_pattern(_TX, f"{_AXES[0][0]}|{_AXES[1][0]}"))
_LEVELS = ("height", "h", "altitude", "alt")
_HEIGHTS = {
    "tx": Quantity("tx_height_m", _of(_TX, *_LEVELS), LENGTH_UNITS, references=(AGL, AMSL)),
    "rx": Quantity("rx_height_m", _of((*_RX, ""), *_LEVELS), LENGTH_UNITS, references=(AGL, AMSL)),
}
_OWN = ("", *_TX)
_AZIMUTH = Quantity("azimuth_deg", _of(_OWN, "azimuth", "azim"), ANGLE_UNITS)
_TILT = Quantity("tilt_deg", _of(_OWN, "tilt", "downtilt"), ANGLE_UNITS)
_WIDTH = Quantity("beamwidth_deg", _of(("", "h", "horizontal", "tx"), "beamwidth"), ANGLE_UNITS)
_HEIGHT_OF_BEAM = Quantity(
    "vertical_beamwidth_deg", _of(("v", "vertical"), "beamwidth"), ANGLE_UNITS
)
_EIRP = Quantity("eirp_dbm", _of(_OWN, "eirp"), POWER_UNITS)
_GAIN_UNITS = {"dbi": 1.0, "db": 1.0}
_TX_GAIN = Quantity("tx_gain_dbi", _of(_OWN, "gain"), _GAIN_UNITS)
_RX_GAIN = Quantity("rx_gain_dbi", _of(_RX, "gain"), _GAIN_UNITS)
_SUBCARRIERS = Quantity("subcarriers", ("subcarriers",))
_FREQUENCY = Quantity(
    "frequency_ghz",
    ("frequency", "freq", "carrier", "carrierfrequency"),
    {"ghz": 1.0, "mhz": 1e-3, "khz": 1e-6, "hz": 1e-9},
)
_CELLS = ("cell", "cellid", "cellname", "txid", "tx", "transmitter", "eci", "nci", "pci", "site")
_DEVICES = ("device", "deviceid", "phone", "handset", "ue", "ueid", "receiver", "rx", "rxid")


def read_measurements(source: Source, user_height_m: float) -> pd.DataFrame:
    """Return the rows that hold a measurement, in degrees and geoplan's units.

    `loss_db` is short of the truth by the transmitter's EIRP where `is_known` is false. Angles and
    frequencies are NaN, and `cell` and `device` empty, where none is given. The caller closes the
    input's account.
    """
    source.account.open("row")
    frame = _rows(source)
    fields = Fields(source, frame)
    signal = next((each for each in (_LOSS, _RSRP, _RSSI) if fields.find(each)), None)
    if signal is None:
        raise InputError(f"{source} holds no measurement. Add a column {_ANY_SIGNAL.name}.")
    empty = fields.blank(fields.find(signal) or "")
    source.leave_out(empty.sum(), "row", "with no measurement")
    fields = Fields(source, frame[~empty])
    columns = _places(fields) | _heights(fields, "tx", None) | _heights(fields, "rx", user_height_m)
    columns |= _losses(fields, signal) | {"frequency_ghz": _frequencies_ghz(fields)}
    for name, stems in (("cell", _CELLS), ("device", _DEVICES)):
        columns[name] = _labels(fields, stems)
    if len(set(columns["device"])) > _MAX_DEVICES:
        raise InputError(
            f"{source} names more than {_MAX_DEVICES} devices, and each gets an offset. Name them "
            "by their make, or remove that column."
        )
    warn_of_unused(fields, "The manual's page on calibration names the columns that are")
    return pd.DataFrame(columns, fields.frame.index)


def _labels(fields: Fields, stems: tuple[str, ...]) -> np.ndarray:
    """Return the names of cells or devices. A-1 may well be another than A1, so that is asked."""
    labels, first = [text or "" for text in fields.names(stems)], dict[str, str]()
    for label in dict.fromkeys(labels):
        if (other := first.setdefault(spelling(label), label)) != label:
            fields.source.warn(
                f"{fields.source}: {other[:60]!r} and {label[:60]!r} are taken to be two. If they "
                "are one, spell them alike."
            )
            break
    return np.array(labels, object)


def _rows(source: Source) -> gpd.GeoDataFrame:
    """Return the rows, with the receivers as their geometry."""
    if isinstance(source.value, Path) and (tables := table_sources(source)):
        if len(tables) > 1:
            raise InputError(f"{source} holds several tables. Join them, or name one.")
        names = list(read_table_rows(tables[0].on_trial(), (_ANY_SIGNAL, _TX_LON)).columns)
        # Left to itself, the reader of tables could take site_lon for the row's own place.
        if not named(names, source.settings.x_column or "") and (place := _receivers(names)):
            chosen = dict(zip(("x_column", "y_column"), place, strict=True))
            tables[0] = replace(tables[0], settings=source.settings.model_copy(update=chosen))
        frame = read_table(tables[0])
        if _pair(frame.attrs["place"], _TX):
            raise InputError(f"{source} does not place the receivers. Add rx_lon and rx_lat.")
    elif isinstance(source.value, gpd.GeoDataFrame) and source.value.geometry.isna().all():
        frame = _placed(source, source.value)
    else:
        frame = points.read_features(source)
    if (other := np.asarray(frame.geom_type != "Point")).any():
        where = Fields(source, frame).where(other)
        raise InputError(f"{source}: {where} is no point. Give one point for each receiver.")
    return frame


def _placed(source: Source, table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return a table in memory, whose receivers are in two of its columns."""
    table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
    source.account.saw(len(table))
    if not len(table) or (place := _receivers(list(table.columns))) is None:
        raise InputError(f"{source} has no receivers. Give rows with rx_lon and rx_lat.")
    fields = Fields(source, table)
    for column in place:
        fields.refuse(fields.blank(column), column, "Give both coordinates, or remove the row")
    placed = coordinates.from_two_columns(fields, place)
    frame = table.set_geometry(placed.geometry, crs=source.given_crs() or LONLAT)
    frame.attrs = {"place": placed.columns}
    return frame


def _receivers(columns: list[str]) -> list[str] | None:
    return _pair(columns, _RX) or _pair(columns, ("", "gps"))


def _pair(columns: list[str], ends: tuple[str, ...]) -> list[str] | None:
    """Return the two columns that place one end of the links."""
    for axes in _AXES:
        found = [
            next((c for c in columns if re.fullmatch(_axis_pattern(ends, axis), stem(c))), None)
            for axis in axes
        ]
        if found[0] and found[1]:
            return [found[0], found[1]]
    return None


def _places(fields: Fields) -> dict[str, np.ndarray]:
    source, frame = fields.source, fields.frame
    if (place := _pair(fields.columns, _TX)) is None:
        raise InputError(f"{source} does not place the transmitters. Add tx_lon and tx_lat.")
    for column in place:
        fields.refuse(fields.blank(column), column, "Give the transmitter's position on every row")
    placed = coordinates.from_two_columns(fields, place)
    fields.used.update(placed.columns)
    is_degrees = re.search("lon|lng", stem(place[0])) and not frame.crs.is_geographic
    tx = project(
        shapely.get_coordinates(placed.geometry), LONLAT if is_degrees else frame.crs, LONLAT
    )
    rx = project(shapely.get_coordinates(frame.geometry.to_numpy()), frame.crs, LONLAT)
    apart_m = np.array(pyproj.Geod(ellps="WGS84").inv(*tx.T.tolist(), *rx.T.tolist())[2])
    if (far := ~(apart_m <= _LONGEST_M)).any():
        raise InputError(
            f"{source}: on {fields.where(far)} the receiver is not within {_LONGEST_M // 1000} km "
            "of the transmitter. Check the order of longitude and latitude, remove rows without a "
            f"GPS fix, or name the coordinates' CRS with {source.crs_option}."
        )
    return {"tx_lon": tx[:, 0], "tx_lat": tx[:, 1], "rx_lon": rx[:, 0], "rx_lat": rx[:, 1]}


def _heights(fields: Fields, end: str, usual_m: float | None) -> dict[str, np.ndarray]:
    """Return one end's heights, and whether each counts from the sea and not from the ground."""
    source, quantity, count = fields.source, _HEIGHTS[end], len(fields.frame)
    names = f"{end}_height_m, above the ground, or {end}_altitude_amsl_m"
    column = fields.find(quantity)
    if column is None and usual_m is None:
        raise InputError(f"{source} gives the transmitters no height. Add {names}.")
    if column is None:
        source.warn(f"{source} has no {quantity.name}, so receivers are {usual_m:g} m up.")
        return {quantity.name: np.full(count, usual_m), f"{end}_is_amsl": np.zeros(count, bool)}
    height_m, stated = fields.measure(quantity, column)
    fields.refuse(np.isnan(height_m), column, "Give the height on every row")
    if "alt" in stem(column) and (stated.references == "").any():
        raise InputError(f"{source}: {column!r} could count from anywhere. Name it {names}.")
    is_amsl = stated.references == AMSL
    is_wrong = (np.abs(height_m) > _HIGHEST_M) | ((height_m < 0) & ~is_amsl)
    fields.refuse(is_wrong, column, f"Give a height from 0 to {_HIGHEST_M:,} m")
    return {quantity.name: height_m, f"{end}_is_amsl": is_amsl}


def _losses(fields: Fields, signal: Quantity) -> dict[str, np.ndarray]:
    """Return each link's loss, and the antenna whose pattern is still a part of it."""
    count = len(fields.frame)
    if signal is _LOSS:  # It is between isotropic antennas already.
        nothing = np.full(count, np.nan)
        beam = dict.fromkeys(["azimuth_deg", "tilt_deg"], nothing)
        beam |= dict.fromkeys([_WIDTH.name, _HEIGHT_OF_BEAM.name], np.full(count, 360.0))
        return {"loss_db": fields.within(_LOSS, 10, 250), "is_known": np.ones(count, bool), **beam}
    received_dbm, beam = fields.within(signal, -170, -1), _beams(fields)
    eirp_dbm = _eirp_dbm(fields, ~np.isnan(beam["azimuth_deg"]))
    is_known = ~np.isnan(eirp_dbm)
    if signal is _RSRP and is_known.any():
        subcarriers = fields.within(_SUBCARRIERS, 1, 100_000)
        eirp_dbm = eirp_dbm - 10 * np.log10(np.nan_to_num(subcarriers, nan=1))
        if np.isnan(subcarriers[is_known]).any():
            fields.source.warn(
                f"{fields.source}: RSRP is the power of one subcarrier, so the transmitters' power "
                "is taken to be that too. If it is the whole carrier's, add a column subcarriers: "
                "12 for each resource block."
            )
    gain_dbi = np.nan_to_num(fields.within(_RX_GAIN, -30, 60))
    loss_db = np.nan_to_num(eirp_dbm) + gain_dbi - received_dbm
    return {"loss_db": loss_db, "is_known": is_known, **beam}


def _eirp_dbm(fields: Fields, is_sector: Bools) -> Floats:
    """Return the EIRP at each beam's peak, and NaN where it is not known."""
    eirp_dbm = fields.within(_EIRP, -100, 120)
    warn_of_assumed_unit(fields, _EIRP, "dBm")
    if not np.isnan(eirp_dbm).any():
        return eirp_dbm
    power_dbm, gain_dbi = fields.within(POWER, -100, 90), fields.within(_TX_GAIN, -30, 60)
    warn_of_assumed_unit(fields, POWER, "dBm")
    no_gain = np.isnan(eirp_dbm) & ~np.isnan(power_dbm) & np.isnan(gain_dbi)
    outcomes = {"its EIRP counts as unknown": is_sector, "0 dBi is assumed": ~is_sector}
    for outcome, which in outcomes.items():
        if (no_gain & which).any():
            fields.source.warn(
                f"{fields.source}: a transmitter has a power and no antenna gain, first on "
                f"{fields.where(no_gain & which)}, so {outcome}. Add tx_gain_dbi or eirp_dbm."
            )
    gain_dbi = np.where(no_gain & ~is_sector, 0.0, gain_dbi)
    return np.where(np.isnan(eirp_dbm), power_dbm + gain_dbi, eirp_dbm)


def _beams(fields: Fields) -> dict[str, Floats]:
    source = fields.source
    azimuth_deg, tilt_deg = fields.within(_AZIMUTH, -360, 360), fields.within(_TILT, -90, 90)
    width_deg, height_deg = fields.within(_WIDTH, 1, 360), fields.within(_HEIGHT_OF_BEAM, 1, 360)
    azimuth_deg = np.where(width_deg == 360, np.nan, azimuth_deg)
    if (np.isnan(width_deg) & ~np.isnan(azimuth_deg)).any():
        source.warn(
            f"{source}: sectors with no beamwidth_deg are taken to be {_SECTOR_WIDTH_DEG:g}° wide."
        )
    if (np.isnan(height_deg) & ~np.isnan(tilt_deg)).any():
        source.warn(
            f"{source}: tilted beams with no vertical_beamwidth_deg are taken to be as high as "
            "they are wide. Add it: a mast's are much narrower."
        )
    width_deg = np.nan_to_num(width_deg, nan=_SECTOR_WIDTH_DEG)
    return {
        _AZIMUTH.name: azimuth_deg,
        _TILT.name: np.where(np.isnan(height_deg), tilt_deg, np.nan_to_num(tilt_deg)),
        _WIDTH.name: width_deg,
        _HEIGHT_OF_BEAM.name: np.where(np.isnan(height_deg), width_deg, height_deg),
    }


def _frequencies_ghz(fields: Fields) -> Floats:
    frequency_ghz = fields.read(_FREQUENCY)
    if column := fields.find(_FREQUENCY):
        remedy = "Give 0.1 to 300 GHz on every row. For MHz, name the column frequency_mhz"
        fields.refuse(~((frequency_ghz >= 0.1) & (frequency_ghz <= 300)), column, remedy)
        warn_of_assumed_unit(fields, _FREQUENCY, "GHz")
    return frequency_ghz
