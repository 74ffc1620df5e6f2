"""Where a tethered UAV can hover, and which launch site each one takes."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.airspace import MARGIN_M
from geoplan.city.model import City
from geoplan.city.rays.sweep import clear_altitudes
from geoplan.network.problem import Problem

NO_SITE = -1


@dataclass(frozen=True, eq=False)
class Tethers:
    """Launch sites with one cable each. A cable is taken to be taut and straight."""

    city: City
    sites: Floats
    length_m: float

    def region(self) -> shapely.Geometry:
        """Return the ground over which some cable can reach."""
        return shapely.multipoints(self.sites[:, :2]).buffer(self.length_m)

    def reachable(self, xy: Floats, altitude_m: Floats) -> Bools:
        """Return which altitudes over each spot, of shape (spots, levels), some cable can reach."""
        reached, length_m = np.zeros(altitude_m.shape, bool), self.length_m - MARGIN_M
        for spot, sites in enumerate(KDTree(self.sites[:, :2]).query_ball_point(xy, length_m)):
            near, clear_m = np.array(sites, np.int64), np.full(len(sites), np.inf)
            if len(near):
                clear_altitudes(
                    self.city.world, self.sites, near, xy[spot, 0], xy[spot, 1], -np.inf, clear_m
                )
                room = length_m**2 - ((self.sites[near, :2] - xy[spot]) ** 2).sum(axis=1)
                z = altitude_m[spot, :, None]
                within = (z - self.sites[near, 2]) ** 2 <= room
                reached[spot] = (within & (z >= clear_m + 5 * MARGIN_M)).any(axis=1)
        return reached

    def can_tie(self, xyz: Floats) -> tuple[Ints, Ints]:
        """Return the pairs of a position and a site whose cable reaches it, clear of obstacles."""
        pairs = KDTree(xyz).sparse_distance_matrix(
            KDTree(self.sites), self.length_m, output_type="ndarray"
        )
        pairs = np.sort(pairs, order=["i", "j"])
        clear = self.city.line_of_sight(self.sites[pairs["j"]], xyz[pairs["i"]])
        return pairs["i"][clear], pairs["j"][clear]

    def deal(self, xyz: Floats, rng: np.random.Generator) -> Ints:
        """Return one site for each candidate, drawn among those that reach it."""
        position, site = self.can_tie(xyz)
        order, dealt = rng.permutation(len(site)), np.full(len(xyz), NO_SITE)
        dealt[position[order]] = site[order]
        return dealt

    def assign(self, xyz: Floats) -> Ints:
        """Return each UAV's own site, or `NO_SITE`: the most UAVs tied, with the least cable."""
        position, site = self.can_tie(xyz)
        impossible = (len(xyz) + 1) * self.length_m
        cable_m = np.full((len(xyz), len(self.sites)), impossible)
        cable_m[position, site] = np.linalg.norm(xyz[position] - self.sites[site], axis=1)
        assigned, (uav, own) = np.full(len(xyz), NO_SITE), linear_sum_assignment(cable_m)
        assigned[uav] = np.where(cable_m[uav, own] < impossible, own, NO_SITE)
        return assigned


def tethers_of(problem: Problem) -> Tethers | None:
    """Return the launch sites and their cables, if there are any."""
    length_m = problem.scenario.backhaul.tether_length_m
    if problem.launch_sites is None or length_m is None:
        return None
    return Tethers(problem.city, problem.launch_sites.xyz, length_m)
