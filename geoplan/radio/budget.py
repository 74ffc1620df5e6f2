"""The link budget of one radio: what a milliwatt delivers, and how far."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats
from geoplan.radio import propagation, rates
from geoplan.radio.antennas.measured import MeasuredAntenna
from geoplan.radio.antennas.panel import Panel
from geoplan.radio.antennas.sector import Antenna, SectorArray, SteeredArray
from geoplan.radio.calibration import Shading, correction_db, largest_residual_db
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.propagation import USER_HEIGHT_M, LinkGeometry, Losses, Term
from geoplan.radio.units import Level, from_db, noise_dbm, to_db
from geoplan.settings import Radio

NOMINAL_HEIGHT_M = 100.0
"""Where `reach` puts the UAV, for the models that depend on its height."""
_DISTANCES_M = np.geomspace(1, 200_000, 4000)
# More than the loss can dip between the heights that `_least_loss_db` tries.
_HEIGHT_GRID_SLACK_DB = 0.25
_ANTENNAS: dict[str, Callable[[int], Antenna]] = {
    "array": SectorArray,
    "3gpp": Panel,
    "steered": SteeredArray,
}


class Reach(NamedTuple):
    """The slant ranges within which a UAV covers a user who sees it, and one who does not."""

    los_m: float
    nlos_m: float = 0.0

    def within(self, range_m: float) -> "Reach":
        """Return these ranges under a limit."""
        return Reach(float(min(self.los_m, range_m)), float(min(self.nlos_m, range_m)))


@dataclass(frozen=True)
class LinkBudget:
    """The formulas of `geoplan.radio` with one radio's numbers filled in."""

    radio: Radio

    @cached_property
    def antenna(self) -> Antenna:
        """The antenna of every sector."""
        radio = self.radio
        if radio.pattern is not None:
            return MeasuredAntenna(radio.pattern)
        return _ANTENNAS[radio.antenna](radio.max_elements)

    @property
    def downlink_mhz(self) -> float:
        """A channel's width, times the downlink's part of the time."""
        return self.radio.bandwidth_mhz * self.radio.downlink_share

    @property
    def uplink(self) -> rates.UplinkBand:
        """A sector's uplink: the time that TDD leaves, or all of FDD's paired channel."""
        radio = self.radio
        return rates.UplinkBand(
            radio.bandwidth_mhz,
            min(radio.uplink_bandwidth_mhz, radio.bandwidth_mhz),
            1 - radio.downlink_share or 1.0,
            min(rates.UPLINK_SHANNON_SHARE, radio.shannon_share),
            min(rates.UPLINK_MAX_EFFICIENCY, radio.max_efficiency_bps_per_hz),
            float(from_db(radio.user_tx_power_dbm + self.noise_dbm - self.uplink_noise_dbm)),
        )

    @property
    def noise_dbm(self) -> float:
        """Noise in one channel."""
        return noise_dbm(self.radio.bandwidth_mhz, self.radio.noise_figure_db)

    @property
    def uplink_noise_dbm(self) -> float:
        """Noise at the UAV, in the band that one user sends on."""
        return noise_dbm(self.radio.uplink_bandwidth_mhz, self.radio.uav_noise_figure_db)

    @property
    def balanced_power_dbm(self) -> float:
        """The power of a sector above which the uplink, not the downlink, sets its range.

        Both directions share the loss, the margin and both antennas' gains, so the uplink closes
        exactly where a downlink of this power would.
        """
        radio = self.radio
        uplink_needs_dbm = self.uplink_noise_dbm + radio.uplink_threshold_db
        downlink_needs_dbm = self.noise_dbm + radio.sinr_threshold_db
        balanced_dbm = radio.user_tx_power_dbm + downlink_needs_dbm - uplink_needs_dbm
        return balanced_dbm if radio.uplink else np.inf

    @cached_property
    def uniform_elements(self) -> int:
        """The largest array whose beams close the circle when all sectors are in use."""
        return self.antenna.elements_for_width(360 / self.radio.max_sectors)

    @property
    def uniform_gain(self) -> float:
        """The peak gain of that array."""
        return self.antenna.peak_gain(float(self.uniform_elements))

    @property
    def max_gain(self) -> float:
        """The peak gain of the largest array."""
        return self.antenna.peak_gain(float(self.antenna.sizes[0]))

    def uplink_factor(self, power_mw: float) -> float:
        """Return how many times `needed_snr` a sector must deliver to hear the user as well."""
        return float(max(power_mw / from_db(self.balanced_power_dbm), 1.0))

    def slant_loss_db(
        self, distance_m: Floats, los: Bools | bool, uav_height_m: Floats | float
    ) -> Floats:
        """Return the mean loss to a user outdoors on flat ground; inf where blocked is lost."""
        paths = LinkGeometry(np.asarray(distance_m), los, uav_height_m - USER_HEIGHT_M)
        return self._typical_loss_db(paths) + np.zeros(np.shape(uav_height_m))

    def snr_per_mw(self, loss_db: Floats) -> Floats:
        """Return the mean SNR for each milliwatt of EIRP."""
        return from_db(self.radio.user_gain_dbi - self.noise_dbm - loss_db)

    def margins_db(self, paths: LinkGeometry) -> Floats:
        """Return each link's shadowing margin for the radio's reliability."""
        spread_db = propagation.shadowing_db(self.radio, paths)
        return propagation.shadowing_margin_db(spread_db, self.radio.reliability)

    def shadowing_db(self, los: bool) -> float:
        """Return the deviation of shadowing on a short outdoor link from the nominal height."""
        paths = LinkGeometry(np.ones(1), los, NOMINAL_HEIGHT_M - USER_HEIGHT_M)
        return float(propagation.shadowing_db(self.radio, paths).max())

    def needed_snr(self, spread_db: Floats, distance_m: Floats) -> Floats:
        """Return the mean SNR that the downlink takes; inf beyond the greatest range."""
        margin_db = propagation.shadowing_margin_db(spread_db, self.radio.reliability)
        needed = from_db(self.radio.sinr_threshold_db + margin_db)
        return np.where(distance_m <= (self.radio.max_range_m or np.inf), needed, np.inf)

    def spectral_efficiency(self, sinr: Floats) -> Floats:
        """Return the downlink's bit/s/Hz at each linear SINR."""
        radio = self.radio
        return rates.spectral_efficiency(sinr, radio.shannon_share, radio.max_efficiency_bps_per_hz)

    def sector_limit_mw(self, elements: Level) -> Level:
        """Return the most power that the EIRP limit allows into one array."""
        return from_db(self.radio.max_eirp_dbm) / self.antenna.peak_gain(elements)

    def max_eirp_mw(self, max_power_mw: Floats) -> Floats:
        """Return the most EIRP of UAVs with these budgets: all power in the narrowest beam."""
        limit_mw = from_db(self.radio.max_eirp_dbm)
        return np.asarray(np.minimum(max_power_mw * self.max_gain, limit_mw))

    def beams_needed(self, radius_m: float, height_m: float, elements: float | None = None) -> int:
        """Return how many beams fill a cell; by default those of evenly spread sectors."""
        return self.antenna.beams_needed(radius_m, height_m, elements or self.uniform_elements)

    def uniform_eirp_dbm(self, max_tx_power_dbm: float) -> float:
        """Return the EIRP of each sector when they are spread evenly with equal power."""
        share = self.uniform_gain / self.radio.max_sectors
        return min(max_tx_power_dbm + to_db(share), self.radio.max_eirp_dbm)

    def allowed_loss_db(self, max_tx_power_dbm: float, los: bool) -> float:
        """Return the most loss that covers, both ways, in the main lobe of even sectors."""
        eirp_dbm = self.uniform_eirp_dbm(max_tx_power_dbm)
        margin_db = propagation.shadowing_margin_db(self.shadowing_db(los), self.radio.reliability)
        return self._loss_at_threshold_db(eirp_dbm, self.uniform_gain) - margin_db

    def reach(self, max_tx_power_dbm: float) -> Reach:
        """Return the noise-limited ranges outdoors, in the main lobe of evenly spread sectors."""
        if self.radio.is_geometric:
            return Reach(self.radio.max_range_m or 0.0)
        eirp_dbm = self.uniform_eirp_dbm(max_tx_power_dbm)
        most_db = self._loss_at_threshold_db(eirp_dbm, self.uniform_gain)
        ranges_m = []
        for los in (True, False):
            paths = LinkGeometry(_DISTANCES_M, los, NOMINAL_HEIGHT_M - USER_HEIGHT_M)
            loss_db = self._typical_loss_db(paths) + self.margins_db(paths)
            ranges_m.append(self._within_range(_distance_m(loss_db, most_db)))
        return Reach(ranges_m[0], min(ranges_m))

    def best_reach(self, max_tx_power_dbm: float, canopy: bool = True) -> Reach:
        """Return ranges that no covered link exceeds: all power in the narrowest beam.

        A link through a few leaves is out of sight yet as good as clear. Pass `canopy=False`
        for a city without trees, to get a much tighter range out of sight.
        """
        radio = self.radio
        if radio.is_geometric:
            return self.reach(max_tx_power_dbm)
        eirp_dbm = min(max_tx_power_dbm + to_db(self.max_gain), radio.max_eirp_dbm)
        most_db = self._loss_at_threshold_db(eirp_dbm, self.max_gain)
        highest_m = propagation.STATION_HEIGHTS_M[1]
        margins_db = self.margins_db(LinkGeometry(np.ones(1), np.array([True, False]), highest_m))
        clear_m, blocked_m = (
            self._within_range(_distance_m(_least_loss_db(radio, los), most_db - margin_db))
            for los, margin_db in zip((True, False), margins_db, strict=True)
        )
        # A link that the earth's bulge blocks is in sight on the map.
        los_m = max(clear_m, blocked_m)
        return Reach(los_m, los_m if canopy and radio.foliage != "opaque" else blocked_m)

    def range_m(self, max_loss_db: float, los: bool) -> float:
        """Return a distance beyond which every link loses more than this."""
        return _distance_m(_least_loss_db(self.radio, los), max_loss_db)

    def _typical_loss_db(self, paths: LinkGeometry) -> Floats:
        terms = propagation.losses(self.radio, paths)
        return terms.total_db + _calibration_db(self.radio, paths, terms, is_least=False)

    def _loss_at_threshold_db(self, eirp_dbm: float, gain: float) -> float:
        useful_dbm = min(eirp_dbm, self.balanced_power_dbm + to_db(gain))
        radio = self.radio
        return float(useful_dbm + radio.user_gain_dbi - self.noise_dbm - radio.sinr_threshold_db)

    def _within_range(self, distance_m: float) -> float:
        return min(distance_m, self.radio.max_range_m or np.inf)


