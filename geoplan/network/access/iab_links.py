"""What each user and UAV receives when a donor and its UAVs share one band.

Arrays lead with an axis of layouts, so that a whole swarm is scored at once. Received powers are
in units of the receiver's noise. Powers sent are shares of the sender's budget, in the order: each
UAV's access, the donor's access, each backhaul stream.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.radio.antennas.precoding import BINS, Beams, DonorArray, angle_bin
from geoplan.radio.budget import LinkBudget
from geoplan.radio.propagation import uses_heights
from geoplan.radio.units import from_db
from geoplan.settings import Radio

_ITERATIONS = 500
_TOLERANCE = 1e-9
NOBODY = -1
_TINY = 1e-30
# The fixed point ends exactly on its targets, where rounding would decide who is served.
_HEADROOM = 1.001


class Settled(NamedTuple):
    """Where the iteration ended."""

    power: Floats
    """Of each transmitter."""
    server: Ints
    """The transmitter of each receiver."""
    met: Bools
    """Whether each receiver gets its target."""


def settle(
    needed: Callable[[Floats], Floats], cap: Callable[[Floats], Floats], start: Floats
) -> Settled:
    """Join each receiver to its cheapest transmitter, which then sends what its neediest takes.

    `needed(powers)` has, for each receiver and transmitter, target × (interference + noise) / gain,
    or inf where the two cannot pair. The target is applied there alone: the paper's (18) and (20)
    apply it again. `cap(powers)` brings powers within the budgets.
    """
    power = start
    for _ in range(_ITERATIONS):
        cost = needed(power)
        server, least = cost.argmin(axis=1), cost.min(axis=1)
        wanted, reachable = np.zeros(len(power)), np.isfinite(least)
        np.maximum.at(wanted, server[reachable], least[reachable])
        last, power = power, cap(wanted)
        if np.allclose(power, last, rtol=_TOLERANCE, atol=0):
            break
    least = needed(power)[np.arange(len(server)), server]
    return Settled(power, server, least <= power[server] * (1 + 1e-6))


def water_fill(snr: Floats, people: Floats) -> Floats:
    """Return each user's power, with a mean of 1 over equal turns, for the greatest sum rate."""
    order = np.argsort(-snr, kind="stable")
    floor = 1 / snr[order]
    level = (people.sum() + np.cumsum(people[order] * floor)) / np.cumsum(people[order])
    return np.asarray(np.maximum(level[level > floor][-1] - 1 / snr, 0))


class BackhaulGains(NamedTuple):
    """The backhaul of each layout, at full power."""

    snr: Floats
    """(layouts, UAVs): after zero-forcing."""
    between: Floats
    """(layouts, UAVs, UAVs): what each UAV hears of each one's access, its own included."""
    beams: Beams


class DonorGains(NamedTuple):
    """The donor's links to users, at full power and with its array's whole gain."""

    snr: Floats
    needed_snr: Floats
    bin: Ints


class AccessGains(NamedTuple):
    """The UAVs' links to users at full power, each (layouts, users, UAVs)."""

    snr: Floats
    needed_snr: Floats


class IabSinr(NamedTuple):
    """What each user gets, (layouts, users), and each UAV, (layouts, UAVs)."""

    cell: Ints
    """A UAV, or 0 for the array; the number of UAVs for the donor; or `NOBODY`."""
    snr: Floats
    sinr: Floats
    audible: Bools
    """Whether the user would be covered, were there no interference."""
    hop_sinr: Floats
    live: Bools
    """Whether the backhaul meets its target. A UAV without it is silent."""
    turns: Floats
    """(layouts, bins): the share of the donor's time that it spends toward each angle."""
    best_cell: Ints
    """The same as `cell`, but also for those whom it does not cover."""
    needed_snr: Floats
    hop_snr: Floats
    mean_power: Floats
    """(layouts, cells): as a share of each cell's budget."""
    stream_power: Floats
    boost: Floats
    """Each user's power over the mean power of its cell."""


class IabBand(NamedTuple):
    """What stays the same while UAVs move."""

    is_array: bool
    user_target: float
    hop_target: float
    overlap: Floats
    """See `DonorArray.overlap`."""
    elements: int
    half_duplex: bool = False
    """Whether a cell's hops are silent while it serves. Other cells keep their own time."""
    user_powers: bool = False


