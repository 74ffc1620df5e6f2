"""Rerun the example of Namvar and Afghah with geoplan's cell radius and circle packing.

``python studies/namvar_afghah.py`` prints the figures of docs/circle-packing.md.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from geoplan._arrays import Bools, Floats, Ints
from geoplan.city.environment import CLASSES
from geoplan.optimize import pack_circles
from geoplan.radio.path_loss.free_space import free_space_loss_db
from geoplan.radio.statistical_radius import statistical_radius_m

POWERS_DBM, FLEET, PAPERS_CHOICE = (35, 39, 43, 50), (4, 4, 4, 4), (4, 4, 1, 4)
EXCESS_LOS_DB, EXCESS_NLOS_DB, THRESHOLD_DBM = 1.0, 20.0, -60.0
HEIGHTS_M = np.arange(400.0, 4001)
PRINTED_GHZ, ASSUMED_GHZ = 30.0, 2.0
"""At the printed carrier no UAV reaches the ground. The published layout fits the assumed one."""
_COLORS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7")


def radius_m(power_dbm: float, frequency_ghz: float = ASSUMED_GHZ) -> Floats:
    """Return the raw radius at each of the paper's heights."""

    def suffices(distance_m: Floats, los: Floats) -> Bools:
        excess_db = los * EXCESS_LOS_DB + (1 - los) * EXCESS_NLOS_DB
        loss_db = free_space_loss_db(distance_m, frequency_ghz) + excess_db
        return power_dbm - loss_db >= THRESHOLD_DBM

    return statistical_radius_m(HEIGHTS_M, CLASSES["urban"].a, CLASSES["urban"].b, 1e5, suffices)


class Layout(NamedTuple):
    """The discs that found a place in a square. `kind` indexes `POWERS_DBM`."""

    side_m: float
    kind: Ints
    xy: Floats
    radii_m: Floats

    @property
    def share(self) -> float:
        """The share of the square that the discs cover."""
        return float(np.pi * (self.radii_m**2).sum() / self.side_m**2)

    def __str__(self) -> str:
        side_km = self.side_m / 1e3
        return f"{len(self.kind)} UAVs cover {self.share:.2%} of {side_km:g} by {side_km:g} km"


def pack(counts: tuple[int, ...], side_m: float) -> Layout:
    """Pack at most so many UAVs of each power, each at the height of its widest cell."""
    kind = np.repeat(np.arange(len(POWERS_DBM)), counts)
    radii_m = np.array([radius_m(power_dbm).max() for power_dbm in POWERS_DBM])[kind]
    xy = pack_circles(radii_m, side_m, side_m)
    placed = np.isfinite(xy[:, 0])
    return Layout(side_m, kind[placed], xy[placed], radii_m[placed])


def layouts() -> dict[str, Layout]:
    """Return the paper's choice of UAVs, geoplan's from the whole fleet, and a larger square."""
    return {
        "The paper's UAVs": pack(PAPERS_CHOICE, 10_000),
        "geoplan's choice": pack(FLEET, 10_000),
        "A larger square": pack(FLEET, 11_000),
    }


def draw(found: dict[str, Layout]) -> Figure:
    """Draw each power's radius against height, and the layouts."""
    figure = Figure(figsize=(14, 4), layout="constrained")
    curves, *squares = figure.subplots(1, 1 + len(found))
    for power_dbm, color in zip(POWERS_DBM, _COLORS, strict=True):
        cell_m = np.trim_zeros(radius_m(power_dbm), "b")
        curves.plot(HEIGHTS_M[: len(cell_m)], cell_m, color=color, label=f"{power_dbm} dBm")
    curves.set(title=f"Cells at {ASSUMED_GHZ:g} GHz", xlabel="Height, m", ylabel="Radius, m")
    curves.spines[["top", "right"]].set_visible(False)
    curves.legend(frameon=False, loc=(0.45, 0.1))
    for axes, (name, layout) in zip(squares, found.items(), strict=True):
        _draw_layout(axes, name, layout)
    return figure


def _draw_layout(axes: Axes, name: str, layout: Layout) -> None:
    for kind, (x, y), radius in zip(layout.kind, layout.xy, layout.radii_m, strict=True):
        axes.add_patch(Circle((x, y), radius, facecolor=_COLORS[kind], alpha=0.8))
    side = (0, layout.side_m)
    axes.set(title=name, xlabel=str(layout), xlim=side, ylim=side, xticks=[], yticks=[], aspect=1)


def main(arguments: list[str] | None = None) -> None:
    """Print the cells and the layouts, and draw them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, default=Path("out/namvar-afghah.png"))
    path = parser.parse_args(arguments).figure
    for power_dbm in POWERS_DBM:
        cell_m, printed_m = radius_m(power_dbm), radius_m(power_dbm, PRINTED_GHZ).max()
        print(
            f"{power_dbm} dBm: a radius of {cell_m.max():,.1f} m from "
            f"{HEIGHTS_M[cell_m.argmax()]:,.0f} m up; {printed_m:g} m at {PRINTED_GHZ:g} GHz"
        )
    found = layouts()
    for name, layout in found.items():
        print(f"{name}: {layout}")
    path.parent.mkdir(parents=True, exist_ok=True)
    draw(found).savefig(path, dpi=110)
    print(f"Drew {path}")


if __name__ == "__main__":
    main()