def _distance_m(loss_db: Floats, most_db: float) -> float:
    """Return the last of `_DISTANCES_M`, interpolated, at which a loss is at most `most_db`."""
    rising_db = np.minimum.accumulate(loss_db[::-1])[::-1]
    if rising_db[0] > most_db:
        return 0.0
    return float(np.interp(most_db, rising_db, _DISTANCES_M))


@lru_cache(maxsize=64)
def _least_loss_db(radio: Radio, los: bool) -> Floats:
    """Return the least loss that any link can have at each of `_DISTANCES_M`."""
    model, slack_db = propagation.MODELS[radio.path_loss], 0.0
    paths = LinkGeometry(_DISTANCES_M[None], los, 0.0, excess_db=model.least_excess_db)
    if model.uses_heights:
        grid_m = np.geomspace(*propagation.STATION_HEIGHTS_M, 40)
        stations_m = np.append(grid_m, model.telling_heights_m)
        station_m, user_m = (m.reshape(-1, 1) for m in np.meshgrid(stations_m, [1, 1.5, 4, 10, 23]))
        paths = paths._replace(rise_m=station_m - user_m, user_height_m=user_m)
        slack_db = _HEIGHT_GRID_SLACK_DB
    if radio.diffraction and not los:
        paths = paths._replace(edge_v=np.zeros(1))
    terms = propagation.losses(radio, paths)
    rain_db_per_km = propagation.rain_db_per_km(radio, np.linspace(0, 90, 91)).min()
    air_db = terms.gas_db + rain_db_per_km / 1000 * _DISTANCES_M
    path_db = terms.path_loss_db + _calibration_db(radio, paths, terms, is_least=True)
    return np.asarray((path_db + terms.diffraction_db + air_db).min(axis=0) - slack_db)


def _calibration_db(radio: Radio, paths: LinkGeometry, terms: Losses, is_least: bool) -> Term:
    """Return what a calibration adds to a typical link, or to the one that it favors most."""
    if (calibration := radio.calibration) is None:
        return 0.0
    fit, free_db = calibration.parameters, free_space_loss_db(paths.distance_m, radio.frequency_ghz)
    excess_db = terms.path_loss_db + terms.diffraction_db - free_db
    links = Shading(paths.distance_m, paths.los, excess_db, 0 if is_least else fit.typical_depth_m)
    return correction_db(fit, links, -largest_residual_db(calibration) if is_least else 0.0)
