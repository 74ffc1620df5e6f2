"""The gains of in-band links, from the channel model and the donor's array."""

import numpy as np

from geoplan._arrays import Floats
from geoplan.network.access.iab.reception import AccessGains, BackhaulGains, DonorGains, IabBand
from geoplan.network.deployment import Deployment
from geoplan.network.problem import Problem
from geoplan.radio.antennas.precoding import DonorArray, angle_bin
from geoplan.radio.budget import LinkBudget
from geoplan.radio.propagation import uses_heights
from geoplan.radio.units import from_db
from geoplan.settings import Radio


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
        self._air, self._air_budget = (
            problem.channel_model(problem.city, air_radio),
            LinkBudget(air_radio),
        )
        elements, count = settings.donor_elements, len(uavs.xyz)
        is_array = settings.formation == "array"
        paths = settings.donor_paths, settings.donor_spread_deg
        self._array = DonorArray(elements, *paths, count, self._angle_rad(scheduled), rng)
        targets = from_db(radio.sinr_threshold_db), from_db(settings.target_sinr_db)
        self.band = IabBand(is_array, *targets, self._array.overlap, elements)
        self._donor_mw = from_db(settings.donor_power_dbm)
        self._donor_gain = elements if settings.array_gain else 1
        self._uav_gain = 1 / max(count, 1) if is_array and not settings.array_gain else 1.0

    def direct(self, users: Floats) -> DonorGains:
        """Return the donor's links to users, (n, 3)."""
        snr_per_mw, needed = self._to_users(users, self.donor)
        gain = snr_per_mw * self._donor_gain
        bins = angle_bin(self._angle_rad(users))
        return DonorGains(gain * self._donor_mw, self._both_ways(gain, needed), bins)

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
        """Return the backhaul's links. An array's backhaul hears only noise."""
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
        snr = snr * beams.hop * self._donor_gain * self._donor_mw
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
    return radio.model_copy(update=update)
