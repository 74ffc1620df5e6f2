"""The in-band part of the summary: throughput three ways, beside that of the donor alone."""

from typing import Any

import numpy as np

from geoplan._arrays import Floats
from geoplan.city.demand import Sample
from geoplan.network.access.iab.access import Cells, crowds_of
from geoplan.network.access.iab.reception import NOBODY, IabSinr, water_fill
from geoplan.network.scheduling.tdma import share_tdma
from geoplan.network.scorer import Score
from geoplan.optimize.iab.search import sum_log_sinr
from geoplan.pipeline.donor import Donor
from geoplan.radio.units import to_db


def in_band_summary(donor: Donor, found: Score) -> dict[str, Any]:
    """Return the entry `in_band` of summary.json."""
    cells: Cells = found.deployment.in_band
    settings, uavs, alone = donor.scenario.backhaul, len(cells.xyz), donor.alone(found.sample)
    limited_mbps = found.figures["sum_rate_mbps"]
    unlimited_mbps, objective = _totals(found)
    # Water-filling assumes Shannon's rate, so even power can do better once rates are capped.
    alone_mbps, alone_objective = map(max, _totals(alone), _totals(alone, fill=True))
    stream_dbm = (settings.donor_power_dbm + to_db(cells.power[uavs:])).round(3).tolist()
    return {
        "formation": settings.formation,
        "donor": donor.id,
        "donor_azimuth_deg": round(donor.azimuth_deg, 3),
        "donor_access_power_dbm": stream_dbm[0],
        "donor_load_share": found.sample.share(found.service.uav >= uavs),
        "backhaul_power_dbm": stream_dbm[1:],
        "backhaul_sinr_db": [
            round(float(to_db(sinr)), 2) if sinr > 0 else None for sinr in cells.backhaul[0]
        ],
        "throughput_mbps": limited_mbps,
        "unlimited_throughput_mbps": unlimited_mbps,
        "sum_spectral_efficiency": objective,
        "donor_only": {
            "covered_share": alone.covered_share,
            "served_share": alone.served_share,
            "throughput_mbps": alone_mbps,
            "sum_spectral_efficiency": alone_objective,
        },
    }


def water_filled(received: IabSinr, people: Floats) -> IabSinr:
    """Return what a lone donor's users hear once it water-fills its mean power over them."""
    sinr, on = received.sinr.copy(), (received.cell[0] != NOBODY) & (people > 0)
    if on.any():
        sinr[0, on] *= water_fill(sinr[0, on], people[on])
    return received._replace(sinr=sinr)


def _totals(found: Score, fill: bool = False) -> tuple[float, float]:
    """Return throughput with unlimited backhaul, and the paper's objective, as means of crowds."""
    crowds = crowds_of(found.problem, found.sample, found.service.covered)
    totals = [_crowd_totals(found.deployment.in_band, users, fill) for _, users in crowds]
    throughput_mbps, objective = np.mean(totals, axis=0)
    return float(throughput_mbps), float(objective)


def _crowd_totals(cells: Cells, users: Sample, fill: bool) -> tuple[float, float]:
    received, channel, people = cells.receive(users)[0], cells.channel, users.weight
    if fill:
        received = water_filled(received, people)
    shared = share_tdma(
        channel.budget, received, channel.band.is_array, people, users.required_rate_mbps, False
    )
    return shared.total_mbps(people)[0], sum_log_sinr(received, people)[0]
