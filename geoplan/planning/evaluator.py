"""The one evaluator: what each point gets from a deployment, on exact line of sight."""

from typing import NamedTuple

import numpy as np

from geoplan._arrays import Bools, Floats, Ints
from geoplan._threads import in_parallel, slices
from geoplan.city.demand import Sample
from geoplan.city.model import City
from geoplan.optimize.network import NO_SECTOR, Network
from geoplan.optimize.packed import PackedPoints
from geoplan.planning.problem import Deployment
from geoplan.radio.budget import LinkBudget
from geoplan.radio.units import from_db, to_db
from geoplan.scenario import Radio

NO_UAV = -1
# A link is left out only if, at full power in the narrowest beam, it stays this far under noise.
FAINTEST_DB = -30.0
_POINTS_AT_ONCE = 16_384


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
    packed = PackedPoints(sample)
    serve = _by_sight if radio.is_geometric else _by_radio

    def one_part(part: slice) -> tuple[Service, Ints]:
        points = PackedPoints(packed.sample[part])
        return serve(city, radio, deployment, points), packed.order[part][points.order]

    done = in_parallel(one_part, slices(len(sample), _POINTS_AT_ONCE) or [slice(0)])
    parts, order = zip(*done, strict=True)
    back = np.argsort(np.concatenate(order))
    return Service(*(np.concatenate(column)[back] for column in zip(*parts, strict=True)))


def sees_any(city: City, xyz: Floats, sample: Sample) -> Bools:
    """Return whether each point has a clear line to some UAV, at whatever distance."""
    packed = PackedPoints(sample)
    seen = np.zeros(len(sample), bool)

    def one_part(part: slice) -> None:
        left = packed.order[part][~packed.sample.enclosed[part]]
        points = sample.xyz[left]
        for uav in np.argsort(np.linalg.norm(xyz - packed.sample.xyz[part].mean(axis=0), axis=1)):
            clear = city.line_of_sight(points, xyz[uav], a_is_open=True)
            if clear.any():
                seen[left[clear]] = True
                left, points = left[~clear], points[~clear]

    in_parallel(one_part, slices(len(sample), _POINTS_AT_ONCE))
    return seen


def network_of(
    city: City, budget: LinkBudget, plan: Deployment, points: PackedPoints, faintest_db: float
) -> Network:
    """Return the links between a deployment's UAVs and some points."""
    return Network(city, points, plan.xyz, plan.max_power_mw, plan.ranges_m, budget, faintest_db)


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
    network = network_of(city, budget, deployment, points, FAINTEST_DB)
    network.switch_on(deployment.sectors)

    def strongest(which: Ints, any_signal: bool) -> tuple[Floats, Floats, Ints]:
        heard = network.heard(which, any_signal=any_signal)
        at = (np.arange(len(which)), heard.sinr.argmax(axis=1))
        return heard.sinr[at], heard.best[at], heard.sector[at]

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
