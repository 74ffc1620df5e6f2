"""Read the sectors of a deployment that is to be scored as it stands."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geoplan._arrays import Floats, Ints
from geoplan._runtime.feedback import counted
from geoplan.city.frame import grid_north_deg
from geoplan.errors import InputError
from geoplan.inputs.formats import LayerRequest
from geoplan.inputs.sources import Source
from geoplan.inputs.tables.fields import Fields, Quantity
from geoplan.inputs.tables.spreadsheet import read_table_rows, table_file
from geoplan.inputs.vector import read_attributes
from geoplan.network.deployment import Deployment, Sectors
from geoplan.network.problem import Problem, Sites
from geoplan.optimize.placement.task import Fleet
from geoplan.radio.antennas.sector import Antenna
from geoplan.radio.units import from_db, to_db
from geoplan.settings import Radio

_DEGREES = {"deg": 1.0, "degrees": 1.0}
_SITE = Quantity("uav", ("uav", "uavid", "site", "siteid"))
_AZIMUTH = Quantity("azimuth_deg", ("azimuth", "azim", "bearing"), _DEGREES)
_TILT = Quantity("tilt_deg", ("tilt", "downtilt"), _DEGREES)
_WIDTH = Quantity("beamwidth_deg", ("beamwidth", "beam"), _DEGREES)
_ELEMENTS = Quantity("elements", ("elements",))
_CHANNEL = Quantity("channel", ("channel",))
_POWER = Quantity("tx_power_dbm", ("txpower", "power", "tx"), {"dbm": 1.0})
_TIME = Quantity("time_share", ("timeshare",))
# Saved powers are rounded, and typed ones more so.
_SLACK_DB = 0.05


def without_antennas(problem: Problem) -> Deployment:
    """Return the user's sites, each with its whole budget."""
    sites = problem.brought
    assert sites is not None
    return Fleet(problem).brought(replace(sites, tx_power_dbm=np.full(len(sites.ids), np.nan)))


def read_sectors(source: Source, problem: Problem) -> Deployment:
    """Return the problem's sites with the sectors of a table or layer, one a row."""
    scenario, sites = problem.scenario, problem.brought
    if problem.sites is None or sites is None:
        raise InputError(f"{source} needs the UAVs' positions too. Give them with --sites.")
    if scenario.radio.is_geometric or scenario.backhaul.mode == "in-band":
        raise InputError(
            f"{source} has sectors, which neither the line-of-sight radio nor in-band backhaul "
            "uses. Leave out --sectors, or choose the radio and backhaul.mode that they are for."
        )
    if path := table_file(source):
        table = read_table_rows(source, path, (_SITE, _AZIMUTH))
    else:
        is_plan = str(source).endswith("plan.gpkg")
        table = read_attributes(LayerRequest(source, "sectors" if is_plan else None))
    fields = Fields(source, table)
    uav, slot = _places(fields, sites, scenario.radio)
    north_deg = grid_north_deg(sites.xyz[:, :2], problem.city.crs)
    channels = scenario.radio.channels
    columns = (
        _required(fields, _AZIMUTH, -360, 360) - north_deg[uav],
        _required(fields, _TILT, -90, 90),
        _elements(fields, problem.budget.antenna),
        _whole(fields, _CHANNEL, channels) - 1 if channels > 1 or fields.find(_CHANNEL) else 0,
        from_db(_required(fields, _POWER, -200, 90)),
        np.nan_to_num(fields.within(_TIME, 1e-9, 1), nan=1.0),
    )
    off = np.zeros((len(sites.ids), scenario.radio.max_sectors))
    sectors = Sectors(off, off, off.astype(int) + 1, off.astype(int), off, off + 1).copy()
    for array, values in zip(sectors.arrays, columns, strict=True):
        array[uav, slot] = values
    in_turns = sectors.time_share.min(axis=1) < 1
    too_long = (in_turns & (np.bincount(uav, columns[-1], len(off)) > 1.001))[uav]
    remedy = "Let a UAV's shares add up to 1 at most, or give 1 to all that send together"
    fields.refuse(too_long, fields.find(_TIME) or "", remedy)
    given = replace(
        without_antennas(problem), sectors=sectors, allocation=scenario.allocation.method
    )
    _warn_of_powers(source, problem, sites, given.max_power_mw, sectors)
    return given


def _places(fields: Fields, sites: Sites, radio: Radio) -> tuple[Ints, Ints]:
    """Return each row's site, and its place among that site's sectors."""
    column, number = _column(fields, _SITE), {str(name): n for n, name in enumerate(sites.ids)}
    uav = np.array([number.get(text or "", -1) for text in fields.texts(column)])
    known = ", ".join(list(number)[:10])
    fields.refuse(uav < 0, column, f"Give the id of one of the sites, such as {known}")
    slot = pd.Series(uav).groupby(uav).cumcount().to_numpy()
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
    source: Source, problem: Problem, sites: Sites, budget_mw: Floats, sectors: Sectors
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
            source.warn(f"{source}: site {sites.ids[uav]} {fault}.")
