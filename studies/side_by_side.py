"""The papers' published figures beside those of the reruns, as tables for a notebook.

Published figures come from the papers' text and tables. None was read off a plot.
"""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from studies import fouda_2019, kumar_2021, namvar_afghah, yang_2021_2023

_NOT_GIVEN = "–"
_POINTING_MEASURES = ("Sum, Gbit/s", "Minimum, Gbit/s", "Jain index", "Mast, m")
_POINTING_TABLE_III = {
    "downlink, sum-rate": (68.6, 0.397, 0.740, 118),
    "downlink, jain": (56.7, 0.792, 0.922, 0),
    "downlink, max-min": (57.1, 0.914, 0.916, 0),
    "downlink, proportional": (66.2, 0.627, 0.840, 73),
    "uplink, sum-rate": (12.2, 0.0001, 0.0286, 23),
    "uplink, jain": (0.904, 0.0163, 0.956, 0),
    "uplink, max-min": (0.959, 0.0165, 0.944, 27),
    "uplink, proportional": (2.54, 0.0157, 0.912, 77),
}


def sectored_cell(drops: int) -> pd.DataFrame:
    """Kumar, Suman and De: means over the drops that every method finds feasible."""
    found, fit = kumar_2021.at_the_defaults(drops), kumar_2021.sinr_fit(20_000)
    gap, gain = found["greedy's mean gap, %"], found["overestimate without side lobes"]
    feasible = found["feasible at the printed threshold, %"]
    return _table(
        ("Sum rate, optimal, bit/s/Hz", "highest", f"{found['priced']:.1f}"),
        ("Sum rate, sub-optimal", "second", f"{found['greedy']:.1f}"),
        ("Sum rate, equal power", "third", f"{found['equal']:.1f}"),
        ("Sum rate, random", "lowest", f"{found['random']:.1f}"),
        ("Sub-optimal falls short of optimal by", "about 5%", f"{gap:.2f}%"),
        ("Rate without side lobes or backhaul", "nearly 3 times", f"{gain:.1f} times"),
        ("Layouts feasible at the printed threshold", _NOT_GIVEN, f"{feasible:.0f}%"),
        *(
            (f"SINR fit: {case}", published, f"{fit[case]:.3f}")
            for case, published in (
                ("clear, independent shadowing", "a match"),
                ("blocked, independent shadowing", "a match"),
                ("clear, shared shadowing", _NOT_GIVEN),
            )
        ),
    )


def pointing(drops: int) -> pd.DataFrame:
    """Yang and others, 2021: medians over the drops, for each link and objective."""
    found = yang_2021_2023.pointing_table(drops)
    rows = {
        tuple(name.split(", ")): [
            f"{value:.3g}"
            for pair in zip(published, np.median(found[name], axis=0)[:4], strict=True)
            for value in pair
        ]
        for name, published in _POINTING_TABLE_III.items()
    }
    return pd.DataFrame(
        list(rows.values()),
        pd.MultiIndex.from_tuples(rows, names=["Link", "Objective"]),
        pd.MultiIndex.from_product([_POINTING_MEASURES, ["Published", "Computed"]]),
    )


def uplink_power(drops: int) -> pd.DataFrame:
    """Yang and others, 2023: medians over the drops, on random channels unless marked."""
    tables = yang_2021_2023.power_table(drops) | yang_2021_2023.altitude_table(drops)
    found = {name: np.median(rows, axis=0) for name, rows in tables.items()}
    full, exact = found["sum-rate, full, random"], found["sum-rate, exact, random"]
    fair, balanced = found["max-min, exact, random"], found["max-min, exact, balanced"]
    return _table(
        ("Max-min rate, Mbit/s", "19", f"{fair[1]:.1f}"),
        ("Max-min rate on balanced channels, Mbit/s", "41", f"{balanced[1]:.1f}"),
        (
            "Jain index of the max-min iteration",
            "1",
            f"{found['max-min, perron-frobenius, random'][2]:.2f}",
        ),
        ("Sum at full power from 130 m, Mbit/s", "6,255", f"{found['130 m'][0]:,.0f}"),
        ("Sum at full power from 170 m, Mbit/s", "6,281", f"{found['170 m'][0]:,.0f}"),
        ("Sum at full power from 250 m, Mbit/s", "6,281", f"{found['250 m'][0]:,.0f}"),
        ("Jain index at full power", "0.18 and 0.05", f"{full[2]:.2f}"),
        ("Minimum at full power, Mbit/s", "0.0005", f"{full[1]:.3f}"),
        ("Sum at the exact optimum, Mbit/s", _NOT_GIVEN, f"{exact[0]:,.0f}"),
        ("UAVs that the exact optimum silences", _NOT_GIVEN, f"{exact[3]:.0f}"),
    )


def in_band(drops: int) -> pd.DataFrame:
    """Fouda and others: mean throughputs by the paper's search, and the lead of its winner."""
    claims = {"One hot spot": ("array", 161.9), "Four hot spots": ("distributed", 21.6)}
    names, rows = ("donor alone", *fouda_2019.FORMATIONS), {}
    for layout, (winner, percent) in claims.items():
        found = [fouda_2019.papers_drop(layout, "particle-swarm", drop) for drop in range(drops)]
        (loser,) = set(fouda_2019.FORMATIONS) - {winner}
        for n, published in enumerate((f"{winner} {percent:+.0f}%", _NOT_GIVEN)):
            mbps = dict(zip(names, np.mean(found, axis=0)[:, n], strict=True))
            rows[layout, fouda_2019.MEASURES[n]] = {
                **{f"{name.capitalize()}, Mbit/s": f"{mean:,.0f}" for name, mean in mbps.items()},
                "Published lead": published,
                "Computed lead": f"{winner} {mbps[winner] / mbps[loser] - 1:+.0%}",
            }
    return pd.DataFrame.from_dict(rows, orient="index")


def packing(layouts: Iterable[namvar_afghah.Layout]) -> pd.DataFrame:
    """Namvar and Afghah, from the layouts of `namvar_afghah.layouts` in their order."""
    papers, ours, larger = layouts
    reach_m = namvar_afghah.radius_m(max(namvar_afghah.POWERS_DBM), namvar_afghah.PRINTED_GHZ).max()
    return _table(
        ("Widest cell at the printed 30 GHz, m", _NOT_GIVEN, f"{reach_m:.0f}"),
        ("Share of the 10 km square, the paper's 13 UAVs", "71.54%", f"{papers.share:.2%}"),
        ("Best share of the 10 km square", "71.54%", f"{ours.share:.2%}"),
        ("UAVs in that packing", "13", str(len(ours.kind))),
        ("UAVs that fit an 11 km square", "16", str(len(larger.kind))),
    )


def _table(*rows: tuple[str, str, str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["Quantity", "Published", "Computed"])
    return table.set_index("Quantity").rename_axis(None)
