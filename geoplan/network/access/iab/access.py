"""An in-band deployment as the evaluator sees it: a donor's cell and its UAVs' cells."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.threads import in_parallel, slices
from geoplan.city.demand import Sample
from geoplan.network.access.iab.channel import IabChannel
from geoplan.network.access.iab.reception import (
    NOBODY,
    BackhaulGains,
    IabSinr,
    LinkGains,
    hop_sinrs,
)
from geoplan.network.access.service import NO_UAV, Service
from geoplan.network.backhaul.routing import SILENT_MW, silenced
from geoplan.network.deployment import NO_PARENT, NO_SECTOR, Deployment, Routes, Sectors
from geoplan.network.problem import Problem
from geoplan.network.scheduling.crowds import Rates, draw_crowds, required_rates_mbps
from geoplan.network.scheduling.scheduler import Crowd, Delivered
from geoplan.network.scheduling.tdma import rate_mbps, share_tdma
from geoplan.radio.units import to_db

_POINTS_AT_ONCE = 16_384


@dataclass(frozen=True, eq=False)
class Cells:
    """What `Deployment.in_band` holds."""

    channel: IabChannel
    station: int
    """Which station is the donor."""
    azimuth_deg: float
    """Where its array faces, clockwise from true north."""
    xyz: Floats
    power: Floats
    """Shares of the budgets, in the order of `optimize.in_band.reception`."""
    crowd: Sample
    """The users who decide how long the donor's beam points each way."""

    @cached_property
    def backhaul(self) -> tuple[Floats, Bools]:
        """Each UAV's backhaul SINR, and whether that meets the target."""
        sinr, live = hop_sinrs(self.channel.band, self._hops, self.power[None])
        return sinr[0], live[0]

    def deployed(self, deployment: Deployment) -> Deployment:
        """Return `deployment` with these cells, their hops, and one single antenna for each UAV."""
        (sinr, live), budget, uavs = self.backhaul, self.channel.budget, len(self.xyz)
        zeros = np.zeros((uavs, budget.radio.max_sectors))
        power_mw, counts = zeros.copy(), zeros.astype(np.int64)
        power_mw[:, 0] = np.where(live, self.power[:uavs] * self.channel.max_power_mw, SILENT_MW)
        routes = Routes(
            np.full(uavs, NO_PARENT),
            np.where(live, self.station, NO_PARENT),
            rate_mbps(budget, sinr) * live,
        )
        sectors = Sectors(zeros, zeros + 90, counts + 1, counts, power_mw, zeros + 1)
        return replace(silenced(deployment, ~live), sectors=sectors, routes=routes, in_band=self)

    def without(self, uav: int) -> "Cells":
        """Return these cells with one UAV and its backhaul stream off, and no other change."""
        power = self.power.copy()
        power[[uav, len(self.xyz) + 1 + uav]] = 0
        return replace(self, power=power)

    def receive(self, users: Sample) -> tuple[IabSinr, Ints]:
        """Return what some users hear, and the UAV that each joins, or else the donor's index."""
        gains, uavs = self._gains(users), len(self.xyz)
        received = gains.receive(self.power[None], users.weight, turns=self._turns)
        server = cell = received.cell[0]
        if self.channel.band.is_array and uavs:  # All drones serve; name the one heard best.
            server = (gains.access.snr[0] * received.live).argmax(axis=1)
        return received, np.select(
            [cell == NOBODY, cell == uavs], [NO_UAV, uavs + self.station], server
        )

    def serve(self, sample: Sample) -> Service:
        """Return each point's service."""
        budget, _ = self.channel.budget, self._turns

        def one_part(part: slice) -> Service:
            received, server = self.receive(sample[part])
            silent, covered = received.snr[0] < 1e-20, server != NO_UAV
            return Service(
                server,
                np.where(covered, server * budget.radio.max_sectors, NO_SECTOR),
                np.where(silent, np.nan, to_db(received.snr[0]) + budget.noise_dbm),
                np.where(silent, np.nan, to_db(received.sinr[0])),
                rate_mbps(budget, received.sinr[0]) * covered,
                received.audible[0],
            )

        parts = in_parallel(one_part, slices(len(sample), _POINTS_AT_ONCE) or [slice(0)])
        return Service(*map(np.concatenate, zip(*parts, strict=True)))

    def share_out(self, problem: Problem, sample: Sample, covered: Bools) -> Rates:
        """Return the backhaul-limited rates of the covered users, or of crowds drawn from them."""
        drawn = crowds_of(problem, sample, covered)
        crowds, delivered = zip(*(self._deliver(users) for _, users in drawn), strict=True)
        people = np.concatenate([users.weight for _, users in drawn])
        share = people * sample.share(covered) / (people.sum() or 1)
        return Rates(np.concatenate([at for at, _ in drawn]), share, [*crowds], [*delivered])

    @cached_property
    def _hops(self) -> BackhaulGains:
        return self.channel.hops(self.xyz[None])

    @cached_property
    def _turns(self) -> Floats:
        return self._gains(self.crowd).receive(self.power[None], self.crowd.weight).turns

    def _gains(self, users: Sample) -> LinkGains:
        channel = self.channel
        access = channel.access(self.xyz[None], users.xyz)
        return LinkGains(channel.band, self._hops, channel.direct(users.xyz), access)

    def _deliver(self, users: Sample) -> tuple[Crowd, Delivered]:
        (received, server), budget, count = self.receive(users), self.channel.budget, len(users)
        asked = (
            budget,
            received,
            self.channel.band.is_array,
            users.weight,
            users.required_rate_mbps,
        )
        served, rate = (each[0] for each in share_tdma(*asked))
        unlimited = share_tdma(*asked, limited=False).served_share[0]
        alone_mbps, quiet_mbps = (
            rate_mbps(budget, each[0]) for each in (received.sinr, received.snr)
        )
        jammed = (alone_mbps < users.required_rate_mbps) & (quiet_mbps >= users.required_rate_mbps)
        reason = np.select(
            [served >= 1, unlimited > served, jammed], ["", "backhaul", "interference"], "capacity"
        )
        sector, unknown = server * budget.radio.max_sectors, np.zeros(count, bool)
        crowd = Crowd(
            users.weight,
            users.required_rate_mbps,
            sector,
            received.snr[0],
            unknown,
            sparse.csr_array((count, 1)),
            unknown[:0],
        )
        sent_mw = (self.power[: len(self.xyz)] * self.channel.max_power_mw)[:, None, None]
        sinr_db = to_db(received.sinr[0])
        return crowd, Delivered(served > 0, rate, sinr_db, reason, None, served, sent_mw)


def crowds_of(problem: Problem, sample: Sample, covered: Bools) -> list[tuple[Ints, Sample]]:
    """Return the covered users, or seeded crowds of them, each with its places in the sample."""
    point, people, crowds = draw_crowds(problem, sample, covered)
    required_mbps = required_rates_mbps(problem, sample[point])
    users = replace(sample[point], weight=people, required_rate_mbps=required_mbps)
    return [(point[n::crowds], users[n::crowds]) for n in range(crowds)]
