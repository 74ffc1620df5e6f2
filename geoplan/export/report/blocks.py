"""What a report is made of. All text is plain: the template escapes it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple

from geoplan.export.report.chart import Chart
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


class TableRow(NamedTuple):
    """The cells of a row, the flags under it, and the length of its bar from 0 to 1."""

    cells: list[str | None]
    flags: Sequence[Flag] = ()
    bar: float = 0.0


@dataclass(frozen=True)
class ReportTable:
    """Rows under a heading."""

    kind: ClassVar = "table"
    name: str
    columns: list[TableColumn]
    rows: list[TableRow]
    title: str = ""
    note: str = ""


@dataclass(frozen=True)
class BulletList:
    """A list of sentences, each with a few leading words or none."""

    kind: ClassVar = "points"
    entries: list[tuple[str, str]]


Block = str | ReportTable | BulletList | Chart


@dataclass(frozen=True)
class ReportSection:
    """A heading with what stands under it. A text is a paragraph."""

    name: str
    title: str
    blocks: list[Block] = field(default_factory=list)


def table(
    name: str, columns: Sequence[TableColumn], records: Iterable[Mapping[Any, Any]], **captions: str
) -> ReportTable:
    """Return a table without its empty columns. A record may have `flags` and a `bar`."""
    records = list(records)
    cells = [[column.write(record.get(column.key)) for column in columns] for record in records]
    kept = [n for n in range(len(columns)) if any(row[n] is not None for row in cells)]
    rows = [
        TableRow([row[n] for n in kept], record.get("flags", ()), record.get("bar", 0.0))
        for row, record in zip(cells, records, strict=True)
    ]
    return ReportTable(name, [columns[n] for n in kept], rows, **captions)


def decimals(count: int) -> Callable[[Any], str | None]:
    """Return a writer of numbers with so many decimals."""
    return partial(number, decimals=count)


def rate(mbps: Any) -> str | None:
    """Write a rate to about three digits, without its unit."""
    return number(mbps, decimals=0 if not mbps or mbps >= 100 else 1 if mbps >= 10 else 2)


def small_percent(share: Any) -> str | None:
    """Write a share, and never round one that is there down to nothing."""
    return "under 0.1%" if share and 1e-12 < share < 0.0005 else percent(share)
