"""The one evaluator: what each point gets from a deployment, on exact line of sight."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._runtime.threads import in_parallel, slices
from geoplan.city.demand import Sample
from geoplan.city.model import City
from geoplan.city.point_bitsets import PackedPoints, tile_order
from geoplan.city.rays.occluder_cache import OccluderCache
from geoplan.network.access.reception import Reception
from geoplan.network.deployment import NO_SECTOR, Deployment
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import from_db, to_db
from geoplan.settings import Radio

NO_UAV = -1
# A link is left out only if, at full power in the narrowest beam, it stays this far under noise.
FAINTEST_DB = -30.0
_POINTS_AT_ONCE, _LINKS_AT_ONCE = 16_384, 2_000_000


class Service(NamedTuple):
    """What each point of a sample gets. Radio figures are NaN for the line-of-sight radio."""

    uav: Ints
    """The serving UAV, or `NO_UAV` where the point is not covered. Stations follow the UAVs."""
    sector: Ints
    """The serving sector, as UAV × sectors + sector."""
    rx_power_dbm: Floats
    """From the serving sector or, in a hole, from the one with the best SINR."""
    sinr_db: Floats
    peak_rate_mbps: Floats
    """The rate of a user who has the sector alone."""
    audible: Bools
    """Whether some sector would cover the point, were there no interference."""

    @property
    def covered(self) -> Bools:
        """Whether each point is covered."""
        return self.uav > NO_UAV


def evaluate(city: City, radio: Radio, deployment: Deployment, sample: Sample) -> Service:
    """Return each point's service, with every sector switched on."""
    if deployment.in_band is not None:
        return Service(*deployment.in_band.serve(sample))
    serve = _by_sight if radio.is_geometric else _by_radio
    size = _POINTS_AT_ONCE
    if not radio.is_geometric:  # Every UAV may have a link to every point.
        size = min(max(_LINKS_AT_ONCE // max(len(deployment.xyz), 1), 2048), size)

    def one_tile(tile: Ints) -> tuple[Service, Ints]:
        points = PackedPoints(sample[tile])
        return serve(city, radio, deployment, points), tile[points.order]

    tiles = _tiles(sample, size) or [np.empty(0, np.int64)]
    parts, order = zip(*in_parallel(one_tile, tiles), strict=True)
    back = np.empty(len(sample), np.int64)
    back[np.concatenate(order)] = np.arange(len(sample))
    return Service(*(np.concatenate(column)[back] for column in zip(*parts, strict=True)))


def sees_any(city: City, xyz: Floats, sample: Sample) -> Bools:
    """Return whether each point has a clear line to some UAV, at whatever distance."""
    seen = np.zeros(len(sample), bool)

    def one_tile(tile: Ints) -> None:
        points, left = sample.xyz[tile], np.flatnonzero(~sample.enclosed[tile])
        occluders = OccluderCache(city, points, len(xyz))
        for uav in xyz[np.argsort(np.linalg.norm(xyz - points[len(tile) // 2], axis=1))]:
            clear = ~occluders.hides(left, uav)
            clear[clear] = city.line_of_sight(points[left[clear]], uav, a_is_open=True)
            seen[tile[left[clear]]], left = True, left[~clear]

    in_parallel(one_tile, _tiles(sample, _POINTS_AT_ONCE))
    return seen


def _tiles(sample: Sample, size: int) -> list[Ints]:
    order = tile_order(sample.xyz, size)
    return [order[part] for part in slices(len(sample), size)]


def network_of(
    city: City, budget: LinkBudget, deployment: Deployment, points: PackedPoints, faintest_db: float
) -> Reception:
    """Return the links between a deployment's UAVs and some points."""
    return Reception(
        city,
        points,
        deployment.xyz,
        deployment.max_power_mw,
        deployment.ranges_m,
        budget,
        faintest_db,
    )


def _by_sight(city: City, radio: Radio, deployment: Deployment, points: PackedPoints) -> Service:
    sample, range_m = points.sample, radio.max_range_m or np.inf
    server, nearest_m = np.full(len(sample), NO_UAV), np.full(len(sample), range_m)
    for uav, xyz in enumerate(deployment.xyz):
        own_m = min(deployment.ranges_m[uav], range_m)
        near = points.near(xyz, own_m)
        distance_m = np.linalg.norm(sample.xyz[near] - xyz, axis=1)
        better = (distance_m <= np.minimum(nearest_m[near], own_m)) & ~sample.enclosed[near]
        better[better] = city.line_of_sight(sample.xyz[near[better]], xyz, a_is_open=True)
        server[near[better]], nearest_m[near[better]] = uav, distance_m[better]
    unknown = np.full(len(sample), np.nan)
    return Service(server, server, unknown, unknown, unknown, server > NO_UAV)


def _by_radio(city: City, radio: Radio, deployment: Deployment, points: PackedPoints) -> Service:
    assert deployment.sectors is not None
    budget = LinkBudget(radio)
    reception = network_of(city, budget, deployment, points, FAINTEST_DB)
    reception.switch_on(deployment.sectors)

    def strongest(which: Ints, any_signal: bool) -> tuple[Floats, Floats, Ints]:
        received = reception.received(which, any_signal=any_signal)
        at = (np.arange(len(which)), received.sinr.argmax(axis=1))
        return received.sinr[at], received.best[at], received.sector[at]

    sinr, snr, sector = strongest(np.arange(len(points.sample)), any_signal=False)
    holes = np.flatnonzero(sinr < from_db(radio.sinr_threshold_db))
    audible, time_share = snr > 0, deployment.sectors.time_share.ravel()[sector]
    rate_mbps = radio.bandwidth_mhz * time_share * budget.spectral_efficiency(sinr)
    sinr[holes], snr[holes], _ = strongest(holes, any_signal=True)
    sector[holes], rate_mbps[holes] = NO_SECTOR, 0.0
    snr[snr == 0] = sinr[snr == 0] = np.nan
    return Service(
        np.where(sector == NO_SECTOR, NO_UAV, sector // radio.max_sectors),
        sector,
        to_db(snr) + budget.noise_dbm,
        to_db(sinr),
        rate_mbps,
        audible,
    )
