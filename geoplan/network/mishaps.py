"""A deployment in a world that is not quite the one it was planned for."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.city.demand import PointDemand, Sample, Stream
from geoplan.city.taller import is_on_a_roof, taller_city
from geoplan.network.deployment import Deployment, Sectors
from geoplan.network.problem import GroundSites, Problem
from geoplan.radio.propagation import is_traced
from geoplan.settings.options import flatten, resolve
from geoplan.settings.radio import RADIO_PRESETS

_LOWEST_M = 1.0
"""No UAV drifts closer to the ground."""


class TallerWorld:
    """A problem with taller buildings. Users, masts and cable drums on a roof rise with it.

    UAVs hold their altitude, and whoever is indoors or on the ground stays there.
    """

    def __init__(self, planned: Problem, by_m: float) -> None:
        self._planned, self._by_m = planned, by_m
        airspace, demand = copy.copy(planned.airspace), planned.demand
        airspace.city = self._city = taller_city(planned.city, by_m)
        if isinstance(demand, PointDemand):
            demand = replace(demand, users=self.sample(demand.users))
        self.problem = replace(
            planned,
            airspace=airspace,
            demand=demand,
            stations=self._sites(planned.stations),
            launch_sites=self._sites(planned.launch_sites),
        )

    def sample(self, planned: Sample) -> Sample:
        """Return the same people in this world."""
        xyz = _lifted(planned.xyz, self._rise_m(planned.xyz))
        return replace(planned, xyz=xyz, enclosed=self._city.is_enclosed(xyz))

    def deployment(self, planned: Deployment) -> Deployment:
        """Return the same deployment in this world, with its routes yet to be checked."""
        routes, stations = planned.routes, self._planned.stations
        if routes is not None and stations is not None:
            rise_m = self._rise_m(stations.xyz)
            beams = {
                n: beam._replace(pointing=beam.pointing + np.array([0, 0, rise_m[n]]))
                for n, beam in routes.beams.items()
            }
            routes = replace(routes, beams=beams)
        xyz = _lifted(planned.xyz, self._rise_m(planned.xyz) * ~_is_flown(self._planned, planned))
        moved = replace(planned, xyz=xyz, routes=routes)
        return moved.silenced(
            self._city.is_indoors(xyz) & ~self._planned.city.is_indoors(planned.xyz)
        )

    def _sites(self, sites: GroundSites | None) -> GroundSites | None:
        if sites is None:
            return None
        rise_m = self._rise_m(sites.xyz)
        return replace(sites, xyz=_lifted(sites.xyz, rise_m), highest_m=sites.highest_m + rise_m)

    def _rise_m(self, xyz: Floats) -> Floats:
        return self._by_m * is_on_a_roof(self._planned.city, xyz)


def drifted(problem: Problem, planned: Deployment) -> Iterator[Deployment]:
    """Yield seeded draws of where the UAVs really hover and point. Fixed sites stay.

    Each draw is followed by its opposite, so that even a few of them favor no direction.
    """
    sizes, city, flown = problem.scenario.sensitivity, problem.city, _is_flown(problem, planned)
    rng = Stream.SENSITIVITY.generator(problem.scenario.seed)
    least_m = np.minimum(planned.xyz[:, 2] - city.ground_m(planned.xyz), _LOWEST_M)
    for _ in range(problem.effort.drift_pairs):
        draw = rng.standard_normal((len(flown), 6)) * flown[:, None]
        for error in (draw, -draw):
            xyz = planned.xyz + sizes.drift_m * error[:, :3]
            xyz[:, 2] = np.maximum(xyz[:, 2], city.ground_m(xyz) + least_m)
            turn_deg = sizes.pointing_error_deg * error[:, 3:]
            sectors = planned.sectors and turned(planned.sectors, turn_deg)
            moved = replace(planned, xyz=xyz, sectors=sectors)
            yield moved.silenced(city.is_indoors(xyz) & ~city.is_indoors(planned.xyz))


def allowing_drift(problem: Problem, planned: Deployment, draws: list[Deployment]) -> Problem:
    """Return the problem with a little more length for hops. No hop fails by a meter too many."""
    scenario = problem.scenario
    farthest_m = max(np.linalg.norm(each.xyz - planned.xyz, axis=1).max() for each in draws)
    longest_m = scenario.backhaul.max_hop_m + 2 * float(farthest_m)
    backhaul = scenario.backhaul.model_copy(update={"max_hop_m": longest_m})
    return replace(problem, scenario=scenario.model_copy(update={"backhaul": backhaul}))


def turned(sectors: Sectors, turn_deg: Floats) -> Sectors:
    """Return sectors whose airframes turn by small angles.

    A row for each UAV holds its yaw, clockwise, and how far its north and its east side dip.
    """
    yaw_deg, north_deg, east_deg = turn_deg.T[:, :, None]
    azimuth = np.radians(sectors.azimuth_deg)
    tilt_deg = sectors.tilt_deg + north_deg * np.cos(azimuth) + east_deg * np.sin(azimuth)
    return replace(sectors, azimuth_deg=(sectors.azimuth_deg + yaw_deg) % 360, tilt_deg=tilt_deg)


def under_other_model(problem: Problem) -> Problem:
    """Return the problem as `--propagation` would make it: traced, or by the preset's formula.

    A calibration is left behind, since it corrects only the model that was fitted.
    """
    scenario, radio = problem.scenario, problem.scenario.radio
    name = RADIO_PRESETS[radio.preset]["path_loss"] if is_traced(radio) else "ray-traced"
    settings = {"format_version": scenario.format_version, "radio": scenario.as_tables()["radio"]}
    other = resolve(flatten(settings), {"radio.path_loss": name}).radio.with_pattern(radio.pattern)
    return replace(problem, scenario=scenario.model_copy(update={"radio": other}))


def _is_flown(problem: Problem, deployment: Deployment) -> Bools:
    return np.arange(len(deployment.xyz)) < len(deployment.xyz) - problem.fixed_count


def _lifted(xyz: Floats, rise_m: Floats) -> Floats:
    return np.column_stack([xyz[:, :2], xyz[:, 2] + rise_m])
