"""Read the tables of a web page, which many systems export under the name of a workbook."""

from html.parser import HTMLParser

from geoplan.errors import InputError
from geoplan.inputs.files import limits
from geoplan.inputs.sources import Source
from geoplan.inputs.tables import workbooks
from geoplan.inputs.tables.workbooks import Sheet

_MAX_SPAN = 1000


def read_page(source: Source, text: str) -> list[Sheet]:
    """Return each table of some HTML."""
    page = _Page(source)
    try:
        page.feed(text)
        page.close()
    except AssertionError:  # How the parser meets a declaration that it does not know.
        page.tables.clear()
    if not any(page.tables):
        raise InputError(f"{source} is a web page or XML with no table. Save it as .xlsx or CSV.")
    if page.open:
        raise InputError(f"{source} is a web page whose table is cut short. Export it again.")
    sheets = []
    for count, table in enumerate(page.tables, 1):
        rows = [[" ".join("".join(cell).split()) for cell in row] for row in table]
        sheets.append(workbooks.sheet_of(source, f"table {count}", list(enumerate(rows, 1))))
    return sheets


_Table = list[list[list[str]]]
"""Rows of cells, each as the pieces of its text."""


class _Page(HTMLParser):
    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source, self.cells = source, 0
        self.tables: list[_Table] = []
        self.open: list[tuple[_Table, dict[int, int]]] = []
        """The tables being read, and for each column the last row that a merged cell takes."""
        self.cell: list[str] | None = None

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            self.tables.append([])
            self.open.append((self.tables[-1], {}))
        elif tag == "tr" and self.open:
            self.open[-1][0].append([])
        elif tag in ("td", "th") and self.open and self.open[-1][0]:
            self._add_cell(*(_span(dict(attrs).get(name)) for name in ("rowspan", "colspan")))
        elif tag in ("br", "p", "div"):
            self.handle_data(" ")

    def _add_cell(self, height: int, width: int) -> None:
        table, taken = self.open[-1]
        row, before = table[-1], len(table[-1])
        while taken.get(len(row), 0) >= len(table):
            row.append([])
        if height > 1:
            taken |= dict.fromkeys(range(len(row), len(row) + width), len(table) + height - 1)
        self.cell = []
        row += [self.cell, *[[]] * (width - 1)]
        self.cells += len(row) - before
        if self.cells > limits.MAX_WORKBOOK_CELLS:
            raise workbooks.too_large(self.source)

    def handle_endtag(self, tag: str) -> None:
        if tag in ("td", "th", "tr", "table"):
            self.cell = None
        if tag == "table" and self.open:
            self.open.pop()

    def handle_data(self, data: str) -> None:
        if self.cell is not None:
            self.cell.append(data)


def _span(text: str | None) -> int:
    return min(max(int(text[:9]), 1), _MAX_SPAN) if text and text.isdecimal() else 1
