"""Read the heights, powers and capacities in a file of sites, stations or launch sites."""

import numpy as np
import pandas as pd

from geoplan._arrays import Bools, Floats
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spellings import named
from geoplan.inputs.tables.statements import states_reference
from geoplan.inputs.tables.units import (
    AGL,
    AMSL,
    LENGTH_UNITS,
    POWER_UNITS,
    RATE_UNITS,
    Quantity,
    is_unit,
)
from geoplan.inputs.tables.unused import warn_of_unused
from geoplan.network.problem import DEFAULT_TYPE

# By rank, where several columns could be the height. A mast may be higher than its antenna.
_OF_ANTENNAS = ("antennaheight", "antheight", "heightofantenna", "antennenhohe")
_OF_MASTS = ("mastheight", "heightofmast", "towerheight", "poleheight", "masthohe")
_PLAIN = ("height", "flightheight", "hoverheight", "flyingheight", "flughohe")
_OF_ANY_LEVEL = (
    *("altitude", "alt", "flightaltitude", "hoveraltitude", "antennaaltitude", "hohe"),
    *("hauteur", "altura", "altitud", "h", "ht", "hgt", ""),
)
_MAYBE_OF_THE_GROUND = ("elevation", "elev", "z")
_HEIGHT = Quantity(
    "height",
    (*_OF_ANTENNAS, *_OF_MASTS, *_PLAIN, *_OF_ANY_LEVEL, *_MAYBE_OF_THE_GROUND),
    LENGTH_UNITS,
    references=(AGL, AMSL),
)
_OWN_HEIGHTS = {
    AGL: Quantity("height_agl_m", (), short_name="h_agl_m"),
    AMSL: Quantity("altitude_amsl_m", (), short_name="alt_amsl_m"),
}
_MAX_HEIGHT_M, _MAX_MAST_M = 30_000, 1000
_MAST = Quantity(
    "max_height_agl_m",
    [most + each for most in ("max", "maximum") for each in ("height", *_OF_MASTS, *_OF_ANTENNAS)],
    LENGTH_UNITS,
    references=(AGL,),
)

_POWERS = "(tx|transmit(ter)?|rf|output|radio)(power|pwr)|sendeleistung|ptx"
_MAX_POWER = Quantity(
    "max_tx_power_dbm",
    ("maxtxpower", "maxpower"),
    POWER_UNITS,
    unit_stems=("maxtx",),
    rarer=f"max(imum)?({_POWERS}|power)|({_POWERS}|power)(max|limit)",
    short_name="max_tx_dbm",
)
POWER = Quantity(
    "tx_power_dbm",
    ("txpower", "power"),
    POWER_UNITS,
    unit_stems=("tx",),
    rarer=_POWERS,
    short_name="tx_dbm",
)
POWER_RANGE_DBM = (-200, 90)
_CAPACITY = Quantity(
    "capacity_mbps",
    (
        *(link + "capacity" for link in ("", "link", "backhaul", "station", "max")),
        *("cap", "backhaul", "bandwidth", "throughput", "rate", "datarate", "linkrate"),
        *("speed", "linkspeed"),
    ),
    RATE_UNITS,
    unit_stems=("", "link"),
    short_name="cap_mbps",
)
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False, "": False}


def uav_columns(fields: Fields) -> dict[str, object]:
    """Return the columns of UAV sites and fixed sites, in geoplan's units."""
    columns: dict[str, object] = {
        "type": [name or DEFAULT_TYPE for name in fields.names(["type"])],
        **_heights_m(fields, _MAX_HEIGHT_M),
        "max_tx_power_dbm": _power_dbm(fields, _MAX_POWER),
        "tx_power_dbm": _power_dbm(fields, POWER),
        "fixed": _are_fixed(fields) if fields.source.setting == "sites" else True,
    }
    names = "height_agl_m, altitude_amsl_m, tx_power_dbm or max_tx_power_dbm"
    warn_of_unused(fields, f"To use a column, name it {names}")
    return columns


def ground_columns(fields: Fields) -> dict[str, object]:
    """Return the columns of stations and launch sites, in geoplan's units."""
    columns: dict[str, object] = {
        **_heights_m(fields, _MAX_MAST_M),
        "max_height_agl_m": fields.within(_MAST, 0, _MAX_MAST_M),
        "capacity_mbps": _capacities_mbps(fields),
    }
    names = "height_agl_m, altitude_amsl_m, max_height_agl_m or capacity_mbps"
    warn_of_unused(fields, f"To use a column, name it {names}")
    return columns


def _power_dbm(fields: Fields, quantity: Quantity) -> Floats:
    power_dbm = fields.within(quantity, *POWER_RANGE_DBM)
    warn_of_assumed_unit(fields, quantity, "dBm")
    return power_dbm


