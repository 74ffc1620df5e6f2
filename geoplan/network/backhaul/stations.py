"""The hops between a ground station and its UAVs, for any pointing of its antenna."""

import math
from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.frame import grid_north_deg
from geoplan.network.backhaul import uplink
from geoplan.network.backhaul.connectivity import clear_hops, hop_rule
from geoplan.network.deployment import StationBeam
from geoplan.network.problem import Problem
from geoplan.radio.antennas.station import StationAntenna, boresight, pointing_along, view
from geoplan.radio.rates import hop_band, hop_gain
from geoplan.radio.units import from_db, to_db

_MAST_PRECISION_M = 0.05


class StationState(NamedTuple):
    """A station's antenna as a crew sets it, and the hop to each of its UAVs."""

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
    in_beam: Bools


class StationLinks:
    """A station with UAVs whose hops are clear when its mast is at its highest.

    Pointings are rows as in `radio.antennas.station`.
    """

    def __init__(self, problem: Problem, station: int, uav_xyz: Floats) -> None:
        stations, settings, rule = problem.stations, problem.scenario.backhaul, hop_rule(problem)
        assert stations is not None
        assert rule is not None
        self.id, self.settings = stations.ids[station], settings
        self._rule, self._crs = rule, problem.city.crs
        self.x, self.y, self.given_m = map(float, stations.xyz[station])
        self.highest_m = float(stations.highest_m[station])
        self.uav_xyz, self._from_foot = uav_xyz, uav_xyz - np.array([self.x, self.y, 0])
        self.antenna = StationAntenna(
            settings.station_directivity,
            settings.station_gain_factor,
            settings.station_side_gain,
            settings.station_edge_margin_deg,
        )
        self.band = hop_band(settings, 1)
        self.channel = hop_band(settings, settings.uplink_channels)
        self._channels: int | Ints = settings.uplink_channels
        if settings.uplink_assignment == "random":
            rng = np.random.default_rng([problem.scenario.seed, station])
            self._channels = rng.integers(settings.uplink_channels, size=len(uav_xyz))

    def baseline(self) -> StationBeam:
        """Return the lowest clear mast, facing the UAVs' mean direction, with all at full power."""
        low = high = self.given_m
        if not len(self.usable(np.array([low]))):
            high = self.highest_m
        while high - low > _MAST_PRECISION_M:
            middle = (low + high) / 2
            low, high = (low, middle) if len(self.usable(np.array([middle]))) else (middle, high)
        return StationBeam(pointing_along(boresight(self.toward_each(high)).mean(0), high), "full")

    def usable(self, altitudes_m: Floats) -> Floats:
        """Return the altitudes, brought within the mast's reach, from which all hops are clear."""
        within_m = np.unique(np.clip(altitudes_m, self.given_m, self.highest_m))
        tops = np.column_stack([np.tile([self.x, self.y], (len(within_m), 1)), within_m])
        return np.asarray(within_m[clear_hops(self._rule, tops, self.uav_xyz).all(axis=1)])

    def toward_each(self, altitude_m: float) -> Floats:
        """Return the pointing straight at each UAV."""
        return pointing_along(self._from_foot - np.array([0, 0, altitude_m]), altitude_m)

    def gain(self, pointings: Floats) -> Floats:
        """Return each hop's received over sent power, the same both ways."""
        seen = view(pointings, self._from_foot)
        return self.antenna.gain(seen.cosine) * hop_gain(self.settings, seen.distance_m)

    def downlink_snr(self, gain: Floats) -> Floats:
        """Return each hop's SNR. Hops take turns, so they do not interfere."""
        return from_db(self.settings.station_power_dbm) / self.band.noise * gain

    def uplink(self, gain: Floats, rule: str) -> uplink.Uplink:
        """Return the uplink's channels and powers."""
        most_mw = from_db(self.settings.hop_uav_power_dbm) * gain
        return uplink.control(most_mw, self._channels, self.channel, self.settings.objective, rule)

    def capacity_mbps(self, beam: StationBeam) -> Floats:
        """Return each hop's downlink rate."""
        return self.band.rate_mbps(self.downlink_snr(self.gain(beam.pointing[None])[0]))

    def state(self, beam: StationBeam) -> StationState:
        """Return all that follows from a beam."""
        pointing = beam.pointing
        sent = self.uplink(self.gain(pointing[None]), beam.uplink_power)
        share, sinr, channel = (part[0] for part in sent)
        up, around, altitude_m = pointing_along(boresight(pointing), pointing[2]).tolist()
        north_deg = float(grid_north_deg(np.array([[self.x, self.y]]), self._crs)[0])
        gain = self.antenna.gain(view(pointing[None], self._from_foot).cosine)[0]
        power_dbm = self.settings.hop_uav_power_dbm + to_db(share)
        return StationState(
            altitude_m=altitude_m,
            azimuth_deg=(90 - math.degrees(around) + north_deg) % 360,
            tilt_deg=0.0 - math.degrees(up),
            beamwidth_deg=self.antenna.beamwidth_deg,
            capacity_mbps=self.capacity_mbps(beam),
            uplink_mbps=self.channel.rate_mbps(sinr),
            uplink_power_dbm=np.where(share > 0, power_dbm, np.nan),
            uplink_channel=np.array(channel),
            in_beam=gain != self.antenna.side_gain,
        )
