"""The rerun of Namvar and Afghah, and the tables that set reruns beside published figures."""

import itertools

import numpy as np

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


def rates_by_hand(direction):
    """Return the first drop's Gbit/s by (pointing, UAV), and the masts, without geoplan's code."""
    x, y = np.random.default_rng(0).uniform(-300, 300, (36, 2)).T
    grid = itertools.product(0.3 * np.arange(11), 0.3 * np.arange(21), range(0, 121, 2))
    up, around, mast_m = np.array(list(grid)).T[..., None]
    rise_m = 300 - mast_m
    distance_m = np.sqrt(x**2 + y**2 + rise_m**2)
    ahead_m = np.cos(up) * (x * np.cos(around) + y * np.sin(around)) + np.sin(up) * rise_m
    cosine = ahead_m / distance_m
    watts, tau = {"downlink": (0.3, 0.1), "uplink": (0.23, 1.5)}[direction]
    sent = watts * np.where(cosine >= tau / 2, 8 * tau * cosine, 0.01)
    elevation_deg = np.degrees(np.arctan2(rise_m, np.hypot(x, y)))
    los = 1 / (1 + 9.61 * np.exp(-0.16 * (elevation_deg - 9.61)))
    clear, blocked = sent / 10**6.14 / distance_m**2, sent / 10**7.2 / distance_m**3
    floor = 1e-12
    if direction == "uplink":
        mean = los * clear + (1 - los) * blocked
        floor += mean.sum(axis=1, keepdims=True) - mean
    rate = 2 * (los * np.log2(1 + clear / floor) + (1 - los) * np.log2(1 + blocked / floor))
    return rate, mast_m[:, 0]


def test_each_pointing_figure_is_that_of_a_separate_calculation():
    table = side_by_side.pointing(1).astype(float)
    published, computed = (table.xs(side, axis=1, level=1) for side in ("Published", "Computed"))
    assert published.loc["downlink", "sum-rate"].tolist() == [68.6, 0.397, 0.740, 118]
    for direction in ("downlink", "uplink"):
        rate, mast_m = rates_by_hand(direction)
        total, least = rate.sum(axis=1), rate.min(axis=1)
        jain = total**2 / (36 * (rate**2).sum(axis=1))
        merits = {
            "sum-rate": total,
            "max-min": least,
            "jain": jain,
            "proportional": np.log(rate).sum(axis=1),
        }
        for objective, merit in merits.items():
            expected = np.array([total, least, jain, mast_m])[:, merit.argmax()]
            shown = [float(f"{value:.3g}") for value in expected]
            assert computed.loc[direction, objective].tolist() == shown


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
