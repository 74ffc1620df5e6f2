"""The station that feeds the UAVs, and the users for whom it is planned."""

from dataclasses import replace

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.city.demand import Sample, Stream
from geoplan.city.frame import grid_north_deg
from geoplan.network.access.iab.access import Cells
from geoplan.network.access.iab.channel import IabChannel, has_clear_hop
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.network.scheduling.crowds import active_users, required_rates_mbps
from geoplan.network.scorer import Score
from geoplan.optimize.iab.candidates import IabCandidates
from geoplan.optimize.placement.task import PlacementTask

SEARCH_DRAWS, REPORT_DRAWS = 8, 256
BLIND = (
    "Ground station {} sees no legal position, with Fresnel clearance and within "
    "backhaul.max_hop_m. Raise its height_agl_m, move it, or widen --flight-area."
)
_REFERENCE_USERS = 4000
_NO_UAVS = Deployment(np.empty((0, 3)), [], np.empty(0), np.empty(0, bool))


class Donor:
    """One station as the donor, with its mast as given."""

    def __init__(self, problem: Problem, station: int) -> None:
        assert problem.stations is not None
        self.problem, self.scenario, self.station = problem, problem.scenario, station
        self.id, self.xyz = problem.stations.ids[station], problem.stations.xyz[station]
        self.reference = drawn_crowd(problem, _REFERENCE_USERS)
        north_deg = float(grid_north_deg(self.xyz[None, :2], problem.city.crs)[0])
        middle = np.average(self.reference.xyz, axis=0, weights=self.reference.weight)
        toward_deg = float(np.degrees(np.arctan2(*(middle - self.xyz)[:2]))) + north_deg
        given_deg = self.scenario.backhaul.donor_azimuth_deg
        self.azimuth_deg = toward_deg % 360 if given_deg is None else given_deg
        self._facing_rad = float(np.radians(self.azimuth_deg - north_deg))

    def channel(self, deployment: Deployment, stream: Stream = Stream.FADING) -> IabChannel:
        """Return the links of a plan's UAVs. The search has fading draws of its own, and fewer."""
        scenario, users, rng = self.scenario, self.reference, stream.generator(self.scenario.seed)
        draws = REPORT_DRAWS if stream == Stream.FADING else SEARCH_DRAWS
        scheduled = users.xyz[rng.choice(len(users), draws, p=users.weight / users.weight.sum())]
        return IabChannel(
            self.problem.city,
            scenario.radio,
            scenario.backhaul,
            self.xyz,
            self._facing_rad,
            deployment.max_power_mw,
            deployment.ranges_m,
            scheduled,
            rng,
        )

    def feeding(self, deployment: Deployment, power: Floats) -> Deployment:
        """Return a plan in band at these powers."""
        cells = Cells(
            self.channel(deployment),
            self.station,
            self.azimuth_deg,
            deployment.xyz,
            power,
            self.reference,
        )
        return cells.deployed(deployment)

    def alone(self, sample: Sample) -> Score:
        """Return what the donor gives with no UAV."""
        return Score(self.problem, self.feeding(_NO_UAVS, np.ones(1)), sample)

    def sees(self, xyz: Floats) -> Bools:
        """Return whether each position, (n, 3), has a clear hop."""
        scenario = self.scenario
        return has_clear_hop(self.problem.city, scenario.radio, scenario.backhaul, self.xyz, xyz)

    def candidates(self, task: PlacementTask, spots: Floats) -> IabCandidates:
        """Return legal positions over some of the spots that have a clear hop."""
        return IabCandidates(task, spots, self.sees, Stream.SEARCH.generator(self.scenario.seed))


def drawn_crowd(problem: Problem, most: int) -> Sample:
    """Return up to `most` points that stand for all the people who are active at once."""
    seed = problem.scenario.seed
    sample = problem.demand.sample(most, Stream.OPTIMIZE, seed)
    people = active_users(problem) or sample.weight.sum()
    if len(sample) > most:
        # Steps of equal weight through the sample keep its spread, and its heavy users.
        marks = (np.arange(most) + Stream.OPTIMIZE.generator(seed).random()) / most
        picked = np.searchsorted(np.cumsum(sample.weight), marks * sample.weight.sum())
        point, times = np.unique(picked.clip(max=len(sample) - 1), return_counts=True)
        sample = replace(sample[point], weight=times.astype(float))
    weight = sample.weight * (people / sample.weight.sum())
    return replace(sample, weight=weight, required_rate_mbps=required_rates_mbps(problem, sample))