class LinkGains(NamedTuple):
    """Every link of some layouts."""

    band: IabBand
    hops: BackhaulGains
    direct: DonorGains
    access: AccessGains

    @property
    def uavs(self) -> int:
        """How many UAVs each layout has."""
        return int(self.hops.snr.shape[1])

    def receive(
        self, power: Floats, people: Floats, cell: Ints | None = None, turns: Floats | None = None
    ) -> IabSinr:
        """Return the mean SINRs at these powers, (layouts, 2 UAVs + 1).

        Users join `cell` if it is given, else the cell with the best SINR. Who is on the donor
        decides where its beam goes, so they choose as if it went everywhere alike.
        """
        uavs, direct = self.uavs, self.direct
        hop_sinr, live = hop_sinrs(self.band, self.hops, power)
        power = np.where(np.column_stack([live, np.ones(len(live), bool), live]), power, 0.0)
        snr, needed, noise = self._cells(power, live)
        usable, donor_snr = snr >= needed, direct.snr * power[:, uavs, None]
        if cell is None:
            sinr = snr / (noise + self._from_donor(donor_snr / self.band.elements))
            cell = np.where(usable.any(axis=2, keepdims=True), sinr * usable, sinr).argmax(axis=2)
        at = np.broadcast_to(cell, snr.shape[:2])[..., None]
        snr, needed, noise = (np.take_along_axis(x, at, 2)[..., 0] for x in (snr, needed, noise))
        best, audible = at[..., 0], snr >= needed
        on_donor = best == uavs
        if turns is None:
            on = np.where(on_donor & audible & (snr >= self.band.user_target * noise), people, 0.0)
            turns = np.array([np.bincount(direct.bin, each, BINS) for each in on])
            turns /= turns.sum(axis=1, keepdims=True) + _TINY
        stray = np.einsum("lb,bc->lc", turns, self.band.overlap)[:, direct.bin]
        sinr = snr / (noise + np.where(on_donor, 0.0, donor_snr * stray))
        cell = np.where(audible & (sinr >= self.band.user_target), best, NOBODY)
        mean, streams = power[:, : uavs + 1], power[:, uavs + 1 :]
        if self.band.is_array and uavs:
            mean[:, 0] = mean[:, :uavs].max(axis=1)
        sent = self.hops.snr * streams, mean, streams, np.ones(snr.shape)
        return IabSinr(cell, snr, sinr, audible, hop_sinr, live, turns, best, needed, *sent)

    def least_powers(self, lowest: Floats) -> Settled:
        """Run the fixed point on the first layout, with no power under `lowest`.

        Its receivers are the users and then the UAVs.
        """
        uavs, band, users = self.uavs, self.band, len(self.direct.snr)
        everyone = np.ones((1, uavs), bool)
        gain, needed_snr, _ = self._cells(np.ones((1, 2 * uavs + 1)), everyone)
        gain = np.where(gain >= needed_snr, gain, 0)[0]
        # A user's target is held against the donor's beam as it is on average over all users.
        turns = np.bincount(self.direct.bin, minlength=BINS) / users
        stray = self.direct.snr * (turns @ band.overlap)[self.direct.bin]

        def needed(power: Floats) -> Floats:
            noise = self._cells(power[None], everyone)[2] + self._from_donor(stray * power[uavs])
            hop_noise = 1 + self.hops.between[0] @ power[:uavs]
            cost = np.full((users + uavs, len(power)), np.inf)
            with np.errstate(divide="ignore"):
                cost[:users, : uavs + 1] = (
                    np.maximum(band.user_target * noise, needed_snr)[0] / gain
                )
                cost[users + np.arange(uavs), uavs + 1 + np.arange(uavs)] = (
                    band.hop_target * hop_noise / self.hops.snr[0]
                )
            return np.asarray(_HEADROOM * cost)

        def cap(power: Floats) -> Floats:
            power = np.clip(power, lowest, 1)
            if band.is_array:
                power[:uavs] = power[0]
            if power[uavs:].sum() > 1:
                # The paper lets users take all of the donor's power, which cuts off every UAV.
                power[uavs] = min(power[uavs], max(1 - power[uavs + 1 :].sum(), 1 / (uavs + 1)))
            if power[uavs:].sum() > 1:
                power[uavs + 1 :] = np.minimum(power[uavs + 1 :], (1 - power[uavs]) / uavs)
            return power

        return settle(needed, cap, lowest)

    def _from_donor(self, stray: Floats) -> Floats:
        return np.where(np.arange(self.uavs + 1) < self.uavs, stray[..., None], 0.0)

    def _cells(self, power: Floats, live: Bools) -> tuple[Floats, Floats, Floats]:
        """Return signal, needed SNR, and noise with all interference but the donor's access.

        Each is (layouts, users, UAVs + 1).
        """
        uavs, direct, beams = self.uavs, self.direct, self.hops.beams
        received = self.access.snr * power[:, None, :uavs]
        total = received.sum(axis=2)
        streams = beams.leak * power[:, uavs + 1 :, None]
        heard = streams.sum(axis=1, keepdims=True)
        if self.band.half_duplex:
            heard = heard - (heard if self.band.is_array else streams)
        leak = heard.swapaxes(1, 2)[:, direct.bin] * direct.snr[:, None]
        snr, needed, noise = np.zeros((3, *total.shape, uavs + 1))
        snr[..., uavs] = direct.snr * beams.kept[:, direct.bin] * power[:, uavs, None]
        needed[..., :uavs], needed[..., uavs] = self.access.needed_snr, direct.needed_snr
        noise[..., :uavs], noise[..., uavs] = 1 + leak, 1 + total
        if self.band.is_array and uavs:
            # Zero-forcing to as many users as drones leaves each stream the gain of one drone,
            # and the weakest drones weigh most.
            inverse = (live[:, None] / (received + _TINY)).sum(axis=2)
            snr[..., 0] = live.sum(axis=1)[:, None] / (inverse + _TINY)
            needed[..., 0] = np.where(live[:, None], self.access.needed_snr, _TINY).max(axis=2)
        else:
            snr[..., :uavs] = received
            noise[..., :uavs] += total[..., None] - received
        return snr, needed, noise


