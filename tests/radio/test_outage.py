"""Outage against the paper's example, closed forms and seeded Monte Carlo."""

import numpy as np
import pytest
from scipy import sparse, stats

from geoplan.radio import outage
from geoplan.radio.budget import LinkBudget
from geoplan.settings import Radio
from studies import kumar_formulas

DRAWS = 20_000


def budget(**settings):
    return LinkBudget(Radio(**{"sinr_threshold_db": 0, **settings}))


def links(signal, los, powers, powers_los=True):
    coupling = sparse.csr_array(np.array(powers, float))
    clear = np.broadcast_to(powers_los, coupling.shape)[coupling.nonzero()]
    return np.array(signal, float), np.broadcast_to(los, len(signal)), coupling, clear


def papers_outage(radio, *links):
    return kumar_formulas.independent_sinr(radio, *links).below(
        10 ** (radio.radio.sinr_threshold_db / 10)
    )


def simulate(signal, los, powers, powers_los, m, per_shadow, seed=0):
    """Return the outage at 0 dB of users of the first sector; `per_shadow` sectors share one."""
    rng, found = np.random.default_rng(seed), []
    sectors = powers.shape[1]
    shadow = rng.normal(size=(DRAWS, sectors))[:, np.arange(sectors) // per_shadow]
    fade = rng.gamma(m, 1 / m, (DRAWS, sectors))
    clear, blocked = (fade * 10 ** (db * shadow / 10) for db in (5.8, 8.7))
    for own, sees, row, row_los in zip(signal, los, powers, powers_los, strict=True):
        rest = 1 + clear @ (row * row_los) + blocked @ (row * ~row_los)
        found.append(np.mean(own * (clear if sees else blocked)[:, 0] < rest))
    return np.array(found)


def network(users, uavs=4, per_uav=4):
    """Return users 0 to 30 dB above noise, with each interferer 8 to 35 dB below their signal."""
    rng = np.random.default_rng(1)
    signal = 10 ** rng.uniform(0, 3, users)
    powers = signal[:, None] * 10 ** rng.uniform(-3.5, -0.8, (users, uavs * per_uav))
    powers[:, 0] = 0
    powers_los = np.repeat(rng.random((users, uavs)) < 0.6, per_uav, axis=1)
    # A blocked link from another UAV is a further 15 dB down.
    powers[:, per_uav:] *= np.where(powers_los[:, per_uav:], 1, 0.03)
    return signal, powers_los[:, 0], powers, powers_los


def errors(m, users, uavs=4):
    """Return both formulas' errors against their own models, and the paper's against sharing."""
    case, radio = network(users, uavs), budget(max_sectors=4)
    shared = outage.outage_probability(radio, *links(*case), m, np.zeros(users, int))
    paper = papers_outage(radio, *links(*case), m)
    together, apart = simulate(*case, m, 4), simulate(*case, m, 1)
    return np.abs([shared - together, paper - apart, paper - together])


@pytest.mark.parametrize(("threshold_db", "chance"), [(0, 0.062638), (10, 0.52707)])
def test_the_papers_cell(threshold_db, chance):
    snr = 0.625 * 10**-10.14 / 7.9621e-14
    case = budget(sinr_threshold_db=threshold_db), *links([64 * snr], True, [[0.22235 * snr] * 15])
    assert np.ravel(kumar_formulas.independent_sinr(*case)) == pytest.approx(
        [2.2049, 1.4383], rel=1e-4
    )
    assert papers_outage(*case) == pytest.approx([chance], rel=1e-4)


@pytest.mark.parametrize("m", [0.5, 1, 3, 50])
def test_fading_alone_is_a_gamma_variate(m):
    signal = np.array([0.5, 1, 4, 100])
    case = links(signal, True, np.zeros((4, 8)))
    found = outage.outage_probability(budget(shadowing_los_db=0), *case, m, np.zeros(4, int))
    assert found == pytest.approx(stats.gamma.cdf(1 / signal, m, scale=1 / m), abs=1e-5)


def test_without_fading_the_margin_gives_the_reliability():
    case = links([10 ** (1.28155 * 0.58), 10 ** (1.28155 * 0.87)], [True, False], np.zeros((2, 8)))
    found = outage.outage_probability(budget(), *case, np.inf, np.zeros(2, int))
    assert found == pytest.approx([0.1, 0.1], abs=2e-4)


def test_a_shared_shadow_cancels():
    # Far above noise, the SINR against one co-located sector is a ratio of fades: Snedecor's F.
    powers = np.zeros((2, 16))
    powers[:, 9] = 1e9
    case = links([4e9, 4e9], True, powers)
    own, foreign = outage.outage_probability(budget(), *case, 3, np.array([8, 0]))
    assert own == pytest.approx(stats.f.cdf(1 / 4, 6, 6), abs=1e-3)
    assert foreign > 4 * own


@pytest.mark.parametrize("m", [1, 3, 30])
def test_against_monte_carlo(m):
    shared, paper, paper_when_shared = errors(m, 40)
    assert shared.max() < 0.03
    assert paper.max() < 0.2
    assert shared.mean() < paper_when_shared.mean() / 3


def test_nobody_and_no_signal():
    empty = links([], True, np.zeros((0, 8)))
    assert outage.outage_probability(budget(), *empty, 3, np.zeros(0, int)).shape == (0,)
    silent = links([0], True, np.ones((1, 16)))
    assert outage.outage_probability(budget(), *silent, 3, np.zeros(1, int)).tolist() == [1]
    assert papers_outage(budget(), *silent).tolist() == [1]
