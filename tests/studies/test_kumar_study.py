"""The rerun of Kumar, Suman and De's studies, with few drops."""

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
