"""What a report is made of. All text is plain: the template escapes it."""

import io
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from geoplan.export.style import palette
from geoplan.export.style.wording import number, percent


class Flag(NamedTuple):
    """Something that the reader must not miss."""

    level: str
    """`breach` or `caution`."""
    title: str
    detail: str = ""


class TableColumn(NamedTuple):
    """A column of a table, and where its values come from."""

    title: str
    key: str
    write: Callable[[Any], str | None]
    style: str = "number"
    """`number`, `words`, `name`, `code` or `bar`."""

    def cell(self, row: Mapping[str, Any]) -> str | None:
        """Write this column's value in a row."""
        return self.write(row.get(self.key))


@dataclass(frozen=True)
class ReportTable:
    """Rows under a heading, shown if there are any. A row may have `flags`, and a `bar` up to 1."""

    kind: ClassVar = "table"
    name: str
    columns: Sequence[TableColumn]
    rows: Sequence[Mapping[str, Any]]
    title: str = ""
    note: str = ""

    @property
    def filled_columns(self) -> list[TableColumn]:
        """The columns that have a value in some row. The others are not shown."""
        return [column for column in self.columns if any(map(column.cell, self.rows))]


@dataclass(frozen=True)
class BulletList:
    """A list of sentences, each with a few leading words or none."""

    kind: ClassVar = "points"
    entries: list[tuple[str, str]]


class Chart:
    """Shares against a quantity, as SVG whose text the browser sets. Draw it in `own_style`."""

    kind: ClassVar = "chart"

    def __init__(self, name: str, title: str, x_title: str, y_title: str, note: str = "") -> None:
        self.name, self.title, self.note = name, title, note
        self._figure = Figure((5, 3.1))
        self.axes = self._figure.add_axes((0.13, 0.17, 0.825, 0.715))
        self.axes.set_xlabel(x_title, size=11, color=palette.MUTED)
        self.axes.set_title(y_title, size=11, color=palette.MUTED, ha="left", x=-0.157, y=1.03)
        self.axes.spines[["left", "top", "right"]].set_visible(False)
        self.axes.spines["bottom"].set_color(palette.MUTED)
        self.axes.tick_params(which="both", labelsize=11, colors=palette.MUTED, left=False)
        self.axes.grid(axis="y", color="#dde1e6")
        self.axes.margins(0)
        self.axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 1.5, 2, 5, 10], integer=True))
        self.axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:z.6g}%")
        self.legend: list[tuple[str, Line2D]] = []
        """It is HTML beside the SVG, so that a user's id may be of any length and script."""

    def plot(self, x: Any, shares: Any, color: str, style: str = "-", label: str = "") -> None:
        """Draw a line (``-``), dashes (``--``) or dots (``o``). NaN leaves a gap."""
        width = 1.2 if style == "--" else 2
        (line,) = self.axes.plot(x, shares, style, color=color, lw=width)
        line.set(gid="series", clip_on=False, zorder=4 if style == "o" else 3)
        if style == "-":  # A point between two gaps would not show.
            known = np.pad(np.isfinite(line.get_ydata()), 1)
            line.set(marker=".", markevery=known[1:-1] & ~known[:-2] & ~known[2:])
        if label:
            self.legend.append((label, line))

    def svg(self) -> str:
        """Return the element, on round shares that reach at least a fiftieth below the highest."""
        low, high = self.axes.dataLim.intervaly
        high = high or 0.01
        ticks = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(min(low, 0.98 * high), high)
        self.axes.set(yticks=ticks, ylim=(ticks[0], ticks[-1]))
        buffer = io.StringIO()
        blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        self._figure.savefig(buffer, format="svg", metadata=blank, transparent=True)
        # Several charts share a page, where no id may repeat.
        return "<svg" + buffer.getvalue().partition("<svg")[2].replace("<g id=", "<g class=")


Block = str | ReportTable | BulletList | Chart
"""What stands under a section's heading. A text is a paragraph."""


def decimals(count: int) -> Callable[[Any], str | None]:
    """Return a writer of numbers with so many decimals."""
    return partial(number, decimals=count)


def rate(mbps: Any) -> str | None:
    """Write a rate to about three digits, without its unit."""
    if not mbps or mbps >= 100:
        return number(mbps, decimals=0)
    return number(mbps, decimals=1 if mbps >= 10 else 2)


def small_percent(share: Any) -> str | None:
    """Write a share, and never round one that is there down to nothing."""
    return "under 0.1%" if share and 1e-12 < share < 0.0005 else percent(share)
