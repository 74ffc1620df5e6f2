"""Aim a ground station at its UAVs."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pyproj

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.frame import grid_north_deg
from geoplan.city.rays.fresnel import worst_edge
from geoplan.network.backhaul import uplink
from geoplan.network.problem import Problem
from geoplan.optimize.backhaul import pointing
from geoplan.radio.antennas.station import StationAntenna, boresight, pointing_along, view
from geoplan.radio.hops import hop_band, hop_gain
from geoplan.radio.rates import geometric_mean_mbps
from geoplan.radio.units import from_db, to_db, wavelength_m

_MAST_PRECISION_M = 0.05


@dataclass(frozen=True, eq=False)
class StationAim:
    """A station's antenna, and the hop to each of its UAVs."""

    altitude_m: float
    azimuth_deg: float
    """Clockwise from true north."""
    tilt_deg: float
    """Positive downward."""
    beamwidth_deg: float
    capacity_mbps: Floats
    """The downlink rate while the UAV has the station's band to itself."""
    uplink_mbps: Floats
    """The uplink rate while all send at once."""
    uplink_power_dbm: Floats
    """NaN if silenced."""
    uplink_channel: Ints
    """Counted from 0."""
    figures: dict[str, Any]


def aim_station(problem: Problem, station: int, uav_xyz: Floats, optimize: bool) -> StationAim:
    """Aim a station at UAVs whose hops are clear when its mast is at its highest.

    The baseline has the lowest clear mast, faces the UAVs' mean direction, and lets them send at
    full power. With `optimize`, the result is at least as good on the backhaul's objective.
    """
    site = _Site(problem, station, uav_xyz)
    chosen, method = site.facing(site.lowest_clear_m()), "full"
    if optimize:
        baseline, method = chosen, site.settings.uplink_power
        chosen = _search(site, baseline)
        # The iteration stops just short of the optimum, which full power may already be.
        merit = np.vstack([site.judge(chosen[None], method), site.judge(baseline[None], "full")])
        if pointing.first_best(merit[:, :2]):
            chosen, method = baseline, "full"
        if not merit[:, 0].any():
            problem.warnings.add(
                f"Station {site.id}: no pointing gives every link the "
                f"{site.settings.station_min_sinr_db:g} dB of backhaul.station_min_sinr_db, so it "
                "was aimed without that limit. Lower it, or add a station."
            )
    return _describe(site, chosen, method)


class _Site:
    """A station with its UAVs. Pointings are rows as in `radio.station_antenna`."""

    def __init__(self, problem: Problem, station: int, uav_xyz: Floats) -> None:
        stations, settings = problem.stations, problem.scenario.backhaul
        assert stations is not None
        self.id, self.city, self.settings = stations.ids[station], problem.city, settings
        self.x, self.y, self.given_m = map(float, stations.xyz[station])
        self.highest_m = float(stations.highest_m[station])
        self.uav_xyz, self.from_foot = uav_xyz, uav_xyz - np.array([self.x, self.y, 0])
        self.antenna = StationAntenna(
            settings.station_directivity,
            settings.station_gain_factor,
            settings.station_side_gain,
            settings.station_edge_margin_deg,
        )
        self.band, self.channel = (
            hop_band(settings, 1),
            hop_band(settings, settings.uplink_channels),
        )
        self.channels: int | Ints = settings.uplink_channels
        if settings.uplink_assignment == "random":
            rng = np.random.default_rng([problem.scenario.seed, station])
            self.channels = rng.integers(settings.uplink_channels, size=len(uav_xyz))

    def is_clear(self, altitudes_m: Floats) -> Bools:
        """Return whether every hop keeps its Fresnel clearance from each altitude."""
        ends = np.tile(self.uav_xyz, (len(altitudes_m), 1))
        tops = np.empty(ends.shape)
        tops[:, :2], tops[:, 2] = (self.x, self.y), np.repeat(altitudes_m, len(self.uav_xyz))
        edges = worst_edge(self.city, tops, ends, wavelength_m(self.settings.frequency_ghz))
        clear = edges.clearance >= self.settings.fresnel_clearance
        return np.asarray(clear.reshape(len(altitudes_m), -1).all(1))

    def usable(self, altitudes_m: Floats) -> Floats:
        """Return the altitudes, brought within the mast's reach, from which all hops are clear."""
        within_m = np.unique(np.clip(altitudes_m, self.given_m, self.highest_m))
        return within_m[self.is_clear(within_m)]

    def lowest_clear_m(self) -> float:
        """Return the given altitude if it is clear, or else the lowest that is."""
        low, high = self.given_m, self.highest_m
        if low == high or self.is_clear(np.array([low]))[0]:
            return low
        while high - low > _MAST_PRECISION_M:
            middle = (low + high) / 2
            low, high = (low, middle) if self.is_clear(np.array([middle]))[0] else (middle, high)
        return high

    def toward_each(self, altitude_m: float) -> Floats:
        """Return the pointing straight at each UAV."""
        return pointing_along(self.from_foot - np.array([0, 0, altitude_m]), altitude_m)

    def facing(self, altitude_m: float) -> Floats:
        """Return the pointing along the mean of the UAVs' directions."""
        return pointing_along(boresight(self.toward_each(altitude_m)).mean(0), altitude_m)

    def fitted(self, altitude_m: float) -> Floats:
        """Return the pointings straight at one UAV, and those with two on the beam's edge."""
        straight = self.toward_each(altitude_m)
        corners = pointing.corners(boresight(straight), self.antenna.edge_rad)
        return np.vstack([straight, pointing_along(corners, altitude_m)])

    def gain(self, pointings: Floats) -> Floats:
        """Return each hop's received over sent power, the same both ways."""
        seen = view(pointings, self.from_foot)
        return self.antenna.gain(seen.cosine) * hop_gain(self.settings, seen.distance_m)

    def downlink_snr(self, gain: Floats) -> Floats:
        """Return each hop's SNR. Hops take turns, so they do not interfere."""
        return from_db(self.settings.station_power_dbm) / self.band.noise * gain

    def uplink(self, gain: Floats, method: str) -> uplink.Uplink:
        """Return the uplink's channels and powers."""
        most_mw = from_db(self.settings.hop_uav_power_dbm) * gain
        return uplink.control(most_mw, self.channels, self.channel, self.settings.objective, method)

    def judge(self, pointings: Floats, method: str) -> Floats:
        """Rank by the objective, then the lowest rate, then the weakest hop."""
        gain, settings = self.gain(pointings), self.settings
        if settings.direction == "downlink":
            sinr, band = self.downlink_snr(gain), self.band
        else:
            sinr, band = self.uplink(gain, method).sinr, self.channel
        rate, least_db = band.rate_mbps(sinr), settings.station_min_sinr_db
        least = 0.0 if least_db is None else from_db(least_db)
        allowed = ((sinr >= least) | (sinr == 0)).all(-1)  # A silenced UAV has no link to judge.
        value = pointing.score(rate, settings.objective)
        return pointing.merits(allowed, value, rate.min(-1), gain.min(-1))