def warn_of_assumed_unit(fields: Fields, quantity: Quantity, unit: str) -> None:
    """Say which unit is taken for a column that states none."""
    if (column := fields.find(quantity)) and not fields.states_unit(quantity, column):
        fields.source.warn(
            f"{fields.source}: {column!r} is taken to be in {unit}. Name it {quantity.name} to "
            "say so, or add its unit."
        )


def _capacities_mbps(fields: Fields) -> Floats:
    """Return each site's own link, which is unlimited where the cell is empty."""
    column, capacity_mbps = fields.find(_CAPACITY), fields.read(_CAPACITY)
    if column and not fields.states_unit(_CAPACITY, column):
        fields.source.warn(
            f"{fields.source}: {column!r} is taken as what the {fields.source.point_noun}'s own "
            "link carries, in Mbit/s. Name it capacity_mbps to say so."
        )
    remedy = "Give a capacity above 0, or leave the cell empty for no limit"
    fields.refuse(capacity_mbps <= 0, column or "", remedy)
    return np.where(np.isnan(capacity_mbps), np.inf, capacity_mbps)


def _heights_m(fields: Fields, most_m: float) -> dict[str, Floats]:
    """Return the heights above the ground and the altitudes, each NaN where none is given."""
    found = {}
    for reference, column in _height_columns(fields).items():
        values = np.full(len(fields.frame), np.nan)
        if column:
            values, references = _with_references(fields, column)
            values = np.where(references == reference, values, np.nan)
            low, high = (0, most_m) if reference == AGL else (-_MAX_HEIGHT_M, _MAX_HEIGHT_M)
            remedy = f"Give {_OWN_HEIGHTS[reference].name} between {low:,} and {high:,}"
            fields.refuse((values < low) | (values > high), column, remedy)
        found[_OWN_HEIGHTS[reference].name] = values
    return found


def _height_columns(fields: Fields) -> dict[str, str | None]:
    """Return the column for each reference. A bare `altitude` or `z` could count from anywhere."""
    headings = {c: _HEIGHT.heading(_uncut(c)) for c in fields.columns}
    stems = {c: h.stem for c, h in headings.items() if h and _has_heights(fields, c)}
    stated = [c for c in stems if _uncut(c) != c or states_reference(fields, _HEIGHT, c)]
    stated = [c for c in stated if stems[c] or _HEIGHT.stated_by(c).references]
    sure = [c for c in stated if stems[c] not in _MAYBE_OF_THE_GROUND]
    antennas, masts, plain = (
        [c for c in stems if stems[c] in each and c not in stated]
        for each in (_OF_ANTENNAS, _OF_MASTS, _PLAIN)
    )
    # Beside a mast's height, an altitude is most often that of its foot.
    is_settled = any(map(_OWN_HEIGHTS[AMSL].is_own, sure))
    bare = antennas or ([] if sure else plain) or ([] if is_settled else masts)
    if not (sure or bare):
        sure = stated
    found = {}
    for reference, own in _OWN_HEIGHTS.items():
        fitting = [c for c in sure if _may_count_from(fields, c, reference)]
        fitting = [c for c in fitting if stems[c] not in _OF_MASTS] or fitting
        found[reference] = fields.only_one(fitting or (bare if reference == AGL else []), own)
    if found[AGL] in plain:
        fields.source.warn(
            f"{fields.source}: {found[AGL]!r} is taken as the height above the ground. Name it "
            "height_agl_m or altitude_amsl_m to say which it is."
        )
    return found


def _has_heights(fields: Fields, column: str) -> bool:
    """Return whether a column has more than gaps, or the words of one named AGL/AMSL."""
    cells = fields.frame[column][~fields.blank(column)]
    return not all(is_unit(str(cell)) for cell in cells)


def _uncut(column: str) -> str:
    """Return geoplan's own name for a column that a shapefile has cut short."""
    return next((own.name for own in _OWN_HEIGHTS.values() if own.is_cut(column)), column)


def _may_count_from(fields: Fields, column: str, reference: str) -> bool:
    if named_references := _HEIGHT.stated_by(_uncut(column)).references:
        return reference in named_references
    return reference in _with_references(fields, column)[1]


def _with_references(fields: Fields, column: str) -> tuple[Floats, np.ndarray]:
    """Return a column's heights, and what each counts from."""
    values, stated = fields.measure(_HEIGHT, column)
    references, is_given = stated.references, ~np.isnan(values)
    if (references == "").all():
        usual = min(_HEIGHT.stated_by(_uncut(column)).references, default=AGL)
        return values, np.full(len(values), usual)
    remedy = "Other rows say AGL or AMSL: say which this one is"
    fields.refuse(is_given & (references == ""), column, remedy)
    return values, references


def _are_fixed(fields: Fields) -> Bools:
    if column := named(fields.columns, "fixed"):
        fields.used.add(column)
    truths = [_TRUTH.get((text or "").casefold()) for text in fields.texts(column)]
    fields.refuse(pd.isna(np.array(truths)), column or "", "Give true or false")
    return np.array(truths, bool)
