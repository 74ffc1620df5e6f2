"""A deployment as plain values with no rounding, and back."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.network.deployment import Deployment, Donor, Routes, Sectors, StationBeam


def deployment_record(value: Any) -> Any:
    """Return a deployment, or a part of one, as JSON holds it. Infinity becomes None."""
    if is_dataclass(value):
        return {each.name: deployment_record(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return {str(key): deployment_record(part) for key, part in value.items()}
    if isinstance(value, tuple):
        return [deployment_record(part) for part in value]
    if isinstance(value, np.ndarray):
        return np.where(np.isinf(value), np.array(None), value).tolist()
    return value


def read_deployment(record: dict[str, Any]) -> Deployment:
    """Undo `deployment_record`."""
    sectors, routes, donor = record["sectors"], record["routes"], record["donor"]
    if sectors is not None:
        sectors = Sectors(**{name: np.array(values) for name, values in sectors.items()})
    if routes is not None:
        routes = Routes(
            np.array(routes["parent"]),
            np.array(routes["station"]),
            _floats(routes["capacity_mbps"]),
            routes["launch_site"] and np.array(routes["launch_site"]),
            {int(n): StationBeam(_floats(at), rule) for n, (at, rule) in routes["beams"].items()},
        )
    return Deployment(
        _floats(record["xyz"]),
        record["types"],
        _floats(record["max_power_mw"]),
        _floats(record["max_range_m"]),
        np.array(record["spends_all"]),
        sectors,
        record["allocation"],
        routes,
        donor and Donor(donor[0], donor[1], _floats(donor[2])),
    )


def _floats(values: list[Any]) -> Floats:
    return np.asarray(np.nan_to_num(np.array(values, float), nan=np.inf))