def _search(site: _Site, baseline: Floats) -> Floats:
    settings = site.settings
    step_rad, step_m = math.radians(settings.station_angle_step_deg), settings.station_mast_step_m
    # The iteration converges on the exact max-min rate, so it need only run at the winner.
    method = "full" if settings.uplink_power == "full" else "exact"

    def judge(pointings: Floats) -> Floats:
        return site.judge(pointings, method)

    altitudes_m = site.usable(np.arange(site.given_m, site.highest_m + step_m, step_m))
    downward = bool(site.uav_xyz[:, 2].min() < site.highest_m)
    found = pointing.best(
        np.vstack([baseline, pointing.grid(altitudes_m, step_rad, downward)]), judge
    )
    if not settings.station_refine:
        return found
    # The grid can miss a narrow beam's UAVs or a wide one's best set, so also start from the UAVs.
    masts_m = site.usable(np.array([baseline[2], found[2], site.highest_m]))
    fitted = pointing.best(np.vstack([baseline, *map(site.fitted, masts_m)]), judge)
    ends = [pointing.refine(at, judge, step_rad, step_m, site.usable) for at in (found, fitted)]
    return pointing.best(np.array(ends), judge)


def _describe(site: _Site, chosen: Floats, method: str) -> StationAim:
    settings, gain = site.settings, site.gain(chosen[None])
    share, sinr, channel = (part[0] for part in site.uplink(gain, method))
    down_mbps = site.band.rate_mbps(site.downlink_snr(gain[0]))
    up_mbps = site.channel.rate_mbps(sinr)
    rate = down_mbps if settings.direction == "downlink" else up_mbps
    up, around, altitude_m = pointing_along(boresight(chosen), chosen[2]).tolist()
    in_beam = site.antenna.gain(view(chosen[None], site.from_foot).cosine) != site.antenna.side_gain
    return StationAim(
        altitude_m=altitude_m,
        azimuth_deg=(90 - math.degrees(around) + _north_deg(site.x, site.y, site.city.crs)) % 360,
        tilt_deg=0.0 - math.degrees(up),
        beamwidth_deg=site.antenna.beamwidth_deg,
        capacity_mbps=down_mbps,
        uplink_mbps=up_mbps,
        uplink_power_dbm=np.where(share > 0, settings.hop_uav_power_dbm + to_db(share), np.nan),
        uplink_channel=np.array(channel),
        figures={
            "direction": settings.direction,
            "objective": settings.objective,
            "sum_rate_mbps": float(rate.sum()),
            "jain_index": float(pointing.score(rate, "jain")),
            "rate_min_mbps": float(rate.min()),
            "rate_geomean_mbps": geometric_mean_mbps(rate, np.ones(len(rate))),
            "uavs_silenced": int((share == 0).sum()),
            "uavs_outside_beam": int((~in_beam).sum()),
        },
    )


@lru_cache(maxsize=1024)
def _north_deg(x: float, y: float, crs: pyproj.CRS) -> float:
    return float(grid_north_deg(np.array([[x, y]]), crs)[0])
