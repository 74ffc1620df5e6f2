"""The stages of an in-band plan: positions, the fixed point, then powers."""

from dataclasses import replace

import numpy as np

from geoplan._arrays import Floats, Ints
from geoplan.city.demand import Stream
from geoplan.errors import InputError
from geoplan.feedback import counted, progress
from geoplan.optimize.formations import Apart, Formation, InLine, Still
from geoplan.optimize.in_band.perches import Perches
from geoplan.optimize.in_band.reception import even_powers
from geoplan.optimize.in_band.search import Search
from geoplan.optimize.placement import Placer
from geoplan.optimize.swarm import Flock
from geoplan.optimize.task import Layout
from geoplan.planning.chain import Chain, Outcome
from geoplan.planning.figures import Assessment
from geoplan.planning.in_band.donor import BLIND, Donor, drawn_crowd
from geoplan.planning.methods import METHODS
from geoplan.planning.problem import Deployment

_SWARMS = ("search", "particle-swarm")
_CELL_POINTS_PER_USER = 10
_POWER_USERS = 1000


class Stages:
    """Runs the in-band stages for one donor."""

    def __init__(self, chain: Chain, donor: Donor) -> None:
        self.chain, self.donor, self.problem = chain, donor, chain.problem
        self.scenario, self.method = chain.scenario, chain.scenario.placement.method
        # The hops that count here are the donor's own, not those of the out-of-band radio.
        self.task = replace(chain.task, hops=None, all_fly=True)
        self.is_array = self.scenario.backhaul.formation == "array"
        self.flock = Flock.of(self.task.effort)

    def plan(self, uavs: int) -> Outcome:
        """Place `uavs` UAVs by the scenario's method, and set their powers."""
        placer, rng = Placer(self.task, uavs), Stream.SEARCH.generator(self.scenario.seed)
        perches = self.donor.perches(self.task, placer.spots)
        if not len(perches.xyz):
            raise InputError(BLIND.format(self.donor.id))
        if self.method in _SWARMS:
            layout, power = self._by_swarm(placer, perches, uavs, rng)
        else:
            layout, power = self._by_method(placer, perches, uavs, rng), None
        return self.tune(self.chain.fleet.deployment(layout), power)

    def tune(self, plan: Deployment, power: Floats | None = None) -> Outcome:
        """Run the stages that follow placement. `power` is that which came with the positions."""
        even, rng = even_powers(len(plan.xyz)), Stream.ACCEPT.generator(self.scenario.seed)
        search = self._search(plan, Still(plan.xyz), _POWER_USERS, Stream.FADING, rng)
        if power is not None and self.method == "particle-swarm":
            # It leaves each backhaul right at its target, which other fading draws would miss.
            power = search.alternate([search.particle(plan.xyz, power)], 1).power
        outcome = Outcome(self._assess(plan, even if power is None else power))
        outcome.close("placement")
        progress("Backhaul")
        least = search.least_powers(plan.xyz)[0]
        if self.scenario.power.method == "equal":
            least = even
        self._keep(outcome, plan, least)
        outcome.close("backhaul")
        if self.scenario.power.method == "optimized":
            known = (outcome.deployment.in_band.power, least, even)
            starts = [search.particle(plan.xyz, each) for each in known]
            found = search.for_objective(starts, self.scenario.objective, self.task.effort.rounds)
            self._keep(outcome, plan, found.power)
        outcome.close("power")
        return outcome

    def _by_swarm(
        self, placer: Placer, perches: Perches, uavs: int, rng: np.random.Generator
    ) -> tuple[Layout, Floats]:
        layouts, kind, effort = [], self._strongest(uavs), self.task.effort
        if self.method == "search" and not self.is_array:
            covering, kind = placer.placed(placer.greedy(uavs)).layout
            if (clear := perches.nearest(covering, kind, legal=True)) is not None:
                layouts.append(clear)
        plan = self.chain.fleet.deployment(Layout(np.zeros((uavs, 3)), kind))
        users = effort.cell_points // _CELL_POINTS_PER_USER
        search = self._search(plan, self._formation(kind), users, Stream.OPTIMIZE, rng)
        seeded = kind[:1] if self.is_array else kind
        layouts += perches.over(search.crowd, seeded, 2 * self.flock.particles, rng)
        if self.is_array:
            layouts += [*perches.xyz[rng.integers(len(perches.xyz), size=(len(layouts), 1))]]
        if not layouts:
            raise self._no_room(f"room for {counted(uavs, 'UAV')}")
        starts = [search.particle(xyz) for xyz in layouts]
        if self.method == "search":
            found = search.for_objective(starts, self.scenario.objective, effort.rounds + 1)
        else:
            found = search.alternate(starts, effort.rounds)
        if found.faults:
            raise self._no_room(f"room for {counted(uavs, 'UAV')} in this formation")
        return Layout(found.xyz, kind), found.power

    def _by_method(
        self, placer: Placer, perches: Perches, uavs: int, rng: np.random.Generator
    ) -> Layout:
        """Return the method's own positions, moved only as far as a clear hop takes."""
        placed = METHODS[self.method](self.problem, placer, 1 if self.is_array else uavs)
        wanted, kind = placed.altitudes or placed.layout
        if not len(wanted):
            raise InputError(f"--method {self.method} found no place for a UAV. Choose another.")
        if self.is_array:
            return self._array_near(wanted[0], perches, self._strongest(uavs), rng)
        if (xyz := perches.nearest(wanted, kind, legal=True)) is None:
            raise self._no_room(f"room for {counted(uavs, 'UAV')}")
        if moved := int((xyz != wanted).any(axis=1).sum()):
            self.problem.warnings.add(
                f"{counted(moved, 'UAV')} of --method {self.method} had no clear hop to station "
                f"{self.donor.id}, and moved to the nearest position found with one."
            )
        return Layout(xyz, kind)

    def _array_near(
        self, wanted: Floats, perches: Perches, kind: Ints, rng: np.random.Generator
    ) -> Layout:
        formation = self._formation(kind)
        centers = np.vstack([np.tile(wanted, (16, 1)), perches.xyz])
        centers = centers[np.argsort(np.linalg.norm(centers - wanted, axis=1), kind="stable")]
        for some in np.array_split(centers, len(centers) // 256 + 1):
            xyz, faults = formation.layouts(np.array([formation.near(c[None], rng) for c in some]))
            if not faults.all():
                return Layout(xyz[faults.argmin()], kind)
        raise self._no_room(f"room for an array of {len(kind)}")

    def _strongest(self, uavs: int) -> Ints:
        """Return the kinds of the fleet's most powerful UAVs."""
        order = np.argsort(-self.chain.fleet.power_dbm, kind="stable")
        return np.repeat(order, [self.task.kinds[k].count for k in order])[:uavs]

    def _formation(self, kind: Ints) -> Formation:
        if not self.is_array:
            return Apart(self.task, kind, self.donor.sees)
        settings = self.scenario.backhaul
        spacing_m = (settings.array_spacing_m, settings.array_max_spacing_m)
        return InLine(self.task, kind, spacing_m, self.donor.sees)

    def _search(
        self, plan: Deployment, formation: Formation, users: int, fading: Stream,
        rng: np.random.Generator,
    ) -> Search:  # fmt: skip
        crowd, even = drawn_crowd(self.problem, users), self.scenario.power.method == "equal"
        channel = self.donor.channel(plan, fading)
        return Search(channel, formation, crowd, plan.spends_all, even, self.flock, rng)

    def _assess(self, plan: Deployment, power: Floats) -> Assessment:
        return Assessment(self.problem, self.donor.feeding(plan, power), self.chain.accept_sample)

    def _keep(self, outcome: Outcome, plan: Deployment, power: Floats) -> None:
        """Take other powers if they give more UAVs backhaul or, with as many, a better plan."""
        outcome.latest = max(outcome.latest, self._assess(plan, power), key=rank)

    def _no_room(self, what: str) -> InputError:
        return InputError(
            f"Station {self.donor.id} has no clear hop to {what}. Raise its height_agl_m or "
            "--ceiling, widen --flight-area, raise backhaul.max_hop_m, or ask for fewer --uavs."
        )


def rank(found: Assessment) -> tuple[float, ...]:
    """Order in-band plans by UAVs with backhaul, then score, then service, then throughput."""
    live = found.plan.in_band.backhaul[1].sum()
    return live, found.score, found.served_share, found.figures["sum_rate_mbps"]
