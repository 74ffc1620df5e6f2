"""The rerun of Kumar, Suman and De's studies, with few drops."""

import numpy as np
import pytest

from studies import kumar_2021 as study


def test_it_prints_every_table_and_draws(tmp_path, capsys):
    study.main(["--drops", "3", "--figure", str(tmp_path / "figure.png")])
    assert capsys.readouterr().out.count("mean sum rate") == 8
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_ordering_and_the_overestimate():
    found = study.at_the_defaults(8)
    # No user can exceed log2(1 + 64 / (15 × 0.22235)).
    assert 16 * 4.3355 > found["priced"] >= found["greedy"] > found["equal"] > found["random"]
    assert found["priced"] >= found["dual"] > 0.98 * found["priced"]
    assert 3.5 < found["overestimate without side lobes"] < 4
    assert found["feasible at the printed threshold, %"] == 0


def test_the_backhaul_caps_the_sum_rate():
    assert study.Cell(min_rate=0, backhaul=30).sum_rates(3) == pytest.approx(30)


def test_the_lognormal_fits_only_independent_shadowing():
    found = study.sinr_fit(20_000)
    assert found["clear, independent shadowing"] < 0.02
    assert found["clear, shared shadowing"] == pytest.approx(0.69, abs=0.01)


@pytest.mark.parametrize("power_w", [10, 1])
def test_the_plans_scheduler_keeps_the_papers_limits(power_w):
    cell = study.Cell(power_w=power_w)
    for drop in range(10):
        problem, found = cell.problem(drop), cell.schedule(drop)
        watts = found.power[0] * power_w / 32
        assert watts.sum() <= power_w * (1 + 1e-9)
        assert (found.time.sum(axis=0) <= 1 + 1e-9).all()
        rate = np.log2(1 + problem.gain * np.minimum(watts, problem.max_power))
        assert found.rate_mbps == pytest.approx((found.time * rate).sum(axis=1), rel=1e-5)
        assert (found.rate_mbps[found.served > 0] >= 1).all()


@pytest.mark.parametrize(("users", "least", "most"), [(16, 1.95, 2.15), (32, 1, 1.2)])
def test_the_plans_scheduler_against_the_solver(users, least, most):
    # What the solver finds is open to the scheduler too, and 16 users leave half the band idle.
    ratios, drops_serving_fewer = study.scheduler_ratios(study.Cell(users=users), 10)
    assert len(ratios) == 10
    assert least < ratios.min() <= ratios.max() < most
    assert drops_serving_fewer == 0


@pytest.mark.parametrize(("power_w", "least"), [(10, 0.999), (0.1, 0.98), (0.01, 0.93)])
def test_the_plans_scheduler_comes_near_the_exact_optimum(power_w, least):
    shares = study.share_of_optimum(study.Cell(power_w=power_w), 10)
    assert least < shares.min() <= shares.max() <= 1 + 1e-9
