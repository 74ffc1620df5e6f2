"""The rerun of Namvar and Afghah, and the tables that set reruns beside published figures."""

import numpy as np
import pytest

from studies import fouda_2019, namvar_afghah, side_by_side


def test_the_packing_study_prints_and_draws(tmp_path, capsys, monkeypatch):
    # One disc of 2,234.3 m fits a 5 km square, and a second does not.
    small = {"Small": namvar_afghah.pack((0, 0, 0, 2), 5000)}
    monkeypatch.setattr(namvar_afghah, "layouts", lambda: small)
    namvar_afghah.main(["--figure", str(tmp_path / "figure.png")])
    printed = capsys.readouterr().out
    assert "35 dBm: a radius of 392.3 m from 400 m up; 0 m at 30 GHz" in printed
    assert "cover 62.73%" in printed
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_packing():
    table = side_by_side.packing(namvar_afghah.layouts().values())
    assert table["Computed"].tolist() == ["0", "72.78%", "79.04%", "15", "16"]


def test_the_sectored_cells_methods_keep_their_published_order():
    sums = side_by_side.sectored_cell(3)["Computed"].iloc[:4].astype(float)
    assert sums.is_monotonic_decreasing
    assert sums.max() < 16 * 4.3355  # No user can exceed log2(1 + 64 / (15 × 0.22235)).


def test_each_pointing_figure_stands_beside_its_own():
    row = side_by_side.pointing(1).loc["downlink", "sum-rate"].astype(float)
    published, computed = (row.xs(side, level=1).tolist() for side in ("Published", "Computed"))
    assert published == [68.6, 0.397, 0.740, 118]
    assert computed == pytest.approx(published, rel=0.7)


def test_uplink_power():
    computed = side_by_side.uplink_power(1)["Computed"]
    assert computed["Max-min rate on balanced channels, Mbit/s"] == "41.5"  # 100 log2(4 / 3)
    assert computed["Jain index of the max-min iteration"] == "1.00"


def test_the_in_band_lead_is_that_of_the_published_winner(monkeypatch):
    # Rows are the donor alone, distributed and array; columns are the measures.
    drop = np.array([[100, 100, 0], [200, 150, 0], [500, 120, 0]])
    monkeypatch.setattr(fouda_2019, "papers_drop", lambda *_: drop)
    leads = side_by_side.in_band(1)["Computed lead"].tolist()
    assert leads == ["array +150%", "array -20%", "distributed -60%", "distributed +25%"]
