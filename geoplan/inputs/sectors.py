"""Read the sectors of the user's sites, one a row."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import counted
from geoplan.city.frame import grid_north_deg
from geoplan.errors import InputError
from geoplan.inputs import points
from geoplan.inputs.formats import LayerRequest
from geoplan.inputs.site_columns import POWER, POWER_RANGE_DBM, warn_of_assumed_unit
from geoplan.inputs.sites import without_antennas
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import Fields
from geoplan.inputs.tables.spreadsheet import read_table_rows, table_file
from geoplan.inputs.tables.units import ANGLE_UNITS, Quantity
from geoplan.inputs.tables.unused import warn_of_unused
from geoplan.inputs.vector import read_attributes
from geoplan.network.deployment import Deployment, Sectors
from geoplan.network.problem import Problem, Sites
from geoplan.radio.antennas.sector import Antenna
from geoplan.radio.units import from_db, to_db
from geoplan.settings import Radio

_SITE = Quantity("uav", ("uav", "uavid", "site", "siteid"))
_AZIMUTH = Quantity("azimuth_deg", ("azimuth", "azim", "bearing"), ANGLE_UNITS)
_TILT = Quantity("tilt_deg", ("tilt", "downtilt"), ANGLE_UNITS)
_WIDTH = Quantity("beamwidth_deg", ("beamwidth", "beam"), ANGLE_UNITS)
_ELEMENTS = Quantity("elements", ("elements",))
_CHANNEL = Quantity("channel", ("channel",))
_SECTOR_POWER = replace(POWER, stems=(*POWER.stems, "tx"))
_TIME = Quantity("time_share", ("timeshare",))
# Saved powers are rounded, and typed ones more so.
_SLACK_DB = 0.05


def read_sectors(sources: Sequence[Source], problem: Problem) -> Deployment:
    """Return the problem's sites with the sectors of some tables or layers."""
    scenario, sites, source = problem.scenario, problem.brought, sources[0]
    if problem.sites is None or sites is None:
        raise InputError(f"{source} needs the UAVs' positions too. Give them with --sites.")
    if scenario.radio.is_geometric or scenario.backhaul.mode == "in-band":
        raise InputError(
            f"{source} has sectors, which neither the line-of-sight radio nor in-band backhaul "
            "uses. Leave out --sectors, or choose the radio and backhaul.mode that they are for."
        )
    files = [Fields(file, _rows(file)) for file in points.opened(sources)]
    off = np.zeros((len(sites.ids), scenario.radio.max_sectors))
    sectors = Sectors(off, off, off.astype(int) + 1, off.astype(int), off, off + 1).copy()
    uav, time_share = np.zeros(0, np.int64), np.zeros(0)
    for fields in files:
        own, slot = _places(fields, sites, scenario.radio, uav)
        columns = _columns(fields, problem, sites.xyz[own, :2])
        for array, values in zip(sectors.arrays, columns, strict=True):
            array[own, slot] = values
        uav, time_share = np.append(uav, own), np.append(time_share, columns[-1])
        in_turns = sectors.time_share.min(axis=1) < 1
        too_long = (in_turns & (np.bincount(uav, time_share, len(off)) > 1.001))[own]
        remedy = "Let a UAV's shares add up to 1 at most, or give 1 to all that send together"
        fields.refuse(too_long, fields.find(_TIME) or _column(fields, _SITE), remedy)
    points.close([each.source for each in files], [len(each.frame) for each in files])
    given = replace(
        without_antennas(problem), sectors=sectors, allocation=scenario.allocation.method
    )
    subject = source if len(sources) == 1 else source.option
    _warn_of_powers(subject, problem, sites, given.max_power_mw, sectors)
    return given


def _rows(source: Source) -> pd.DataFrame:
    if table_file(source):
        return read_table_rows(source, (_SITE, _AZIMUTH))
    is_plan = str(source).endswith("plan.gpkg")
    return read_attributes(LayerRequest(source, "sectors" if is_plan else None))


def _columns(fields: Fields, problem: Problem, xy: Floats) -> tuple[Floats | Ints | int, ...]:
    """Return a file's values for each of `Sectors.arrays`."""
    channels = problem.scenario.radio.channels
    columns = (
        _required(fields, _AZIMUTH, -360, 360) - grid_north_deg(xy, problem.city.crs),
        _required(fields, _TILT, -90, 90),
        _elements(fields, problem.budget.antenna),
        _whole(fields, _CHANNEL, channels) - 1 if channels > 1 or fields.find(_CHANNEL) else 0,
        from_db(_required(fields, _SECTOR_POWER, *POWER_RANGE_DBM)),
        np.nan_to_num(fields.within(_TIME, 1e-9, 1), nan=1.0),
    )
    warn_of_assumed_unit(fields, _SECTOR_POWER, "dBm")
    fields.ids(("sector", "sectornumber"))  # A sector's own number is an id.
    names = "azimuth_deg, tilt_deg, beamwidth_deg, elements, channel, tx_power_dbm or time_share"
    warn_of_unused(fields, f"To use a column, name it {names}")
    return columns