def hop_sinrs(band: IabBand, hops: BackhaulGains, power: Floats) -> tuple[Floats, Bools]:
    """Return each backhaul's SINR, and whether it meets its target with every UAV sending."""
    uavs = hops.snr.shape[1]
    signal, received = hops.snr * power[:, uavs + 1 :], hops.between * power[:, None, :uavs]
    with_all = signal / (1 + received.sum(axis=2))
    live = with_all >= band.hop_target
    with_live = signal / (1 + np.where(live[:, None], received, 0.0).sum(axis=2))
    return np.where(live, with_live, with_all), live


def even_powers(uavs: int) -> Floats:
    """Return full power for every UAV, with the donor's split evenly among its streams."""
    return np.append(np.ones(uavs), np.full(uavs + 1, 1 / (uavs + 1)))


class IabChannel:
    """One donor, its UAVs' radios, and frozen fading. Layouts have shape (layouts, UAVs, 3).

    The donor's array faces `facing_rad`, clockwise from the y axis. `scheduled` has the position
    of one direct user for each fading draw.
    """

    def __init__(
        self,
        problem: Problem,
        donor: Floats,
        facing_rad: float,
        uavs: Deployment,
        scheduled: Floats,
        rng: np.random.Generator,
    ) -> None:
        radio, settings = problem.scenario.radio, problem.scenario.backhaul
        self.budget, self.settings, self._ground = problem.budget, settings, problem.channel
        self.donor, self.facing_rad, self.max_range_m = donor, facing_rad, uavs.max_range_m
        self.max_power_mw = np.minimum(uavs.max_power_mw, from_db(radio.max_eirp_dbm))
        air_radio = _as_heard_by_uavs(radio)
        self._air = problem.channel_model(problem.city, air_radio)
        self._air_budget = LinkBudget(air_radio)
        elements, count = settings.donor_elements, len(uavs.xyz)
        is_array = settings.formation == "array"
        paths = settings.donor_paths, settings.donor_spread_deg
        self._array = DonorArray(elements, *paths, count, self._angle_rad(scheduled), rng)
        targets = from_db(radio.sinr_threshold_db), from_db(settings.target_sinr_db)
        user_powers = settings.user_powers and problem.scenario.power.method != "equal"
        modes = settings.duplex == "half", user_powers
        self.band = IabBand(is_array, *targets, self._array.overlap, elements, *modes)
        self.donor_mw = from_db(settings.donor_power_dbm)
        self.cell_budget_mw = np.append(self.max_power_mw, self.donor_mw)
        if is_array and count:
            self.cell_budget_mw[0] = self.max_power_mw.max()
        self._donor_gain = elements if settings.array_gain else 1
        self._uav_gain = 1 / max(count, 1) if is_array and not settings.array_gain else 1.0

    def stream_mbps(self, sinr: Floats) -> Floats:
        """Return what one stream carries over the whole channel, while it is on."""
        return self.budget.downlink_mhz * self.budget.spectral_efficiency(sinr)

    def direct(self, users: Floats) -> DonorGains:
        """Return the donor's links to users, (n, 3)."""
        snr_per_mw, needed = self._to_users(users, self.donor)
        gain = snr_per_mw * self._donor_gain
        bins = angle_bin(self._angle_rad(users))
        return DonorGains(gain * self.donor_mw, self._both_ways(gain, needed), bins)

    def access(self, xyz: Floats, users: Floats) -> AccessGains:
        """Return the UAVs' links to users."""
        shape = (len(xyz), len(users), xyz.shape[1])
        gain, needed = np.empty((2, *shape))
        if len(xyz) == 1:  # Many rays to one spot are traced faster together.
            for uav, spot in enumerate(xyz[0]):
                gain[0, :, uav], needed[0, :, uav] = self._to_users(users, spot)
        else:
            ends = np.broadcast_arrays(users[None, :, None], xyz[:, None])
            found = self._to_users(*(end.reshape(-1, 3) for end in ends))
            gain[:], needed[:] = (each.reshape(shape) for each in found)
        if np.isfinite(self.max_range_m).any():
            distance_m = np.linalg.norm(users[:, None] - xyz[:, None], axis=3)
            needed[distance_m > self.max_range_m] = np.inf
        gain *= self._uav_gain
        return AccessGains(gain * self.max_power_mw, self._both_ways(gain, needed))

    def hops(self, xyz: Floats) -> BackhaulGains:
        """Return the backhaul's links. An array cancels its drones' signals as one."""
        layouts, uavs = xyz.shape[:2]
        beams = self._array.beams(self._angle_rad(xyz))
        snr, between = np.zeros((layouts, uavs)), np.zeros((layouts, uavs, uavs))
        if uavs:
            snr[:] = self._in_the_air(xyz.reshape(-1, 3), self.donor).reshape(layouts, uavs)
            snr[np.linalg.norm(xyz - self.donor, axis=2) > self.settings.max_hop_m] = 0
        if uavs > 1 and not self.band.is_array:
            one, other = np.triu_indices(uavs, 1)
            gain = self._in_the_air(xyz[:, one].reshape(-1, 3), xyz[:, other].reshape(-1, 3))
            between[:, one, other] = between[:, other, one] = gain.reshape(layouts, -1)
        if not self.band.half_duplex:
            own = self._air_budget.snr_per_mw(np.array(self.settings.cancellation_db))
            between += own * np.eye(uavs)
        snr = snr * beams.hop * self._donor_gain * self.donor_mw
        return BackhaulGains(snr, between * self.max_power_mw, beams)

    def _angle_rad(self, xyz: Floats) -> Floats:
        offset_m = xyz - self.donor
        return np.asarray(np.arctan2(offset_m[..., 0], offset_m[..., 1]) - self.facing_rad)

    def _both_ways(self, snr_per_mw: Floats, needed: Floats) -> Floats:
        """Return the needed SNR, or inf where the user could not be heard in return."""
        uplink_mw = from_db(min(self.budget.balanced_power_dbm, 300.0))
        return np.where(snr_per_mw * uplink_mw >= needed, needed, np.inf)

    def _to_users(self, users: Floats, senders: Floats) -> tuple[Floats, Floats]:
        """Return the SNR for a milliwatt, and the SNR that coverage takes."""
        paths = self._ground.paths(senders, users)
        needed = self.budget.needed_snr(paths.spread_db, paths.distance_m)
        return self.budget.snr_per_mw(paths.loss_db), needed

    def _in_the_air(self, uavs: Floats, senders: Floats) -> Floats:
        """Return the SNR at UAVs for a milliwatt."""
        return self._air_budget.snr_per_mw(self._air.paths(senders, uavs).loss_db)


def _as_heard_by_uavs(radio: Radio) -> Radio:
    update: dict[str, object] = {"user_gain_dbi": 0, "noise_figure_db": radio.uav_noise_figure_db}
    if uses_heights(radio):  # Those fits are for a receiver near the ground.
        update["path_loss"] = "free-space"
    # So is a calibration: streets and trees do not dim a hop between UAVs.
    return radio.model_copy(update=update).with_calibration(None)
