from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from studies.single_sector import METHODS, SectorProblem, allocate

H = np.array([[1, 0.9, 0.1], [0.8, 0.1, 0.05]])


def example(budget, backhaul=np.inf):
    """Main gain 8, side gain 0.25, two sectors; noise, threshold and minimum rate all 1."""
    return SectorProblem(8 * H / 2, 1 / (0.25 * H), np.ones(2), budget, backhaul)


def solve(problem, method="priced"):
    return allocate(problem, method, np.random.default_rng(0))


def drawn(seed, users=3, subcarriers=4):
    rng = np.random.default_rng(seed)
    gain = rng.exponential(size=(users, subcarriers)) * 10 ** rng.uniform(0, 1.5, (users, 1))
    most = rng.choice([3, 20, np.inf]) / gain * rng.uniform(0.2, 2, gain.shape)
    backhaul = rng.choice([np.inf, rng.uniform(0.5, 4) * users])
    return SectorProblem(gain, most, rng.choice([0, 1, 1.5], users), rng.uniform(0.1, 5), backhaul)


def enumerated(problem):
    """Return the best sum rate over all assignments, or None."""
    users, sums = np.arange(len(problem.gain)), []
    for order in permutations(range(problem.gain.shape[1]), len(users)):
        a, high = problem.gain[users, order], problem.max_power[users, order]
        low = (2.0**problem.min_rate - 1) / a
        if (low > high).any() or low.sum() > problem.budget:
            continue

        def excess(level, a=a, low=low, high=high):
            return np.clip(level - 1 / a, low, high).sum() - problem.budget

        level = 1e9 if excess(1e9) <= 0 else brentq(excess, 0, 1e9, xtol=1e-13)
        sums.append(np.log2(1 + a * np.clip(level - 1 / a, low, high)).sum())
    feasible = sums and problem.min_rate.sum() <= problem.backhaul
    return min(max(sums), problem.backhaul) if feasible else None


@pytest.mark.parametrize(
    ("method", "budget", "subcarrier", "power", "total"),
    [
        ("priced", 4, [1, 0], [2.0174, 1.9826], 5.9232),
        ("dual", 4, [1, 0], [2.0174, 1.9826], 5.9232),
        ("greedy", 4, [0, 1], [1.5, 2.5], 3.8074),
        ("priced", 20, [1, 0], [4.4444, 5], 8.1749),
        ("equal", 20, [0, 1], [4, 10], np.log2(17 * 5)),
    ],
)
def test_worked_examples(method, budget, subcarrier, power, total):
    got = solve(example(budget), method)
    assert got.subcarrier.tolist() == subcarrier
    assert got.power == pytest.approx(power, rel=1e-4)
    assert got.rate.sum() == pytest.approx(total, rel=1e-4)


def test_the_example_needs_a_budget_of_0_59028():
    assert all(solve(example(0.5), method) is None for method in METHODS)
    assert solve(example(0.59027)) is None
    assert solve(example(0.59029)).rate == pytest.approx([1, 1], rel=1e-4)


def test_a_full_backhaul_lowers_the_level_or_drops_the_weakest():
    assert solve(example(20, backhaul=6)).rate.sum() == pytest.approx(6)
    assert solve(example(20, backhaul=6), "greedy").rate == pytest.approx([np.log2(17), 1])


@pytest.mark.parametrize("method", METHODS)
def test_edge_cases(method):
    assert solve(SectorProblem(np.ones((3, 2)), np.inf, 0, 1), method) is None
    assert solve(example(20, backhaul=1.9), method) is None
    assert solve(SectorProblem(np.ones((1, 2)), 0.9, 1, 5), method) is None
    assert solve(SectorProblem(np.ones((0, 2)), np.inf, 0, 1), method).rate.size == 0
    assert solve(SectorProblem(np.zeros((2, 2)), np.inf, 0, 1), method).rate.tolist() == [0, 0]
    assert solve(SectorProblem(H, np.inf, 0, 0), method).power.tolist() == [0, 0]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="budget"):
        SectorProblem(H, np.inf, 1, -1)
    with pytest.raises(ValueError, match="priced, dual"):
        solve(example(4), "best")


def test_priced_matches_enumeration():
    feasible = 0
    for seed in range(200):
        problem = drawn(seed)
        best, got = enumerated(problem), solve(problem)
        assert (best is None) == (got is None)
        if got is not None:
            feasible += 1
            assert got.rate.sum() == pytest.approx(best, rel=1e-7), seed
            assert got.bound >= best - 1e-9
    assert feasible > 100


@pytest.mark.parametrize("method", METHODS)
@given(seed=st.integers(0, 10**6), users=st.integers(1, 5), spare=st.integers(0, 4))
def test_no_limit_is_broken(method, seed, users, spare):
    problem = drawn(seed, users, users + spare)
    if (got := solve(problem, method)) is None:
        return
    pair = np.arange(users), got.subcarrier
    assert len(set(got.subcarrier)) == users
    assert got.rate == pytest.approx(np.log2(1 + problem.gain[pair] * got.power))
    assert (got.power >= 0).all()
    assert (got.power <= problem.max_power[pair] * (1 + 1e-12)).all()
    assert got.power.sum() <= problem.budget * (1 + 1e-12)
    assert (got.rate >= problem.min_rate - 1e-9).all()
    assert got.rate.sum() <= min(problem.backhaul, solve(problem).bound) + 1e-9