def _places(fields: Fields, sites: Sites, radio: Radio, earlier: Ints) -> tuple[Ints, Ints]:
    """Return each row's site, and its place among that site's sectors, after the `earlier`."""
    column, number = _column(fields, _SITE), {str(name): n for n, name in enumerate(sites.ids)}
    known = ", ".join(list(number)[:10])
    number = {f"{name}.0": n for name, n in number.items()} | number  # As pandas writes numbers.
    uav = np.array([number.get(text or "", -1) for text in fields.texts(column)])
    fields.refuse(uav < 0, column, f"Give the id of one of the sites, such as {known}")
    fields.used.add(column)
    slot = pd.Series(uav).groupby(uav).cumcount().to_numpy()
    slot = slot + np.bincount(earlier, minlength=len(sites.ids))[uav]
    remedy = (
        f"Give a UAV at most {counted(radio.max_sectors, 'sector')}, or raise radio.max_sectors"
    )
    fields.refuse(slot >= radio.max_sectors, column, remedy)
    return uav, slot


def _column(fields: Fields, quantity: Quantity) -> str:
    if (column := fields.find(quantity)) is None:
        raise InputError(f"{fields.source} gives no {quantity.name}. Add it for every sector.")
    return column


def _required(fields: Fields, quantity: Quantity, low: float, high: float) -> Floats:
    values = fields.within(quantity, low, high)
    fields.refuse(np.isnan(values), _column(fields, quantity), "Give it for every sector")
    return values


def _whole(fields: Fields, quantity: Quantity, most: int) -> Ints:
    values = _required(fields, quantity, -np.inf, np.inf)
    remedy = (
        f"This radio takes a whole number from 1 to {most}. Correct it, or the radio's settings"
    )
    fields.refuse(~np.isin(values, np.arange(most) + 1), _column(fields, quantity), remedy)
    return values.astype(np.int64)


def _elements(fields: Fields, antenna: Antenna) -> Ints:
    """Return the elements that are given, or else the most whose beam is as wide as asked."""
    if fields.find(_ELEMENTS):
        elements = _whole(fields, _ELEMENTS, antenna.sizes[0])
    else:
        widths_deg = _required(fields, _WIDTH, 0.1, 360)
        elements = np.array([antenna.elements_for_width(0.999 * width) for width in widths_deg])
    formed_deg = np.array([antenna.beamwidths_deg(count)[0] for count in elements.tolist()])
    if (other := np.abs(fields.read(_WIDTH) / formed_deg - 1) > 0.01).any():
        first = other.argmax()
        fields.source.warn(
            f"{fields.source}: beamwidth_deg is not met in {counted(int(other.sum()), 'sector')}. "
            f"On {fields.where(other)} it is {formed_deg[first]:.3g}°, which this antenna forms "
            f"with {counted(elements[first], 'element')}."
        )
    return elements


def _warn_of_powers(
    subject: object, problem: Problem, sites: Sites, budget_mw: Floats, sectors: Sectors
) -> None:
    power_mw, slack = sectors.power_mw, from_db(_SLACK_DB)
    at_once_mw = np.where(sectors.time_share.min(axis=1) < 1, power_mw.max(1), power_mw.sum(1))
    limit_mw = np.vectorize(problem.budget.sector_limit_mw)(sectors.elements)
    is_on = power_mw.any(axis=1)
    differs = is_on & (np.abs(to_db(sectors.mean_power_mw) - sites.tx_power_dbm) > _SLACK_DB)
    faults = {
        "has no sector, and so is off": ~is_on,
        "sends more than its max_tx_power_dbm": at_once_mw > budget_mw * slack,
        "has a sector over radio.max_eirp_dbm": (power_mw > limit_mw * slack).any(axis=1),
        "has a tx_power_dbm that its sectors do not add up to, and theirs count": differs,
    }
    for fault, which in faults.items():
        for uav in np.flatnonzero(which):
            problem.warnings.add(f"{subject}: site {sites.ids[uav]} {fault}.")
